"""Checking a solution file against an instance: its schedule, and what it claims about it."""

import math
from dataclasses import replace

import numpy as np

from l2o.formats.solution import Solution
from l2o.formats.text import shown, warn
from l2o.problem import Instance, Schedule, Verdict
from l2o.problem.check import check

COST_TOLERANCE = 1e-6  # relative


def check_solution(instance: Instance, solution: Solution) -> Verdict:
    """Match everything by name, check the schedule, then compare the objective and bound."""
    required = (
        (instance.fleet.names, solution.units, "units"),
        (instance.renewables.names, solution.renewables, "units"),
        (instance.storage.names, solution.stores, "storage units"),
        (instance.flexible_loads.names, solution.flexible_loads, "flexible loads"),
    )
    thermal, renewable, stores, loads = rows = [_rows(*names) for names in required]
    faults = [
        f"{wanted[row]}: not in the solution"
        for (wanted, _, _), found in zip(required, rows, strict=True)
        for row in np.flatnonzero(found < 0)
    ]
    known = set(instance.grid.buses)
    faults += [f"{bus}: sheds load, but is not a bus" for bus in solution.buses if bus not in known]
    if faults:
        return Verdict(float("nan"), tuple(faults))

    plan = solution.schedule
    schedule = Schedule(
        plan.commitment[thermal],
        plan.power[thermal],
        plan.renewable_power[renewable],
        plan.charge[stores],
        plan.discharge[stores],
        plan.flexible_power[loads],
    )
    if solution.buses:
        buses = _rows(instance.grid.buses, solution.buses, "buses")
        schedule = replace(schedule, shed_load=_or_zeros(plan.shed_load, buses))
    if solution.products and instance.reserves.names:
        products = _rows(instance.reserves.names, solution.products, "reserves")
        schedule = replace(schedule, reserves=_or_zeros(plan.reserves[:, thermal], products))
    verdict = check(instance, schedule)
    return replace(verdict, violations=verdict.violations + _false_claims(solution, verdict.cost))


def _rows(wanted: tuple[str, ...], present: tuple[str, ...], kind: str) -> np.ndarray:
    """The solution's row for each name of the instance, or -1."""
    position = {name: row for row, name in enumerate(present)}
    rows = np.array([position.pop(name, -1) for name in wanted], np.int64)
    if position:
        warn(
            f"ignoring {len(position)} of the solution's {kind}, such as "
            f"{shown(next(iter(position)))}, that the instance does not have"
        )
    return rows


def _or_zeros(table: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return np.concatenate([table, np.zeros_like(table[:1])])[rows]


def _false_claims(solution: Solution, cost: float) -> tuple[str, ...]:
    if math.isnan(cost):  # the schedule has the wrong shape, so no cost
        return ()
    faults = []
    objective, bound = solution.objective, solution.lower_bound
    if objective is None:
        faults.append(f"no objective is stated; the schedule costs {cost:.12g}")
    elif not abs(objective - cost) <= COST_TOLERANCE * max(abs(cost), 1.0):
        faults.append(f"the objective is given as {objective:.12g}, but the cost is {cost:.12g}")
    if bound is not None and bound > cost + COST_TOLERANCE * abs(cost):
        faults.append(f"the lower bound {bound:.12g} is above the cost {cost:.12g}")
    return tuple(faults)
