"""The partials of each observation by the state at its own time tag.

With light time or a count, a measurement also reads the trajectory away from its tag, and the state there
depends on the state at the tag through the dynamics. So each row integrates its own short piece of
trajectory from the tag, and `jacfwd` differentiates that piece and the measurement together.
"""

from collections.abc import Iterable
from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, PyTree

from jaxod.measurements._evaluation.evaluate import Evaluated, evaluate, observed_rows
from jaxod.measurements._evaluation.observed_system import ObservedSystem, check_observations
from jaxod.measurements._evaluation.padded_rows import PaddedRows
from jaxod.measurements._observations import Observations
from jaxod.numerics import InputError, Status
from jaxod.numerics._internal import Jacobian, Selection, array_module, compiled, promote_floats, select
from jaxod.propagation import Integrator
from jaxod.propagation._internal import check_system, integrate, state_labels, with_enough_steps

_ROWS_AT_ONCE = 16  # each holds a buffer of steps; this divides every bucket


def _instant(system: ObservedSystem, start: Array, t: Array) -> PyTree:
    """A trajectory of no length: the system's state and its rate at `start`, and NaN at any other time."""
    # `t - start` is zero here, but has a derivative, so a measurement can get the state's rate from it.
    elapsed = jnp.where(t == start, t - start, jnp.nan)
    return jax.tree.map(
        lambda y, rate: y + elapsed * rate, system.state, system.derivative(start, system.state)
    )


@compiled
def _h_tilde(
    parameters: Selection, system: ObservedSystem, padded: PaddedRows, integrator: Integrator
) -> Evaluated:
    solution = integrate(system, padded.span(system), integrator)

    def partials(row: Array) -> tuple[Array, Array]:
        t = padded.time[row]
        before, after = padded.reach(system, t)
        y, unravel = ravel_pytree(solution(t))

        def measure(values: Array) -> tuple[Array, Array]:
            local = parameters.set(system, values[y.size :])
            local = eqx.tree_at(lambda s: s.state, local, unravel(values[: y.size]))
            if not padded.needs_trajectory(system):
                return padded.predict_at(local, partial(_instant, local, t), row), jnp.asarray(Status.OK)
            nearby = integrate(local, jnp.stack([t - before, t + after]), integrator, t)
            return padded.predict_at(local, nearby, row), nearby.status

        return jax.jacfwd(measure, has_aux=True)(jnp.concatenate([y, parameters.get(system)]))

    rows, statuses = jax.lax.map(partials, jnp.arange(padded.time.size), batch_size=_ROWS_AT_ONCE)
    return Evaluated(
        rows, jnp.where(solution.status == Status.OK, jnp.max(statuses), solution.status), solution.reached
    )


def h_tilde(
    system: ObservedSystem,
    observations: Observations,
    *,
    parameters: str | Iterable[str] = (),
    integrator: Integrator | None = None,
) -> Jacobian:
    """The derivative of each modelled observation by the state at its time tag, from `jacfwd`.

    Light time is live: the partials include how it changes with the state. Multiplying the state's
    columns by the state transition matrix maps them to the epoch.

    Args:
        system: a `Model`, or your own system with a method `measure(kind, trajectory, t, data)`.
        observations: the rows, in order. Their values play no part.
        parameters: dotted names whose columns follow the state's, taken with that state held fixed.
        integrator: the solver and tolerance for the trajectory; by default `Integrator()`.
    """
    check_system(system)
    check_observations(system, observations)
    system = promote_floats(system)
    active = observed_rows(system, observations) if observations.stations else None
    labels, selection = state_labels(system.state), select(system, parameters, active)
    if in_state := set(labels).intersection(selection.labels):
        raise InputError(f"{min(in_state)} is part of the state, whose partials are always included.")

    def run(system: ObservedSystem, padded: PaddedRows, integrator: Integrator | None) -> Evaluated:
        times = array_module(padded.time).asarray(padded.time)
        attempt = partial(_h_tilde, selection, system, padded)
        return with_enough_steps(attempt, system, (times.min(), times.max()), integrator)

    matrix = evaluate(run, system, observations, integrator)
    rows = tuple(f"{kind}[{row}]" for row, kind in enumerate(observations.kind))
    return Jacobian(matrix, rows, labels + selection.labels)
