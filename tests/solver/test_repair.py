"""The fixer's repair where lines have limits, against the MILP."""

import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from grid_oracles import grid_and_optimum
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import l2o
from l2o.dw.generation import ColumnGeneration
from l2o.dw.search import Search
from l2o.dw.start import merit_order_prices
from l2o.heuristics import threshold
from l2o.heuristics.cover import recover
from l2o.heuristics.relief import relieve
from l2o.heuristics.repair import repair_rounded
from l2o.kernel.form import standard_form
from l2o.runtime.clock import Clock

HOURS, VALLEY = 8, slice(3, 5)


def unit(name, low, high, price, bus, idle=0.0):
    curve = ((low, idle + price * low), (high, idle + price * high))
    state = {"initial_on": True, "initial_hours": 9, "initial_output": low, "bus": bus}
    return l2o.Unit(name, low, high, high, high, high, high, 1, 1, curve, ((1, 5.0),), **state)


def two_buses(remote, remote_load, limit):
    load = np.array([np.full(HOURS, 400.0), remote_load])
    line = ("tie",), [0], [1], [1.0]
    network = l2o.Network(("town", "remote"), load, *line, limit, overflow_price=5000.0)
    fleet = l2o.Fleet.from_units([unit("town", 10, 900, 30, 0), *remote])
    return l2o.Instance(fleet, load.sum(axis=0), np.zeros(HOURS), "grid", network=network)


def crowded():
    """In the valley the line has room for the least outputs of two cheap units, and not three."""
    load = np.full(HOURS, 120.0)
    load[VALLEY] = 10.0
    return two_buses([unit(f"cheap-{k}", 60, 65, 10 + k, 1) for k in range(3)], load, 150.0)


def starved():
    """In two hours the line cannot carry the remote load, which then needs a dear unit."""
    load = np.full(HOURS, 100.0)
    load[VALLEY] = 160.0
    return two_buses([unit(f"dear-{k}", 5, 100, 40 + k, 1, 200) for k in range(3)], load, 150.0)


def converged(day, gap=1e-6):
    form = standard_form(day)
    node = ColumnGeneration(form, form.duals(merit_order_prices(day)))
    node.settle(math.inf, 0.0, 60, Clock())
    return Search(form, Clock(), gap), node


@pytest.mark.parametrize(("make", "remote"), [(crowded, 1), (starved, 0)])
@pytest.mark.parametrize("content", [False, True])
def test_one_unit_too_many_or_too_few_behind_a_line_is_mended(make, remote, content):
    day = make()
    search, node = converged(day)
    on = np.full(search.form.shape, remote, np.int8)
    on[0] = 1
    found = recover(search, node.duals, on)
    assert search.penalised
    relieve(search, node, found, found.cost if content else -math.inf)
    least = found.cost if content else l2o.solve(day, method="milp", gap=0).objective
    assert search.penalised == content and search.cost == pytest.approx(least, rel=1e-6)


@settings(max_examples=40)
@given(st.integers(0, 39), st.sampled_from([0.0, 0.5, 1.0]))
def test_a_repair_of_any_guess_is_feasible_and_allowed_by_what_it_agrees_to(seed, share):
    day, least = grid_and_optimum(seed)
    assume(least < math.inf)
    search = Search(form := standard_form(day), Clock(), 1e-3, bounds=False)
    guess = 1.0 * (np.random.default_rng(seed).random(form.shape) < share)
    repair = repair_rounded(search, guess, form.duals(merit_order_prices(day)))
    assume(repair.schedule is not None)
    verdict = l2o.check(day, repair.schedule)
    assert verdict.feasible and verdict.cost >= least - 1e-6 * abs(least) - 1e-3
    assert not (repair.agreed(repair.schedule) == 1 - repair.schedule.commitment).any()


def fixed_problems(monkeypatch, day, probability, **options):
    """The result of `fast-fix`, and the fixings of each problem that it began."""
    begun, begin = [], threshold.FixedProblem

    def noted(search, fixings, *rest):
        begun.append(fixings)
        return begin(search, fixings, *rest)

    monkeypatch.setattr(threshold, "FixedProblem", noted)
    model = SimpleNamespace(predict=lambda _: l2o.Prediction(probability))
    return l2o.solve(day, method="fast-fix", model=model, gap=1e-6, **options), begun


@pytest.mark.parametrize("outage", [False, True])
@pytest.mark.parametrize("limit", [150.0, 500.0])  # the fixings become dear, or infeasible
def test_sure_fixings_that_an_outage_spoils_are_dropped(monkeypatch, outage, limit):
    remote = [
        unit(f"at-{price}", 10, mw, price, 1) for price, mw in ((10, 600), (20, 200), (50, 600))
    ]
    day = two_buses(remote, np.full(HOURS, 100.0), limit)
    usual = l2o.solve(day, method="milp", gap=0).schedule.commitment
    guess = np.where(usual, 0.999, 0.001)
    guess[3, 0] = 0.15  # so that the thresholds differ
    if outage:
        day = replace(day, fixed=np.where(np.arange(4)[:, None] == 1, 0, day.fixed))
    least = l2o.solve(day, method="milp", gap=0).objective
    search = Search(form := standard_form(day), Clock(), 1e-6, bounds=False)
    repair = repair_rounded(search, guess, form.duals(merit_order_prices(day)))
    assert repair.misled == outage and search.cost == pytest.approx(least, rel=0.01)
    result, begun = fixed_problems(monkeypatch, day, guess, thresholds=[0.8, 0.9, 1])
    assert len(begun) == (1 if outage else 3) and result.objective == pytest.approx(least)


def test_no_threshold_fixes_what_the_repair_left_fractional(monkeypatch):
    day = crowded()
    mixture = converged(day)[1].mixture.on
    fractional = np.abs(mixture - mixture.round()) > 0.1
    guess = np.where(l2o.solve(day, method="milp", gap=0).schedule.commitment, 0.97, 0.03)
    _, (fixings,) = fixed_problems(monkeypatch, day, guess, thresholds=[0.9])
    assert fractional.any() and np.array_equal(fixings == -1, fractional)
