"""Demand from a table: timestamped, numbered by period as NESO's is, or a plain column."""

from collections.abc import Sequence
from typing import Literal, get_args

import numpy as np

from l2o.errors import InputError
from l2o.formats.document import warn_unknown
from l2o.formats.tables import numbers
from l2o.formats.tables.clock import HOUR, Clock, WallTimes, label, locate, usual_step
from l2o.formats.tables.dates import DateOrder
from l2o.formats.tables.day_rows import unfold_days
from l2o.formats.tables.series import DemandSeries
from l2o.formats.tables.table import Column, Table, key_of, parse_table
from l2o.formats.tables.timing import TIME_KEYS, is_temporal, read_times
from l2o.formats.text import FilePath, about, read_bytes, shown, suffix, warn
from l2o.problem import limits

Gaps = Literal["interpolate"]
Duplicates = Literal["first", "last", "mean"]
Stamps = Literal["start", "end"]

_DEMAND_KEYS = ("nd", "demand", "load", "nationaldemand", "mw", "value")  # the likeliest first
_RESERVE_KEYS = ("reserve", "reserves", "spinningreserve")
_MEGAWATTS = {"kw": 1e-3, "mw": 1.0, "gw": 1e3}


def read_demand(
    path: FilePath,
    *,
    column: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: numbers.Decimal | None = None,
    date_order: DateOrder | None = None,
    timezone: str | None = None,
    step: float | None = None,
    stamps: Stamps | None = None,
    gaps: Gaps | None = None,
    duplicates: Duplicates | None = None,
) -> DemandSeries:
    """Hourly means of a CSV or xlsx series. The options are those of `l2o instance`."""
    for name, value, kind in (
        ("decimal", decimal, numbers.Decimal),
        ("date-order", date_order, DateOrder),
        ("stamps", stamps, Stamps),
        ("gaps", gaps, Gaps),
        ("duplicates", duplicates, Duplicates),
    ):
        if value not in (None, *get_args(kind)):
            raise InputError(f"--{name} is {value!r}: choose from {', '.join(get_args(kind))}")
    if step is not None and not 1 <= step * 60 <= HOUR:
        raise InputError(f"--step is {step:g} minutes: it must be between a second and an hour")

    with about(path):
        if suffix(path) in (".json", ".mod"):
            raise InputError("demand must be a table, in CSV or xlsx")
        known = {*_DEMAND_KEYS, *_RESERVE_KEYS, *TIME_KEYS, *([key_of(column)] if column else [])}
        table = parse_table(read_bytes(path), known, encoding, sheet, "--demand-sheet")
        if column is None:
            table = unfold_days(table)
        used = _value_columns(table, column)
        rest = [other for other in table.columns if all(other is not own for own in used)]
        mark = numbers.find_decimal(used, rest, table.separator, decimal)
        values = np.array([numbers.parse_column(each, mark) for each in used])
        if np.isnan(values[0]).all():
            raise InputError(f"column {shown(used[0].title)} has no values")
        times = read_times(rest, values.shape[1], date_order, round(step * 60) if step else None)
        if not rest:
            _warn_of_empty_rows([table.header_line] * bool(table.header_line) + used[0].lines)

        instants, clock = locate(times, timezone)
        seconds = times.step or usual_step(instants)
        _require_regular(instants, seconds, used[0].lines, clock, times)
        values *= np.array([[_factor(each, seconds)] for each in used])
        grid = _on_grid(instants, seconds, values, duplicates, used[0].lines, clock, times)
        if gaps:
            _interpolate(grid)
        ends = stamps == "end" if stamps else times.mark_ends
        first = int(instants.min()) - seconds * (ends and not times.step)
        starts, hourly = _hourly(first, seconds, grid, clock)
    return DemandSeries(
        source=str(path),
        clock=clock.wall(starts).astype("datetime64[s]"),
        demand=hourly[0],
        reserve=hourly[1] if len(used) > 1 else None,
        dated=times.dated,
        national=used[0].key == "nd" and any(c.key == "settlementperiod" for c in rest),
    )


def _value_columns(table: Table, wanted: str | None) -> list[Column]:
    """The demand column, then the reserve column if there is one."""
    demand = _demand_column(table, wanted)
    others = [column for column in table.columns if column is not demand]
    reserve = [column for column in others if column.key in _RESERVE_KEYS]
    if len(reserve) > 1:
        raise InputError(f"{len(reserve)} columns hold reserve: keep one")
    alike = [c for c in others if not reserve and c.key.startswith(("rese", "resr"))]
    warn_unknown({column.title: [] for column in alike}, _RESERVE_KEYS, "column")
    return [demand, *reserve]


def _demand_column(table: Table, wanted: str | None) -> Column:
    if wanted is not None:
        found = [column for column in table.columns if column.title == wanted]
        found = found or [c for c in table.columns if c.key and c.key == key_of(wanted)]
        if not found:
            raise InputError(f"no column {wanted!r}: it has {table.titles}")
    else:
        free = [c for c in table.columns if c.key not in _RESERVE_KEYS and not is_temporal(c)]
        numeric = [c for c in free if any(map(numbers.is_number, c.cells[:1000]))]
        if len(numeric) == 2 and not numeric[0].key and _is_index(numeric[0]):
            numeric = numeric[1:]
        tiers = (
            [c for c in free if c.key == "nd"],
            [c for c in free if c.key in _DEMAND_KEYS[:4]],
            [c for c in numeric if "demand" in c.key or "load" in c.key],
            [c for c in free if c.key in _DEMAND_KEYS],
            numeric,
            free if len(table.columns) <= 2 else [],
        )
        found = next(filter(None, tiers), [])
    if len(found) != 1:
        raise InputError(
            f"cannot tell which column holds demand, among {table.titles}: name it with --column"
        )
    return found[0]


def _is_index(column: Column) -> bool:
    return column.cells[:2] in (["0", "1"], ["1", "2"], [0.0, 1.0], [1.0, 2.0])


def _warn_of_empty_rows(lines: Sequence[int]) -> None:
    steps = np.diff(lines)
    if len(set(steps.tolist())) > 1:
        warn(
            f"skipping the empty line {lines[int(steps.argmax())] + 1}; if a value is missing "
            "there, write NA and give --gaps interpolate"
        )


def _factor(column: Column, seconds: int) -> float:
    """What turns the unit in a column's title into MW."""
    power = column.unit.removesuffix("h")
    if power not in _MEGAWATTS:
        return 1.0
    factor = _MEGAWATTS[power] * (HOUR / seconds if column.unit.endswith("h") else 1.0)
    if factor != 1.0:
        warn(f"column {shown(column.title)} is multiplied by {factor:g} to give MW")
    return factor


def _when(instant: int, clock: Clock, times: WallTimes) -> str:
    text = label(clock.wall(np.array(instant)).item())
    return text if times.dated else f"{text[11:]} of its day"


def _require_regular(
    instants: np.ndarray, seconds: int, lines: list[int], clock: Clock, times: WallTimes
) -> None:
    if seconds > HOUR:
        raise InputError(f"its step is {seconds / 60:g} minutes: demand needs an hour or less")
    limits.require_at_most(int(np.ptp(instants)) // seconds, limits.MAX_TABLE_CELLS, "time steps")
    phases, counts = np.unique(instants % seconds, return_counts=True)
    if len(phases) > 1:
        row = int((instants % seconds != phases[counts.argmax()]).argmax())
        raise InputError(
            f"line {lines[row]}: {_when(instants[row], clock, times)} is off the regular step of "
            f"{seconds / 60:g} minutes"
        )


def _on_grid(
    instants: np.ndarray,
    seconds: int,
    values: np.ndarray,
    duplicates: Duplicates | None,
    lines: list[int],
    clock: Clock,
    times: WallTimes,
) -> np.ndarray:
    """The values at every step from the first to the last, with NaN where a row is absent."""
    slots = (instants - instants.min()) // seconds
    counts = np.bincount(slots)
    if counts.max() > 1 and not duplicates:
        first, second = np.flatnonzero(slots == (counts > 1).argmax())[:2]
        raise InputError(
            f"a duplicate: lines {lines[first]} and {lines[second]} are both for "
            f"{_when(instants[first], clock, times)}; give --duplicates first, last or mean, or "
            "--timezone if the clocks changed"
        )
    grid = np.full((len(values), len(counts)), np.nan)
    for series, target in zip(values, grid, strict=True):
        rows = np.flatnonzero(~np.isnan(series))[:: -1 if duplicates == "last" else 1]
        taken, index, inverse = np.unique(slots[rows], return_index=True, return_inverse=True)
        if duplicates == "mean":
            target[taken] = np.bincount(inverse, series[rows]) / np.bincount(inverse)
        else:
            target[taken] = series[rows[index]]
    return grid


def _interpolate(grid: np.ndarray) -> None:
    for series in grid:
        missing = np.isnan(series)
        if not missing.all():
            known = np.flatnonzero(~missing)
            series[missing] = np.interp(np.flatnonzero(missing), known, series[known])


def _hourly(
    first: int, seconds: int, grid: np.ndarray, clock: Clock
) -> tuple[np.ndarray, np.ndarray]:
    """The instant and the mean of each whole hour. A value holds for the length of its step."""
    past_the_hour = clock.wall(np.array(first)).item() % HOUR
    if HOUR % seconds == 0:  # readings at the middle of their step belong to that step
        first, past_the_hour = first - past_the_hour % seconds, past_the_hour // seconds * seconds
    lead = -past_the_hour % HOUR
    hours = (grid.shape[1] * seconds - lead) // HOUR
    if hours < 1:
        raise InputError("the series does not cover one whole hour")
    edges = lead + HOUR * np.arange(hours + 1)
    if HOUR % seconds == 0:
        steps = grid[:, edges[0] // seconds : edges[-1] // seconds]
        return first + edges[:-1], steps.reshape(len(grid), hours, -1).mean(axis=2)
    cuts = np.union1d(edges, np.arange(0, edges[-1], seconds))
    cuts = cuts[cuts >= lead]
    energy = grid[:, cuts[:-1] // seconds] * np.diff(cuts)
    totals = np.add.reduceat(energy, np.searchsorted(cuts, edges[:-1]), axis=1)
    return first + edges[:-1], totals / HOUR
