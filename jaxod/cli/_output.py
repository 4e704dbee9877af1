"""What a command leaves behind: strict JSON, a summary, and files in the `--out` folder."""

import dataclasses
import json
import math
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxod import __version__
from jaxod.numerics import InputError
from jaxod.numerics._internal import write_atomically
from jaxod.scenario import Scenario
from jaxod.time import Epoch

JSON_VERSION = 1
STATE_LABELS = ("x (m)", "y (m)", "z (m)", "vx (m/s)", "vy (m/s)", "vz (m/s)")


@dataclasses.dataclass(frozen=True)
class CommandOutput:
    succeeded: bool
    json: str
    summary: str


def json_text(scenario: Scenario, fields: Mapping[str, Any]) -> str:
    """One JSON object: `fields`, among those that every command prints. NaN and infinity become null."""
    about = {"title": scenario.title, "simulated": scenario.simulated, "jaxod_version": __version__}
    return json.dumps(_plain({"version": JSON_VERSION, **fields, **about}), allow_nan=False)


def epoch_text(epoch: Epoch) -> str:
    """ISO text to the nanosecond, without trailing zeros, and the time scale."""
    return f"{epoch.iso(digits=9).rstrip('0').removesuffix('.')} {epoch.scale}"


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _plain(member) for key, member in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(member) for member in value]
    if hasattr(value, "dtype"):
        return _plain(np.asarray(value).tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value


def check_folder(folder: Path, names: Iterable[str], inputs: Iterable[Path]) -> None:
    """Refuse, before the work is done, a folder that cannot be written or where an input would be lost."""
    try:
        folder = folder.expanduser()
        nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        if not nearest.is_dir():
            raise InputError(f"--out {folder}: {nearest} is a file, not a folder.")
        if not os.access(nearest, os.W_OK | os.X_OK):
            raise InputError(f"--out {folder}: no permission to write in {nearest}.")
        read = {path.resolve() for path in inputs}
        for target in (folder / name for name in names):
            if target.resolve() in read:
                raise InputError(f"--out {folder} would overwrite the input {target}. Choose another folder.")
            if target.is_dir():
                raise InputError(f"--out {folder}: cannot write {target}, which is a folder.")
    except (OSError, RuntimeError) as error:
        raise InputError(f"--out {folder}: {getattr(error, 'strerror', None) or error}.") from None


def write_files(folder: Path, files: Mapping[str, str | bytes], *, succeeded: bool) -> str:
    """Write each file, and say so. A failed run uses other names, so that an earlier result survives it."""
    named = {name if succeeded else f"failed-{name}": text for name, text in files.items()}
    for name, text in named.items():
        write_atomically(folder / name, text)
    *others, last = named
    # A full stop after "." or ".." would name another folder.
    place = folder.resolve() if str(folder).endswith(".") else folder
    return f"Wrote {' and '.join(filter(None, [', '.join(others), last]))} in {place}."
