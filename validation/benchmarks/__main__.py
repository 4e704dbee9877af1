"""`python -m validation.benchmarks [NAME...] [--json]`"""

import argparse
import json
import os
import subprocess
import sys

RACES = (
    "ekf",
    "batch-rows",
    "ensemble",
    "ensemble-full",
    "ensemble-fits",
    "stm-j2",
    "stm-70x70",
    "stm-gto",
    "fit-lageos2",
    "gradient",
    "first-answers",
)
MEASURE = "import importlib, json, sys; print(json.dumps(list(importlib.import_module(sys.argv[1]).run())))"
OTHERS = ("startup", "growth", "scale-observations", "scale-samples", "device")


def describe(row):
    details = {key: value for key, value in row.items() if key not in ("name", "peer", "ratio")}
    text = "; ".join(
        f"{key} {value:.3g}" if isinstance(value, float) else f"{key} {value}"
        for key, value in details.items()
    )
    race = f" against {row['peer']}: ratio {row['ratio']:.3g}" if row["peer"] else ""
    return f"{row['name']}{race}\n    {text}"


def main():
    parser = argparse.ArgumentParser(prog="python -m validation.benchmarks", description=__package__)
    parser.add_argument(
        "names", nargs="*", metavar="NAME", help=f"by default {', '.join(RACES)}; also {', '.join(OTHERS)}"
    )
    parser.add_argument("--json", action="store_true", help="print one JSON list")
    options = parser.parse_args()
    for name in options.names:
        if name not in RACES + OTHERS:
            parser.error(f"unknown benchmark {name!r}; choose from {', '.join(RACES + OTHERS)}")
    names = options.names or RACES
    for name in ("fit-lageos2", "first-answers"):
        if name in names and not os.environ.get("JAXOD_DATA"):
            parser.error(f"{name} needs JAXOD_DATA, the folder of outside data")
    os.environ.pop("JAX_COMPILATION_CACHE_DIR", None)  # a first call is to compile
    os.environ["JAXOD_CACHE_DIR"] = ""
    rows = []
    for name in names:
        # A process for each, so that its compile time and peak memory are its own.
        command = [sys.executable, "-c", MEASURE, f"{__package__}.{name.replace('-', '_')}"]
        found = json.loads(
            subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout.splitlines()[-1]
        )
        for row in found:
            rows.append({"name": name, **row})
            print(describe(rows[-1]), file=sys.stderr if options.json else sys.stdout, flush=True)
    if options.json:
        print(json.dumps(rows, allow_nan=False))


if __name__ == "__main__":
    main()
