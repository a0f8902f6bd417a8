"""Whole solves of grids, against the Pyomo model and the referee."""

import gzip
import json
import math
import threading
from dataclasses import replace

import numpy as np
import pytest
from grid_oracles import grid_and_optimum, pyomo_optimum
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from random_grids import random_grid, random_grid_document, untied_grid
from solver_support import Wrong, poorly_begun, solve

import l2o
from l2o.dw.start import merit_order_prices
from l2o.formats import solution
from l2o.grid.factors import Factors
from l2o.kernel.form import standard_form
from l2o.milp import server
from l2o.milp.matrix import build
from l2o.milp.task import MilpTask
from l2o.solver.options import METHODS

seeds = st.integers(0, 39)  # few, so that tests share the optima
models = st.sampled_from(["zeros", "ones", "noise", "nan", "huge"]).map(Wrong)
threads = st.sampled_from([1, 2])


def assert_valid(instance, result, least):
    noise = 2e-6 * abs(least) + 1e-3
    assert result.ended_by != "solver_failed"
    if least == math.inf:
        assert result.schedule is None and result.explanation
        return
    assert result.status != "infeasible"
    assert result.lower_bound is None or result.lower_bound <= least + noise
    if result.schedule is not None:
        verdict = l2o.check(instance, result.schedule)
        assert verdict.violations == ()
        assert result.objective == verdict.cost >= least - noise


def assert_exact(instance, result, least):
    assert_valid(instance, result, least)
    assert result.status == ("infeasible" if least == math.inf else "optimal")
    if result.schedule is not None:
        assert [result.objective, result.lower_bound] == pytest.approx(
            [least, least], rel=4e-6, abs=1e-3
        )


@pytest.mark.parametrize("seed", range(40))
def test_auto_agrees_with_the_milp(seed):
    instance, least = grid_and_optimum(seed)
    assert_exact(
        instance, solve(instance, gap=1e-6, threads=1 + (seed % 3 == 0), time_limit=30), least
    )


def test_some_of_the_grids_are_infeasible():
    assert 2 <= sum(grid_and_optimum(seed)[1] == math.inf for seed in range(40)) <= 15


@pytest.mark.parametrize("method", ["auto", "milp", "learned"])
@settings(max_examples=8)
@given(seeds, models, threads)
def test_a_method_that_proves_is_exact_whatever_the_model(method, seed, model, threads):
    instance, least = grid_and_optimum(seed)
    model = None if method == "milp" else model
    result = solve(instance, method=method, model=model, threads=threads, gap=1e-6)
    assert_exact(instance, result, least)


@pytest.mark.parametrize("method", ["recovery", "combination", "rmp", "fast-fix"])
@settings(max_examples=6)
@given(seeds, st.none() | models, threads)
def test_any_other_method_is_valid(method, seed, model, threads):
    instance, least = grid_and_optimum(seed)
    model = model or (Wrong("noise") if method == "fast-fix" else None)
    result = solve(instance, method=method, model=model, threads=threads, gap=1e-4)
    assert_valid(instance, result, least)
    assert result.schedule is not None or least == math.inf or method != "fast-fix"


@pytest.mark.parametrize("seed", [30, 32, 40, 44])
def test_a_warm_milp_never_reports_the_bound_of_its_start(seed, monkeypatch):
    """With stores that have yes-or-no decisions, a commitment is only part of a solution."""
    instance, least = grid_and_optimum(seed)
    form, reports = standard_form(instance), []
    poor = poorly_begun(form, form.duals(merit_order_prices(instance)))
    model = build(form, form.fixings)
    start = model.thermal.on_columns, poor.schedule.commitment[form.fixings == -1]
    monkeypatch.setattr(server, "tell", reports.append)
    reports.append(server.solve_task(MilpTask(model.program, {"mip_rel_gap": 0.0}, start)))
    assert -math.inf < max(report.bound for report in reports) <= least + 1e-6 * abs(least) + 1e-3


def test_the_referee_accepts_the_schedules(grid_referee):
    accepted = 0
    for seed in range(100, 116):
        instance = random_grid(seed)
        if (result := l2o.solve(instance, gap=0.01, marginal_prices=seed % 2 == 0)).schedule:
            written = solution.to_json(instance, result)
            faults, cost = grid_referee.check(random_grid_document(seed), written)
            assert (faults, cost) == ([], pytest.approx(result.objective, abs=1e-3))
            accepted += 1
    assert accepted >= 10


@settings(max_examples=12)
@given(seeds)
def test_a_marginal_price_lies_between_the_slopes_of_the_cost(seed):
    """Those of the fixed commitment, either side of the load. Unless degenerate, they are equal."""
    instance, rng = random_grid(seed, steps=3, extras=seed % 2 == 1), np.random.default_rng(seed)
    stores = replace(instance.storage, min_charge=0.0, min_discharge=0.0, simultaneous=True)
    result = l2o.solve(instance := replace(instance, storage=stores), marginal_prices=True)
    assume(result.schedule is not None)
    prices, step = result.marginal_prices.energy, 0.05
    # More load also means more that may be shed, which matters only above the price of shedding.
    bus, at = rng.permutation(np.argwhere(prices <= max(prices.min(), instance.shed_price.min())))[
        0
    ]
    assume(prices[bus, at] <= instance.shed_price[at])

    def slope(change):
        load = instance.network.load.copy()
        load[bus, at] += change
        network, fixed = replace(instance.network, load=load), result.schedule.commitment
        found = pyomo_optimum(
            replace(instance, network=network, demand=load.sum(axis=0), fixed=fixed)
        )
        return ((found.objective if found else math.inf) - result.objective) / change

    assert slope(-step) - 0.02 <= prices[bus, at] <= slope(step) + 0.02


@pytest.mark.parametrize("penalty", [1e8, 1e10])
def test_a_schedule_has_marginal_prices_though_penalties_dwarf_its_costs(penalty):
    priced = 0
    for seed in (277, 314, 399, *range(9)):
        instance = untied_grid(seed, exact=seed % 2)
        usual = instance.network.overflow_price
        network = replace(instance.network, overflow_price=np.where(usual < np.inf, penalty, usual))
        result = l2o.solve(instance := replace(instance, network=network), marginal_prices=True)
        if result.schedule is not None:
            assert l2o.check(instance, result.schedule).feasible
            assert np.isfinite(result.marginal_prices.energy).all()
            priced += 1
    assert priced > 6


@pytest.mark.parametrize(
    ("number", "prices"), [(1, [50, 50]), (2, [50, 60]), (3, [50, 70, 100]), (4, [50, 70, 90])]
)
def test_published_marginal_prices(shared, number, prices):
    instance = l2o.read(shared / f"data/ucjl/small/lmp_simple_test_{number}.json.gz")
    result = l2o.solve(instance, marginal_prices=True)
    assert result.marginal_prices.energy[:, 0] == pytest.approx(prices)


@pytest.mark.parametrize(
    "case",
    [f"case14{kind}" for kind in ("", "-fixed-status", "-profiled", "-storage", "-sub-hourly")]
    + [f"lmp_simple_test_{number}" for number in range(1, 5)],
)
def test_the_referee_accepts_the_published_cases(shared, grid_referee, case):
    instance = l2o.read(path := shared / f"data/ucjl/small/{case}.json.gz")
    result, document = l2o.solve(instance), json.loads(gzip.decompress(path.read_bytes()))
    faults, cost = grid_referee.check(document, solution.to_json(instance, result))
    assert (result.status, faults, cost) == ("optimal", [], pytest.approx(result.objective))


@pytest.mark.parametrize("method", METHODS)
def test_no_time_at_all_gives_no_solution(method):
    for seed in (0, 2, 4):
        result = l2o.solve(random_grid(seed), method=method, model=Wrong("noise"), time_limit=0)
        assert (result.status, result.ended_by) == ("no_solution", "time_limit")


def test_a_stop_while_the_network_is_factorised_leaves_it_fit_to_solve(monkeypatch):
    grids = (random_grid(seed, buses=7) for seed in range(20))
    instance = next(g for g in grids if len(g.network.outages) and g.network.limited)
    # Susceptances of its own, or another test's factors could still be at hand.
    network = replace(instance.network, susceptance=1.01 * instance.network.susceptance)
    instance = replace(instance, network=network)
    l2o.solver.load_kernels(grid=True)
    stop, factorise = threading.Event(), Factors.__init__
    with monkeypatch.context() as patched:
        patched.setattr(Factors, "__init__", lambda *given: stop.set() or factorise(*given))
        result = l2o.solve(instance, stop=stop, marginal_prices=True)
    assert (result.status, result.ended_by, result.trace) == ("no_solution", "interrupted", ())
    assert_exact(instance, solve(instance, gap=1e-6), pyomo_optimum(instance).objective)
