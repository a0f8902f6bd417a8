"""The Pyomo model of a grid against the referee's MILP, and against the check."""

from dataclasses import replace

import numpy as np
import pytest
from grid_oracles import pyomo_optimum
from random_grids import random_grid, random_grid_document

import l2o
from l2o.algebraic import build_model, network


@pytest.mark.parametrize("seed", range(14))
def test_agrees_with_the_referees_milp(grid_referee, seed):
    ours = pyomo_optimum(random_grid(seed, steps=4))
    theirs = grid_referee.solve(random_grid_document(seed, steps=4))
    assert (ours and ours.objective) == (theirs and pytest.approx(theirs["objective"], abs=1e-2))


def test_hard_limits_are_the_limit_of_ever_higher_prices():
    outcomes = set()
    for seed in range(12):
        hard = random_grid(seed, steps=3, extras=True)
        lines = replace(hard.network, overflow_price=np.minimum(hard.network.overflow_price, 1e6))
        soft = pyomo_optimum(
            replace(hard, network=lines, shed_price=np.minimum(hard.shed_price, 1e6))
        )
        found = pyomo_optimum(hard)
        if found and soft.objective < found.objective - 1e-2:
            assert not l2o.check(hard, soft.schedule).feasible
        elif found:
            assert soft.objective == pytest.approx(found.objective, abs=1e-2)
        else:
            assert not soft or not l2o.check(hard, soft.schedule).feasible
        outcomes.add(bool(found))
    assert outcomes == {True, False}


def test_limits_that_no_dispatch_can_break_are_left_out(monkeypatch):
    instance = next(g for s in range(9) if (g := random_grid(s, buses=7)).network.outages.size > 3)
    lines, outages = len(instance.network.lines), len(instance.network.outages)

    def rows(limit):
        changed = replace(instance, network=replace(instance.network, emergency_limit=limit))
        return len(build_model(changed).emergency_limit)

    assert 0 == rows(1e4) < rows(15.0) < rows(1.0) <= 2 * (lines - 1) * outages * instance.periods
    monkeypatch.setattr(network, "MAX_OUTAGE_LIMITS", 5)
    with pytest.raises(l2o.InputError, match="too large for the Pyomo model"):
        rows(1.0)
