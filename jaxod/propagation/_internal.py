"""What the other packages may use of `jaxod.propagation`, beside its public names. Not for users."""

from jaxod.propagation._covariance import uncertainty_of_fit
from jaxod.propagation._driver.dense_output import DenseSolution, Tangents
from jaxod.propagation._driver.integrate import (
    Block,
    has_known_values,
    integrate,
    linearize_in_stages,
    linearize_inline,
)
from jaxod.propagation._ensemble import WIDTH, can_share_steps, propagate_ensemble
from jaxod.propagation._events.event import member_state, one_orbit
from jaxod.propagation._events.search import Crossings, Mesh, find_crossings
from jaxod.propagation._failure import explain_failure, raise_on_failure
from jaxod.propagation._flow import flow, times_and_span
from jaxod.propagation._integrator import (
    MOST_AUTOMATIC_STEPS,
    buffer_size,
    checked_integrator,
    with_enough_steps,
    with_likely_steps,
    with_max_steps,
    with_steps_for,
)
from jaxod.propagation._maneuvers.firing import Maneuver, checked_maneuvers
from jaxod.propagation._maneuvers.start_times import NEVER, burn_times, untimed, with_times
from jaxod.propagation._partials import Dense, TangentPartials, sample, state_labels
from jaxod.propagation._propagate import with_step_margin
from jaxod.propagation._system import Layout, System, SystemCapabilities, check_system, orbits_of
from jaxod.propagation._trajectory import as_seconds

__all__ = [
    "MOST_AUTOMATIC_STEPS",
    "NEVER",
    "WIDTH",
    "Block",
    "Crossings",
    "Dense",
    "DenseSolution",
    "Layout",
    "Maneuver",
    "Mesh",
    "System",
    "SystemCapabilities",
    "TangentPartials",
    "Tangents",
    "as_seconds",
    "buffer_size",
    "burn_times",
    "can_share_steps",
    "check_system",
    "checked_integrator",
    "checked_maneuvers",
    "explain_failure",
    "find_crossings",
    "flow",
    "has_known_values",
    "integrate",
    "linearize_in_stages",
    "linearize_inline",
    "member_state",
    "one_orbit",
    "orbits_of",
    "propagate_ensemble",
    "raise_on_failure",
    "sample",
    "state_labels",
    "times_and_span",
    "uncertainty_of_fit",
    "untimed",
    "with_enough_steps",
    "with_likely_steps",
    "with_max_steps",
    "with_step_margin",
    "with_steps_for",
    "with_times",
]
