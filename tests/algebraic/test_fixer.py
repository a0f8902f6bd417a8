import itertools
import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.common import Executable

from l2o import InputError
from l2o.algebraic import solve_by_thresholds
from l2o.algebraic.backends import find_solver

VALUES, WEIGHTS, CAPACITY = [9, 7, 6, 5, 2], [6, 5, 4, 3, 1], 10
BEST = max(
    np.dot(VALUES, picks)
    for picks in itertools.product([0, 1], repeat=5)
    if np.dot(WEIGHTS, picks) <= CAPACITY
)


def knapsack():
    model = pyo.ConcreteModel()
    model.pick = pyo.Var(range(5), within=pyo.Binary)
    model.room = pyo.Constraint(
        expr=pyo.sum_product(WEIGHTS, model.pick, index=range(5)) <= CAPACITY
    )
    model.worth = pyo.Objective(
        expr=pyo.sum_product(VALUES, model.pick, index=range(5)), sense=pyo.maximize
    )
    return model


def structure(model):
    variables = [(x.name, x.bounds, x.fixed) for x in model.component_data_objects(pyo.Var)]
    return variables, [(part.name, part.active) for part in model.component_objects()]


@pytest.mark.parametrize("solver", ["highs", "appsi_highs", "scip", "scip_persistent"])
@pytest.mark.parametrize("probabilities", [[1] * 5, [0] * 5, [0.85, 0.97, 0.01, 0.5, 0.07]])
def test_a_wrong_prediction_still_ends_at_the_optimum(solver, probabilities):
    model = knapsack()
    before = structure(model)
    result = solve_by_thresholds(model, model.pick, probabilities, solver, gap=0)
    assert result.status == "optimal"
    assert [result.objective, result.bound, model.worth()] == pytest.approx([BEST] * 3)
    assert result.attempts[0].fixed > result.attempts[-1].fixed == 0
    assert structure(model) == before


def test_a_partly_fixed_model_proves_nothing():
    model = knapsack()
    result = solve_by_thresholds(model, model.pick, [1] * 5, thresholds=[0.9])
    assert (result.status, result.attempts[0].infeasible) == ("no_solution", True)
    assert all(pick.value is None for pick in model.pick.values())
    result = solve_by_thresholds(
        model, model.pick, [0, 0, 0, 0.5, 1], pyo.SolverFactory("highs"), thresholds=[0.9]
    )
    assert (result.status, result.objective, result.bound) == ("feasible", 7, None)


def test_the_users_own_fixings_and_bounds_stand():
    model = knapsack()
    model.pick[0].fix(0)
    model.pick[1].setub(0)
    before = structure(model)
    result = solve_by_thresholds(model, list(model.pick.values()), [1, 1, 0.5, 0.5, 0.5])
    assert result.objective == pytest.approx(13)
    assert structure(model) == before


def test_an_infeasible_model_is_proved_so():
    model = knapsack()
    model.greed = pyo.Constraint(expr=sum(model.pick.values()) >= 5)
    assert solve_by_thresholds(model, model.pick, [0.1] * 5).status == "infeasible"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"probabilities": [0.5] * 4}, "4 probabilities were given for 5"),
        ({"probabilities": [0.5] * 4 + [np.nan]}, r"pick\[4\] is nan"),
        ({"binaries": range(5)}, "not a single binary"),
        ({"thresholds": [0.9, 0.8]}, "must rise"),
        ({"time_limit": 0}, "time_limit"),
        ({"solver": "nonesuch"}, "no solver 'nonesuch'"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    model = knapsack()
    with pytest.raises(InputError, match=message):
        solve_by_thresholds(
            model, **{"binaries": model.pick, "probabilities": [0.5] * 5} | arguments
        )


def test_a_solver_that_is_not_installed_is_named(monkeypatch):
    monkeypatch.setattr(type(Executable("glpsol")), "path", lambda _: None)
    monkeypatch.setattr(type(Executable("glpsol")), "available", lambda _: False)
    with pytest.raises(InputError, match="'glpk' is not installed"):
        find_solver("glpk")


def test_the_emissions_example(capsys, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["emissions_cap.py"])
    runpy.run_path(str(Path(__file__).parents[2] / "examples" / "emissions_cap.py"))
    printed = capsys.readouterr().out
    assert "status: optimal\nfeasible: True" in printed
    cost, uncapped = map(float, re.search(r"cost: (\d+) \(uncapped (\d+)", printed).groups())
    emitted, cap = map(float, re.search(r"emissions: (\S+) t \(cap (\S+)", printed).groups())
    assert cost > uncapped
    assert emitted <= cap + 0.1
