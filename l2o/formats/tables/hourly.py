"""From rows at any step, with their gaps and duplicates, to the mean of each whole hour."""

import numpy as np

from l2o.errors import InputError
from l2o.formats.tables.clock import HOUR, Clock, WallTimes, locate, usual_step
from l2o.formats.text import shown, warn
from l2o.problem import limits

_MEGAWATTS = {"kw": 1e-3, "mw": 1.0, "gw": 1e3, "万kw": 10.0}
_GAP = 1.9  # rows that are this many steps apart have one missing between them


def hourly_means(
    times: WallTimes,
    values: np.ndarray,
    units: list[tuple[str, str]],
    zone: str | None,
    duplicates: str | None,
    interpolate: bool,
) -> tuple[np.ndarray, np.ndarray, Clock]:
    """The instant at which each hour begins, the means, and the clock by which to label them.

    `values` has a row for each column of the table, and `units` that column's title and unit.
    """
    empty = np.nan_to_num(values[0]) == 0
    starts, skipped, clock = locate(times, empty, zone)
    kept = ~(skipped & empty)
    starts, values, lines = starts[kept], values[:, kept], times.lines[kept]
    if not len(starts):
        raise InputError("the series does not cover one whole hour")
    step = times.step or usual_step(starts)
    if step > HOUR:
        raise InputError(f"its step is {step / 60:g} minutes: demand needs an hour or less")
    limits.require_at_most(int(np.ptp(starts)) // step, limits.MAX_TABLE_CELLS, "time steps")

    moments, slots, counts = np.unique(starts, return_inverse=True, return_counts=True)
    if counts.max() > 1 and not duplicates:
        first, second = np.flatnonzero(slots == (counts > 1).argmax())[:2]
        when = clock.label(starts[first]) if times.dated else "the same time"
        raise InputError(
            f"a duplicate: lines {lines[first]} and {lines[second]} are both for {when}; give "
            "--duplicates first, last or mean, or see --timezone if the clocks changed"
        )
    phase, coarse = _usual_phase(moments, step), _coarser(moments, step)
    if (uneven := (starts % step != phase) | coarse[slots]).any():
        stray = f"line {lines[uneven.argmax()]} is off the regular step of {step / 60:g} minutes"
        if any(unit in ("kwh", "mwh", "gwh") for _, unit in units):
            raise InputError(f"{stray}, so its energy cannot be turned into MW")
        warn(f"{stray}, so values are weighted by how long they hold")
    values = values * np.array([[_factor(title, unit, step)] for title, unit in units])
    merged = np.array([_merged(slots, series, duplicates) for series in values])

    moments, merged = _with_missing_steps(moments, merged, step, coarse)
    if interpolate:
        at = (moments - moments[0]) / step
        for series, missing in zip(merged, np.isnan(merged), strict=True):
            if not missing.all():
                series[missing] = np.interp(at[missing], at[~missing], series[~missing])
    # A value holds until the next row, or else since the last.
    edges = (
        np.r_[moments[0], moments + step] if times.mark_ends else np.r_[moments, moments[-1] + step]
    )
    nearest = edges[[0, -1]] + step // 2 - (edges[[0, -1]] - phase + step // 2) % step
    edges[[0, -1]] = min(edges[0], nearest[0]), max(edges[-1], nearest[1])
    if HOUR % step == 0:  # a reading from within a step belongs to that step
        within = clock.wall(np.array(nearest[0])).item() % step
        edges += -within % step if times.mark_ends else -within
    return *_by_hour(edges, merged, clock), clock


def _usual_phase(moments: np.ndarray, step: int) -> int:
    phases, counts = np.unique(moments % step, return_counts=True)
    return int(phases[counts.argmax()]) if 2 * counts.max() > len(moments) else 0


def _coarser(moments: np.ndarray, step: int) -> np.ndarray:
    """Rows in a run of three or more like, longer steps, as before an operator refined its own."""
    apart = np.diff(moments, append=moments[-1])
    longer = (apart > step) & (apart <= HOUR)
    middle = longer & (apart == np.roll(apart, 1)) & (apart == np.roll(apart, -1))
    return middle | np.roll(middle, 1) | np.roll(middle, -1)


def _factor(title: str, unit: str, step: int) -> float:
    """What turns the unit in a column's title into MW."""
    if (power := unit.removesuffix("h")) not in _MEGAWATTS:
        return 1.0
    factor = _MEGAWATTS[power] * (HOUR / step if unit.endswith("h") else 1.0)
    if factor != 1.0:
        warn(f"column {shown(title)} is multiplied by {factor:g} to give MW")
    return factor


def _merged(slots: np.ndarray, series: np.ndarray, duplicates: str | None) -> np.ndarray:
    merged = np.full(slots.max() + 1, np.nan)
    rows = np.flatnonzero(~np.isnan(series))[:: -1 if duplicates == "last" else 1]
    taken, index, inverse = np.unique(slots[rows], return_index=True, return_inverse=True)
    means = np.bincount(inverse, series[rows]) / np.bincount(inverse)
    merged[taken] = means if duplicates == "mean" else series[rows[index]]
    return merged


def _with_missing_steps(
    moments: np.ndarray, values: np.ndarray, step: int, coarse: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    apart = np.diff(moments, append=moments[-1]) / step
    counts = np.where((apart >= _GAP) & ~coarse, apart.round(), 1).astype(np.int64)
    given = np.cumsum(counts) - counts
    filled = np.full((len(values), counts.sum()), np.nan)
    filled[:, given] = values
    return np.repeat(moments - step * given, counts) + step * np.arange(counts.sum()), filled


def _by_hour(edges: np.ndarray, values: np.ndarray, clock: Clock) -> tuple[np.ndarray, np.ndarray]:
    hours = np.arange(edges[0] + -clock.wall(edges[:1]).item() % HOUR, edges[-1] + 1, HOUR)
    if len(hours) < 2:
        raise InputError("the series does not cover one whole hour")
    cuts = np.union1d(hours, edges.clip(hours[0], hours[-1]))
    pieces, lengths = values[:, np.searchsorted(edges, cuts[:-1], "right") - 1], np.diff(cuts)
    if not np.ptp(lengths):  # a plain mean, to the last digit
        return hours[:-1], np.ascontiguousarray(pieces).reshape(
            len(values), len(hours) - 1, -1
        ).mean(2)
    energy = np.add.reduceat(pieces * lengths, np.searchsorted(cuts, hours[:-1]), axis=1)
    return hours[:-1], energy / HOUR
