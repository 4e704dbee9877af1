"""The covariance of an estimate, split by the sources of its error, or turned into other axes."""

from types import ModuleType
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from jaxod.environment import Environment
from jaxod.estimation._problem.unknowns import Considered
from jaxod.frames import State
from jaxod.frames._internal import LOCAL_AXES, as_frame, local_from_inertial, state_matrix
from jaxod.numerics import InputError
from jaxod.numerics._internal import compress, standard_deviations

NOISE = "noise"
"""In an error budget, the source that stands for the observations, the prior and process noise."""


class ConsiderShare(eqx.Module):
    """How the error of an estimate is made up, from independent standard normal vectors `w` and `u`.

    The truth less the estimate is `noise_sqrt @ w + factor @ u`, where the truth less the model's value of
    the considered parameters is `sigma * u`. Their cross-covariance is therefore `factor * sigma`.
    """

    labels: tuple[str, ...] = eqx.field(static=True)
    """The name of each considered scalar."""
    sources: tuple[str, ...] = eqx.field(static=True)
    """For each of them, the name in `consider` that covers it."""
    sigma: Float[Array, "count"]
    factor: Float[Array, "size count"]
    noise_sqrt: Float[Array, "size size"]

    @classmethod
    def of(
        cls, considered: Considered, factor: Float[Array, "size count"], noise_sqrt: Float[Array, "size size"]
    ) -> "ConsiderShare":
        return cls(considered.selection.labels, considered.sources, considered.sigma, factor, noise_sqrt)

    def covariance_sqrt(self) -> Float[Array, "size size"]:
        """A factor of the estimate's whole covariance."""
        return compress(jnp.concatenate([self.noise_sqrt, self.factor], axis=1))

    def joint_sqrt(self, xp: ModuleType = jnp) -> Float[Array, "size+count size+count"]:
        """A factor of the covariance of the unknowns followed by the considered parameters.

        It is `[[noise_sqrt, factor], [0, diag(sigma)]]`. With NumPy as `xp`, nothing is compiled.
        """
        noise_sqrt, factor, sigma = map(xp.asarray, (self.noise_sqrt, self.factor, self.sigma))
        own = sigma[..., None] * np.eye(len(self.labels))
        return xp.block([[noise_sqrt, factor], [xp.zeros((*own.shape[:-1], noise_sqrt.shape[-1])), own]])

    def factors(self) -> dict[str, Float[Array, "size _"]]:
        """A factor of each source's share of the covariance."""
        columns = {name: np.flatnonzero(np.array(self.sources) == name) for name in self.sources}
        return {NOISE: self.noise_sqrt, **{name: self.factor[..., own] for name, own in columns.items()}}

    def budget(self) -> dict[str, Float[Array, "size"]]:
        return {source: standard_deviations(factor) for source, factor in self.factors().items()}


def covariance_in(
    frame: Any,
    factor: Float[np.ndarray, "*T n k"],
    state: PyTree,
    when: Any,
    environment: Environment | dict[str, Any] | None,
) -> Float[np.ndarray, "*T n n"]:
    """The covariance of the flattened `state`, with each orbit in it given in `frame` at `when`.

    Each orbit's six rows `S` of the factor become `M S`, so its covariance becomes `M P M.T` and its
    correlations with all else are kept. For several arcs, `state` and `environment` are both `{arc: ...}`.
    """
    factor, start = np.array(factor), 0
    arcs = (
        [(state[arc], environment[arc]) for arc in sorted(state)]
        if isinstance(environment, dict)
        else [(state, environment)]
    )
    parts = [
        (part, place)
        for own, place in arcs
        for part in jax.tree.leaves(own, is_leaf=lambda node: isinstance(node, State))
    ]
    if not any(isinstance(part, State) for part, _ in parts):
        raise InputError("This state is not a jaxod.State, so it has no axes to change.")
    times = int(np.prod(factor.shape[:-2]))
    for part, place in parts:
        if isinstance(part, State):
            r, v = (np.asarray(x).reshape(*factor.shape[:-2], -1, 3) for x in (part.r, part.v))
            count = r.shape[-2]
            for k in range(count):
                # A `State` of several orbits flattens to all their positions, and then all their velocities.
                rows = start + 3 * k + np.r_[0:3, 3 * count : 3 * count + 3]
                matrix = _frame_from_inertial(frame, r[..., k, :], v[..., k, :], when, place)
                factor[..., rows, :] = matrix @ factor[..., rows, :]
        start += sum(np.size(leaf) for leaf in jax.tree.leaves(part)) // times
    return factor @ factor.mT


def _frame_from_inertial(
    frame: Any,
    r: Float[np.ndarray, "*T 3"],
    v: Float[np.ndarray, "*T 3"],
    when: Any,
    environment: Environment | None,
) -> Float[np.ndarray, "*T 6 6"]:
    if isinstance(frame, str) and frame.upper() in LOCAL_AXES:
        # These axes count as frozen: the inertial velocity is resolved along them, with no `omega x r`.
        rotation = local_from_inertial(frame.upper(), r, v)
        return np.block([[rotation, 0 * rotation], [0 * rotation, rotation]])
    return np.asarray(state_matrix(as_frame("GCRF"), as_frame(frame), when, environment))
