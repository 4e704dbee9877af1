"""What the other packages may use of `jaxod.estimation`, beside its public names. Not for users."""

from jaxod.estimation._batch.bounds import choose_limits
from jaxod.estimation._batch.consider import information_and_sensitivity
from jaxod.estimation._batch.correlation import correlated_groups
from jaxod.estimation._batch.derivatives import Choices, Objective, conditions, response
from jaxod.estimation._batch.growing_arcs import GOOD_MISFIT, misfit
from jaxod.estimation._batch.information import prior_weight, rows_cost
from jaxod.estimation._batch.loss import LOSSES, Loss, choose_loss
from jaxod.estimation._batch.partials import all_partials
from jaxod.estimation._filter.inputs import build_filter_inputs, checked_gate
from jaxod.estimation._filter.passes import log_likelihood, run_filter
from jaxod.estimation._filter.turn import Options
from jaxod.estimation._problem.problem import Problem, build_problem
from jaxod.estimation._problem.rows import Exclude, RowMap
from jaxod.estimation._problem.several_arcs import Tracking
from jaxod.estimation._problem.unknowns import (
    Consider,
    SolveFor,
    as_priors,
    joined_sigmas,
    sigmas_by_name,
    with_considered_as_unknowns,
)
from jaxod.estimation._result.assemble import reached_by
from jaxod.estimation._result.checks import Diagnostics, diagnostic_tables
from jaxod.estimation._result.model_values import ModelParts, members
from jaxod.estimation._result.outcome import GROSS, POORLY_CONDITIONED
from jaxod.estimation._result.readout import (
    budget_factors,
    considered_labels,
    epoch_at,
    orbit_factor,
    orbit_slots,
    require_one_fit,
    rows_by_quantity,
    solution_layout,
    warning_line,
)
from jaxod.estimation._result.saved_form import from_arrays, to_arrays, with_model

__all__ = [
    "GOOD_MISFIT",
    "GROSS",
    "LOSSES",
    "POORLY_CONDITIONED",
    "Choices",
    "Consider",
    "Diagnostics",
    "Exclude",
    "Loss",
    "ModelParts",
    "Objective",
    "Options",
    "Problem",
    "RowMap",
    "SolveFor",
    "Tracking",
    "all_partials",
    "as_priors",
    "budget_factors",
    "build_filter_inputs",
    "build_problem",
    "checked_gate",
    "choose_limits",
    "choose_loss",
    "conditions",
    "considered_labels",
    "correlated_groups",
    "diagnostic_tables",
    "epoch_at",
    "from_arrays",
    "information_and_sensitivity",
    "joined_sigmas",
    "log_likelihood",
    "members",
    "misfit",
    "orbit_factor",
    "orbit_slots",
    "prior_weight",
    "reached_by",
    "require_one_fit",
    "response",
    "rows_by_quantity",
    "rows_cost",
    "run_filter",
    "sigmas_by_name",
    "solution_layout",
    "to_arrays",
    "warning_line",
    "with_considered_as_unknowns",
    "with_model",
]
