"""The study that a scenario's `[montecarlo]` table describes."""

import dataclasses
import functools
from typing import Any

import numpy as np

from jaxod.estimation import Fit
from jaxod.estimation._internal import sigmas_by_name
from jaxod.io._internal import FilePath
from jaxod.measurements._internal import observed_rows
from jaxod.numerics._internal import select
from jaxod.scenario._build.scenario import Scenario, build_scenario, load, open_scenario
from jaxod.scenario._build.simulation import load_for_simulation, planned_tracking
from jaxod.scenario._tables.biases import with_biases
from jaxod.scenario._tables.fit import FitSection, excluded_rows
from jaxod.scenario._tables.maneuvers import with_mass_in_state
from jaxod.scenario._toml.source import blaming
from jaxod.scenario._toml.times import instant

_MEASURING = ("stations", "biases", "measurements")  # the parts of a model that do not move its orbit


def load_for_monte_carlo(
    path: FilePath, run: str | None, stop: str | None
) -> tuple[Scenario, dict[str, Any]]:
    """The scenario, and the arguments of `monte_carlo` that say what to disperse and what to run."""
    source, settings, epoch = open_scenario(path)
    section = settings.montecarlo
    if (run or section.run) == "fit":
        if stop is not None:
            raise source.error([], "--stop is for a propagation, and this study fits.")
        return _for_fits(path, settings.simulate is not None)
    table = "propagate" if section.stop is None else "montecarlo"
    with source.at(table, "stop") if stop is None else blaming("--stop"):
        time = instant(getattr(settings, table).stop if stop is None else stop, epoch)
    scenario = build_scenario(source, settings, epoch, np.array([time]), None)
    return scenario, {"disperse": _dispersion(scenario, None), "times": time}


def _for_fits(path: FilePath, is_planned: bool) -> tuple[Scenario, dict[str, Any]]:
    noise = None
    if is_planned:
        scenario, section = load_for_simulation(path)
        plan = planned_tracking(scenario, section).observations
        model = with_biases(scenario.model, scenario._settings.biases, plan, scenario._source)
        scenario = dataclasses.replace(scenario, model=model)
        noise = None if section.process_noise is None else section.process_noise.build()
    else:
        scenario = load(path)
        if scenario.observations is None:
            raise scenario._source.error(["tracking"], "missing. Fits need [[tracking]] or [simulate].")
        plan = scenario.observations
    settings = scenario._settings.fit
    scenario._check_method(settings.method)
    plan = plan[~excluded_rows(settings.exclude, scenario.model, plan, scenario._source)]
    return scenario, {
        "disperse": _dispersion(scenario, observed_rows(scenario.model, plan)),
        "observations": plan,
        "solve_for": scenario.solve_for,
        "estimator": functools.partial(_estimate, settings, scenario.consider),
        "process_noise": noise,
    }


def _estimate(settings: FitSection, consider: dict[str, Any], *problem: Any, **options: Any) -> Fit:
    options.pop("process_noise", None)  # the truth's; a filter has its own table
    options |= {"widen": False} if settings.method == "batch" else {"track": False, "smooth": False}
    return getattr(settings, settings.method).run(*problem, consider=consider or None, **options)


def _dispersion(scenario: Scenario, active: set[str] | None) -> dict[Any, Any]:
    """By default the a priori sigmas of all that is solved for or considered."""
    source, sigmas = scenario._source, scenario._settings.montecarlo.disperse
    if sigmas is None:
        sigmas = {
            name: sigma
            for name, sigma in (scenario.solve_for | scenario.consider).items()
            if sigma is not None
        }
        if active is None:  # no measurement is modelled
            sigmas = {name: sigma for name, sigma in sigmas.items() if not name.startswith(_MEASURING)}
            if not sigmas:
                raise source.error(
                    ["montecarlo", "disperse"],
                    "missing, and [solve_for] has no a priori sigma that moves the orbit. "
                    "Add [montecarlo.disperse] with, say, state.r = 100.0.",
                )
    elif "mass" in scenario.model.state.extras:
        sigmas = with_mass_in_state(sigmas, source, "montecarlo.disperse")
    if not sigmas:
        return {}
    with source.at("montecarlo", "disperse"):
        selection = select(scenario.model, sigmas, active)
        return {selection.labels: np.concatenate(sigmas_by_name(sigmas, selection, required=False))}
