"""Both formulations in Pyomo, written to be read as their specification. Hours count from 1."""

import itertools
from typing import Any

import numpy as np
import pyomo.environ as pyo

from l2o.errors import InputError
from l2o.problem import FREE, Instance, Schedule, Unit
from l2o.problem.unit_rules import FOR_EVER
from l2o.problem.validation import MW_ROUNDING


def build_model(instance: Instance) -> pyo.ConcreteModel:
    """`model.unit[name]` has `on`, `start`, `stop`, `power` and `reserve`, each by hour."""
    sources = instance.renewables
    model = pyo.ConcreteModel("unit commitment")
    model.hours = pyo.RangeSet(instance.periods)
    model.units = pyo.Set(initialize=instance.fleet.names)
    model.sources = pyo.Set(initialize=sources.names, dimen=1)

    model.unit = pyo.Block(model.units)
    for unit, fixed in zip(instance.fleet.units(), instance.fixed.tolist(), strict=True):
        block = model.unit[unit.name]
        _add_commitment(block, model.hours, unit, fixed, instance.classic)
        _add_output(block, model.hours, unit, instance.classic)
        _add_running_cost(block, model.hours, unit)
        _add_startup_cost(block, model.hours, unit, instance.classic)

    model.renewable = pyo.Var(model.sources, model.hours)
    for (row, name), t in itertools.product(enumerate(sources.names), model.hours):
        low, high = sources.minimum[row, t - 1], sources.maximum[row, t - 1]
        model.renewable[name, t].bounds = float(low), float(high)

    @model.Constraint(model.hours)
    def balance(m: Any, t: int) -> Any:
        supply = sum(m.unit[g].power[t] for g in m.units) + sum(
            m.renewable[r, t] for r in m.sources
        )
        demand = float(instance.demand[t - 1])
        return supply >= demand if instance.classic else supply == demand

    @model.Constraint(model.hours)
    def reserve(m: Any, t: int) -> Any:
        return sum(m.unit[g].reserve[t] for g in m.units) >= float(instance.reserve[t - 1])

    model.cost = pyo.Objective(
        expr=sum(
            b.running_cost[t] + b.startup_cost[t] for b in model.unit.values() for t in model.hours
        )
    )
    return model


def commitment_variables(model: pyo.ConcreteModel) -> list[Any]:
    """The on/off binaries, in the order of a flattened (units, hours) array."""
    return [model.unit[name].on[t] for name in model.units for t in model.hours]


def read_schedule(model: pyo.ConcreteModel) -> Schedule:
    """The schedule in a solved model, rid of the solver's rounding."""
    on = [variable.value for variable in commitment_variables(model)]
    if None in on:
        raise InputError("the model holds no solution: solve it first")
    shape = -1, len(model.hours)
    power = [model.unit[name].power[t].value for name in model.units for t in model.hours]
    renewable = [model.renewable[name, t].value for name in model.sources for t in model.hours]
    commitment = np.rint(np.reshape(on, shape))
    return Schedule(commitment, np.reshape(power, shape) * commitment, np.reshape(renewable, shape))


def _add_commitment(b: Any, hours: Any, unit: Unit, fixed: list[int], classic: bool) -> None:
    """`start[t]` marks the first hour on, and `stop[t]` the first hour off."""
    b.on = pyo.Var(hours, within=pyo.Binary)
    b.start = pyo.Var(hours, within=pyo.Binary)
    b.stop = pyo.Var(hours, within=pyo.Binary)

    @b.Constraint(hours)
    def switching(b: Any, t: int) -> Any:
        if t == 1 and classic:  # the first state is free, and has held for ever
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
        if not classic and t <= still_owed:
            b.forced.add(b.on[t] == int(unit.initial_on))


def _add_output(b: Any, hours: Any, unit: Unit, classic: bool) -> None:
    """`reach` is what the limits hold down: output, and in pglib the reserve on top of it."""
    low, high = unit.min_output, unit.max_output
    initial = unit.initial_output if unit.initial_on else 0.0
    # A limit above this never binds, and a huge one would only upset the solver's numerics.
    ceiling = high + abs(initial)
    up, down = min(unit.ramp_up, ceiling), min(unit.ramp_down, ceiling)
    first, last = min(unit.startup_limit, high), min(unit.shutdown_limit, ceiling)
    closing_reach = min(last, high)

    b.power = pyo.Var(hours, bounds=(0, high))
    if classic:
        b.reserve = pyo.Expression(hours, rule=lambda b, t: high * b.on[t] - b.power[t])
        reach = {t: b.power[t] for t in hours}
    else:
        b.reserve = pyo.Var(hours, bounds=(0, high))
        reach = {t: b.power[t] + b.reserve[t] for t in hours}
        first, last = min(first, low + up), min(last, low + down)

    b.minimum_output = pyo.Constraint(hours, rule=lambda b, t: b.power[t] >= low * b.on[t])
    b.maximum_output = pyo.ConstraintList()
    b.ramping = pyo.ConstraintList()
    for t in hours:
        opening = (high - first) * b.start[t]
        closing = (high - closing_reach) * b.stop[t + 1] if t < len(hours) else 0
        # Only a unit that may run for a single hour can start and be about to stop at once.
        for derating in [opening + closing] if unit.min_up > 1 else [opening, closing]:
            b.maximum_output.add(reach[t] <= high * b.on[t] - derating)

        if t > 1 or not classic:
            was, least_was = (b.power[t - 1], low) if t > 1 else (initial, initial)
            stays = b.on[t] - b.start[t]
            b.ramping.add(reach[t] - was <= up * stays + first * b.start[t] - least_was * b.stop[t])
            b.ramping.add(was - b.power[t] <= down * stays + last * b.stop[t] - low * b.start[t])


def _add_running_cost(b: Any, hours: Any, unit: Unit) -> None:
    """A convex curve is the highest of the lines through its segments."""
    lines = [
        (mw, cost, (next_cost - cost) / (next_mw - mw))
        for (mw, cost), (next_mw, next_cost) in itertools.pairwise(unit.curve)
        if next_mw - mw > MW_ROUNDING
    ] or [(*unit.curve[0], 0.0)]

    def along(line: int, t: int) -> Any:
        mw, cost, slope = lines[line]
        return (cost - slope * mw) * b.on[t] + slope * b.power[t]

    if len(lines) == 1:
        b.running_cost = pyo.Expression(hours, rule=lambda b, t: along(0, t))
    else:
        b.running_cost = pyo.Var(hours)
        b.curve = pyo.Constraint(
            range(len(lines)), hours, rule=lambda b, line, t: b.running_cost[t] >= along(line, t)
        )


def _add_startup_cost(b: Any, hours: Any, unit: Unit, classic: bool) -> None:
    """A start pays the tier with the largest lag not above its time off, or else the first."""
    lags, costs = [0] + [lag for lag, _ in unit.startup[1:]], [cost for _, cost in unit.startup]
    if len(costs) == 1:
        b.startup_cost = pyo.Expression(hours, rule=lambda b, t: costs[0] * b.start[t])
        return

    def stops(t: int, shortest: int, longer: int) -> list[Any]:
        """The stops that lie `shortest` hours or more before hour t, and under `longer`."""
        found = [b.stop[t - off] for off in range(max(shortest, 1), min(longer, t))]
        if classic:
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
