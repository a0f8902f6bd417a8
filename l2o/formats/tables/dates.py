"""Dates and times as people spell them, with one order of day and month for a whole column."""

import re
import unicodedata
from collections.abc import Iterable
from datetime import date, datetime, timedelta
from itertools import pairwise
from typing import Literal, NamedTuple

from l2o.errors import InputError
from l2o.formats.tables.table import Cell, Column, Since1904, as_text
from l2o.formats.text import shown, warn

DateOrder = Literal["dmy", "mdy", "ymd"]
DAY = 86_400

_MONTHS = {
    prefix: number
    for number, prefixes in enumerate(
        (
            *("jan ene gen", "feb fev", "mar mrz mrt", "apr avr abr", "may mai mei mag"),
            *("jun juin giu", "jul juil lug", "aug aou ago", "sep set", "oct okt ott out"),
            *("nov", "dec dez dic"),
        ),
        1,
    )
    for prefix in prefixes.split()
}
_FILLER = re.compile(r"(mon|tue|wed|thu|fri|sat|sun)[a-z]*|st|nd|rd|th|of|at|de|t|uhr")
ZONE_HOURS = {
    **{"z": 0, "utc": 0, "gmt": 0, "wet": 0, "bst": 1, "west": 1, "cet": 1, "cest": 2, "eet": 2},
    **{"eest": 3, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8},
    **{"pdt": -7, "jst": 9, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13},
}
_TIME = re.compile(
    r"(?<![\d:+])(?P<hour>\d\d?)"
    r"(?:(?::|h|(?<=\s\d\d)\.(?=\d\d(?:\.\d\d)?$))(?P<minute>\d\d)"
    r"(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?|(?=\s*[ap]\.?m\b))"
    r"\s*(?:(?P<half>[ap])\.?m\b\.?)?"
    rf"[\s(]*(?P<zone>(?:{'|'.join(ZONE_HOURS)})\b)?"
    r"\s*(?:(?P<sign>[-+])(?P<ahead>\d\d?)(?::?(?P<extra>\d\d))?\b)?"
)
_ISO = re.compile(r"(\d{4})-(\d\d)-(\d\d)[T ]([01]\d|2[0-3]):([0-5]\d)(?::00)?(Z)?", re.ASCII)
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)(?:[t _]?(\d\d)(\d\d)?(\d\d)?(?![\d:]))?(?!\d)")
_HOUR_ONLY = re.compile(r"^(\d+[-/.]\w+[-/.]\d+)[t ]+(?:he ?)?(\d\d?)(?=$|z$|[-+]\d| [a-z]{3}$)")
RANGE_END = re.compile(
    r"(?:(?<=\d:\d\d)|(?<=[mtz)]))(?:\s+(?:[-–~]|to)\s+.*\d:\d\d|/\d{4}-).*"
    r"|(?<=^\d\d:\d\d)[-–~]\d\d:\d\d$"
)
REPEAT_MARK = re.compile(
    r"(?<=\d) ?(dst|\(dst\)|x|\*)$"
)  # on the second of two like hours in autumn


class Stamp(NamedTuple):
    """`day` holds three numbers, year first unless their order is open. Times are in seconds."""

    day: tuple[str, str, str] | None
    time: int | None
    utc_offset: int | None
    dotted: bool = False


def parse_stamp(cell: Cell) -> Stamp | None:
    """A date, a time of day or both; None for anything else."""
    if iso := _ISO.fullmatch(as_text(cell)):  # the usual spelling, in a fraction of the time
        year, month, day, hour, minute, utc = iso.groups()
        return Stamp((year, month, day), int(hour) * 3600 + int(minute) * 60, 0 if utc else None)
    text = as_text(cell)[:100].lower().lstrip("'")
    if not text.isascii():
        text = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text))
        text = re.sub("[年月日]", " ", text)
    if (compact := _COMPACT.match(text)) and compact[1][:2] in ("19", "20"):
        year, month, day, hour, minute, second = compact.groups()
        clock = f" {hour}:{minute or '00'}:{second or '00'}" if hour else ""
        text = f"{year}-{month}-{day}{clock}{text[compact.end() :]}"
    text = _HOUR_ONLY.sub(r"\1 \2:00", RANGE_END.sub("", REPEAT_MARK.sub("", text)))
    time = offset = None
    if match := _TIME.search(text):
        time, offset = _seconds(match), _offset(match)
        if time is None:
            return None
        text = f"{text[: match.start()]} {text[match.end() :]}".strip(" )")
        if not text:
            return Stamp(None, time, offset)
    numbers = _day(text)
    return Stamp(numbers, time, offset, "." in text) if numbers else None


def serial_stamp(cell: Cell) -> Stamp | None:
    """A spreadsheet's count of days, or Unix seconds or milliseconds, from 1980 or so to 2100."""
    text = as_text(cell).replace(",", ".")
    value = float(text) if re.fullmatch(r"[0-9]+(\.[0-9]*)?", text) else 0.0
    if 29_000 < value < 73_000:
        epoch = datetime(1904, 1, 1) if isinstance(cell, Since1904) else datetime(1899, 12, 30)
        moment, offset = epoch + timedelta(minutes=round(value * 1440)), None
    elif 3e8 < value < 4.1e9 or 3e11 < value < 4.1e12:
        seconds = round(value if value < 1e10 else value / 1000)
        moment, offset = datetime(1970, 1, 1) + timedelta(seconds=seconds), 0
    else:
        return None
    time = moment.hour * 3600 + moment.minute * 60 + moment.second
    return Stamp((str(moment.year), str(moment.month), str(moment.day)), time, offset)


def midnights(column: Column, stamps: list[Stamp], order: DateOrder | None) -> list[int]:
    """Each stamp's date, as seconds from 1970 on its own clock."""
    rows: dict[tuple[str, str, str], int] = {}
    for row, stamp in enumerate(stamps):
        if stamp.day is None:
            raise InputError(f"{column.place(row)}: {shown(column.cells[row])} has no date")
        rows.setdefault(stamp.day, row)
    orders: tuple[DateOrder, ...] = (order,) if order else ("dmy", "mdy", "ymd")
    readings = {each: {day: _date(day, each) for day in rows} for each in orders}
    valid = {
        each: {day: value for day, value in dates.items() if value}
        for each, dates in readings.items()
    }
    whole = {each: dates for each, dates in valid.items() if len(dates) == len(rows)}
    if not whole:
        best = max(valid.values(), key=len)
        row = next(row for day, row in rows.items() if day not in best)
        raise InputError(
            f"{column.place(row)}: {shown(column.cells[row])} is not a date from 1900 to 2200 "
            "in the order of the others (see --date-order)"
        )
    chosen = _choose(whole, column, rows, stamps[0].dotted)
    seconds = {day: (value - date(1970, 1, 1)).days * DAY for day, value in chosen.items()}
    return [seconds[stamp.day] for stamp in stamps if stamp.day]


def _choose(
    readings: dict[DateOrder, dict[tuple[str, str, str], date]],
    column: Column,
    rows: dict[tuple[str, str, str], int],
    dotted: bool,
) -> dict[tuple[str, str, str], date]:
    unbroken = [order for order, dates in readings.items() if _consecutive(dates.values())]
    # Nobody writes 12.31.2024, and a two-digit year comes first only if the days then follow on.
    usual: list[DateOrder] = [
        order for order in readings if order == "dmy" or (order == "mdy" and not dotted)
    ]
    likely = (usual + unbroken if unbroken == ["ymd"] else usual) or list(readings)
    first = readings[likely[0]]
    differing = [day for day in rows if any(readings[o][day] != first[day] for o in likely)]
    if not differing:
        return first
    row = rows[differing[0]]
    place = f"{column.place(row)}: {shown(column.cells[row])}"
    fitting = [order for order in likely if order in unbroken]
    if len(fitting) == 1:
        chosen = readings[fitting[0]]
        warn(
            f"{place} is read as {chosen[differing[0]]:%d %B %Y}, since the days then follow one "
            f"another; --date-order {fitting[0]} confirms it"
        )
        return chosen
    raise InputError(
        f"{place} is ambiguous: give --date-order dmy (day first) or --date-order mdy (month first)"
    )


def _consecutive(dates: Iterable[date]) -> bool:
    return all((later - earlier).days <= 1 for earlier, later in pairwise(sorted(dates)))


def _date(numbers: tuple[str, str, str], order: DateOrder) -> date | None:
    named = dict(zip("ymd" if len(numbers[0]) == 4 else order, numbers, strict=True))
    try:
        value = date(int(_full_year(named["y"])), int(named["m"]), int(named["d"]))
    except ValueError:
        return None
    return value if 1900 <= value.year <= 2200 else None


def _full_year(year: str) -> str:
    return ("20" if year < "70" else "19") + year if len(year) == 2 else year


def _day(text: str) -> tuple[str, str, str] | None:
    tokens = [t for t in re.findall(r"[0-9]+|[^\W0-9_]+", text) if not _FILLER.fullmatch(t)]
    numbers = [token for token in tokens if token.isascii() and token.isdigit()]
    if len(tokens) != 3 or len(numbers) < 2 or any(len(n) not in (1, 2, 4) for n in numbers):
        return None
    if len(numbers) == 3:
        # Dates repeat one separator, which tells them from 1,234.56.
        spelt = re.search(r"\d([-/. ]) ?\d\d?\1 ?\d|^\d{4} ", text)
        return (numbers[0], numbers[1], numbers[2]) if spelt else None
    word = next(token for token in tokens if token not in numbers)
    month = _MONTHS.get(word[:4]) or _MONTHS.get(word[:3])
    year, day = numbers if len(numbers[0]) == 4 else reversed(numbers)
    return (_full_year(year), str(month), day) if month and len(year) > 1 else None


def _seconds(match: re.Match[str]) -> int | None:
    hour, minute = int(match["hour"]), int(match["minute"] or 0)
    second = float((match["second"] or "0").replace(",", "."))
    if match["half"]:
        if hour > 12:
            return None
        hour = hour % 12 + 12 * (match["half"] == "p")
    total = round(hour * 3600 + minute * 60 + second)
    return total if minute < 60 and second < 60 and total <= DAY else None


def _offset(match: re.Match[str]) -> int | None:
    if match["sign"]:
        ahead = int(match["ahead"]) * 3600 + int(match["extra"] or 0) * 60
        return -ahead if match["sign"] == "-" else ahead
    return ZONE_HOURS[match["zone"]] * 3600 if match["zone"] else None
