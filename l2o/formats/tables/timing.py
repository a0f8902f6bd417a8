"""Which columns of a demand table are its clock, and whether they mark starts or ends."""

import re
from dataclasses import replace

import numpy as np

from l2o.errors import InputError
from l2o.formats.tables.clock import HOUR, WallTimes, usual_step
from l2o.formats.tables.dates import DAY, REPEAT_MARK, ZONE_HOURS, DateOrder, midnights
from l2o.formats.tables.periods import (
    NOMINAL_START,
    REPEAT_FLAG,
    from_order,
    from_periods,
    period_column,
)
from l2o.formats.tables.stamps import has_times, read_stamps, sample, stated_edge
from l2o.formats.tables.table import Column, as_text
from l2o.formats.text import shown, warn

_NOTE_OF_ENDS = re.compile(
    r"(hour|interval|period)\W?end(ing|ed)|end of (the )?(hour|interval|period)"
)
_BOOKKEEPING = re.compile(r"publi|updat|creat|changed|modified|evaluated|issued")
_UTC = re.compile(r"(?<!/)(?:utc|gmt)(?! ?/)(?: ?([-+]\d\d?)(?::?(\d\d))?)?")


def read_times(
    columns: list[Column],
    lines: list[int],
    picked: Column | None,
    order: DateOrder | None,
    step: int | None,
    stamps: str | None,
    zoned: bool,
    notes: str,
) -> WallTimes:
    """`columns` are those besides the values. `step`, in seconds, serves rows with no time.

    Among several clocks, UTC is the best for a series that is `zoned` by --timezone.
    `notes` is other text in the file, which may say what the times mark.
    """
    by_key = {column.key: column for column in reversed(columns)}
    found = [(c, s) for c in columns if (s := sample(c))]
    found = [pair for pair in found if not _BOOKKEEPING.search(pair[0].words)] or found
    found.sort(key=lambda pair: (zoned and not _is_absolute(pair[0]), stated_edge(pair[0])))
    dates = [column for column, stamp in found if stamp.day]
    clocks = [column for column, stamp in found if not stamp.day]
    period = period_column(by_key)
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
        return from_order(columns, period, lines, step)
    day = (timed or dates or clocks)[0]
    days = np.full(len(lines), NOMINAL_START)
    if dates:
        days = np.array(midnights(day, read_stamps(day), order), np.int64)
    if timed or clocks or not period:
        clock = (timed or clocks or dates)[0]
        one_time = len(set(day.cells)) == 1 and (len(lines) == 1 or ":" in str(day.cells[0]))
        if not (timed or clocks or one_time):
            raise InputError(
                f"column {shown(day.title)} has dates but no times: demand needs a value at least "
                "every hour, with a column of times or of periods (see --time-column)"
            )
        times = _from_stamps(days, clock, dated=bool(dates))
    else:
        clock, times = period, from_periods(days, period, by_key, step, stamps)
    if times.utc_offset is None and dates:
        times = replace(times, utc_offset=_stated_offsets(clock, day, columns))
    if not times.numbered:
        ends = stamps == "end" if stamps else _marks_ends(times, clock, columns, notes)
        times = replace(times, mark_ends=ends)
    repeated = np.array([bool(REPEAT_MARK.search(as_text(cell).lower())) for cell in clock.cells])
    for flag in (column for column in columns if REPEAT_FLAG.search(column.words)):
        repeated |= [as_text(cell).lower() in ("y", "yes", "true", "1") for cell in flag.cells]
    source = f"column {shown(clock.title)}" + f" with the dates of {shown(day.title)}" * (
        day is not clock
    )
    return replace(times, repeated=repeated, source=source)


def _marks_ends(times: WallTimes, clock: Column, columns: list[Column], notes: str) -> bool:
    if edge := stated_edge(clock):
        return edge > 0
    if times.time.max() == DAY and times.time.min() > 0:
        return True
    wall = times.midnight + times.time
    step, first, last = usual_step(wall), wall.min() % DAY, wall.max() % DAY
    if note := _NOTE_OF_ENDS.search(notes.lower()):
        reason = f"the file says {shown(note[0])}"
    elif clock.title.lower() in ("settlementdate", "interval_datetime"):
        reason = "AEMO's files do"
    elif clock.key == "period" and any(c.key in ("respondent", "subba") for c in columns):
        reason = "EIA's files do"
    elif {stated_edge(c) for c in columns if _is_absolute(c) and has_times(c)} == {1} and not any(
        stated_edge(c) for c in columns if sample(c) and not _is_absolute(c)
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


def _own_offsets(column: Column) -> np.ndarray | None:
    offsets = [stamp.utc_offset for stamp in read_stamps(column)]
    if None not in offsets:
        return np.array(offsets, np.int64)
    # ENTSO-E names the zone, in brackets, only around a clock change.
    if any(o is not None and "(" not in str(c) for o, c in zip(offsets, column.cells, strict=True)):
        row = offsets.index(None)
        raise InputError(
            f"{column.place(row)}: {shown(column.cells[row])} has no UTC offset, but others do"
        )
    return None


def _stated_offsets(clock: Column, day: Column, columns: list[Column]) -> np.ndarray | None:
    """How far each row is ahead of UTC, by the clock's titles or a column of EST and EDT."""
    if titled := _UTC.search(f"{clock.title} {day.title}".lower()):
        hours, minutes = titled[1] or "+0", titled[2] or "0"
        return np.full(len(day.cells), int(hours) * HOUR + int(hours[0] + minutes) * 60)
    for zones in (other for other in columns if other.key in ("timezone", "tz")):
        names = [as_text(cell).lower() for cell in zones.cells]
        if set(names) <= ZONE_HOURS.keys() and set(names) != {"cst"}:  # which may be China's
            return np.array([ZONE_HOURS[name] * HOUR for name in names])
    return None


def _from_stamps(days: np.ndarray, column: Column, dated: bool) -> WallTimes:
    time = np.array([stamp.time or 0 for stamp in read_stamps(column)], np.int64)
    if not dated:
        days = days + DAY * np.cumsum(np.diff(time, prepend=0) < 0)
    # Some files close each day with 00:00 under its own date.
    before = np.maximum.accumulate(np.where(time > 0, np.arange(len(time)), 0))
    if ((days[before] == days) & (time[before] >= DAY - HOUR))[time == 0].all():
        time[time == 0] = DAY
    return WallTimes(days, time, np.array(column.lines), _own_offsets(column), dated=dated)
