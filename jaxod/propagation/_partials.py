"""The A matrix, and the two ways to the state transition matrix and parameter sensitivities."""

import functools
from collections.abc import Iterable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, ArrayLike, Float, PyTree

from jaxod.numerics import InputError
from jaxod.numerics._internal import (
    Directions,
    Jacobian,
    Packed,
    Selection,
    array_module,
    as_checked,
    compiled,
    in_chunks,
    is_staging,
    is_traced,
    on_device,
    pack,
    promote_floats,
    record,
    select,
    stage,
)
from jaxod.propagation._driver.dense_output import DenseSolution, Tangents
from jaxod.propagation._driver.integrate import (
    Block,
    has_known_values,
    integrate,
    linearize_in_stages,
    linearize_inline,
)
from jaxod.propagation._driver.room import with_enough_steps
from jaxod.propagation._events.event import Event
from jaxod.propagation._integrator import Integrator, checked_integrator
from jaxod.propagation._system import Layout, System, SystemCapabilities, check_system
from jaxod.propagation._tracing.authorship import has_users_code
from jaxod.propagation._tracing.dynamics import TracedDynamics
from jaxod.propagation._tracing.reverse_rules import forward_differentiable

_FEW_TIMES, _MANY_TIMES = 64, 1024  # in one chunk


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

    point = y, parameters.get(system)
    mended = forward_differentiable(derivative, *point) if has_users_code(system) else derivative
    return jnp.hstack(jax.jacfwd(mended, argnums=(0, 1))(*point))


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


@record
class TangentPartials:
    """Dense output, with its tangents in blocks of columns."""

    solution: DenseSolution
    blocks: tuple[Tangents, ...]
    places: tuple[int, ...] = eqx.field(static=True)
    """Where among the blocks' columns each partial is; -1 for a parameter that moves nothing."""

    @classmethod
    def of(cls, solution: DenseSolution, blocks: list[Block], count: int) -> "TangentPartials":
        places = np.full(count, -1)
        for number, (columns, tangents) in enumerate(blocks):
            places[columns] = number * len(tangents.steps.states) + np.arange(len(columns))
        return cls(solution, tuple(block.tangents for block in blocks), tuple(places.tolist()))

    def __call__(self, t: Float[Array, ""]) -> tuple[PyTree, Float[Array, "n n+p"]]:
        return self.solution(t), self.chosen([_slopes(self.solution, block, t) for block in self.blocks], ())

    def chosen(self, slopes: list[Any], lead: tuple[int, ...]) -> Any:
        """The partials, from the slopes along each block, whose axes of time are `lead`."""
        library, places = array_module(slopes), np.array(self.places)
        if not slopes:
            return np.zeros((*lead, self.solution.layout.size, len(places)))
        joined = slopes[0] if len(slopes) == 1 else library.concatenate(slopes, axis=-1)
        if np.array_equal(places, np.arange(len(places))):
            return joined[..., : len(places)]
        # Beyond a failure the zeros are NaN like the rest.
        return library.where(places >= 0, joined[..., places], 0 * joined[..., :1])


def _slopes(solution: DenseSolution, tangents: Tangents, t: Float[Array, ""]) -> Float[Array, "n columns"]:
    return solution.slopes(lambda varied: ravel_pytree(varied(t))[0], tangents)[1]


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


@record
class VariationalPartials:
    """The variational equations, integrated beside the state by any diffrax solver."""

    solution: DenseSolution

    def __call__(self, t: Float[Array, ""]) -> tuple[PyTree, Float[Array, "n n+p"]]:
        return self.solution(t)


@record
class NoPartials:
    solution: DenseSolution

    def __call__(self, t: Float[Array, ""]) -> tuple[PyTree, None]:
        return self.solution(t), None


Dense = NoPartials | TangentPartials | VariationalPartials


@stage("the sampling of states", is_light=lambda _, times: times.size == 1)
def _sample(dense: Dense, times: Float[Array, "*T"]) -> tuple[PyTree, Float[Array, "*T n n+p"] | None]:
    values = jax.vmap(dense)(times.ravel())
    return jax.tree.map(lambda value: value.reshape(times.shape + value.shape[1:]), values)


@stage("the sampling of partials")
def _sample_block(
    solution: DenseSolution, tangents: Tangents, times: Float[Array, " T"]
) -> tuple[PyTree, Array]:
    return jax.vmap(lambda t: (solution(t), _slopes(solution, tangents, t)))(times)


def sample(dense: Dense, times: Any) -> tuple[PyTree, Float[Array, "*T n n+p"] | None]:
    """The states and any partials at `times`."""
    # A single time has a program of its own, because the chunks would double the cost of a short call.
    if not times.ndim or not times.size or is_traced(dense, times) or is_staging():
        return _sample(dense, times)
    flat, size = np.asarray(times).ravel(), _FEW_TIMES if times.size <= 4 * _FEW_TIMES else _MANY_TIMES
    if times.size > size:
        dense = on_device(dense)  # once, and not for each chunk
    if isinstance(dense, TangentPartials):
        parts = [in_chunks(_sample_block, (dense.solution, block), flat, size) for block in dense.blocks]
        states = (parts[0] if parts else in_chunks(_sample, (NoPartials(dense.solution),), flat, size))[0]
        found = states, dense.chosen([slopes for _, slopes in parts], (times.size,))
    else:
        found = in_chunks(_sample, (dense,), flat, size)
    return jax.tree.map(lambda value: value.reshape(times.shape + value.shape[1:]), found)


@stage("the search for switches")
def _has_variational_equations(system: System) -> bool:
    dynamics = TracedDynamics(system)
    return dynamics.switches is None and dynamics.branches is None and not dynamics.has_added_rules


class _Columns(NamedTuple):
    """The partials that are asked for: by the state, and then by the parameters."""

    labels: tuple[str, ...]
    parameters: Selection
    selection: Selection
    directions: Directions | None
    """None if they depend on the system's values."""


@functools.lru_cache(maxsize=256)
def _columns(outline: Any, shapes: tuple, names: tuple[str, ...], has_partials: bool) -> _Columns:
    """Kept, because reading names takes as long as a short propagation."""
    with jax.ensure_compile_time_eval():
        system = outline.filled([np.broadcast_to(0.0, shape) for shape in shapes])
        labels, parameters = state_labels(system.state), select_parameters(system, names)
        selection = select(system, labels + parameters.labels if has_partials else ())
    return _Columns(
        labels, parameters, selection, None if selection.views else Directions(selection, pack(system))
    )


def integrate_with_partials(
    system: System,
    span: Any,
    integrator: Integrator | None,
    stm: bool,
    names: tuple[str, ...],
    stop: Event | None,
) -> tuple[Dense, tuple[str, ...], tuple[str, ...]]:
    """The dense output, and the labels of the state and of the parameters."""
    packed, has_partials = pack(system), stm or bool(names)
    for name in names:
        if not isinstance(name, str):
            select(system, [name])  # which refuses it
    columns = _columns(packed.outline, tuple([array.shape for array in packed.arrays]), names, has_partials)
    dense: Dense
    if not has_partials:
        dense = NoPartials(integrate(system, span, integrator, stop=stop, packed=packed))
    elif _is_variational(system, checked_integrator(integrator), stop):
        dense = VariationalPartials(integrate(_Variational(system, columns.parameters), span, integrator))
    else:
        dense = tangent_partials(
            system, packed, columns.selection, span, integrator, 0.0, stop, columns.directions
        )
    return dense, columns.labels, columns.parameters.labels


def _is_variational(system: System, integrator: Integrator, stop: Event | None) -> bool:
    # The variational equations do not hold across a jump, where the solver's steps are differentiated.
    is_smooth = stop is None and not SystemCapabilities(system).is_unscheduled
    return integrator.solver is not None and is_smooth and _has_variational_equations(system)


def tangent_partials(
    system: System,
    packed: Packed,
    selection: Selection,
    span: Any,
    integrator: Integrator | None,
    start: Any,
    stop: Event | None = None,
    directions: Directions | None = None,
) -> TangentPartials:
    """Dense output with its partials by the selected numbers. `packed` is the system too."""
    if has_known_values(packed, span, integrator, start, stop):
        directions = directions or Directions(selection, packed)
        found = linearize_in_stages(packed, directions, span, integrator, start, stop)
        return TangentPartials.of(*found, selection.size)

    def run(sized: Integrator) -> _Run:
        dense = _tangent_partials(system, selection, span, sized, start, stop)
        return _Run(dense, dense.solution.status)

    return with_enough_steps(run, system, span, integrator, lambda done: done.dense.solution.reached).dense


class _Run(NamedTuple):
    dense: TangentPartials
    status: Array


@stage("the integrator with its partials")
def _tangent_partials(system: System, selection: Selection, *arguments: Any) -> TangentPartials:
    solution, tangents = linearize_inline(system, selection, *arguments)
    return TangentPartials(solution, (tangents,), tuple(range(selection.size)))
