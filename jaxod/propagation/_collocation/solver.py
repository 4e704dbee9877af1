"""The default solver: Gauss-Legendre collocation in second-order form, solved by Picard iteration.

The unknowns of a step of length h are the rates F[j] at its N nodes t0 + c[j] h: accelerations, and the rates
of any first-order states. Integrating the polynomial through them gives the state at the nodes,

    v[i] = v0 + h sum_j once[i, j] F[j]
    r[i] = r0 + c[i] h v0 + h^2 sum_j twice[i, j] F[j],

and the collocation equations are F[i] = f(t0 + c[i] h, r[i], v[i]). Picard's iteration puts the right side
back in for F. It contracts faster in this form than in first-order form, because gravity feels an error in F
only through the position, that is after two integrations.

The forces are evaluated at all nodes of a step at once, which suits a compiler that pays for each
operation and not for its width. The method has order 2N at the end of a step, and its polynomial is
the dense output. The error test is on that polynomial, so the tolerance holds between steps as well.
"""

from collections.abc import Callable
from typing import Any, ClassVar

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxod.numerics._internal import computed_once, dot
from jaxod.propagation._collocation.interpolation import state_from_sums
from jaxod.propagation._collocation.weights import weights
from jaxod.propagation._system import by_vector
from jaxod.propagation._tracing.dynamics import TracedDynamics

NODES = 16
TO_NODES = weights(NODES).at_nodes.reshape(2 * NODES, NODES)
# Iteration errors add up from step to step, while the polynomial's vanish at the end of each.
ITERATION_SHARE = 1e-4
ROUNDING = 16 * np.finfo(float).eps
PROBE_TOLERANCE = 1e-10
MOST_ITERATIONS = 40
_FIRST_TOLERANCE = 1e-7  # under the main gravity alone; the other forces then change it by more
_SAFETY = 30.0  # on the ratio of one correction to the last

Rates = Float[Array, "N m"]
Accelerations = Float[Array, "N p"]


def iterate(
    update: Callable[[Array], Array], guess: Array, limit: Callable[[Array], Array]
) -> tuple[Array, Array]:
    """The fixed point of `update`, and whether the last change was within `limit`."""

    def improve(carry: tuple) -> tuple:
        old, _, count = carry
        new = update(old)
        return new, jnp.max(jnp.abs(new - old) - limit(new)), count + 1

    found, excess, _ = jax.lax.while_loop(
        lambda carry: (carry[1] > 0) & (carry[2] < MOST_ITERATIONS), improve, (guess, jnp.inf, 0)
    )
    return found, jnp.less_equal(excess, 0)


def iterate_about_main_gravity(
    update: Callable[[Rates], Rates],
    main: Callable[[Accelerations], Accelerations],
    guess: Rates,
    limit: Callable[[Rates], Rates],
    positions: int,
) -> tuple[Rates, Array]:
    """The same, for an `update` that costs much more than its `main` part, the point mass and J2.

    With update(F) = main(F) + rest(F), an inner iteration solves F = main(F) + rest with the rest held, and
    an outer one renews the rest. The rest hardly depends on the position, so each of its evaluations gains
    about four digits, and two or three do. The fixed point is that of `update`, whatever `main` is.
    """

    def completed(accelerations: Accelerations, rest: Rates) -> Rates:
        return jnp.concatenate([accelerations, rest[:, positions:]], axis=1)

    def improve(carry: tuple) -> tuple:
        rates, old_rest, old_change, _, _, count = carry
        new = update(rates)
        rest = new - completed(main(rates[:, :positions]), jnp.zeros_like(new))
        within = limit(new)
        found, has_settled = iterate(
            lambda a: main(a) + rest[:, :positions], new[:, :positions], lambda _: within[:, :positions]
        )
        # `change` is in units of the limit. It shrinks geometrically, so the next one is foreseen as
        # change^2 / old_change, which saves the costly evaluation that would only confirm convergence.
        change = jnp.max(jnp.abs(rest - old_rest) / within, axis=0)
        change = change.at[:positions].set(jnp.max(change[:positions]))
        next_change = jnp.where(_SAFETY * change < old_change, _SAFETY * change**2 / old_change, change)
        return completed(found, rest), rest, change, jnp.max(next_change), has_settled, count + 1

    near = _FIRST_TOLERANCE * jnp.max(jnp.abs(guess[:, :positions]))
    first, _ = iterate(main, guess[:, :positions], lambda _: near)
    rates, _, _, next_change, has_settled, _ = jax.lax.while_loop(
        lambda carry: (carry[3] > 1) & carry[4] & (carry[5] < MOST_ITERATIONS),
        improve,
        (completed(first, guess), jnp.zeros_like(guess), jnp.zeros(guess.shape[1]), jnp.inf, True, 0),
    )
    return rates, has_settled & jnp.less_equal(next_change, 1)


def _product(matrix: np.ndarray, rates: Float[Array, "N m"]) -> Float[Array, "rows m"]:
    # A product and a sum cost less than the library call that `@` would make for so small a matrix.
    return jnp.sum(matrix.T * rates.T[:, :, None], axis=1).T


def node_states(
    y0: Float[Array, "n"], h: Float[Array, ""], integrals: Float[Array, "2N m"], positions: int
) -> Float[Array, "N n"]:
    """The state at each node of a step of length `h`, given `TO_NODES @ rates`."""
    table = weights(NODES)
    rest = y0[positions:] + h * integrals[:NODES]
    mean_velocity = table.nodes[:, None] * y0[positions : 2 * positions] + h * integrals[NODES:, :positions]
    return jnp.concatenate([y0[:positions] + h * mean_velocity, rest], axis=1)


def state_within(
    y0: Float[Array, "n"],
    elapsed: Float[Array, ""],
    rates: Float[Array, "N m"],
    once_and_twice: Float[Array | np.ndarray, "2 N"],
    positions: int,
) -> Float[Array, "n"]:
    """The state `elapsed` seconds into a step, given the weights for that fraction of it."""
    return state_from_sums(y0, elapsed, jnp.sum(once_and_twice[:, :, None] * rates, axis=1), positions)


class Polynomial(diffrax.AbstractLocalInterpolation):
    """Dense output of one step, in diffrax's time, which always runs forward."""

    t0: Float[Array, ""]  # type: ignore[misc]
    t1: Float[Array, ""]  # type: ignore[misc]
    y0: Float[Array, "n"]
    rates: Float[Array, "N m"]
    h: Float[Array, ""]

    def evaluate(self, t0: Any, t1: Any = None, left: bool = True) -> Float[Array, "n"]:
        if t1 is not None:
            return self.evaluate(t1) - self.evaluate(t0)
        fraction = (t0 - self.t0) / jnp.where(self.t1 == self.t0, 1.0, self.t1 - self.t0)
        positions = self.y0.size - self.rates.shape[1]
        at = computed_once(weights(NODES).at(fraction))
        return state_within(self.y0, fraction * self.h, self.rates, at, positions)


def _circular_guess(
    y0: Float[Array, "n"], elapsed: Float[Array, "N"], pull: Float[Array, "p"]
) -> Float[Array, "N p"]:
    """Accelerations of the harmonic oscillator that matches the last known pull towards the centre.

    With w^2 = -(a . r) / (r . r), that is a(s) = -w^2 r0 cos(w s) - w v0 sin(w s): exact on a circle.
    """
    r0, v0 = y0[: 2 * pull.size].reshape(2, -1, 3)
    squared = -jax.vmap(lambda a, r: dot(a, r) / dot(r, r))(pull.reshape(-1, 3), r0)[:, None]
    rate = jnp.sqrt(jnp.where(squared > 0, squared, 0.0))
    angle = elapsed[:, None, None] * rate
    return (-rate * (rate * r0 * jnp.cos(angle) + v0 * jnp.sin(angle))).reshape(NODES, -1)


def probe_start(size: int) -> Float[np.ndarray, " size"]:
    """Unequal elements, so that a symmetry of the system is unlikely to hide a mode from the probe."""
    return 1 / np.sqrt(np.arange(2.0, size + 2))


def _with_probe(rates: Callable, size: int, first: int) -> Callable:
    """Append a small change of the first-order states to the system, so that steps resolve it too.

    A state that rests at zero would otherwise allow steps too long for its own transition matrix. The
    change d obeys the variational equation d' = A d, so its error stands for that of the matrix.
    """

    def both(tables: list[Array], y: Float[Array, "n+q"]) -> Float[Array, "m+q"]:
        change = jnp.concatenate([jnp.zeros(first), y[size:]])
        value, slope = jax.jvp(lambda state: rates(tables, state), (y[:size],), (change,))
        return jnp.concatenate([value, slope[first // 2 :]])

    return both


@eqx.filter_jit  # diffrax traces a step several times; this way it is traced once
def _step(
    dynamics: TracedDynamics,
    t0: Float[Array, ""],
    h: Float[Array, ""],
    y0: Float[Array, "n"],
    pull: Float[Array, "p"],
    rtol: Float[Array, ""],
    atol: Float[Array, ""],
) -> tuple[Float[Array, "n"], Float[Array, ""], Float[Array, "N m"], Float[Array, "p"]]:
    """The state after `h`, the error in tolerances, the rates at the nodes, and the next step's `pull`."""
    table, size, positions = weights(NODES), y0.size, dynamics.layout.positions
    first_order = size - 2 * positions
    evaluate, relative = dynamics.rates, jnp.full(size, rtol)
    probed = first_order if dynamics.is_differentiable else 0
    if probed:
        evaluate = _with_probe(dynamics.rates, size, 2 * positions)
        y0 = jnp.concatenate([y0, probe_start(first_order)])
        relative = jnp.concatenate([relative, jnp.full(first_order, jnp.maximum(rtol, PROBE_TOLERANCE))])
    tables = jax.vmap(dynamics.tables)(t0 + h * table.nodes)
    guess = jnp.zeros((NODES, first_order + probed))
    if positions:
        guess = jnp.concatenate([_circular_guess(y0, h * table.nodes, pull), guess], axis=1)

    def scale(rates: Float[Array, "N m"]) -> Float[Array, "m"]:
        # A velocity or a first-order state is as large as its value, or as its change over the step.
        swing = jnp.abs(h) * jnp.max(jnp.abs(rates), axis=0)
        return by_vector(jnp.maximum(jnp.abs(y0[positions:]), swing), positions // 3)

    def settled_below(rates: Float[Array, "N m"]) -> Float[Array, "m"]:
        # An error dF in the rates moves those states by about h dF.
        share = jnp.maximum(ITERATION_SHARE * relative[positions:], ROUNDING)
        return (ITERATION_SHARE * atol + share * scale(rates)) / jnp.abs(h)

    fixed_limit = settled_below(guess)

    def limit(rates: Float[Array, "N m"]) -> Float[Array, "N m"]:
        below = settled_below(rates) if first_order else fixed_limit + ROUNDING * jnp.abs(rates)
        return jnp.broadcast_to(below, rates.shape)

    def update(rates: Float[Array, "N m"]) -> Float[Array, "N m"]:
        return jax.vmap(evaluate)(tables, node_states(y0, h, _product(TO_NODES, rates), positions))

    if (main_gravity := dynamics.main_gravity) is None:
        rates, has_settled = iterate(update, guess, limit)
    else:
        main_tables = jax.vmap(main_gravity.tables)(t0 + h * table.nodes)

        def main_update(accelerations: Float[Array, "N p"]) -> Float[Array, "N p"]:
            states = node_states(y0[: 2 * positions], h, _product(TO_NODES, accelerations), positions)
            return jax.vmap(main_gravity.rates)(main_tables, states)

        rates, has_settled = iterate_about_main_gravity(update, main_update, guess, limit, positions)
    y1 = state_within(y0, h, rates, table.at_end, positions)

    # The first Legendre term left out is no larger than the last ones kept. Each integration divides
    # it by about 2N + 1.
    tail = jnp.sum(jnp.abs(jnp.sum(table.tail[:, :, None] * rates, axis=1)), axis=0)
    reach = jnp.abs(h) / (2 * NODES + 1)
    error = reach * jnp.concatenate([reach * tail[:positions], tail])
    distance = by_vector(jnp.maximum(jnp.abs(y0), jnp.abs(y1))[:positions], positions // 3)
    ratio = jnp.max(error / (atol + relative * jnp.concatenate([distance, scale(rates)])))
    # A step too long for the iteration to converge is rejected like any other that is too long.
    ratio = jnp.where(has_settled & jnp.isfinite(jnp.sum(y1)), ratio, jnp.inf)
    return y1[:size], ratio, rates[:, : size - positions], rates[-1, :positions]


class Collocation(diffrax.AbstractAdaptiveSolver):
    """Steps the `TracedDynamics` in `args`. Its error estimate is one number, where 1 is the tolerance."""

    rtol: Float[Array, ""]
    atol: Float[Array, ""]
    pull: Float[Array, "p"] | None = None
    """The last accelerations of a run that this one goes on from, or NaN."""

    term_structure: ClassVar = diffrax.AbstractTerm
    interpolation_cls: ClassVar[Callable[..., Polynomial]] = Polynomial

    def order(self, terms: Any) -> int:
        return 2 * NODES

    def error_order(self, terms: Any) -> int:
        # That of the polynomial within a step, which is what the estimate measures.
        return NODES

    def init(
        self, terms: Any, t0: Any, t1: Any, y0: Float[Array, "n"], args: TracedDynamics
    ) -> Float[Array, "p"]:
        # Before any force is known, suppose that each orbit is a circle.
        positions = args.layout.positions
        r, v = y0[: 2 * positions].reshape(2, positions // 3, 3)
        guess = jax.vmap(lambda r, v: -dot(v, v) / dot(r, r) * r)(r, v).ravel()
        return guess if self.pull is None else jnp.where(jnp.isnan(self.pull), guess, self.pull)

    def step(
        self,
        terms: Any,
        t0: Any,
        t1: Any,
        y0: Float[Array, "n"],
        args: TracedDynamics,
        solver_state: Float[Array, "p"],
        made_jump: Any,
    ) -> tuple:
        start, h = t0 * terms.direction, (t1 - t0) * terms.direction
        y1, error, rates, pull = _step(args, start, h, y0, solver_state, self.rtol, self.atol)
        return y1, error, {"y0": y0, "rates": rates, "h": h}, pull, diffrax.RESULTS.successful

    def func(self, terms: Any, t0: Any, y0: Float[Array, "n"], args: TracedDynamics) -> Float[Array, "n"]:
        return terms.vf(t0, y0, args)
