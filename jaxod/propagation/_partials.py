"""The A matrix, and the two ways to the state transition matrix and parameter sensitivities."""

from collections.abc import Iterable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, ArrayLike, Float, PyTree

from jaxod.numerics import InputError
from jaxod.numerics._internal import (
    Jacobian,
    Selection,
    as_checked,
    compiled,
    is_traced,
    promote_floats,
    select,
)
from jaxod.propagation._driver.dense_output import DenseSolution, integrate
from jaxod.propagation._events.event import Event
from jaxod.propagation._integrator import Integrator
from jaxod.propagation._system import Layout, System, SystemCapabilities, check_system
from jaxod.propagation._tracing.dynamics import TracedDynamics


def state_labels(state: PyTree) -> tuple[str, ...]:
    return select({"state": state}, "state").labels


def select_parameters(system: System, names: str | Iterable[str]) -> Selection:
    parameters = select(system, names)
    in_state = set(state_labels(system.state)).intersection(parameters.labels)
    if in_state:
        raise InputError(f"{min(in_state)} is part of the state, whose partials are always included.")
    return parameters


def _a_matrix(system: System, t: Array, state: PyTree, parameters: Selection) -> Float[Array, "n n+p"]:
    y, unravel = ravel_pytree(state)

    def derivative(y: Array, values: Array) -> Array:
        return ravel_pytree(parameters.set(system, values).derivative(t, unravel(y)))[0]

    return jnp.hstack(jax.jacfwd(derivative, argnums=(0, 1))(y, parameters.get(system)))


_compiled_a_matrix = compiled(_a_matrix)


def a_matrix(
    system: System, t: ArrayLike = 0.0, state: PyTree = None, *, parameters: str | Iterable[str] = ()
) -> Jacobian:
    """The derivative of the state's rate by the state and by the named `parameters`, from `jacfwd`.

    Args:
        system: a `Model`, or your own system.
        t: seconds from the epoch.
        state: where to linearise; by default the system's initial state.
        parameters: dotted names, such as `"forces.drag.cd"`, whose columns follow the state's.
    """
    check_system(system)
    system, t = promote_floats(system), as_checked(t, "t")
    state = system.state if state is None else promote_floats(state)
    if Layout(state) != Layout(system.state):
        raise InputError("state must have the structure and shapes of the system's own state.")
    environment = SystemCapabilities(system).environment
    if environment is not None and not is_traced(environment, t):
        environment.check_covers(t, t)
    selection, labels = select_parameters(system, parameters), state_labels(state)
    return Jacobian(_compiled_a_matrix(system, t, state, selection), labels, labels + selection.labels)


class TangentPartials(eqx.Module):
    """Dense output, with its tangents along each column."""

    solution: DenseSolution
    tangents: DenseSolution

    def __init__(
        self, system: System, span: Array, integrator: Integrator, parameters: Selection, stop: Event | None
    ) -> None:
        y0, unravel = ravel_pytree(system.state)

        def solve(values: Array) -> tuple[DenseSolution, DenseSolution]:
            varied = eqx.tree_at(lambda s: s.state, system, unravel(values[: y0.size]))
            solution = integrate(parameters.set(varied, values[y0.size :]), span, integrator, stop=stop)
            return eqx.filter(solution, eqx.is_inexact_array), solution

        values = jnp.concatenate([y0, parameters.get(system)])
        self.tangents, self.solution = jax.vmap(
            lambda column: jax.jvp(solve, (values,), (column,), has_aux=True)[1:], out_axes=(0, None)
        )(jnp.eye(values.size))

    def __call__(self, t: Float[Array, ""]) -> tuple[PyTree, Float[Array, "n n+p"]]:
        def column(tangent: DenseSolution) -> Array:
            return ravel_pytree(
                eqx.filter_jvp(lambda solution: solution(t), (self.solution,), (tangent,))[1]
            )[0]

        return self.solution(t), jax.vmap(column, out_axes=1)(self.tangents)


class _Variational(eqx.Module):
    """The state with its partials M, which obey dM/dt = A M + [0 B]."""

    system: System
    parameters: Selection

    @property
    def environment(self) -> Any:
        return SystemCapabilities(self.system).environment

    @property
    def state(self) -> tuple[PyTree, Float[Array, "n n+p"]]:
        size = Layout(self.system.state).size
        return self.system.state, jnp.eye(size, size + self.parameters.size)

    def boundaries(self, t: Float[Array, ""], state: tuple[PyTree, Array]) -> Array:
        boundaries = SystemCapabilities(self.system).boundaries
        return jnp.zeros(0) if boundaries is None else boundaries(t, state[0])

    def derivative(self, t: Float[Array, ""], state: tuple[PyTree, Array]) -> tuple[PyTree, Array]:
        orbit, partials = state
        size = len(partials)
        a = _a_matrix(self.system, t, orbit, self.parameters)
        return self.system.derivative(t, orbit), a[:, :size] @ partials + a.at[:, :size].set(0.0)


class VariationalPartials(eqx.Module):
    """The variational equations, integrated beside the state by any diffrax solver."""

    solution: DenseSolution

    def __init__(self, system: System, span: Array, integrator: Integrator, parameters: Selection) -> None:
        self.solution = integrate(_Variational(system, parameters), span, integrator)

    def __call__(self, t: Float[Array, ""]) -> tuple[PyTree, Float[Array, "n n+p"]]:
        return self.solution(t)


class NoPartials(eqx.Module):
    solution: DenseSolution

    def __call__(self, t: Float[Array, ""]) -> tuple[PyTree, None]:
        return self.solution(t), None


Dense = NoPartials | TangentPartials | VariationalPartials


def with_partials(
    system: System, span: Array, integrator: Integrator, parameters: Selection, stop: Event | None
) -> Dense:
    # The variational equations do not hold across a switch, where the solver's steps are differentiated.
    is_smooth = stop is None and not SystemCapabilities(system).is_unscheduled
    if integrator.solver is not None and is_smooth and TracedDynamics(system).switches is None:
        return VariationalPartials(system, span, integrator, parameters)
    return TangentPartials(system, span, integrator, parameters, stop)
