"""What the other packages may use of `jaxod.estimation`, beside its public names. Not for users."""

from jaxod.estimation._batch.bounds import choose_limits
from jaxod.estimation._batch.consider import information_and_sensitivity, with_considered_as_unknowns
from jaxod.estimation._batch.correlation import correlated_groups
from jaxod.estimation._batch.derivatives import Choices, Objective, conditions, noise_sqrt_of, response
from jaxod.estimation._batch.growing_arcs import GOOD_MISFIT, misfit
from jaxod.estimation._batch.information import Linearized, prior_weight
from jaxod.estimation._batch.loss import LOSSES, Loss, choose_loss
from jaxod.estimation._batch.partials import all_partials
from jaxod.estimation._filter.inputs import checked_gate, pose_filter
from jaxod.estimation._filter.one_pass import Options
from jaxod.estimation._filter.verbs import log_likelihood, run_filter
from jaxod.estimation._problem.problem import Problem, build_problem
from jaxod.estimation._problem.rows import Exclude
from jaxod.estimation._problem.several_arcs import Arcs, Tracking, build_arcs_problem
from jaxod.estimation._problem.unknowns import (
    Consider,
    SolveFor,
    as_priors,
    joined_sigmas,
    sigmas_by_name,
    system_state_labels,
)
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
    "Linearized",
    "Loss",
    "Objective",
    "Options",
    "Outcome",
    "Problem",
    "Resume",
    "SolveFor",
    "Stored",
    "Tracking",
    "all_partials",
    "as_priors",
    "build_arcs_problem",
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
    "noise_sqrt_of",
    "pose_filter",
    "prior_weight",
    "response",
    "run_filter",
    "sigmas_by_name",
    "system_state_labels",
    "values_of",
    "with_considered_as_unknowns",
]
