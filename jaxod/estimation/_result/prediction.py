"""A fit's state and covariance at other times, and whether the linear covariance still holds there.

From a fit's labels back to the numbers of a model, on the host.
"""

import dataclasses
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Float, PyTree

from jaxod.estimation._result.covariance import covariance_in
from jaxod.numerics import InputError
from jaxod.numerics._internal import element_label, leaf_entries, resolve_name, select
from jaxod.propagation import Integrator, Uncertainty, propagate_covariance
from jaxod.propagation._internal import SystemCapabilities

if TYPE_CHECKING:
    from jaxod.estimation._result.fit import Fit


def members(system: PyTree, labels: Sequence[str]) -> dict[str, int]:
    """`{scalar of the system: position of its label}`.

    A shared unknown has several scalars, and the state of a noise process has none.
    """
    entries = leaf_entries(system)
    found: dict[str, int] = {}
    for slot, label in enumerate(labels):
        try:
            for entry, elements in resolve_name(entries, label, None):
                found |= {element_label(entry, element): slot for element in elements.ravel()}
        except InputError:
            continue
    return found


def values_of(system: PyTree, names: Sequence[str]) -> Float[np.ndarray, "names"]:
    """Like `Selection.get`, in NumPy, so that nothing is compiled."""
    selection, leaves = select(system, names), jax.tree.leaves(system)
    if selection.views:
        return np.asarray(selection.get(system))
    values = np.zeros(selection.size)
    for leaf, elements, slots in zip(selection.leaves, selection.elements, selection.slots, strict=True):
        values[slots] = np.asarray(leaves[leaf]).ravel()[elements]
    return values


def flattened(state: PyTree) -> Float[np.ndarray, "n"]:
    return np.concatenate([np.asarray(leaf, dtype=float).ravel() for leaf in jax.tree.leaves(state)])


NONLINEAR = 0.5
"""Second-order terms of this many sigmas can add a quarter to the variance in some direction."""

_PROBE = 0.1  # sigmas; far above the integrator's noise, and small enough to leave an orbit an orbit
_MEASURING = ("stations.", "biases.", "measurements.")  # these parts of a Model move no state


class Prediction(Uncertainty):
    """An `Uncertainty` that says how far its linear covariance can be trusted."""

    nonlinearity: Float[np.ndarray, "*T"] | None
    """The RMS Mahalanobis length of the state's second-order terms, under its linear covariance."""
    _environment: Any

    def covariance_in(self, frame: Any) -> Float[np.ndarray, "*T n n"]:
        """The covariance of the state at each time, as `Fit.covariance_in` gives it."""
        size = flattened(self.states).size // np.size(self.times)
        factor = np.asarray(self.covariance_sqrt)[..., :size, :]
        return covariance_in(frame, factor, self.states, np.asarray(self.times), self._environment)


class _Start(NamedTuple):
    """What `propagate_covariance` reads of a fit."""

    state: PyTree
    time: Any
    labels: tuple[str, ...]
    covariance_sqrt: np.ndarray


def predict(fit: "Fit", times: Any, integrator: Integrator | None, check: bool) -> Prediction:
    if fit.model is None:
        raise InputError("This fit was loaded without a model. Pass one: io.load_fit(path, model).")
    if isinstance(fit.model, dict):
        raise InputError("A fit of several arcs has no one state to predict. Propagate fit.model[arc].")
    if not fit.converged:
        raise InputError(f"A failed fit predicts nothing. {fit.message}")
    system = eqx.tree_at(lambda model: model.state, fit.model, fit.state)
    start = _start(fit)
    # The model has a driven parameter without its process, and the estimate has it with.
    values, estimated = values_of(system, start.labels), members(system, fit.labels)
    latest = [
        fit.estimate[estimated[name]] if name in estimated else x
        for name, x in zip(start.labels, values, strict=True)
    ]
    if not np.array_equal(latest, values):
        system = select(system, start.labels).set(system, np.array(latest))  # type: ignore[arg-type]
    linear = propagate_covariance(system, times, start, integrator=integrator)
    nonlinearity = _nonlinearity(system, start, linear, integrator) if check else None
    if nonlinearity is not None and (nonlinearity > NONLINEAR).any():
        seconds = np.asarray(linear.times)[nonlinearity > NONLINEAR]
        nearest = seconds[np.abs(seconds - float(fit.time)).argmin()]
        warnings.warn(
            f"The linear covariance is unfit at {seconds.size} of {nonlinearity.size} times, the nearest "
            f"being t = {nearest:.6g} s: second-order terms reach {nonlinearity.max():.2g} sigma, so the "
            "uncertainty is no ellipsoid there. Predict less far, add observations, or propagate samples.",
            stacklevel=3,
        )
    fields = {field.name: getattr(linear, field.name) for field in dataclasses.fields(linear)}
    return Prediction(
        **fields, nonlinearity=nonlinearity, _environment=SystemCapabilities(system).environment
    )


def _start(fit: "Fit") -> _Start:
    """The unknowns and considered parameters that can move the state, with their joint covariance."""
    labels, factor, share = fit.labels, np.asarray(fit.covariance_sqrt), fit._consider
    if share is not None:
        own = np.diag(np.asarray(share.sigma))
        above = [np.asarray(share.noise_sqrt), np.asarray(share.factor)]
        labels, factor = (
            labels + share.labels,
            np.block([above, [np.zeros((len(own), above[0].shape[1])), own]]),
        )
    moving = members(fit.model, labels)
    if hasattr(fit.model, "forces"):
        moving = {name: slot for name, slot in moving.items() if not name.startswith(_MEASURING)}
    # With nothing uncertain that moves it, the state stands in with no variance.
    names = tuple(moving) or select(fit.model, "state").labels
    square = np.zeros((len(names), len(names)))
    if moving:
        triangle: Any = np.linalg.qr(factor[list(moving.values())].T, mode="r")
        square[:, : len(triangle)] = triangle.T
    return _Start(fit.state, fit.time, names, square)


def _nonlinearity(system: PyTree, start: _Start, linear: Uncertainty, integrator: Any) -> np.ndarray:
    """With errors `S u` at the start, the state errs by `L u + u A u / 2`, where `u` is standard normal.

    `A` is the state transition tensor along the columns of `S`. Differences of `L` give it from the program
    that is already compiled, and for any starting time.
    """
    size, selection = flattened(start.state).size, select(system, start.labels)
    mean, mapped = values_of(system, start.labels), np.asarray(linear.covariance_sqrt)[..., :size, :]
    tensor = np.zeros((*mapped.shape, mean.size))
    for k in np.flatnonzero(start.covariance_sqrt.any(axis=0)):
        moved = selection.set(system, mean + _PROBE * start.covariance_sqrt[:, k])
        probe = propagate_covariance(
            moved, linear.times, start._replace(state=moved.state), integrator=integrator, throw=False
        )
        tensor[..., k] = (np.asarray(probe.covariance_sqrt)[..., :size, :] - mapped) / _PROBE

    sigma = np.linalg.norm(mapped, axis=-1, keepdims=True)
    sigma = np.where(sigma > 0, sigma, np.inf)
    inverse = np.linalg.pinv(mapped / sigma, rtol=1e-12) / sigma.mT
    whitened = np.einsum("...ai,...ijk->...ajk", inverse, (tensor + tensor.mT) / 2)
    shift = np.trace(whitened, axis1=-2, axis2=-1) / 2
    squared = (shift**2).sum(axis=-1) + (whitened**2).sum(axis=(-3, -2, -1)) / 2
    return np.where(np.isnan(squared), np.inf, np.sqrt(squared))  # NaN: a probe could not be propagated
