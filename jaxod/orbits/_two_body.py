"""Two-body motion in universal variables, on any conic.

Lengths are in units of the initial radius, and gm is 1. Counted from periapsis, the universal anomaly x
obeys time = q x + e x^3 c3(x^2/a), which is convex and has no cancellation. That form finds the value.

Counted from the initial point, with sigma the radial speed there and U1 = x - x^3 c3 / a, U2 = x^2 c2 and
U3 = x^3 c3, the same equation is time = U1 + sigma U2 + U3, and its slope by x is the radius. That form
gives the derivatives, and Lagrange's coefficients:

    f = 1 - U2,    g = time - U3,    f' = -U1 / radius,    g' = 1 - U2 / radius.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, Float

from jaxod.bodies._internal import gm_or_mu
from jaxod.frames import State
from jaxod.numerics._internal import as_float, compiled
from jaxod.orbits._domain import (
    NEGLIGIBLE,
    Problems,
    checked_gm,
    checked_state,
    common_shape,
    explained,
    masked,
)
from jaxod.orbits._geometry import TURN, Scalar, Vector, combine, cross, dot, norm, root
from jaxod.orbits._stumpff import stumpff

_NEWTON_STEPS = 8
_AT_CENTER = "The position is zero, where two-body motion is undefined."


class _Conic(NamedTuple):
    time_unit: Scalar  # s
    alpha: Scalar  # 1/a
    sigma: Scalar  # the radial speed
    e: Scalar
    q: Scalar  # the radius of periapsis

    @classmethod
    def of(cls, r: Vector, v: Vector, gm: Scalar) -> "_Conic":
        radius, momentum = norm(r), cross(r, v)
        p, sigma = dot(momentum, momentum) / (gm * radius), dot(r, v) / jnp.sqrt(gm * radius)
        e = root((p - 1) ** 2 + p * sigma**2)
        return cls(radius * jnp.sqrt(radius / gm), 2 - radius * dot(v, v) / gm, sigma, e, p / (1 + e))

    @property
    def root_alpha(self) -> Scalar:
        return jnp.sqrt(jnp.where(self.alpha == 0, 1.0, jnp.abs(self.alpha)))

    def without_periods(self, time: Scalar) -> tuple[Scalar, Scalar]:
        """`time` within half a period of zero, and the number of periods taken off."""
        period = TURN / self.root_alpha**3
        turns = jnp.where(self.alpha > 0, jnp.round(time / period), 0.0)
        return time - turns * period, turns

    def initial_anomaly(self) -> Scalar:
        """The universal anomaly from the nearest periapsis, smooth through the parabola."""
        # It is E / sqrt(alpha), which is 0 / 0 on a parabola. Near one, u = tan(E/2) = sqrt(alpha) half is
        # small, and the anomaly is 2 half atan(u) / u: a series in alpha half^2, for either sign of alpha.
        e_cos, e_sin = 1 - self.alpha, self.sigma * self.root_alpha
        is_small = jnp.abs(self.alpha) * self.sigma**2 < 0.01 * (self.e + e_cos) ** 2
        is_small &= e_cos > 0
        half = self.sigma / jnp.where(is_small, self.e + e_cos, 1.0)
        series = jnp.polyval(1 / np.arange(17.0, 0.0, -2.0), -self.alpha * half**2)  # of atan(u)/u
        ellipse, hyperbola = jnp.arctan2(e_sin, e_cos), jnp.arcsinh(e_sin / jnp.maximum(self.e, 0.5))
        closed_form = jnp.where(self.alpha > 0, ellipse, hyperbola) / self.root_alpha
        return jnp.where(is_small, 2 * half * series, closed_form)

    def time_and_radius(self, x: Scalar) -> tuple[Scalar, Scalar]:
        c2, c3 = stumpff(self.alpha * x**2)
        return x * (self.q + self.e * x**2 * c3), self.q + self.e * x**2 * c2

    def anomaly_swept(self, time: Scalar) -> Scalar:
        """Newton's method descends from an upper bound that is within a factor of two of the root."""
        initial, k = self.initial_anomaly(), self.root_alpha
        from_periapsis, turns = self.without_periods(self.time_and_radius(initial)[0] + time)
        size = jnp.abs(from_periapsis)
        # These are the bounds of `solve_kepler`, with x = E / k and time = M / k^3.
        bound = jnp.fmin(size / self.q, jnp.cbrt(np.pi**2 * size / self.e))
        open_bound = jnp.where(self.alpha < 0, jnp.arcsinh((size * k**2 + bound) * k / self.e) / k, bound)
        start = jnp.minimum(bound, jnp.where(self.alpha > 0, np.pi / k, open_bound))

        def newton(_: int, x: Scalar) -> Scalar:
            reached, radius = self.time_and_radius(x)
            return x - (reached - size) / radius

        final = jnp.sign(from_periapsis) * jax.lax.fori_loop(0, _NEWTON_STEPS, newton, start)
        return jnp.where(time == 0, 0.0, final - initial + turns * TURN / k)


def _universal_functions(x: Scalar, alpha: Scalar) -> tuple[Scalar, Scalar, Scalar]:
    c2, c3 = stumpff(alpha * x**2)
    return x - alpha * x**3 * c3, x**2 * c2, x**3 * c3


@compiled
def advance_on_conic(r: Vector, v: Vector, t: Scalar, gm: Scalar) -> tuple[Vector, Vector, Problems]:
    conic = _Conic.of(r, v, gm)
    time, _ = conic.without_periods(t / conic.time_unit)
    x = _Conic.anomaly_swept(*jax.lax.stop_gradient((conic, time)))

    # Two Newton steps of zero length give x its derivatives up to the third. They use Kepler's equation from
    # the initial point, which is smooth on a circle but can cancel too much to improve the value. The
    # step's value is zero and its derivative is the implicit one: dx = -(d excess at fixed x) / radius.
    for _ in range(2):
        u1, u2, u3 = _universal_functions(x, conic.alpha)
        excess = u1 + conic.sigma * u2 + u3 - time
        x -= (excess - jax.lax.stop_gradient(excess)) / (1 + conic.sigma * u1 + (1 - conic.alpha) * u2)

    u1, u2, u3 = _universal_functions(x, conic.alpha)
    position = combine(1 - u2, r, (time - u3) * conic.time_unit, v)
    radius = norm(position) / norm(r)
    velocity = combine(-u1 / (radius * conic.time_unit), r, 1 - u2 / radius, v)
    return position, velocity, [(_AT_CENTER, norm(r) == 0)]


def _checked(state: State, t: ArrayLike, gm: ArrayLike | None) -> tuple[Vector, Vector, Scalar, Scalar]:
    times, mu = as_float(t, "t"), checked_gm(gm)
    common_shape(state=checked_state(state).r.shape[:-1], t=times.shape, gm=mu.shape)
    return state.r, state.v, times, mu


def propagate_two_body(
    state: State,
    t: Float[ArrayLike, "*batch"],
    gm: Float[ArrayLike, "*batch"] | None = None,
    *,
    mu: Float[ArrayLike, "*batch"] | None = None,
) -> State:
    """`state` after `t` seconds, of either sign, about a point mass `gm` (m^3/s^2), in inertial axes.

    The leading axes of the three arguments broadcast, and extras are left out. The result is smooth on
    circles and parabolas. A straight fall rebounds from the centre, as the limit of thin ellipses does.
    """
    r, v, problems = advance_on_conic(*_checked(state, t, gm_or_mu(gm, mu)))
    return explained(State(r, v), problems)


@compiled
def _time_of_periapsis(r: Vector, v: Vector, t: Scalar, gm: Scalar) -> tuple[Scalar, Problems]:
    conic = _Conic.of(r, v, gm)
    passage = t / conic.time_unit - conic.time_and_radius(conic.initial_anomaly())[0]
    problems = [
        (_AT_CENTER, norm(r) == 0),
        ("The orbit is circular, so it has no periapsis.", conic.e < NEGLIGIBLE),
    ]
    return masked(conic.without_periods(passage)[0] * conic.time_unit, problems), problems


def time_of_periapsis(
    state: State,
    gm: Float[ArrayLike, "*batch"] | None = None,
    *,
    t: Float[ArrayLike, "*batch"] = 0.0,
    mu: Float[ArrayLike, "*batch"] | None = None,
) -> Scalar:
    """The time (s) of the periapsis passage nearest to time zero, for an orbit that has `state` at time `t`.

    On an ellipse this is t - M/n brought within half a period of zero, so it stays constant along a two-body
    orbit. It is smooth through the parabola, and undefined on a circle.
    """
    return explained(*_time_of_periapsis(*_checked(state, t, gm_or_mu(gm, mu))))
