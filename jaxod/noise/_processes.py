"""Random processes that drive a parameter: section 7.8 of the GMAT Mathematical Specifications.

Below, `u` is the unit of that parameter. Time is in seconds.
"""

from collections.abc import Sequence

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxod.noise._discretize import discretize, lower_factor
from jaxod.numerics import InputError
from jaxod.numerics._internal import as_checked, is_traced, safe_sqrt

Numbers = ArrayLike | Sequence[float]


class Process(eqx.Module):
    """A linear process of zero mean, `dx/dt = matrix @ x + inputs @ w`, with unit white noises `w`.

    The parameter that it drives is the model's value plus `output @ x`, which is the first state.
    A subclass gives `matrix`, `inputs` and `initial_sqrt`.
    """

    @property
    def matrix(self) -> Float[Array, "size size"]:
        raise NotImplementedError

    @property
    def inputs(self) -> Float[Array, "size noises"]:
        raise NotImplementedError

    def initial_sqrt(self) -> Float[Array, "size size"]:
        """A factor `S` of the states' starting covariance, `S @ S.T`."""
        raise NotImplementedError

    @property
    def size(self) -> int:
        """The number of states."""
        return len(self.matrix)

    @property
    def output(self) -> Float[Array, "size"]:
        return jnp.eye(self.size)[0]

    def transition(self, dt: ArrayLike) -> tuple[Float[Array, "size size"], Float[Array, "size size"]]:
        """The transition matrix over `dt >= 0` (s), and a factor `S` of the added covariance, `S @ S.T`."""
        return self._over(_not_negative(dt, "dt"))

    def _over(self, dt: Float[Array, ""]) -> tuple[Array, Array]:
        """`transition` without its check. A subclass may give it in closed form."""
        return discretize(self.matrix, self.inputs, dt)


def _not_negative(value: Numbers, name: str, shape: tuple[int, ...] | None = ()) -> Array:
    array = as_checked(value, name, shape)
    if not is_traced(array) and (np.asarray(array) < 0).any():
        raise InputError(f"{name} must not be negative, but is {value}.")
    return array


def _one_per_state(value: Numbers, name: str, *sizes: int) -> Array:
    array = _not_negative(value, name, None)
    if array.shape in ((), (1,)) and sizes == (1,):
        return array
    if array.shape not in [(size,) for size in sizes]:
        count = " or ".join(map(str, sizes))
        raise InputError(f"{name} needs one number for each state ({count}), but is {value}.")
    return array


def _initial(value: Numbers | None, size: int) -> Array | None:
    return None if value is None else _one_per_state(value, "initial_sigma", size)


def _start(initial_sigma: Array | None, default: Array) -> Array:
    return default if initial_sigma is None else jnp.diag(jnp.ravel(initial_sigma))


def _on_rate(amplitude: Array) -> Float[Array, "2 1"]:
    return amplitude * np.array([[0.0], [1.0]])


class RandomConstant(Process):
    """An offset of standard deviation `sigma` (u) that never changes."""

    sigma: Float[Array, ""]

    def __init__(self, sigma: ArrayLike) -> None:
        self.sigma = _not_negative(sigma, "sigma")

    @property
    def matrix(self) -> Array:
        return jnp.zeros((1, 1))

    @property
    def inputs(self) -> Array:
        return jnp.zeros((1, 1))

    def initial_sqrt(self) -> Array:
        return jnp.reshape(self.sigma, (1, 1))

    def _over(self, dt: Array) -> tuple[Array, Array]:
        return jnp.eye(1), self.inputs


class RandomRamp(Process):
    """A constant drift of standard deviation `rate_sigma` (u/s), from an offset of `sigma` (u)."""

    rate_sigma: Float[Array, ""]
    sigma: Float[Array, ""]

    def __init__(self, rate_sigma: ArrayLike, *, sigma: ArrayLike = 0.0) -> None:
        self.rate_sigma = _not_negative(rate_sigma, "rate_sigma")
        self.sigma = _not_negative(sigma, "sigma")

    @property
    def matrix(self) -> Array:
        return jnp.eye(2, k=1)

    @property
    def inputs(self) -> Array:
        return jnp.zeros((2, 1))

    def initial_sqrt(self) -> Array:
        return jnp.diag(jnp.stack([self.sigma, self.rate_sigma]))

    def _over(self, dt: Array) -> tuple[Array, Array]:
        return jnp.eye(2) + dt * self.matrix, jnp.zeros((2, 2))


class RandomWalk(Process):
    """White noise of `spectral_density` (u^2/s) on the rate. It starts at 0, or within `initial_sigma`."""

    spectral_density: Float[Array, ""]
    initial_sigma: Array | None

    def __init__(self, spectral_density: ArrayLike, *, initial_sigma: Numbers | None = None) -> None:
        self.spectral_density = _not_negative(spectral_density, "spectral_density")
        self.initial_sigma = _initial(initial_sigma, 1)

    @property
    def matrix(self) -> Array:
        return jnp.zeros((1, 1))

    @property
    def inputs(self) -> Array:
        return jnp.reshape(safe_sqrt(self.spectral_density), (1, 1))

    def initial_sqrt(self) -> Array:
        return _start(self.initial_sigma, jnp.zeros((1, 1)))

    def _over(self, dt: Array) -> tuple[Array, Array]:
        return jnp.eye(1), self.inputs * safe_sqrt(dt)


class RandomRun(Process):
    """A drift that is a random walk of `spectral_density` (u^2/s^3).

    Offset and drift start at 0, or within the two numbers of `initial_sigma` (u, u/s).
    """

    spectral_density: Float[Array, ""]
    initial_sigma: Array | None

    def __init__(self, spectral_density: ArrayLike, *, initial_sigma: Numbers | None = None) -> None:
        self.spectral_density = _not_negative(spectral_density, "spectral_density")
        self.initial_sigma = _initial(initial_sigma, 2)

    @property
    def matrix(self) -> Array:
        return jnp.eye(2, k=1)

    @property
    def inputs(self) -> Array:
        return _on_rate(safe_sqrt(self.spectral_density))

    def initial_sqrt(self) -> Array:
        return _start(self.initial_sigma, jnp.zeros((2, 2)))


class Clock(Process):
    """Offset and drift, and with a third number the drift's rate, each with white noise on its own rate.

    `spectral_density` holds two or three numbers (u^2/s, u^2/s^3, u^2/s^5). The states start at 0, or
    within `initial_sigma` (u, u/s, u/s^2).
    """

    spectral_density: Float[Array, "size"]
    initial_sigma: Array | None

    def __init__(self, spectral_density: Numbers, *, initial_sigma: Numbers | None = None) -> None:
        self.spectral_density = _one_per_state(spectral_density, "spectral_density", 2, 3)
        self.initial_sigma = _initial(initial_sigma, len(self.spectral_density))

    @property
    def matrix(self) -> Array:
        return jnp.eye(self.spectral_density.shape[-1], k=1)

    @property
    def inputs(self) -> Array:
        return jnp.diag(safe_sqrt(self.spectral_density))

    def initial_sqrt(self) -> Array:
        return _start(self.initial_sigma, jnp.zeros_like(self.matrix))


class GaussMarkov(Process):
    """First order: the steady standard deviation is `sigma` (u), and correlation falls by 1/e in `tau` (s).

    It starts in its steady state, or within `initial_sigma`.
    """

    sigma: Float[Array, ""]
    tau: Float[Array, ""]
    initial_sigma: Array | None

    def __init__(self, sigma: ArrayLike, tau: ArrayLike, *, initial_sigma: Numbers | None = None) -> None:
        self.sigma = _not_negative(sigma, "sigma")
        self.tau = as_checked(tau, "tau", positive=True)
        self.initial_sigma = _initial(initial_sigma, 1)

    @property
    def matrix(self) -> Array:
        return jnp.reshape(-1 / self.tau, (1, 1))

    @property
    def inputs(self) -> Array:
        return jnp.reshape(self.sigma * jnp.sqrt(2 / self.tau), (1, 1))

    def initial_sqrt(self) -> Array:
        return _start(self.initial_sigma, jnp.reshape(self.sigma, (1, 1)))

    def _over(self, dt: Array) -> tuple[Array, Array]:
        # Q = σ² (1 - exp(-2 dt / τ)), by expm1 so that a short step keeps its digits.
        exponent = self.matrix * dt
        return jnp.exp(exponent), self.sigma * safe_sqrt(-jnp.expm1(2 * exponent))


class IntegratedGaussMarkov(Process):
    """A drift that is `GaussMarkov(rate_sigma, tau)`, in u/s and s.

    The offset starts at 0 and the drift in its steady state, or both within `initial_sigma` (u, u/s).
    """

    rate_sigma: Float[Array, ""]
    tau: Float[Array, ""]
    initial_sigma: Array | None

    def __init__(
        self, rate_sigma: ArrayLike, tau: ArrayLike, *, initial_sigma: Numbers | None = None
    ) -> None:
        self.rate_sigma = _not_negative(rate_sigma, "rate_sigma")
        self.tau = as_checked(tau, "tau", positive=True)
        self.initial_sigma = _initial(initial_sigma, 2)

    @property
    def matrix(self) -> Array:
        return jnp.array([[0.0, 1.0], [0.0, -1 / self.tau]])

    @property
    def inputs(self) -> Array:
        return _on_rate(self.rate_sigma * jnp.sqrt(2 / self.tau))

    def initial_sqrt(self) -> Array:
        return _start(self.initial_sigma, self.rate_sigma * np.diag([0.0, 1.0]))


class SecondOrderGaussMarkov(Process):
    """An oscillator driven by white noise, with the steady standard deviation `sigma` (u).

    `angular_frequency` (rad/s) is the natural one. The ratio `damping` is below 1 for an oscillation and 1 at
    critical damping; at 0 this is a sinusoid of random amplitude and phase. Offset and drift start in the
    steady state, or within `initial_sigma` (u, u/s).
    """

    sigma: Float[Array, ""]
    angular_frequency: Float[Array, ""]
    damping: Float[Array, ""]
    initial_sigma: Array | None

    def __init__(
        self,
        sigma: ArrayLike,
        angular_frequency: ArrayLike,
        damping: ArrayLike,
        *,
        initial_sigma: Numbers | None = None,
    ) -> None:
        self.sigma = _not_negative(sigma, "sigma")
        self.angular_frequency = as_checked(angular_frequency, "angular_frequency", positive=True)
        self.damping = _not_negative(damping, "damping")
        self.initial_sigma = _initial(initial_sigma, 2)

    @property
    def matrix(self) -> Array:
        return jnp.array(
            [[0.0, 1.0], [-(self.angular_frequency**2), -2 * self.damping * self.angular_frequency]]
        )

    @property
    def inputs(self) -> Array:
        return _on_rate(2 * self.sigma * safe_sqrt(self.damping * self.angular_frequency**3))

    def initial_sqrt(self) -> Array:
        return _start(self.initial_sigma, self.sigma * jnp.diag(jnp.array([1.0, self.angular_frequency])))


class CoupledGaussMarkov(Process):
    """Carpenter and Lee's stable clock: like a two-state `Clock` over short times, but bounded.

    `spectral_density` is that clock's (u^2/s, u^2/s^3). The offset decays with `tau` (s), and the drift is
    restored with `angular_frequency` (rad/s) and `damping`. Both start in the steady state, or within
    `initial_sigma` (u, u/s).
    """

    spectral_density: Float[Array, "2"]
    tau: Float[Array, ""]
    angular_frequency: Float[Array, ""]
    damping: Float[Array, ""]
    initial_sigma: Array | None

    def __init__(
        self,
        spectral_density: Numbers,
        tau: ArrayLike,
        angular_frequency: ArrayLike,
        damping: ArrayLike,
        *,
        initial_sigma: Numbers | None = None,
    ) -> None:
        self.spectral_density = _one_per_state(spectral_density, "spectral_density", 2)
        self.tau = as_checked(tau, "tau", positive=True)
        self.angular_frequency = as_checked(angular_frequency, "angular_frequency", positive=True)
        self.damping = _not_negative(damping, "damping")
        self.initial_sigma = _initial(initial_sigma, 2)

    @property
    def matrix(self) -> Array:
        return jnp.array(
            [[-1 / self.tau, 1.0], [-(self.angular_frequency**2), -2 * self.damping * self.angular_frequency]]
        )

    @property
    def inputs(self) -> Array:
        return jnp.diag(safe_sqrt(self.spectral_density))

    def initial_sqrt(self) -> Array:
        # For two states, Lyapunov's equation F P + P Fᵀ + B Bᵀ = 0 has the solution
        #     P = (B Bᵀ + adj(F) B Bᵀ adj(F)ᵀ / det F) / (-2 trace F),  which is a sum of squares.
        (a, b), (c, d) = self.matrix
        determinant, adjugate = a * d - b * c, jnp.array([[d, -b], [-c, a]])
        columns = jnp.hstack([self.inputs, adjugate @ self.inputs / jnp.sqrt(determinant)])
        return _start(self.initial_sigma, lower_factor(columns) / jnp.sqrt(-2 * (a + d)))
