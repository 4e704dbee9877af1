"""The attraction of the ocean tides: IERS Conventions (2010), sections 6.3 and 6.5."""

from collections.abc import Iterable

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxod.environment import Environment
from jaxod.environment._internal import (
    MEAN_POLES,
    doodson_arguments,
    doodson_multipliers,
    doodson_number,
    wobble,
)
from jaxod.forces._flags import checked_choice, checked_flag
from jaxod.forces._harmonics import checked_truncation
from jaxod.forces._solid_harmonics import inertial_acceleration
from jaxod.forces._solid_tides import EARTH_MU, EARTH_RADIUS, check_about_earth, checked_earth_mu
from jaxod.frames import State
from jaxod.numerics import InputError
from jaxod.numerics._internal import Printable, as_checked, as_float, cos_and_sin, gated

_POLE_RESPONSE = np.array([[-2.1778e-10], [-1.7232e-10]]) * [[1, -0.01724], [-0.03365, 1]]  # equation 6.24


class OceanTides(Printable):
    """The change in the Earth's field from a model of the ocean tides. See `jaxod.io.read_ocean_tides`.

    `waves` are Doodson numbers, such as "255.555". The four arrays are the normalised prograde (plus) and
    retrograde (minus) amplitudes of equation 6.15, indexed [wave, degree, order]. `pole_tide` adds the
    oceans' response, in C21 and S21, to the pole's offset from the `mean_pole` ("iers2010" or "secular").
    `mu` (m^3/s^2) and `radius` (m) are those to which the amplitudes refer.
    """

    waves: tuple[str, ...] = eqx.field(static=True)
    mean_pole: str = eqx.field(static=True)
    mu: Float[Array, ""]
    radius: Float[Array, ""]
    c_plus: Float[Array, "waves degrees orders"]
    s_plus: Float[Array, "waves degrees orders"]
    c_minus: Float[Array, "waves degrees orders"]
    s_minus: Float[Array, "waves degrees orders"]
    pole_response: Float[Array, "2 2"] | None

    def __init__(
        self,
        waves: Iterable[str],
        c_plus: ArrayLike,
        s_plus: ArrayLike,
        c_minus: ArrayLike,
        s_minus: ArrayLike,
        *,
        pole_tide: bool = True,
        mean_pole: str = "iers2010",
        mu: ArrayLike = EARTH_MU,
        radius: ArrayLike = EARTH_RADIUS,
        gm: ArrayLike | None = None,
    ) -> None:
        self.waves = tuple(map(doodson_number, waves))
        self.c_plus = as_checked(c_plus, "c_plus", None)
        shape = self.c_plus.shape
        if len(shape) != 3 or shape[0] != len(self.waves) or not self.waves or shape[1] < 3:
            raise InputError(
                f"c_plus must have shape (waves, degree + 1, order + 1), with a degree of 2 or more, but it "
                f"has {shape} for {len(self.waves)} waves."
            )
        checked_truncation(shape[1] - 1, shape[2] - 1)
        self.s_plus = as_checked(s_plus, "s_plus", shape)
        self.c_minus = as_checked(c_minus, "c_minus", shape)
        self.s_minus = as_checked(s_minus, "s_minus", shape)
        self.pole_response = as_float(_POLE_RESPONSE) if checked_flag(pole_tide, "pole_tide") else None
        self.mean_pole = checked_choice(mean_pole, "mean_pole", MEAN_POLES)
        self.mu = checked_earth_mu(gm, mu)
        self.radius = as_checked(radius, "radius", positive=True)

    @property
    def degree(self) -> int:
        """The highest degree."""
        return self.c_plus.shape[-2] - 1

    @gated("t")
    def __call__(self, t: Float[Array, ""], state: State, env: Environment) -> Float[Array, "3"]:
        """Acceleration (m/s^2, ICRF axes)."""
        check_about_earth(self, env)
        in_c = jnp.concatenate([self.c_plus + self.c_minus, self.s_plus + self.s_minus])
        in_s = jnp.concatenate([self.s_plus - self.s_minus, self.c_minus - self.c_plus])
        phase = doodson_arguments(t, env) @ doodson_multipliers(self.waves).T
        weights = jnp.concatenate(cos_and_sin(phase))
        change = jnp.tensordot(weights, jnp.stack([in_c, in_s], axis=1), 1)
        if self.pole_response is not None:
            n, m = np.indices(change.shape[1:])
            pole_tide = self.pole_response @ wobble(t, env, self.mean_pole)
            change += pole_tide[:, None, None] * ((n == 2) & (m == 1))
        axes, (c, s) = env.itrf_from_gcrf(t), change
        return inertial_acceleration(state.r, axes, self.mu, self.radius, c, s, is_changing=True)
