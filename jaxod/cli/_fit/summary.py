"""A fit in words and tables, its outcome first.

The error budget in the output of `jaxod fit`.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxod.cli._output import STATE_LABELS
from jaxod.cli._terminal import quantity, table
from jaxod.estimation import Fit
from jaxod.frames import transform_covariance
from jaxod.numerics._internal import Table
from jaxod.scenario import Scenario
from jaxod.scenario._internal import MASS_IN_STATE


def budget_fields(fit: Fit, frame: str, time: float) -> dict[str, Any]:
    """The JSON field, its state's sigmas in `frame` at `time`; nothing unless parameters were considered."""
    if fit._consider is None:
        return {}
    slots = np.array(fit._state_slots[:6])
    names = {label: label for label in fit.parameters} | {MASS_IN_STATE: "mass"}
    budget = {}
    for source, factor in fit._consider.factors().items():
        of_state = np.asarray(factor)[slots] * (slots >= 0)[:, None]
        covariance = transform_covariance(
            of_state @ of_state.T, "GCRF", frame, time, environment=fit.model.environment
        )
        sigmas = zip(fit.labels, np.linalg.norm(factor, axis=1).tolist(), strict=True)
        budget[source] = {
            "state": np.sqrt(np.abs(np.diag(covariance))),
            "parameters": {names[label]: sigma for label, sigma in sigmas if label in names},
        }
    return {"error_budget": budget}


def budget_table(fit: Mapping[str, Any]) -> list[str]:
    """Each source's root sum square in position and in velocity. `fit` holds the JSON fields."""
    rows = [
        (source, *(f"{np.linalg.norm(part):.3g}" for part in np.split(share["state"], 2)))
        for source, share in fit.get("error_budget", {}).items()
    ]
    return table([("Error budget", "position (m)", "velocity (m/s)"), *rows]) if rows else []


_MOST_PARAMETERS = 60
_METHODS = {"batch": "Batch least squares", "ekf": "Kalman filter", "ukf": "Unscented Kalman filter"}


def summarize(scenario: Scenario, fit: Mapping[str, Any], choices: Sequence[str] = ()) -> str:
    """`fit` holds the fields of the JSON object, and `choices` are lines on what was chosen for the user."""
    outcome = fit["message"] if fit["converged"] else f"FAILED. {fit['message']}"
    about = [outcome, f"{_METHODS[fit['method']]}: {scenario.title or scenario._source.path.name}"]
    if scenario.simulated:
        about.append("The tracking data are simulated.")
    about += [f"Note: {note}" for note in fit["notes"]]
    blocks = [[fit["warning"]] if fit["warning"] else [], about, list(choices), _residuals(fit)]
    if fit["converged"]:  # The numbers of a failed fit would only look like an answer.
        blocks += [_state(fit), _parameters(fit), budget_table(fit)]
    return "\n\n".join("\n".join(block) for block in blocks if block)


def _residuals(fit: Mapping[str, Any]) -> list[str]:
    rows = [
        (name, str(row["count"]), str(row["rejected"]), quantity(name, row["rms"]))
        for name, row in fit["residuals"].items()
    ]
    return table([("Residuals", "count", "rejected", "RMS"), *rows])


def _state_rows(fit: Mapping[str, Any]) -> list[tuple[str, str, str]]:
    return list(map(_row, STATE_LABELS, fit["state"], np.sqrt(np.abs(np.diag(fit["covariance"])))))


def _state(fit: Mapping[str, Any]) -> list[str]:
    rows = _state_rows(fit)
    heading = f"At {fit['epoch']}, in {fit['frame']} about {fit['center']}:"
    return [heading, *table([("State", "value", "sigma"), *rows])]


def _parameters(fit: Mapping[str, Any]) -> list[str]:
    rows = [_row(name, row["value"], row["sigma"]) for name, row in fit["parameters"].items()]
    lines = table([("Parameter", "value", "sigma"), *rows[:_MOST_PARAMETERS]]) if rows else []
    if len(rows) > _MOST_PARAMETERS:
        lines.append(f"and {len(rows) - _MOST_PARAMETERS} more, which --json gives")
    return lines


def _row(name: str, value: float, sigma: float) -> tuple[str, str, str]:
    """The value down to the third digit of its sigma."""
    if sigma == 0:
        return name, repr(float(value)), "held"
    if not (math.isfinite(value) and math.isfinite(sigma)):
        return name, f"{value:g}", f"{sigma:g}"
    digits = math.floor(math.log10(max(abs(value), sigma))) - math.floor(math.log10(sigma)) + 3
    return name, f"{value:#.{min(digits, 16)}g}".removesuffix("."), f"{sigma:.3g}"


def solution_tables(fit: Mapping[str, Any]) -> tuple[list[str], list[Table]]:
    """For the report."""
    parameters = [_row(name, row["value"], row["sigma"]) for name, row in fit["parameters"].items()]
    return [f"{_METHODS[fit['method']]}. At {fit['epoch']}, in {fit['frame']} about {fit['center']}."], [
        Table(("State", "value", "sigma"), _state_rows(fit)),
        Table(("Parameter (SI)", "value", "sigma"), parameters),
    ]
