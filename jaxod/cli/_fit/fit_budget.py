"""The error budget in the output of `jaxod fit`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxod.cli._terminal import table
from jaxod.estimation import Fit
from jaxod.frames import transform_covariance
from jaxod.scenario._tables.maneuvers import MASS_IN_STATE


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
