"""The central body's gravity in closed form: a point mass, and a point mass with its oblateness."""

from typing import ClassVar

from jax import lax
from jaxtyping import Array, ArrayLike, Float

from jaxod.bodies._internal import gm_or_mu
from jaxod.environment import Environment
from jaxod.frames import State
from jaxod.numerics._internal import Printable, as_checked, dot


class PointMass(Printable):
    """Keplerian attraction of the central body.

    `mu` is its gravitational parameter (m^3/s^2). Left out, it is the environment's; give it to estimate it.
    """

    mu: Float[Array, ""] | None
    is_central_gravity: ClassVar[bool] = True

    def __init__(self, mu: ArrayLike | None = None, *, gm: ArrayLike | None = None) -> None:
        mu = gm_or_mu(gm, mu)
        self.mu = None if mu is None else as_checked(mu, "mu", positive=True)

    def __call__(self, t: Float[Array, ""], state: State, env: Environment) -> Float[Array, "3"]:
        """Acceleration (m/s^2, ICRF axes)."""
        mu = env.gm(env.center) if self.mu is None else self.mu
        inverse_distance = lax.rsqrt(dot(state.r, state.r))
        return -mu * inverse_distance**3 * state.r


class J2(Printable):
    """The central body's point mass together with its oblateness, about the body's own pole.

    `mu` is the gravitational parameter (m^3/s^2), `j2` the unnormalised coefficient (about 1.08e-3 for
    the Earth) and `radius` (m) the reference radius that goes with it.
    """

    mu: Float[Array, ""]
    j2: Float[Array, ""]
    radius: Float[Array, ""]
    is_central_gravity: ClassVar[bool] = True

    def __init__(
        self, *, mu: ArrayLike | None = None, j2: ArrayLike, radius: ArrayLike, gm: ArrayLike | None = None
    ) -> None:
        self.mu = as_checked(gm_or_mu(gm, mu), "mu", positive=True)
        self.j2 = as_checked(j2, "j2")
        self.radius = as_checked(radius, "radius", positive=True)

    def __call__(self, t: Float[Array, ""], state: State, env: Environment) -> Float[Array, "3"]:
        """Acceleration (m/s^2, ICRF axes)."""
        r, pole = state.r, env.fixed_from_inertial(t)[2]
        inverse_distance = lax.rsqrt(dot(r, r))
        inverse_square = inverse_distance**2
        z = dot(r, pole)
        oblateness = 1.5 * self.j2 * self.radius**2 * inverse_square
        keplerian = -self.mu * inverse_square * inverse_distance
        along_r = keplerian * (1 + oblateness * (1 - 5 * z**2 * inverse_square))
        along_pole = 2 * keplerian * oblateness * z
        return along_r * r + along_pole * pole
