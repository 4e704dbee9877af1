"""What follows from a state and a point mass: GMAT Mathematical Specifications, section 3.2.

The formulas use the energy and the angular momentum, not the semimajor axis and 1 - e, so that they keep
their digits near a parabola.
"""

import functools
from collections.abc import Callable
from typing import TypeVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from jaxod.bodies._internal import gm_or_mu
from jaxod.frames import State
from jaxod.numerics import InputError
from jaxod.numerics._internal import as_checked, compiled, is_traced, suggest
from jaxod.orbits._domain import common_shape
from jaxod.orbits._geometry import norm
from jaxod.orbits._parameters.arrays import Flags, Scalars, Vectors, as_vectors, nan_where, refuse, unit
from jaxod.orbits._parameters.hyperbola import Asymptote, BPlane, asymptote, asymptote_direction, b_plane

Result = TypeVar("Result")


class _Domain:
    """The orbits that have a quantity: a test that flags the others, and what to say of them."""

    def __init__(self, excludes: Callable[["Conic"], Flags], needs: str) -> None:
        self.excludes, self.needs = excludes, needs

    def __call__(self, formula: Callable[["Conic"], Result]) -> Callable[["Conic"], Result]:
        @compiled
        def evaluate(conic: "Conic") -> tuple[Result, Flags]:
            undefined = self.excludes(conic)
            return nan_where(undefined, formula(conic)), undefined

        @functools.wraps(formula)
        def checked(conic: "Conic") -> Result:
            result, undefined = evaluate(conic)
            refuse(undefined, f"{formula.__name__} needs {self.needs}")
            return result

        return checked


_NOT_HYPERBOLIC = "a hyperbola, but the orbit is an ellipse or a parabola, with C3 <= 0"
_NOT_TURNING = "an orbit plane, but the velocity is zero or along the radius"
_elliptic = _Domain(
    lambda conic: conic.c3 >= 0, "an ellipse, but the orbit is a hyperbola or a parabola, with C3 >= 0"
)
_hyperbolic = _Domain(lambda conic: conic.c3 <= 0, _NOT_HYPERBOLIC)
_turning = _Domain(lambda conic: conic.semilatus_rectum == 0, _NOT_TURNING)


class Conic(eqx.Module):
    """The osculating orbit of `state` about a point mass `gm` (m^3/s^2) at its origin.

    The state is in any inertial axes, which vectors and angles then refer to, and may have leading axes.
    Asking for what the orbit lacks, such as the period of a hyperbola, raises `InputError`; under a JAX
    transformation that traces the state it gives NaN.
    """

    state: State
    gm: Scalars

    def __init__(self, state: State, gm: ArrayLike | None = None, *, mu: ArrayLike | None = None) -> None:
        if not isinstance(state, State):
            raise InputError(f"state must be a State(r, v), not {type(state).__name__}.")
        as_vectors(state.r, "state.r", nonzero=True)
        self.state = State(state.r, state.v)
        self.gm = as_checked(gm_or_mu(gm, mu), "gm", None, positive=True)
        common_shape(state=state.r.shape[:-1], gm=self.gm.shape)

    @property
    @compiled
    def c3(self) -> Scalars:
        """Twice the energy (m^2/s^2). On a hyperbola it is the square of the excess speed."""
        return jnp.vecdot(self.state.v, self.state.v) - 2 * self.gm / norm(self.state.r)

    @property
    @compiled
    def energy(self) -> Scalars:
        """Energy per unit mass (m^2/s^2)."""
        return self.c3 / 2

    @property
    @compiled
    def angular_momentum(self) -> Vectors:
        """The vector r x v (m^2/s)."""
        return jnp.cross(self.state.r, self.state.v)

    @property
    @compiled
    def eccentricity_vector(self) -> Vectors:
        """Points to periapsis. Unlike its length, it is smooth at a circular orbit."""
        return jnp.cross(self.state.v, self.angular_momentum) / self.gm[..., None] - unit(self.state.r)

    @property
    @compiled
    def semilatus_rectum(self) -> Scalars:
        """The radius (m) a quarter turn from periapsis."""
        return jnp.vecdot(self.angular_momentum, self.angular_momentum) / self.gm

    @property
    @compiled
    def mean_motion(self) -> Scalars:
        """The square root of gm / |a|^3 (rad/s), which passes through 0 at a parabola."""
        return jnp.abs(self.c3) ** 1.5 / self.gm

    @property
    @_elliptic
    def period(self) -> Scalars:
        """The time (s) of one revolution."""
        return 2 * jnp.pi / self.mean_motion

    @property
    @compiled
    def periapsis_radius(self) -> Scalars:
        """The least distance (m) from the centre. Unlike a (1 - e), it is smooth through a parabola."""
        return self.semilatus_rectum / (1 + norm(self.eccentricity_vector))

    @property
    @_turning
    def periapsis_speed(self) -> Scalars:
        """The greatest speed (m/s)."""
        return self.gm * (1 + norm(self.eccentricity_vector)) / norm(self.angular_momentum)

    @property
    @_elliptic
    def apoapsis_speed(self) -> Scalars:
        """The least speed (m/s)."""
        radius = -self.gm / self.c3 * (1 + norm(self.eccentricity_vector))
        return norm(self.angular_momentum) / radius

    @property
    @_hyperbolic
    def incoming_asymptote(self) -> Asymptote:
        """The `direction` of motion long before periapsis, with its `right_ascension` and `declination`."""
        return asymptote(_direction(self, outgoing=False))

    @property
    @_hyperbolic
    def outgoing_asymptote(self) -> Asymptote:
        """The `direction` of motion long after periapsis, with its `right_ascension` and `declination`."""
        return asymptote(_direction(self, outgoing=True))

    def b_plane(self, *, pole: ArrayLike | None = None, along: str = "asymptote") -> BPlane:
        """The aim point of the approach: `b_dot_t`, `b_dot_r`, `magnitude`, `angle`, and the `axes` S, T, R.

        Args:
            pole: The reference direction, in the axes of the state; z by default. T is along S x pole,
                and R is S x T.
            along: "asymptote" takes S along the incoming asymptote, and needs a hyperbola. "velocity"
                takes S along the present velocity, so that B is where a straight line would pass.
        """
        choices = ("asymptote", "velocity")
        if along not in choices:
            raise InputError(f"Unknown along={along!r}. {suggest(str(along), choices)}")
        pole = as_vectors(np.array([0.0, 0.0, 1.0]) if pole is None else pole, "pole", nonzero=True)
        if not is_traced(pole):
            as_checked(pole, "pole", None)
        common_shape(state=self.state.r.shape[:-1], gm=self.gm.shape, pole=pole.shape[:-1])
        plane, no_approach, along_pole = _b_plane(self, pole, along == "velocity")
        needs = "a velocity, but it is zero" if along == "velocity" else _NOT_HYPERBOLIC
        refuse(no_approach, f"b_plane needs {needs}")
        refuse(along_pole, "b_plane needs another pole=: the approach is along this one, so T is undefined")
        return plane

    def beta_angle(self, sun: ArrayLike) -> Scalars:
        """The elevation (rad) of the Sun above the orbit plane, positive towards the angular momentum.

        `sun` is the Sun's position, or direction, from the central body in the axes of the state.
        """
        sun = as_vectors(sun, "sun", nonzero=True)
        common_shape(state=self.state.r.shape[:-1], sun=sun.shape[:-1])
        angle, no_plane = _beta_angle(self, sun)
        refuse(no_plane, f"beta_angle needs {_NOT_TURNING}")
        return angle


def _direction(conic: Conic, *, outgoing: bool) -> Vectors:
    h, e = conic.angular_momentum, conic.eccentricity_vector
    return asymptote_direction(h, e, conic.c3, conic.gm, outgoing=outgoing)


@compiled
def _b_plane(conic: Conic, pole: Vectors, along_velocity: bool) -> tuple[BPlane, Flags, Flags]:
    if along_velocity:
        s, speed_squared = unit(conic.state.v), jnp.vecdot(conic.state.v, conic.state.v)
    else:
        s, speed_squared = _direction(conic, outgoing=False), conic.c3
    no_approach = speed_squared <= 0
    s = nan_where(no_approach, s)
    plane, along_pole = b_plane(s, conic.angular_momentum, jnp.sqrt(speed_squared), pole)
    return plane, no_approach, along_pole


@compiled
def _beta_angle(conic: Conic, sun: Vectors) -> tuple[Scalars, Flags]:
    h, towards = unit(conic.angular_momentum), unit(sun)
    angle = jnp.arctan2(jnp.vecdot(h, towards), norm(jnp.cross(h, towards)))
    return angle, norm(conic.angular_momentum) == 0
