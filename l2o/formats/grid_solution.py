"""The keys that a solution has for a grid, and for marginal prices."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from l2o.problem import Instance, Result, Schedule
from l2o.problem.outcome import NOISE, binding_limits, penalties, verdict_of
from l2o.problem.unit_rules import headroom

Json = dict[str, Any]

_FLOW_DIGITS = 4  # flows are only for reading, and can be most of the file


def grid_keys(instance: Instance, result: Result, schedule: Schedule) -> Json:
    """Totals come first, and a part that the instance lacks is left out."""
    network, stores, verdict = instance.grid, instance.storage, verdict_of(instance, result)
    levels = stores.levels_under(schedule, instance.step_hours)
    totals = penalties(instance, schedule, verdict)
    parts = {
        "penalties": {key: penalty._asdict() for key, penalty in totals.items()},
        "storage_units": {
            name: {
                "charge": schedule.charge[row].tolist(),
                "discharge": schedule.discharge[row].tolist(),
                "level": levels[row].tolist(),
            }
            | ({"spill": schedule.spill[row].tolist()} if schedule.spill.size else {})
            for row, name in enumerate(stores.names)
        },
        "link_flows": _by_name(instance.links.names, schedule.link_flow),
        "flexible_loads": {
            name: {"power": schedule.flexible_power[row].tolist()}
            for row, name in enumerate(instance.flexible_loads.names)
        },
        "shed_load": _above(0.0, network.buses, schedule.shed_load),
        "reserve_shortfall": _above(NOISE, instance.products.names, verdict.reserve_shortfall),
        "overflow": _above(NOISE, network.lines, verdict.overflow),
        "binding_limits": [
            asdict(limit) | {"price": None if math.isnan(limit.price) else limit.price}
            for limit in binding_limits(instance, result)
        ],
        "flows": _by_name(network.lines, verdict.flows.round(_FLOW_DIGITS) + 0.0),
    }
    return {key: part for key, part in parts.items() if part}


def unit_reserves(instance: Instance, schedule: Schedule) -> list[Json]:
    """For each unit, what it holds of each product that it is eligible for."""
    products, held = instance.products, schedule.reserves
    if not held.size:
        room = headroom(instance, schedule.commitment.astype(bool), schedule.power)
        alone = products.eligible.sum(axis=0) == 1
        held = np.broadcast_to(room * alone[:, None], (len(products.names), *room.shape))
    return [
        {products.names[row]: held[row, unit].tolist() for row in np.flatnonzero(eligible)}
        for unit, eligible in enumerate(products.eligible.T)
    ]


def marginal_keys(instance: Instance, result: Result) -> Json:
    if not (prices := result.marginal_prices):
        return {}
    return {
        "marginal_prices": _by_name(instance.grid.buses, prices.energy + 0.0),
        "marginal_reserve_prices": _by_name(instance.products.names, prices.reserve + 0.0),
    }


def _by_name(names: Sequence[str], table: np.ndarray) -> Json:
    return dict(zip(names, table.tolist(), strict=True))


def _above(least: float, names: Sequence[str], table: np.ndarray) -> Json:
    rows = np.flatnonzero((np.abs(table) > least).any(axis=1))
    return _by_name([names[row] for row in rows.tolist()], table[rows])
