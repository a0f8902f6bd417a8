"""The process in which HiGHS runs, so that it can be paused, resumed and ended at any moment."""

import math
import os
import pickle
import sys
from dataclasses import replace
from typing import Any, BinaryIO

import highspy
import numpy as np

from l2o.milp.program import load, optimum, run
from l2o.milp.task import MilpTask, Report
from l2o.runtime.child import die_with_parent

_Status = highspy.HighsModelStatus


def _serve(task: MilpTask, channel: BinaryIO) -> None:
    highs, bound = load(task.program, task.options), -math.inf

    def send(report: Report) -> None:
        unit = task.program.cost_unit
        duals = None if report.duals is None else unit * report.duals
        report = replace(
            report, objective=unit * report.objective, bound=unit * report.bound, duals=duals
        )
        pickle.dump(report, channel, pickle.HIGHEST_PROTOCOL)
        channel.flush()

    def on_solution(event: Any) -> None:
        found = event.data_out
        send(Report(values=np.array(found.mip_solution), objective=found.objective_function_value))

    def on_progress(event: Any) -> None:
        nonlocal bound
        if event.data_out.mip_dual_bound > bound:
            bound = event.data_out.mip_dual_bound
            send(Report(bound=bound))

    mixed = bool(task.program.integer.any())
    if mixed:
        highs.cbMipImprovingSolution.subscribe(on_solution)
        highs.cbMipInterrupt.subscribe(on_progress)
        if task.start is not None and len(task.start[0]):
            columns, values = task.start
            highs.setSolution(len(columns), columns.astype(np.int32), values.astype(float))
    run(highs)
    status, info = highs.getModelStatus(), highs.getInfo()
    if status in (_Status.kInfeasible, _Status.kUnboundedOrInfeasible):
        send(Report(bound=math.inf, finished=True))
    elif not mixed and (found := optimum(highs)):
        send(Report(found.values, found.objective, found.objective, found.duals, finished=True))
    elif mixed and info.primal_solution_status == highspy.kSolutionStatusFeasible:
        values = np.array(highs.getSolution().col_value)
        proved = info.mip_dual_bound if status == _Status.kOptimal else bound
        send(Report(values, info.objective_function_value, proved, finished=True))
    else:
        send(Report(finished=True))


def main() -> None:
    die_with_parent()
    channel = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # anything that HiGHS prints must not reach the channel
    try:
        while True:
            _serve(pickle.load(sys.stdin.buffer), channel)
    except (EOFError, BrokenPipeError, pickle.UnpicklingError):
        os._exit(0)


if __name__ == "__main__":
    main()
