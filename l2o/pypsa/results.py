"""From a result to the places where PyPSA keeps its own."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pypsa

from l2o.problem import Instance, Network, Result, Schedule
from l2o.problem.check import net_injection
from l2o.problem.outcome import verdict_of
from l2o.pypsa.reading import Mapping
from l2o.pypsa.tables import Table

Series = Iterator[tuple[str, str, pd.Index, np.ndarray]]  # kind, attribute, names and values

_SIZES = {
    "Generator": "p_nom",
    "Link": "p_nom",
    "StorageUnit": "p_nom",
    "Store": "e_nom",
    "Line": "s_nom",
    "Transformer": "s_nom",
}


def fill(network: pypsa.Network, instance: Instance, mapping: Mapping, result: Result) -> None:
    """The result must have a schedule. Other snapshots keep what they have."""
    assert result.schedule is not None
    network.calculate_dependent_values()
    network.determine_network_topology()
    tables = {kind: Table(network, kind, mapping.steps) for kind in (*_SIZES, "Bus", "Load")}
    flows = verdict_of(instance, result).flows
    series = [
        *_generators(instance, mapping, result.schedule),
        *_storage(instance, tables, result.schedule),
        *_branches(instance, tables, result.schedule, flows),
        ("Load", "p", tables["Load"].names, tables["Load"].series("p_set")),
        ("Bus", "p", tables["Bus"].names, net_injection(instance, result.schedule)),
        ("Bus", "v_ang", tables["Bus"].names, _angles(instance.grid, flows)),
    ]
    weight = network.snapshot_weightings["objective"].to_numpy(float)[mapping.steps]
    prices = np.zeros(instance.grid.load.shape)
    if marginal := result.marginal_prices:
        np.divide(marginal.energy, weight, out=prices, where=weight > 0)
        limits = network.components["GlobalConstraint"].static
        # A simulation has no one price for a budget.
        duals = dict.fromkeys(instance.budgets.names, np.nan)
        duals |= dict(zip(instance.budgets.names, marginal.budgets.tolist(), strict=False))
        limits["mu"] = np.array([duals.get(f"GlobalConstraint {n}", 0.0) for n in limits.index])
    if marginal or not network.components["Bus"].dynamic["marginal_price"].empty:
        series.append(("Bus", "marginal_price", tables["Bus"].names, prices))
    for kind, attribute, names, values in series:
        if len(names):
            frame = pd.DataFrame(values.T + 0.0, mapping.snapshots, names)
            _store(network, kind, attribute, frame)
    for kind, size in _SIZES.items():
        static = network.components[kind].static
        static[f"{size}_opt"] = static[size]
    # PyPSA has no public way to set these.
    network._objective, network._objective_constant = result.objective, 0.0


def _store(network: pypsa.Network, kind: str, attribute: str, frame: pd.DataFrame) -> None:
    component = network.components[kind]
    names, known = component.static.index, component.dynamic[attribute]
    values = np.array(known.reindex(index=network.snapshots, columns=names).fillna(0.0), float)
    steps = network.snapshots.get_indexer(frame.index)
    values[steps] = frame.reindex(columns=names, fill_value=0.0)
    component.dynamic[attribute] = pd.DataFrame(values, network.snapshots, names)


def _generators(instance: Instance, mapping: Mapping, schedule: Schedule) -> Series:
    power = np.r_[schedule.power[: len(mapping.units)], schedule.renewable_power]
    yield "Generator", "p", mapping.units.append(mapping.renewables), power
    committable = np.flatnonzero(~instance.fleet.must_run[: len(mapping.units)])
    names, on = mapping.units[committable], schedule.commitment[committable].astype(float)
    change = np.diff(on, prepend=instance.fleet.initial_on[committable, None])
    yield "Generator", "status", names, on
    yield "Generator", "start_up", names, np.maximum(change, 0.0)
    yield "Generator", "shut_down", names, np.maximum(-change, 0.0)


def _storage(instance: Instance, tables: dict[str, Table], schedule: Schedule) -> Series:
    units, stores = tables["StorageUnit"].names, tables["Store"].names
    levels = instance.storage.levels_under(schedule, instance.step_hours)
    net, count = schedule.discharge - schedule.charge, len(units)
    yield "StorageUnit", "p", units, net[:count]
    yield "StorageUnit", "p_dispatch", units, schedule.discharge[:count]
    yield "StorageUnit", "p_store", units, schedule.charge[:count]
    yield "StorageUnit", "state_of_charge", units, levels[:count]
    if schedule.spill.size:
        yield "StorageUnit", "spill", units, schedule.spill[:count]
    elif not tables["StorageUnit"].component.dynamic["spill"].empty:
        yield "StorageUnit", "spill", units, 0.0 * net[:count]
    yield "Store", "p", stores, net[count:]
    yield "Store", "e", stores, levels[count:]


def _branches(
    instance: Instance, tables: dict[str, Table], schedule: Schedule, flows: np.ndarray
) -> Series:
    lines, transformers = np.split(flows, [len(tables["Line"])])
    for kind, flow in (("Line", lines), ("Transformer", transformers)):
        yield kind, "p0", tables[kind].names, flow
        yield kind, "p1", tables[kind].names, -flow
    yield "Transformer", "phase_shift_opt", tables["Transformer"].names, 0.0 * transformers
    if len(names := tables["Link"].names):
        yield "Link", "p", names, schedule.link_flow
        yield "Link", "p0", names, schedule.link_flow
        yield "Link", "p1", names, -instance.links.efficiency * schedule.link_flow


def _angles(grid: Network, flows: np.ndarray) -> np.ndarray:
    """An angle falls along a line by its flow times its impedance. Each island's mean is zero."""
    exits: list[list[tuple[int, np.ndarray]]] = [[] for _ in grid.buses]
    falls = flows / grid.susceptance[:, None]
    for source, target, fall in zip(grid.source.tolist(), grid.target.tolist(), falls, strict=True):
        exits[source].append((target, fall))
        exits[target].append((source, -fall))
    angles, unseen = np.zeros(grid.load.shape), set(range(len(grid.buses)))
    while unseen:
        island = [unseen.pop()]
        for bus in island:
            for other, fall in exits[bus]:
                if other in unseen:
                    angles[other] = angles[bus] - fall
                    unseen.remove(other)
                    island.append(other)
        angles[island] -= angles[island].mean(axis=0)
    return angles
