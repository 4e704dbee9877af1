"""Vector products and sines written in plain arithmetic, which XLA fuses with its neighbours.

`@`, `jnp.sum` and `jnp.linalg.norm` each become a kernel of their own, and inside an integrator's
loop the dispatch of a kernel costs more than this arithmetic.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

_TURN = 2 * math.pi
_COSINE = [(-1) ** k / math.factorial(2 * k) for k in range(15)]
_SINE = [(-1) ** k / math.factorial(2 * k + 1) for k in range(15)]


def dot(a: Float[Array, "3 *rest"], b: Float[Array, "3"]) -> Float[Array, "*rest"]:
    """The sum over the first axis. For a matrix `a` that is `a.T @ b`."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def cross(a: Float[Array, "3"], b: Float[Array, "3"]) -> Float[Array, "3"]:
    return jnp.stack([a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]])


def norm(a: Float[Array, "3"]) -> Float[Array, ""]:
    """The length of `a`. At the zero vector its derivatives are zero, not NaN."""
    squared = dot(a, a)
    is_zero = squared == 0
    return jnp.where(is_zero, 0.0, jnp.sqrt(jnp.where(is_zero, 1.0, squared)))


def computed_once(value: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """`value` itself, as the end of a kernel. For a long sum that several kernels read.

    XLA copies sums and products into every kernel that reads them, which must all be compiled, but it never
    copies a division. JAX 0.10 would drop an `optimization_barrier` too early. XLA does not see that the
    divisor is 1, while LLVM does, so nothing is divided.
    """
    bits = lax.bitcast_convert_type(lax.stop_gradient(value), np.dtype(f"i{value.dtype.itemsize}"))
    return lax.div(value, ((bits | 1) & 1).astype(value.dtype))


def _series(coefficients: list[float], square: Array) -> Array:
    value = coefficients[-1] * square + coefficients[-2]
    for coefficient in coefficients[-3::-1]:
        value = value * square + coefficient
    return value


def cos_and_sin(angle: Float[Array, "*shape"]) -> tuple[Float[Array, "*shape"], Float[Array, "*shape"]]:
    """By Taylor's series, good to the rounding of the angle. On a CPU `jnp.cos` is not vectorised."""
    near = angle - _TURN * jnp.round(angle / _TURN)
    return _series(_COSINE, near * near), near * _series(_SINE, near * near)
