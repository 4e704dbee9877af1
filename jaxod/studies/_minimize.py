"""One minimiser for the studies: a host loop over one compiled value and gradient."""

import numbers
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
import optax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float, PyTree

from jaxod.numerics import EstimationError, InputError
from jaxod.numerics._internal import compiled, promote_floats

_MAX_TRIALS = 20  # of one step's length
_SUFFICIENT_DECREASE, _CURVATURE = 1e-4, 0.9  # Wolfe's conditions
_LBFGS = optax.lbfgs(linesearch=None)  # it gives only the direction; `_line_search` runs on the host

Vector = Float[np.ndarray, "n"]


class Point(NamedTuple):
    """A place that the search has tried."""

    position: Vector
    loss: float
    gradient: Vector

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.loss) and np.isfinite(self.gradient).all())


class History(NamedTuple):
    """The accepted points of a search, the start first. Positions are the flattened parameters."""

    loss: Float[np.ndarray, "step"]
    position: Float[np.ndarray, "step n"]
    converged: bool
    evaluations: int


def _flatten(tree: PyTree) -> tuple[Float[Array, "n"], Callable[[Any], PyTree]]:
    free, fixed = eqx.partition(promote_floats(tree), eqx.is_inexact_array)
    vector, unravel = ravel_pytree(free)
    return vector, lambda vector: eqx.combine(unravel(vector), fixed)


@compiled
def _value_and_gradient(
    loss: Callable, forward: bool, vector: Any, template: PyTree, arguments: tuple
) -> tuple[Array, Array]:
    rebuild = _flatten(template)[1]

    def twice(vector: Array) -> tuple[Array, Array]:
        value = loss(rebuild(vector), *arguments)
        return value, value

    gradient, value = (jax.jacfwd if forward else jax.grad)(twice, has_aux=True)(vector)
    return value, gradient


def evaluator(
    loss: Callable, start: PyTree, *arguments: Any, forward: bool = False
) -> Callable[[Vector], Point]:
    """The loss and its gradient by the flattened parameters, through the program that `minimize` compiles."""

    def evaluate(position: Vector) -> Point:
        value, gradient = _value_and_gradient(loss, forward, position, start, arguments)
        return Point(position, float(value), np.asarray(gradient))

    return evaluate


@compiled
def _update(optimizer: Any, gradient: Any, state: Any, position: Any) -> tuple[Any, Any]:
    return optimizer.update(gradient, state, position)


def _line_search(evaluate: Callable, here: Point, direction: Vector, max_step: float) -> Point | None:
    """A lower point, or None. The step grows, or is cut back, until it meets Wolfe's conditions.

    The loss must fall by `_SUFFICIENT_DECREASE` of what the slope promises, and the slope must flatten to
    `_CURVATURE` of what it was. The second keeps the curvature that L-BFGS remembers positive.
    """
    slope = here.gradient @ direction
    if not slope < 0:
        return None
    longest = max_step / np.abs(direction).max()
    low, high, length, found = 0.0, np.inf, min(1.0, longest), None
    for _ in range(_MAX_TRIALS):
        trial = evaluate(here.position + length * direction)
        if not (trial.is_finite and trial.loss < here.loss + _SUFFICIENT_DECREASE * length * slope):
            high = length
        elif trial.gradient @ direction >= _CURVATURE * slope or length >= longest:
            return trial
        else:
            low, found = length, trial
        length = low + (high - low) / 3 if np.isfinite(high) else min(3 * length, longest)
    return found


def _back_away(evaluate: Callable, here: Point, step: Vector, max_step: float) -> Point | None:
    """The optimiser's own step, halved for as long as it lands where the loss is not finite."""
    step = step / max(1.0, np.abs(step).max() / max_step)
    trials = (evaluate(here.position + step / 2**halvings) for halvings in range(_MAX_TRIALS))
    return next((trial for trial in trials if trial.is_finite), None)


def minimize(
    loss: Callable,
    start: PyTree,
    *arguments: Any,
    optimizer: optax.GradientTransformation | None = None,
    steps: int = 100,
    tolerance: float = 1e-6,
    forward: bool = False,
    max_step: float = np.inf,
) -> tuple[PyTree, History]:
    """The lowest point found of `loss(parameters, *arguments)`, over the floats in the pytree `start`.

    `loss` should be a module-level function, with its data in `arguments`: it is then compiled once for all
    calls. The default optimiser is L-BFGS with a line search on the host; any other takes its own steps.
    The search has converged when no element of the gradient exceeds `tolerance`. `forward` takes the
    gradient in forward mode, which compiles faster and suits a few parameters. No parameter moves by more
    than `max_step` at once.
    """
    if not isinstance(steps, numbers.Integral) or steps < 0:
        raise InputError(f"steps must be a whole number, zero or more, not {steps!r}.")
    if not isinstance(tolerance, numbers.Real) or not tolerance >= 0:
        raise InputError(f"tolerance must be a number, zero or more, not {tolerance!r}.")
    if optimizer is not None and not isinstance(optimizer, optax.GradientTransformation):
        raise InputError(f"optimizer must be an optax optimiser such as optax.adam(0.1), not {optimizer!r}.")
    vector, rebuild = _flatten(start)
    compute, evaluations = evaluator(loss, start, *arguments, forward=forward), 0

    def evaluate(position: Vector) -> Point:
        nonlocal evaluations
        evaluations += 1
        return compute(position)

    here = best = evaluate(np.asarray(vector))
    if not here.is_finite:
        raise EstimationError("The loss or its gradient is not finite at the start.")
    method, advance = (_LBFGS, _line_search) if optimizer is None else (optimizer, _back_away)
    state = method.init(vector)
    losses, positions = [here.loss], [here.position]
    while len(losses) <= steps and np.abs(here.gradient).max() > tolerance:
        step, state = _update(method, here.gradient, state, here.position)
        found = advance(evaluate, here, np.asarray(step), max_step)
        if found is None and optimizer is None and len(losses) > 1:
            # A step that `max_step` cut short can spoil the remembered curvature.
            step, state = _update(method, here.gradient, method.init(vector), here.position)
            found = advance(evaluate, here, np.asarray(step), max_step)
        if found is None:
            break
        here, best = found, min(best, found, key=lambda point: point.loss)
        losses.append(here.loss)
        positions.append(here.position)
    converged = bool(np.abs(best.gradient).max() <= tolerance)
    return rebuild(best.position), History(np.array(losses), np.array(positions), converged, evaluations)
