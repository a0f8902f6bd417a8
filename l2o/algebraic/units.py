"""A thermal unit as a Pyomo block."""

import itertools
from typing import Any

import pyomo.environ as pyo

from l2o.problem import FREE, Formulation, Instance, Unit
from l2o.problem.unit_rules import FOR_EVER
from l2o.problem.validation import MW_ROUNDING, lower_hull

Curve = tuple[tuple[float, float], ...]


def add_units(model: Any, instance: Instance) -> None:
    model.units = pyo.Set(initialize=instance.fleet.names)
    model.unit = pyo.Block(model.units)
    hours, changing = model.hours, instance.step_curves
    stepped = {unit: row for row, unit in enumerate(changing.units.tolist())}
    for index, unit in enumerate(instance.fleet.units()):
        curves = dict.fromkeys(hours, unit.curve)
        low, high = dict.fromkeys(hours, unit.min_output), dict.fromkeys(hours, unit.max_output)
        for t in hours if index in stepped else ():
            at = stepped[index], t - 1
            mw, cost = changing.mw[at].tolist(), changing.cost[at].tolist()
            curves[t], low[t], high[t] = tuple(zip(mw, cost, strict=True)), mw[0], mw[-1]
        block = model.unit[unit.name]
        _add_commitment(block, hours, unit, instance.fixed[index].tolist(), instance.starts_free)
        _add_output(block, hours, unit, low, high, instance.formulation, instance.starts_free)
        _add_running_cost(block, hours, curves)
        _add_startup_cost(block, hours, unit, instance.starts_free)
        block.shutdown_cost = pyo.Expression(
            hours, initialize={t: unit.shutdown_cost * block.stop[t] for t in hours}
        )


def _add_commitment(b: Any, hours: Any, unit: Unit, fixed: list[int], free: bool) -> None:
    """`start[t]` marks the first hour on, and `stop[t]` the first hour off."""
    b.on = pyo.Var(hours, within=pyo.Binary)
    b.start = pyo.Var(hours, within=pyo.Binary)
    b.stop = pyo.Var(hours, within=pyo.Binary)

    @b.Constraint(hours)
    def switching(b: Any, t: int) -> Any:
        if t == 1 and free:  # the first state is free, and has held for ever
            return b.start[t] + b.stop[t] == 0
        before = b.on[t - 1] if t > 1 else int(unit.initial_on)
        return b.on[t] - before == b.start[t] - b.stop[t]

    def recent(t: int, length: int) -> range:
        return range(max(t - max(length, 1), 0) + 1, t + 1)  # any state lasts an hour

    @b.Constraint(hours)
    def minimum_up(b: Any, t: int) -> Any:
        return sum(b.start[i] for i in recent(t, unit.min_up)) <= b.on[t]

    @b.Constraint(hours)
    def minimum_down(b: Any, t: int) -> Any:
        return sum(b.stop[i] for i in recent(t, unit.min_down)) <= 1 - b.on[t]

    still_owed = (unit.min_up if unit.initial_on else unit.min_down) - unit.initial_hours
    b.forced = pyo.ConstraintList()
    for t in hours:
        if unit.must_run:
            b.forced.add(b.on[t] == 1)
        if fixed[t - 1] != FREE:
            b.forced.add(b.on[t] == fixed[t - 1])
        if not free and t <= still_owed:
            b.forced.add(b.on[t] == int(unit.initial_on))


def _add_output(
    b: Any,
    hours: Any,
    unit: Unit,
    low: dict[int, float],
    high: dict[int, float],
    formulation: Formulation,
    free: bool,
) -> None:
    """`reach` is what the limits hold down: output, and except in classic the reserve on top."""
    classic, initial = formulation == "classic", unit.initial_output if unit.initial_on else 0.0
    # A limit above this never binds, and a huge one would only upset the solver's numerics.
    ceiling = max(high.values()) + abs(initial)
    up, down = min(unit.ramp_up, ceiling), min(unit.ramp_down, ceiling)
    first, last = min(unit.startup_limit, ceiling), min(unit.shutdown_limit, ceiling)
    if formulation == "pglib":
        first, last = min(first, unit.min_output + up), min(last, unit.min_output + down)
    elif formulation == "grid":
        first = max(first, *low.values())

    b.power = pyo.Var(hours, bounds=lambda b, t: (0, high[t]))
    if classic:
        b.reserve = pyo.Expression(hours, rule=lambda b, t: high[t] * b.on[t] - b.power[t])
        reach = {t: b.power[t] for t in hours}
    else:
        b.reserve = pyo.Var(hours, bounds=lambda b, t: (0, high[t]))
        reach = {t: b.power[t] + b.reserve[t] for t in hours}

    b.minimum_output = pyo.Constraint(hours, rule=lambda b, t: b.power[t] >= low[t] * b.on[t])
    b.maximum_output = pyo.ConstraintList()
    b.ramping = pyo.ConstraintList()
    for t in hours:
        first_now, most = min(first, high[t]), high[t] * b.on[t]
        opening = (high[t] - first_now) * b.start[t]
        closing = max(high[t] - last, 0.0) * b.stop[t + 1] if t < len(hours) else 0
        # Only a unit that may run for a single hour can start and be about to stop at once.
        if unit.min_up > 1:
            closing = opening + closing
        if formulation == "grid" or unit.min_up <= 1:
            b.maximum_output.add(reach[t] <= most - opening)
        # On a grid, the shut-down limit does not hold down the reserve.
        b.maximum_output.add((b.power[t] if formulation == "grid" else reach[t]) <= most - closing)

        if t > 1 or not free:
            was, least_was = (b.power[t - 1], low[t - 1]) if t > 1 else (initial, initial)
            stays, start, stop = b.on[t] - b.start[t], b.start[t], b.stop[t]
            b.ramping.add(reach[t] - was <= up * stays + first_now * start - least_was * stop)
            b.ramping.add(was - b.power[t] <= down * stays + last * stop - low[t] * start)


def _add_running_cost(b: Any, hours: Any, curves: dict[int, Curve]) -> None:
    """A convex curve is the highest of the lines through its segments.

    A rounded one is only nearly convex, and its own lines would overstate costs far from them.
    """
    lines = {
        t: [
            (mw, cost, (next_cost - cost) / (next_mw - mw))
            for (mw, cost), (next_mw, next_cost) in itertools.pairwise(lower_hull(curve))
            if next_mw - mw > MW_ROUNDING
        ]
        or [(*curve[0], 0.0)]
        for t, curve in curves.items()
    }

    def along(line: int, t: int) -> Any:
        mw, cost, slope = lines[t][line]
        return (cost - slope * mw) * b.on[t] + slope * b.power[t]

    segments = [(line, t) for t in hours for line in range(len(lines[t]))]
    if len(segments) == len(hours):
        b.running_cost = pyo.Expression(hours, rule=lambda b, t: along(0, t))
    else:
        b.running_cost = pyo.Var(hours)
        b.curve = pyo.Constraint(
            segments, rule=lambda b, line, t: b.running_cost[t] >= along(line, t)
        )


def _add_startup_cost(b: Any, hours: Any, unit: Unit, free: bool) -> None:
    """A start pays the tier with the largest lag not above its time off, or else the first."""
    lags, costs = [0] + [lag for lag, _ in unit.startup[1:]], [cost for _, cost in unit.startup]
    if len(costs) == 1:
        b.startup_cost = pyo.Expression(hours, rule=lambda b, t: costs[0] * b.start[t])
        return

    def stops(t: int, shortest: int, longer: int) -> list[Any]:
        """The stops that lie `shortest` hours or more before hour t, and under `longer`."""
        found = [b.stop[t - off] for off in range(max(shortest, 1), min(longer, t))]
        if free:
            off_at_first, off = 1 - b.on[1], FOR_EVER + t - 1
        else:
            off_at_first, off = int(not unit.initial_on), unit.initial_hours + t - 1
        return [*found, off_at_first] if shortest <= off < longer else found

    tiers = range(len(costs))
    b.tier = pyo.Var(tiers, hours, bounds=(0, 1))
    b.tier_rules = pyo.ConstraintList()
    for t in hours:
        b.tier_rules.add(sum(b.tier[s, t] for s in tiers) == b.start[t])
        for s in tiers[:-1]:
            b.tier_rules.add(b.tier[s, t] <= sum(stops(t, lags[s], lags[s + 1])))
        # A colder tier that is cheaper would be claimed falsely, unless recent stops bar it.
        for s in (s for s in tiers[1:] if costs[s] < max(costs[:s])):
            for stop in stops(t, 0, lags[s]):
                b.tier_rules.add(b.tier[s, t] <= 1 - stop)
    b.startup_cost = pyo.Expression(
        hours, rule=lambda b, t: sum(costs[s] * b.tier[s, t] for s in tiers)
    )
