"""Checking a solution file against an instance: its schedule, and what it claims about it."""

import math

from l2o.formats.solution import Solution
from l2o.formats.text import shown, warn
from l2o.problem import Instance, Schedule, Verdict
from l2o.problem.check import check

COST_TOLERANCE = 1e-6  # relative


def check_solution(instance: Instance, solution: Solution) -> Verdict:
    """Match units by name, check the schedule, then compare the objective and bound with it."""
    rows, missing = [], []
    for wanted, present in (
        (instance.fleet.names, solution.units),
        (instance.renewables.names, solution.renewables),
    ):
        position = {name: row for row, name in enumerate(present)}
        missing += [name for name in wanted if name not in position]
        rows.append([position.pop(name) for name in wanted if name in position])
        if position:
            warn(
                f"ignoring {len(position)} of the solution's units, such as "
                f"{shown(next(iter(position)))}, that the instance does not have"
            )
    if missing:
        return Verdict(float("nan"), tuple(f"{name}: not in the solution" for name in missing))

    plan, (thermal, renewable) = solution.schedule, rows
    verdict = check(
        instance,
        Schedule(plan.commitment[thermal], plan.power[thermal], plan.renewable_power[renewable]),
    )
    return Verdict(verdict.cost, verdict.violations + _false_claims(solution, verdict.cost))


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
