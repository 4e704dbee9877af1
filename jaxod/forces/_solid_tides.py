"""The tides of the solid Earth: IERS Conventions (2010), sections 6.2 and 6.4."""

import functools
import math
from importlib import resources

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from jaxod.bodies._internal import gm_or_mu
from jaxod.environment import Environment
from jaxod.environment._internal import MEAN_POLES, doodson_arguments, doodson_multipliers, wobble
from jaxod.forces._flags import checked_choice, checked_flag
from jaxod.forces._solid_harmonics import inertial_acceleration
from jaxod.frames import State
from jaxod.numerics import InputError
from jaxod.numerics._internal import Printable, as_checked, as_float, computed_once, cos_and_sin, gated

# Those of EGM2008, the conventional field.
EARTH_MU, EARTH_RADIUS = 3.986004415e14, 6378136.3

# Table 6.3, for the anelastic Earth, by degree and order.
_K = np.array([[0, 0, 0, 0], [0, 0, 0, 0], [0.30190, 0.29830, 0.30102, 0], [0.093, 0.093, 0.093, 0.094]])
_K_IMAGINARY = np.array([[0, 0, 0, 0], [0, 0, 0, 0], [0, -0.00144, -0.00130, 0], [0, 0, 0, 0]])
_K_PLUS = np.array([-0.00089, -0.00080, -0.00057])
_POLE_RESPONSE = -1.333e-9 * np.array([[1, 0.0115], [-0.0115, 1]])
# Equation 6.8: C and S from the real and imaginary sums of the waves of each order.
_FROM_WAVES = np.array([[[1.0, 0, 1, 0], [0, 1, 0, 0]], [[0, 1, 0, 0], [0, 0, -1, 0]]])
_PERMANENT = 4.4228e-8 * -0.31460  # A0 H0 of equation 6.14
_RAISED_BY = ("moon", "sun")


class SolidTides(Printable):
    """The change in the Earth's field, of degrees 2 to 4, as the Moon and the Sun deform it.

    `tide_system` is that of the static field: "tide_free", "zero_tide" or "mean_tide". The permanent tide
    that the field already holds is left out. `pole_tide` adds the response to the pole's offset from the
    `mean_pole`, which is "iers2010" or the "secular" one of the 2018 update. `mu` (m^3/s^2) and `radius` (m)
    are the field's.

    The other parameters start at their conventional values: the Love numbers `k[n,m]`, `k_imaginary[n,m]`
    and `k_plus[m]`; the in-phase and out-of-phase `corrections` for each of 71 waves; and the
    `pole_response`, which takes the wobble in arcseconds to C21 and S21.
    """

    tide_system: str = eqx.field(static=True)
    mean_pole: str = eqx.field(static=True)
    mu: Float[Array, ""]
    radius: Float[Array, ""]
    k: Float[Array, "4 4"]
    k_imaginary: Float[Array, "4 4"]
    k_plus: Float[Array, "3"]
    corrections: Float[Array, "71 2"]
    pole_response: Float[Array, "2 2"] | None

    def __init__(
        self,
        *,
        tide_system: str,
        pole_tide: bool = True,
        mean_pole: str = "iers2010",
        mu: ArrayLike = EARTH_MU,
        radius: ArrayLike = EARTH_RADIUS,
        gm: ArrayLike | None = None,
    ) -> None:
        self.tide_system = checked_choice(tide_system, "tide_system", ("tide_free", "zero_tide", "mean_tide"))
        self.mean_pole = checked_choice(mean_pole, "mean_pole", MEAN_POLES)
        self.mu = checked_earth_mu(gm, mu)
        self.radius = as_checked(radius, "radius", positive=True)
        self.k, self.k_imaginary, self.k_plus = map(as_float, (_K, _K_IMAGINARY, _K_PLUS))
        self.corrections = as_float(_waves()[1])
        self.pole_response = as_float(_POLE_RESPONSE) if checked_flag(pole_tide, "pole_tide") else None

    @gated("t")
    def __call__(self, t: Float[Array, ""], state: State, env: Environment) -> Float[Array, "3"]:
        """Acceleration (m/s^2, ICRF axes)."""
        check_about_earth(self, env)
        axes = env.itrf_from_gcrf(t)
        c, s = self._coefficients(t, axes, env)
        return inertial_acceleration(state.r, axes, self.mu, self.radius, c, s, is_changing=True)

    def _coefficients(self, t: Array, axes: Array, env: Environment) -> Float[Array, "2 5 4"]:
        """The changes in C and S, by degree and order. No complex numbers, of which diffrax warns."""
        bodies = env._positions_of(_RAISED_BY, t) @ axes.T
        raising = _raising_potential(bodies / self.radius, env._gms_of(_RAISED_BY) / self.mu)
        lagging = raising[::-1] * np.array([1.0, -1.0])[:, None, None]
        direct = self.k[2:] * raising + self.k_imaginary[2:] * lagging  # equation 6.6
        fourth = jnp.pad(self.k_plus, (0, 1)) * raising[:, 0]  # equation 6.7

        multipliers, order = _waves()[0], np.arange(4)
        cos, sin = map(computed_once, cos_and_sin(doodson_arguments(t, env) @ multipliers.T))
        # What multiplies each wave's cosine and sine in C and S of each order.
        in_phase, out_of_phase = self.corrections.T[:, None] * (multipliers[:, 0] == order[:, None])
        real, imaginary = _FROM_WAVES.swapaxes(0, 1)[..., None]
        of_cos = in_phase * real + out_of_phase * imaginary
        of_sin = in_phase * imaginary - out_of_phase * real
        second = direct[:, 0] + jnp.sum(cos * of_cos + sin * of_sin, axis=-1)
        if self.tide_system != "tide_free":
            # A mean-tide field holds the bodies' own mean potential too, which the third bodies supply.
            held = self.k[2, 0] + (self.tide_system == "mean_tide")
            second -= held * np.outer([_PERMANENT, 0], order == 0)
        if self.pole_response is not None:
            second += (self.pole_response @ wobble(t, env, self.mean_pole))[:, None] * (order == 1)[None]
        return jnp.pad(jnp.stack([second, direct[:, 1], fourth], axis=1), ((0, 0), (2, 0), (0, 0)))


def checked_earth_mu(gm: ArrayLike | None, mu: ArrayLike) -> Float[Array, ""]:
    """`gm` or `mu`, for a signature in which the latter defaults to `EARTH_MU`."""
    is_replaced = gm is not None and mu is EARTH_MU
    return as_checked(gm if is_replaced else gm_or_mu(gm, mu), "mu", positive=True)


def check_about_earth(force: object, env: Environment) -> None:
    if env.center != "earth":
        raise InputError(f"{type(force).__name__} is a model of the Earth, but the centre is {env.center!r}.")


def _raising_potential(bodies: Float[Array, "b 3"], masses: Float[Array, "b"]) -> Float[Array, "2 2 4"]:
    """C and S of equation 6.6 without its Love number, for degrees 2 and 3, in Earth radii and masses."""
    inverse = lax.rsqrt(jnp.sum(bodies**2, axis=1))
    x, y, z = jnp.unstack(bodies.T * inverse)

    one = jnp.ones_like(x)
    cosines = jnp.stack([one, x, x**2 - y**2, x * (x**2 - 3 * y**2)])
    sines = jnp.stack([0 * one, y, 2 * x * y, y * (3 * x**2 - y**2)])
    by_degree = masses * jnp.stack([inverse**3, inverse**4])
    sizes = by_degree[:, None] * (_derived_legendre() @ jnp.stack([one, z, z**2, z**3]))
    return jnp.sum(sizes * jnp.stack([cosines, sines])[:, None], axis=-1)


@functools.cache
def _derived_legendre() -> Float[np.ndarray, "2 orders powers"]:
    """The normalised P[n,m] / cos^m / (2n + 1) as polynomials in the sine of the latitude."""
    table = np.zeros((2, 4, 4))
    for n in (2, 3):
        for m in range(n + 1):
            polynomial = np.polynomial.Legendre.basis(n).deriv(m).convert(kind=np.polynomial.Polynomial)
            square = (2 if m else 1) * math.factorial(n - m) / math.factorial(n + m) / (2 * n + 1)
            table[n - 2, m, : n - m + 1] = np.sqrt(square) * polynomial.coef.astype(float)
    return table


@functools.cache
def _waves() -> tuple[Float[np.ndarray, "71 6"], Float[np.ndarray, "71 2"]]:
    text = (resources.files(__package__) / "_solid_tide_waves.txt").read_text()
    table = np.array([line.split() for line in text.splitlines() if not line.startswith("#")])
    return doodson_multipliers(table[:, 0]), 1e-12 * table[:, 1:].astype(float)
