"""Writing observations as a CCSDS Tracking Data Message (CCSDS 503.0-B-2)."""

import math
from collections import Counter
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from jaxod.io._ccsds.encoding import Block, Field, Row, format_times, message_text, number_text, read_items
from jaxod.io._ccsds.tdm import WRITTEN_AS
from jaxod.io._ccsds.tdm_ancillary import WEATHER
from jaxod.io._ccsds.tdm_observables import COUNT_TAGS, TRANSMISSION, UPLINK_BANDS
from jaxod.io._ccsds.tdm_segments import REMARK_PREFIX, unquoted
from jaxod.measurements import Observations
from jaxod.measurements._internal import is_plausible
from jaxod.numerics import InputError
from jaxod.time import Epoch

_DEGREE = math.pi / 180
_RELAY = "RELAY"
_CONVENTIONS = (
    "Two-way and three-way RANGE in km and DOPPLER in km/s are half of the round trip.",
    f"{REMARK_PREFIX} comments give the kind of observation and its sigma, in SI units and radians.",
)


class _Layout(NamedTuple):
    keyword: str
    unit: float
    legs: int
    angle_type: str = ""


_LAYOUTS = {
    "one_way_range": _Layout("RANGE", 1e3, 1),
    "two_way_range": _Layout("RANGE", 1e3, 2),
    "relay_range": _Layout("RANGE", 1e3, 4),
    "sequential_range": _Layout("RANGE", 1.0, 2),
    "one_way_range_rate": _Layout("DOPPLER_INSTANTANEOUS", 1e3, 1),
    "two_way_range_rate": _Layout("DOPPLER_INSTANTANEOUS", 1e3, 2),
    "one_way_frequency": _Layout("RECEIVE_FREQ_1", 1.0, 1),
    "two_way_frequency": _Layout("RECEIVE_FREQ_1", 1.0, 2),
    "apparent_azimuth": _Layout("ANGLE_1", _DEGREE, 1, "AZEL"),
    "apparent_elevation": _Layout("ANGLE_2", _DEGREE, 1, "AZEL"),
    "astrometric_right_ascension": _Layout("ANGLE_1", _DEGREE, 1, "RADEC"),
    "astrometric_declination": _Layout("ANGLE_2", _DEGREE, 1, "RADEC"),
}


class _Link(NamedTuple):
    """What all the records of a segment share."""

    metadata: tuple[Field, ...]
    transmitted: tuple[Field, ...]


class _Record(NamedTuple):
    measured: Field
    remarks: dict[str, str | float]


class _Instant(NamedTuple):
    """The records that go side by side, as a pair of angles does."""

    time: str
    weather: tuple[Field, ...]
    records: list[_Record]


def tdm_text(observations: Observations, target: str, *, xml: bool) -> str:
    """A segment for each link and setting, with its records in the order of time."""
    if not isinstance(observations.time, Epoch):
        raise InputError("A TDM needs dates, not seconds. Use `observations.replace(time=epoch + seconds)`.")
    expressible = np.isin(observations.kind, [*_LAYOUTS, *WRITTEN_AS])
    observations.require(expressible, "is of a kind that a TDM cannot hold. Write a table")
    observations.require(observations.station != "", "has no station, which a TDM needs")
    _check_names(observations, target)
    scale, times = format_times(observations.time)
    values, sigmas = np.asarray(observations.value).tolist(), np.asarray(observations.sigma).tolist()
    columns = {name: np.asarray(column).tolist() for name, column in observations.data.items()}
    instants: dict[tuple[_Link, str, tuple[Field, ...], int], list[_Record]] = {}
    repeats: Counter[tuple[_Link, str, str]] = Counter()
    for row in np.argsort(np.asarray(observations.time - observations.time[0]), kind="stable").tolist():
        kind, station = str(observations.kind[row]), str(observations.station[row])
        data = {name: column[row] for name, column in columns.items() if not math.isnan(column[row])}
        names = station, target, str(observations.transmitter[row]) or station
        link, measured = _express(WRITTEN_AS.get(kind, kind), values[row], names, data)
        weather = _take_weather(data)
        remarks: dict[str, str | float] = {"kind": kind, "sigma": sigmas[row]}
        remarks |= {f"data.{name}": number for name, number in data.items()}
        # A segment may have each keyword only once at one time.
        repeats[link, times[row], measured.keyword] += 1
        key = link, times[row], weather, repeats[link, times[row], measured.keyword]
        instants.setdefault(key, []).append(_Record(measured, remarks))
    segments: dict[tuple[_Link, tuple[str, ...], tuple[str, ...], int], list[_Instant]] = {}
    for (link, time, weather, repeat), records in instants.items():
        records.sort(key=lambda record: record.measured.keyword)
        shape = link, _comments(records), tuple(field.keyword for field in weather), repeat
        segments.setdefault(shape, []).append(_Instant(time, weather, records))
    blocks = [_segment(link, comments, scale, held) for (link, comments, *_), held in segments.items()]
    return message_text("TDM", "2.0", blocks, xml=xml, comments=_CONVENTIONS)


def _check_names(observations: Observations, target: str) -> None:
    if target in observations.stations:
        raise InputError(f"`target` is {target!r}, which is also the name of a station. Choose another.")
    for name in (target, *observations.stations):
        if not name or not name.isprintable() or unquoted(read_items("", [f"A = {name}"])[0].value) != name:
            raise InputError(f"The name {name!r} would not read back from a TDM as it is. Change it.")
    for name in observations.data:
        if name.split() != [name]:
            raise InputError(f"The data name {name!r} would not read back from a TDM as it is. Change it.")


def _express(
    kind: str, value: float, names: tuple[str, str, str], data: dict[str, float]
) -> tuple[_Link, Field]:
    """The metadata and record of one row. What they express is taken out of `data`."""
    keyword, unit, legs, angle_type = _LAYOUTS[kind]
    station, target, transmitter = names
    participants, route = [station, target], [2, 1]
    if legs == 4:
        participants, route = [*participants, _RELAY], [3, 2, 3, 1]
    if legs > 1:
        participants += [transmitter] if transmitter != station else []
        route.insert(0, 1 if transmitter == station else len(participants))
    metadata = [Field(f"PARTICIPANT_{number}", name) for number, name in enumerate(participants, start=1)]
    metadata += [Field("MODE", "SEQUENTIAL"), Field("PATH", ",".join(map(str, route)))]
    settings = _settings(kind, data)
    if keyword == "DOPPLER_INSTANTANEOUS" and "INTEGRATION_INTERVAL" in settings:
        keyword = "DOPPLER_INTEGRATED"
    if angle_type:
        settings["ANGLE_TYPE"] = angle_type
        settings |= {"REFERENCE_FRAME": "ICRF"} if angle_type == "RADEC" else {}
    transmitted = []
    if (kind.endswith("frequency") or kind == "sequential_range") and data.get("transmit_frequency", 0) > 0:
        transmitted.append(Field(f"TRANSMIT_FREQ_{route[0]}", data.pop("transmit_frequency")))
    metadata += [Field(*setting) for setting in settings.items()]
    value = value / unit
    if keyword == "ANGLE_1" and not -180 <= value < 360:
        value %= 360
    return _Link(tuple(metadata), tuple(transmitted)), Field(keyword, value)


def _settings(kind: str, data: dict[str, float]) -> dict[str, str | float]:
    """The metadata that follow PATH, in the standard's order."""
    settings: dict[str, str | float] = {}
    if kind == "sequential_range":
        bands = {band.code: name.title() for name, band in UPLINK_BANDS.items()}
        if data.get("uplink_band") not in bands or data.get("range_modulus", 0) <= 0:
            raise InputError("In a TDM, a sequential_range needs the data `uplink_band` and `range_modulus`.")
        settings["TRANSMIT_BAND"] = bands[data.pop("uplink_band")]
    if kind == "two_way_frequency" and data.get("turnaround_ratio", 0) > 0:
        ratio = Fraction(data["turnaround_ratio"]).limit_denominator(100_000)
        if float(ratio) == data["turnaround_ratio"]:
            del data["turnaround_ratio"]
            settings["TURNAROUND_NUMERATOR"] = str(ratio.numerator)
            settings["TURNAROUND_DENOMINATOR"] = str(ratio.denominator)
    if kind.endswith(("range", "range_rate")) and data.get("time_tag") == TRANSMISSION:
        del data["time_tag"]
        settings["TIMETAG_REF"] = "TRANSMIT"
    elif not data.get("time_tag"):
        settings["TIMETAG_REF"] = "RECEIVE"
    if kind.endswith(("range_rate", "frequency")) and data.get("count_interval", 0) > 0:
        settings["INTEGRATION_INTERVAL"] = data.pop("count_interval")
        references = {tag: name for name, tag in COUNT_TAGS.items()}
        if data.get("count_tag", 0.5) in references:
            settings["INTEGRATION_REF"] = references[data.pop("count_tag", 0.5)]
    if kind == "sequential_range":
        settings |= {
            "RANGE_MODE": "COHERENT",
            "RANGE_MODULUS": data.pop("range_modulus"),
            "RANGE_UNITS": "RU",
        }
    elif kind.endswith("range"):
        settings["RANGE_UNITS"] = "km"
    return settings


def _take_weather(data: dict[str, float]) -> tuple[Field, ...]:
    return tuple(
        Field(keyword, data.pop(name) / unit)
        for keyword, (name, unit) in WEATHER.items()
        if name in data and is_plausible(name, np.asarray(data[name]))
    )


def _comments(records: list[_Record]) -> tuple[str, ...]:
    comments = []
    for (keyword, *_), remarks in records:
        for name, value in remarks.items():
            if name == "data.declination" and len(records) == 2:
                continue  # the reader takes it from the other angle
            text = value if isinstance(value, str) else number_text(value)
            comments.append(f"{REMARK_PREFIX} {keyword} {name} = {text}")
    return tuple(comments)


def _segment(link: _Link, comments: tuple[str, ...], scale: str, instants: list[_Instant]) -> Block:
    first, last = instants[0].time, instants[-1].time
    metadata = [Field("COMMENT", comment) for comment in comments]
    metadata += [Field("TIME_SYSTEM", scale), Field("START_TIME", first), Field("STOP_TIME", last)]
    rows = [_row(first, field) for field in link.transmitted]
    for time, weather, records in instants:
        rows += [_row(time, field) for field in (*(record.measured for record in records), *weather)]
    return Block(
        "segment", [Block("metadata", [*metadata, *link.metadata], "META"), Block("data", rows, "DATA")]
    )


def _row(time: str, field: Field) -> Row:
    text = f"{field.keyword} = {time} {number_text(float(field.value))}"
    return Row("observation", (Field("EPOCH", time), field), text)
