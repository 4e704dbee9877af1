"""The share of a covariance that is due to considered parameters."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxod.estimation._problem.unknowns import Considered
from jaxod.numerics._square_root import compress, standard_deviations

NOISE = "noise"


class ConsiderShare(eqx.Module):
    """How the error of an estimate is made up, from independent standard normal vectors `w` and `u`.

    The truth less the estimate is `noise_sqrt @ w + factor @ u`, where the truth less the model's value of
    the considered parameters is `sigma * u`. Their cross-covariance is therefore `factor * sigma`.
    """

    labels: tuple[str, ...] = eqx.field(static=True)
    """The name of each considered scalar."""
    sources: tuple[str, ...] = eqx.field(static=True)
    """For each of them, the name in `consider` that covers it."""
    sigma: Float[Array, "count"]
    factor: Float[Array, "size count"]
    noise_sqrt: Float[Array, "size size"]

    @classmethod
    def of(
        cls, considered: Considered, factor: Float[Array, "size count"], noise_sqrt: Float[Array, "size size"]
    ) -> "ConsiderShare":
        return cls(considered.selection.labels, considered.sources, considered.sigma, factor, noise_sqrt)

    def covariance_sqrt(self) -> Float[Array, "size size"]:
        """A factor of the estimate's whole covariance."""
        return compress(jnp.concatenate([self.noise_sqrt, self.factor], axis=1))

    def joint_sqrt(self) -> Float[Array, "size+count size+count"]:
        """A factor of the covariance of the unknowns followed by the considered parameters."""
        own = self.sigma[..., None] * np.eye(len(self.labels))
        return jnp.block([[self.noise_sqrt, self.factor], [jnp.zeros_like(self.factor.mT), own]])

    def factors(self) -> dict[str, Float[Array, "size _"]]:
        """A factor of each source's share of the covariance."""
        columns = {name: np.flatnonzero(np.array(self.sources) == name) for name in self.sources}
        return {NOISE: self.noise_sqrt, **{name: self.factor[..., own] for name, own in columns.items()}}

    def budget(self) -> dict[str, Float[Array, "size"]]:
        return {source: standard_deviations(factor) for source, factor in self.factors().items()}
