"""The choice of solver and tolerance, and the size of the buffer of steps."""

import copy
import functools
import math
import warnings
from collections.abc import Callable
from typing import Any, TypeVar

import diffrax
import equinox as eqx
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxod.numerics import InputError, Status
from jaxod.numerics._internal import Printable, as_checked, is_traced
from jaxod.propagation._steps import CHUNK
from jaxod.propagation._system import System, SystemCapabilities, orbits_of

Result = TypeVar("Result")

MOST_STEPS = 4**11
FEWEST_STEPS = 3 * CHUNK
_STEPS_WHEN_TRACED = 4**2 * FEWEST_STEPS
_MOST_AUTOMATIC_STEPS = 4**6 * FEWEST_STEPS
_STEPS_PER_DEFAULT_STEP = 16  # how many a Runge-Kutta solver takes for one of the default solver
_LOW_ORBIT_RATE = 1.1e-3  # rad/s, about any planet or moon to within a factor of three


class Integrator(Printable):
    """How to integrate.

    Args:
        solver: any diffrax solver, or `None` for jaxod's own, which is much faster.
        rtol: error allowed in each step, relative to the size of the position, the velocity and each
            other state. It holds for the dense output too.
        atol: added to that, in each state's own unit. It matters only for states near zero.
        max_steps: most steps to attempt in each direction, rejected ones included. Memory is set aside
            for all of them. With `None`, a call on the host takes as many as it needs, and a traced
            call has 1152 (18432 with a diffrax solver).
    """

    solver: diffrax.AbstractSolver | None
    rtol: Float[Array, ""]
    atol: Float[Array, ""]
    max_steps: int | None = eqx.field(static=True)

    def __init__(
        self,
        solver: diffrax.AbstractSolver | None = None,
        *,
        rtol: ArrayLike = 1e-11,
        atol: ArrayLike = 1e-14,
        max_steps: int | None = None,
    ) -> None:
        if solver is not None and not isinstance(solver, diffrax.AbstractSolver):
            raise InputError(f"solver must be a diffrax solver such as diffrax.Dopri8(), not {solver!r}.")
        if max_steps is not None and not (
            isinstance(max_steps, (int, np.integer)) and 1 <= max_steps <= MOST_STEPS
        ):
            raise InputError(f"max_steps must be a whole number from 1 to {MOST_STEPS}, not {max_steps!r}.")
        self.solver = solver
        self.rtol = as_checked(rtol, "rtol", positive=True)
        self.atol = as_checked(atol, "atol", positive=True)
        self.max_steps = None if max_steps is None else int(max_steps)
        if not is_traced(self.rtol) and not 1e-15 <= float(self.rtol) <= 1e-2:
            raise InputError(f"rtol must lie between 1e-15 and 1e-2, not {float(self.rtol):g}.")


def with_max_steps(integrator: Integrator, max_steps: int) -> Integrator:
    # Copied, not constructed: checking the arguments again would take as long as a short propagation.
    sized = copy.copy(integrator)
    object.__setattr__(sized, "max_steps", max_steps)
    return sized


@functools.cache
def _default() -> Integrator:
    return Integrator()


def _checked(integrator: Integrator | None) -> Integrator:
    if not isinstance(integrator, Integrator | None):
        raise InputError(f"integrator must be a jaxod.Integrator, not {type(integrator).__name__}.")
    return _default() if integrator is None else integrator


def _likely_steps(system: System, span: Any) -> float:
    """A generous guess, because running out of steps means compiling again."""
    orbits = orbits_of(system.state)
    vectors = [(orbit.r, orbit.v) for orbit in orbits]
    if not vectors or is_traced(vectors, span):
        return _STEPS_WHEN_TRACED
    rate = max(math.hypot(*np.asarray(v).flat) / (math.hypot(*np.asarray(r).flat) or 1.0) for r, v in vectors)
    steps = _steps_at_rate(system, span, rate)
    return steps if math.isfinite(steps) else _STEPS_WHEN_TRACED


def _steps_at_rate(system: System, span: Any, rate: float) -> float:
    return rate * np.abs(span).max() * (0.45 + SystemCapabilities(system).gravity_degree / 24) + 8


def rounded_steps(steps: float) -> int:
    """A `max_steps` to suggest: a quarter more than `steps`, rounded up to two figures."""
    unit = 10 ** max(int(math.log10(1.25 * steps)) - 1, 0)
    return min(math.ceil(1.25 * steps / unit) * unit, MOST_STEPS)


def warn_of_long_traced_arc(system: System, span: Any, integrator: Integrator | None) -> None:
    """A traced run can neither try again nor raise, and its orbit is unknown, so assume a low one."""
    if is_traced(span) or not is_traced(system.state):
        return
    environment, integrator = SystemCapabilities(system).environment, _checked(integrator)
    if integrator.max_steps is not None or environment is None or environment.center == "sun":
        return
    factor = 1 if integrator.solver is None else _STEPS_PER_DEFAULT_STEP
    steps = _steps_at_rate(system, span, _LOW_ORBIT_RATE)
    if steps > _STEPS_WHEN_TRACED:
        warnings.warn(
            f"Under jit, vmap or grad a propagation has {factor * _STEPS_WHEN_TRACED} steps, and gives NaN "
            f"beyond them. For {np.abs(span).max() / 86400:.3g} days of a low orbit, pass "
            f"integrator=jaxod.Integrator(max_steps={rounded_steps(factor * steps)}). A higher orbit needs "
            "fewer, and eclipses more: Trajectory.steps of a plain call says how many it took.",
            stacklevel=3,
        )


def with_enough_steps(
    run: Callable[[Integrator], Result],
    system: System,
    span: Any,
    integrator: Integrator | None,
    reached: Callable[[Any], Any] = lambda result: result.reached,
) -> Result:
    """Call `run` with `max_steps` set, and on the host again with more while its status asks for that.

    The result of `run` has a `status`, and `reached` gives its first and last time.
    """
    integrator = _checked(integrator)
    if integrator.max_steps is not None:
        return run(integrator)
    likely = _likely_steps(system, span) * (1 if integrator.solver is None else _STEPS_PER_DEFAULT_STEP)
    steps = FEWEST_STEPS
    while steps < min(likely, _MOST_AUTOMATIC_STEPS):
        steps *= 4
    before = 0.0
    while True:
        result: Any = run(with_max_steps(integrator, steps))
        ran_out = not is_traced(result.status) and np.any(np.asarray(result.status) == Status.MAX_STEPS)
        if not ran_out or steps >= _MOST_AUTOMATIC_STEPS:
            return result
        # Give up on a run that has all but stalled, as one does in dense air.
        covered = np.abs(np.asarray(reached(result))).sum()
        if (covered - before) * _MOST_AUTOMATIC_STEPS < (
            np.ptp(np.append(span, 0.0)) - covered
        ) * steps and before:
            return result
        before = covered
        steps = min(16 * steps, _MOST_AUTOMATIC_STEPS)
