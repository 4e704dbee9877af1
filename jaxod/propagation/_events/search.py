"""Finding events on dense output.

The function and its rate are sampled several times a step. Where the rate changes sign the extremum is
located, so that two roots between neighbouring samples are bracketed apart.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxod.numerics._internal import call_keeping_rule, search_bracket
from jaxod.propagation._events.event import Event

_BLOCK = 96  # intervals examined at once
_FEWEST_ITERATIONS, _MOST_ITERATIONS = 5, 80  # for an extremum
_CUSP = 4.0  # times the rate at a bracket's end, for a function that steepens towards its extremum
_MOST_ROOT_STEPS = 200
_MARGIN = 1e-9  # of a step; a root exactly at either end of the search is not an event


class Mesh(NamedTuple):
    """The ends of `steps` steps, from `times[first]` on, in the order in which to search them."""

    times: Float[Array, "_"]
    first: Int[Array, ""]
    steps: Int[Array, ""]
    samples: int  # for each step

    def sample_time(self, index: Int[Array, "n"]) -> Float[Array, "n"]:
        # Never at the end of a step, where a manoeuvre may have made a root of its own rounding errors.
        place = jnp.clip((index - 0.5) / self.samples, _MARGIN, self.steps - _MARGIN)
        step = jnp.floor(place).astype(int)
        start, end = self.times[self.first + step], self.times[self.first + step + 1]
        return start + (place - step) * (end - start)


class Crossings(NamedTuple):
    times: Float[Array, "limit"]
    """NaN after the first `total`."""
    rising: Bool[Array, "limit"]
    total: Int[Array, ""]
    """How many there are, which may exceed the limit."""
    starts_negative: Bool[Array, ""]


class _Extrema(NamedTuple):
    """The search within each interval, which runs from one sample to the next."""

    iteration: Any
    values: Float[Array, "n"]
    """At the samples."""
    best: Float[Array, "2 n"]
    """The time and the value of the furthest point so far."""
    bracket: Float[Array, "4 n"]
    """The time and the rate at one end, and then at the other."""
    steepens: Bool[Array, "n"]
    """Whether the latest point was steeper than the end that it replaced, as on the flank of a spike."""

    def may_hide_roots(self) -> Bool[Array, ""]:
        """Whether some extremum may lie beyond zero, although no point so far does."""
        (left, left_rate, right, right_rate), value = self.bracket, self.best[1]
        reach = _CUSP * jnp.maximum(abs(left_rate), abs(right_rate)) * abs(right - left)
        nears_zero = (left_rate * right_rate < 0) & (left_rate * (right - left) * value < 0)
        return (nears_zero & ((abs(value) < reach) | self.steepens))[:-1].any()


def _with_extrema(value_at: Callable[[Array], Array], times: Float[Array, "n"]) -> tuple[Array, Array]:
    """Times and values with a point added in each interval: its extremum, if it has one."""
    evaluate = jax.vmap(lambda t: jax.jvp(value_at, (t,), (jnp.ones(()),)))

    def refine(old: _Extrema) -> _Extrema:
        (left, left_rate, right, right_rate), is_first = old.bracket, old.iteration == 0
        has_extremum = left_rate * right_rate < 0
        # Regula falsi on the rate. At a corner, such as a distance has at a close approach, that may creep.
        is_halved = (old.iteration > _FEWEST_ITERATIONS) & (old.iteration % 2 == 1)
        share = jnp.where(has_extremum, jnp.where(is_halved, 0.5, left_rate / (left_rate - right_rate)), 0.0)
        # The first iteration takes the samples themselves, so that the program holds the function once.
        trial = jnp.where(is_first, times, left + share * (right - left))
        value, rate = evaluate(trial)
        bracket = jnp.where(
            rate * left_rate > 0,
            jnp.stack([trial, rate, right, right_rate]),
            jnp.stack([left, left_rate, trial, rate]),
        )
        is_further = has_extremum & (left_rate * (right - left) * (value - old.best[1]) > 0)
        return _Extrema(
            old.iteration + 1,
            jnp.where(is_first, value, old.values),
            jnp.where(is_first | is_further, jnp.stack([trial, value]), old.best),
            jnp.where(is_first, jnp.stack([times, rate, jnp.roll(times, -1), jnp.roll(rate, -1)]), bracket),
            abs(rate) > abs(jnp.where(rate * left_rate > 0, left_rate, right_rate)),
        )

    def goes_on(now: _Extrema) -> Bool[Array, ""]:
        return (now.iteration <= _FEWEST_ITERATIONS) | (
            now.may_hide_roots() & (now.iteration < _MOST_ITERATIONS)
        )

    start = _Extrema(
        0, times, jnp.zeros((2, times.size)), jnp.zeros((4, times.size)), jnp.zeros(times.size, bool)
    )
    _, values, (middles, at_middles), *_ = jax.lax.while_loop(goes_on, refine, start)
    return jnp.stack([times, middles], 1).ravel()[:-1], jnp.stack([values, at_middles], 1).ravel()[:-1]


def find_crossings(
    state_at: Callable[[Array], PyTree],
    event: Event,
    environment: Any,
    mesh: Mesh,
    limit: int,
    is_differentiable: bool = True,
) -> Crossings:
    """The first `limit` crossings along `mesh`. Their times have the derivatives of the roots.

    With `is_differentiable` false they have none, and the program is smaller.
    """

    @jax.jit
    def value_at(t: Float[Array, ""]) -> Float[Array, ""]:
        return event.value(t, state_at(t), environment)

    mesh = mesh._replace(times=jax.lax.stop_gradient(mesh.times))

    def examine(carry: tuple) -> tuple:
        block, found, brackets, rising, starts_negative = carry
        samples = mesh.sample_time(block * _BLOCK + jnp.arange(_BLOCK + 1))
        if event.after is not None:
            samples = jnp.maximum(samples, jax.lax.stop_gradient(event.after))
        times, values = jax.lax.stop_gradient(_with_extrema(value_at, samples))
        lower, upper = jnp.minimum(times[:-1], times[1:]), jnp.maximum(times[:-1], times[1:])
        rises = (values[1:] >= 0) == (times[1:] > times[:-1])
        crosses = ((values[:-1] >= 0) & (values[1:] < 0)) | ((values[:-1] < 0) & (values[1:] >= 0))
        crosses &= event.accepts(upper, rises)
        slots = jnp.where(crosses, found + jnp.cumsum(crosses) - 1, limit)
        return (
            block + 1,
            found + crosses.sum(),
            brackets.at[slots].set(jnp.stack([lower, upper], 1), mode="drop"),
            rising.at[slots].set(rises, mode="drop"),
            jnp.where(block == 0, values[0] < 0, starts_negative),
        )

    _, count, brackets, rising, starts_negative = jax.lax.while_loop(
        lambda carry: (carry[0] * _BLOCK <= mesh.steps * mesh.samples) & (mesh.steps > 0),
        examine,
        (0, jnp.zeros((), int), jnp.zeros((limit, 2)), jnp.zeros(limit, bool), jnp.array(False)),
    )

    def locate(is_found: Array, bracket: Array) -> Array:
        # An unused slot solves a harmless equation, so that no NaN enters a derivative.
        lower, upper = jnp.where(is_found, bracket, jnp.array([-1.0, 1.0]))
        inside = mesh.times[mesh.first]

        def held(t: Array) -> Array:
            return jax.lax.stop_gradient(jnp.where(is_found, value_at(jnp.where(is_found, t, inside)), t))

        root = search_bracket(held, lower, upper, jnp.zeros(()), _MOST_ROOT_STEPS)
        return jnp.where(is_found, root, jnp.nan)

    times = jax.vmap(locate)(jnp.arange(limit) < count, brackets)
    if is_differentiable:
        times = jax.vmap(lambda root: with_derivatives(value_at, root, mesh.times[mesh.first]))(times)
    return Crossings(times, rising, count, starts_negative)


def with_derivatives(
    value_at: Callable[[Array], Array], root: Float[Array, ""], inside: Float[Array, ""]
) -> Float[Array, ""]:
    """A known `root`, or NaN, with its derivatives: at a root of g(t, p), dt/dp = -(dg/dp) / (dg/dt).

    They are zero where it is NaN or g has no slope. `inside` is any time at which g has a value.
    """
    root, is_found = jax.lax.stop_gradient(root), ~jnp.isnan(root)

    def divided(linear: Callable[[Array], Array], change: Array) -> Array:
        slope = linear(jnp.ones(()))
        is_usable = is_found & jnp.isfinite(slope) & (slope != 0)
        return jnp.where(is_usable, change, 0.0) / jnp.where(is_usable, slope, 1.0)

    guess = jnp.where(is_found, root, jax.lax.stop_gradient(inside))
    found = call_keeping_rule(jax.lax.custom_root, value_at, guess, lambda _, known: known, divided)
    return jnp.where(is_found, found, jnp.nan)
