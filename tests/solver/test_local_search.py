"""The local search's moves and its model of the hours, against exact pricing and dispatch."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from random_instances import random_instance
from solver_support import paying

import l2o
from l2o.coupling.schedule import as_schedule, balancing_values
from l2o.coupling.system import REACH
from l2o.data.synthetic import synthetic_instance
from l2o.dispatch.outputs import dispatch
from l2o.dw.search import Search
from l2o.heuristics.cover import cover, nearest_commitment
from l2o.heuristics.local.greedy_dispatch import balanced_outputs
from l2o.heuristics.local.margins import ROOM_TO_RISE, SPARE_REACH
from l2o.heuristics.local.moves import apply_moves, cheapest_moves
from l2o.heuristics.local.search import LocalSearch
from l2o.kernel.envelope import CEILING
from l2o.kernel.fleet import commit_fleet, fleet_envelope, operate_fleet
from l2o.kernel.form import standard_form
from l2o.runtime.clock import Clock


def priced_fleet(seed, units, formulation):
    form = standard_form(random_instance(seed, units, 10, formulation))
    duals = paying(form, np.abs(np.random.default_rng(seed).normal(10, 10, (2, 10))))
    return form, duals, commit_fleet(form, duals, form.fixings)


def greedy_schedule(form, on, duals):
    power = balanced_outputs(form, on, duals)
    return as_schedule(form.coupling, on, power, balancing_values(form.coupling, power))


def moves_from(form, duals, on, per_mw=1e9):
    base, envelopes = operate_fleet(form, duals, on), fleet_envelope(form, on)
    return cheapest_moves(form, duals, base, envelopes, 100, np.zeros(duals.mean.shape), per_mw)


@settings(max_examples=60)
@given(st.integers(0, 2**31), st.sampled_from(["pglib", "classic"]))
@example(232981, "pglib")  # a rest that could shift off a fixed hour
def test_a_move_does_what_it_says(seed, formulation):
    form, duals, base = priced_fleet(seed, 3, formulation)
    if np.isinf(base.cost).any():
        return
    listed, ceiling = (
        moves_from(form, duals, base.on),
        fleet_envelope(form, base.on)[:, CEILING],
    )
    for k, change in enumerate(listed.changes[:-1]):
        on = apply_moves(base.on, listed.moves[k : k + 1])
        moved = operate_fleet(form, duals, on)
        assert (form.fixings != 1 - on).all()
        extra = (moved.priced(duals) - base.priced(duals)).sum()
        assert listed.moves["cost"][k] == pytest.approx(extra, abs=1e-6)
        reach = (moved.supply - base.supply)[:, REACH].sum(axis=0)
        rise = (fleet_envelope(form, on)[:, CEILING] - ceiling).sum(axis=0)
        assert change[:, SPARE_REACH] == pytest.approx(reach, abs=1e-4)
        assert change[:, ROOM_TO_RISE] == pytest.approx(rise, abs=1e-4)


@pytest.mark.parametrize("reserve_price", [50, 400, 5000])
def test_dear_reserve_does_not_hide_the_moves_of_a_unit_too_slow_to_give_it(reserve_price):
    curve = ((10, 1000), (500, 30_000))
    slow = l2o.Unit("slow", 10, 500, 1, 500, 10, 500, 1, 1, curve, ((1, 0),))
    fleet = l2o.Fleet.from_units([replace(slow, initial_on=True, initial_output=10)])
    form = standard_form(l2o.Instance(fleet, np.ones(4), np.ones(4)))
    duals = form.duals(l2o.Prices(np.full(4, 30), [reserve_price, 0, 0, 0]))
    listed = moves_from(form, duals, np.ones((1, 4), np.int8), per_mw=20)
    assert (0, 4) in listed.moves[["begin", "end"]].tolist()


@pytest.mark.parametrize("formulation", ["classic", "pglib"])
def test_the_search_beats_recovery_alone_and_knows_by_how_much(formulation):
    instance = synthetic_instance(100, 24, formulation=formulation)
    solved, form = l2o.solve(instance, method="recovery", gap=0.003), standard_form(instance)
    search, duals = Search(form, Clock(), 0), form.duals(solved.prices)
    start = cover(search, duals, commit_fleet(form, duals, form.fixings).on)
    on, estimate = LocalSearch(search, 0).improve(start, duals, solved.lower_bound, 4000)
    before, after = (search.try_commitment(commitment, duals) for commitment in (start, on))
    assert after.feasible and after.cost < before.cost
    assert estimate == pytest.approx(after.cost, rel=1e-3)


@settings(max_examples=150)
@given(st.integers(0, 2**31), st.sampled_from(["pglib", "classic"]))
def test_greedy_dispatch_never_breaks_a_units_own_limits(seed, formulation):
    form, duals, base = priced_fleet(seed, 5, formulation)
    if np.isfinite(base.cost).all() and not form.contradicted.any():
        schedule = greedy_schedule(form, base.on, duals)
        faults = l2o.check(form.instance, schedule).violations
        assert [fault for fault in faults if not fault.startswith(("supply", "reserve"))] == []


def test_greedy_dispatch_comes_near_the_lp():
    instance = synthetic_instance(200, 24, wind=0.1)
    solved, form = l2o.solve(instance, method="recovery", gap=0.002), standard_form(instance)
    on, duals = solved.schedule.commitment, form.duals(solved.prices)
    verdict = l2o.check(instance, greedy_schedule(form, on, duals))
    assert verdict.feasible
    assert verdict.cost == pytest.approx(dispatch(form, on, duals, Clock()).cost, rel=5e-4)


def test_a_hasty_search_covers_what_it_leaves_lacking_with_no_lp():
    instance = synthetic_instance(200, 24)
    solved, form = l2o.solve(instance, gap=0.005), standard_form(instance)
    on, duals = np.array(solved.schedule.commitment), form.duals(solved.prices)
    on[np.argsort(-instance.fleet.average_cost)[:120]] = 0
    assert not l2o.check(instance, greedy_schedule(form, on, duals)).feasible
    search = Search(form, Clock(), 0.0)
    LocalSearch(search, 0).attempt(on, duals, solved.lower_bound, chains=0, hasty=True)
    assert search.cost < 1.05 * solved.objective and search.dispatch_duals is None


@settings(max_examples=100)
@given(st.integers(0, 2**31), st.sampled_from(["pglib", "classic"]))
def test_units_that_are_wanted_on_or_off_throughout_get_patterns_they_can_follow(seed, formulation):
    form, duals, base = priced_fleet(seed, 5, formulation)
    wanted = np.random.default_rng(seed).integers(2, size=(5, 1)) * np.ones(form.shape)
    on = nearest_commitment(form, duals, wanted)
    able = np.isfinite(base.cost)
    assert np.isfinite(commit_fleet(form, duals, on).cost)[able].all()
    assert (form.fixings != 1 - on)[able].all()
