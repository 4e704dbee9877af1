"""What the other packages may use of `jaxod.studies`, beside its public names. Not for users."""

from jaxod.studies._monte_carlo.cluster import import_distributed

__all__ = ["import_distributed"]
