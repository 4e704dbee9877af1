"""What is run for each sample: a propagation, a simulation and its fit, or the user's function.

Propagation of a block of dispersed models.
"""

import functools
from collections import OrderedDict
from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float, Int, PRNGKeyArray, PyTree

from jaxod.estimation import Fit, batch
from jaxod.estimation._internal import members
from jaxod.measurements import Observations
from jaxod.model import Realization, realize, simulate
from jaxod.numerics import InputError
from jaxod.numerics._internal import Selection, select
from jaxod.propagation import Integrator
from jaxod.propagation._internal import (
    WIDTH,
    Layout,
    System,
    can_share_steps,
    flow,
    integrate,
    propagate_ensemble,
    state_labels,
)


def map_samples(function: Callable[..., Any], *columns: Array, vectorize: bool) -> Any:
    """`function` of each row: all in step, as suits a GPU, or in turn, so that none waits for another."""
    return jax.vmap(function)(*columns) if vectorize else jax.lax.map(lambda row: function(*row), columns)


def propagate_block(
    system: System,
    selection: Selection,
    values: Float[Array, "block size"],
    times: Float[Array, "*T"],
    start: Float[Array, ""],
    integrator: Integrator,
    vectorize: bool,
) -> tuple[Float[Array, "block *T n"], Int[Array, "block"]]:
    """The flattened states at `times`, and the status, of `system` with each row of `values` from `start`.

    Where they can, the samples follow `system` on its steps. Those that stray too far go alone.
    """

    def one(row: Array) -> tuple[Array, Array]:
        states, outcome = flow(selection.set(system, row), times, integrator, start)
        return states, outcome.status

    if vectorize or len(values) < WIDTH or not can_share_steps(system, integrator):
        return map_samples(one, values, vectorize=vectorize)
    flat, count = times.ravel(), len(values)
    span = jnp.stack([jnp.min(flat, initial=start), jnp.max(flat, initial=start)])
    arc = integrate(system, span, integrator, start)
    groups = jnp.pad(values, ((0, -count % WIDTH), (0, 0)), mode="edge").reshape(
        -(-count // WIDTH), WIDTH, -1
    )
    found, is_kept = propagate_ensemble(
        system, arc, functools.partial(selection.set, system), groups, flat, integrator
    )
    found = found.transpose(1, 3, 0, 2).reshape(-1, *times.shape, arc.layout.size)[:count]
    found = found[..., _ravel_order(arc.layout)]
    is_lost = ~is_kept.ravel()[:count]
    (lost,) = jnp.nonzero(is_lost, size=count)

    def alone(k: Array, results: tuple[Array, Array]) -> tuple[Array, Array]:
        return jax.tree.map(lambda rows, row: rows.at[lost[k]].set(row), results, one(values[lost[k]]))

    return jax.lax.fori_loop(0, is_lost.sum(), alone, (found, jnp.zeros(count, int)))


def _ravel_order(layout: Layout) -> np.ndarray:
    """Where in the solvers' flat state each number of the flattened pytree lies."""
    return np.concatenate(
        [np.ravel(leaf) for leaf in jax.tree.leaves(layout.unflatten(np.arange(layout.size)))]  # type: ignore[arg-type]
    )  # type: ignore[arg-type]


INPUTS = "inputs"


class Outputs(eqx.Module):
    """The results of one sample or, with a first axis, of a block."""

    values: OrderedDict[str, Float[Array, "..."]]
    status: Int[Array, "..."]
    labels: tuple[tuple[str, tuple[str, ...]], ...] = eqx.field(static=True, default=())
    """For some of the values, the name of each element of the last axis."""
    formal_sqrt: Float[Array, "... n k"] | None = None
    """A factor of the covariance that the estimator claims for its error."""


class Propagation(eqx.Module):
    times: Float[Array, "*T"]
    start: Float[Array, ""]
    integrator: Integrator

    def run(
        self, model: PyTree, selection: Selection, values: Array, keys: PRNGKeyArray, vectorize: bool
    ) -> Outputs:
        states, status = propagate_block(
            model, selection, values, self.times, self.start, self.integrator, vectorize
        )
        return Outputs(OrderedDict(state=states), status, (("state", state_labels(model.state)),))


class Estimation(eqx.Module):
    """The dispersed model is the truth; the undispersed one is the first guess and the mean of the prior."""

    plan: Observations
    solve_for: OrderedDict[str, Any]  # JAX would sort a plain dictionary, and so reorder the unknowns
    estimator: Callable[..., Fit]
    process_noise: Any
    integrator: Integrator

    def run(
        self, model: PyTree, selection: Selection, values: Array, keys: PRNGKeyArray, vectorize: bool
    ) -> Outputs:
        def one(row: Array, key: PRNGKeyArray) -> Outputs:
            return self._simulate_and_fit(model, selection.set(model, row), key)

        return map_samples(one, values, keys, vectorize=vectorize)

    def _simulate_and_fit(self, model: PyTree, truth: PyTree, key: PRNGKeyArray) -> Outputs:
        options: dict[str, Any] = {"integrator": self.integrator}
        if self.process_noise is None:
            path, data = None, simulate(truth, self.plan, seed=key, **options)
        else:
            options["process_noise"] = self.process_noise
            path = realize(truth, self.plan, seed=key, **options)
            data = self.plan.replace(value=path.value)
        is_partial = isinstance(self.estimator, functools.partial)
        for name in getattr(self.estimator, "keywords", ()) if is_partial else ():
            options.pop(name, None)
        if getattr(self.estimator, "func", self.estimator) is batch:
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
    function: Callable[[PyTree, PRNGKeyArray], Any]

    def run(
        self, model: PyTree, selection: Selection, values: Array, keys: PRNGKeyArray, vectorize: bool
    ) -> Outputs:
        def one(row: Array, key: PRNGKeyArray) -> Outputs:
            return _as_outputs(self.function(selection.set(model, row), key))

        return map_samples(one, values, keys, vectorize=vectorize)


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


Task = Propagation | Estimation | Evaluation
