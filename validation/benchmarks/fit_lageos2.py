"""The batch fit of real LAGEOS-2 ranges with tides, against Orekit: the fit alone, and the whole process."""

import functools
import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import jaxod as jx
from validation.benchmarks import harness
from validation.peers.orekit_data import write_data

CASE = Path(__file__).parents[1] / "cases/slr_lageos2_2016.toml"
ACCURACY = 1e-2  # m: the size of the residuals


def fitted(scenario, tolerance):
    problem, integrator = (
        (scenario.model, scenario.observations, scenario.solve_for),
        jx.Integrator(rtol=tolerance),
    )

    def run():
        fit = jx.batch(*problem, integrator=integrator)
        return fit.estimate[:3], fit.residual_statistics()["range"]["rms"], int(fit.iterations)

    return run


def write_for_orekit(scenario, folder):
    model, rows, data = scenario.model, scenario.observations, Path(os.environ["JAXOD_DATA"])
    environment, stations = model.environment, model.stations
    write_data(folder, 2400000.5 + float(sum(environment.epoch.mjd())))
    shutil.copy(data / "ocean_tides/fes2004_Cnm-Snm-8x8.dat", folder / "fes2004_Cnm-Snm.dat")
    shutil.copy(data / "slr_lageos2_2016/eigen-6s-truncated.gfc", folder)
    elapsed = -environment.seconds("2000-01-01T12:00:00 TT") - stations.seconds_from_j2000
    sites = np.asarray(stations.position + elapsed[:, None] * stations.velocity)
    received = np.asarray(environment.seconds(rows.time)) + rows.data["time_tag"] * rows.value / 299792458.0
    columns = [rows.station, received, rows.value + 0.251]
    columns += [rows.data[name] for name in ("pressure", "temperature", "humidity", "wavelength")]
    given = {
        "epoch": environment.epoch.iso(),
        "state": np.concatenate([model.state.r, model.state.v]).tolist(),
        "mass": float(model.mass),
        "area": float(model.forces["sunlight"].area),
        "cr": float(model.forces["sunlight"].cr),
        "sigma": float(rows.sigma[0]),
        "stations": dict(zip(stations.names, sites.tolist(), strict=True)),
        "ranges": list(zip(*(np.asarray(column).tolist() for column in columns), strict=True)),
    }
    (folder / "given.json").write_text(json.dumps(given))


def _process(*arguments, **settings):
    command, environment = [sys.executable, "-m", *map(str, arguments)], os.environ | settings
    return lambda: subprocess.run(command, env=environment, check=True, capture_output=True)


def run():
    scenario = jx.scenario.load(CASE)
    ours, reference, first = harness.tuned_jaxod(functools.partial(fitted, scenario), accuracy=ACCURACY)
    from validation.benchmarks import orekit_lageos2

    with tempfile.TemporaryDirectory() as folder:
        write_for_orekit(scenario, Path(folder))
        prepare = orekit_lageos2.load(folder)
        own = prepare("EQUINOCTIAL", 200.0, 1e-8)()[0]
        # Its error hardly follows its tolerance, so it gets the loosest that happens to do.
        for tolerance in harness.TOLERANCES[::-1] * np.linalg.norm(own):  # its tolerance is a distance
            candidate = prepare("EQUINOCTIAL", 3600.0, tolerance)
            if (error := harness.distance(candidate, own)) <= ACCURACY:
                break
        theirs = harness.Entry(candidate, error, f"EQUINOCTIAL 3600 {tolerance:g}")
        (_, rms, iterations), (_, peer_rms, peer_evaluations) = ours.run(), theirs.run()
        yield {
            "peer": "Orekit",
            **harness.race(ours, theirs, 3),
            "reference_difference": float(np.linalg.norm(own - reference)),
            **{
                "rms": rms,
                "iterations": iterations,
                "peer_rms": peer_rms,
                "peer_evaluations": peer_evaluations,
            },
            **first,
        }
        command = _process("jaxod", "fit", CASE, JAXOD_CACHE_DIR=f"{folder}/cache")
        cold = harness.seconds(command)
        whole = harness.Entry(command, harness.distance(fitted(scenario, 1e-11), reference), "rtol 1e-11")
        peer = theirs._replace(run=_process(orekit_lageos2.__name__, folder, *theirs.setting.split()))
        yield {"peer": "Orekit, whole process", **harness.race(whole, peer, 3), "compile_seconds": cold}
