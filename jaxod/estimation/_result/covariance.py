"""A state's covariance in other axes, on the host."""

from typing import Any

import jax
import numpy as np
from jaxtyping import Float, PyTree

from jaxod.frames import State
from jaxod.frames._frame import as_frame
from jaxod.frames._transform import _state_matrix
from jaxod.numerics._errors import InputError

LOCAL_AXES = ("RTN", "VNB", "LVLH")


def _unit(vector: np.ndarray) -> np.ndarray:
    return vector / np.linalg.norm(vector, axis=-1, keepdims=True)


def _local_from_inertial(name: str, r: np.ndarray, v: np.ndarray) -> Float[np.ndarray, "*T 6 6"]:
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
                    matrix = _local_from_inertial(frame.upper(), r[..., k, :], v[..., k, :])
                else:
                    matrix = _state_matrix(as_frame("GCRF"), as_frame(frame), when, place)
                rows = start + 3 * k + np.r_[0:3, 3 * count : 3 * count + 3]
                factor[..., rows, :] = np.asarray(matrix) @ factor[..., rows, :]
        start += sum(np.size(leaf) for leaf in jax.tree.leaves(part)) // times
    return factor @ factor.mT
