"""A filter's or smoother's estimate at every observation."""

import equinox as eqx
from jaxtyping import Array, Float

from jaxod.numerics._internal import standard_deviations


class Track(eqx.Module):
    """One row for each observation, in the order given, and one column for each of `Fit.labels`.

    Units are SI and the axes are the model's. Rows that a failed filter did not reach are NaN.
    """

    time: Float[Array, "rows"]
    """Seconds from the model's epoch."""
    estimate: Float[Array, "rows size"]
    """Given all rows up to and including this time tag; for a smoother, given all rows."""
    covariance_sqrt: Float[Array, "rows size size"]
    """A factor `S` of each covariance `S @ S.T`. Only that product is defined."""
    innovation: Float[Array, "rows"]
    """Observed minus what the filter predicted from the rows it took before, for rejected rows too."""
    innovation_variance: Float[Array, "rows"]

    @property
    def covariance(self) -> Float[Array, "rows size size"]:
        return self.covariance_sqrt @ self.covariance_sqrt.mT

    @property
    def sigma(self) -> Float[Array, "rows size"]:
        return standard_deviations(self.covariance_sqrt)
