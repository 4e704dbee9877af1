"""Orbit determination: batch least squares and Kalman filters, with one kind of result."""

from jaxod.estimation._batch.correlation import RowCorrelation, TagCorrelation, TimeCorrelation
from jaxod.estimation._batch.covariance_analysis import covariance_analysis
from jaxod.estimation._batch.loss import Cauchy, Huber
from jaxod.estimation._batch.solve import batch
from jaxod.estimation._filter.verbs import ekf, ukf
from jaxod.estimation._first_orbit.search import FirstOrbit, first_orbits
from jaxod.estimation._problem.shared import Shared
from jaxod.estimation._result.fit import Fit
from jaxod.estimation._result.track import Track
from jaxod.noise import StateNoise

__all__ = [
    "Cauchy",
    "FirstOrbit",
    "Fit",
    "Huber",
    "RowCorrelation",
    "Shared",
    "StateNoise",
    "TagCorrelation",
    "TimeCorrelation",
    "Track",
    "batch",
    "covariance_analysis",
    "ekf",
    "first_orbits",
    "ukf",
]
