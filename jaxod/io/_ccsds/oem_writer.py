"""Writing the Orbit Ephemeris Message. CCSDS 502.0-B, "Orbit Data Messages"."""

from collections.abc import Sequence

import numpy as np

from jaxod.io._ccsds import odm as _odm
from jaxod.io._ccsds.encoding import Block, Field, Row, format_times, message_text, number_text
from jaxod.io._results.ephemeris import Ephemeris, Segment
from jaxod.io._text.files import FilePath
from jaxod.numerics._errors import InputError
from jaxod.numerics._files import write_atomically

_DEGREE = 7


def write_ephemeris(path: FilePath, ephemeris: Ephemeris | Sequence[Ephemeris]) -> None:
    """Write a CCSDS OEM: XML if `path` ends in ".xml", and otherwise KVN.

    Each segment keeps its frame, centre, time scale and covariances, and is written forwards in time.

    Args:
        path: The file, which is replaced whole or not at all.
        ephemeris: From `read_ephemeris` or `Ephemeris.from_states`, with velocities. Several of one object,
            such as the arcs between manoeuvres, become successive segments.
    """
    parts = list(ephemeris) if isinstance(ephemeris, Sequence) else [ephemeris]
    if not parts or not all(isinstance(part, Ephemeris) for part in parts):
        raise InputError("`ephemeris` must be an Ephemeris or a list of them. See Ephemeris.from_states.")
    write_atomically(path, oem_text(parts, xml=_odm.is_xml(path)))


def oem_text(parts: Sequence[Ephemeris], *, xml: bool, comments: Sequence[str] = ()) -> str:
    if len(names := dict.fromkeys(str(part.name) for part in parts)) > 1:
        raise InputError(f"An OEM holds one object, but these are {', '.join(names)}.")
    object_id = next((part.aliases[0] for part in parts if part.aliases), None)
    segments = [_segment(one, part.name, object_id, xml) for part in parts for one in part.segments]
    return message_text("OEM", _odm.VERSION, segments, xml=xml, comments=comments)


def _segment(segment: Segment, name: str, object_id: str | None, xml: bool) -> Block:
    if not len(segment.positions):
        raise InputError(f"A segment of {name} has no states.")
    if segment.velocities is None:
        raise InputError(f"An OEM needs velocities, and {name} has none. Fit the positions, and propagate.")
    order = np.argsort(segment.epochs - segment.epochs[0], kind="stable")
    scale, times = format_times(segment.epochs[order])
    states = np.hstack([segment.positions, segment.velocities])[order] / _odm.KM
    for time, is_finite in zip(times, np.isfinite(states).all(axis=1), strict=True):
        if not is_finite or not time[:1].isdigit():
            raise InputError(f"The state of {name} at {time} {scale} is not finite, or lacks its velocity.")
    metadata = [*_odm.metadata_fields(name, object_id, segment.center, segment.frame, scale)]
    metadata.append(Field("START_TIME", times[0]))
    if segment.usable is not None:
        start, stop = format_times(segment.usable.to(scale))[1]
        # ISO text sorts as time does, and the usable span may not exceed the records.
        start, stop = (min(max(time, times[0]), times[-1]) for time in (start, stop))
        metadata += [Field("USEABLE_START_TIME", start), Field("USEABLE_STOP_TIME", stop)]
    metadata.append(Field("STOP_TIME", times[-1]))
    if degree := min(_DEGREE, len(set(times)) - 1):
        metadata += [Field("INTERPOLATION", "LAGRANGE"), Field("INTERPOLATION_DEGREE", str(degree))]
    data: list[Row | Block] = [
        Row("stateVector", [Field("EPOCH", time), *map(Field, _odm.STATE, state)], "")
        if xml
        else Row("stateVector", (), " ".join([time, *map(number_text, state)]))
        for time, state in zip(times, states.tolist(), strict=True)
    ]
    if matrices := _matrices(segment, scale, xml):
        data += matrices if xml else [Block("", matrices, "COVARIANCE")]
    return Block("segment", [Block("metadata", metadata, "META"), Block("data", data)])


def _matrices(segment: Segment, scale: str, xml: bool) -> list[Block]:
    if segment.covariances is None or segment.covariance_epochs is None:
        return []
    epochs, blocks = segment.covariance_epochs, []
    times = format_times(epochs.to(scale))[1]
    for index in np.argsort(epochs - epochs[0], kind="stable"):
        frame = _odm.frame_field("COV_REF_FRAME", segment.covariance_frames[index], segment.center)
        fields = _odm.covariance_fields(segment.covariances[index])
        numbers = (number_text(float(field.value)) for field in fields)
        rows = [Row("", (), " ".join(next(numbers) for _ in range(count))) for count in range(1, 7)]
        blocks.append(
            Block("covarianceMatrix", [Field("EPOCH", times[index]), frame, *(fields if xml else rows)])
        )
    return blocks
