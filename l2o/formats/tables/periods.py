"""Clocks that are numbers: periods of the day, or a mere count of rows."""

import re
from collections import Counter

import numpy as np

from l2o.errors import InputError
from l2o.formats.tables.clock import HOUR, WallTimes
from l2o.formats.tables.dates import DAY
from l2o.formats.tables.numbers import is_blank, is_number
from l2o.formats.tables.stamps import names_time, sample, stated_edge
from l2o.formats.tables.table import Column, as_text
from l2o.formats.text import shown, warn

NOMINAL_START = 978_307_200  # Monday 1 January 2001, for a series that has no dates

_HALF_HOUR_KEYS = ("settlementperiod", "sp", "halfhour")
_HOUR_KEYS = (
    *("hourending", "he", "hourend", "hrend", "hourbeginning", "hb", "hour", "hours", "hourofday"),
    *("hournumber", "deliveryhour", "oprhr", "hr", "h", "stunde", "heure", "hora", "time"),
)
_INTERVAL_KEYS = ("period", "tradingperiod", "interval", "deliveryinterval", "oprinterval")
_STEP_KEYS = ("t", "step", "timestep")
_PERIOD_KEYS = (*_HALF_HOUR_KEYS, *_INTERVAL_KEYS, *_HOUR_KEYS, *_STEP_KEYS)
_DATE_KEYS = ("settlementdate", "date", "day", "datum", "timestamp", "datetime")
TIME_KEYS = frozenset((*_PERIOD_KEYS, *_DATE_KEYS, "year", "month", "minute", "index"))
REPEAT_FLAG = re.compile(r"^(is ?)?(dst|repeat)")
_COUNT = re.compile(r"(?:he|hour|h)? ?(\d{1,7})(?:[.,]0*)? ?[x*]?", re.ASCII | re.IGNORECASE)


def is_temporal(column: Column) -> bool:
    named = column.key in TIME_KEYS or names_time(column) or REPEAT_FLAG.search(column.words)
    return bool(named) or sample(column) is not None


def period_column(by_key: dict[str, Column]) -> Column | None:
    """The column that numbers the day. Intervals that only number an hour yield to the hour."""
    found = [by_key[key] for key in _PERIOD_KEYS if key in by_key and _counts(by_key[key])]
    hour = next((column for column in found if column.key in _HOUR_KEYS), None)
    if hour and found[0].key in _INTERVAL_KEYS and len(intervals := set(found[0].cells)) <= 12:
        pairs = set(zip(hour.cells, found[0].cells, strict=True))
        if len(pairs) > len(intervals) or len(set(hour.cells)) == 1:
            return hour
    return found[0] if found else None


def _counts(column: Column) -> bool:
    counted = any(is_number(cell) or _COUNT.fullmatch(str(cell)) for cell in column.cells[:5])
    return counted and sample(column) is None


def _whole_numbers(column: Column) -> np.ndarray:
    numbers = []
    for row, cell in enumerate(column.cells):
        if not (match := _COUNT.fullmatch(as_text(cell).strip("'=\""))):
            raise InputError(f"{column.place(row)}: {shown(cell)} is not a whole number")
        numbers.append(int(match[1]))
    return np.array(numbers, np.int64)


def from_periods(
    days: np.ndarray,
    column: Column,
    by_key: dict[str, Column],
    step: int | None,
    stamps: str | None,
) -> WallTimes:
    periods, lines = _whole_numbers(column), np.array(column.lines)
    if "minute" in by_key:
        return WallTimes(days, periods * HOUR + _whole_numbers(by_key["minute"]) * 60, lines)
    if periods.max() >= 100 and not (periods % 5).any() and (periods % 100 < 60).all():  # 0130
        return WallTimes(days, periods // 100 * HOUR + periods % 100 * 60, lines)
    # CAISO calls the repeated hour 25, and lists it after the hour that it repeats.
    extra = np.flatnonzero((periods[1:] == 25) & (periods[:-1] == 2) & (np.diff(days) == 0))
    if (periods[np.minimum(extra + 2, len(periods) - 1)] == 3).all() and periods.max() == 25:
        periods[extra + 1] = 2
    # Hours of the clock begin at 0 and end at 23. Other periods begin at 1, and so mark ends.
    ends = periods.min() > 0 and (stated_edge(column) >= 0 or periods.max() > 23)
    hourly = column.key not in (*_HALF_HOUR_KEYS, *_INTERVAL_KEYS, *_STEP_KEYS)
    if stamps and hourly and periods.max() <= 23:
        ends = stamps == "end"
    inner = next((by_key[k] for k in _INTERVAL_KEYS if k in by_key and _counts(by_key[k])), None)
    if hourly and inner and (parts := _whole_numbers(inner)).max() in (2, 4, 6, 12):
        periods = (periods - ends) * parts.max() + parts
        ends, step = True, HOUR // int(parts.max())
    last_of_day = dict(sorted(set(zip(days.tolist(), periods.tolist(), strict=True))))
    lengths = Counter(last_of_day.values())
    length = max(lengths, key=lambda n: (lengths[n], n))
    if step is None and column.key in _HALF_HOUR_KEYS and length <= 50:
        step = HOUR // 2
    elif step is None:
        per_hour = max(round(length / 24), 1)
        whole_day = abs(length - 24 * per_hour) <= per_hour + 1 and not HOUR % per_hour
        if not whole_day and not (hourly and length <= 25):
            raise InputError(
                f"column {shown(column.title)} counts {length} periods in a day: "
                "give their length in minutes with --step"
            )
        step = HOUR // per_hour
    if (periods.max() - ends) * step >= DAY + HOUR:
        row = int(periods.argmax())
        raise InputError(f"{column.place(row)}: a day has no period {periods[row]} (see --step)")
    return WallTimes(days, periods * step, lines, numbered=True, step=step, mark_ends=bool(ends))


def from_order(
    columns: list[Column], index: Column | None, lines: list[int], step: int | None
) -> WallTimes:
    for column in columns:
        if column.key in TIME_KEYS and all(map(is_blank, column.cells)):
            raise InputError(f"column {shown(column.title)} is empty: fill it or remove it")
        unread = [cell for cell in column.cells[:5] if not (is_number(cell) or is_blank(cell))]
        datelike = unread and (is_temporal(column) or re.search(r"\d\W+\d", str(unread[0])))
        if datelike and column is not index:
            raise InputError(
                f"{column.place(column.cells.index(unread[0]))}: {shown(unread[0])} is not a date "
                "or time such as 2024-01-31 13:30 (see --time-column)"
            )
    if index is None and columns and not columns[0].key and _counts(columns[0]):
        index = columns[0]
    position = np.arange(len(lines))
    if index:
        numbers = _whole_numbers(index)
        # A count that starts again each day runs on from its largest value.
        restarts = np.cumsum(np.diff(numbers, prepend=numbers[0]) < -np.ptp(numbers) / 2)
        position = numbers + restarts * (np.ptp(numbers) + 1)
        if step is None and index.key in _HALF_HOUR_KEYS:
            step = HOUR // 2
        elif step is None and restarts.any() and np.ptp(numbers) + 1 != 24:
            raise InputError(
                f"column {shown(index.title)} starts again after {numbers.max()}: "
                "give the length of a period in minutes with --step"
            )
    elif any(map(is_temporal, columns)):
        warn("no column gives a time of day, so the rows are taken in order (see --step)")
    step = step or HOUR
    days, time = np.divmod((position - position.min()) * step, DAY)
    source = f"column {shown(index.title)}" if index else "the order of the rows"
    return WallTimes(
        NOMINAL_START + days * DAY, time, np.array(lines), step=step, dated=False, source=source
    )
