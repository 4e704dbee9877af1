"""The ramps of the uplinks in a CCSDS Tracking Data Message."""

import numpy as np

from jaxod.io._ccsds.tdm_ancillary import tunings
from jaxod.io._ccsds.tdm_segments import read_segments
from jaxod.io._tables.gmat import chosen_target
from jaxod.io._text.files import FilePath
from jaxod.measurements import Ramps
from jaxod.numerics._errors import InputError
from jaxod.time import Epoch


def read_tdm_ramps(path: FilePath, lines: list[str], *, target: str | int | None = None) -> Ramps:
    """What the stations send to one spacecraft. The spacecraft's own frequency is not a ramp."""
    segments = [one for one in read_segments(path, lines, target) if one.is_uplink or len(one.route) > 2]
    uplinks = [one for one in segments if f"TRANSMIT_FREQ_{one.route[0]}" in one.records]
    if not uplinks:
        raise InputError(f"{path} holds no TRANSMIT_FREQ of a station.")
    chosen = chosen_target([one.target for one in uplinks], target, path)
    uplinks = [one for one in uplinks if chosen in (None, one.target)]
    stations = {one.names[0] for one in uplinks}
    found = {name: tuning for name, tuning in tunings(uplinks).items() if name in stations}
    times, frequencies, rates = zip(*found.values(), strict=True)
    names = [name for name, tuning in found.items() for _ in tuning.rate]
    return Ramps(names, Epoch.concatenate(times), np.concatenate(frequencies), np.concatenate(rates))
