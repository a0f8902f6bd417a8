"""Renewables as a table: a clock like that of demand, and a column of available MW for each."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from l2o.errors import InputError
from l2o.formats.tables import numbers
from l2o.formats.tables.demand import is_index, require_choices
from l2o.formats.tables.hourly import hourly_means
from l2o.formats.tables.periods import TIME_KEYS, is_temporal
from l2o.formats.tables.series import DemandSeries
from l2o.formats.tables.table import Column, Table, key_of, listed, parse_table
from l2o.formats.tables.timing import read_times
from l2o.formats.text import FilePath, about, read_bytes, shown, warn
from l2o.problem import Renewables
from l2o.problem.validation import validate_names

_LIKELY = ("wind", "solar", "pv", "hydro")
_NOT_SOURCES = ("demand", "load", "nd", "reserve", "reserves", "total", "sum")


@dataclass(frozen=True, eq=False)
class RenewableSeries:
    """`available` is (sources, hours) in MW. The other fields are those of a `DemandSeries`."""

    source: str
    names: tuple[str, ...]
    clock: np.ndarray
    available: np.ndarray
    dated: bool
    reading: str

    def beside(self, demand: DemandSeries, span: slice) -> Renewables:
        """The sources over these hours of the demand. Any of them may be curtailed."""
        with about(self.source):
            by_clock = self.dated and demand.dated
            hours = self._by_clock(demand, span) if by_clock else self._by_row(demand, span)
            available = self.available[:, hours]
            for row, hour in np.argwhere(~(available >= 0))[:1]:
                where = f"column {shown(self.names[row])}, {demand.label(span.start + hour)}"
                if np.isnan(value := available[row, hour]):
                    raise InputError(f"{where}: a gap; give --gaps interpolate to fill it")
                raise InputError(f"{where}: {value:g} MW are available, which cannot be negative")
        return Renewables(self.names, np.zeros(available.shape), available.round(3))

    def _by_clock(self, demand: DemandSeries, span: slice) -> np.ndarray:
        wanted, order = demand.clock[span], np.argsort(self.clock, kind="stable")
        first, last = (
            np.searchsorted(self.clock[order], wanted, side) for side in ("left", "right")
        )
        if (missing := first == last).any():
            raise InputError(
                f"has no values for the hour from {demand.label(span.start + missing.argmax())}: "
                "see --start and --hours, or --timezone if the clocks differ"
            )
        repeated = np.r_[False, demand.clock[1:] == demand.clock[:-1]][span]
        return order[np.where(repeated, last - 1, first)]

    def _by_row(self, demand: DemandSeries, span: slice) -> slice:
        count, hours = len(self.clock), span.stop - span.start
        if count == len(demand) or (not span.start and count >= hours):
            return span
        if count != hours:
            raise InputError(
                f"has {count} hours, and with no dates to match it needs as many as the demand "
                f"table, {len(demand)}, or as the instance, {hours}"
            )
        return slice(hours)


def read_renewables(path: FilePath, sheet: str | None = None, **options: Any) -> RenewableSeries:
    """`options` are those of `read_demand`, other than `column` and `zone`."""
    require_choices(options)
    option = options.get
    with about(path):
        clock_title = option("time_column")
        known = {*TIME_KEYS, *_LIKELY, key_of(clock_title or "time")}
        table = parse_table(
            read_bytes(path), known, option("encoding"), sheet, "--renewables-sheet"
        )
        # The demand table's clock need not be in this one.
        picked = next(
            (c for c in table.columns if clock_title and c.key == key_of(clock_title)), None
        )
        rest = [c for c in table.columns if c is picked or _is_clock(c)]
        used = _sources(table, rest)
        mark = numbers.find_decimal(used, rest, table.separator, option("decimal"))
        values = np.array([numbers.parse_column(column, mark) for column in used])
        seconds = round(options["step"] * 60) if option("step") else None
        zone, lines = option("timezone"), used[0].lines
        times = read_times(
            rest,
            lines,
            picked,
            option("date_order"),
            seconds,
            option("stamps"),
            bool(zone),
            table.notes,
        )
        for column in rest:
            in_doubt = column.key not in TIME_KEYS and numbers.is_number(column.cells[0])
            if in_doubt and shown(column.title) not in times.source:
                warn(f"column {shown(column.title)} is taken for a time: rename it if it is not")
        if 3 * len(np.unique(times.midnight + times.time)) < 2 * len(lines):
            raise InputError("has several rows for each time: it needs a column for each source")
        # The first row tells which lines are empty, which a night without sun is not.
        filled = np.isfinite(values).any(axis=0)
        units = [("", ""), *((column.title, column.unit) for column in used)]
        starts, means, clock = hourly_means(
            times,
            np.vstack([filled, values]),
            units,
            zone,
            option("duplicates"),
            bool(option("gaps")),
        )
        names = tuple(column.title for column in used)
        validate_names(names, "columns")
        if np.nanmax(means[1:], initial=0.0) <= 1:
            warn("no value is above 1: they are read as MW, not as shares of a capacity")
    reading = (
        f"renewables from {listed(names)}; clock from {times.source}, marking the "
        f"{'end' if times.mark_ends else 'start'} of each step"
    )
    wall = clock.wall(starts).astype("datetime64[s]")
    return RenewableSeries(str(path), names, wall, means[1:], times.dated, reading)


def _is_clock(column: Column) -> bool:
    """Which "Real-time wind" is not."""
    return is_temporal(column) and not any(word in column.key for word in _LIKELY)


def _sources(table: Table, clocks: list[Column]) -> list[Column]:
    sources = []
    for column in (column for column in table.columns if column not in clocks):
        if column.key in _NOT_SOURCES or not any(map(numbers.is_number, column.cells)):
            warn(f"column {shown(column.title)} is not taken for a renewable")
        elif column.key or not is_index(column):
            sources.append(column)
    if not sources:
        raise InputError(f"has no column of MW, among {table.titles}")
    return sources
