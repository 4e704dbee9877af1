"""Random processes, for measurements, forces and filters alike."""

from jaxod.noise._process_noise import StateNoise
from jaxod.noise._processes import (
    Clock,
    CoupledGaussMarkov,
    GaussMarkov,
    IntegratedGaussMarkov,
    Process,
    RandomConstant,
    RandomRamp,
    RandomRun,
    RandomWalk,
    SecondOrderGaussMarkov,
)

__all__ = [
    "Clock",
    "CoupledGaussMarkov",
    "GaussMarkov",
    "IntegratedGaussMarkov",
    "Process",
    "RandomConstant",
    "RandomRamp",
    "RandomRun",
    "RandomWalk",
    "SecondOrderGaussMarkov",
    "StateNoise",
]
