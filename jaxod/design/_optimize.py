"""Constrained optimisation by SciPy, on exact derivatives."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from jaxod.design._constraint import Rows
from jaxod.design._solution import Solution, delivered
from jaxod.design._variables import Variables, Vary
from jaxod.numerics import InputError, Status
from jaxod.numerics._internal import Selection, as_checked, as_float, check_count, compiled, is_traced, select

_FAR = 1e10  # stands in for a value that is not finite, so that a line search backs away
_FLATTER = 0.1  # a slope under this share of the cost's scale calls for a new scale
_NO_DESCENT = 8  # SLSQP's exit mode when rounding or integration error hides any further gain


class _Point(NamedTuple):
    """The cost, then each finite limit as a margin that must be zero (an equality) or more."""

    values: np.ndarray
    slopes: np.ndarray
    rows: Rows


def optimize(
    model: PyTree,
    vary: Vary,
    problem: Callable[[PyTree], Any],
    *,
    bounds: Mapping[str, tuple[Any, Any]] | None = None,
    tolerance: float = 1e-10,
    max_iterations: int = 200,
    throw: bool = True,
) -> Solution:
    """Vary named numbers of `model` to the nearest minimum of a cost within constraints, on the host.

    Args:
        model: A `Model`, `Phases`, or any other pytree. Its values are the first guess.
        vary: Names, or better `{name: scale}` with the size of a likely change. The cost and the constraints
            are then scaled by their slopes at the first guess, and the cost again as it flattens.
        problem: A JAX function of the model that returns the cost, or `(cost, {name: constraint})`.
        bounds: `{name: (low, high)}` for varied names, with `None` for no bound.
        tolerance: Stop when the scaled cost changes by less.
        max_iterations: Of SciPy's SLSQP.
        throw: Raise `DesignError` on failure, naming the constraints that are not met.
    """
    import scipy.optimize  # slow to load

    if is_traced(model):
        raise InputError("optimize runs on the host. Under jit, vmap or grad, use design.target.")
    if not callable(problem):
        raise InputError(f"problem must be a function of the model, not {problem!r}.")
    steps, accuracy = (
        check_count(max_iterations, "max_iterations"),
        float(as_checked(tolerance, "tolerance", positive=True)),
    )
    variables = Variables(model, vary)
    selection, scale = variables.selection, np.asarray(variables.scale)
    guess = np.asarray(selection.get(model))
    low, high = (_limits(model, selection, bounds) - guess) / scale
    start = np.clip(0.0, low, high)

    @functools.lru_cache(maxsize=4)
    def evaluate(x: tuple[float, ...]) -> _Point:
        found = _Point(*jax.device_get(_evaluate(model, selection, guess + scale * np.array(x), problem)))
        return found._replace(slopes=found.slopes * scale)

    def conclude(x: np.ndarray, iterations: int, status: Status) -> Solution:
        point, values = evaluate(tuple(x)), as_float(guess + scale * x)
        outcome: Any = point.values[0], np.array(iterations), np.array(status), point.rows
        return Solution(selection.set(model, values), selection.labels, values, *outcome)

    first = evaluate(tuple(start))
    rows, is_equality = first.rows.stacked, np.array(first.rows.is_equality, bool)
    equalities = 1 + np.flatnonzero(is_equality)
    inequalities = 1 + np.flatnonzero(
        np.isfinite(np.append(rows.lower, rows.upper)) & ~np.tile(is_equality, 2)
    )
    used = np.concatenate([[0], equalities, inequalities])
    if not (np.isfinite(first.values[used]).all() and np.isfinite(first.slopes[used]).all()):
        return delivered(conclude(start, 0, Status.NOT_FINITE), throw)
    sizes = np.linalg.norm(first.slopes, axis=1)
    sizes = np.where(sizes > 0, sizes, 1.0)

    def value(x: np.ndarray, which: Any) -> np.ndarray:
        scaled = (evaluate(tuple(x)).values / sizes)[which]
        return np.where(np.isfinite(scaled), scaled, np.where(np.equal(which, 0), _FAR, -_FAR))

    def slope(x: np.ndarray, which: Any) -> np.ndarray:
        return np.nan_to_num((evaluate(tuple(x)).slopes / sizes[:, None])[which], posinf=0.0, neginf=0.0)

    def restored(x: np.ndarray) -> np.ndarray:
        """The nearby point that breaks the constraints least, which shows those that cannot be met."""
        free, limited = low < high, used[1:]

        def at(y: np.ndarray) -> np.ndarray:
            whole = x.copy()
            whole[free] = y
            return whole

        def counts(y: np.ndarray) -> np.ndarray:
            return np.isin(limited, equalities) | (value(at(y), limited) < 0)

        found = scipy.optimize.least_squares(
            lambda y: value(at(y), limited) * counts(y),
            x[free],
            lambda y: slope(at(y), limited)[:, free] * counts(y)[:, None],
            bounds=(low[free], high[free]),
            method="dogbox",
            **dict.fromkeys(["ftol", "xtol", "gtol"], 1e-15),
            max_nfev=steps,
        )
        return at(found.x)

    groups = {"eq": equalities, "ineq": inequalities}
    constraints = [
        {"type": kind, "fun": value, "jac": slope, "args": (which,)}
        for kind, which in groups.items()
        if which.size
    ]

    def descend(x: np.ndarray, most: int) -> Any:
        return scipy.optimize.minimize(
            value,
            x,
            args=(0,),
            jac=slope,
            method="SLSQP",
            bounds=scipy.optimize.Bounds(low, high),
            constraints=constraints,
            options={"maxiter": most, "ftol": accuracy},
        )

    best, iterations = start, 0
    for _ in range(2):  # SLSQP can give up on a start that is far from feasible
        found = descend(best, steps - iterations)
        best, iterations = np.clip(found.x, low, high), iterations + int(found.get("nit", 0))
        is_minimum = found.success or (
            found.get("status") == _NO_DESCENT and not conclude(best, 0, Status.OK).violations
        )
        if conclude(best, 0, Status.OK).violations and (low < high).any():
            best = restored(best if np.isfinite(evaluate(tuple(best)).values[used]).all() else start)
        is_feasible = not conclude(best, 0, Status.OK).violations
        if is_minimum or not is_feasible or iterations >= steps:
            break
    # On the scale of a steep start every later gain looks like none, so go on with the slope found here.
    while is_minimum and is_feasible and 0 < (size := np.linalg.norm(slope(best, 0))) < _FLATTER:
        sizes[0] *= size
        found = descend(best, max(steps - iterations, 1))
        moved = np.clip(found.x, low, high)
        if not value(moved, 0) < value(best, 0) or conclude(moved, 0, Status.OK).violations:
            break
        distance, best = np.linalg.norm(moved - best), moved
        iterations += int(found.get("nit", 0))
        if distance < np.sqrt(accuracy):
            break
        is_minimum = iterations < steps
    return delivered(
        conclude(best, iterations, Status.OK if is_minimum and is_feasible else Status.NOT_CONVERGED), throw
    )


def _limits(model: PyTree, selection: Selection, bounds: Any) -> np.ndarray:
    if not isinstance(bounds, Mapping | None):
        raise InputError(f"bounds must be {{name: (low, high)}}, not {bounds!r}.")
    limits = np.outer([-np.inf, np.inf], np.ones(selection.size))
    for name, pair in (bounds or {}).items():
        labels = select(model, name).labels
        if held := [label for label in labels if label not in selection.labels]:
            raise InputError(f"bounds names {held[0]}, which is not varied.")
        slots = [selection.labels.index(label) for label in labels]
        try:
            for side, given in zip(limits, pair, strict=True):
                side[slots] = side[slots] if given is None else np.ravel(given)
        except (TypeError, ValueError):
            raise InputError(f"The bounds of {name!r} must be (low, high), not {pair!r}.") from None
        if not (limits[0] <= limits[1]).all():
            raise InputError(f"The bounds of {name!r} must have low <= high, not {pair!r}.")
    return limits


@compiled
def _evaluate(
    model: PyTree, selection: Selection, values: Any, problem: Callable
) -> tuple[Array, Array, Rows]:
    def outputs(values: Array) -> tuple[Array, tuple[Array, Rows]]:
        returned = problem(selection.set(model, values))
        cost, constraints = returned if isinstance(returned, tuple) and len(returned) == 2 else (returned, {})
        if isinstance(cost, Mapping | tuple) or jnp.shape(cost):
            raise InputError("problem must return one number, or that and a dictionary of constraints.")
        rows = Rows(constraints)
        limits = rows.stacked
        stacked = jnp.concatenate(
            [as_float(cost)[None], limits.value - limits.lower, limits.upper - limits.value]
        )
        return stacked, (stacked, rows)

    slopes, (stacked, rows) = jax.jacfwd(outputs, has_aux=True)(values)
    return stacked, slopes, rows
