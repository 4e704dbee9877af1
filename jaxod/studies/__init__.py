"""Studies on top of a model: Monte Carlo, sensitivities, tuning and design."""

from jaxod.studies._influence import Influence, influence
from jaxod.studies._learned_force import LearnedForce, NeuralForce, learn_force
from jaxod.studies._monte_carlo.dispersion import Gaussian, Uniform
from jaxod.studies._monte_carlo.result import MonteCarlo
from jaxod.studies._monte_carlo.statistics import Statistics
from jaxod.studies._monte_carlo.verb import monte_carlo
from jaxod.studies._sensitivity import Sensitivities, sensitivities
from jaxod.studies._tracking_design import TrackingDesign, design_tracking
from jaxod.studies._tuning import NoiseTuning, tune_noise

__all__ = [
    "Gaussian",
    "Influence",
    "LearnedForce",
    "MonteCarlo",
    "NeuralForce",
    "NoiseTuning",
    "Sensitivities",
    "Statistics",
    "TrackingDesign",
    "Uniform",
    "design_tracking",
    "influence",
    "learn_force",
    "monte_carlo",
    "sensitivities",
    "tune_noise",
]
