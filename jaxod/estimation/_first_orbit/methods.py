"""The classical methods that give a conic from two or three observations, in NumPy on the host.

A state is six numbers, m and m/s. A triple has its three times, observers or positions along the first axis.
Gibbs and Gauss are as in Curtis, Orbital Mechanics for Engineering Students, algorithms 5.1 and 5.5;
Herrick-Gibbs as in Vallado, Fundamentals of Astrodynamics and Applications, algorithm 55.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Bool, Float
from numpy.linalg import norm

from jaxod.orbits._internal import advance_on_conic, lambert_velocities

Triple = Float[np.ndarray, "3 3"]
Times = Float[np.ndarray, "3"]
States = Float[np.ndarray, "*batch 6"]

_NEWTON_STEPS = 25
_NUDGE = 1e-6  # of the logarithm of a range


def _in_blocks(function: Callable[..., Any], size: int, *columns: np.ndarray) -> np.ndarray:
    """`function` of rows, always `size` at a time so that it compiles once."""
    count = len(columns[0])
    blocks = np.minimum(np.arange(-(-count // size) * size), count - 1).reshape(-1, size)
    return np.concatenate([function(*(column[rows] for column in columns)) for rows in blocks])[:count]


def advance(states: States, t: Any, mu: float) -> States:
    """`states` after `t` seconds of two-body motion. They broadcast, and NaN passes through."""
    shape = np.broadcast_shapes(states.shape[:-1], np.shape(t))

    def block(states: np.ndarray, t: np.ndarray) -> np.ndarray:
        return np.hstack(advance_on_conic(states[:, :3], states[:, 3:], t, np.float64(mu))[:2])  # type: ignore[arg-type]

    columns = np.broadcast_to(states, (*shape, 6)).reshape(-1, 6), np.broadcast_to(t, shape).ravel()
    return _in_blocks(block, 256, *columns).reshape(*shape, 6)


def lambert(
    r1: Float[np.ndarray, "*batch 3"],
    r2: Float[np.ndarray, "*batch 3"],
    t: float,
    mu: float,
    long_way: Bool[np.ndarray, "*batch"],
) -> States:
    """The state at `r1` that reaches `r2` in `t` seconds, within one revolution."""
    r1, r2 = (np.broadcast_to(r, (*np.shape(long_way), 3)) for r in (r1, r2))
    retrograde = (np.cross(r1, r2)[..., 2] < 0) != long_way

    def block(start: Any, end: Any, sense: Any) -> np.ndarray:
        numbers: Any = np.float64(t), np.float64(mu), None, sense, np.False_
        return np.hstack([start, lambert_velocities(start, end, *numbers)[0][0]])

    states = _in_blocks(block, 96, r1.reshape(-1, 3), r2.reshape(-1, 3), retrograde.ravel())
    return states.reshape(*retrograde.shape, 6)


def gibbs(positions: Triple, mu: float) -> Float[np.ndarray, "6"]:
    """The state at the second of three coplanar positions, from geometry alone. They must be well apart."""
    radii = norm(positions, axis=1)
    crosses = np.cross(np.roll(positions, -1, axis=0), np.roll(positions, -2, axis=0))
    n, d, s = radii @ crosses, crosses.sum(axis=0), (np.roll(radii, -1) - np.roll(radii, -2)) @ positions
    return np.append(positions[1], np.sqrt(mu / (n @ d)) * (np.cross(d, positions[1]) / radii[1] + s))


def herrick_gibbs(times: Times, positions: Triple, mu: float) -> Float[np.ndarray, "6"]:
    """The state at the second of three positions a few degrees apart, from a Taylor series."""
    before, after = np.diff(times)
    inverse = 1 / np.array([before * (before + after), before * after, after * (before + after)])
    weights = np.array([-after, after - before, before]) * (
        inverse + mu / (12 * norm(positions, axis=1) ** 3)
    )
    return np.append(positions[1], weights @ positions)


def gauss(times: Times, observers: Triple, directions: Triple, mu: float) -> Float[np.ndarray, "root 6"]:
    """The states at the second of three unit `directions`, one for each root with the object in front."""
    tau = times[[0, 2]] - times[1]
    # The middle position is c1 r1 + c3 r3, with c = constant + slope mu / r2^3.
    constant = np.array([tau[1], -tau[0]]) / np.ptp(tau)
    slope = constant * (np.ptp(tau) ** 2 - tau[::-1] ** 2) / 6
    if not abs(np.linalg.det(directions)) > 1e-18:
        return np.empty((0, 6))
    along = np.linalg.solve(directions.T, observers.T)  # each observer in the basis of the directions
    a, b = constant @ along[1, [0, 2]] - along[1, 1], mu * slope @ along[1, [0, 2]]
    # The middle range is a + b / r^3, and r^2 = range^2 + 2 e range + |observer|^2. Together they give r^8 -
    # sixth r^6 - third r^3 - b^2 = 0, which is solved for r / unit to keep the coefficients in range.
    e, unit = observers[1] @ directions[1], norm(observers[1]) or abs(b) ** 0.25
    sixth, third = a**2 + 2 * a * e + observers[1] @ observers[1], 2 * b * (a + e)
    coefficients = [1, 0, -sixth / unit**2, 0, 0, -third / unit**5, 0, 0, -((b / unit**4) ** 2)]
    roots = np.roots(coefficients) if np.isfinite(coefficients).all() else np.empty(0)
    states = []
    for radius in unit * roots.real[(np.abs(roots.imag) < 1e-8) & (roots.real > 0)]:
        u = mu / radius**3
        weights = np.insert(constant + u * slope, 1, -1.0)
        ranges = -(along @ weights) / weights
        r1, r2, r3 = observers + ranges[:, None] * directions
        f, g = 1 - u * tau**2 / 2, tau - u * tau**3 / 6
        if ranges[1] > 0:
            states.append(np.append(r2, (f[0] * r3 - f[1] * r1) / (f[0] * g[1] - f[1] * g[0])))
    return np.reshape(states, (-1, 6))


def gooding(
    times: Times, observers: Triple, directions: Triple, mu: float, ranges: Float[np.ndarray, " start"]
) -> Float[np.ndarray, "solution 6"]:
    """The states at the second of three unit `directions` on conics that meet all three, best first.

    Gooding's method: the outer two ranges give a conic by Lambert's problem, and Newton's method moves them
    until it meets the middle direction. It starts from each of `ranges`, both ways round. Starts that do not
    converge are kept, last, since noise can leave no exact solution.
    """
    across = np.linalg.svd(directions[1:2])[2][1:]
    logs = np.log(np.tile(ranges, 2))[:, None] * np.ones(2)
    long_way = np.repeat([False, True], len(ranges))[:, None] & np.ones(3, bool)
    nudges = _NUDGE * np.array([[0, 0], [1, 0], [0, 1]])
    states, errors = np.full((len(logs), 6), np.nan), np.full(len(logs), np.inf)
    for _ in range(_NEWTON_STEPS):
        ends = observers[[0, 2]] + np.exp(logs[:, None] + nudges)[..., None] * directions[[0, 2]]
        first = lambert(ends[:, :, 0], ends[:, :, 1], times[2] - times[0], mu, long_way)
        middle = advance(first, times[1] - times[0], mu)
        line = middle[..., :3] - observers[1]
        # In this projection the opposite direction is no solution.
        miss = line @ across.T / (norm(line, axis=-1) + line @ directions[1])[..., None]
        error = norm(miss[:, 0], axis=1)
        is_better = error < errors
        states[is_better], errors[is_better] = middle[is_better, 0], error[is_better]
        jacobian = np.nan_to_num((miss[:, 1:] - miss[:, :1]).swapaxes(1, 2) / _NUDGE, posinf=0, neginf=0)
        step = -(np.linalg.pinv(jacobian) @ np.nan_to_num(miss[:, 0, :, None]))[..., 0]
        logs += step / np.maximum(norm(step, axis=1, keepdims=True) / 0.5, 1)
    return states[np.argsort(errors)[: np.isfinite(errors).sum()]]
