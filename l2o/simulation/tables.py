"""What a simulation's report counts. Energy is in MWh, and prices are per MWh."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from l2o.evaluation.tables import Table
from l2o.problem import Instance, Result, Schedule, Verdict
from l2o.problem.outcome import NOISE, binding_limits, penalties
from l2o.problem.unit_rules import unit_costs
from l2o.simulation.window import Window

KINDS = ("must-run", "thermal", "renewable", "storage", "flexible load")


def window_table(instance: Instance, windows: Sequence[Window]) -> Table:
    def hour(steps: int) -> float:
        return steps if instance.step_minutes == 60 else round(steps * instance.step_hours, 6)

    outcome: tuple[str, ...] = (
        "status",
        "ended_by",
        "kept_cost",
        "objective",
        "lower_bound",
        "gap",
    )
    outcome += ("seconds", "rounds")
    rows = [
        [number, *map(hour, (w.start, w.kept_until, w.end)), *(getattr(w, k) for k in outcome)]
        for number, w in enumerate(windows, 1)
    ]
    columns = ("window", "start_hour", "kept_until_hour", "end_hour", *outcome)
    return Table("windows", "Windows", "", columns, rows)


def unit_table(instance: Instance, plan: Schedule) -> Table:
    fleet, stores, hours = instance.fleet, instance.storage, instance.step_hours
    sources, loads, on = instance.renewables, instance.flexible_loads, plan.commitment.astype(bool)
    before = on[:, 0] if instance.starts_free else fleet.initial_on
    starts = (on & ~np.column_stack([before, on[:, :-1]])).sum(axis=1)
    thermal = _columns(
        fleet.names,
        np.where(fleet.must_run, "must-run", "thermal"),
        unit_costs(instance, on, plan.power),
        plan.power.sum(axis=1) * hours,
        starts,
        on.sum(axis=1) * hours,
        None,
    )
    spilt = np.maximum(sources.maximum - plan.renewable_power, 0.0).sum(axis=1) * hours
    cycling = stores.charge_price * plan.charge + stores.discharge_price * plan.discharge
    rows = thermal
    for names, kind, cost, power, curtailed in (
        (
            sources.names,
            "renewable",
            sources.price * plan.renewable_power,
            plan.renewable_power,
            spilt,
        ),
        (stores.names, "storage", cycling, plan.discharge - plan.charge, None),
        (
            loads.names,
            "flexible load",
            -loads.revenue * plan.flexible_power,
            -plan.flexible_power,
            None,
        ),
    ):
        energy = power.sum(axis=1) * hours
        rows += _columns(names, kind, cost.sum(axis=1), energy, None, None, curtailed)
    columns = ("unit", "kind", "cost", "energy_mwh", "starts", "hours_on", "curtailed_mwh")
    note = "Dearest first. Energy is what a unit puts in, less what it takes out."
    return Table("units", "By unit", note, columns, sorted(rows, key=lambda r: (-r[2], -r[3])))


def kind_table(instance: Instance, plan: Schedule, verdict: Verdict, units: Table) -> Table:
    def total(members: Any, column: int) -> Any:
        return None if members[0][column] is None else sum(row[column] for row in members)

    rows: list[list[Any]] = [
        [kind, len(members), *(total(members, column) for column in (2, 3, 4, 6))]
        for kind in KINDS
        if (members := [row for row in units.rows if row[1] == kind])
    ]
    if instance.formulation == "grid":
        rows += [
            [key.replace("_", " "), None, cost, mwh, None, None]
            for key, (mwh, cost) in penalties(instance, plan, verdict).items()
        ]
    columns = ("kind", "units", "cost", "energy_mwh", "starts", "curtailed_mwh")
    return Table("kinds", "By kind", "The costs add up to the total.", columns, rows)


def step_series(instance: Instance, result: Result, plan: Schedule) -> dict[str, np.ndarray]:
    """The system's totals in each step."""
    hours, stores = instance.step_hours, instance.storage
    series = {
        "demand_mw": instance.demand,
        "thermal_mw": plan.power,
        "renewable_mw": plan.renewable_power,
        "curtailed_mw": np.maximum(instance.renewables.maximum - plan.renewable_power, 0.0),
        "storage_mw": plan.discharge - plan.charge,
        "flexible_load_mw": plan.flexible_power,
        "shed_mw": plan.shed_load,
        "level_mwh": stores.levels_under(plan, hours),
    }
    series = {key: np.atleast_2d(table).sum(axis=0) for key, table in series.items()}
    if result.marginal_prices:
        weights = np.maximum(instance.grid.load, 1e-9)
        series["price"] = np.average(result.marginal_prices.energy, 0, weights) / hours
    elif result.prices:
        series["price"] = result.prices.energy / hours
    return series


def step_table(instance: Instance, series: dict[str, np.ndarray]) -> Table:
    hour = np.arange(1, instance.periods + 1) * instance.step_hours
    rows = (np.column_stack([hour, *series.values()]).round(6) + 0.0).tolist()
    return Table("steps", "Steps", "", ("end_hour", *series), rows)


def duration_table(instance: Instance, price: np.ndarray) -> Table:
    hours = np.arange(1, instance.periods + 1) * instance.step_hours
    rows = (np.column_stack([hours, np.sort(price)[::-1]]).round(6) + 0.0).tolist()
    return Table("price_duration", "Price duration", "", ("hours", "price"), rows)


def line_table(instance: Instance, result: Result, verdict: Verdict) -> Table:
    network, hours = instance.grid, instance.step_hours
    row_of, full = {n: i for i, n in enumerate(network.lines)}, np.zeros(verdict.flows.shape, bool)
    for limit in binding_limits(instance, result):
        full[row_of[limit.line], limit.step - 1] = True
    rows = _columns(
        network.lines,
        *(np.array(network.buses)[end] for end in (network.source, network.target)),
        full.sum(axis=1) * hours,
        np.abs(verdict.flows).max(axis=1),
        (verdict.overflow * (verdict.overflow > NOISE)).sum(axis=1) * hours,
    )
    columns = ("line", "from", "to", "hours_at_limit", "peak_flow_mw", "overflow_mwh")
    note = "Hours at or past the normal limit, or the emergency limit after an outage."
    ranked = sorted(rows, key=lambda row: (-row[3], -row[4]))
    return Table("lines", "The most congested lines", note, columns, ranked)


def storage_table(instance: Instance, plan: Schedule) -> Table:
    stores, hours = instance.storage, instance.step_hours
    levels = stores.levels_under(plan, hours)
    drawn = (plan.discharge / stores.discharge_efficiency).sum(axis=1) * hours
    rows = _columns(
        stores.names,
        plan.charge.sum(axis=1) * hours,
        plan.discharge.sum(axis=1) * hours,
        drawn / np.maximum(stores.max_level.max(axis=1), NOISE),
        levels.mean(axis=1),
        levels[:, -1],
    )
    columns = ("store", "charged_mwh", "discharged_mwh", "cycles", "mean_mwh", "final_mwh")
    return Table("storage", "Storage", "A cycle draws the whole of a store once.", columns, rows)


def _columns(names: Sequence[str], *columns: Any) -> list[list[Any]]:
    """Rows of plain values. A column may be one value for all."""
    full = (np.broadcast_to(column, len(names)).tolist() for column in columns)
    return [list(row) for row in zip(names, *full, strict=True)]
