"""A state's covariance in other axes, on the host.

The share of a covariance that is due to considered parameters.
"""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from jaxod.estimation._problem.unknowns import Considered
from jaxod.frames import State
from jaxod.frames._internal import as_frame, state_matrix
from jaxod.numerics import InputError
from jaxod.numerics._internal import compress, standard_deviations

LOCAL_AXES = ("RTN", "VNB", "LVLH")


def _unit(vector: np.ndarray) -> np.ndarray:
    return vector / np.linalg.norm(vector, axis=-1, keepdims=True)


def local_from_inertial(name: str, r: np.ndarray, v: np.ndarray) -> Float[np.ndarray, "*T 6 6"]:
    """The axes of `frames/_local.py`. They do not turn: a velocity is only resolved along them."""
    radial, along, normal = _unit(r), _unit(v), _unit(np.cross(r, v))
    rows = {
        "RTN": (radial, np.cross(normal, radial), normal),
        "VNB": (along, normal, np.cross(along, normal)),
        "LVLH": (np.cross(normal, radial), -normal, -radial),
    }
    rotation = np.stack(rows[name], axis=-2)
    return np.block([[rotation, 0 * rotation], [0 * rotation, rotation]])


def covariance_in(
    frame: Any, factor: Float[np.ndarray, "*T n k"], state: PyTree, when: Any, environment: Any
) -> Float[np.ndarray, "*T n n"]:
    """The covariance of the flattened `state`, with each orbit in it given in `frame` at `when`.

    For several arcs, `state` and `environment` are both `{arc: ...}`.
    """
    factor, start = np.array(factor), 0
    is_arcs = isinstance(environment, dict)
    arcs = [(state[arc], environment[arc]) for arc in sorted(state)] if is_arcs else [(state, environment)]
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
                matrix: Any
                if isinstance(frame, str) and frame.upper() in LOCAL_AXES:
                    matrix = local_from_inertial(frame.upper(), r[..., k, :], v[..., k, :])
                else:
                    matrix = state_matrix(as_frame("GCRF"), as_frame(frame), when, place)
                rows = start + 3 * k + np.r_[0:3, 3 * count : 3 * count + 3]
                factor[..., rows, :] = np.asarray(matrix) @ factor[..., rows, :]
        start += sum(np.size(leaf) for leaf in jax.tree.leaves(part)) // times
    return factor @ factor.mT


NOISE = "noise"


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

    def joint_sqrt(self) -> Float[Array, "size+count size+count"]:
        """A factor of the covariance of the unknowns followed by the considered parameters."""
        own = self.sigma[..., None] * np.eye(len(self.labels))
        return jnp.block([[self.noise_sqrt, self.factor], [jnp.zeros_like(self.factor.mT), own]])

    def factors(self) -> dict[str, Float[Array, "size _"]]:
        """A factor of each source's share of the covariance."""
        columns = {name: np.flatnonzero(np.array(self.sources) == name) for name in self.sources}
        return {NOISE: self.noise_sqrt, **{name: self.factor[..., own] for name, own in columns.items()}}

    def budget(self) -> dict[str, Float[Array, "size"]]:
        return {source: standard_deviations(factor) for source, factor in self.factors().items()}
