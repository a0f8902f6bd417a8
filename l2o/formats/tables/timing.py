"""Which columns of a demand table say when, and what they say."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from l2o.errors import InputError
from l2o.formats.tables.clock import HOUR, WallTimes
from l2o.formats.tables.dates import DAY, DateOrder, Stamp, midnights, parse_stamp, serial_stamp
from l2o.formats.tables.numbers import is_blank, is_number, parse_cell
from l2o.formats.tables.table import Cell, Column, as_text
from l2o.formats.text import shown, warn

NOMINAL_START = 978_307_200  # Monday 1 January 2001, for a series that has no dates

_PERIOD_KEYS = (
    *("settlementperiod", "period", "sp", "halfhour", "interval", "hourending", "he", "hour"),
    *("hours", "hourofday", "hr", "h", "stunde", "heure", "hora", "time", "t", "step", "timestep"),
)
_HALF_HOUR_KEYS = ("settlementperiod", "sp", "halfhour")
_DATE_KEYS = ("settlementdate", "date", "day", "datum", "timestamp", "datetime", "time")
TIME_KEYS = frozenset((*_PERIOD_KEYS, *_DATE_KEYS, "year", "month", "minute", "index"))


def is_temporal(column: Column) -> bool:
    named = column.key in TIME_KEYS or re.search("date|time|epoch|unix", column.key)
    return bool(named) or _sample(column) is not None


def read_times(
    columns: list[Column], rows: int, order: DateOrder | None, step: int | None
) -> WallTimes:
    """`columns` are those besides the values. `step`, in seconds, serves rows with no time."""
    by_key = {column.key: column for column in reversed(columns)}
    samples = [(column, stamp) for column in columns if (stamp := _sample(column))]
    samples.sort(key=lambda pair: _says_end(pair[0]))
    dates = [column for column, stamp in samples if stamp.day]
    clocks = [column for column, stamp in samples if not stamp.day]
    period = next((by_key[k] for k in _PERIOD_KEYS if k in by_key and _counts(by_key[k])), None)
    if not dates and by_key.keys() >= {"year", "month", "day"}:
        parts = zip(*(by_key[key].cells for key in ("year", "month", "day")), strict=True)
        dates = [replace(by_key["day"], cells=["-".join(map(as_text, p)) for p in parts])]

    parsed = [(column, _stamps(column)) for column in dates[:3]]
    timed = [pair for pair in parsed if len({stamp.time or 0 for stamp in pair[1]}) > 1]
    if parsed:
        column, stamps = (timed or parsed)[0]
        days = np.array(midnights(column, stamps, order), np.int64)
        if timed or not (clocks or period):
            if not timed and rows > 1:
                raise InputError(
                    f"column {shown(column.title)} has dates but no times: demand needs a value at "
                    "least every hour, with a column of times or of periods"
                )
            return _from_stamps(days, column, stamps)
        if period and not clocks:
            return _from_periods(days, period, by_key.get("minute"), step)
        return _from_stamps(days, clocks[0], _stamps(clocks[0]))
    if clocks:
        times = _from_stamps(np.zeros(rows, np.int64), clocks[0], _stamps(clocks[0]))
        days = NOMINAL_START + DAY * np.cumsum(np.diff(times.time, prepend=0) < 0)
        return replace(times, midnight=days, dated=False)
    return _from_order(columns, period, rows, step)


def _says_end(column: Column) -> bool:
    return re.search(r"ending|^end|end$|^to$", column.key) is not None


def _stamp(column: Column, cell: Cell) -> Stamp | None:
    stamp = parse_stamp(cell)
    if stamp is None and re.search("date|time|datum|epoch|unix", column.key):
        text = as_text(cell).replace(",", ".")
        return serial_stamp(float(text)) if re.fullmatch(r"[0-9]+(\.[0-9]*)?", text) else None
    return stamp


def _sample(column: Column) -> Stamp | None:
    """A stamp from the top of a column of them. A bare 20240101 needs a title that says so."""
    cells = column.cells[:5]
    if not re.search("da[ty]|time|epoch|unix", column.key):
        cells = [cell for cell in cells if not is_number(cell)]
    return next(filter(None, (_stamp(column, cell) for cell in cells)), None)


def _stamps(column: Column) -> list[Stamp]:
    known = {cell: _stamp(column, cell) for cell in set(column.cells)}
    stamps: list[Stamp] = []
    for row, cell in enumerate(column.cells):
        stamp = known[cell]
        if cell == "" and stamps and stamps[-1].day and not stamps[-1].time:
            stamp = stamps[-1]  # a date written once for its day, as under a merged cell
        if stamp is None:
            raise InputError(
                f"{column.place(row)}: {shown(cell)} is not a date or time such as 2024-01-31 13:30"
            )
        stamps.append(stamp)
    return stamps


def _from_stamps(days: np.ndarray, column: Column, stamps: list[Stamp]) -> WallTimes:
    time = np.array([stamp.time or 0 for stamp in stamps], np.int64)
    offsets = [stamp.utc_offset for stamp in stamps]
    if 0 < offsets.count(None) < len(offsets):
        row = offsets.index(None)
        raise InputError(
            f"{column.place(row)}: {shown(column.cells[row])} has no UTC offset, but others do"
        )
    return WallTimes(
        midnight=days,
        time=time,
        utc_offset=None if offsets[0] is None else np.array(offsets, np.int64),
        mark_ends=_says_end(column) or bool(time.max() == DAY and time.min() > 0),
    )


def _counts(column: Column) -> bool:
    return any(map(is_number, column.cells[:5])) and _sample(column) is None


def _whole_numbers(column: Column) -> np.ndarray:
    numbers: dict[Cell, int] = {}
    for row, cell in enumerate(column.cells):
        if cell not in numbers:
            plain = as_text(cell).replace(",", ".")
            value = (
                parse_cell(plain, "point") if plain.count(".") < 2 and is_number(plain) else -1.0
            )
            if not 0 <= value < 1e7 or value % 1:
                raise InputError(f"{column.place(row)}: {shown(cell)} is not a whole number")
            numbers[cell] = int(value)
    return np.array([numbers[cell] for cell in column.cells], np.int64)


def _from_periods(
    days: np.ndarray, column: Column, minutes: Column | None, step: int | None
) -> WallTimes:
    periods = _whole_numbers(column)
    if minutes:
        return WallTimes(days, periods * HOUR + _whole_numbers(minutes) * 60)
    last_of_day = dict(
        zip(days[periods.argsort()].tolist(), np.sort(periods).tolist(), strict=True)
    )
    lengths = Counter(last_of_day.values())
    length = max(lengths, key=lambda n: (lengths[n], n))
    if step is None and column.key in _HALF_HOUR_KEYS and length <= 50:
        step = HOUR // 2
    elif step is None and column.key not in ("period", "interval", "step", "timestep", "t"):
        step = HOUR if length <= 25 else None
    if step is None:
        per_hour = max(round(length / 24), 1)
        if abs(length - 24 * per_hour) > per_hour + 1 or HOUR % per_hour:
            raise InputError(
                f"column {shown(column.title)} counts {length} periods in a day: "
                "give their length in minutes with --step"
            )
        step = HOUR // per_hour
    # Hours of the clock begin at 0 and end at 23. Other periods begin at 1.
    from_zero = periods.min() == 0
    time = (periods - (not from_zero)) * step
    if time.max() >= DAY + HOUR:
        row = int(time.argmax())
        raise InputError(f"{column.place(row)}: a day has no period {periods[row]} (see --step)")
    return WallTimes(days, time, numbered=True, step=step)


def _from_order(
    columns: list[Column], index: Column | None, rows: int, step: int | None
) -> WallTimes:
    for column in columns:
        if column.key in TIME_KEYS and all(map(is_blank, column.cells)):
            raise InputError(f"column {shown(column.title)} is empty: fill it or remove it")
        unread = [cell for cell in column.cells[:5] if not (is_number(cell) or is_blank(cell))]
        if unread and (is_temporal(column) or re.search(r"\d\W+\d", str(unread[0]))):
            raise InputError(
                f"{column.place(column.cells.index(unread[0]))}: {shown(unread[0])} is not a date "
                "or time such as 2024-01-31 13:30"
            )
    if index is None and columns and not columns[0].key and _counts(columns[0]):
        index = columns[0]
    position = np.arange(rows)
    if index:
        numbers = _whole_numbers(index)
        # A count that starts again each day runs on from its largest value.
        restarts = np.cumsum(np.diff(numbers, prepend=numbers[0]) < -np.ptp(numbers) / 2)
        position = numbers - numbers.min() + restarts * (np.ptp(numbers) + 1)
        position = position - position.min()
        if step is None and index.key in _HALF_HOUR_KEYS:
            step = HOUR // 2
        elif step is None and restarts.any() and np.ptp(numbers) + 1 != 24:
            raise InputError(
                f"column {shown(index.title)} starts again after {numbers.max()}: "
                "give the length of a period in minutes with --step"
            )
    elif columns and any(is_temporal(column) for column in columns):
        warn("no column gives a time of day, so the rows are taken in order (see --step)")
    step = step or HOUR
    time = position * step
    return WallTimes(NOMINAL_START + time // DAY * DAY, time % DAY, step=step, dated=False)
