"""Telling a tracking file in the wrong unit from any other cause of a bad fit."""

import numpy as np

from jaxod.estimation import Fit
from jaxod.estimation._result.outcome import GROSS
from jaxod.model import Model, simulate
from jaxod.numerics._errors import InputError, JaxodError
from jaxod.propagation import Integrator

_CAUSES = {1e-3: "kilometres given as metres", 1e3: "metres given as kilometres"}
_NEAR = 1.5  # a factor, for the error of the first guess


def refuse_wrong_units(fit: Fit, guess: Model, integrator: Integrator) -> None:
    """Raise if a fit went wrong, and one station's values are a thousand times off those of `guess`."""
    if fit.converged and not fit._diagnosis.scatter > GROSS:
        return
    rows = fit.observations
    try:
        predicted = simulate(guess, rows, integrator=integrator)
    except JaxodError:
        return  # the fit's own message says more
    with np.errstate(all="ignore"):
        ratios = np.asarray(rows.value) / np.asarray(predicted.value)
    for kind, station in dict.fromkeys(zip(rows.kind.tolist(), rows.station.tolist(), strict=True)):
        ratio = np.median(ratios[(rows.kind == kind) & (rows.station == station)])
        for factor, cause in _CAUSES.items():
            if 1 / _NEAR < ratio / factor < _NEAR:
                raise InputError(
                    f"The {kind} values{f' of station {station!r}' if station else ''} are {ratio:.2g} times "
                    f"what the first guess predicts. Were {cause}? In a table, the column's name gives "
                    "the unit, as in range_km."
                )
