"""Post-Newtonian corrections: IERS Conventions (2010), equation 10.12."""

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from jaxod.bodies import SPEED_OF_LIGHT
from jaxod.bodies._internal import gm_or_mu
from jaxod.environment import Environment
from jaxod.forces._flags import checked_flag
from jaxod.frames import State
from jaxod.numerics import InputError
from jaxod.numerics._internal import Printable, as_checked, cross, dot

_EARTH_ANGULAR_MOMENTUM = 9.8e8  # m^2/s


class Relativity(Printable):
    """The relativistic corrections to motion about the central body.

    `schwarzschild` is that of its mass, `geodesic` that of its motion round the Sun (none about the Sun
    itself) and `lense_thirring` that of its spin. `beta` and `gamma` are the PPN parameters. `mu` (m^3/s^2)
    is by default the environment's. `angular_momentum` is per unit mass (m^2/s): by default 9.8e8 for the
    Earth, and that of a uniform sphere for another body.
    """

    schwarzschild: bool = eqx.field(static=True)
    geodesic: bool = eqx.field(static=True)
    lense_thirring: bool = eqx.field(static=True)
    beta: Float[Array, ""]
    gamma: Float[Array, ""]
    mu: Float[Array, ""] | None
    angular_momentum: Float[Array, ""] | None

    def __init__(
        self,
        *,
        schwarzschild: bool = True,
        geodesic: bool = False,
        lense_thirring: bool = False,
        beta: ArrayLike = 1.0,
        gamma: ArrayLike = 1.0,
        mu: ArrayLike | None = None,
        angular_momentum: ArrayLike | None = None,
        gm: ArrayLike | None = None,
    ) -> None:
        mu = gm_or_mu(gm, mu)
        self.schwarzschild = checked_flag(schwarzschild, "schwarzschild")
        self.geodesic = checked_flag(geodesic, "geodesic")
        self.lense_thirring = checked_flag(lense_thirring, "lense_thirring")
        self.beta, self.gamma = as_checked(beta, "beta"), as_checked(gamma, "gamma")
        self.mu = None if mu is None else as_checked(mu, "mu", positive=True)
        if angular_momentum is not None and not lense_thirring:
            raise InputError("angular_momentum has no effect without lense_thirring=True.")
        self.angular_momentum = (
            None if angular_momentum is None else as_checked(angular_momentum, "angular_momentum")
        )

    def __call__(self, t: Float[Array, ""], state: State, env: Environment) -> Float[Array, "3"]:
        """Acceleration (m/s^2, ICRF axes)."""
        r, v, gamma = state.r, state.v, self.gamma
        mu = env.gm(env.center) if self.mu is None else self.mu
        inverse_distance = lax.rsqrt(dot(r, r))
        strength = mu / SPEED_OF_LIGHT**2 * inverse_distance**3
        total = jnp.zeros(3)
        if self.schwarzschild:
            along_r = 2 * (self.beta + gamma) * mu * inverse_distance - gamma * dot(v, v)
            total += strength * (along_r * r + 2 * (1 + gamma) * dot(r, v) * v)
        if self.geodesic and env.center != "sun":
            sun = env.position("sun", t)
            pull = env.gm("sun") / SPEED_OF_LIGHT**2 * lax.rsqrt(dot(sun, sun)) ** 3 * sun
            total += cross((1 + 2 * gamma) * cross(pull, env.velocity("sun", t)), v)
        if self.lense_thirring:
            spin = (1 + gamma) * self._spin(t, env)
            total += strength * (3 * inverse_distance**2 * dot(r, spin) * cross(r, v) + cross(v, spin))
        return total

    def _spin(self, t: Float[Array, ""], env: Environment) -> Float[Array, "3"]:
        """The central body's angular momentum per unit mass (m^2/s, ICRF axes)."""
        pole = env.fixed_from_inertial(t)[2]
        rate = dot(env.angular_velocity(t), pole)  # negative for Venus and Uranus
        if self.angular_momentum is not None:
            return self.angular_momentum * jnp.sign(rate) * pole
        if env.center == "earth":
            return _EARTH_ANGULAR_MOMENTUM * jnp.sign(rate) * pole
        return 0.4 * env.shape.radius**2 * rate * pole  # GMAT Mathematical Specifications, equation 4.111
