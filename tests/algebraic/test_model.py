"""The Pyomo model against the matrix builder, the schedule check and enumeration."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from random_instances import random_instance
from solver_support import PLAIN_SEARCH, milp

import l2o
from l2o.algebraic import build_model, read_schedule
from l2o.algebraic.backends import find_solver, run_solver
from l2o.problem import Fleet, Instance, Schedule, Unit

FORMULATIONS = ["classic", "pglib"]


def optimum(instance, solver="highs"):
    model, backend = build_model(instance), find_solver(solver)
    if solver == "highs":
        backend.options.update(PLAIN_SEARCH)
    answer = run_solver(backend, model, 0.0, math.inf)
    if answer.infeasible:
        return None
    verdict = l2o.check(instance, read_schedule(model))
    assert verdict.violations == ()
    assert verdict.cost == pytest.approx(answer.objective, rel=1e-6, abs=1e-3)
    return verdict.cost


def assert_same(found, expected):
    assert found == (None if expected is None else pytest.approx(expected, rel=1e-6, abs=1e-3))


@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_agrees_with_the_matrix_builder(formulation):
    costs = []
    for seed in range(12):
        instance = random_instance(seed, 4, 6, formulation)
        if seed % 3 == 2:
            instance = replace(instance, demand=2 * instance.demand)
        costs.append(optimum(instance, "scip" if seed % 4 == 0 else "highs"))
        least, on = milp(instance)
        assert_same(costs[-1], None if on is None else least)
    assert None in costs
    assert sum(cost is not None for cost in costs) >= 4


def small_unit(rng):
    """Whole numbers throughout, so that some optimal output is a whole number too."""
    low = int(rng.integers(1, 3))
    on = bool(rng.integers(2))
    lags = np.sort(rng.choice(np.arange(6), rng.integers(1, 4), replace=False)).tolist()
    slopes = np.sort(rng.integers(-9, 9, 3))
    return Unit(
        "unit",
        low,
        low + 1,
        *rng.choice([0, 1, 9], 2).tolist(),
        *(low + rng.choice([-1, 0, 1, 9], 2, p=[0.1, 0.3, 0.3, 0.3])).tolist(),
        *rng.integers(0, 4, 2).tolist(),
        curve=tuple(
            zip(range(low - 1, low + 3), np.cumsum([rng.integers(-9, 9), *slopes]), strict=True)
        ),
        startup=tuple((lag, float(rng.integers(-15, 15))) for lag in lags),
        initial_on=on,
        initial_hours=int(rng.integers(0, 4)),
        initial_output=on * float(low + rng.integers(-1, 3)),
    )


@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_agrees_with_enumeration_of_every_schedule(formulation):
    hours, feasible = 4, 0
    for seed in range(40):
        rng = np.random.default_rng(seed)
        unit = small_unit(rng)
        slack = l2o.Renewables(("slack",), np.full((1, hours), -9.0), np.full((1, hours), 9.0))
        reserve = rng.random(hours) < 0.1
        instance = Instance(Fleet.from_units([unit]), np.zeros(hours), reserve, formulation, slack)
        fixed = rng.choice([-1, 0, 1], (1, hours), p=[0.7, 0.15, 0.15])
        instance = replace(instance, fixed=fixed)
        outputs = itertools.product([0, unit.min_output, unit.max_output], repeat=hours)
        verdicts = [
            l2o.check(instance, Schedule(power > 0, power, -power))
            for power in np.array(list(outputs))[:, None]
        ]
        best = min((verdict.cost for verdict in verdicts if verdict.feasible), default=None)
        assert_same(optimum(instance), best)
        feasible += best is not None
    assert 12 <= feasible < 40


def test_an_unsolved_model_has_no_schedule():
    with pytest.raises(l2o.InputError, match="solve it first"):
        read_schedule(build_model(random_instance(0, 2, 3, "classic")))
