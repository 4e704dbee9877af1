"""What the other packages may use of `jaxod.estimation`, beside its public names. Not for users."""

from jaxod.estimation._batch.bounds import choose_limits
from jaxod.estimation._batch.consider import information_and_sensitivity, with_considered_as_unknowns
from jaxod.estimation._batch.correlation import correlated_groups
from jaxod.estimation._batch.derivatives import Choices, Objective, conditions, response
from jaxod.estimation._batch.growing_arcs import GOOD_MISFIT, misfit
from jaxod.estimation._batch.information import prior_weight, rows_cost
from jaxod.estimation._batch.loss import LOSSES, Loss, choose_loss
from jaxod.estimation._batch.partials import all_partials
from jaxod.estimation._filter.inputs import build_filter_inputs, checked_gate
from jaxod.estimation._filter.one_pass import Options
from jaxod.estimation._filter.passes import log_likelihood, run_filter
from jaxod.estimation._problem.problem import Problem, build_problem
from jaxod.estimation._problem.rows import Exclude, RowMap
from jaxod.estimation._problem.several_arcs import Arcs, Tracking
from jaxod.estimation._problem.unknowns import (
    Consider,
    SolveFor,
    as_priors,
    joined_sigmas,
    sigmas_by_name,
    system_state_labels,
)
from jaxod.estimation._result.assemble import reached_by
from jaxod.estimation._result.checks import Diagnostics
from jaxod.estimation._result.covariance import ConsiderShare, local_from_inertial
from jaxod.estimation._result.kept_inputs import KeptObservations, Resume, Stored
from jaxod.estimation._result.outcome import GROSS, POORLY_CONDITIONED, Outcome
from jaxod.estimation._result.prediction import flattened, members, values_of

__all__ = [
    "GOOD_MISFIT",
    "GROSS",
    "LOSSES",
    "POORLY_CONDITIONED",
    "Arcs",
    "Choices",
    "Consider",
    "ConsiderShare",
    "Diagnostics",
    "Exclude",
    "KeptObservations",
    "Loss",
    "Objective",
    "Options",
    "Outcome",
    "Problem",
    "Resume",
    "RowMap",
    "SolveFor",
    "Stored",
    "Tracking",
    "all_partials",
    "as_priors",
    "build_filter_inputs",
    "build_problem",
    "checked_gate",
    "choose_limits",
    "choose_loss",
    "conditions",
    "correlated_groups",
    "flattened",
    "information_and_sensitivity",
    "joined_sigmas",
    "local_from_inertial",
    "log_likelihood",
    "members",
    "misfit",
    "prior_weight",
    "reached_by",
    "response",
    "rows_cost",
    "run_filter",
    "sigmas_by_name",
    "system_state_labels",
    "values_of",
    "with_considered_as_unknowns",
]
