"""No cut, count or fixing of branch and cut may remove a schedule that it has to keep."""

import itertools
import math
from contextlib import suppress
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from grid_oracles import grid_and_optimum
from hypothesis import given, settings
from hypothesis import strategies as st
from solver_support import EXACT, feasible_instance, poorly_begun

from l2o.dw.generation import ColumnGeneration
from l2o.dw.start import merit_order_prices
from l2o.heuristics.branch_and_cut import BranchAndCut
from l2o.heuristics.sideline import Sideline
from l2o.kernel.form import standard_form
from l2o.milp.matrix import build
from l2o.milp.program import load, optimum, run
from l2o.problem import FREE
from l2o.runtime.clock import Clock, OutOfTime
from l2o.runtime.crew import crew, helpers
from l2o.solver.named_rows import duals_from
from l2o.tree.counts import with_counts
from l2o.tree.cuts import Cutter
from l2o.tree.knapsack import Knapsack, separate
from l2o.tree.proof import ProofTree
from l2o.tree.relaxation import Relaxation
from l2o.tree.rounding import rounding_cut

KINDS = "pglib", "classic", "grid"


@cache
def one_bus_case(kind, seed):
    return feasible_instance(100 * seed, kind, 6, 7)[:2]


def cases(kind, count):
    """Feasible instances, with their least costs."""
    if kind == "grid":
        return [case for case in map(grid_and_optimum, range(count)) if case[1] < math.inf]
    return [one_bus_case(kind, seed) for seed in range(count)]


def converged(form):
    prices = merit_order_prices(form.instance, form.scales.standby)
    root = ColumnGeneration(form, duals_from(form, prices, None))
    root.settle(math.inf, 0.0, 60, Clock())
    return root


def solved(program):
    run(highs := load(program, EXACT))
    return optimum(highs)


@pytest.mark.parametrize("find", [separate, rounding_cut])
def test_a_knapsack_cut_holds_for_every_choice_of_states(find):
    found = 0
    for rng in map(np.random.default_rng, range(400)):
        items, states = rng.integers(1, 6), rng.integers(2, 5)
        weights = rng.uniform(-10, 100, (items, states)).round(rng.integers(-1, 3))
        weights[:, 0], weights[-1] = 0.0, weights[0]
        weights[:, 1:][rng.random((items, states - 1)) < 0.15] = np.nan
        shares = rng.random(weights.shape) * (rng.random(weights.shape) < 0.5) * ~np.isnan(weights)
        shares[shares.sum(axis=1) == 0, 0] = 1.0
        shares /= shares.sum(axis=1, keepdims=True)
        need, values = np.nansum(weights * shares), np.zeros(weights.shape)
        level, rate = find(Knapsack(weights, shares), need, values)
        if level:
            found += 1
            assert np.vdot(values, shares) < level and rate >= 0
            choices = np.arange(items), list(itertools.product(range(states), repeat=items))
            short = np.maximum(need - weights[choices].sum(axis=1), 0.0)
            assert np.nanmin(values[choices].sum(axis=1) + rate * short) >= level - 1e-7
    assert found >= 100


@pytest.mark.parametrize("kind", KINDS)
def test_no_cut_removes_any_schedule(kind):
    """HiGHS minimises each cut's left side over the MILP. Some commitments are fixed first."""
    tested = 0
    for seed, (instance, _) in enumerate(cases(kind, 30 if kind == "grid" else 18)):
        form, rng = standard_form(instance), np.random.default_rng(seed)
        whole = build(form, form.fixings)
        on = whole.thermal.commitment(solved(whole.program).values)
        held = rng.random(on.shape) < rng.choice([0.0, 0.3])
        model = build(form, np.where(held, on, form.fixings).astype(np.int8))
        point = solved(model.program.relaxed()).values
        cuts = Cutter(model).cuts(point, rng.random(len(point)))
        for k in rng.permutation(len(cuts))[:5]:
            side = np.bincount(cuts[k].columns, cuts[k].values, len(point))
            least = solved(replace(model.program, cost=side, offset=0.0, cost_unit=1.0)).objective
            assert side @ point < cuts[k].level <= least + 1e-5
            tested += 1
    assert tested >= 25


@settings(max_examples=10)
@given(st.integers(0, 2**31))
def test_a_count_is_a_sum_of_free_commitments_in_one_hour(seed):
    form = standard_form(feasible_instance(seed, "pglib")[0])
    model = build(form, form.fixings)
    (program, counts), first = with_counts(model), len(model.program.row_lower)
    hour = dict(zip(model.thermal.on_columns, np.nonzero(form.fixings == FREE)[1], strict=True))
    for row, most in enumerate(counts.most, first):
        own = program.rows == row
        assert program.values[own].tolist() == [1.0] * most
        assert len({hour[column] for column in program.columns[own]}) == 1
        assert (program.row_lower[row], program.row_upper[row]) == (0, most)


@pytest.mark.parametrize("currency", [1e-14, 1.0, 1e8])
def test_reduced_costs_never_rule_out_the_lp_optimum(currency):
    for instance, _ in cases("pglib", 6):
        form = standard_form(instance)
        model = build(form, form.fixings)
        program = replace(model.program, cost=currency * model.program.cost, offset=0.0)
        free = form.coupling.duals(np.zeros((2, instance.periods)))
        relaxation = Relaxation(replace(model, program=program), free, Clock())
        assert relaxation.solve()
        values, bound = relaxation.values(), relaxation.lp.proof()[0]
        for room in (1e-3, 1e-13):
            relaxation.tighten(bound + room * abs(bound))
            lower, upper = relaxation.limits
            assert (lower - 1e-5 <= values).all() and (values <= upper + 1e-5).all()
        assert (lower == upper).any()


def tree_alone(search, root):
    form = search.form
    tree = ProofTree(search, Relaxation(build(form, form.fixings), root.duals, search.clock))
    return lambda _: (tree.step(), tree.active)[1]


def with_descents(search, root):
    return BranchAndCut(search, root, seed=0).step


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "begin, threads", [(tree_alone, 1), (with_descents, 1), (with_descents, 2)]
)
def test_a_search_from_a_poor_schedule_proves_the_optimum_and_never_passes_it(kind, begin, threads):
    """With a poor schedule, little is cut off and the bound is free to go too far."""
    raised = 0
    for instance, least in cases(kind, 40 if kind == "grid" else 12):
        root = converged(standard_form(instance))
        if (search := poorly_begun(root.form, root.duals)).schedule is None:
            continue
        search.gap = 1e-4
        search.raise_bound(root.bound)
        with crew(threads), suppress(OutOfTime):
            step, aside = begin(search, root), Sideline(search, helpers())
            while not search.done and step(aside):
                pass
            aside.join()
        assert search.proved and search.bound <= least + 1e-6 * abs(least) + 1e-3
        raised += search.bound > root.bound + 1e-4 * abs(least)
    assert raised >= 4
