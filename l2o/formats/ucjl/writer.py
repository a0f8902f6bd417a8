"""From an instance of the formulation "grid" to a file of version 0.4."""

from typing import Any

import numpy as np

from l2o.errors import InputError
from l2o.formats.document import Json
from l2o.formats.pglib import trimmed
from l2o.formats.text import shown
from l2o.formats.ucjl import keys
from l2o.problem import FREE, Instance, Network, Unit

_AN_INSTANT = 1e-3  # hours; a status of 0 would mean off


def to_json(instance: Instance) -> Json:
    network, stores = instance.grid, instance.storage
    profiled = _resources(instance.renewables, keys.PROFILED_SERIES, network)
    if both := profiled.keys() & set(instance.fleet.names):
        raise InputError(
            f"duplicate name: {shown(min(both))} is both a thermal unit and a renewable, and a "
            "UnitCommitment.jl file lists them together"
        )
    storage = _resources(stores, keys.STORAGE_SERIES | keys.STORAGE_VALUES, network)
    for record, allowed in zip(storage.values(), stores.simultaneous, strict=True):
        record[keys.SIMULTANEOUS] = _brief(allowed)
    minutes = instance.periods * int(instance.step_minutes)
    sections = {
        "Parameters": {
            "Version": "0.4",
            **(
                {"Time horizon (min)": minutes}
                if minutes % 60
                else {"Time horizon (h)": minutes // 60}
            ),
            "Time step (min)": int(instance.step_minutes),
            keys.BALANCE_PENALTY: _penalty(instance.shed_price),
        },
        "Buses": {
            name: {"Load (MW)": _brief(load)}
            for name, load in zip(network.buses, network.load, strict=True)
        },
        "Generators": _thermal(instance)
        | {name: {"Type": "Profiled"} | record for name, record in profiled.items()},
        "Storage units": storage,
        "Price-sensitive loads": _resources(instance.flexible_loads, keys.FLEXIBLE_SERIES, network),
        "Transmission lines": {name: _line(network, i) for i, name in enumerate(network.lines)},
        "Contingencies": {
            network.lines[line]: {"Affected lines": [network.lines[line]]}
            for line in network.outages.tolist()
        },
        "Reserves": _reserves(instance),
    }
    return {name: section for name, section in sections.items() if section}


def _brief(values: np.ndarray) -> Any:
    """One value for a series that never changes."""
    return (values.flat[0] if (values == values.flat[0]).all() else values).tolist()


def _penalty(price: np.ndarray) -> Any:
    return _brief(np.where(np.isinf(price), keys.HARD, price))


def _fields(part: Any, table: keys.Keys, row: int) -> Json:
    """The keys whose values are not their defaults."""
    record = {}
    for field, (key, default) in table.items():
        values = np.asarray(getattr(part, field)[row])
        value = _brief(np.where(np.isinf(values), keys.NO_LIMIT, values))
        if value != default:
            record[key] = value
    return record


def _resources(part: Any, table: keys.Keys, network: Network) -> Json:
    return {
        name: {"Bus": network.buses[part.bus[row]]} | _fields(part, table, row)
        for row, name in enumerate(part.names)
    }


def _line(network: Network, row: int) -> Json:
    return {
        "Source bus": network.buses[network.source[row]],
        "Target bus": network.buses[network.target[row]],
        "Susceptance (S)": network.susceptance[row].item(),
        **_fields(network, keys.LINE_LIMITS, row),
        keys.FLOW_PENALTY: _penalty(network.overflow_price[row]),
    }


def _has_reserves(instance: Instance) -> bool:
    return bool(instance.reserves.names or instance.reserve.any())


def _reserves(instance: Instance) -> Json:
    products = instance.products
    return {
        name: {
            "Type": "spinning",
            "Amount (MW)": _brief(products.amount[row]),
            keys.SHORTFALL_PENALTY: _penalty(products.shortfall_price[row]),
        }
        for row, name in enumerate(products.names if _has_reserves(instance) else ())
    }


def _thermal(instance: Instance) -> Json:
    fleet, curves, products = instance.fleet, instance.step_curves, instance.products
    changing = {unit: row for row, unit in enumerate(curves.units.tolist())}
    eligible = products.eligible & _has_reserves(instance)
    records = {}
    for row, unit in enumerate(fleet.units()):
        if row in changing:
            points = np.stack([curves.mw[changing[row]].T, curves.cost[changing[row]].T], axis=1)
            points = points[np.r_[True, (points[1:] != points[:-1]).any(axis=(1, 2))]]
        else:
            points = np.array(trimmed(unit.curve, unit.min_output, unit.max_output))
        record = records[unit.name] = {
            "Type": "Thermal",
            "Bus": instance.grid.buses[unit.bus],
            keys.CURVE_MW: points[:, 0].tolist(),
            keys.CURVE_COST: points[:, 1].tolist(),
            **_times(unit, 60 // int(instance.step_minutes)),
            **_fields(fleet, keys.UNIT_VALUES, row),
            "Must run?": unit.must_run,
            "Reserve eligibility": [products.names[p] for p in np.flatnonzero(eligible[:, row])],
        }
        if not unit.initial_on:
            record["Initial power (MW)"] = 0.0
        if (instance.fixed[row] != FREE).any():
            fixed = instance.fixed[row].tolist()
            record["Commitment status"] = [None if on == FREE else bool(on) for on in fixed]
    return records


def _times(unit: Unit, steps_per_hour: int) -> Json:
    def hours(steps: int) -> float:
        return steps / steps_per_hour if steps % steps_per_hour else steps // steps_per_hour

    held = hours(unit.initial_hours) or _AN_INSTANT
    return {
        keys.DELAYS: [hours(lag) for lag, _ in unit.startup],
        keys.STARTUP_COSTS: [cost for _, cost in unit.startup],
        **{key: hours(getattr(unit, field)) for field, (key, _) in keys.UNIT_TIMES.items()},
        keys.STATUS: held if unit.initial_on else -held,
    }
