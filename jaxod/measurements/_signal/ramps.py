"""Transmit frequencies that change linearly from one listed time to the next."""

from collections.abc import Iterable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxod.environment import Environment
from jaxod.measurements._observations import time_column
from jaxod.measurements._stations.stations import as_names, j2000, name_list, one_row_each
from jaxod.numerics import InputError
from jaxod.numerics._internal import as_checked
from jaxod.time import Epoch

_FOR_EVER = 1e30  # s: when a station's last ramp ends
_MEAN_MOTION = 1.99096871e-7  # of the Earth about the Sun (rad/s)


class Ramps(eqx.Module):
    """What stations transmit: `frequency + rate * (t - epoch)`, each ramp until that station's next.

    Each argument is one value or one per ramp, in any order. Of two ramps at one time, the later row holds.

    Args:
        stations: the transmitter's name: a station, or the spacecraft with which a path begins.
        epochs: when each ramp starts: epochs, or seconds from the model's epoch.
        frequencies: at that start (Hz).
        rates: Hz per second of the station's clock.
    """

    stations: tuple[str, ...] = eqx.field(static=True)
    frequencies: Float[Array, "ramp"]
    rates: Float[Array, "ramp"]
    _starts: dict[str, Any]  # in each scale that a model may count in, since compiled code cannot convert
    _successors: Int[Array, "ramp"]  # -1 for a station's last

    def __init__(
        self, stations: str | Iterable[str], epochs: Any, frequencies: Any, rates: Any = 0.0
    ) -> None:
        frequencies = as_checked(frequencies, "frequencies", None, positive=True)
        starts = time_column(epochs, frequencies)
        count, names = len(starts), as_names(stations)
        if not count or len(names) not in (1, count) or "" in names:
            raise InputError(
                f"Ramps need at least one epoch, and one station name or one per epoch ({count}), "
                f"not {len(names)}."
            )
        self.stations = names * (count // len(names))
        self.frequencies = one_row_each(frequencies, "frequencies", (count,))
        self.rates = one_row_each(rates, "rates", (count,))
        self._starts = {
            scale: starts.to(scale) if isinstance(starts, Epoch) else as_checked(starts, "epochs", None)
            for scale in ("TDB", "TT")
        }
        order = np.lexsort((np.asarray(starts - starts[0]), np.array(self.stations)))
        ordered = np.array(self.stations)[order]
        successors = np.full(count, -1)
        successors[order[:-1]] = np.where(ordered[1:] == ordered[:-1], order[1:], -1)
        self._successors = jax.device_put(successors)

    @property
    def epochs(self) -> Any:
        """When each ramp starts: in TT, or in the seconds that were given."""
        return self._starts["TT"]

    def _seconds(self, environment: Environment) -> Float[Array, "ramp"]:
        return environment.seconds(self._starts[environment.time_scale])

    def _mean(
        self, own: Bool[ArrayLike, "ramp"], start: Array, duration: Array, environment: Environment
    ) -> tuple[Bool[Array, ""], Float[Array, ""]]:
        """Whether one of the ramps marked `own` holds at `start`, and their mean from then on (Hz).

        Nothing is accumulated from ramp to ramp: weeks at 8 GHz are more cycles than a float can count.
        """
        # With f(s) the frequency at s seconds after `start`, the mean over a duration T is
        #     f(0) + (1/T) Σ ∫ (f(s) - f(0)) ds,
        # with one integral for each ramp, over its overlap [first, last] with [0, T]. A ramp is linear, so
        # that is the overlap's length times the excess at its middle. f(0) is `base + climbed`; the two are
        # subtracted apart, so that gigahertz cancel before anything small is added to them.
        starts = jax.lax.stop_gradient(self._seconds(environment))
        begins = starts - start
        ends = jnp.where(self._successors < 0, _FOR_EVER, starts[self._successors]) - start
        elapsed = -begins
        if environment.time_scale == "TDB":  # a ramp climbs by the station's clock, which keeps TT
            elapsed -= _annual_term(start, environment) - _annual_term(starts, environment)
        is_current = own & (begins <= 0) & (ends > 0)
        base, climbed = (
            jnp.sum(jnp.where(is_current, term, 0.0)) for term in (self.frequencies, self.rates * elapsed)
        )
        first, last = jnp.clip(begins, 0.0, duration), jnp.clip(ends, 0.0, duration)
        excess = (self.frequencies - base) + (self.rates * (elapsed + (first + last) / 2) - climbed)
        cycles = jnp.sum(jnp.where(own, (last - first) * excess, 0.0))
        return jnp.any(is_current), base + (climbed + cycles / jnp.where(duration == 0, 1.0, duration))

    def __len__(self) -> int:
        return len(self.stations)

    def __repr__(self) -> str:
        return f"Ramps({len(self)} of {name_list(tuple(dict.fromkeys(self.stations)))})"


def _annual_term(t: Array, environment: Environment) -> Array:
    """TDB less TT to 50 µs, which is enough to tell how far a ramp has climbed."""
    origin = environment.seconds(j2000("TDB"))
    return 1.657e-3 * jnp.sin(6.24 + _MEAN_MOTION * jax.lax.stop_gradient(t - origin))
