"""What the HiGHS process does with a task."""

import math
from dataclasses import replace
from typing import Any

import highspy
import numpy as np

from l2o.milp.program import load, optimum, run
from l2o.milp.task import MilpTask, Report
from l2o.runtime.serving import tell

_Status = highspy.HighsModelStatus


def solve_task(task: MilpTask) -> Report:
    """Tell the parent of each better solution and bound, and return the last report."""
    highs, unit, bound = load(task.program, task.options), task.program.cost_unit, -math.inf

    def on_solution(event: Any) -> None:
        found = event.data_out
        tell(Report(np.array(found.mip_solution), unit * found.objective_function_value))

    def on_progress(event: Any) -> None:
        nonlocal bound
        if event.data_out.mip_dual_bound > bound:
            bound = event.data_out.mip_dual_bound
            tell(Report(bound=unit * bound))

    mixed = bool(task.program.integer.any())
    if mixed:
        highs.cbMipImprovingSolution.subscribe(on_solution)
        highs.cbMipInterrupt.subscribe(on_progress)
        if task.start is not None and (start := _completed(task, *task.start)) is not None:
            highs.setSolution(start)
    run(highs)
    status, info = highs.getModelStatus(), highs.getInfo()
    if status in (_Status.kInfeasible, _Status.kUnboundedOrInfeasible):
        return Report(bound=math.inf, finished=True)
    if not mixed and (found := optimum(highs, unit)):
        return Report(found.values, found.objective, found.objective, found.duals, finished=True)
    if mixed and info.primal_solution_status == highspy.kSolutionStatusFeasible:
        values = np.array(highs.getSolution().col_value)
        proved = info.mip_dual_bound if status == _Status.kOptimal else bound
        return Report(values, unit * info.objective_function_value, unit * proved, finished=True)
    return Report(finished=True)


def _completed(task: MilpTask, columns: np.ndarray, values: np.ndarray) -> Any:
    """A whole solution with these values, if one is quickly found.

    HiGHS can do this itself, but it then reports that fixed problem's bounds as if they were ours.
    """
    lower, upper = task.program.lower.copy(), task.program.upper.copy()
    lower[columns] = upper[columns] = values
    highs = load(
        replace(task.program, lower=lower, upper=upper), task.options | {"mip_max_nodes": 20}
    )
    highs.run()
    found = highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible
    return highs.getSolution() if found else None
