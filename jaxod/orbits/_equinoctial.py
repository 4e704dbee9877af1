"""Equinoctial elements (GMAT Mathematical Specifications, eq. 3.33-3.68)."""

from typing import ClassVar, Self

import jax
import jax.numpy as jnp

from jaxod.orbits._anomalies import solve_kepler
from jaxod.orbits._domain import NEGLIGIBLE, Problems
from jaxod.orbits._elements import Elements
from jaxod.orbits._geometry import (
    Scalar,
    Vector,
    combine,
    components,
    cross,
    dot,
    norm,
    positive,
    signed,
    vector,
)
from jaxod.orbits._keplerian import NO_PLANE, has_no_plane

_NOT_ELLIPTIC = (
    "Equinoctial elements describe ellipses only: a > 0 and e^2 = h^2 + k^2 < 1. "
    "Use Keplerian elements for a hyperbola, and Cartesian or spherical ones for a parabola."
)
_UPSIDE_DOWN = {
    1: "Equinoctial elements are infinite at an inclination of 180 degrees. Use RetrogradeEquinoctial.",
    -1: "Retrograde equinoctial elements are infinite at zero inclination. Use Equinoctial.",
}


def _axes(p: Scalar, q: Scalar, sense: int) -> tuple[Vector, Vector]:
    scale = 1 / (1 + p**2 + q**2)[..., None]
    f = vector(1 - p**2 + q**2, 2 * p * q, -2 * p * sense)
    g = vector(2 * p * q * sense, (1 + p**2 - q**2) * sense, 2 * q)
    return scale * f, scale * g


def _eccentric_longitude(mean_longitude: Scalar, h: Scalar, k: Scalar) -> Scalar:
    """The F that solves mean_longitude = F + h cos F - k sin F. Two Newton steps give it its derivatives."""
    # The longitude of periapsis has no derivative on a circle, so it serves only to find the solution.
    fixed_h, fixed_k, fixed_longitude = jax.lax.stop_gradient((h, k, mean_longitude))
    mean = signed(fixed_longitude - jnp.arctan2(fixed_h, fixed_k))
    longitude = fixed_longitude + (solve_kepler(mean, jnp.hypot(fixed_h, fixed_k)) - mean)
    for _ in range(2):
        sine, cosine = jnp.sin(longitude), jnp.cos(longitude)
        longitude -= (longitude - mean_longitude + h * cosine - k * sine) / (1 - h * sine - k * cosine)
    return longitude


class Equinoctial(Elements):
    """Elements of an ellipse that are smooth on circular and on prograde equatorial orbits.

    `a` is in m; (h, k) = e (sin, cos)(argp + raan); (p, q) = tan(i/2) (sin, cos)(raan); and `mean_longitude`
    = mean anomaly + argp + raan, in rad.
    """

    a: Scalar
    h: Scalar
    k: Scalar
    p: Scalar
    q: Scalar
    mean_longitude: Scalar

    _sense: ClassVar[int] = 1

    @classmethod
    def _from_cartesian(cls, r: Vector, v: Vector, gm: Scalar) -> tuple[Self, Problems]:
        momentum, radius = cross(r, v), norm(r)
        nx, ny, nz = components(momentum / norm(momentum)[..., None])
        upward, sine_squared = cls._sense * nz, nx**2 + ny**2
        divisor = jnp.where(upward > 0, 1 + upward, sine_squared / (1 - jnp.minimum(upward, 0.0)))
        p, q = nx / divisor, -ny / divisor
        f, g = _axes(p, q, cls._sense)

        speed_squared, radial = dot(v, v), dot(r, v)
        eccentricity = combine(speed_squared / gm - 1 / radius, r, -radial / gm, v)
        h, k = dot(eccentricity, g), dot(eccentricity, f)
        radius_over_a = 2 - radius * speed_squared / gm
        a = radius / radius_over_a

        # The mean longitude is the true one less (true - E) and (E - M), both of which vanish with e.
        e_sin, e_cos = radial / jnp.sqrt(gm * a), 1 - radius_over_a
        lead = 2 * jnp.arctan2(e_sin, 1 + norm(momentum) / jnp.sqrt(gm * a) - e_cos)
        mean_longitude = positive(jnp.arctan2(dot(r, g), dot(r, f)) - lead - e_sin)
        return cls(a, h, k, p, q, mean_longitude), [
            (NO_PLANE, has_no_plane(r, v)),
            (_UPSIDE_DOWN[cls._sense], (upward < 0) & (sine_squared < NEGLIGIBLE**2)),
            (_NOT_ELLIPTIC, (radius_over_a <= 0) | (h**2 + k**2 > 1 - NEGLIGIBLE)),
        ]

    def _to_cartesian(self, gm: Scalar) -> tuple[Vector, Vector, Problems]:
        a, h, k = self.a, self.h, self.k
        longitude = _eccentric_longitude(self.mean_longitude, h, k)
        sine, cosine = jnp.sin(longitude), jnp.cos(longitude)
        beta = 1 / (1 + jnp.sqrt(1 - h**2 - k**2))
        e_sin, e_cos = k * sine - h * cosine, k * cosine + h * sine
        f, g = _axes(self.p, self.q, self._sense)
        r = combine(a * (cosine - k + h * beta * e_sin), f, a * (sine - h - k * beta * e_sin), g)
        speed = jnp.sqrt(gm / a) / (1 - e_cos)
        v = combine(speed * (h * beta * e_cos - sine), f, speed * (cosine - k * beta * e_cos), g)
        return r, v, [(_NOT_ELLIPTIC, (a <= 0) | (h**2 + k**2 >= 1))]


class RetrogradeEquinoctial(Equinoctial):
    """`Equinoctial` with argp - raan and cot(i/2), which is smooth at 180 degrees and infinite at zero."""

    _sense: ClassVar[int] = -1
