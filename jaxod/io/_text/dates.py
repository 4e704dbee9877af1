"""A table's column of dates, in the spellings that people and spreadsheets use."""

import datetime
import re
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from jaxod.io._text.files import quoted
from jaxod.numerics import InputError
from jaxod.time import Epoch
from jaxod.time._internal import SCALE_NAMES

_MONTHS = "JANUARY FEBRUARY MARCH APRIL MAY JUNE JULY AUGUST SEPTEMBER OCTOBER NOVEMBER DECEMBER"
_MONTH_NUMBERS = {
    name[:length]: number for number, name in enumerate(_MONTHS.split(), start=1) for length in (3, 4, 9)
}
_DATE_AND_TIME = re.compile(
    r"(?P<date>.+?)"
    r"(?:(?:T|,? +|_)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?"
    r" *(?P<half>[AP]M)? *(?P<zone>Z|[+-]\d\d(?::?\d\d)?)?)?"
    rf"(?: *(?P<scale>{'|'.join(map(re.escape, SCALE_NAMES))}|GMT))?",
    re.ASCII,
)


class _Date(NamedTuple):
    minute: datetime.datetime
    second: float
    scale: str | None


def parse_dates(cells: list[tuple[str, str]], scale: str | None, date_order: str | None) -> Epoch:
    """Epochs from (text, where) pairs. With no scale here or in the cells, they are UTC."""
    matches = []
    for text, where in cells:
        match = _DATE_AND_TIME.fullmatch(text.upper()) if len(text) < 80 else None
        if match is None:
            raise _not_a_date(text, where)
        matches.append(match)
    date_order = date_order or _order_shown([match["date"] for match in matches])
    dates = [_parse(match, where, date_order) for match, (_, where) in zip(matches, cells, strict=True)]
    declared = scale
    scale = scale or dates[0].scale or "UTC"
    for date, (text, where) in zip(dates, cells, strict=True):
        if (date.scale or declared or "UTC") != scale:
            raise InputError(f"{where}: {quoted(text)} is not in {scale}, the time scale of the table.")
    fields = np.array([date.minute.timetuple()[:5] for date in dates])
    seconds = np.array([date.second for date in dates])
    year, month, day, hour, minute = fields.T
    for i in np.flatnonzero(seconds >= 60):  # Only Epoch knows the leap seconds; this finds the line.
        try:
            Epoch.from_calendar(year[i], month[i], day[i], hour[i], minute[i], seconds[i], scale=scale)
        except InputError as error:
            raise InputError(f"{cells[i][1]}: {error}") from None
    return Epoch.from_calendar(year, month, day, hour, minute, seconds, scale=scale)


def split_day_count(text: str, number: float) -> tuple[float, float]:
    """Whole days and their fraction. One float would round a Julian date to 40 microseconds."""
    plain = text.replace(",", ".")
    if re.fullmatch(r"[0-9]{1,9}\.[0-9]+", plain) and float(plain) == number:
        whole, fraction = divmod(Decimal(plain), 1)
        return float(whole), float(fraction)
    return divmod(number, 1.0)


def _order_shown(dates: list[str]) -> str | None:
    """The order of day and month, if some date such as 13/02/2016 allows only one."""
    orders = set()
    for date in set(dates):
        if match := re.fullmatch(r"(\d\d?)[-/.](\d\d?)[-/.]\d{4}", date, re.ASCII):
            orders |= {order for order, day in (("DMY", match[1]), ("MDY", match[2])) if int(day) > 12}
    return orders.pop() if len(orders) == 1 else None


def _parse(match: re.Match[str], where: str, date_order: str | None) -> _Date:
    day = _day(match["date"], where, date_order)
    hour, minute = int(match["hour"] or 0), int(match["minute"] or 0)
    second = float((match["second"] or "0").replace(",", "."))
    if day is None or not 1600 <= day.year < 2600 or minute > 59 or hour > (12 if match["half"] else 23):
        raise _not_a_date(match[0], where)
    if match["half"]:
        hour = hour % 12 + (12 if match["half"] == "PM" else 0)
    scale = "UTC" if match["scale"] == "GMT" else SCALE_NAMES.get(match["scale"])
    if zone := match["zone"]:
        digits = zone[1:].replace(":", "").ljust(4, "0")
        if scale not in (None, "UTC") or int(digits[:2]) > 14:
            raise _not_a_date(match[0], where)
        minute -= (-1 if zone[0] == "-" else 1) * (60 * int(digits[:2]) + int(digits[2:]))
        scale = "UTC"
    return _Date(day + datetime.timedelta(hours=hour, minutes=minute), second, scale)


def _day(text: str, where: str, date_order: str | None) -> datetime.datetime | None:
    parts = re.split(r"[-/., ]+", text.strip())
    months = [_MONTH_NUMBERS[part] for part in parts if part in _MONTH_NUMBERS]
    digits = [part for part in parts if re.fullmatch(r"[0-9]+", part)]
    if len(months) + len(digits) != len(parts):
        return None
    numbers = [int(part) for part in digits]
    shape = "".join({1: "n", 2: "n", 3: "d", 4: "y", 8: "c"}.get(len(part), "?") for part in digits)
    try:
        match shape, months:
            case (("yn" | "ny"), [month]):
                return datetime.datetime(numbers[shape.index("y")], month, numbers[shape.index("n")])
            case "ynn", []:
                return datetime.datetime(numbers[0], numbers[1], numbers[2])
            case "c", []:
                return datetime.datetime.strptime(digits[0], "%Y%m%d")
            case "yd", []:
                day = datetime.datetime(numbers[0], 1, 1) + datetime.timedelta(days=numbers[1] - 1)
                return day if day.year == numbers[0] else None
            case "nny", [] if date_order or "." in text or numbers[0] == numbers[1]:
                month, day_of_month = numbers[:2] if date_order == "MDY" else numbers[1::-1]
                return datetime.datetime(numbers[2], month, day_of_month)
    except (ValueError, OverflowError):
        return None
    if shape == "nny" and not months:
        raise InputError(
            f'{where}: {quoted(text)} has its day or its month first. Set `date_order` to "DMY" or "MDY".'
        )
    return None


def _not_a_date(text: str, where: str) -> InputError:
    return InputError(
        f"{where}: cannot read {quoted(text)} as a time. Write a date like 2016-02-13T16:00:00, with a "
        "four-digit year, or seconds from the epoch in every row."
    )
