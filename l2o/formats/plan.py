"""A schedule as a tidy table: one row for each unit and hour."""

import csv
import io
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from l2o.problem import Instance, Result, Schedule
from l2o.problem.outcome import NOISE, binding_limits, verdict_of

_COLUMNS = ("unit", "kind", "hour", "commitment", "power")
_GRID_COLUMNS = ("bus", "level", "limit", "outage", "overflow", "price")

Rows = Iterator[dict[str, Any]]


def to_text(instance: Instance, result: Result) -> str:
    """CSV with a byte-order mark if a name needs one for Excel. No schedule leaves the header."""
    text, grid = io.StringIO(), instance.formulation == "grid"
    more = _GRID_COLUMNS if grid else ("price",) if result.marginal_prices else ()
    table = csv.DictWriter(text, _COLUMNS + more, extrasaction="ignore")
    table.writeheader()
    if result.schedule is not None:
        table.writerows(_units(instance, result.schedule))
        if grid:
            table.writerows(_grid(instance, result, result.schedule))
    if prices := result.marginal_prices:
        table.writerows(_rows(instance, "energy_price", instance.grid.buses, price=prices.energy))
        products = instance.products.names
        table.writerows(_rows(instance, "reserve_price", products, price=prices.reserve))
    content = text.getvalue()
    return content if content.isascii() else "\ufeff" + content


def as_text(name: str) -> str:
    """Put an apostrophe before a name that a spreadsheet would run as a formula."""
    risky = name.startswith(("\t", "\r", "\n")) or name.lstrip().startswith(("=", "+", "-", "@"))
    return "'" + name if risky else name


def _units(instance: Instance, schedule: Schedule) -> Rows:
    fleet, sources = instance.fleet, instance.renewables
    thermal = {"commitment": schedule.commitment, "power": schedule.power}
    yield from _rows(instance, "thermal", fleet.names, fleet.bus, **thermal)
    yield from _rows(
        instance, "renewable", sources.names, sources.bus, power=schedule.renewable_power
    )


def _grid(instance: Instance, result: Result, schedule: Schedule) -> Rows:
    """What is taken from a bus is negative, so that all supply adds up to the load."""
    stores, loads, network = instance.storage, instance.flexible_loads, instance.grid
    levels = stores.levels_under(schedule, instance.step_hours)
    net = schedule.discharge - schedule.charge
    yield from _rows(instance, "storage", stores.names, stores.bus, power=net, level=levels)
    yield from _rows(
        instance, "flexible_load", loads.names, loads.bus, power=-schedule.flexible_power
    )

    buses = np.flatnonzero((schedule.shed_load > NOISE).any(axis=1))
    names = [network.buses[bus] for bus in buses]
    yield from _rows(instance, "shed_load", names, buses, power=schedule.shed_load[buses])
    verdict = verdict_of(instance, result)
    short = np.flatnonzero((verdict.reserve_shortfall > NOISE).any(axis=1))
    names = [instance.products.names[product] for product in short]
    yield from _rows(instance, "reserve_shortfall", names, power=verdict.reserve_shortfall[short])
    for limit in binding_limits(instance, result):
        yield {
            "unit": as_text(limit.line),
            "kind": "line",
            "hour": _hour(instance, limit.step),
            "power": _rounded(limit.flow),
            "limit": limit.limit,
            "outage": as_text(limit.outage or ""),
            "overflow": _rounded(max(abs(limit.flow) - limit.limit, 0.0)),
            "price": "" if math.isnan(limit.price) else _rounded(limit.price),
        }


def _rows(
    instance: Instance,
    kind: str,
    names: Sequence[str],
    buses: np.ndarray | None = None,
    /,
    **tables: np.ndarray,
) -> Rows:
    hours = [_hour(instance, step + 1) for step in range(instance.periods)]
    for row, name in enumerate(names):
        bus = "" if buses is None else as_text(instance.grid.buses[buses[row]])
        same = {"unit": as_text(name), "kind": kind, "bus": bus}
        columns = (map(_rounded, table[row].tolist()) for table in tables.values())
        for values in zip(hours, *columns, strict=True):
            yield same | dict(zip(("hour", *tables), values, strict=True))


def _hour(instance: Instance, step: int) -> float:
    """The hours from the start to the end of a step."""
    return step if instance.step_minutes == 60 else _rounded(step * instance.step_hours)


def _rounded(value: float) -> float:
    return round(value, 6) + 0  # the addition turns -0.0 into 0.0
