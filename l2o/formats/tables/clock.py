"""From times on a wall clock to real time, across days of 23 and 25 hours. All in seconds."""

from bisect import bisect_left
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from l2o.errors import InputError
from l2o.formats.tables.dates import DAY
from l2o.formats.text import warn
from l2o.problem import limits

HOUR = 3600
# One zone for each common rule of summer time. Only the dates and hours of the changes matter.
_USUAL_ZONES = (
    *("Europe/London", "Europe/Berlin", "Europe/Athens", "America/New_York"),
    *("Australia/Sydney", "Pacific/Auckland", "America/Santiago"),
)


@dataclass(frozen=True, eq=False)
class WallTimes:
    """When each row was, as its file says.

    `numbered` rows have a period of the day in place of a time, and those may count real time
    since midnight. `step` is given only where the layout fixes it. `repeated` holds the file's own
    marks of the hour that comes twice. `source` names the columns, for the user.
    """

    midnight: np.ndarray
    time: np.ndarray
    lines: np.ndarray
    utc_offset: np.ndarray | None = None
    numbered: bool = False
    step: int | None = None
    dated: bool = True
    mark_ends: bool = False
    repeated: np.ndarray | None = None
    source: str = ""

    def take(self, rows: np.ndarray) -> "WallTimes":
        taken: dict[str, Any] = {k: v[rows] for k, v in vars(self).items() if np.ndim(v)}
        return replace(self, **taken)


@dataclass(frozen=True, eq=False)
class Clock:
    """`offsets[i]` is how far ahead of UTC the clock is until the instant `changes[i]`."""

    changes: np.ndarray
    offsets: np.ndarray

    def wall(self, instants: np.ndarray) -> np.ndarray:
        return instants + self.offsets[np.searchsorted(self.changes, instants, side="right")]

    def instants(self, wall: np.ndarray, second_time: np.ndarray | bool = False) -> np.ndarray:
        before, after = self.offsets[:-1], self.offsets[1:]
        first = np.searchsorted(self.changes + np.maximum(before, after), wall, side="right")
        second = np.searchsorted(self.changes + after, wall, side="right")
        return wall - self.offsets[np.where(second_time, second, first)]

    def label(self, instant: int) -> str:
        return str(self.wall(np.array(instant)).astype("M8[s]").astype("M8[m]")).replace("T", " ")


_STEADY = Clock(np.zeros(0, np.int64), np.zeros(1, np.int64))


def locate(
    times: WallTimes, empty: np.ndarray, zone: str | None
) -> tuple[np.ndarray, np.ndarray, Clock]:
    """The instant at which each row's step begins; which rows lie in an hour that the clocks
    skipped; and the clock by which to label hours. `empty` rows may be mere fillers for that."""
    wall = times.midnight + times.time
    span = int(wall.min()) - 2 * DAY, int(wall.max()) + 2 * DAY
    limits.require_at_most(
        int(np.ptp(wall)) // HOUR, limits.MAX_SERIES_HOURS, "hours from the first row to the last"
    )
    step, none = times.step or min(usual_step(wall), HOUR), np.zeros(len(wall), bool)
    if times.utc_offset is not None:
        instants = wall - times.utc_offset
        clock = _zone_clock(zone, *span) if zone else _own_clock(instants, times.utc_offset)
        return instants - step * times.mark_ends, none, clock
    if zone:
        return _fit(times, empty, step, _zone_clock(zone, *span))

    def misfit(starts: np.ndarray, skipped: np.ndarray, clock: Clock) -> int:
        """Gaps and repeats, plus periods that spill over into the next day."""
        spills = times.numbered and (clock.wall(starts) >= times.midnight + DAY).any()
        return _breaks(starts[~empty], skipped[~empty], step) + int(spills)

    best, guess = (wall - step * times.mark_ends, none, _STEADY), None
    for candidate in _USUAL_ZONES if times.dated else ():
        if not misfit(*best):
            break
        fitted = _fit(times, empty, step, _zone_clock(candidate, *span))
        if misfit(*fitted) < misfit(*best):
            best, guess = fitted, candidate
    if guess and (best[1].any() or not times.numbered):
        warn(
            f"an hour is skipped or repeated just where clocks change in {guess}, so it is read "
            f"as a clock change; --timezone {guess} confirms it, and --timezone UTC denies it"
        )
    return best


def usual_step(instants: np.ndarray) -> int:
    apart = np.diff(np.unique(instants))
    steps, counts = np.unique(apart, return_counts=True)
    if len(steps) > 1 and 2 * counts.max() <= len(apart):  # stamps that stray by seconds
        minutes = 60 * np.round(apart / 60).astype(np.int64)
        if (usual := (minutes > 0) & (HOUR % np.maximum(minutes, 1) == 0)).any():
            steps, counts = np.unique(minutes[usual], return_counts=True)
    return int(steps[counts.argmax()]) if len(steps) else HOUR


def _breaks(instants: np.ndarray, skipped: np.ndarray, step: int) -> int:
    return int((np.diff(np.sort(instants)) != step).sum() + skipped.sum())


def _fit(
    times: WallTimes, empty: np.ndarray, step: int, clock: Clock
) -> tuple[np.ndarray, np.ndarray, Clock]:
    """Read each clock change in the way that breaks the series least.

    The hour after 01:00 in spring ends at 02:00 for ERCOT, but at 03:00 for EIA, and some files
    follow one of them in spring and the other in autumn.
    """
    wall = times.midnight + times.time - step * times.mark_ends
    direction = -1 if wall[0] > wall[-1] else 1
    second_time = np.ones(len(wall), bool)
    second_time[::direction][np.unique(wall[::direction], return_index=True)[1]] = False
    marked = times.repeated
    if marked is not None and marked.any() and np.isin(wall[marked], wall[second_time]).all():
        second_time = marked
    readings = []
    if times.numbered:
        readings.append(
            (clock.instants(times.midnight) + wall - times.midnight, np.zeros_like(empty))
        )
    for shift in (0, step)[: 1 + times.mark_ends]:
        instants = clock.instants(wall + shift, second_time)
        readings.append((instants - shift, clock.wall(instants) != wall + shift))
    starts, skipped = (array.copy() for array in readings[0])
    for change in clock.changes:
        near = np.abs(wall - change) < 2 * DAY
        filled = near & ~empty
        best = min(readings, key=lambda pair: _breaks(pair[0][filled], pair[1][filled], step))
        starts[near], skipped[near] = best[0][near], best[1][near]
    return starts, skipped, clock


def _own_clock(instants: np.ndarray, offsets: np.ndarray) -> Clock:
    order = np.argsort(instants, kind="stable")
    changes = np.flatnonzero(np.diff(offsets[order])) + 1
    return Clock(instants[order][changes], offsets[order][np.r_[0, changes]])


def _zone_clock(name: str, start: int, end: int) -> Clock:
    try:
        zone = ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(f"--timezone {name!r} is unknown: use a name like Europe/Paris") from None

    def offset(instant: int) -> int:
        moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=instant)
        return int((moment.astimezone(zone).utcoffset() or timedelta()).total_seconds())

    changes, offsets = [], [offset(start)]
    for day in range(start, end, DAY):
        if offset(day + DAY) != offsets[-1]:
            seconds = range(day, day + DAY + 1)
            changes.append(day + bisect_left(seconds, True, key=lambda t: offset(t) != offsets[-1]))
            offsets.append(offset(day + DAY))
    return Clock(np.array(changes, np.int64), np.array(offsets, np.int64))
