"""One step of a random path: drawing it, and the system that follows it.

Over a step, each noise is replaced by its least-squares straight line, drawn from its exact distribution
together with the states at the step's end. An acceleration so gives a free mass exactly the velocity and
the displacement that the continuous noise would, however short its correlation time.
"""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float, PyTree

from jaxod.noise import Process
from jaxod.noise._internal import Noise, discretize
from jaxod.numerics._internal import safe_sqrt
from jaxod.propagation._internal import SystemCapabilities

Line = Float[Array, "count 2"]
"""The mean over a step, and the rise from its middle to its end."""


def draw_process(
    process: Process, states: Float[Array, "count size"], dt: Float[Array, ""], key: Array
) -> tuple[Float[Array, "count size"], Line]:
    """The states after `dt`, and the output's line on the way."""
    size = process.size
    # Two more states hold the output's first and second integral.
    matrix = jnp.pad(process.matrix, (0, 2)).at[size, :size].set(process.output).at[size + 1, size].set(1.0)
    transition, factor = discretize(matrix, jnp.pad(process.inputs, ((0, 2), (0, 0))), dt)
    drawn = states @ transition[:, :size].T + jax.random.normal(key, (len(states), size + 2)) @ factor.T
    length = jnp.where(dt > 0, dt, 1.0)
    mean, early = drawn[:, size] / length, 2 * drawn[:, size + 1] / length**2
    line = jnp.column_stack([jnp.where(dt > 0, mean, states @ process.output), 3 * (mean - early)])
    return drawn[:, :size], line


def draw_white(noise: Noise, state: PyTree, dt: Float[Array, ""], key: Array) -> Line:
    """The line of each unit white noise. It is zero over no time."""
    count = sum(jax.eval_shape(source.__call__, state).shape[1] for source in noise.white)
    scale = safe_sqrt((dt > 0) / jnp.where(dt > 0, dt, 1.0))
    return jax.random.normal(key, (count, 2)) * np.sqrt([1.0, 3.0]) * scale


def with_offsets(system: Any, noise: Noise, offsets: Sequence[Float[Array, "count"]]) -> Any:
    """The system with each process's output added to what it drives."""
    for drive, offset in zip(noise.drives, offsets, strict=True):
        system = drive.selection.set(system, drive.selection.get(system) + offset)
    return system


class NoisyStep(eqx.Module):
    """A system that starts from `state` at `start`, and whose noises follow their lines for `dt`."""

    state: PyTree
    system: Any
    noise: Noise
    lines: tuple[Line, ...]
    white: Line
    start: Float[Array, ""]
    dt: Float[Array, ""]

    def _along(self, line: Line, t: Array) -> Float[Array, "count"]:
        return line[:, 0] + line[:, 1] * (2 * (t - self.start) / jnp.where(self.dt > 0, self.dt, 1.0) - 1)

    def at(self, t: Array) -> Any:
        return with_offsets(self.system, self.noise, [self._along(line, t) for line in self.lines])

    def derivative(self, t: Array, state: PyTree) -> PyTree:
        rates = self.at(t).derivative(t, state)
        if not self.noise.white:
            return rates
        inputs = jnp.hstack([source(state) for source in self.noise.white])
        return jax.tree.map(jnp.add, rates, ravel_pytree(state)[1](inputs @ self._along(self.white, t)))

    def boundaries(self, t: Array, state: PyTree) -> Array:
        return self.at(t).boundaries(t, state) if SystemCapabilities(self.system).boundaries else jnp.zeros(0)

    @property
    def environment(self) -> Any:
        return SystemCapabilities(self.system).environment

    @property
    def _impulse_times(self) -> Array | None:
        return SystemCapabilities(self.system).impulse_times

    def _kick(self, t: Array, *arguments: Any) -> PyTree:
        return self.at(t)._kick(t, *arguments)
