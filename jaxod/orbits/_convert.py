"""An orbit, or its covariance, from any element set to any other."""

from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxod.bodies._internal import gm_or_mu
from jaxod.frames import State
from jaxod.numerics import InputError
from jaxod.numerics._internal import as_float, compiled, stage, warn_unless_covariance
from jaxod.orbits._domain import Problems, common_shape, explained, masked
from jaxod.orbits._elements import Elements
from jaxod.orbits._geometry import Scalar
from jaxod.orbits._keplerian import Keplerian, ModifiedKeplerian

Target = TypeVar("Target", bound=State | Elements)


def _is_direct(source: type, target: type) -> bool:
    """Whether the conversion can avoid the Cartesian state, and so keep a circular orbit's given angles."""
    return source is target or {source, target} == {Keplerian, ModifiedKeplerian}


def _checked_gm(orbit: Any, target: Any, gm: Any) -> Any:
    if not isinstance(orbit, State | Elements):
        raise InputError(f"orbit must be a State or a set of elements, not {type(orbit).__name__}.")
    if not (isinstance(target, type) and issubclass(target, State | Elements)):
        raise InputError(f"target must be State or a class of elements, such as Keplerian, not {target!r}.")
    kinds = [kind for kind in (type(orbit), target) if issubclass(kind, Elements) and kind.needs_gm]
    if not kinds or _is_direct(type(orbit), target):
        return np.float64(1.0)
    return kinds[0]._checked_gm(gm, _leading_shape(orbit))


def _leading_shape(orbit: State | Elements) -> tuple[int, ...]:
    return orbit.r.shape[:-1] if isinstance(orbit, State) else getattr(orbit, orbit.names()[0]).shape


def _converted(orbit: Any, target: Any, gm: Scalar) -> tuple[Any, Problems]:
    if type(orbit) is target:
        return orbit, []
    if _is_direct(type(orbit), target):
        other = orbit._to_keplerian() if target is Keplerian else target._from_keplerian(orbit)
        return masked(other, orbit._problems()), orbit._problems()
    r, v, problems = (orbit.r, orbit.v, []) if isinstance(orbit, State) else orbit._to_cartesian(gm)
    r, v = jnp.broadcast_arrays(r, v)
    if target is State:
        return masked(State(r, v), problems, trailing=1), problems
    elements, more = target._from_cartesian(r, v, gm)
    return masked(elements, problems + more), problems + more


_convert = stage("the conversion of elements")(_converted)


def convert(
    orbit: State | Elements,
    target: type[Target],
    gm: Float[ArrayLike, "*batch"] | None = None,
    *,
    mu: Float[ArrayLike, "*batch"] | None = None,
) -> Target:
    """`orbit`, a `State` or any element set, as an instance of the class `target`, in the same frame.

    `gm` (m^3/s^2) is needed to reach or leave the Keplerian and equinoctial sets. An orbit that `target`
    cannot describe raises an `InputError` that says why, or gives NaN when traced.
    """
    return explained(*_convert(orbit, target, _checked_gm(orbit, target, gm_or_mu(gm, mu))))


@compiled
def _mapped(covariance: Array, orbit: Any, target: Any, gm: Scalar) -> tuple[Array, Problems]:
    def as_target(vector: Float[Array, "6"], gm: Scalar) -> Float[Array, "6"]:
        return _converted(type(orbit).from_vector(vector), target, gm)[0].vector

    jacobian = jnp.vectorize(jax.jacfwd(as_target), signature="(n),()->(n,n)")(orbit.vector, gm)
    converted, problems = _converted(orbit, target, gm)
    if target is not State and not _is_direct(type(orbit), target):
        problems = problems + converted._singularities()
    size = covariance.shape[-1]
    padding = [(0, 0)] * (jacobian.ndim - 2) + [(0, size - 6)] * 2
    whole = jnp.pad(jacobian, padding) + np.diag(np.arange(size) >= 6).astype(np.float64)
    mapped = whole @ covariance @ whole.mT
    return masked((mapped + mapped.mT) / 2, problems, trailing=2), problems


def convert_covariance(
    covariance: Float[ArrayLike, "*batch n n"],
    orbit: State | Elements,
    target: type[State | Elements],
    gm: Float[ArrayLike, "*batch"] | None = None,
    *,
    mu: Float[ArrayLike, "*batch"] | None = None,
) -> Float[Array, "*batch n n"]:
    """The covariance of `orbit.vector` as that of `convert(orbit, target, gm).vector`, to first order.

    Rows beyond the sixth are parameters that the conversion leaves alone, and `gm` is taken as exact. Where
    an element of `target` has no derivative, such as `argp` on a circle, this raises, or is NaN when traced.
    """
    gms, array = _checked_gm(orbit, target, gm_or_mu(gm, mu)), as_float(covariance, "covariance")
    if array.ndim < 2 or array.shape[-1] != array.shape[-2] or array.shape[-1] < 6:
        raise InputError(f"covariance must be square and at least 6 by 6, not of shape {array.shape}.")
    warn_unless_covariance(array, "covariance")
    common_shape(covariance=array.shape[:-2], orbit=_leading_shape(orbit), gm=gms.shape)
    return explained(*_mapped(array, orbit, target, gms))
