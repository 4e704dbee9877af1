"""The central body's gravity as a series of spherical harmonics."""

import functools
import numbers
from importlib import resources
from typing import Any, ClassVar

import equinox as eqx
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from jaxod.bodies._internal import gm_or_mu
from jaxod.environment import Environment
from jaxod.forces._solid_harmonics import MAX_DEGREE, inertial_acceleration
from jaxod.frames import State
from jaxod.numerics import InputError
from jaxod.numerics._internal import Printable, as_checked, as_float, dot, is_traced, suggest

TIDE_SYSTEMS = ("tide_free", "zero_tide", "mean_tide", "unknown")


class Harmonics(Printable):
    """The whole gravity of the central body, point mass included, in its body-fixed axes.

    `mu` (m^3/s^2) and `radius` (m) are the field's own constants. `c[n, m]` and `s[n, m]` are the fully
    normalised coefficients of degree n and order m, with shape (degree + 1, order + 1); `c[0, 0]` is 1.
    `tide_system` says how `c[2, 0]` treats the permanent tide: "tide_free", "zero_tide", "mean_tide" or
    "unknown". It does not change the acceleration; a model checks its `SolidTides` against it.

    `mu` (or `gm`), `radius`, `c` and `s` are all required.
    """

    mu: Float[Array, ""]
    radius: Float[Array, ""]
    c: Float[Array, "degrees orders"]
    s: Float[Array, "degrees orders"]
    tide_system: str = eqx.field(static=True)
    is_central_gravity: ClassVar[bool] = True

    def __init__(
        self,
        mu: ArrayLike | None = None,
        radius: ArrayLike | None = None,
        c: ArrayLike | None = None,
        s: ArrayLike | None = None,
        *,
        tide_system: str = "unknown",
        gm: ArrayLike | None = None,
    ) -> None:
        # The first four have defaults only so that `gm` can stand in for `mu`.
        self.mu = as_checked(gm_or_mu(gm, mu), "mu", positive=True)
        self.radius = as_checked(radius, "radius", positive=True)
        self.c, self.s = as_float(c, "c"), as_float(s, "s")
        _check_coefficients(self.c, self.s)
        if tide_system not in TIDE_SYSTEMS:
            raise InputError(
                f"Unknown tide_system {tide_system!r}. {suggest(str(tide_system), TIDE_SYSTEMS)}"
            )
        self.tide_system = tide_system

    @classmethod
    def egm2008(cls, degree: int, order: int | None = None) -> "Harmonics":
        """The Earth's tide-free field EGM2008 (Pavlis et al., 2012), to a `degree` of at most 120.

        `order` defaults to `degree`.
        """
        degree, order = checked_truncation(degree, order)
        table = _load_egm2008()
        if degree >= len(table["c"]):
            raise InputError(
                f"The packaged EGM2008 ends at degree {len(table['c']) - 1}, not {degree}. "
                "Read a larger field with jaxod.io.read_gravity."
            )
        c, s = (table[name][: degree + 1, : order + 1].copy() for name in "cs")
        return cls(table["mu"], table["radius"], c, s, tide_system="tide_free")

    @property
    def degree(self) -> int:
        """The highest degree. It follows from the shape of `c`, so it is known while tracing."""
        return self.c.shape[-2] - 1

    @property
    def order(self) -> int:
        """The highest order."""
        return self.c.shape[-1] - 1

    def __call__(self, t: Float[Array, ""], state: State, env: Environment) -> Float[Array, "3"]:
        """Acceleration (m/s^2, ICRF axes)."""
        # Kept out of the series, the point mass collects no rounding from the long sum or the rotations.
        point_mass = -self.mu * self.c[0, 0] * lax.rsqrt(dot(state.r, state.r)) ** 3 * state.r
        if self.degree == 0:
            return point_mass
        return point_mass + self._of_figure(state.r, env.fixed_from_inertial(t))

    def _of_figure(self, r: Float[Array, "3"], fixed_from_inertial: Float[Array, "3 3"]) -> Float[Array, "3"]:
        """The acceleration without the point mass, at `r` from the body. Both are in ICRF axes."""
        c = self.c * (np.arange(self.degree + 1) > 0)[:, None].astype(float)
        return inertial_acceleration(r, fixed_from_inertial, self.mu, self.radius, c, self.s)


def checked_truncation(degree: Any, order: Any) -> tuple[int, int]:
    """A usable degree and order. The order defaults to the degree."""
    order = degree if order is None else order
    for name, value in (("degree", degree), ("order", order)):
        if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < 0:
            raise InputError(f"{name} must be a whole number, 0 or more, not {value!r}.")
    if order > degree:
        raise InputError(f"order ({order}) must not exceed degree ({degree}).")
    if degree > MAX_DEGREE:
        raise InputError(f"degree must be at most {MAX_DEGREE}, not {degree}: the series would underflow.")
    return int(degree), int(order)


def _check_coefficients(c: Array, s: Array) -> None:
    if c.ndim != 2 or c.shape != s.shape or not c.size:
        raise InputError(
            f"c and s must both have shape (degree + 1, order + 1), not {c.shape} and {s.shape}."
        )
    checked_truncation(c.shape[0] - 1, c.shape[1] - 1)
    for name, array in (("c", c), ("s", s)):
        if is_traced(array):
            continue
        values = np.asarray(array)
        for wrong, reason in (
            (~np.isfinite(values), "it must be finite"),
            (np.triu(values, 1) != 0, "no order exceeds its degree. Index as [degree, order]"),
        ):
            if wrong.any():
                n, m = np.argwhere(wrong)[0]
                raise InputError(f"{name}[{n},{m}] is {values[n, m]}, but {reason}.")
    if not is_traced(c) and np.asarray(c)[0, 0] == 0:
        raise InputError("c[0,0] is 0, which leaves out the point mass. Harmonics is the whole field: use 1.")


@functools.cache
def _load_egm2008() -> dict[str, np.ndarray]:
    with (resources.files(__package__) / "egm2008.npz").open("rb") as file, np.load(file) as table:
        return dict(table)
