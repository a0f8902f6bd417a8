"""Branching on large units before any dive, against the MILP's optimum."""

import math
from unittest.mock import patch

import numpy as np
import pytest
from grid_oracles import grid_and_optimum
from solver_support import poorly_begun, solve

from l2o.dw.branching import Branching
from l2o.dw.generation import ColumnGeneration
from l2o.dw.start import merit_order_prices
from l2o.heuristics.plunge import Plunge, stakes
from l2o.heuristics.split_and_round import split_and_round
from l2o.kernel.form import standard_form
from l2o.runtime.clock import Clock
from l2o.runtime.crew import crew


def limited_grids():
    grids = map(grid_and_optimum, range(40))
    return [(grid, least) for grid, least in grids if least < math.inf and grid.grid.limited]


def begun(instance, rounds):
    form = standard_form(instance)
    root = ColumnGeneration(form, form.duals(merit_order_prices(instance)))
    root.settle(math.inf, 0.0, rounds, Clock())
    search = poorly_begun(form, root.duals)
    search.raise_bound(root.bound)
    return search, root


@pytest.mark.parametrize(("threads", "rounds"), [(1, 4), (2, 30)])
def test_it_narrows_the_gap_from_both_sides_and_never_passes_the_optimum(threads, rounds):
    raised = lowered = 0
    for instance, least in limited_grids():
        search, root = begun(instance, rounds)
        if (cost := search.cost) == math.inf:
            continue
        with crew(threads):
            split_and_round(search, root, np.zeros(root.form.shape), seed=0)
        assert search.bound <= least + 1e-6 * abs(least) + 1e-3
        raised += search.bound > root.bound + 1e-4 * abs(least)
        lowered += search.cost < cost - 1e-4 * abs(least)
    assert raised >= 3 and lowered >= 3


def test_it_does_nothing_where_the_gap_allows_for_any_unit():
    search, root = next(
        pair for grid, _ in limited_grids() if (pair := begun(grid, 30))[0].schedule is not None
    )
    search.gap, cost = 1 - 1e-9, search.cost
    assert split_and_round(search, root, np.zeros(root.form.shape), seed=0) is None
    assert (search.cost, search.bound) == (cost, root.bound)


@pytest.mark.parametrize("threads", [1, 2])
def test_a_solve_that_goes_on_in_its_tree_ends_at_the_optimum(threads, monkeypatch):
    monkeypatch.setattr("l2o.dw.generation.SMALL", 0)
    with patch.object(Branching, "step", autospec=True, side_effect=Branching.step) as step:
        for instance, least in limited_grids()[threads - 1 :: 2]:
            result = solve(instance, gap=1e-6, time_limit=30, threads=threads)
            found = [result.objective, result.lower_bound]
            assert found == pytest.approx([least, least], rel=4e-6, abs=1e-3)
    hasty = {call.args[0] for call in step.call_args_list if call.kwargs}
    assert hasty & {call.args[0] for call in step.call_args_list if not call.kwargs}


def test_only_a_stake_that_dwarfs_what_a_proof_lacks_is_split_before_a_plunge():
    search, root = next(
        pair
        for grid, _ in limited_grids()
        if (pair := begun(grid, 30))[0].schedule is not None
        and stakes(pair[1]).max() > 0.05 * abs(pair[0].bound)
    )
    for lacking, plunges in ((1.0, 1), (0.01, 0)):
        search.bound = root.bound
        search.cost = search.target + lacking * stakes(root).max()
        with (
            patch.object(Plunge, "run", return_value=None) as plunge,
            patch.object(Branching, "step", return_value=False) as step,
        ):
            split_and_round(search, root, np.zeros(root.form.shape), seed=0)
        assert (plunge.call_count, step.call_count) == (plunges, 1)
