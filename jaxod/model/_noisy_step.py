"""The system that is integrated over one step of a random path. `jaxod.noise` draws its straight lines."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float, PyTree

from jaxod.environment import Environment
from jaxod.measurements._internal import ObservedSystem
from jaxod.noise._internal import Line, Noise
from jaxod.propagation._internal import SystemCapabilities


class NoisyStep(eqx.Module):
    """A system that starts from `state` at `start`, and whose noises follow their lines for `dt`."""

    state: PyTree
    system: ObservedSystem
    noise: Noise
    lines: tuple[Line, ...]
    """One for each of `noise.drives`."""
    white: Line
    """Of the unit noises behind all of `noise.white`, in order."""
    start: Float[Array, ""]
    dt: Float[Array, ""]

    def _along(self, line: Line, t: Array) -> Float[Array, "count"]:
        return line[:, 0] + line[:, 1] * (2 * (t - self.start) / jnp.where(self.dt > 0, self.dt, 1.0) - 1)

    def at(self, t: Array) -> ObservedSystem:
        """The system with each process's output at `t` added to what it drives."""
        system, offsets = self.system, [self._along(line, t) for line in self.lines]
        for drive, offset in zip(self.noise.drives, offsets, strict=True):
            system = drive.selection.set(system, drive.selection.get(system) + offset)
        return system

    def derivative(self, t: Array, state: PyTree) -> PyTree:
        rates = self.at(t).derivative(t, state)
        if not self.noise.white:
            return rates
        inputs = jnp.hstack([source(state) for source in self.noise.white])
        return jax.tree.map(jnp.add, rates, ravel_pytree(state)[1](inputs @ self._along(self.white, t)))

    def boundaries(self, t: Array, state: PyTree) -> Array:
        boundaries = SystemCapabilities(self.at(t)).boundaries
        return jnp.zeros(0) if boundaries is None else boundaries(t, state)

    @property
    def environment(self) -> Environment | None:
        return SystemCapabilities(self.system).environment

    @property
    def _impulse_times(self) -> Array | None:
        return SystemCapabilities(self.system).impulse_times

    @property
    def _burn_times(self) -> Array | None:
        return SystemCapabilities(self.system).burn_times

    def _kick(self, t: Array, state: PyTree, which: Bool[Array, "K"], forward: Bool[Array, ""]) -> PyTree:
        kick = SystemCapabilities(self.at(t)).kick
        assert kick is not None  # only a system with impulse times is kicked
        return kick(t, state, which, forward)
