"""What the other packages may use of `jaxod.noise`, beside its public names. Not for users."""

from jaxod.noise._discretize import discretize
from jaxod.noise._process_noise import Noise, ProcessNoise, RateNoise, resolve_noise

__all__ = ["Noise", "ProcessNoise", "RateNoise", "discretize", "resolve_noise"]
