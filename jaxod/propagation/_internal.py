"""What the other packages may use of `jaxod.propagation`, beside its public names. Not for users."""

from jaxod.propagation._captured import warn_of_captured_quantities
from jaxod.propagation._covariance import uncertainty_of_fit
from jaxod.propagation._driver.dense_output import DenseSolution, Tangents
from jaxod.propagation._driver.integrate import (
    Block,
    has_known_values,
    integrate,
    linearize_in_stages,
    linearize_inline,
)
from jaxod.propagation._driver.room import (
    MOST_AUTOMATIC_STEPS,
    with_enough_steps,
    with_likely_steps,
    with_steps_for,
)
from jaxod.propagation._driver.surface.in_program import contact_time
from jaxod.propagation._driver.surface.report import (
    Run,
    contacts_of,
    contacts_of_rerun,
    keeping_traced_runs,
    may_meet_surface,
    noting_contacts,
    refusing_contacts,
    report_contacts,
    with_silent_trials,
)
from jaxod.propagation._driver.surface.search import Contact, find_contacts
from jaxod.propagation._ensemble.rounds import run_rounds
from jaxod.propagation._ensemble.samples import Samples
from jaxod.propagation._ensemble.widths import is_wide_setting
from jaxod.propagation._events.event import member_state, one_orbit
from jaxod.propagation._events.search import Crossings, Mesh, find_crossings
from jaxod.propagation._failure import explain_failure, raise_on_failure
from jaxod.propagation._flow import flow, times_and_span
from jaxod.propagation._integrator import (
    buffer_size,
    checked_integrator,
    with_max_steps,
)
from jaxod.propagation._maneuvers.firing import Maneuver, checked_maneuvers
from jaxod.propagation._maneuvers.start_times import NEVER, burn_times, untimed, with_times
from jaxod.propagation._partials import Dense, TangentPartials, sample, state_labels
from jaxod.propagation._propagate import STEP_MARGIN, with_step_margin
from jaxod.propagation._system import Layout, System, SystemCapabilities, check_system, orbits_of
from jaxod.propagation._tracing.closures import (
    call_without_derivatives,
    closes_over_tracer,
    holds_tracer,
    without_derivatives,
)
from jaxod.propagation._tracing.untraceable import tracing_of
from jaxod.propagation._trajectory import as_seconds

__all__ = [
    "MOST_AUTOMATIC_STEPS",
    "NEVER",
    "STEP_MARGIN",
    "Block",
    "Contact",
    "Crossings",
    "Dense",
    "DenseSolution",
    "Layout",
    "Maneuver",
    "Mesh",
    "Run",
    "Samples",
    "System",
    "SystemCapabilities",
    "TangentPartials",
    "Tangents",
    "as_seconds",
    "buffer_size",
    "burn_times",
    "call_without_derivatives",
    "check_system",
    "checked_integrator",
    "checked_maneuvers",
    "closes_over_tracer",
    "contact_time",
    "contacts_of",
    "contacts_of_rerun",
    "explain_failure",
    "find_contacts",
    "find_crossings",
    "flow",
    "has_known_values",
    "holds_tracer",
    "integrate",
    "is_wide_setting",
    "keeping_traced_runs",
    "linearize_in_stages",
    "linearize_inline",
    "may_meet_surface",
    "member_state",
    "noting_contacts",
    "one_orbit",
    "orbits_of",
    "raise_on_failure",
    "refusing_contacts",
    "report_contacts",
    "run_rounds",
    "sample",
    "state_labels",
    "times_and_span",
    "tracing_of",
    "uncertainty_of_fit",
    "untimed",
    "warn_of_captured_quantities",
    "with_enough_steps",
    "with_likely_steps",
    "with_max_steps",
    "with_silent_trials",
    "with_step_margin",
    "with_steps_for",
    "with_times",
    "without_derivatives",
]
