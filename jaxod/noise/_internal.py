"""What the other packages may use of `jaxod.noise`, beside its public names. Not for users."""

from jaxod.noise._draw import Line, draw_process, draw_start, draw_white
from jaxod.noise._process_noise import Noise, ProcessNoise, RateNoise, resolve_noise

__all__ = [
    "Line",
    "Noise",
    "ProcessNoise",
    "RateNoise",
    "draw_process",
    "draw_start",
    "draw_white",
    "resolve_noise",
]
