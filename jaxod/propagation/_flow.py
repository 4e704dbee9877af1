"""The states at given times as a function of the initial state and parameters, and its second derivative."""

import functools
from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, ArrayLike, Float, Int, PyTree

from jaxod.numerics import InputError
from jaxod.numerics._internal import (
    compiled,
    is_traced,
    select,
    stage,
    with_leaves_in_si,
)
from jaxod.propagation._driver.integrate import integrate
from jaxod.propagation._driver.room import with_enough_steps
from jaxod.propagation._driver.surface.report import contacts_of_rerun, may_meet_surface, report_contacts
from jaxod.propagation._failure import raise_on_failure
from jaxod.propagation._integrator import Integrator
from jaxod.propagation._partials import select_parameters, state_labels
from jaxod.propagation._system import System, SystemCapabilities, check_system
from jaxod.propagation._tracing.untraceable import tracing_of
from jaxod.propagation._trajectory import as_seconds


class FlowResult(NamedTuple):
    status: Int[Array, "*runs"]
    reached: Float[Array, "*runs 2"]


def times_and_span(system: System, times: Any) -> tuple[Any, Any]:
    """`times` in seconds, and the span from the epoch that they need."""
    times = as_seconds(times, SystemCapabilities(system).environment, "times")
    if is_traced(times):
        return times, _span_of(jax.lax.stop_gradient(times))
    seconds = np.asarray(times)
    if not np.isfinite(seconds).all():
        raise InputError(f"times must be finite, but holds {seconds[~np.isfinite(seconds)][0]}.")
    return times, np.array([seconds.min(initial=0.0), seconds.max(initial=0.0)])


@stage("the span of the times", is_light=True)
def _span_of(times: Float[Array, "*T"]) -> Float[Array, "2"]:
    return jnp.stack([times.min(initial=0.0), times.max(initial=0.0)])


def flow(
    system: System, times: Float[Array, "*T"], integrator: Integrator, start: ArrayLike = 0.0
) -> tuple[Float[Array, "*T n"], FlowResult]:
    """The flattened states at `times`, from the system's state at `start`."""
    span = jnp.stack([jnp.min(times, initial=start), jnp.max(times, initial=start)])
    solution = integrate(system, span, integrator, start)
    states = jax.vmap(lambda t: ravel_pytree(solution(t))[0])(times.ravel())
    return states.reshape(*times.shape, solution.layout.size), FlowResult(solution.status, solution.reached)


class _Tensor(NamedTuple):
    values: Float[Array, "*T n n+p n+p"]
    states: PyTree
    """At each time in turn."""
    status: Int[Array, ""]
    reached: Float[Array, "2"]


@compiled
def _tensor(
    system: System, times: Float[Array, "*T"], names: tuple[str, ...], integrator: Integrator
) -> _Tensor:
    inputs = select(system, state_labels(system.state) + select_parameters(system, names).labels)

    def states(values: Array) -> tuple[Array, tuple[Array, FlowResult]]:
        found = flow(inputs.set(system, values), times, integrator)
        return found[0], found

    values, (flat, outcome) = jax.jacfwd(jax.jacfwd(states, has_aux=True), has_aux=True)(inputs.get(system))
    return _Tensor(
        values, jax.vmap(ravel_pytree(system.state)[1])(flat.reshape(-1, flat.shape[-1])), *outcome
    )


def state_transition_tensor(
    system: System,
    times: Any,
    *,
    parameters: str | Iterable[str] = (),
    integrator: Integrator | None = None,
    throw: bool = True,
) -> Float[Array, "*T n n+p n+p"]:
    """The second derivatives `T[..., i, j, k]` of state `i` at `times` by initial values `j` and `k`.

    A small change `d` of those values moves the state by `stm @ d + T @ d @ d / 2`.

    Args:
        system: a `Model`, or your own system.
        times: seconds from the epoch, or epochs; one or an array, in any order.
        parameters: dotted names, which follow the state (in the STM's order) on the last two axes.
        integrator: the solver and tolerance; by default `Integrator()`.
        throw: raise if the integration fails. When false, and under tracing, the tensor is NaN from there.
    """
    check_system(system)
    system = with_leaves_in_si(system)
    times, span = times_and_span(system, times)
    names = (parameters,) if isinstance(parameters, str) else tuple(parameters)
    with tracing_of():
        tensor = with_enough_steps(functools.partial(_tensor, system, times, names), system, span, integrator)
    is_suspect = may_meet_surface(system, system.state, tensor.states)
    contacts = contacts_of_rerun(system, span, integrator) if is_suspect else []
    if throw:
        raise_on_failure(
            system, tensor.status, lambda: tensor.reached, span, integrator, tensor.values, contacts
        )
    report_contacts(contacts)
    return tensor.values
