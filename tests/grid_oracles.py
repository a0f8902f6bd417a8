"""Independent answers for a grid: our Pyomo model, and the referee's programs."""

import importlib
import math
import sys
from functools import cache
from types import SimpleNamespace

import pytest
from random_grids import random_grid
from solver_support import PLAIN_SEARCH

import l2o
from l2o.algebraic import build_model, read_schedule
from l2o.algebraic.backends import find_solver, run_solver


def pyomo_optimum(instance):
    """The Pyomo model's optimum as a `Result`, checked, or None if the instance is infeasible."""
    model, solver = build_model(instance), find_solver("highs")
    solver.options.update(PLAIN_SEARCH)
    answer = run_solver(solver, model, 0.0, math.inf)
    if answer.infeasible:
        return None
    schedule = read_schedule(model)
    verdict = l2o.check(instance, schedule)
    assert verdict.violations == ()
    assert verdict.cost == pytest.approx(answer.objective, rel=1e-6, abs=1e-2)
    return l2o.Result("optimal", verdict.cost, None, 0.0, schedule, verdict=verdict)


def load_referee(shared):
    """`check(document, solution)` gives faults and cost; `solve(document)` a solution or None."""
    sys.path.insert(0, folder := str(shared / "referee"))
    try:
        grid, checker, milp = map(importlib.import_module, ("grid", "grid_check", "grid_milp"))
    finally:
        sys.path.remove(folder)

    def solve(document):
        model = milp.Model(grid.read(document))
        outcome, values = milp.solve(model, 1e-9, math.inf, relax=False)
        if outcome["status"] == "infeasible":
            return None
        solution = outcome | model.schedule(values) | {"lower_bound": None}
        return solution | {"objective": checker.check(document, solution)[1]}

    return SimpleNamespace(check=checker.check, solve=solve)


@cache
def grid_and_optimum(seed, **settings):
    """A random grid, with `extras` for odd seeds, and its least cost: infinite if it has none."""
    instance = random_grid(seed, extras=seed % 2 == 1, **settings)
    found = pyomo_optimum(instance)
    return instance, math.inf if found is None else found.objective
