"""Integration of the state, its transition matrix and its sensitivities; events and manoeuvres."""

from jaxod.propagation._covariance import Uncertainty, propagate_covariance
from jaxod.propagation._ensemble.verb import Ensemble, propagate_ensemble
from jaxod.propagation._events.event import Event
from jaxod.propagation._flow import state_transition_tensor
from jaxod.propagation._integrator import Integrator
from jaxod.propagation._maneuvers.firing import Firing
from jaxod.propagation._maneuvers.impulse_and_burn import Burn, Impulse
from jaxod.propagation._partials import a_matrix
from jaxod.propagation._propagate import propagate
from jaxod.propagation._solvers.adams import AdamsBashforthMoulton
from jaxod.propagation._solvers.bulirsch_stoer import BulirschStoer
from jaxod.propagation._solvers.runge_kutta import (
    Fehlberg56,
    PrinceDormand45,
    PrinceDormand56,
    PrinceDormand78,
)
from jaxod.propagation._trajectory import Occurrences, Trajectory

__all__ = [
    "AdamsBashforthMoulton",
    "BulirschStoer",
    "Burn",
    "Ensemble",
    "Event",
    "Fehlberg56",
    "Firing",
    "Impulse",
    "Integrator",
    "Occurrences",
    "PrinceDormand45",
    "PrinceDormand56",
    "PrinceDormand78",
    "Trajectory",
    "Uncertainty",
    "a_matrix",
    "propagate",
    "propagate_covariance",
    "propagate_ensemble",
    "state_transition_tensor",
]
