"""One case of `first-answers` in this process, with whichever jaxod Python finds. It prints JSON.

    PYTHONPATH=TREE JAXOD_CACHE_DIR= python validation/benchmarks/first_calls.py CASE

Commit ef50cd7 runs this file too, so it may use only what was public then. Imports stand in the
functions, so that a command loads only what it would load alone.
"""

import argparse
import json
import os
import runpy
import sys
import time
from pathlib import Path

EPOCH = "2020-01-01T00:00:00 UTC"
DATA = os.environ.get("JAXOD_DATA")
COMMANDS = {
    "demo": ["demo"],
    "sentinel3a": ["fit", f"{DATA}/precise_orbits/ssas3a20.b18358.e19003.DG_.sp3", "--span", "1d"],
    "lageos2": ["fit", str(Path(__file__).resolve().parents[1] / "cases/slr_lageos2_2016.toml")],
}
NEED_DATA = ("sentinel3a", "lageos2")


class Stopwatch(dict):
    """The seconds of each call, by name."""

    def __call__(self, name, function, *arguments, **options):
        cpu, wall = time.process_time(), time.perf_counter()
        result = function(*arguments, **options)
        sys.modules["jax"].block_until_ready(result)
        self[name] = {"cpu": time.process_time() - cpu, "wall": time.perf_counter() - wall}
        return result


def _readme_model():
    import jaxod as jx

    return jx.Model(
        jx.Environment(EPOCH, span=(0, 3 * jx.HOUR)),
        jx.State([7000e3, 0, 0], [0, 4690, 5912]),
        {"gravity": jx.forces.Harmonics.egm2008(degree=8), "moon": jx.forces.ThirdBody("moon")},
        stations=jx.Stations.from_geodetic(["a", "b", "c"], [0.6, -0.5, 0.1], [0, 2, 4], [0, 0, 0]),
    )


def script(timed):
    """Ten ordinary calls, as in a notebook."""
    import jax
    import numpy as np

    import jaxod as jx

    timed["import"] = {"cpu": time.process_time()}
    model = timed("build", _readme_model)

    def simulate():
        plan = jx.Observations(np.arange(90) * 120.0, "range", 0.0, sigma=1.0, station=["a", "b", "c"] * 30)
        return jx.simulate(model, plan, seed=0)

    def end(model):
        return jx.propagate(model, jx.HOUR).states.r[0]

    one = timed("one_time", lambda: jx.propagate(model, jx.HOUR))
    fifty = timed("50_times", jx.propagate, model, np.linspace(0, jx.HOUR, 50))
    more = timed("51_times", jx.propagate, model, np.linspace(0, jx.HOUR, 51))
    partials = timed("stm", jx.propagate, model, np.linspace(0, jx.HOUR, 51), stm=True)
    rows = timed("simulate", simulate)
    guess = jx.replace(model, {"state.r[0]": 7000e3 + 100})
    fit = timed("batch_biases", lambda: jx.batch(guess, rows, {"state": None, "stations.*.range_bias": 5.0}))
    plain = timed("batch_state", jx.batch, guess, rows, {"state": None})
    filtered = timed("ekf", lambda: jx.ekf(guess, rows, {"state.r": 1e3, "state.v": 1.0}))
    gradient = timed("grad", jax.grad(end), fit.model)
    results = {
        "one_time": one.states.r,
        "50_times": fifty.states.r,
        "51_times": more.states.r,
        "stm": partials.stm,
        "simulate": rows.value,
        "biases": fit.estimate[6:],
    }
    for name, found in {"batch_biases": fit, "batch_state": plain, "ekf": filtered}.items():
        results |= {name: found.estimate, f"{name} covariance": found.covariance}
    names = ("state.r", "state.v", "forces.gravity.c")
    return results | {f"grad {name}": jx.get(gradient, name) for name in names}


def _maneuvering():
    """An end position as a function of eight numbers, and their values."""
    import jaxod as jx

    air = jx.environment.ExponentialAtmosphere(7e-13, 6878e3, 64e3)
    model = jx.Model(
        jx.Environment(EPOCH, span=(0, 3 * jx.HOUR)),
        jx.State([6878e3, 0, 0], [0, 4760, 6000]),
        {
            "gravity": jx.forces.Harmonics.egm2008(degree=8),
            "drag": jx.forces.Drag(10.0, 2.2, air),
            "sunlight": jx.forces.SolarPressure(10.0, 1.3),
        },
        mass=500.0,
        maneuvers={
            "burn": jx.Burn(1000.0, 60.0, [40.0, 0, 0], axes="VNB"),
            "kick": jx.Impulse(jx.Event.apoapsis(after=2000.0), [1.5, 0, 0], axes="VNB"),
        },
    )
    names = ("state.r", "state.v", "forces.drag.cd", "maneuvers.kick.delta_v[0]")

    def end(values):
        return jx.propagate(jx.replace(model, values), 6000.0).states.r

    return end, {name: jx.get(model, name) for name in names}


def jacfwd(timed):
    import jax

    end, values = _maneuvering()
    return timed("first", jax.jacfwd(end), values)


def hessian(timed):
    import jax

    end, values = _maneuvering()
    blocks = timed("first", jax.hessian(end), values)
    return {f"{one}, {other}": block for one, row in blocks.items() for other, block in row.items()}


def hohmann(timed):
    """From a low orbit to the geostationary radius, with the second impulse at apoapsis."""
    import jaxod as jx
    from jaxod.design import equal, target
    from jaxod.orbits import Conic

    mu, low, high = 3.986004415e14, 6678e3, 42164e3
    model = jx.Model(
        jx.Environment(EPOCH, span=(0, jx.DAY)),
        jx.State([low, 0, 0], [0, (mu / low) ** 0.5, 0]),
        {"gravity": jx.forces.PointMass(mu)},
        maneuvers={
            "leave": jx.Impulse(0.0, [2400.0, 0, 0], axes="VNB"),
            "arrive": jx.Impulse(jx.Event.apoapsis(after=2000.0), [1400.0, 0, 0], axes="VNB"),
        },
    )

    def achieve(model):
        orbit = Conic(jx.propagate(model, 3e4).states, mu)
        return {
            "size": equal(-mu / orbit.c3, high, tolerance=1e-2),
            "round": equal(orbit.eccentricity_vector[0], tolerance=1e-9),
        }

    return {"impulses": timed("first", target, model, {"maneuvers.*.delta_v[0]": 100.0}, achieve).values}


CALLS = {case.__name__: case for case in (script, jacfwd, hessian, hohmann)}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("case", choices=[*CALLS, *COMMANDS], help="a command prints its own JSON")
    parser.add_argument("--tree", type=Path, help="fail unless jaxod comes from this folder")
    options = parser.parse_args()
    if options.case in NEED_DATA and not DATA:
        parser.error(f"{options.case} needs JAXOD_DATA, the folder of outside data")
    import jaxod

    tree = Path(jaxod.__file__).resolve().parents[1]
    if options.tree and tree != options.tree.resolve():
        sys.exit(f"jaxod was imported from {tree}, not from {options.tree}")
    if options.case in COMMANDS:
        sys.argv[1:] = [*COMMANDS[options.case], "--json"]
        runpy.run_module("jaxod", run_name="__main__")
        return
    timed = Stopwatch()
    results = {name: value.tolist() for name, value in CALLS[options.case](timed).items()}
    print(json.dumps({"tree": str(tree), "seconds": timed, "results": results}, allow_nan=False))


if __name__ == "__main__":
    main()
