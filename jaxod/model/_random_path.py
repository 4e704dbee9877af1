"""A system's path under process noise, and what is measured along it.

Each turn of one `lax.scan` either takes a step or models one row, so the program holds the integrator once.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from jaxod.measurements._internal import PaddedRows
from jaxod.model._noisy_step import NoisyStep, draw_process, draw_white
from jaxod.noise._internal import Noise
from jaxod.numerics import InputError, Status
from jaxod.numerics._internal import bucket, compiled, is_traced
from jaxod.propagation import Integrator
from jaxod.propagation._internal import SystemCapabilities, integrate

_USUAL_STEP = 300.0  # s: a third of a radian of the lowest orbit
_FEWEST_STEPS, _MOST_DEFAULT_STEPS, _MOST_STEPS = 128, 2**14, 2**22
_STREAM = 2**32 - 1  # the rows' own noise has the keys from 0 up


class Turns(NamedTuple):
    """The plan of a path. Its nodes are the epoch, the earlier of that and the first tag, then the tags."""

    tag_rows: np.ndarray  # a padded row for each distinct tag
    node: np.ndarray  # which a step heads for
    remaining: np.ndarray  # the share of the way there that is left after the step
    number: np.ndarray  # of steps so far
    row: np.ndarray  # the padded row to model, or -1 for a step
    is_used: np.ndarray


class PathSamples(NamedTuple):
    """What there is at each padded row."""

    value: Array
    scale: Array
    state: PyTree
    parameters: tuple[Array, ...]
    process_states: tuple[Array, ...]


class Path(NamedTuple):
    records: PathSamples
    status: Array
    reached: Array


class _Now(NamedTuple):
    time: Array
    state: PyTree
    process_states: tuple[Array, ...]
    status: Array
    reached: Array


def plan_turns(times: np.ndarray, first: Any, position: np.ndarray, step: float | None) -> Turns:
    """Steps of at most `step` through rows at `times` (s, any origin). The earliest is at `first`."""
    tags, chosen, tag_of_row = np.unique(times, return_index=True, return_inverse=True)
    lead = 0.0 if is_traced(first) else float(first)
    gaps = np.concatenate([[max(-lead, 0.0), max(lead, 0.0)], np.diff(tags)])
    if step is None:
        span = gaps[1:].sum() or gaps[0] or 1.0
        step = max(min(_USUAL_STEP, span / _FEWEST_STEPS), gaps.sum() / _MOST_DEFAULT_STEPS)
    elif gaps.sum() > _MOST_STEPS * step:
        raise InputError(f"noise_step = {step:g} s would take over {_MOST_STEPS} steps. Make it longer.")
    counts = np.ceil(gaps / step * (1 - 1e-9)).astype(int)
    if is_traced(first):
        counts[:2] = _FEWEST_STEPS
    node = np.repeat(np.arange(1, len(gaps) + 1), counts)
    remaining = (np.cumsum(counts)[node - 1] - 1 - np.arange(len(node))) / counts[node - 1]
    none = np.zeros(len(times), int)
    columns = (
        np.append(node, tag_of_row + 2),
        np.append(remaining, none),
        np.append(np.arange(len(node)), none),
        np.append(np.full(len(node), -1), position),
        np.ones(len(node) + len(times), bool),
    )
    order = np.argsort(columns[0], kind="stable")
    return Turns(_padded(position[chosen]), *(_padded(column[order]) for column in columns))


def _padded(column: np.ndarray) -> np.ndarray:
    return np.pad(column, (0, bucket(len(column)) - len(column)))


@compiled
def random_path(
    system: Any, bound: PaddedRows, noise: Noise, turns: Turns, key: Array, integrator: Integrator
) -> Path:
    """Follow `turns`. A failed integration leaves NaN in every later row."""
    assert integrator.max_steps is not None
    if SystemCapabilities(system).is_unscheduled:
        system = system.schedule(bound.span(system)[1], integrator=integrator, throw=False)
    steps = min(integrator.max_steps, max(32, integrator.max_steps // 32))
    short = Integrator(integrator.solver, rtol=integrator.rtol, atol=integrator.atol, max_steps=steps)
    tags = bound.time[turns.tag_rows]
    nodes = jnp.concatenate([jnp.stack([0.0, jnp.minimum(tags[0], 0.0)]), tags])
    goals = nodes[turns.node] - turns.remaining * (nodes[turns.node] - nodes[turns.node - 1])
    start_key, step_key = jax.random.split(jax.random.fold_in(key, _STREAM))
    initial = tuple(
        jax.random.normal(jax.random.fold_in(start_key, index), (drive.selection.size, drive.process.size))
        @ drive.process.initial_sqrt().T
        for index, drive in enumerate(noise.drives)
    )
    start = _Now(jnp.zeros(()), system.state, initial, jnp.zeros((), int), jnp.zeros(2))

    def record(now: _Now, seen: Any, measured: Array) -> PathSamples:
        parameters = tuple(drive.selection.get(seen) for drive in noise.drives)
        return PathSamples(measured[0], measured[1], now.state, parameters, now.process_states)

    def work(now: _Now, goal: Array, number: Array, row: Array) -> tuple[_Now, PathSamples]:
        step_of_turn = jax.random.fold_in(step_key, number)
        new, seen, measured = _turn(system, bound, noise, short, now, goal, row, step_of_turn)
        failed = jnp.where(new.status == Status.OK, 0.0, jnp.nan)
        return new, jax.tree.map(lambda leaf: leaf + failed, record(new, seen, measured))

    def rest(now: _Now, *_: Array) -> tuple[_Now, PathSamples]:
        return now, record(now, system, jnp.zeros(2))

    end, records = jax.lax.scan(
        lambda now, turn: jax.lax.cond(turn[0], work, rest, now, *turn[1:]),
        start,
        (turns.is_used, goals, turns.number, turns.row),
    )
    rows = jnp.where(turns.is_used & (turns.row >= 0), turns.row, bound.time.size)
    turn_of_row = jnp.zeros(bound.time.size, int).at[rows].set(jnp.arange(len(rows)), mode="drop")
    return Path(jax.tree.map(lambda leaf: leaf[turn_of_row], records), end.status, end.reached)


def _turn(
    system: Any,
    bound: PaddedRows,
    noise: Noise,
    integrator: Integrator,
    now: _Now,
    goal: Array,
    row: Array,
    key: Array,
) -> tuple[_Now, Any, Float[Array, "2"]]:
    """What follows `now`, the system as a row at that time sees it, and the row's value and scale."""
    is_measuring = row >= 0
    goal = jnp.where(is_measuring, now.time, goal)
    # Going back to the first tag only carries the state there, so it adds no noise.
    dt = jnp.where(goal > now.time, goal - now.time, 0.0)
    drawn = [
        draw_process(drive.process, states, dt, jax.random.fold_in(key, index + 1))
        for index, (drive, states) in enumerate(zip(noise.drives, now.process_states, strict=True))
    ]
    lines = tuple(jnp.where(goal < now.time, 0.0, line) for _, line in drawn)
    white = draw_white(noise, now.state, dt, jax.random.fold_in(key, 0))
    step = NoisyStep(now.state, system, noise, lines, white, now.time, dt)
    seen = step.at(now.time)
    before, after = jax.lax.stop_gradient(bound.reach(seen, now.time))
    span = jnp.where(
        is_measuring,
        jnp.stack([now.time - before, now.time + after]),
        jnp.stack([jnp.minimum(now.time, goal), jnp.maximum(now.time, goal)]),
    )
    arc = integrate(step, span, integrator, start=now.time)
    measured = jax.lax.cond(
        is_measuring,
        lambda: jnp.stack([bound.predict_at(seen, arc, row), bound.scale_at(seen, arc, row)]),
        lambda: jnp.zeros(2),
    )
    reached = jnp.stack([jnp.minimum(now.reached[0], arc.reached[0]), jnp.maximum(arc.reached[1], 0.0)])
    new = _Now(goal, arc(goal), tuple(states for states, _ in drawn), arc.status.astype(int), reached)
    return jax.tree.map(lambda a, b: jnp.where(now.status == Status.OK, a, b), new, now), seen, measured
