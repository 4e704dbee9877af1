"""The pull of other bodies, relative to the centre."""

from collections.abc import Iterable

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from jaxod.bodies._internal import BODIES, body_name, gm_or_mu
from jaxod.environment import Environment
from jaxod.forces._harmonics import Harmonics
from jaxod.frames import State
from jaxod.numerics import InputError
from jaxod.numerics._internal import Printable, as_checked, dot


class ThirdBody(Printable):
    """Attraction of `body` (such as `"moon"`) on the spacecraft, less that on the centre.

    `mu` is its gravitational parameter (m^3/s^2). Left out, it is the environment's; give it to estimate it.
    The body is a point mass unless `field` gives its `Harmonics`, which have their own `mu`. They turn with
    the ITRF for the Earth, and by the IAU's model for another body.
    """

    body: str = eqx.field(static=True)
    mu: Float[Array, ""] | None
    field: Harmonics | None

    def __init__(
        self,
        body: str,
        mu: ArrayLike | None = None,
        *,
        field: Harmonics | None = None,
        gm: ArrayLike | None = None,
    ) -> None:
        mu = gm_or_mu(gm, mu)
        self.body = body_name(body)  # the environment knows which exist
        self.mu = None if mu is None else as_checked(mu, "mu", positive=True)
        if not isinstance(field, Harmonics | None):
            raise InputError(f"field must be a Harmonics, not {type(field).__name__}.")
        if field is not None and mu is not None:
            raise InputError("A field has its own mu, so give mu or field, and not both.")
        self.field = field

    def __call__(self, t: Float[Array, ""], state: State, env: Environment) -> Float[Array, "3"]:
        """Acceleration (m/s^2, ICRF axes)."""
        _check_not_central([self.body], env)
        body, field = env.position(self.body, t), self.field
        if field is None:
            return _differential_pull(env.gm(self.body) if self.mu is None else self.mu, state.r, body)
        point_mass = _differential_pull(field.mu * field.c[0, 0], state.r, body)
        if field.degree == 0:
            return point_mass
        axes = env.fixed_from_inertial(t, body=self.body)
        return point_mass + (field._of_figure(state.r - body, axes) - field._of_figure(-body, axes))


class ThirdBodies(Printable):
    """The point masses `bodies` in one force, whose cost barely depends on their number.

    By default they are the Sun, the Moon, the planets and Pluto, less the centre. `mu` (m^3/s^2) has one
    value for each of `bodies`. Left out, they are the environment's; give them to estimate them.
    """

    bodies: tuple[str, ...] | None = eqx.field(static=True)
    mu: Float[Array, "bodies"] | None

    def __init__(
        self, bodies: Iterable[str] | None = None, *, mu: ArrayLike | None = None, gm: ArrayLike | None = None
    ) -> None:
        mu = gm_or_mu(gm, mu)
        if bodies is None:
            if mu is not None:
                raise InputError("Name the bodies to which mu belongs.")
            self.bodies = self.mu = None
            return
        if not isinstance(bodies, Iterable):
            raise InputError(f"bodies must be a list of names, such as ['sun', 'moon'], not {bodies!r}.")
        self.bodies = names = tuple(map(body_name, [bodies] if isinstance(bodies, str) else bodies))
        if not names or len(set(names)) < len(names):
            raise InputError(f"bodies must name at least one body, and each only once, not {list(names)}.")
        self.mu = None if mu is None else as_checked(mu, "mu", (len(names),), positive=True)

    def _about(self, center: str) -> tuple[str, ...]:
        return self.bodies or tuple(name for name in BODIES if name != center)

    def __call__(self, t: Float[Array, ""], state: State, env: Environment) -> Float[Array, "3"]:
        """Acceleration (m/s^2, ICRF axes)."""
        bodies = self._about(env.center)
        _check_not_central(bodies, env)
        mu = env._gms_of(bodies) if self.mu is None else self.mu
        pulls = jax.vmap(_differential_pull, (0, None, 0))(mu, state.r, env._positions_of(bodies, t))
        return jnp.sum(pulls, axis=0)


def _check_not_central(bodies: Iterable[str], env: Environment) -> None:
    if env.center in bodies:
        raise InputError(f"{env.center!r} is the central body, so it cannot be a third body too.")


def _differential_pull(mu: Array, r: Float[Array, "3"], body: Float[Array, "3"]) -> Float[Array, "3"]:
    # The two attractions nearly cancel. Battin's form builds their difference from
    # q = (distance / body_distance)^2 - 1, which is had without subtracting large numbers.
    inverse_distance = lax.rsqrt(dot(body - r, body - r))
    body_distance_squared = dot(body, body)
    q = dot(r, r - 2 * body) / body_distance_squared
    ratio_cubed = (lax.rsqrt(body_distance_squared) / inverse_distance) ** 3
    ratio_cubed_less_one = q * (3 + q * (3 + q)) / (1 + ratio_cubed)
    return -mu * inverse_distance**3 * (r + ratio_cubed_less_one * body)
