"""True, eccentric and mean anomaly on any conic.

"Eccentric" is E on an ellipse, H on a hyperbola and D = tan(true/2) on a parabola. Every branch is evaluated
for every sample, so each is fed harmless numbers where it does not apply.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, Float

from jaxod.numerics import InputError
from jaxod.numerics._internal import as_float, compiled, suggest
from jaxod.orbits._domain import Problems, common_shape, explained, masked
from jaxod.orbits._geometry import Scalar, signed
from jaxod.orbits._stumpff import stumpff

_KINDS = ("true", "eccentric", "mean")
_NEWTON_STEPS = 7

BEYOND_ASYMPTOTE = (
    "The true anomaly lies beyond the asymptotes: with e >= 1 its size must be below pi - arccos(1/e)."
)


def _by_conic(e: Scalar, ellipse: Scalar, parabola: Scalar, hyperbola: Scalar) -> Scalar:
    return jnp.where(e < 1, ellipse, jnp.where(e == 1, parabola, hyperbola))


def _half_angle_ratio(e: Scalar) -> Scalar:
    return jnp.sqrt(jnp.where(e == 1, 1.0, jnp.abs(1 - e) / (1 + e)))


def _stretched(angle: Scalar, ratio: Scalar) -> Scalar:
    """The angle in the same revolution whose half has `ratio` times the tangent."""
    within = signed(angle)
    return (angle - within) + 2 * jnp.arctan2(ratio * jnp.sin(within / 2), jnp.cos(within / 2))


def radius_divisor(true: Scalar, e: Scalar) -> Scalar:
    """1 + e cos(true), without cancellation far out on a near-parabolic orbit."""
    return (1 - e) + 2 * e * jnp.cos(true / 2) ** 2


def eccentric_from_true(true: Scalar, e: Scalar) -> Scalar:
    ratio = _half_angle_ratio(e)
    tangent = ratio * jnp.tan(jnp.where(e < 1, 0.0, true) / 2)
    return _by_conic(e, _stretched(true, ratio), tangent, 2 * jnp.arctanh(jnp.where(e == 1, 0.0, tangent)))


def true_from_eccentric(eccentric: Scalar, e: Scalar) -> Scalar:
    ratio = 1 / _half_angle_ratio(e)
    hyperbola = 2 * jnp.arctan(ratio * jnp.tanh(eccentric / 2))
    return _by_conic(e, _stretched(eccentric, ratio), 2 * jnp.arctan(eccentric), hyperbola)


def _kepler(eccentric: Scalar, e: Scalar) -> tuple[Scalar, Scalar]:
    """The mean anomaly and its slope, as sums of positive terms so that nothing cancels near e = 1.

    With x the eccentric anomaly and Stumpff's c3, the three equations share one form:

        ellipse:    x - e sin x   = (1 - e) x + e x^3 c3(x^2),
        hyperbola:  e sinh x - x  = (e - 1) x + e x^3 c3(-x^2),
        parabola:   x + x^3 / 3   =         x + 2 x^3 c3(0).
    """
    squared = eccentric**2
    c2, c3 = stumpff(_by_conic(e, squared, jnp.zeros_like(squared), -squared))
    linear, cubic = jnp.where(e == 1, 1.0, jnp.where(e < 1, 1 - e, e - 1)), jnp.where(e == 1, 2.0, e)
    return eccentric * (linear + cubic * squared * c3), linear + cubic * squared * c2


def mean_from_eccentric(eccentric: Scalar, e: Scalar) -> Scalar:
    return _kepler(eccentric, e)[0]


def _newton(eccentric: Scalar, mean: Scalar, e: Scalar) -> Scalar:
    value, slope = _kepler(eccentric, e)
    return eccentric - (value - mean) / slope


def solve_kepler(mean: Scalar, e: Scalar) -> Scalar:
    """The eccentric anomaly, without derivatives. On an ellipse `mean` must lie in [-pi, pi].

    Kepler's equation is convex, so Newton's method descends to the root from any upper bound. The least of
    these bounds is within a factor of two of it.
    """
    mean, e = jax.lax.stop_gradient((mean, e))
    size = jnp.abs(mean)
    # Neither term of `_kepler` can exceed the mean anomaly, and c3 is at least 1/pi^2 within half an ellipse
    # and 1/6 on the other conics. Besides, E <= M + e, and sinh H = (M + H) / e turns a bound into another.
    linear = jnp.where(e == 1, size, size / jnp.abs(1 - e))
    bound = jnp.minimum(linear, jnp.cbrt(size * _by_conic(e, np.pi**2 / (e + 1e-300), 3 + 0 * e, 6 / e)))
    hyperbola = jnp.arcsinh((size + bound) / e)
    start = _by_conic(e, jnp.minimum(bound, jnp.minimum(size + e, np.pi)), bound, hyperbola)
    return jnp.sign(mean) * jax.lax.fori_loop(0, _NEWTON_STEPS, lambda _, x: _newton(x, size, e), start)


def eccentric_from_mean(mean: Scalar, e: Scalar) -> Scalar:
    within = jnp.where(e < 1, signed(mean), mean)
    # The loop is not differentiated. A Newton step from its solution has the implicit derivative, on an
    # ellipse dE = (dM + sin E de) / (1 - e cos E). Each step squares the error that a change in M or e
    # leaves, so after two the derivatives are exact up to the third.
    return (mean - within) + _newton(_newton(solve_kepler(within, e), within, e), within, e)


def mean_from_true(true: Scalar, e: Scalar) -> Scalar:
    return mean_from_eccentric(eccentric_from_true(true, e), e)


def true_from_mean(mean: Scalar, e: Scalar) -> Scalar:
    return true_from_eccentric(eccentric_from_mean(mean, e), e)


def is_beyond_asymptote(true: Scalar, e: Scalar) -> Scalar:
    return (e >= 1) & (radius_divisor(true, e) <= 1e-30)


@compiled
def _convert(anomaly: Scalar, e: Scalar, source: str, target: str) -> tuple[Scalar, Problems]:
    anomaly, e = jnp.broadcast_arrays(anomaly, e)
    problems: Problems = [("The eccentricity must not be negative.", e < 0)]
    if source == "true":
        problems.append((BEYOND_ASYMPTOTE, is_beyond_asymptote(anomaly, e)))
    if source != target and source != "eccentric":
        anomaly = (eccentric_from_true if source == "true" else eccentric_from_mean)(anomaly, e)
    if source != target and target != "eccentric":
        anomaly = (true_from_eccentric if target == "true" else mean_from_eccentric)(anomaly, e)
    return masked(anomaly, problems), problems


def convert_anomaly(
    anomaly: Float[ArrayLike, "*batch"], e: Float[ArrayLike, "*batch"], source: str, target: str
) -> Scalar:
    """An anomaly (rad) of the kind `source` as one of the kind `target`: "true", "eccentric" or "mean".

    With eccentricity `e` below 1, M = E - e sin E and whole revolutions are kept. Above 1, "eccentric" is the
    hyperbolic anomaly and M = e sinh H - H. At exactly 1 it is D = tan(true/2) and M = D + D^3/3, so neither
    is continuous in `e` there.
    """
    for kind in (source, target):
        if kind not in _KINDS:
            raise InputError(f"Unknown anomaly {kind!r}. {suggest(str(kind), _KINDS)}")
    angles, eccentricities = as_float(anomaly, "anomaly"), as_float(e, "e")
    common_shape(anomaly=angles.shape, e=eccentricities.shape)
    return explained(*_convert(angles, eccentricities, source, target))
