"""The definition of a feasible schedule, and of its cost."""

from dataclasses import replace

import numpy as np

from l2o.problem.arrays import distinct_steps, sum_rows
from l2o.problem.instance import Instance
from l2o.problem.schedule import Schedule, Verdict
from l2o.problem.unit_rules import UNIT_TOLERANCE, broken_rules, headroom, thermal_cost

SYSTEM_TOLERANCE = 1e-2  # MW, or MWh of a level


def check(instance: Instance, schedule: Schedule) -> Verdict:
    """Recompute a schedule's cost and list what it violates. Hours and steps count from 1."""
    schedule = _completed(instance, schedule)
    if malformed := _shape_faults(instance, schedule):
        return Verdict(float("nan"), (malformed,))
    on, power, network = schedule.commitment.astype(bool), schedule.power, instance.grid
    room = headroom(instance, on, power)
    rules = broken_rules(instance, on, power)
    eligible = instance.products.eligible
    if schedule.reserves.size and len(eligible) > 1:
        stated = schedule.reserves * (eligible & (eligible.sum(axis=0) > 1))[..., None]
        rules["reserves above its headroom"] = stated.sum(axis=0) > room + UNIT_TOLERANCE
        rules["negative reserve"] = stated.min(axis=0) < -UNIT_TOLERANCE
    faults = _faults(instance, instance.fleet.names, rules) + _resource_faults(instance, schedule)

    injection = net_injection(instance, schedule)
    flows = overflow = np.zeros((0, instance.periods))
    island, overloaded = network.islands_without_lines, np.nonzero(overflow)
    if network.lines:
        from l2o.grid.screening import screen_of  # one bus never pays for Numba

        screen = screen_of(network)
        island = screen.factors.island
    surplus = sum_rows(island, injection, island.max() + 1)
    if network.lines:
        # Whatever an island is off balance by, within the tolerance or not, its first bus takes.
        injection[np.unique(island, return_index=True)[1]] -= surplus
        worst = screen.worst_excess(flows := screen.factors.flows(injection))
        overflow, overloaded = worst.excess, worst.above(0.0)
    faults += _balance_faults(instance, surplus, island)
    shortfall = np.maximum(instance.products.amount - _reserve_held(instance, schedule, room), 0.0)

    penalties = {}
    shed = schedule.shed_load if _sheds(schedule) else overflow[:0]
    for key, miss, price, wording in (
        ("shed_load", shed, instance.shed_price, None),
        ("reserve_shortfall", shortfall, instance.products.shortfall_price, _short_reserve),
        ("overflow", overflow, network.overflow_price, _overloaded_line),
    ):
        rows, steps = overloaded if miss is overflow else np.nonzero(miss)
        mw, prices = miss[rows, steps], np.broadcast_to(price, miss.shape)[rows, steps]
        penalties[key] = float(mw @ np.where(hard := np.isinf(prices), 0.0, prices))
        if wording:
            faults += [
                f"{wording(instance, rows[k])} by {mw[k]:.3f} MW in {_when(instance, steps[k])}"
                for k in np.flatnonzero(hard & (mw > SYSTEM_TOLERANCE))
            ]
    cost = thermal_cost(instance, on, power) + _resource_cost(instance, schedule)
    return Verdict(
        cost + sum(penalties.values()), tuple(faults), flows, overflow, shortfall, penalties
    )


def net_injection(instance: Instance, schedule: Schedule) -> np.ndarray:
    """What each bus puts into the network: (buses, steps)."""
    injection, links = -instance.grid.load, instance.links
    flow = schedule.link_flow.reshape(links.efficiency.shape)
    for bus, power in (
        (instance.fleet.bus, schedule.power),
        (instance.renewables.bus, schedule.renewable_power),
        (instance.storage.bus, schedule.discharge - schedule.charge),
        (instance.flexible_loads.bus, -schedule.flexible_power),
        (links.source, -flow),
        (links.target, links.efficiency * flow),
    ):
        if len(bus):
            used, member = np.unique(bus, return_inverse=True)
            injection[used] += sum_rows(member, power, len(used))
    return injection + schedule.shed_load if _sheds(schedule) else injection


def _sheds(schedule: Schedule) -> bool:
    return bool(distinct_steps(schedule.shed_load).any())


def _completed(instance: Instance, schedule: Schedule) -> Schedule:
    """Give the parts that are left empty the instance's number of steps."""
    parts = ("charge", "discharge", "flexible_power", "shed_load", "link_flow", "spill")
    nothing = np.zeros((0, instance.periods))
    return replace(schedule, **{key: nothing for key in parts if not getattr(schedule, key).size})


def _shape_faults(instance: Instance, schedule: Schedule) -> str:
    units, periods = instance.fixed.shape
    span = f"{periods} {_step_word(instance)}s"
    if not schedule.commitment.shape == schedule.power.shape == (units, periods):
        return f"needs a commitment and a power for {units} units in {span}"
    stores, buses = instance.storage.names, instance.grid.buses if schedule.shed_load.size else ()
    parts = (
        (schedule.renewable_power, instance.renewables.names, "a power for {} renewables"),
        (schedule.charge, stores, "a charge for {} storage units"),
        (schedule.discharge, stores, "a discharge for {} storage units"),
        (schedule.flexible_power, instance.flexible_loads.names, "a power for {} flexible loads"),
        (schedule.shed_load, buses, "a shed load for {} buses"),
        (schedule.link_flow, instance.links.names, "a flow for {} links"),
        (schedule.spill, stores if schedule.spill.size else (), "a spill for {} storage units"),
    )
    for values, names, wanted in parts:
        if values.shape != (len(names), periods):
            return f"needs {wanted.format(len(names))} in {span}"
    if instance.storage.cyclic.any() and schedule.cycle_level.shape != (len(stores),):
        return f"needs a cycle level for {len(stores)} storage units"
    products = len(instance.products.names)
    if schedule.reserves.size and schedule.reserves.shape != (products, units, periods):
        return f"needs reserves of {products} products for {units} units in {span}"
    if ((schedule.commitment < 0) | (schedule.commitment > 1)).any():
        return "commitments must be 0 or 1"
    series = (schedule.power, schedule.reserves, schedule.cycle_level, *(part[0] for part in parts))
    finite = all(np.isfinite(distinct_steps(values)).all() for values in series)
    return "" if finite else "powers must be finite"


def _step_word(instance: Instance) -> str:
    return "hour" if instance.step_minutes == 60 else "step"


def _when(instance: Instance, step: int) -> str:
    return f"{_step_word(instance)} {step + 1}"


def _faults(instance: Instance, names: tuple[str, ...], rules: dict[str, np.ndarray]) -> list[str]:
    """The first step in which each name breaks each rule."""
    return [
        f"{names[row]}: {rule} in {_when(instance, broken[row].argmax())}"
        for rule, broken in rules.items()
        if broken.any()
        for row in np.flatnonzero(broken.any(axis=1))
    ]


def _outside(
    values: np.ndarray, low: np.ndarray | float, high: np.ndarray, slack: float = UNIT_TOLERANCE
) -> np.ndarray:
    return np.maximum(low - values, values - high) > slack


def _resource_faults(instance: Instance, schedule: Schedule) -> list[str]:
    sources, loads, stores = instance.renewables, instance.flexible_loads, instance.storage
    links, budgets, faults = instance.links, instance.budgets, []
    for names, values, low, high in (
        (sources.names, schedule.renewable_power, sources.minimum, sources.maximum),
        (loads.names, schedule.flexible_power, np.zeros(1), loads.maximum),
        (links.names, schedule.link_flow, links.minimum, links.maximum),
    ):
        faults += _faults(instance, names, {"outside its limits": _outside(values, low, high)})
    if _sheds(schedule):
        most = np.maximum(instance.grid.load, 0.0) * np.isfinite(instance.shed_price)
        rules = {"sheds more load than it may": _outside(schedule.shed_load, 0.0, most)}
        faults += _faults(instance, instance.grid.buses, rules)
    if stores.names:
        charge, discharge = schedule.charge, schedule.discharge
        charging, discharging = np.abs([charge, discharge]) > UNIT_TOLERANCE
        levels = stores.levels_under(schedule, instance.step_hours)
        rules = {
            "charge rate": charging & _outside(charge, stores.min_charge, stores.max_charge),
            "discharge rate": discharging
            & _outside(discharge, stores.min_discharge, stores.max_discharge),
            "charges and discharges at once": charging & discharging & ~stores.simultaneous,
            "level outside its limits": _outside(levels, *stores.level_limits(), SYSTEM_TOLERANCE),
        }
        if schedule.spill.size:
            rules["spill"] = _outside(schedule.spill, 0.0, np.maximum(stores.inflow, 0.0))
        if stores.cyclic.any():
            unclosed = np.abs(levels[:, -1] - schedule.cycle_level) > SYSTEM_TOLERANCE
            last = np.arange(instance.periods) == instance.periods - 1
            rules["not back at its first level"] = np.outer(stores.cyclic & unclosed, last)
        faults += _faults(instance, stores.names, rules)
    if budgets.names:
        used = budgets.used(schedule)
        outside = _outside(used, budgets.minimum, budgets.maximum, SYSTEM_TOLERANCE)
        faults += [
            f"{budgets.names[row]}: a total of {used[row]:.10g} is outside its limits"
            for row in np.flatnonzero(outside)
        ]
    return faults


def _resource_cost(instance: Instance, schedule: Schedule) -> float:
    stores, held = instance.storage, 0.0
    if schedule.spill.size:
        held += (stores.spill_price * schedule.spill).sum()
    if stores.level_price.any():
        held += (stores.level_price * stores.levels_under(schedule, instance.step_hours)).sum()
    return float(
        held
        + (instance.links.price * schedule.link_flow).sum()
        + (instance.renewables.price * schedule.renewable_power).sum()
        - (instance.flexible_loads.revenue * schedule.flexible_power).sum()
        + (instance.storage.charge_price * schedule.charge).sum()
        + (instance.storage.discharge_price * schedule.discharge).sum()
    )


def _balance_faults(instance: Instance, surplus: np.ndarray, island: np.ndarray) -> list[str]:
    misses = {"below": -surplus} if instance.classic else {"below": -surplus, "above": surplus}
    return [
        f"supply is {side} demand by {miss[part, step]:.3f} MW in {_when(instance, step)}"
        + (
            f" on the island of {instance.grid.buses[(island == part).argmax()]}"
            if island.any()
            else ""
        )
        for side, miss in misses.items()
        for part, step in np.argwhere(miss > SYSTEM_TOLERANCE).tolist()
    ]


def _reserve_held(instance: Instance, schedule: Schedule, room: np.ndarray) -> np.ndarray:
    """A unit with one product gives it all its headroom. One with several says how it splits."""
    eligible = instance.products.eligible
    shares = eligible.sum(axis=0) > 1
    held = np.einsum("pg,gt->pt", (eligible & ~shares).astype(float), room)
    if schedule.reserves.size and shares.any():
        held += (schedule.reserves[:, shares] * eligible[:, shares, None]).sum(axis=1)
    return held


def _short_reserve(instance: Instance, product: int) -> str:
    names = instance.reserves.names
    return f"reserve {names[product]} is short" if names else "reserve is short"


def _overloaded_line(instance: Instance, line: int) -> str:
    return f"line {instance.grid.lines[line]} is over a hard limit"
