"""Renewables, flexible loads, storage, shedding and reserves in Pyomo."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from l2o.problem import Instance

Table = dict[tuple[str, int], float]


def table(names: Sequence[str], values: np.ndarray) -> Table:
    """The entries of a (names, steps) array, by name and hour."""
    rows = zip(names, values.tolist(), strict=True)
    return {(name, t): value for name, row in rows for t, value in enumerate(row, 1)}


def between(rows: Any, hours: Any, low: np.ndarray | float, high: np.ndarray) -> Any:
    lows, highs = (table(rows, limit) for limit in np.broadcast_arrays(low, high))
    return pyo.Var(rows, hours, bounds=lambda _, name, t: (lows[name, t], highs[name, t]))


def priced(variable: Any, names: Sequence[str], price: np.ndarray) -> Any:
    """What a variable costs. Where the price is infinite, its bounds hold it at zero."""
    prices = table(names, price).items()
    return sum(each * variable[at] for at, each in prices if each and each != np.inf)


def add_renewables(model: Any, instance: Instance) -> Any:
    """This and each function below return the cost of what they add."""
    sources = instance.renewables
    model.sources = pyo.Set(initialize=sources.names, dimen=1)
    model.renewable = between(model.sources, model.hours, sources.minimum, sources.maximum)
    return priced(model.renewable, sources.names, sources.price)


def add_flexible_loads(model: Any, instance: Instance) -> Any:
    loads = instance.flexible_loads
    model.flexible_loads = pyo.Set(initialize=loads.names, dimen=1)
    model.flexible = between(model.flexible_loads, model.hours, 0.0, loads.maximum)
    return -priced(model.flexible, loads.names, loads.revenue)


def add_shedding(model: Any, instance: Instance) -> Any:
    network = instance.grid
    price = np.broadcast_to(instance.shed_price, network.load.shape)
    model.buses = pyo.Set(initialize=network.buses, dimen=1)
    most = np.maximum(network.load, 0.0) * np.isfinite(price)
    model.shed = between(model.buses, model.hours, 0.0, most)
    return priced(model.shed, network.buses, price)


def add_storage(model: Any, instance: Instance) -> Any:
    stores, hours = instance.storage, model.hours
    model.stores = pyo.Set(initialize=stores.names, dimen=1)
    model.charge = between(model.stores, hours, 0.0, stores.max_charge)
    model.discharge = between(model.stores, hours, 0.0, stores.max_discharge)
    model.level = between(model.stores, hours, *stores.level_limits())

    def by_store(values: np.ndarray) -> Table:
        return table(stores.names, values)

    kept, initial = by_store(1 - stores.loss), by_store(stores.initial_level[:, None])
    stored = by_store(instance.step_hours * stores.charge_efficiency)
    drawn = by_store(instance.step_hours / stores.discharge_efficiency)

    @model.Constraint(model.stores, hours)
    def storage_balance(m: Any, s: str, t: int) -> Any:
        before = m.level[s, t - 1] if t > 1 else initial[s, 1]
        gain = stored[s, t] * m.charge[s, t] - drawn[s, t] * m.discharge[s, t]
        return m.level[s, t] == kept[s, t] * before + gain

    discrete = [at for at, chosen in by_store(stores.discrete).items() if chosen]
    rates = {
        "charge": (model.charge, by_store(stores.min_charge), by_store(stores.max_charge)),
        "discharge": (
            model.discharge,
            by_store(stores.min_discharge),
            by_store(stores.max_discharge),
        ),
    }
    model.modes = pyo.Set(initialize=[(way, *at) for way in rates for at in discrete], dimen=3)
    model.running = pyo.Var(model.modes, within=pyo.Binary)

    @model.Constraint(model.modes)
    def minimum_rate(m: Any, way: str, s: str, t: int) -> Any:
        rate, least, _ = rates[way]
        return rate[s, t] >= least[s, t] * m.running[way, s, t]

    @model.Constraint(model.modes)
    def maximum_rate(m: Any, way: str, s: str, t: int) -> Any:
        rate, _, most = rates[way]
        return rate[s, t] <= most[s, t] * m.running[way, s, t]

    exclusive = [at for at, allowed in by_store(stores.simultaneous).items() if not allowed]

    @model.Constraint(pyo.Set(initialize=exclusive, dimen=2))
    def one_way(m: Any, s: str, t: int) -> Any:
        return m.running["charge", s, t] + m.running["discharge", s, t] <= 1

    return priced(model.charge, stores.names, stores.charge_price) + priced(
        model.discharge, stores.names, stores.discharge_price
    )


def add_reserves(model: Any, instance: Instance) -> Any:
    """`reserve` is by hour, or by product and hour where the instance names products."""
    products, hours = instance.reserves, model.hours
    model.products = pyo.Set(initialize=products.names, dimen=1)
    if not products.names:

        @model.Constraint(hours)
        def reserve(m: Any, t: int) -> Any:
            return sum(m.unit[g].reserve[t] for g in m.units) >= float(instance.reserve[t - 1])

        return 0.0

    for block, eligible in zip(model.unit.values(), products.eligible.T, strict=True):
        block.products = pyo.Set(initialize=np.array(products.names, object)[eligible], dimen=1)
        block.offer = pyo.Var(block.products, hours, within=pyo.NonNegativeReals)
        block.sharing = pyo.Constraint(
            hours, rule=lambda b, t: sum(b.offer[p, t] for p in b.products) == b.reserve[t]
        )
    allowed = products.amount * np.isfinite(products.shortfall_price)
    model.shortfall = between(model.products, hours, 0.0, allowed)
    amount = table(products.names, products.amount)

    def enough(m: Any, p: str, t: int) -> Any:
        held = sum(b.offer[p, t] for b in m.unit.values() if p in b.products)
        return held + m.shortfall[p, t] >= amount[p, t]

    model.reserve = pyo.Constraint(model.products, hours, rule=enough)
    return priced(model.shortfall, products.names, products.shortfall_price)
