"""TDB against TT at the geocentre, and TCB against TDB. Readings are a whole MJD and seconds."""

import functools
from importlib import resources
from typing import Any

import erfa
import jax.numpy as jnp
import numpy as np

from jaxod.numerics._internal import is_traced
from jaxod.time._calendar import DAY, JD_OF_MJD_ZERO

# IAU 2006 Resolution B3: TDB = TCB - L_B (TCB - T0) + TDB0, where T0 is 1977-01-01T00:00:32.184.
_L_B, _TDB0 = 1.550519768e-8, -6.55e-5
_T0_DAY, _T0_SECOND = 43144.0, 32.184


@functools.cache
def _series() -> np.ndarray:
    return np.loadtxt(resources.files("jaxod.time").joinpath("_tdb_series.txt").read_text().splitlines()).T


def tdb_minus_tt(day: Any, second: Any) -> Any:
    """TDB - TT (s) at a TT reading: ERFA's series on the host, and the same terms in JAX when traced."""
    if not is_traced(day, second):
        return erfa.dtdb(JD_OF_MJD_ZERO + day, second / DAY, 0.0, 0.0, 0.0, 0.0)
    power, microseconds, rate, phase = _series()
    t = jnp.asarray((day - erfa.DJM00 + second / DAY) / erfa.DJM)[..., None]
    amplitude: Any = 0.0
    for n in range(int(power.max()), -1, -1):  # Horner's rule, since t**0 has no derivative at J2000
        amplitude = amplitude * t + np.where(power == n, 1e-6 * microseconds, 0.0)
    return jnp.sum(amplitude * jnp.sin(rate * t + phase), axis=-1)


def tcb_minus_tdb(day: Any, second: Any) -> Any:
    """TCB - TDB (s) at a TDB reading."""
    return _L_B / (1 - _L_B) * ((day - _T0_DAY) * DAY + (second - _T0_SECOND - _TDB0)) - _TDB0


def tdb_minus_tcb(day: Any, second: Any) -> Any:
    """TDB - TCB (s) at a TCB reading."""
    return _TDB0 - _L_B * ((day - _T0_DAY) * DAY + (second - _T0_SECOND))
