"""The differential corrector.

The varied numbers are guess + scale * x, and g(x) is how far the goals are missed. With J = dg/dx, a step is

    dx = -length * pinv(W J) W g,

where the diagonal W gives each row of the first J a length of 1, so that the goals' units do not matter.
That is Newton's step if J is square, the shortest one if variables are spare, and else that of least
squares. A step that does not lower |W g| is tried again, shorter or with a fresh J.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from jaxod.design._constraint import Constraint, Constraints, Rows
from jaxod.design._solution import Solution, finish_design
from jaxod.design._variables import Variables, Vary
from jaxod.numerics import InputError, Status
from jaxod.numerics._internal import check_count, compiled, pinv, solve, suggest

_METHODS = ("newton", "broyden")
_MOST_FAILED_STEPS = 12  # in a row, each a third as long as the last


class _Search(NamedTuple):
    """In scaled variables, from the first guess."""

    best: Array
    rows: Rows
    jacobian: Array
    weights: Array  # of the rows, fixed at the first guess
    is_exact: Array  # whether the Jacobian was computed at `best`
    length: Array  # of the next step, as a share of Newton's
    failed_steps: Array
    evaluations: Array


def target(
    model: PyTree,
    vary: Vary,
    achieve: Callable[[PyTree], Constraints | Constraint],
    *,
    method: str = "newton",
    max_iterations: int = 50,
    throw: bool = True,
) -> Solution:
    """Vary named numbers of `model` until the goals that `achieve(model)` returns are met.

    It works under `jit` and `vmap`. With as many variables as goals, the solution's `model` and `values`
    can be differentiated by anything that the goals depend on; that is done at the solution.

    Args:
        model: A `Model`, `Phases`, or any other pytree. Its values are the first guess.
        vary: Names, or `{name: scale}` with the size of a likely change. Scales matter if there are more
            variables than goals: each step is then the shortest in those units.
        achieve: A JAX function that returns `{name: design.equal(...)}`. Define it once, since each new
            function is compiled anew.
        method: `"newton"`, or `"broyden"`, which updates the Jacobian and computes it only after a bad step.
        max_iterations: The most trials. A step that does not help is shortened, and counts.
        throw: Raise `DesignError` on failure. If false, or under tracing, read `status`.
    """
    if method not in _METHODS:
        raise InputError(f"Unknown method {method!r}. {suggest(str(method), _METHODS)}")
    if not callable(achieve):
        raise InputError(f"achieve must be a function of the model, not {achieve!r}.")
    limit = np.array(check_count(max_iterations, "max_iterations"))
    return finish_design(_target(model, Variables(model, vary), achieve, method == "broyden", limit), throw)


def _misses(rows: Rows) -> Float[Array, "goals"]:
    return rows.stacked.value - rows.stacked.lower


def _is_met(rows: Rows) -> Array:
    return jnp.all(jnp.abs(_misses(rows)) <= rows.stacked.tolerance)


@compiled
def _target(model: PyTree, variables: Variables, achieve: Callable, is_broyden: bool, limit: Any) -> Solution:
    selection, scale = variables.selection, jax.lax.stop_gradient(variables.scale)
    guess = jax.lax.stop_gradient(selection.get(model))

    @jax.jit  # traced once for all its uses
    def evaluate(x: Array) -> Rows:
        return Rows(achieve(selection.set(model, guess + scale * x)))

    origin = jnp.zeros(selection.size)
    shape = jax.eval_shape(evaluate, origin)
    if not shape.labels or not all(shape.is_equality):
        raise InputError("achieve must return one or more of design.equal. For limits, use design.optimize.")

    def search(_: Any, start: Array) -> tuple[Array, tuple[Rows, Array]]:
        found = _iterate(evaluate, shape, start, is_broyden, limit)
        is_finite = jnp.isfinite(found.jacobian).all() & jnp.isfinite(_misses(found.rows)).all()
        status = jnp.where(
            _is_met(found.rows), Status.OK, jnp.where(is_finite, Status.NOT_CONVERGED, Status.NOT_FINITE)
        )
        return found.best, (found.rows, jnp.array([status, found.evaluations - 1], float))

    if len(shape.labels) == selection.size:
        # g(x, q) = 0 holds for any parameter q, so dx/dq = -inv(J) dg/dq at the solution. `custom_root`
        # applies that rule, and the iterations are never differentiated.
        best, (rows, outcome) = jax.lax.custom_root(
            lambda x: _misses(evaluate(x)), origin, search, _solve_linearized, has_aux=True
        )
    else:
        best, (rows, outcome) = search(None, origin)
        best = _without_derivative(best)
    status, iterations = outcome.astype(int)
    values = guess + scale * _nan_derivative_unless(best, status == Status.OK)
    return Solution(selection.set(model, values), selection.labels, values, None, iterations, status, rows)


def _solve_linearized(linear: Callable[[Array], Array], change: Array) -> Array:
    matrix = jax.jacfwd(linear)(jnp.zeros(change.shape))
    weights = 1 / jnp.linalg.norm(jax.lax.stop_gradient(matrix), axis=1)
    return solve(matrix * weights[:, None], change * weights)


@jax.custom_jvp
def _without_derivative(x: Array) -> Array:
    return x


@_without_derivative.defjvp
def _refuse(primals: tuple, tangents: tuple) -> Any:
    raise InputError(
        "To differentiate a targeter, give it as many variables as goals: else it has no one answer."
    )


@jax.custom_jvp
def _nan_derivative_unless(x: Array, is_solved: Array) -> Array:
    return x


_nan_derivative_unless.defjvp(
    lambda primals, tangents: (primals[0], tangents[0] * jnp.where(primals[1], 1, np.nan))
)


def _iterate(
    evaluate: Callable[[Array], Rows], shape: Rows, start: Array, is_broyden: bool, limit: Array
) -> _Search:
    def with_jacobian(x: Array) -> tuple[Array, Rows]:
        def misses(x: Array) -> tuple[Array, Rows]:
            rows = evaluate(x)
            return _misses(rows), rows

        return jax.jacfwd(misses, has_aux=True)(x)

    def step(old: _Search) -> _Search:
        is_first = old.evaluations == 0
        # After a bad step on an updated Jacobian, stay and compute it.
        stays = is_first | ((old.failed_steps > 0) & ~old.is_exact)
        newton = -pinv(old.jacobian * old.weights[:, None]) @ (_misses(old.rows) * old.weights)
        change = jnp.where(stays, 0.0, old.length * newton)

        def updated(x: Array) -> tuple[Array, Rows]:
            # Broyden's update, J + (dg - J dx) dx' / (dx' dx), is the least change for which J dx = dg.
            rows = evaluate(x)
            surprise = _misses(rows) - _misses(old.rows) - old.jacobian @ change
            return old.jacobian + jnp.outer(surprise, change) / (change @ change), rows

        trial = old.best + change
        jacobian, rows = (
            jax.lax.cond(stays, with_jacobian, updated, trial) if is_broyden else with_jacobian(trial)
        )
        lengths = jnp.linalg.norm(jacobian, axis=1)
        weights = jnp.where(is_first, 1 / jnp.where(lengths > 0, lengths, 1.0), old.weights)
        before, after = (jnp.linalg.norm(_misses(one) * weights) for one in (old.rows, rows))
        is_better = stays | _is_met(rows) | ((after < before) & jnp.isfinite(jacobian).all())
        count = old.evaluations + 1
        better = _Search(
            trial,
            rows,
            jacobian,
            weights,
            stays | (not is_broyden),
            jnp.minimum(3 * old.length, 1.0),
            0 * count,
            count,
        )
        worse = old._replace(
            length=old.length / jnp.where(old.is_exact, 3, 1),
            failed_steps=old.failed_steps + 1,
            evaluations=count,
        )
        return jax.tree.map(lambda a, b: jnp.where(is_better, a, b), better, worse)

    def goes_on(now: _Search) -> Array:
        has_hope = jnp.isfinite(now.jacobian).all() & jnp.isfinite(_misses(now.rows)).all()
        has_hope &= (now.failed_steps < _MOST_FAILED_STEPS) & (now.evaluations <= limit)
        return (now.evaluations == 0) | (has_hope & ~_is_met(now.rows))

    blank, goals, zero = jax.tree.map(jnp.zeros_like, shape), len(shape.labels), jnp.zeros((), int)
    first = _Search(
        start,
        blank,
        jnp.zeros((goals, start.size)),
        jnp.ones(goals),
        jnp.array(True),
        jnp.ones(()),
        zero,
        zero,
    )
    return jax.lax.while_loop(goes_on, step, first)
