"""Drawing one step of a random path.

An integrator needs a smooth force, and a noise is not smooth. So over a step of length h, each noise y(s) is
replaced by its least-squares straight line, which depends only on two integrals of it:

    line(s) = mean + rise (2 s / h - 1),    mean = I1 / h,    rise = 3 (I1 / h - 2 I2 / h²),
    I1 = ∫ y ds,    I2 = ∫ (h - s) y ds.

What the line leaves out is orthogonal to 1 and to s, so the line has the same two integrals. For an
acceleration they are the velocity and the displacement that a free mass gains. Those are therefore exactly
what the continuous noise would give, however short its correlation time.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from jaxod.noise._discretize import discretize
from jaxod.noise._process_noise import Noise
from jaxod.noise._processes import Process
from jaxod.numerics._internal import safe_sqrt

Line = Float[Array, "count 2"]
"""The mean over a step, and the rise from its middle to its end."""


def draw_start(noise: Noise, key: Array) -> tuple[Float[Array, "count size"], ...]:
    """The starting states of each process, with a row for each number that it drives."""
    return tuple(
        jax.random.normal(jax.random.fold_in(key, index), (drive.selection.size, drive.process.size))
        @ drive.process.initial_sqrt().T
        for index, drive in enumerate(noise.drives)
    )


def draw_process(
    process: Process, states: Float[Array, "count size"], dt: Float[Array, ""], key: Array
) -> tuple[Float[Array, "count size"], Line]:
    """The states after `dt`, and the output's line on the way. Over no time that is its present value."""
    size = process.size
    # Two more states, which start at 0, hold I1 and I2: I1' = output and I2' = I1. The whole is still linear,
    # so one exact step draws the integrals jointly with the states.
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
    # For unit white noise, the mean and the rise are independent, with the variances 1/h and 3/h.
    scale = safe_sqrt((dt > 0) / jnp.where(dt > 0, dt, 1.0))
    return jax.random.normal(key, (count, 2)) * np.sqrt([1.0, 3.0]) * scale
