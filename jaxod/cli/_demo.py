"""`jaxod demo`: `jaxod fit` on a packaged scenario."""

import dataclasses
import shlex
from pathlib import Path

from jaxod.cli._fit.run import run_fit
from jaxod.cli._output import CommandOutput, check_folder
from jaxod.numerics import InputError
from jaxod.numerics._internal import write_atomically

FOLDER = Path(__file__).parent / "demo"
SCENARIO = "scenario.toml"
TEMPLATE = (SCENARIO, "tracking.csv")


def run_demo(method: str | None, out: Path | None) -> CommandOutput:
    if out is not None:
        check_folder(out, TEMPLATE, inputs=())
        _refuse_to_overwrite_edits(out)
    output = run_fit(FOLDER / SCENARIO, method, out)
    if out is None:
        next_step = "For a copy of this scenario to edit, run: jaxod demo --out my-orbit"
    else:
        for name in TEMPLATE:
            write_atomically(out / name, (FOLDER / name).read_bytes())
        command = f"jaxod fit {shlex.quote(str(out / SCENARIO))}"
        next_step = f"Left {' and '.join(TEMPLATE)} there as a template. Edit them, then run: {command}"
    return dataclasses.replace(output, summary=f"{output.summary}\n\n{next_step}")


def _refuse_to_overwrite_edits(out: Path) -> None:
    for name in TEMPLATE:
        copy = out.expanduser() / name
        try:
            edited = copy.exists() and copy.read_bytes() != (FOLDER / name).read_bytes()
        except OSError as error:
            raise InputError(f"Cannot read {copy}: {error.strerror}.") from None
        if edited:
            raise InputError(f"{copy} exists and differs from the demo's. Move it, or choose another --out.")
