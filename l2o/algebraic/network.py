"""The DC network in Pyomo: angles for the intact one, and outage factors for each lost line."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from l2o.algebraic.resources import between, priced, table
from l2o.errors import InputError
from l2o.problem import Instance
from l2o.problem.arrays import sum_rows
from l2o.problem.topology import islands_and_bridges

MAX_SHIFT_FACTORS = 2_000_000  # lines times buses, which are held to sift the outages
MAX_OUTAGE_LIMITS = 500_000

Limit = tuple[str, str, int, int]  # the line, the lost line, the hour, and the direction: 1 or -1


def add_network(model: Any, instance: Instance, supply: dict[tuple[str, int], Any]) -> Any:
    """Balance each bus, whose own net `supply` is given. Returns the cost of overflow."""
    network, hours = instance.grid, model.hours
    island, _ = islands_and_bridges(len(network.buses), network.source, network.target)
    shares = _outage_shares(instance, island)
    model.lines = pyo.Set(initialize=network.lines, dimen=1)
    model.angle = pyo.Var(model.buses, hours)
    for reference in np.unique(island, return_index=True)[1]:
        model.angle[network.buses[reference], :].fix(0.0)
    model.flow = pyo.Var(model.lines, hours)
    soft = np.isfinite(network.overflow_price)
    model.overflow = between(model.lines, hours, 0.0, np.where(soft, np.inf, 0.0))

    ends, leaving = {}, dict.fromkeys(supply, 0)
    for row, line in enumerate(network.lines):
        source, target = network.buses[network.source[row]], network.buses[network.target[row]]
        ends[line] = source, target, float(network.susceptance[row])
        for t in hours:
            leaving[source, t] = leaving[source, t] + model.flow[line, t]
            leaving[target, t] = leaving[target, t] - model.flow[line, t]
    load = table(network.buses, network.load)
    normal, emergency = (
        table(network.lines, limit) for limit in (network.normal_limit, network.emergency_limit)
    )

    @model.Constraint(model.buses, hours)
    def balance(m: Any, bus: str, t: int) -> Any:
        return supply[bus, t] - leaving[bus, t] == load[bus, t]

    @model.Constraint(model.lines, hours)
    def flow_law(m: Any, line: str, t: int) -> Any:
        source, target, susceptance = ends[line]
        return m.flow[line, t] == susceptance * (m.angle[source, t] - m.angle[target, t])

    @model.Constraint(model.lines, hours, (1, -1))
    def normal_limit(m: Any, line: str, t: int, direction: int) -> Any:
        if normal[line, t] == np.inf:
            return pyo.Constraint.Skip
        return direction * m.flow[line, t] - m.overflow[line, t] <= normal[line, t]

    @model.Constraint(pyo.Set(initialize=list(shares), dimen=4))
    def emergency_limit(m: Any, line: str, lost: str, t: int, direction: int) -> Any:
        after = m.flow[line, t] + shares[line, lost, t, direction] * m.flow[lost, t]
        return direction * after - m.overflow[line, t] <= emergency[line, t]

    return priced(model.overflow, network.lines, network.overflow_price)


def _outage_shares(instance: Instance, island: np.ndarray) -> dict[Limit, float]:
    """The emergency limits that some dispatch could break, with the share of the lost flow."""
    network, limit = instance.grid, instance.grid.emergency_limit
    if not (network.outages.size and np.isfinite(limit).any()):
        return {}
    _require_small(len(network.lines) * len(network.buses), MAX_SHIFT_FACTORS, "lines times buses")
    from l2o.grid.factors import Factors  # one bus never pays for Numba

    shifts = Factors(network).flows(np.eye(len(network.buses)))
    low, high = _injection_limits(instance)

    def most(factors: np.ndarray, bus: int) -> np.ndarray:
        inside = island == island[bus]
        return _largest_flow(factors[inside], low[inside], high[inside])

    intact = {
        direction: np.array(list(map(most, direction * shifts, network.source)))
        for direction in (1, -1)
    }
    found = {}
    for lost in np.unique(network.outages).tolist():
        transfer = shifts[:, network.source[lost]] - shifts[:, network.target[lost]]
        share = transfer / (1.0 - transfer[lost])
        for direction in (1, -1):
            # First as if both lines could be at their worst at once, which rules out most.
            signed = direction * share[:, None]
            rough = intact[direction] + np.maximum(
                signed * intact[1][lost], -signed * intact[-1][lost]
            )
            for line in np.setdiff1d(np.flatnonzero((rough > limit).any(axis=1)), lost).tolist():
                after = direction * (shifts[line] + share[line] * shifts[lost])
                names = network.lines[line], network.lines[lost]
                for step in np.flatnonzero(
                    most(after, network.source[line]) > limit[line]
                ).tolist():
                    found[*names, step + 1, direction] = float(share[line])
        _require_small(len(found), MAX_OUTAGE_LIMITS, "limits after an outage")
    return found


def _injection_limits(instance: Instance) -> tuple[np.ndarray, np.ndarray]:
    network, stores, sources = instance.grid, instance.storage, instance.renewables
    capacity = np.broadcast_to(instance.output_limits()[1], instance.fixed.shape)

    def at_buses(*parts: tuple[Any, np.ndarray]) -> np.ndarray:
        return sum(sum_rows(part.bus, mw, len(network.buses)) for part, mw in parts) - network.load

    loads = instance.flexible_loads
    low = at_buses(
        (sources, sources.minimum), (stores, -stores.max_charge), (loads, -loads.maximum)
    )
    high = at_buses(
        (sources, sources.maximum), (stores, stores.max_discharge), (instance.fleet, capacity)
    )
    return low, high + np.maximum(network.load, 0.0) * np.isfinite(instance.shed_price)


def _largest_flow(factors: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """By step, over all injections that add up to zero: the buses of largest factor give first."""
    order = np.argsort(-factors)
    room = (high - low)[order]
    used = np.clip(-low.sum(axis=0) - (room.cumsum(axis=0) - room), 0.0, room)
    return factors @ low + factors[order] @ used


def _require_small(count: int, most: int, what: str) -> None:
    if count > most:
        raise InputError(
            f"the network is too large for the Pyomo model, with over {most:,} {what}: "
            "solve it without a Pyomo solver, which adds limits only as they are broken"
        )
