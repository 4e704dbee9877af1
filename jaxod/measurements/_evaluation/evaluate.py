"""The host's part in evaluating something for every observation along a system's trajectory."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float, Int

from jaxod.measurements._evaluation.padded_rows import Bound, bind
from jaxod.measurements._observations import Observations
from jaxod.numerics._arrays import as_float, is_traced
from jaxod.numerics._errors import PropagationError, Status
from jaxod.propagation._failure import explain_failure
from jaxod.propagation._integrator import Integrator, with_enough_steps


class Evaluated(NamedTuple):
    """One entry per padded row, and how the integration behind them went."""

    rows: Float[Array, "row ..."]
    status: Int[Array, ""]
    reached: Float[Array, "2"]


def evaluate(
    compiled: Callable[[Any, Bound, Integrator], Evaluated],
    system: Any,
    observations: Observations,
    integrator: Integrator | None,
) -> Float[Array, "observation ..."]:
    """Run `compiled` and give its rows in the user's order. A failure raises, or under tracing is NaN."""
    bound, position = bind(system, observations)
    times = bound.time if is_traced(bound.time) else np.asarray(bound.time)
    span = (times.min(), times.max())
    result = with_enough_steps(lambda sized: compiled(system, bound, sized), system, span, integrator)
    if not is_traced(result.status) and int(result.status) != Status.OK:
        raise PropagationError(explain_failure(system, result.status, result.reached, integrator))
    if is_traced(result.rows):
        return result.rows[position]
    rows = jax.device_get(result.rows)[position]
    require_modelled(observations, rows)
    return as_float(rows)


def require_modelled(observations: Observations, rows: Float[np.ndarray, "observation ..."]) -> None:
    observations.require(
        np.isfinite(rows).reshape(len(rows), -1).all(axis=1),
        "cannot be modelled: the result is not finite. A measurement that reads the trajectory away from "
        "its time tag must declare window = (seconds before, seconds after), or its system a reach",
    )
