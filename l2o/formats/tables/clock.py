"""From times on a wall clock to real time, across days of 23 and 25 hours. All in seconds."""

from bisect import bisect_left
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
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
    since midnight. `step` is given only where the layout fixes it.
    """

    midnight: np.ndarray
    time: np.ndarray
    utc_offset: np.ndarray | None = None
    numbered: bool = False
    step: int | None = None
    dated: bool = True
    mark_ends: bool = False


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


_STEADY = Clock(np.zeros(0, np.int64), np.zeros(1, np.int64))


def locate(times: WallTimes, zone: str | None) -> tuple[np.ndarray, Clock]:
    """The instant of each row, and the clock by which to label hours."""
    wall = times.midnight + times.time
    span = int(wall.min()) - 2 * DAY, int(wall.max()) + 2 * DAY
    limits.require_at_most(
        int(np.ptp(wall)) // HOUR, limits.MAX_SERIES_HOURS, "hours from the first row to the last"
    )
    if times.utc_offset is not None:
        instants = wall - times.utc_offset
        return instants, _zone_clock(zone, *span) if zone else _own_clock(
            instants, times.utc_offset
        )
    if zone:
        return _fit(times, _zone_clock(zone, *span))
    best, guess = (wall, _STEADY), None
    for candidate in _USUAL_ZONES if times.dated else ():
        if not _misfit(times, *best):
            break
        fitted = _fit(times, _zone_clock(candidate, *span))
        if _misfit(times, *fitted) < _misfit(times, *best):
            best, guess = fitted, candidate
    if guess and not times.numbered:
        warn(
            f"an hour is skipped or repeated just where clocks change in {guess}, so it is read "
            f"as a clock change; --timezone {guess} confirms it, and --timezone UTC denies it"
        )
    return best


def usual_step(instants: np.ndarray) -> int:
    steps, counts = np.unique(np.diff(np.unique(instants)), return_counts=True)
    return int(steps[counts.argmax()]) if len(steps) else HOUR


def label(wall: int) -> str:
    moment = datetime(1970, 1, 1) + timedelta(seconds=int(wall))
    return moment.isoformat(" ", "seconds" if moment.second else "minutes")


def _breaks(instants: np.ndarray) -> int:
    return int((np.diff(np.sort(instants)) != usual_step(instants)).sum())


def _misfit(times: WallTimes, instants: np.ndarray, clock: Clock) -> int:
    """Gaps and repeats, plus periods that spill over into the next day."""
    spills = times.numbered and (clock.wall(instants) >= times.midnight + DAY).any()
    return _breaks(instants) + int(spills)


def _fit(times: WallTimes, clock: Clock) -> tuple[np.ndarray, Clock]:
    wall = times.midnight + times.time
    direction = -1 if wall[0] > wall[-1] else 1
    second_time = np.ones(len(wall), bool)
    second_time[np.unique(wall[::direction], return_index=True)[1]] = False
    readings = [clock.instants(wall, second_time[::direction])]
    if times.numbered:
        readings.insert(0, clock.instants(times.midnight) + times.time)
    return min(readings, key=_breaks), clock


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
