"""What a simulation's report counts. Energy is in MWh, and prices are per MWh."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from l2o.evaluation.tables import Table
from l2o.problem import Instance, Result, Schedule, Verdict
from l2o.problem.outcome import NOISE, binding_limits, penalties
from l2o.problem.unit_rules import unit_costs
from l2o.simulation.subject import Subject
from l2o.simulation.window import Window

KINDS = ("must-run", "thermal", "renewable", "last resort", "storage", "flexible load", "link")


def window_table(subject: Subject, windows: Sequence[Window]) -> Table:
    hour = [int(edge) if edge.is_integer() else edge for edge in subject.edges.tolist()]
    outcome = ["status", "ended_by", "kept_cost", "objective", "lower_bound", "gap"]
    outcome += ["seconds", "rounds"]
    rows = [
        [number, hour[w.start], hour[w.kept_until], hour[w.end], *(getattr(w, k) for k in outcome)]
        for number, w in enumerate(windows, 1)
    ]
    columns = ("window", "start_hour", "kept_until_hour", "end_hour", *outcome)
    return Table("windows", "Windows", "", columns, rows)


def _sources(subject: Subject, plan: Schedule) -> tuple[np.ndarray, np.ndarray]:
    """Which renewables stand for shed load, and how much of each is curtailed.

    PyPSA has no such kinds. There, shedding is a very dear generator, and only a generator whose
    limit varies can be curtailed.
    """
    instance, sources = subject.instance, subject.instance.renewables
    unused = np.maximum(sources.maximum - plan.renewable_power, 0.0)
    if instance.formulation != "pypsa":
        return np.zeros(len(unused), bool), unused
    varies = np.ptp(sources.maximum, axis=1) > 0
    return instance.last_resorts, unused * (varies & ~instance.last_resorts)[:, None]


def unit_table(subject: Subject, plan: Schedule) -> Table:
    instance, hours = subject.instance, subject.hours
    fleet, stores, links = instance.fleet, instance.storage, instance.links
    sources, loads, on = instance.renewables, instance.flexible_loads, plan.commitment.astype(bool)
    before = on[:, 0] if instance.starts_free else fleet.initial_on
    starts = (on & ~np.column_stack([before, on[:, :-1]])).sum(axis=1)
    kinds, costs = (
        np.where(fleet.must_run, "must-run", "thermal"),
        unit_costs(instance, on, plan.power),
    )
    rows = _columns(fleet.names, kinds, costs, plan.power @ hours, starts, on @ hours, None)

    shedding, unused = _sources(subject, plan)
    cycling = stores.charge_price * plan.charge + stores.discharge_price * plan.discharge
    cycling += stores.level_price * stores.levels_under(plan, instance.step_hours)
    cycling += stores.spill_price * plan.spill if plan.spill.size else 0.0
    kinds, output = np.where(shedding, "last resort", "renewable"), plan.renewable_power
    taken, flow = plan.flexible_power, plan.link_flow.reshape(links.price.shape)
    for names, kind, cost, power, curtailed in (
        (sources.names, kinds, sources.price * output, output, unused @ hours),
        (stores.names, "storage", cycling, plan.discharge - plan.charge, None),
        (loads.names, "flexible load", -loads.revenue * taken, -taken, None),
        (links.names, "link", links.price * flow, (links.efficiency - 1.0) * flow, None),
    ):
        rows += _columns(names, kind, cost.sum(axis=1), power @ hours, None, None, curtailed)
    for row in rows[: len(fleet) + len(sources.names)]:
        row[1] = subject.carriers.get(row[0], row[1])
    columns = ("unit", "kind", "cost", "energy_mwh", "starts", "hours_on", "curtailed_mwh")
    note = "Dearest first. Energy is what a unit puts in, less what it takes out."
    return Table("units", "By unit", note, columns, sorted(rows, key=lambda r: (-r[2], -r[3])))


def kind_table(instance: Instance, plan: Schedule, verdict: Verdict, units: Table) -> Table:
    def total(members: Any, column: int) -> Any:
        known = [row[column] for row in members if row[column] is not None]
        return sum(known) if known else None

    carriers = sorted({str(row[1]) for row in units.rows} - set(KINDS))
    rows: list[list[Any]] = [
        [kind, len(members), *(total(members, column) for column in (2, 3, 4, 6))]
        for kind in (*carriers, *KINDS)
        if (members := [row for row in units.rows if row[1] == kind])
    ]
    if instance.formulation == "grid":
        rows += [
            [key.replace("_", " "), None, cost, mwh, None, None]
            for key, (mwh, cost) in penalties(instance, plan, verdict).items()
        ]
    columns = ("kind", "units", "cost", "energy_mwh", "starts", "curtailed_mwh")
    return Table("kinds", "By kind", "The costs add up to the total.", columns, rows)


def step_series(subject: Subject, result: Result, plan: Schedule) -> dict[str, np.ndarray]:
    """The system's totals in each step."""
    instance, (shedding, unused) = subject.instance, _sources(subject, plan)
    series = {
        "demand_mw": instance.demand,
        "thermal_mw": plan.power,
        "renewable_mw": plan.renewable_power[~shedding],
        "curtailed_mw": unused,
        "storage_mw": plan.discharge - plan.charge,
        "flexible_load_mw": plan.flexible_power,
        "shed_mw": np.r_[plan.shed_load, plan.renewable_power[shedding]],
        "level_mwh": instance.storage.levels_under(plan, instance.step_hours),
    }
    series = {key: np.atleast_2d(table).sum(axis=0) for key, table in series.items()}
    if result.marginal_prices:
        weights = np.maximum(instance.grid.load, 1e-9)
        series["price"] = np.average(result.marginal_prices.energy, 0, weights) / subject.hours
    elif result.prices:
        series["price"] = result.prices.energy / subject.hours
    return series


def step_table(subject: Subject, series: dict[str, np.ndarray]) -> Table:
    rows = (np.column_stack([subject.edges[1:], *series.values()]).round(6) + 0.0).tolist()
    return Table("steps", "Steps", "", ("end_hour", *series), rows)


def price_duration(subject: Subject, price: np.ndarray) -> np.ndarray:
    """Each price, highest first, after the hours for which it was reached."""
    order = np.argsort(-price, kind="stable")
    return np.column_stack([subject.hours[order].cumsum(), price[order]]).round(6) + 0.0


def line_table(subject: Subject, result: Result, verdict: Verdict) -> Table:
    network, hours = subject.instance.grid, subject.hours
    row_of, full = {n: i for i, n in enumerate(network.lines)}, np.zeros(verdict.flows.shape, bool)
    for limit in binding_limits(subject.instance, result):
        full[row_of[limit.line], limit.step - 1] = True
    rows = _columns(
        network.lines,
        *(np.array(network.buses)[end] for end in (network.source, network.target)),
        full @ hours,
        np.abs(verdict.flows).max(axis=1),
        (verdict.overflow * (verdict.overflow > NOISE)) @ hours,
    )
    columns = ("line", "from", "to", "hours_at_limit", "peak_flow_mw", "overflow_mwh")
    note = "Hours at or past the normal limit, or the emergency limit after an outage."
    ranked = sorted(rows, key=lambda row: (-row[3], -row[4]))
    return Table("lines", "The most congested lines", note, columns, ranked)


def storage_table(subject: Subject, plan: Schedule) -> Table:
    stores, hours = subject.instance.storage, subject.hours
    levels = stores.levels_under(plan, subject.instance.step_hours)
    drawn = (plan.discharge / stores.discharge_efficiency) @ hours
    rows = _columns(
        stores.names,
        plan.charge @ hours,
        plan.discharge @ hours,
        drawn / np.maximum(stores.max_level.max(axis=1), NOISE),
        levels @ hours / hours.sum(),
        levels[:, -1],
    )
    columns = ("store", "charged_mwh", "discharged_mwh", "cycles", "mean_mwh", "final_mwh")
    return Table("storage", "Storage", "A cycle draws the whole of a store once.", columns, rows)


def _columns(names: Sequence[str], *columns: Any) -> list[list[Any]]:
    """Rows of plain values. A column may be one value for all."""
    full = (np.broadcast_to(column, len(names)).tolist() for column in columns)
    return [list(row) for row in zip(names, *full, strict=True)]
