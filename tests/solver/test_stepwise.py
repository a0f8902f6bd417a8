"""The stepwise dispatch against HiGHS, and the exchange of units that is built on it."""

import logging
import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st
from random_grids import untied_grid

import l2o
from l2o.data.synthetic_grid import synthetic_grid
from l2o.dispatch.outputs import dispatch
from l2o.dw.bound import bound_at
from l2o.dw.generation import ColumnGeneration
from l2o.dw.search import Search
from l2o.dw.start import merit_order_prices
from l2o.heuristics.cover import nearest_commitment, recover
from l2o.heuristics.exchange import exchange
from l2o.heuristics.repair import good_repair, needs_no_repair, polish
from l2o.kernel.form import standard_form
from l2o.milp.matrix import build
from l2o.milp.worker import solve_lp
from l2o.problem import FREE
from l2o.runtime.clock import Clock
from l2o.solver.diagnosis import evident_infeasibility
from l2o.stepwise.dispatch import dispatch_stepwise


def drawn(seed, exact):
    """A form, duals far from any optimum, and a source of commitments that units can follow."""
    instance, random = untied_grid(seed, exact), np.random.default_rng(seed)
    form = standard_form(instance)
    assume(instance.grid.limited and not evident_infeasibility(form))
    duals = form.duals(merit_order_prices(instance))
    return form, duals, lambda: nearest_commitment(form, duals, random.random(form.shape) + 0.35)


@settings(max_examples=60)
@given(st.integers(0, 10_000))
def test_without_ramps_it_costs_what_highs_finds(seed):
    form, duals, commitment = drawn(seed, exact=True)
    theirs = dispatch(form, on := commitment(), duals, Clock())  # which finds the limits too
    steps = dispatch_stepwise(form.unfolded(), on, duals)
    if not theirs.feasible:
        assert steps.may_miss
    elif not steps.may_miss:
        assert steps.cost == pytest.approx(theirs.cost, rel=1e-6, abs=1e-4)


@settings(max_examples=60)
@given(st.integers(0, 10_000), st.booleans(), st.sampled_from([1e-6, 2e-11]))
def test_a_dispatch_that_starts_from_it_costs_what_highs_finds(seed, exact, tolerance):
    form, duals, commitment = drawn(seed, exact)
    ours = dispatch(form, on := commitment(), duals, Clock(), tolerance)
    theirs = dispatch(standard_form(form.instance).unfolded(), on, duals, Clock())
    assert ours.feasible == theirs.feasible
    if ours.feasible:
        verdict = l2o.check(form.instance, ours.schedule)
        assert verdict.feasible and np.array_equal(ours.schedule.commitment, on)
        least = pytest.approx(theirs.cost, rel=max(10 * tolerance, 1e-9), abs=1e-4)
        assert ours.cost == least and verdict.cost == least


@settings(max_examples=60)
@given(st.integers(0, 10_000))
def test_a_descent_saves_what_a_fresh_dispatch_confirms(seed):
    form, duals, commitment = drawn(seed, exact=True)
    dispatch(form, on := commitment(), duals, Clock())
    steps = dispatch_stepwise(form, on, duals)
    before, offered = steps.cost, np.array([commitment() for _ in range(3)])
    steps.improve(np.tile(np.arange(len(on)), 3), np.concatenate(offered), 1e-3)
    assert (steps.on == np.array([on, *offered])).all(axis=2).any(axis=0).all()
    assert steps.cost <= before and (steps.cost < before) == (steps.on != on).any()
    fresh = dispatch_stepwise(form, steps.on, duals)
    assert steps.cost == pytest.approx(fresh.cost, rel=1e-6, abs=1e-6 * abs(before) + 1e-4)


@pytest.mark.parametrize("tolerance", [0.0, 1e-6])
def test_a_dispatch_is_the_cheapest_where_a_pockets_line_is_overloaded(tolerance):
    overloaded = 0
    for seed in (60, 133, 314, 399, 525, 581, 699, 978, 988, 1062, 1101, 1264, *range(40)):
        instance, random = untied_grid(seed, seed % 2), np.random.default_rng(seed)
        form = standard_form(instance)
        if form.units is form.exact_units or evident_infeasibility(form):
            continue
        duals = form.duals(merit_order_prices(instance))
        on = nearest_commitment(form, duals, random.random(form.shape) + 0.35)
        if (found := dispatch(form, on, duals, Clock(), tolerance)).feasible:
            least = solve_lp(build(form, on).program.relaxed(), Clock()).objective
            assert found.cost == pytest.approx(least, rel=1e-5, abs=1e-4), seed
            lines = form.coupling.rows.line[form.pockets.family]
            overloaded += l2o.check(instance, found.schedule).overflow[lines].any()
    assert overloaded > 9


def mesh(seed, ramps=True):
    instance = synthetic_grid(units=30, side=5, hours=8, seed=seed)
    free = dict.fromkeys(("ramp_up", "ramp_down"), instance.fleet.max_output)
    return instance if ramps else replace(instance, fleet=replace(instance.fleet, **free))


def settled(instance):
    form = standard_form(instance)
    root = ColumnGeneration(form, form.duals(merit_order_prices(instance)))
    root.settle(math.inf, 0.0, 30, Clock())
    return form, root


@pytest.mark.parametrize("gap", [1e-3, 0.0])
@pytest.mark.parametrize("ramps", [False, True])
def test_an_lp_is_needed_only_for_ramps(ramps, gap, caplog):
    form, root = settled(mesh(0, ramps))
    on = nearest_commitment(form, root.duals, root.mixture.on > 0.01)
    with caplog.at_level(logging.DEBUG, "l2o.dispatch"):
        assert Search(form, Clock(), gap).try_commitment(on, root.duals).feasible
    assert ("a dispatch of" in caplog.text) == ramps


def test_an_exchange_removes_most_of_what_units_too_many_cost():
    excess = []
    for seed in range(5):
        form, root = settled(mesh(seed, ramps=False))
        extra = np.random.default_rng(seed).random((30, 1)) < 0.4
        on = nearest_commitment(form, root.duals, (root.mixture.on > 0.01) | extra)
        plain, helped = (Search(form, Clock(), 1e-3) for _ in range(2))
        recover(plain, root.duals, on)
        exchange(helped, root.duals, on, -math.inf)
        assert root.bound <= helped.cost <= plain.cost
        excess.append([plain.cost / root.bound - 1, helped.cost / root.bound - 1])
    before, after = np.median(excess, axis=0)
    assert after < before / 2


@settings(max_examples=60)
@given(st.integers(0, 10_000))
@example(193)
@example(287)
def test_an_exchange_never_spoils_a_good_commitment(seed):
    instance = untied_grid(seed, exact=False)
    best = l2o.solve(instance, gap=1e-4)
    assume(best.schedule is not None)
    search = Search(form := standard_form(instance), Clock(), 1e-4)
    on = np.array(best.schedule.commitment)
    exchange(search, form.duals(best.prices), on, -math.inf, given=True)
    assert search.cost == pytest.approx(best.objective, rel=2e-4, abs=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_an_exchange_keeps_to_fixings_and_leaves_a_good_enough_commitment_alone(seed):
    form, root = settled(mesh(seed))
    on = nearest_commitment(form, root.duals, np.ones(form.shape))
    held = np.arange(30)[:, None] % 2 == 0
    form = replace(form, fixings=form.with_forced(np.where(held, on, FREE)))
    kept, changed = (
        exchange(Search(form, Clock(), 1e-3), root.duals, on, enough).schedule.commitment != on
        for enough in (math.inf, -math.inf)
    )
    assert not kept.any() and changed.any() and not (changed & held).any()


@pytest.mark.parametrize("seed", range(2))
def test_a_good_repair_is_polished_only_if_the_gap_asks_for_more(seed):
    form, root = settled(synthetic_grid(units=150, side=5, hours=8, seed=seed))
    on = nearest_commitment(form, root.duals, root.mixture.on > 0.01)
    strict, lenient = (Search(form, Clock(), gap, bounds=False) for gap in (0.0, 0.003))
    for search in (strict, lenient):
        before = search.try_commitment(on, root.duals).cost
        assert before <= good_repair(bound_at(form, root.duals))
        polish(search, root.duals)
    assert strict.cost < before * (1 - 1e-5) and lenient.cost == pytest.approx(before, rel=1e-9)


@pytest.mark.parametrize(
    ("schedule_gap", "price_gap", "wanted"),
    [
        (None, 0.0, False),
        (0.002, None, True),
        (0.003, 0.001, True),
        (0.003, 0.0, False),
        (0.5, 0.5, False),
    ],
)
def test_the_fixer_allows_for_a_weak_bound_but_not_a_useless_one(schedule_gap, price_gap, wanted):
    told = l2o.Prediction(np.zeros((1, 1)), price_gap=price_gap, schedule_gap=schedule_gap)
    assert needs_no_repair(told) == wanted
