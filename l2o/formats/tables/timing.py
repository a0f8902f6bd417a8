"""Which columns of a demand table are its clock, and whether they mark starts or ends."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from l2o.errors import InputError
from l2o.formats.tables.clock import HOUR, WallTimes, usual_step
from l2o.formats.tables.dates import DAY, RANGE_END, REPEAT_MARK, ZONE_HOURS, DateOrder, midnights
from l2o.formats.tables.numbers import is_blank, is_number
from l2o.formats.tables.stamps import has_times, names_time, read_stamps, sample
from l2o.formats.tables.table import Column, as_text
from l2o.formats.text import shown, warn

NOMINAL_START = 978_307_200  # Monday 1 January 2001, for a series that has no dates

_HALF_HOUR_KEYS = ("settlementperiod", "sp", "halfhour")
_HOUR_KEYS = (
    *("hourending", "he", "hourend", "hrend", "hourbeginning", "hb", "hour", "hours", "hourofday"),
    *("hournumber", "deliveryhour", "oprhr", "hr", "h", "stunde", "heure", "hora", "time"),
)
_INTERVAL_KEYS = ("period", "tradingperiod", "interval", "deliveryinterval", "oprinterval")
_PERIOD_KEYS = (
    *_HALF_HOUR_KEYS,
    *_HOUR_KEYS[:-1],
    *_INTERVAL_KEYS,
    "time",
    "t",
    "step",
    "timestep",
)
_DATE_KEYS = ("settlementdate", "date", "day", "datum", "timestamp", "datetime")
TIME_KEYS = frozenset((*_PERIOD_KEYS, *_DATE_KEYS, "year", "month", "minute", "index"))

# These are matched against the words of a title.
_ENDS = re.compile(r"ending|\bend|(?<!week)end(e|time|date)?\b|\b(he|bis|fin)\b|^to\b|\bto$")
_STARTS = re.compile(r"start|begin|\b(hb|from|von|debut|début)\b")
_BOOKKEEPING = re.compile(r"publi|updat|creat|changed|modified|evaluated|issued")
_REPEAT_FLAG = re.compile(r"^(is ?)?(dst|repeat)")
_UTC = re.compile(r"(?<!/)(?:utc|gmt)(?! ?/)(?: ?([-+]\d\d?)(?::?(\d\d))?)?")
_COUNT = re.compile(r"(?:he|hour|h)? ?(\d{1,7})(?:[.,]0*)? ?[x*]?", re.ASCII | re.IGNORECASE)


def is_temporal(column: Column) -> bool:
    named = column.key in TIME_KEYS or names_time(column) or _REPEAT_FLAG.search(column.words)
    return bool(named) or sample(column) is not None


def read_times(
    columns: list[Column],
    lines: list[int],
    picked: Column | None,
    order: DateOrder | None,
    step: int | None,
    stamps: str | None,
    zoned: bool,
) -> WallTimes:
    """`columns` are those besides the values. `step`, in seconds, serves rows with no time.

    Among several clocks, UTC is the best for a series that is `zoned` by --timezone.
    """
    by_key = {column.key: column for column in reversed(columns)}
    found = [(c, s) for c in columns if (s := sample(c))]
    found = [pair for pair in found if not _BOOKKEEPING.search(pair[0].words)] or found
    found.sort(key=lambda pair: (zoned and not _is_absolute(pair[0]), _edge(pair[0])))
    dates = [column for column, stamp in found if stamp.day]
    clocks = [column for column, stamp in found if not stamp.day]
    period = next((by_key[k] for k in _PERIOD_KEYS if k in by_key and _counts(by_key[k])), None)
    if not dates and by_key.keys() >= {"year", "month", "day"}:
        parts = zip(*(by_key[key].cells for key in ("year", "month", "day")), strict=True)
        dates = [replace(by_key["day"], cells=["-".join(map(as_text, p)) for p in parts])]
    timed = [column for column in dates if has_times(column)]
    if picked:
        dates, stamp = sorted(dates, key=has_times), sample(picked)
        if stamp and stamp.day:
            dates, timed = [picked], [picked] * has_times(picked)
        else:
            timed, clocks, period = ([], [picked], None) if stamp else ([], [], picked)
    elif not zoned and len(set(map(_is_absolute, timed))) > 1:
        other = next(c for c in timed if _is_absolute(c) != _is_absolute(timed[0]))
        warn(
            f"the clock is column {shown(timed[0].title)}, not {shown(other.title)}: "
            "choose with --time-column, or give --timezone"
        )

    if not dates and not clocks:
        return _from_order(columns, period, lines, step)
    day = (timed or dates or clocks)[0]
    days = np.full(len(lines), NOMINAL_START)
    if dates:
        days = np.array(midnights(day, read_stamps(day), order), np.int64)
    if timed or clocks or not period:
        clock = (timed or clocks or dates)[0]
        if not (timed or clocks) and len(lines) > 1:
            raise InputError(
                f"column {shown(day.title)} has dates but no times: demand needs a value at least "
                "every hour, with a column of times or of periods (see --time-column)"
            )
        times = _from_stamps(days, clock, columns, dated=bool(dates))
    else:
        clock, times = period, _from_periods(days, period, by_key, step, stamps)
    if not times.numbered:
        ends = stamps == "end" if stamps else _marks_ends(times, clock, columns)
        times = replace(times, mark_ends=ends)
    repeated = np.array([bool(REPEAT_MARK.search(as_text(cell).lower())) for cell in clock.cells])
    for flag in (column for column in columns if _REPEAT_FLAG.search(column.words)):
        repeated |= [as_text(cell).lower() in ("y", "yes", "true", "1") for cell in flag.cells]
    source = f"column {shown(clock.title)}" + f" with the dates of {shown(day.title)}" * (
        day is not clock
    )
    return replace(times, repeated=repeated, source=source)


def _edge(column: Column) -> int:
    """-1 if a column says that it marks starts, 1 for ends, and 0 if it does not say."""
    first = as_text(column.cells[0]).lower()
    if RANGE_END.search(first):
        return -1
    ends = _ENDS.search(column.words) or re.search(r"\bhe ?\d", first)
    return bool(ends) - bool(_STARTS.search(column.words))


def _marks_ends(times: WallTimes, clock: Column, columns: list[Column]) -> bool:
    if edge := _edge(clock):
        return edge > 0
    if times.time.max() == DAY and times.time.min() > 0:
        return True
    wall = times.midnight + times.time
    step, first, last = usual_step(wall), wall.min() % DAY, wall.max() % DAY
    if clock.title.lower() in ("settlementdate", "interval_datetime"):
        reason = "AEMO's files do"
    elif clock.key == "period" and any(c.key in ("respondent", "subba") for c in columns):
        reason = "EIA's files do"
    elif {_edge(c) for c in columns if _is_absolute(c) and has_times(c)} == {1} and not any(
        _edge(c) for c in columns if sample(c) and not _is_absolute(c)
    ):
        reason = "the column in UTC does"
    elif first == step and last % (DAY if step >= HOUR else HOUR) == 0:
        reason = "a series does that begins one step past midnight"
    else:
        return False
    warn(
        f"column {shown(clock.title)} is taken to mark the end of each step, as {reason}; "
        "--stamps end confirms it, and --stamps start denies it"
    )
    return True


def _is_absolute(column: Column) -> bool:
    stamp = sample(column)
    return bool(stamp and (stamp.utc_offset is not None or _UTC.search(column.title.lower())))


def _offsets(column: Column, columns: list[Column]) -> np.ndarray | None:
    """How far each stamp is ahead of UTC, by its own text, its title or a column of EST and EDT."""
    offsets = [stamp.utc_offset for stamp in read_stamps(column)]
    if None not in offsets:
        return np.array(offsets, np.int64)
    # ENTSO-E names the zone, in brackets, only around a clock change.
    if any(o is not None and "(" not in str(c) for o, c in zip(offsets, column.cells, strict=True)):
        row = offsets.index(None)
        raise InputError(
            f"{column.place(row)}: {shown(column.cells[row])} has no UTC offset, but others do"
        )
    if titled := _UTC.search(column.title.lower()):
        hours, minutes = titled[1] or "+0", titled[2] or "0"
        return np.full(len(offsets), int(hours) * HOUR + int(hours[0] + minutes) * 60)
    for zones in (other for other in columns if other.key in ("timezone", "tz")):
        names = [as_text(cell).lower() for cell in zones.cells]
        if set(names) <= ZONE_HOURS.keys() and set(names) != {"cst"}:  # which may be China's
            return np.array([ZONE_HOURS[name] * HOUR for name in names])
    return None


def _from_stamps(days: np.ndarray, column: Column, columns: list[Column], dated: bool) -> WallTimes:
    time = np.array([stamp.time or 0 for stamp in read_stamps(column)], np.int64)
    if not dated:
        days = days + DAY * np.cumsum(np.diff(time, prepend=0) < 0)
    # Some files close each day with 00:00 under its own date.
    before = np.maximum.accumulate(np.where(time > 0, np.arange(len(time)), 0))
    if ((days[before] == days) & (time[before] >= DAY - HOUR))[time == 0].all():
        time[time == 0] = DAY
    return WallTimes(days, time, np.array(column.lines), _offsets(column, columns), dated=dated)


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


def _from_periods(
    days: np.ndarray,
    column: Column,
    by_key: dict[str, Column],
    step: int | None,
    stamps: str | None,
) -> WallTimes:
    periods, lines = _whole_numbers(column), np.array(column.lines)
    if "minute" in by_key:
        return WallTimes(days, periods * HOUR + _whole_numbers(by_key["minute"]) * 60, lines)
    # Hours of the clock begin at 0 and end at 23. Other periods begin at 1, and so mark ends.
    ends = periods.min() > 0 and (_edge(column) >= 0 or periods.max() > 23)
    hourly = column.key not in (*_HALF_HOUR_KEYS, *_INTERVAL_KEYS, "step", "timestep", "t")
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


def _from_order(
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
