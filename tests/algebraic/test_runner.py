import math
import threading

import psutil
import pytest

import l2o
from l2o.algebraic import build_model, read_schedule
from l2o.algebraic.backends import find_solver, interrupt, run_solver
from l2o.algebraic.runner import solve_with_pyomo
from l2o.data.synthetic import synthetic_instance


def run(instance, solver, should_stop=lambda: False):
    before = set(psutil.Process().children()), set(threading.enumerate())
    try:
        return solve_with_pyomo(instance, solver, 1e-6, lambda: math.inf, should_stop)
    finally:
        assert set(psutil.Process().children()) <= before[0]
        assert set(threading.enumerate()) <= before[1]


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
    polls = iter(range(5))
    outcome = run(synthetic_instance(2000, 168), "highs", lambda: next(polls, None) is None)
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
