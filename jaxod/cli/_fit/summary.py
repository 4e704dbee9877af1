"""The fields of `jaxod fit`'s JSON object in words and tables, the outcome first."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxod.cli._output import STATE_LABELS
from jaxod.cli._terminal import quantity, table
from jaxod.numerics._internal import Table
from jaxod.scenario import Scenario

_MOST_PARAMETERS = 60
_METHODS = {"batch": "Batch least squares", "ekf": "Kalman filter", "ukf": "Unscented Kalman filter"}


def summarize(scenario: Scenario, fields: Mapping[str, Any], choices: Sequence[str] = ()) -> str:
    """`choices` are lines on what was chosen for the user."""
    outcome = fields["message"] if fields["converged"] else f"FAILED. {fields['message']}"
    about = [outcome, f"{_METHODS[fields['method']]}: {scenario.title or scenario._source.path.name}"]
    if scenario.simulated:
        about.append("The tracking data are simulated.")
    about += [f"Note: {note}" for note in fields["notes"]]
    blocks = [[fields["warning"]] if fields["warning"] else [], about, list(choices), _residuals(fields)]
    if fields["converged"]:  # The numbers of a failed fit would only look like an answer.
        blocks += [_state(fields), _parameters(fields), _error_budget(fields)]
    return "\n\n".join("\n".join(block) for block in blocks if block)


def _residuals(fields: Mapping[str, Any]) -> list[str]:
    rows = [
        (name, str(row["count"]), str(row["rejected"]), quantity(name, row["rms"]))
        for name, row in fields["residuals"].items()
    ]
    return table([("Residuals", "count", "rejected", "RMS"), *rows])


def _state_rows(fields: Mapping[str, Any]) -> list[tuple[str, str, str]]:
    return list(map(_row, STATE_LABELS, fields["state"], np.sqrt(np.abs(np.diag(fields["covariance"])))))


def _state(fields: Mapping[str, Any]) -> list[str]:
    rows = _state_rows(fields)
    heading = f"At {fields['epoch']}, in {fields['frame']} about {fields['center']}:"
    return [heading, *table([("State", "value", "sigma"), *rows])]


def _parameter_rows(fields: Mapping[str, Any]) -> list[tuple[str, str, str]]:
    return [_row(name, row["value"], row["sigma"]) for name, row in fields["parameters"].items()]


def _parameters(fields: Mapping[str, Any]) -> list[str]:
    rows = _parameter_rows(fields)
    lines = table([("Parameter", "value", "sigma"), *rows[:_MOST_PARAMETERS]]) if rows else []
    if len(rows) > _MOST_PARAMETERS:
        lines.append(f"and {len(rows) - _MOST_PARAMETERS} more, which --json gives")
    return lines


def _error_budget(fields: Mapping[str, Any]) -> list[str]:
    """Each source's root sum square in position and in velocity."""
    rows = [
        (source, *(f"{np.linalg.norm(part):.3g}" for part in np.split(share["state"], 2)))
        for source, share in fields.get("error_budget", {}).items()
    ]
    return table([("Error budget", "position (m)", "velocity (m/s)"), *rows]) if rows else []


def _row(name: str, value: float, sigma: float) -> tuple[str, str, str]:
    """The value down to the third digit of its sigma."""
    if sigma == 0:
        return name, repr(float(value)), "held"
    if not (math.isfinite(value) and math.isfinite(sigma)):
        return name, f"{value:g}", f"{sigma:g}"
    digits = math.floor(math.log10(max(abs(value), sigma))) - math.floor(math.log10(sigma)) + 3
    return name, f"{value:#.{min(digits, 16)}g}".removesuffix("."), f"{sigma:.3g}"


def solution_tables(fields: Mapping[str, Any]) -> tuple[list[str], list[Table]]:
    """For the report."""
    where = f"At {fields['epoch']}, in {fields['frame']} about {fields['center']}."
    return [f"{_METHODS[fields['method']]}. {where}"], [
        Table(("State", "value", "sigma"), _state_rows(fields)),
        Table(("Parameter (SI)", "value", "sigma"), _parameter_rows(fields)),
    ]
