"""`jaxod inspect FILE`: what a file holds."""

import dataclasses
import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jaxod import __version__
from jaxod.cli._output import JSON_VERSION, CommandOutput, check_folder, epoch_text, write_files
from jaxod.io._internal import (
    Contents,
    distinct,
    inspect_fit,
    inspect_spk,
    inspect_text,
    is_saved_fit,
    is_spk,
    read_text,
    tracking_contents,
)
from jaxod.numerics import InputError
from jaxod.scenario._internal import Source, read_observations, read_settings
from jaxod.time import Epoch

REPORT = "inspect.json"

_MOST_SHOWN = 20
_SCENARIO_SIGNATURE = re.compile(r"^[ \t]*version[ \t]*=[ \t]*\d+[ \t]*(#|$)", re.MULTILINE)


def run_inspect(path: Path, out: Path | None) -> CommandOutput:
    if out is not None:
        check_folder(out, [REPORT], [path])
    contents = _contents(path)
    fields: dict[str, Any] = {"format": contents.format, "holds": contents.holds, "records": contents.records}
    for key, instant in zip(("start", "stop"), contents.span or (), strict=False):
        fields[key] = epoch_text(instant) if isinstance(instant, Epoch) else instant
    fields |= {"kinds": contents.kinds, "stations": contents.stations, "objects": contents.objects}
    whole = {"version": JSON_VERSION, **fields, "details": contents.details, "notes": contents.notes}
    text = json.dumps(whole | {"jaxod_version": __version__}, allow_nan=False)
    lines = _summary(path, {**fields, **contents.details}) + [f"Note: {note}" for note in contents.notes]
    if out is not None:
        lines.append(write_files(out, {REPORT: text + "\n"}, succeeded=True))
    return CommandOutput(True, text, "\n".join(lines))


def _contents(path: Path) -> Contents:
    if is_spk(path):
        return inspect_spk(path)
    if is_saved_fit(path):
        return inspect_fit(path)
    text = read_text(path)
    if path.suffix.lower() == ".toml" or (_SCENARIO_SIGNATURE.search(text) and "forces" in text):
        return _scenario(Source(path, text=text))
    return inspect_text(path, text.split("\n"))


def _scenario(source: Source) -> Contents:
    """The keys are checked and the tracking is read, but no model is built."""
    settings = read_settings(source)
    with source.at("epoch"):
        epoch = Epoch(settings.epoch)
    tracking = Contents(records=0)
    try:
        if settings.tracking:
            rows = read_observations(settings.tracking, epoch, source)
            dated = rows if isinstance(rows.time, Epoch) else rows.replace(time=epoch + rows.time)
            tracking = tracking_contents(dated)
    except InputError as error:  # it may be yet to be simulated
        tracking = Contents(records=0, notes=[str(error)])
    return dataclasses.replace(
        tracking,
        format="scenario",
        holds="scenario",
        stations=sorted(distinct([*settings.stations, *tracking.stations])),
        details={
            "title": settings.title,
            "simulated": settings.simulated,
            "epoch": epoch_text(epoch),
            "frames": [settings.frame],
            "forces": list(settings.forces),
            "maneuvers": list(settings.maneuvers),
            "tracking": [section.file for section in settings.tracking],
            "solve_for": list(settings.solve_for),
            "method": settings.fit.method,
        },
    )


def _summary(path: Path, fields: Mapping[str, Any]) -> list[str]:
    shown = {key: _words(key, value) for key, value in fields.items()}
    width = max(map(len, shown))
    return [str(path), *(f"  {key:<{width}}  {words}" for key, words in shown.items() if words)]


def _words(key: str, value: Any) -> str:
    if isinstance(value, Mapping):
        value = [f"{count} {name}" for name, count in value.items()]
    if isinstance(value, list | tuple):
        more = f" and {len(value) - _MOST_SHOWN} more" if len(value) > _MOST_SHOWN else ""
        return ", ".join(value[:_MOST_SHOWN]) + more
    if isinstance(value, float):
        return f"{value:.12g}" + " s" * (key in ("start", "stop"))
    return ("yes" if value else "no") if isinstance(value, bool) else str(value)
