import math
import os
import shutil
import subprocess
import sys
import tempfile
import threading

import psutil
import pytest
from data_support import has_ended, wait_until
from solver_support import milp

import l2o
from l2o.algebraic import build_model, read_schedule
from l2o.algebraic.backends import find_solver, interrupt, run_solver
from l2o.algebraic.runner import PyomoRequest, solve_with_pyomo
from l2o.data.synthetic import synthetic_instance
from l2o.runtime.clock import Clock


def needs(program):
    return pytest.mark.skipif(not shutil.which(program), reason=f"{program} is not installed")


GLPK, CBC = pytest.param("glpk", marks=needs("glpsol")), pytest.param("cbc", marks=needs("cbc"))


def run(instance, solver, clock=None):
    before = set(psutil.Process().children()), set(threading.enumerate())
    try:
        return solve_with_pyomo(PyomoRequest(instance, solver, 1e-6), clock or Clock())
    finally:
        assert set(psutil.Process().children()) <= before[0]
        assert set(threading.enumerate()) <= before[1]


def solve(instance, solver, **options):
    return l2o.solve(instance, method="milp", solver=solver, **options)


@pytest.fixture
def wrap(tmp_path, monkeypatch):
    """Puts a script in front of a solver's program, which runs `lines` before each solve."""

    def install(program, lines):
        script = tmp_path / program
        real = shutil.which(program)
        script.write_text(f'#!/bin/sh\ncase "$*" in *.lp*) {lines};; esac\nexec {real} "$@"\n')
        script.chmod(0o755)
        monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")

    return install


def test_highs_and_scip_prove_the_same_cost():
    instance = synthetic_instance(5, 6, formulation="pglib", wind=0.1)
    outcome = run(instance, "highs")
    result = l2o.solve(instance, method="milp", solver="scip", gap=1e-6)
    verdict = l2o.check(instance, outcome.schedule)
    assert verdict.feasible
    assert result.status == "optimal"
    assert [outcome.lower_bound, result.objective] == pytest.approx([verdict.cost] * 2, rel=1e-5)


def test_infeasibility_is_reported():
    instance = synthetic_instance(3, 4)
    outcome = run(l2o.Instance(instance.fleet, 9 * instance.demand, instance.reserve), "highs")
    assert outcome.infeasible
    assert outcome.schedule is None


def test_an_unknown_solver_is_bad_input():
    with pytest.raises(l2o.InputError, match="no solver 'simplexx'"):
        run(synthetic_instance(3, 4), "simplexx")


def test_stopping_does_not_wait_for_the_model_to_be_built():
    outcome = run(synthetic_instance(2000, 168), "highs", Clock(0.1))
    assert (outcome.schedule, outcome.lower_bound, outcome.infeasible) == (None, None, False)


def test_an_interrupted_highs_hands_over_its_incumbent():
    instance = synthetic_instance(10, 12)
    model, solver = build_model(instance), find_solver("highs")
    solver.set_instance(model)
    solver._solver_model.cbMipImprovingSolution.subscribe(lambda _: interrupt(solver))
    answer = run_solver(solver, model, 0.0, math.inf)
    assert solver._solver_model.getModelStatus().name == "kInterrupt"
    assert l2o.check(instance, read_schedule(model)).feasible
    assert answer.bound is None or answer.bound < answer.objective


@pytest.mark.parametrize("solver", [GLPK, CBC])
@pytest.mark.parametrize("gap", [0, 0.05])
def test_a_solver_program_proves_the_gap_with_a_valid_bound(solver, gap):
    instance = synthetic_instance(6, 6)
    best = milp(instance)[0]
    result = solve(instance, solver, gap=gap, time_limit=60)
    assert (result.status, result.ended_by) == ("optimal", "gap")
    assert result.lower_bound <= best * (1 + 1e-8) <= result.objective * (1 + 2e-8)


@pytest.mark.parametrize("solver", [GLPK, CBC])
def test_a_solver_program_stops_at_its_limit_and_is_not_taken_for_infeasible(solver):
    answer = run_solver(find_solver(solver), build_model(synthetic_instance(40, 24)), 0.0, 0.05)
    assert answer.timed_out and not answer.infeasible


@needs("glpsol")
def test_an_unproved_end_before_the_limit_is_not_the_limits_doing(wrap):
    wrap("glpsol", 'set -- "$@" --mipgap 0.5')
    result = solve(synthetic_instance(8, 8), "glpk", gap=0, time_limit=60)
    assert (result.status, result.ended_by) == ("feasible", "exhausted")


@needs("cbc")
def test_cbc_gets_the_warm_start_the_threads_and_a_limit_by_the_wall(wrap, tmp_path):
    instance = synthetic_instance(6, 6, formulation="pglib")
    best = l2o.solve(instance, method="milp", gap=0)
    wrap("cbc", f'{shutil.which("cbc")} "$@" > {tmp_path}/log; exit')
    solve(instance, "cbc", gap=0.05, warm_start=best.schedule.commitment, threads=2, time_limit=60)
    log = (tmp_path / "log").read_text()
    assert "-threads 2" in log and "-timeMode elapsed" in log
    assert f"MIPStart provided solution with cost {best.objective:g}" in log


@needs("glpsol")
def test_a_solver_that_crashes_is_an_error_unless_a_schedule_is_known(wrap):
    instance = synthetic_instance(6, 6)
    known = l2o.solve(instance, gap=0.05)
    wrap("glpsol", "exit 3")
    with pytest.raises(l2o.SolverError, match="solver 'glpk' failed"):
        solve(instance, "glpk", time_limit=60)
    with pytest.warns(l2o.InputWarning, match="2 threads cannot be passed to glpk"):
        result = solve(instance, "glpk", warm_start=known.schedule.commitment, threads=2)
    assert (result.status, result.ended_by) == ("feasible", "solver_failed")
    assert result.objective <= known.objective * 1.001


@needs("cbc")
def test_an_interrupted_program_hands_over_its_schedule_and_leaves_no_file(
    wrap, tmp_path, monkeypatch
):
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    # It has solved, and holds its answer back until it is interrupted.
    waiting = f"trap 'exit 0' INT; touch {tmp_path}/ready; while :; do sleep 0.02; done"
    wrap("cbc", f'{shutil.which("cbc")} "$@"; {waiting}')
    monkeypatch.setattr("l2o.algebraic.runner._STOP_GRACE_SECONDS", 30)
    stop = threading.Event()
    watcher = threading.Thread(target=lambda: (wait_until((tmp_path / "ready").exists), stop.set()))
    watcher.start()
    outcome = run(synthetic_instance(3, 4), "cbc", Clock(stop=stop))
    watcher.join()
    assert outcome.schedule is not None
    assert list(scratch.iterdir()) == []


@needs("glpsol")
def test_a_program_and_its_files_go_when_we_are_killed(tmp_path):
    code = (
        "from l2o.algebraic.runner import *; from l2o.data.synthetic import synthetic_instance\n"
        "solve_with_pyomo(PyomoRequest(synthetic_instance(40, 24), 'glpk', 0.0), Clock())"
    )
    with subprocess.Popen(
        [sys.executable, "-c", code], env=os.environ | {"TMPDIR": str(tmp_path)}
    ) as parent:
        try:
            wait_until(lambda: any(file.stat().st_size for file in tmp_path.glob("*/*.glp")))
            family = psutil.Process(parent.pid).children(recursive=True)
            assert "glpsol" in [process.name() for process in family]
            assert any(tmp_path.glob("*/*.lp"))
        finally:
            parent.kill()
    wait_until(lambda: all(map(has_ended, family)), 10)
    assert list(tmp_path.iterdir()) == []
