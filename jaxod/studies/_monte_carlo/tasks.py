"""What is run for each sample: a propagation, a simulation and its fit, or the user's function.

A task's `of` makes it from the arguments of `monte_carlo`, outside `jit`. Its `run` is traced, and takes a
block: one row of dispersed values and one random key for each sample.
"""

import dataclasses
import functools
import math
from collections import OrderedDict
from collections.abc import Callable, Mapping
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float, Int, PRNGKeyArray, PyTree

from jaxod.estimation import Fit, batch, ekf, ukf
from jaxod.estimation._internal import SolveFor, as_priors, build_problem, members
from jaxod.measurements import Observations
from jaxod.measurements._internal import as_plan
from jaxod.model import Realization, realize, simulate
from jaxod.numerics import InputError
from jaxod.numerics._internal import (
    Capabilities,
    Selection,
    bucket,
    optional,
    promote_floats,
    select,
    with_leaves_in_si,
)
from jaxod.propagation import Integrator, propagate
from jaxod.propagation._internal import (
    STEP_MARGIN,
    Samples,
    System,
    check_system,
    flow,
    noting_contacts,
    run_rounds,
    state_labels,
    times_and_span,
    with_max_steps,
    with_step_margin,
)

INPUTS = "inputs"

_BLOCK_OF_PROPAGATIONS, _BLOCK_OF_CALLS, _BLOCK_OF_FITS, _BLOCK_OF_SHORT_FITS = 4096, 256, 16, 128
_LITTLE_ROOMS, _MOST_ROWS_OF_A_PASS = (6, 12), 1024
_WIDE_BLOCK_FACTOR = 16
_MOST_STATES, _FEWEST = 2**18, 128  # in a block of propagations


class Outputs(eqx.Module):
    """The results of one sample or, with a first axis, of a block."""

    values: OrderedDict[str, Float[Array, "..."]]
    status: Int[Array, "..."]
    labels: tuple[tuple[str, tuple[str, ...]], ...] = eqx.field(static=True, default=())
    """For some of the values, the name of each element of the last axis."""
    formal_sqrt: Float[Array, "... n k"] | None = None
    """A factor of the covariance that the estimator claims for its error."""
    contact: Float[Array, "..."] | None = None
    """When a propagation met the surface, or NaN."""


class Propagation(eqx.Module):
    """Each sample's state at `times`. The dispersed state holds at `start`."""

    times: Float[Array, "*T"]
    start: Float[Array, ""]
    integrator: Integrator

    @classmethod
    def of(
        cls, model: System, at_epoch: System, times: Any, start: float, integrator: Integrator | None
    ) -> Self:
        """`model` has its state at `start`. The room for steps is judged by a run of `at_epoch`."""
        check_system(model)
        seconds, _ = times_and_span(model, times)
        covered = np.append(seconds, start) if start else seconds
        seconds, first = promote_floats((seconds, start))
        return cls(seconds, first, with_step_margin(at_epoch, covered, integrator))

    def run(
        self, model: PyTree, selection: Selection, values: Array, keys: PRNGKeyArray, is_wide: bool
    ) -> Outputs:
        samples = Samples(model, selection, values, self.times.ravel(), self.start, self.integrator)
        outcome, _ = run_rounds(samples, selection.get(model), is_wide)
        states = outcome.states.reshape(len(values), *self.times.shape, outcome.states.shape[-1])
        labels = (("state", state_labels(model.state)),)
        return Outputs(OrderedDict(state=states), outcome.status, labels, contact=outcome.contact)


class _EstimatorCapabilities(Capabilities):
    """The optional member of an estimator, which is called as `batch` is."""

    func = optional[Callable[..., Fit] | None](None)
    """The estimator that it wraps, as in a `functools.partial`."""


def _unwrapped(estimator: Callable[..., Fit]) -> Callable[..., Fit]:
    return _EstimatorCapabilities(estimator).func or estimator


class Estimation(eqx.Module):
    """The dispersed model is the truth; the undispersed one is the first guess and the mean of the prior."""

    plan: Observations
    solve_for: OrderedDict[str, Any]  # JAX would sort a plain dictionary, and so reorder the unknowns
    estimator: Callable[..., Fit]
    process_noise: Any
    integrator: Integrator

    @classmethod
    def of(
        cls,
        model: PyTree,
        plan: Observations,
        solve_for: SolveFor | None,
        estimator: Callable[..., Fit],
        process_noise: Any,
        integrator: Integrator | None,
    ) -> Self:
        if solve_for is None:
            raise InputError("observations needs solve_for, such as {'state': None}.")
        if not callable(estimator):
            raise InputError(
                f"estimator must be jaxod.batch, ekf, ukf or a partial of one, not {estimator!r}."
            )
        # The problem is built here because the values of the priors cannot be checked once they are traced.
        plan = as_plan(plan)
        is_filter = _unwrapped(estimator) in (ekf, ukf)
        span = build_problem(model, plan, solve_for, for_filter=is_filter)[0].tag_span()
        process_noise = with_leaves_in_si({"process_noise": process_noise})["process_noise"]
        priors = OrderedDict(as_priors(solve_for, model))
        return cls(plan, priors, estimator, process_noise, with_step_margin(model, span, integrator))

    def with_little_room(self, model: PyTree) -> Self | None:
        """The same for an arc of a few steps, such as a pass, with room for only a few; else None.

        The usual room would take a third of such a fit's time, since unused steps are differentiated too.
        """
        if _unwrapped(self.estimator) is not batch or self.process_noise is not None:
            return None
        if len(self.plan) > _MOST_ROWS_OF_A_PASS or self.integrator.solver is not None:
            return None
        span = build_problem(model, self.plan, self.solve_for)[0].tag_span()
        with noting_contacts():  # `of` has reported them
            needed = STEP_MARGIN * int(propagate(model, span, integrator=self.integrator).steps)
        room = next((room for room in _LITTLE_ROOMS if needed <= room), None)
        return (
            None
            if room is None
            else dataclasses.replace(self, integrator=with_max_steps(self.integrator, room))
        )

    @property
    def is_short(self) -> bool:
        """Whether a fit is so little work that a CPU gains by taking several in step."""
        assert self.integrator.max_steps is not None
        return self.integrator.max_steps <= _LITTLE_ROOMS[-1] and _unwrapped(self.estimator) is batch

    def run(
        self, model: PyTree, selection: Selection, values: Array, keys: PRNGKeyArray, is_wide: bool
    ) -> Outputs:
        def one(row: Array, key: PRNGKeyArray) -> Outputs:
            return self._simulate_and_fit(model, selection.set(model, row), key)

        # A width that divides the block, since a remainder would be compiled apart.
        width = math.gcd(len(values), _BLOCK_OF_FITS) if self.is_short else 1
        return _map_samples(one, values, keys, width=len(values) if is_wide else width)

    def _simulate_and_fit(self, model: PyTree, truth: PyTree, key: PRNGKeyArray) -> Outputs:
        options: dict[str, Any] = {"integrator": self.integrator}
        if self.process_noise is None:
            path, data = None, simulate(truth, self.plan, seed=key, **options)
        else:
            options["process_noise"] = self.process_noise
            path = realize(truth, self.plan, seed=key, **options)
            data = self.plan.replace(value=path.value)
        if isinstance(self.estimator, functools.partial):
            # A keyword in the call would override the partial's own.
            options = {name: value for name, value in options.items() if name not in self.estimator.keywords}
        if _unwrapped(self.estimator) is batch:
            options.pop("process_noise", None)
        fit = self.estimator(model, data, self.solve_for, **options)
        slots, true_values = self._true_values(fit, truth, path)
        values = OrderedDict(
            error=fit.estimate[slots] - true_values,
            sigma=fit.sigma[slots],
            iterations=fit.iterations.astype(float),
        )
        labels = tuple(fit.labels[slot] for slot in slots)
        return Outputs(values, fit.status, (("error", labels), ("sigma", labels)), fit.covariance_sqrt[slots])

    def _true_values(self, fit: Fit, truth: PyTree, path: Realization | None) -> tuple[np.ndarray, Array]:
        """Which unknowns are numbers of the model, and their true values at the time of the estimate."""
        label_of = {slot: label for label, slot in members(truth, fit.labels).items()}
        slots = sorted(label_of)
        labels = [label_of[slot] for slot in slots]
        values = dict(zip(labels, select(truth, labels).get(truth), strict=True))
        if fit.method != "batch":
            if path is None:
                state = flow(truth, fit.time, self.integrator, jnp.zeros(()))[0]
            else:
                row = jnp.argmin(jnp.abs(path.time - fit.time))
                state = ravel_pytree(jax.tree.map(lambda leaf: leaf[row], path.state))[0]
                values |= {label: history[row] for label, history in path.parameters.items()}
            values |= dict(zip(state_labels(truth.state), state, strict=True))
        return np.array(slots), jnp.stack([values[label] for label in labels])


class Evaluation(eqx.Module):
    """The user's function of each sample."""

    function: Callable[[PyTree, PRNGKeyArray], Any]

    @classmethod
    def of(cls, function: Callable[[PyTree, PRNGKeyArray], Any], integrator: Integrator | None) -> Self:
        if not callable(function):
            raise InputError(f"function must be callable as function(model, key), not {function!r}.")
        if integrator is not None:
            raise InputError("integrator has no effect on your function. Pass it to propagate there.")
        return cls(function)

    def run(
        self, model: PyTree, selection: Selection, values: Array, keys: PRNGKeyArray, is_wide: bool
    ) -> Outputs:
        def one(row: Array, key: PRNGKeyArray) -> Outputs:
            return _as_outputs(self.function(selection.set(model, row), key))

        return _map_samples(one, values, keys, width=len(values) if is_wide else 1)


Task = Propagation | Estimation | Evaluation


def default_block_size(task: Task, samples: int, is_wide: bool) -> int:
    """Sizes are rounded to buckets, so that a study of about as many samples reuses the program."""
    factor = _WIDE_BLOCK_FACTOR if is_wide else 1
    if isinstance(task, Propagation):
        most = factor * min(_BLOCK_OF_PROPAGATIONS, bucket(_MOST_STATES // max(task.times.size, 1), _FEWEST))
        if not is_wide:  # a few blocks, for as many cores
            most = min(most, bucket(samples // 4, 2 * _FEWEST))
    elif isinstance(task, Estimation):
        most = factor * (_BLOCK_OF_SHORT_FITS if task.is_short else _BLOCK_OF_FITS)
    else:
        most = factor * _BLOCK_OF_CALLS
    return min(most, bucket(samples))


def _map_samples(function: Callable[..., Any], *columns: Array, width: int) -> Any:
    """`function` of each row, `width` of them in step. In turn, none waits for another."""
    return jax.lax.map(lambda row: function(*row), columns, batch_size=None if width == 1 else width)


def _as_outputs(returned: Any) -> Outputs:
    named = dict(returned) if isinstance(returned, Mapping) else {"value": returned}
    status = jnp.asarray(named.pop("status", 0))
    if status.shape or not jnp.issubdtype(status.dtype, jnp.integer):
        raise InputError("The 'status' that function returns must be one Status code.")
    if not named or INPUTS in named or not all(isinstance(name, str) for name in named):
        raise InputError(f"function must return an array, or {{name: array}} with no name {INPUTS!r}.")
    values = OrderedDict()
    for name, value in named.items():
        try:
            values[name] = jnp.asarray(value, float)
        except (TypeError, ValueError):
            raise InputError(
                f"function must return arrays, but {name!r} is {type(value).__name__}."
            ) from None
    return Outputs(values, status)
