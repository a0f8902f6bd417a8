"""A failure of HiGHS, or of its process, never passes for an answer."""

from dataclasses import replace

import highspy
import numpy as np
import psutil
import pytest
from solver_support import feasible_instance

import l2o
from l2o.data.synthetic import synthetic_instance
from l2o.kernel.form import standard_form
from l2o.milp import worker
from l2o.milp.matrix import build
from l2o.runtime.clock import Clock
from l2o.simplex import lp


@pytest.mark.parametrize("small", [10**9, 0], ids=["in this process", "in the child"])
def test_a_refusal_is_told_apart_from_infeasibility(small, monkeypatch):
    monkeypatch.setattr(worker, "_SMALL", small)
    form, clock = standard_form(synthetic_instance(4, 4)), Clock()
    program = build(form, form.fixings).program.relaxed()
    assert worker.solve_lp(program, clock) is not None
    assert worker.solve_lp(replace(program, upper=program.lower), clock) is None
    assert clock.failures == []
    assert worker.solve_lp(replace(program, values=1e30 * program.values), clock) is None
    assert worker.solve_lp(program, clock, {"presolve": "perhaps"}) is None
    assert "refused the model" in clock.failures[0]
    assert "refused the option presolve" in clock.failures[1]


def kill_highs():
    for process in psutil.Process().children():
        if process.status() != psutil.STATUS_ZOMBIE and "the HiGHS process" in process.cmdline():
            process.kill()


def test_a_dead_worker_is_an_error_unless_a_schedule_is_known(monkeypatch):
    day = synthetic_instance(100, 24)
    listen = worker.Worker.listen
    monkeypatch.setattr(worker.Worker, "listen", lambda *both: kill_highs() or listen(*both))
    with pytest.raises(l2o.SolverError, match="HiGHS process was killed"):
        l2o.solve(day, method="milp", gap=0, time_limit=60)
    result = l2o.solve(day, method="milp", gap=0, warm_start=np.ones(day.fixed.shape))
    assert (result.status, result.ended_by) == ("feasible", "solver_failed")
    assert "HiGHS process was killed" in result.explanation
    assert l2o.check(day, result.schedule).feasible


def test_one_failed_lp_is_logged_and_survived_but_all_of_them_are_an_error(monkeypatch, caplog):
    day, status = synthetic_instance(60, 6), highspy.Highs.getModelStatus
    l2o.solve(day, time_limit=0)
    doomed = []

    def first_fails(highs):
        doomed.append(highs)
        return highspy.HighsModelStatus.kUnknown if highs is doomed[0] else status(highs)

    monkeypatch.setattr(highspy.Highs, "getModelStatus", first_fails)
    assert l2o.solve(day, method="recovery", gap=0.05).status == "optimal"
    assert "HiGHS failed with the status 'Unknown'" in caplog.text
    monkeypatch.setattr(highspy.Highs, "run", lambda _: highspy.HighsStatus.kError)
    with pytest.raises(l2o.SolverError, match="HiGHS failed"):
        l2o.solve(day, method="recovery", gap=0.05, time_limit=1)


def test_highs_takes_over_when_our_own_simplex_method_fails(monkeypatch, caplog):
    monkeypatch.setattr(lp.pivoting, "iterate", lambda *_: lp.UNFINISHED)
    for seed in range(0, 600, 100):
        instance, least, _ = feasible_instance(seed, "pglib")
        result = l2o.solve(instance, gap=1e-4)
        assert result.status == "optimal" and result.objective == pytest.approx(least, rel=2e-4)
    assert "the simplex method does not converge" in caplog.text
