"""The conic between two positions in a given time.

The variables are those of Izzo, "Revisiting Lambert's problem" (2015): lam for the geometry, and x for the
orbit, from -1 to 1 on ellipses and above 1 on hyperbolas. The time falls as x grows, except that with whole
revolutions it has one minimum and rises again towards x = 1.

With c the chord, s half the perimeter of the triangle that it makes with the centre, and M revolutions,

    lam^2 = 1 - c / s,    x^2 = 1 - s / (2 a),    y = sqrt(1 - lam^2 (1 - x^2)),    T = t sqrt(2 gm / s^3),
    T(x) = ((psi + M pi) / sqrt|1 - x^2| - x + lam y) / (1 - x^2).

lam is negative the long way round, and sin psi (sinh psi on a hyperbola) is (y - lam x) sqrt|1 - x^2|.
Bisection finds x, since it needs no first guess and takes the same steps for every member of a batch.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, Float

from jaxod.bodies._internal import gm_or_mu
from jaxod.numerics import InputError
from jaxod.numerics._internal import as_float, compiled, is_traced
from jaxod.orbits._domain import NEGLIGIBLE, Problems, checked_gm, common_shape, explained, masked
from jaxod.orbits._geometry import Scalar, Vector, combine, cross, norm

_HALVINGS = 56  # a few more than the 53 bits of a float64
_SERIES_BELOW = 0.1
# 4/3 of the hypergeometric series F(3, 1; 5/2; s), highest power first.
_SERIES = 4 / 3 * np.cumprod([1.0, *((3 + k) / (2.5 + k) for k in range(18))])[::-1]


def _y(x: Scalar, lam: Scalar, gap: Scalar) -> Scalar:
    """`gap` is 1 - lam^2, which the caller knows without cancellation."""
    return jnp.sqrt(gap + (lam * x) ** 2)


def _time(x: Scalar, lam: Scalar, gap: Scalar, turns: Scalar | None) -> Scalar:
    """Lancaster's form of the time of flight, or Battin's series near the parabola and for short arcs.

    The former is 0 / 0 at x = 1. The latter is T = eta^3 Q(s) / 2 + 2 lam eta, where Q is `_SERIES`,
    eta = y - lam x, and s is the series' own variable, not the semiperimeter.
    """
    y = _y(x, lam, gap)
    # Where y - lam x would cancel, it comes from y^2 - (lam x)^2 = gap.
    eta = jnp.where(lam * x > 0, gap / (y + jnp.abs(lam * x)), y - lam * x)
    s = (1 - lam - x * eta) / 2
    is_small = jnp.abs(s) < _SERIES_BELOW
    series = (
        eta**3 * jnp.polyval(_SERIES, jnp.where(is_small, s, 0.0), unroll=len(_SERIES)) / 2 + 2 * lam * eta
    )

    w = jnp.where(is_small, 1.0, (1 - x) * (1 + x))
    size = jnp.sqrt(jnp.abs(w))
    psi = jnp.where(w > 0, jnp.arctan2(eta * size, x * y + lam * w), jnp.arcsinh(eta * size))
    time = jnp.where(is_small, series, (psi / size - x + lam * y) / w)
    return time if turns is None else time + turns * np.pi / ((1 - x) * (1 + x)) ** 1.5


def _bisect(is_below_root: Callable[[Scalar], Scalar], lower: Scalar, upper: Scalar) -> Scalar:
    def halve(_: int, ends: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
        middle = (ends[0] + ends[1]) / 2
        is_below = is_below_root(middle)
        return jnp.where(is_below, middle, ends[0]), jnp.where(is_below, ends[1], middle)

    lower, upper = jax.lax.fori_loop(0, _HALVINGS, halve, (lower, upper))
    return (lower + upper) / 2


def _solve(
    time: Scalar, lam: Scalar, gap: Scalar, turns: Scalar | None, long: Scalar
) -> tuple[Scalar, Scalar]:
    """x, and the least time that the revolutions need."""
    one = jnp.ones_like(time)
    if turns is None:
        # On a hyperbola T(x) < 2 / (x - 1), so the root lies below 1 + 2 / T.
        return _bisect(lambda x: _time(x, lam, gap, None) > time, -one, 1 + 2 / time), 0 * one

    def is_falling(x: Scalar) -> Scalar:
        # (1 - x^2) dT/dx = 3 x T - 2 + 2 lam^3 x / y, which is -2 at x = 0.
        return 3 * x * _time(x, lam, gap, turns) + 2 * lam**3 * x / _y(x, lam, gap) < 2

    fastest = _bisect(is_falling, 0 * one, one)
    ends = jnp.where(long, fastest, -one), jnp.where(long, one, fastest)
    x = _bisect(lambda x: (_time(x, lam, gap, turns) > time) != long, *ends)
    return x, _time(fastest, lam, gap, turns)


@compiled
def lambert_velocities(
    r1: Vector, r2: Vector, t: Scalar, gm: Scalar, turns: Scalar | None, retrograde: Scalar, long: Scalar
) -> tuple[tuple[Vector, Vector], Problems]:
    radius1, radius2, chord = norm(r1), norm(r2), norm(r2 - r1)
    up1, up2, normal = r1 / radius1[..., None], r2 / radius2[..., None], cross(r1, r2)
    is_collinear = norm(normal) <= NEGLIGIBLE * radius1 * radius2
    # Rounding must not choose the way round in a polar plane.
    way = jnp.where((normal[..., 2] < -NEGLIGIBLE * norm(normal)) == retrograde, 1.0, -1.0)
    pole = normal * (way / norm(normal))[..., None]

    semiperimeter, mean_radius = (radius1 + radius2 + chord) / 2, jnp.sqrt(radius1 * radius2)
    lam, gap = way * mean_radius * norm(up1 + up2) / (2 * semiperimeter), chord / semiperimeter
    time = t * jnp.sqrt(2 * gm / semiperimeter**3)
    time, lam, gap, *_ = jnp.broadcast_arrays(time, lam, gap, long, 0.0 if turns is None else turns)
    fixed = jax.lax.stop_gradient((lam, gap, turns))
    x, least = _solve(jax.lax.stop_gradient(time), fixed[0], fixed[1], fixed[2], long)
    slope = jax.jvp(lambda x: _time(x, *fixed), (x,), (jnp.ones_like(x),))[1]
    # The bisection is not differentiated. From T(x, lam) = time, dx = (d time - dT/dlam d lam) / (dT/dx),
    # which is the derivative of a step of zero length. The slope is held fixed, so each step makes one more
    # order exact: two give the second derivatives, and not the third.
    for _ in range(2):
        excess = _time(x, lam, gap, turns) - time
        x -= (excess - jax.lax.stop_gradient(excess)) / slope

    # Each velocity is a radial speed along `up`, and the angular momentum over the radius across it.
    y, speed = _y(x, lam, gap), jnp.sqrt(gm * semiperimeter / 2)
    common, opposed = speed * (lam * y - x), speed * (lam * y + x) * (radius1 - radius2) / chord
    momentum = speed * (y + lam * x) * mean_radius * norm(up1 - up2) / chord
    v1 = combine((common - opposed) / radius1, up1, momentum / radius1, cross(pole, up1))
    v2 = combine(-(common + opposed) / radius2, up2, momentum / radius2, cross(pole, up2))
    problems = [
        ("The time of flight must be positive.", t <= 0),
        (
            "r1 and r2 lie on one line through the centre, so they do not fix a plane of transfer.",
            is_collinear,
        ),
        ("No orbit makes that many revolutions in so short a time. Ask for fewer revolutions.", time < least),
    ]
    return masked((v1, v2), problems, trailing=1), problems


def _flags(value: Any, name: str) -> Any:
    flags = value if is_traced(value) else np.asarray(value)
    if flags.dtype != bool:
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return flags


def _turns(revolutions: Any) -> Any:
    if not isinstance(revolutions, int | np.integer) or revolutions < 0:
        raise InputError(f"revolutions must be a whole number, 0 or more, and not traced: {revolutions!r}.")
    return float(revolutions) or None


def lambert(
    r1: Float[ArrayLike, "*batch 3"],
    r2: Float[ArrayLike, "*batch 3"],
    t: Float[ArrayLike, "*batch"],
    gm: Float[ArrayLike, "*batch"] | None = None,
    *,
    retrograde: bool = False,
    revolutions: int = 0,
    long_period: bool = False,
    throw: bool = True,
    mu: Float[ArrayLike, "*batch"] | None = None,
) -> tuple[Vector, Vector]:
    """The velocities (m/s) at `r1` and `r2` (m) of the two-body orbit that joins them in `t` seconds.

    Args:
        gm: the gravitational parameter (m^3/s^2). It is required, under this name or as `mu`.
        retrograde: go clockwise as seen from +z. In a plane that holds the z axis, go the long way round.
        revolutions: whole revolutions made on the way.
        long_period: of the two orbits that make one or more revolutions, take the larger.
        throw: raise an `InputError` where there is no solution. Otherwise, and when traced, give NaN there.
    """
    start, end, times = as_float(r1, "r1"), as_float(r2, "r2"), as_float(t, "t")
    gm = checked_gm(gm_or_mu(gm, mu))
    if start.shape[-1:] != (3,) or end.shape[-1:] != (3,):
        raise InputError(f"r1 and r2 must have shape (..., 3), not {start.shape} and {end.shape}.")
    sense, branch = _flags(retrograde, "retrograde"), _flags(long_period, "long_period")
    shapes = {"t": times.shape, "gm": gm.shape, "retrograde": sense.shape, "long_period": branch.shape}
    common_shape(r1=start.shape[:-1], r2=end.shape[:-1], **shapes)
    velocities, problems = lambert_velocities(start, end, times, gm, _turns(revolutions), sense, branch)
    return explained(velocities, problems if throw else [])
