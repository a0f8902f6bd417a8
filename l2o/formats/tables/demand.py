"""Demand from a table: timestamped, numbered by period as NESO's is, or a plain column."""

import re
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from typing import Any, Literal, get_args

import numpy as np

from l2o.errors import InputError
from l2o.formats.document import warn_unknown
from l2o.formats.tables import numbers
from l2o.formats.tables.clock import HOUR
from l2o.formats.tables.dates import DateOrder
from l2o.formats.tables.day_rows import unfold_days
from l2o.formats.tables.hourly import hourly_means
from l2o.formats.tables.periods import TIME_KEYS, is_temporal
from l2o.formats.tables.series import DemandSeries
from l2o.formats.tables.table import Column, Table, key_of, parse_table
from l2o.formats.tables.timing import read_times
from l2o.formats.tables.zones import split_zones, warn_of_total
from l2o.formats.text import FilePath, about, read_bytes, shown, suffix, warn
from l2o.problem import limits

Gaps = Literal["interpolate"]
Duplicates = Literal["first", "last", "mean"]
Stamps = Literal["start", "end"]

_DEMAND_KEYS = ("nd", "demand", "load", "nationaldemand", "mw", "value")  # the likeliest first
_RESERVE_KEYS = ("reserve", "reserves", "spinningreserve")
_NOT_MEGAWATTS = re.compile(r"\b(type|id|code|flag|factor|number)$")  # as in CAISO's LOAD_TYPE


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
    time_column: str | None = None,
    zone: str | Sequence[str] | None = None,
) -> DemandSeries:
    """Hourly means of a CSV or xlsx series. The options are those of `l2o instance`."""
    choices = {"decimal": decimal, "date_order": date_order, "stamps": stamps, "gaps": gaps}
    require_choices(choices | {"duplicates": duplicates, "step": step})
    with about(path):
        if suffix(path) in (".json", ".mod"):
            raise InputError("demand must be a table, in CSV or xlsx")
        named = [key_of(title) for title in (column, time_column) if title]
        known = {*_DEMAND_KEYS, "totaldemand", *_RESERVE_KEYS, *TIME_KEYS, *named}
        table = parse_table(read_bytes(path), known, encoding, sheet, "--demand-sheet")
        if column is None:
            table = unfold_days(table)
        picked = table.named(time_column)[0] if time_column else None
        used = _value_columns(table, column, picked)
        rest, lines = [other for other in table.columns if other not in used], used[0].lines
        mark = numbers.find_decimal(used, rest, table.separator, decimal)
        values = np.array([numbers.parse_column(each, mark) for each in used])
        if np.isnan(values[0]).all():
            raise InputError(f"column {shown(used[0].title)} has no values")
        seconds = round(step * 60) if step else None
        notes = f"{table.notes} {used[0].title}"
        times = read_times(rest, lines, picked, date_order, seconds, stamps, bool(timezone), notes)
        if not rest:
            _warn_of_empty_rows([table.header_line] * bool(table.header_line) + lines)

        labels = [other for other in rest if other is not picked and not is_temporal(other)]
        wanted = [zone] if isinstance(zone, str) else zone or []
        zones = split_zones(labels, times.midnight + times.time, wanted, bool(duplicates))
        units, parts = [(each.title, each.unit) for each in used], []
        for name, rows in zones.items():
            with about(f"zone {shown(name)}") if name else nullcontext():
                own = times.take(rows), values[:, rows], units
                parts.append(hourly_means(*own, timezone, duplicates, interpolate=bool(gaps)))
        starts, hourly = _aligned([part[:2] for part in parts])
        if len(zones) > 1:
            warn_of_total(list(zones), hourly[:, 0])
    total, clock = hourly.sum(axis=0), max(parts, key=lambda part: len(part[0]))[2]
    return DemandSeries(
        source=str(path),
        clock=clock.wall(starts).astype("datetime64[s]"),
        demand=total[0],
        reserve=total[1] if len(used) > 1 else None,
        dated=times.dated,
        national=used[0].key == "nd" and any(c.key == "settlementperiod" for c in rest),
        reading=(
            f"values from column {shown(used[0].title)}"
            + f", summed over {len(zones)} zones" * (len(zones) > 1)
            + f"; clock from {times.source}, marking the {'end' if times.mark_ends else 'start'} "
            "of each step"
        ),
    )


def require_choices(options: Mapping[str, Any]) -> None:
    for name, kind in (
        ("decimal", numbers.Decimal),
        ("date_order", DateOrder),
        ("stamps", Stamps),
        ("gaps", Gaps),
        ("duplicates", Duplicates),
    ):
        if (value := options.get(name)) not in (None, *get_args(kind)):
            flag = name.replace("_", "-")
            raise InputError(f"--{flag} is {value!r}: choose from {', '.join(get_args(kind))}")
    if (step := options.get("step")) is not None and not 1 <= step * 60 <= HOUR:
        raise InputError(f"--step is {step:g} minutes: it must be between a second and an hour")


def _aligned(zones: list[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    """Every zone's means over the hours that any of them covers, with NaN where it does not."""
    first, last = min(own[0] for own, _ in zones), max(own[-1] for own, _ in zones)
    starts = np.arange(first, last + 1, HOUR)
    limits.require_at_most(len(zones) * len(starts), limits.MAX_TABLE_CELLS, "zone-hours")
    hourly = np.full((len(zones), len(zones[0][1]), len(starts)), np.nan)
    for target, (own, means) in zip(hourly, zones, strict=True):
        target[:, (own - first) // HOUR] = means
    return starts, hourly


def _value_columns(table: Table, wanted: str | None, clock: Column | None) -> list[Column]:
    """The demand column, then the reserve column if there is one."""
    found = table.named(wanted) if wanted is not None else _likeliest(table, clock)
    if len(found) != 1 or found[0] is clock:
        raise InputError(
            f"cannot tell which column holds demand, among {table.titles}: name it with --column"
        )
    demand = found[0]
    others = [column for column in table.columns if column is not demand]
    reserve = [column for column in others if column.key in _RESERVE_KEYS]
    if len(reserve) > 1:
        raise InputError(f"{len(reserve)} columns hold reserve: keep one")
    alike = [c for c in others if not reserve and c.key.startswith(("rese", "resr"))]
    warn_unknown({column.title: [] for column in alike}, _RESERVE_KEYS, "column")
    return [demand, *reserve]


def _likeliest(table: Table, clock: Column | None) -> list[Column]:
    free = [
        c for c in table.columns if not (c.key in _RESERVE_KEYS or c is clock or is_temporal(c))
    ]
    numeric = [c for c in free if any(map(numbers.is_number, c.cells[:1000]))]
    numeric = [c for c in numeric if not _NOT_MEGAWATTS.search(c.words)]
    if len(numeric) == 2 and not numeric[0].key and is_index(numeric[0]):
        numeric = numeric[1:]
    loads = [c for c in numeric if "demand" in c.key or "load" in c.key]
    tiers = (
        [c for c in free if c.key == "nd"],
        [c for c in free if c.key in _DEMAND_KEYS[:4]],
        [c for c in loads if re.match("totaldemand$|(?!.*forecast).*actual", c.key)],
        loads,
        [c for c in free if c.key in _DEMAND_KEYS],
        numeric,
        free if len(table.columns) <= 2 else [],
    )
    return next(filter(None, tiers), [])


def is_index(column: Column) -> bool:
    return column.cells[:2] in (["0", "1"], ["1", "2"], [0.0, 1.0], [1.0, 2.0])


def _warn_of_empty_rows(lines: Sequence[int]) -> None:
    steps = np.diff(lines)
    if len(set(steps.tolist())) > 1:
        warn(
            f"skipping the empty line {lines[int(steps.argmax())] + 1}; if a value is missing "
            "there, write NA and give --gaps interpolate"
        )
