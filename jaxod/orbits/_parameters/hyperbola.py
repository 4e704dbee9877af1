"""Asymptotes and the B-plane: GMAT Mathematical Specifications, sections 3.2.7, 3.2.9 and 3.2.34."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxod.orbits._geometry import norm, positive
from jaxod.orbits._parameters.arrays import Flags, Scalars, Vectors, nan_where, polar, unit

# Nearer the pole than this (rad), rounding alone turns T by over 1e-4 rad.
_ALONG_POLE = 1e-12


class Asymptote(NamedTuple):
    """The direction of motion far from the body, in the axes of the state. Angles are in radians."""

    direction: Vectors
    right_ascension: Scalars
    """From 0 to 2 pi. Along the z axis it is 0."""
    declination: Scalars


class BPlane(NamedTuple):
    """Where a line of approach pierces the plane through the body's centre that is normal to it."""

    b_dot_t: Scalars
    """In metres, like `b_dot_r` and `magnitude`."""
    b_dot_r: Scalars
    magnitude: Scalars
    angle: Scalars
    """From T towards R, from -pi to pi. For a head-on approach it is 0."""
    axes: Float[Array, "*batch 3 3"]
    """Rows S, T and R, in the axes of the state."""


def asymptote_direction(h: Vectors, e: Vectors, c3: Scalars, gm: Scalars, *, outgoing: bool) -> Vectors:
    """Equation 3.169 and its mirror image. It holds for a straight fall too, where `h` is 0."""
    return unit((jnp.sqrt(c3) / gm)[..., None] * jnp.cross(h, e) + (-e if outgoing else e))


def asymptote(direction: Vectors) -> Asymptote:
    from_axis, right_ascension = polar(direction[..., 0], direction[..., 1])
    return Asymptote(direction, positive(right_ascension), jnp.arctan2(direction[..., 2], from_axis))


def b_plane(s: Vectors, h: Vectors, speed: Scalars, pole: Vectors) -> tuple[BPlane, Flags]:
    """The B-plane of motion along `s` with angular momentum `h`, and whether `s` is along the pole."""
    across = jnp.cross(s, unit(pole))
    t = unit(across)
    r = jnp.cross(s, t)
    # B = S x h / speed, which needs no orbit normal and so stays smooth through a head-on approach.
    b_dot_t, b_dot_r = -jnp.vecdot(h, r) / speed, jnp.vecdot(h, t) / speed
    axes = jnp.stack(jnp.broadcast_arrays(s, t, r), axis=-2)
    along_pole = norm(across) < _ALONG_POLE
    return nan_where(along_pole, BPlane(b_dot_t, b_dot_r, *polar(b_dot_t, b_dot_r), axes)), along_pole
