"""A scenario with no `[state]`: first orbits from its tracking, and a fit from each in turn."""

import warnings
from collections.abc import Callable, Sequence

import numpy as np

from jaxod.environment import Environment
from jaxod.estimation import FirstOrbit, Fit, first_orbits
from jaxod.estimation._internal import GOOD_MISFIT, misfit
from jaxod.frames import State
from jaxod.measurements import Observations
from jaxod.model import Model
from jaxod.numerics import EstimationError, replace
from jaxod.scenario._tables.document import Settings
from jaxod.scenario._tables.fit import excluded_rows
from jaxod.scenario._toml.source import Source

_MOST_TRIED = 3
_RIVAL = 2.0  # times the first orbit's RMS, within which another is fitted too
_HOPELESS = 10.0  # and beyond which it is not fitted even if the others fail


def stand_in(environment: Environment, observations: Observations | None, source: Source) -> State:
    """A state with which the model can be built before the true first guess is known."""
    if observations is None:
        raise source.error(
            ["state"],
            "missing. Propagating and simulating need a [state] with frame, r and v. Only a fit can do "
            "without one, by finding it from the [[tracking]].",
        )
    return State(np.array([2 * float(environment.shape.radius), 0.0, 0.0]), np.zeros(3))


def find_first_orbits(
    model: Model, observations: Observations, mu: float, settings: Settings, source: Source
) -> list[FirstOrbit]:
    """From the rows that the scenario does not exclude."""
    rows = ~excluded_rows(settings.fit.exclude, model, observations, source)
    with source.at("state"):
        return first_orbits(model.environment, observations[rows], stations=model.stations, gm=mu)


def starting_from(model: Model, orbit: FirstOrbit) -> Model:
    return replace(model, {"state.r": orbit.state.r, "state.v": orbit.state.v})


def noting(observations: Observations, orbits: Sequence[FirstOrbit]) -> Observations:
    """The table with a note of where the first guess came from."""
    best = orbits[0]
    note = (
        f"No state was given. The best of {len(orbits)} first orbits ({best.method}) fits the tracking from "
        f"{best.span[0]:.0f} to {best.span[1]:.0f} s to {best.rms:.3g} sigma, allowing for other forces."
    )
    if len(orbits) > 1 and orbits[1].rms <= max(1.0, 1.1 * best.rms):
        note += " Others do about as well, so they are tried too."
    return observations.replace(notes=(*observations.notes, note))


def best_fit(
    fit_from: Callable[[Model, bool], Fit],
    model: Model,
    orbits: Sequence[FirstOrbit],
    observations: Observations,
    throw: bool,
) -> Fit:
    """The best fit from the first orbit or its rivals. `fit_from(model, may_widen)` must not throw."""
    fits: list[tuple[float, Fit]] = []
    for orbit in orbits[:_MOST_TRIED]:
        has_good_fit = any(size <= GOOD_MISFIT and fit.converged for size, fit in fits)
        if orbit.rms > (_RIVAL if has_good_fit else _HOPELESS) * max(orbits[0].rms, 1):
            continue
        fit = fit_from(starting_from(model, orbit), not has_good_fit)
        whitened = np.asarray(fit.residuals / observations.sigma)[~np.asarray(fit.excluded)]
        fits.append((misfit(whitened, fit.status), fit))
    # A later orbit wins only by a clear margin, since the ranking also weighed what is plausible.
    least = min(size for size, _ in fits)
    fit, *alike = (fit for size, fit in fits if size <= 1.1 * least + 0.01)
    if any(
        other.converged and (np.abs(other.estimate - fit.estimate) > 5 * fit.sigma).any() for other in alike
    ):
        warnings.warn(
            "Another orbit fits as well as the one returned. Add observations, or give a [state].",
            stacklevel=1,
        )
    if throw and not fit.converged:
        raise EstimationError(fit.message, fit)
    return fit
