"""The time update: the model linearised over a short step, and a belief carried over that step.

The reference follows the full dynamics. With `Phi` the partials of its final state by the parameters, and `N`
a factor of the process noise over the step,

    deviation <- Phi deviation,      factor <- compress([Phi factor, N]),

which is `P <- Phi P Phi^T + N N^T` without forming `P`. `Phi` changes only the rows of the state. The states
of random processes have their own transition: see `process_noise`.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxod.estimation._filter.belief import Belief, Variables
from jaxod.estimation._filter.process_noise import (
    QUADRATURE_NODES,
    NoiseSources,
    noise_over_step,
    processes_over_step,
)
from jaxod.estimation._filter.smoother import SmootherStep, add_columns
from jaxod.estimation._problem.inline_arc import InlineArc
from jaxod.estimation._problem.problem import Problem
from jaxod.numerics import Status
from jaxod.numerics._internal import array_module
from jaxod.propagation import Integrator
from jaxod.propagation._internal import DenseSolution


class Local(NamedTuple):
    """The model linearised about the reference: states at the step's end, then at the quadrature nodes."""

    end: Float[Array, ""]
    states: PyTree
    sensitivities: Float[Array, "times n parameters"]
    residual: Float[Array, ""]
    partials: Float[Array, "parameters"]
    status: Int[Array, ""]
    slope: Float[Array, "n parameters"] | None = None
    """Of the final state over sigma points, to use in place of its sensitivities."""


class Step(NamedTuple):
    belief: Belief
    step_length: Float[Array, ""]  # the longest next step that the process noise allows
    smoother_step: SmootherStep | None


def _end_of_step(dense: DenseSolution, now: Array, goal: Array) -> tuple[Float[Array, ""], Bool[Array, ""]]:
    """A step that fills the integrator's buffer ends there, which the flag says, and the next goes on."""
    reached = jnp.clip(goal, *jax.lax.stop_gradient(dense.reached))
    is_partial = (dense.status == Status.MAX_STEPS) & (reached != now)
    return jnp.where(is_partial, reached, goal), is_partial


def linearize_step(
    problem: Problem,
    variables: Variables,
    belief: Belief,
    goal: Float[Array, ""],
    row: Int[Array, ""],
    is_measuring: Bool[Array, ""],
    has_noise: bool,
    integrator: Integrator,
) -> Local:
    """The step towards `goal` or, if `is_measuring`, the residual of `row` at the belief's own time."""
    padded, now = problem.rows, belief.time
    vector = variables.held(problem.system) + variables.parameters(belief.reference)
    # A row needs the trajectory on both sides of its tag, for light time and Doppler counts.
    still = variables.selection.set(problem.system, jax.lax.stop_gradient(vector))
    before, after = jax.lax.stop_gradient(padded.reach(still, now))
    around = jnp.stack([now - before, now + after])
    span = jnp.where(is_measuring, around, jnp.stack([jnp.minimum(now, goal), jnp.maximum(now, goal)]))
    arc = InlineArc.propagate(problem.system, variables.selection, vector, span, integrator, now)
    end, is_partial = _end_of_step(arc.dense, now, goal)
    times = jnp.append(end, now + (end - now) * QUADRATURE_NODES) if has_noise else end[None]
    flat, sensitivities = arc.partials(lambda _, dense: jax.vmap(lambda t: ravel_pytree(dense(t))[0])(times))
    residual, slopes = jax.lax.cond(
        is_measuring,
        lambda: arc.partials(functools.partial(padded.residual_at, row=row)),
        lambda: (jnp.zeros(()), jnp.zeros_like(vector)),
    )
    states = jax.vmap(ravel_pytree(problem.system.state)[1])(flat)
    status = jnp.where(is_partial, Status.OK, arc.dense.status).astype(int)
    return Local(end, states, sensitivities, residual, -slopes, status)


def advance(
    variables: Variables, noise: NoiseSources, old: Step, local: Local, shortest: Float[Array, ""]
) -> Step:
    """The belief at the end of the step or, if that was too long for the noise, the old one."""
    belief, slots = old.belief, variables.state
    final_state = ravel_pytree(jax.tree.map(lambda leaf: leaf[0], local.states))[0]
    slope = local.sensitivities[0] if local.slope is None else local.slope
    moved = Belief(
        local.end,
        belief.reference.at[slots].set(final_state),
        *(part.at[slots].set(slope @ variables.parameters(part)) for part in belief[2:]),
    )
    step = old._replace(belief=moved)
    if noise or variables.stochastic:
        # Going back to the first observation only carries the prior there, so it adds no noise.
        is_noisy = (local.end > belief.time) & (local.status == Status.OK)
        step = jax.lax.cond(
            is_noisy, lambda: _add_noise(variables, noise, old, moved, local, shortest), lambda: step
        )
    time, *parts = step.belief
    # On reaching the epoch, the copy of the state becomes the present state, with the same errors.
    copied = (jnp.where(time == 0, variables.with_copy(part), part) for part in parts)
    return step._replace(belief=Belief(time, *copied))


def _add_noise(
    variables: Variables,
    noise: NoiseSources,
    old: Step,
    moved: Belief,
    local: Local,
    shortest: Float[Array, ""],
) -> Step:
    """The step with its process noise or, if the quadrature is too coarse, no step and a shorter limit."""
    duration = local.end - old.belief.time
    inputs = (variables, noise, moved, local.states, local.sensitivities, duration)

    def widened() -> tuple[Belief, SmootherStep | None]:
        belief, columns, _ = with_noise(*inputs)
        factor, smoother_step = add_columns(belief.factor, columns, old.smoother_step is not None)
        return belief._replace(factor=factor), smoother_step

    # Judged apart from its use, so that a refused step puts no NaN into a gradient.
    error = jnp.nan_to_num(with_noise(*jax.lax.stop_gradient(inputs))[2], nan=np.inf)
    suggested = suggested_step(duration, error, shortest)
    # An easy step may be short only because an observation ended it, which is no reason to lower the limit.
    step_length = jnp.where(error < 0.01, jnp.maximum(old.step_length, suggested), suggested)
    is_accepted = is_short_enough(duration, error, shortest)
    belief, smoother_step = jax.lax.cond(is_accepted, widened, lambda: (old.belief, old.smoother_step))
    return Step(belief, step_length, smoother_step)


def suggested_step(duration: Any, error: Any, shortest: Any) -> Any:
    """The length for the next step, after one whose quadrature had this `error`."""
    library = array_module(duration, error, shortest)
    # The coarser rule has 8 Gauss nodes, so its relative error goes as the 16th power of the step.
    ratio = 0.8 * library.maximum(error, 1e-30) ** (-1 / 16)
    return library.maximum(duration * library.clip(ratio, 0.2, 2.0), shortest)


def is_short_enough(duration: Any, error: Any, shortest: Any) -> Any:
    """No step is cut below `shortest`: one across the edge of a burn fails the check at any length."""
    return (error <= 1) | (duration < 2 * shortest)


def with_noise(
    variables: Variables,
    noise: NoiseSources,
    belief: Belief,
    states: PyTree,
    sensitivities: Float[Array, "times n parameters"],
    duration: Float[Array, ""],
) -> tuple[Belief, Array, Array]:
    """The belief with its processes moved on, a factor of the noise to add, and the quadrature's error."""
    slots, processes = variables.state, variables.processes
    columns, errors = [], []
    if noise:
        stms, at_nodes = sensitivities[:, :, slots], jax.tree.map(lambda leaf: leaf[1:], states)
        white, error = noise_over_step(noise, duration, at_nodes, stms[1:], stms[0])
        columns.append(jnp.zeros((variables.total, white.shape[1])).at[slots].set(white))
        errors.append(error)
    if variables.stochastic:
        step = processes_over_step(variables.stochastic, duration, sensitivities, slots)

        def carried(part: Array) -> Array:
            start = part[processes]
            return part.at[slots].add(step.drift @ start).at[processes].set(step.transition @ start)

        belief = Belief(belief.time, *map(carried, belief[1:]))
        added = jnp.zeros((variables.total, step.state_noise.shape[1]))
        columns.append(added.at[slots].set(step.state_noise).at[processes].set(step.process_noise))
        errors.append(step.error)
    return belief, jnp.hstack(columns), jnp.stack(errors).max()
