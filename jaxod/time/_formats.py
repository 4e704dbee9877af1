"""Dates as people and other libraries write them: ISO 8601, GMAT's Gregorian text and datetimes."""

import calendar
import datetime
import re
from typing import Any, NamedTuple

import numpy as np

from jaxod.numerics import InputError
from jaxod.time._calendar import DAY, Numbers, date_from_mjd, date_text

_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_TEXT = re.compile(
    r"(?:(?P<year>\d{4})-(?:(?P<month>\d\d)-(?P<day>\d\d)|(?P<ordinal>\d{3}))"
    rf"|(?P<gmat_day>\d\d?)\s+(?P<gmat_month>{'|'.join(_MONTHS)})\s+(?P<gmat_year>\d{{4}}))"
    r"(?:(?:T|\s+)(?P<hour>\d\d):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d*)?))?"
    r"(?P<zone>Z|[+-](?:[01]\d|2[0-3]):?[0-5]\d)?)?"
    r"(?:\s*(?P<scale>[A-Z][A-Z.\d]+))?",
    re.ASCII | re.IGNORECASE,
)
_TICKS_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


class DateFields(NamedTuple):
    """What a date says. `zone` is in minutes east of Greenwich."""

    year: int
    month: int
    day: int
    hour: int
    minute: int
    second: float
    zone: int
    scale: str | None


def parse_date(given: Any) -> DateFields:
    """Split a text such as "2016-02-13T16:00:00 UTC", a `datetime`, a `date` or a `datetime64`."""
    if isinstance(given, np.datetime64):
        given = str(given + np.timedelta64(0, "s"))  # in seconds or finer
    elif isinstance(given, datetime.date):
        given = given.isoformat()  # which keeps a zone, and the nanoseconds of a pandas Timestamp
    found = _TEXT.fullmatch(given.strip()) if isinstance(given, str) else None
    if not found:
        raise InputError(
            f"Cannot read {given!r} as an epoch. Write it as '2016-02-13T16:00:00 UTC', "
            "'2016-044T16:00:00 UTC' or '13 Feb 2016 16:00:00 UTC'."
        )
    fields = *_date(found), int(found["hour"] or 0), int(found["minute"] or 0), float(found["second"] or 0)
    zone, scale = found["zone"], found["scale"] and found["scale"].upper()
    if not zone:
        return DateFields(*fields, 0, scale)
    if scale not in (None, "UTC") and len(zone) > 1:
        raise InputError(f"{given!r} has a time zone, which only UTC can have.")
    east = 0 if len(zone) == 1 else int(zone[0] + "1") * (60 * int(zone[1:3]) + int(zone[-2:]))
    return DateFields(*fields, east, scale or "UTC")


def _date(found: re.Match[str]) -> tuple[int, int, int]:
    if found["gmat_year"]:
        return int(found["gmat_year"]), _MONTHS.index(found["gmat_month"].title()) + 1, int(found["gmat_day"])
    year = int(found["year"])
    if found["month"]:
        return year, int(found["month"]), int(found["day"])
    ordinal = int(found["ordinal"])
    if year < 1 or not 1 <= ordinal <= 365 + calendar.isleap(year):
        raise InputError(f"{found[0]!r} is not a valid epoch. The year {year} has no day {ordinal}.")
    date = datetime.date(year, 1, 1) + datetime.timedelta(ordinal - 1)
    return year, date.month, date.day


def _rounded(mjd: Numbers, second: Numbers, day_length: Numbers, per_second: int) -> tuple[Any, Any]:
    """The day and the whole ticks of that day."""
    ticks = np.rint(second * per_second)
    next_day = ticks >= day_length * per_second
    return (mjd + next_day).astype(np.int64), np.where(next_day, 0, ticks).astype(np.int64)


def _date_prefix(date: str, style: str) -> str:
    year, month, day = date.rsplit("-", 2)
    if style == "gregorian":
        return f"{day} {_MONTHS[int(month) - 1]} {year} "
    if style == "day of year":
        return f"{year}-{(np.datetime64(date) - np.datetime64(year)).astype(int) + 1:03}T"
    return f"{date}T"


def format_dates(mjd: Numbers, second: Numbers, day_length: Numbers, digits: int, style: str) -> list[str]:
    """Text for each reading, rounded to `digits` decimals. A long day ends in second 60."""
    days, ticks = _rounded(mjd, second, day_length, 10**digits)
    texts = []
    for date, count in zip(date_text(days), ticks, strict=True):
        whole, decimals = divmod(int(count), 10**digits)
        minutes = min(whole // 60, 1439)
        text = f"{_date_prefix(date, style)}{minutes // 60:02}:{minutes % 60:02}:{whole - 60 * minutes:02}"
        texts.append(f"{text}.{decimals:0{digits}}" if digits else text)
    return texts


def as_datetime64(mjd: Numbers, second: Numbers, day_length: Numbers, unit: str) -> np.ndarray:
    """Each reading, rounded to `unit`."""
    if not isinstance(unit, str) or unit not in _TICKS_PER_SECOND:
        raise InputError(f"unit must be one of {', '.join(_TICKS_PER_SECOND)}, not {unit!r}.")
    per_second = _TICKS_PER_SECOND[unit]
    days, ticks = _rounded(mjd, second, day_length, per_second)
    # An instant just before a leap second, which only rounding carries into it, becomes midnight.
    if (leap := (ticks >= DAY * per_second) & (second > DAY - 1e-10)).any():
        raise InputError(
            f"{date_text(days[leap][0])}T23:59:60 UTC is a leap second, which a datetime cannot hold. "
            "Convert with .to('TAI') first, or use .iso()."
        )
    dates = date_from_mjd(days)
    if (far := np.abs(dates.astype(np.int64)) + 1 > 2.0**63 / (DAY * per_second)).any():
        raise InputError(f"{dates[far][0]} does not fit in a datetime64[{unit}]. Use a coarser unit.")
    return dates + ticks.astype(f"timedelta64[{unit}]")
