"""Cuts in the master and flips, on small networks against exact answers."""

import math
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from random_grids import random_grid
from random_networks import random_network
from solver_support import EXACT, poorly_begun, solve

from l2o.coupling import system
from l2o.coupling.precedent import Precedent
from l2o.dw import generation
from l2o.dw.bound import bound_at
from l2o.dw.generation import ColumnGeneration
from l2o.dw.search import Search
from l2o.dw.start import merit_order_prices
from l2o.errors import SolverError
from l2o.heuristics.finish import Cutting
from l2o.heuristics.flips import Flips
from l2o.kernel.form import standard_form
from l2o.lifting import rounds
from l2o.lifting.hour import Hour
from l2o.milp.matrix import build
from l2o.milp.program import load, optimum, run
from l2o.pypsa.reading import to_instance
from l2o.runtime.clock import Clock
from l2o.tree.relaxation import Relaxation

SEEDS = 2, 16, 20, 28, 36, 48, -2, -16, -20, -36, *range(1, 40, 2)


@cache
def network(seed):
    """From PyPSA for even seeds, with links and budgets. Others have reserves, and soft limits as
    well unless the seed is 1 more than a multiple of 4. A negative seed gives its network low
    penalties on most lines. None if it has no limit or no schedule."""
    softened, seed = seed < 0, abs(seed)
    if seed % 2 == 0:
        drawn, outages = random_network(seed // 2)
        instance = to_instance(drawn, branch_outages=outages)[0]
    else:
        instance = random_grid(seed, extras=True)
    if seed % 4 == 1:
        hard = np.full(instance.grid.overflow_price.shape, np.inf)
        instance = replace(instance, network=replace(instance.grid, overflow_price=hard))
    if softened:
        shape = instance.grid.overflow_price.shape
        prices = np.random.default_rng(seed).choice([15, 60, 400, np.inf], shape)
        instance = replace(instance, network=replace(instance.grid, overflow_price=prices))
    least = least_cost(instance) if instance.grid.limited else None
    return None if least is None else (instance, least)


def exact(program):
    run(highs := load(program, EXACT))
    return optimum(highs)


def least_cost(instance):
    form = standard_form(instance)
    model = build(form, form.fixings)
    while not form.contradicted.any() and (found := exact(model.program)) is not None:
        if not model.overlooked(found.values).any():
            return found.objective
        model = model.with_rows()
    return None


def converged(instance):
    root = ColumnGeneration(
        form := standard_form(instance), form.duals(merit_order_prices(instance))
    )
    root.settle(math.inf, 0.0, 40, Clock())
    return root


@cache
def lifted():
    """Of each network that gets any cut: its least cost, its root, and the root after the cuts."""
    found = []
    for instance, least in filter(None, map(network, SEEDS)):
        root = converged(instance)
        lifting = rounds.Lifting(Search(root.form, Clock(), 0.0), root)
        if sum(lifting.cut() for _ in range(3)):
            lifting.generation.settle(math.inf, 0.0, 30, Clock())
            found.append((least, root, lifting.generation))
    return found


def cut_activities(model, coupling):
    """Each cut's, as a constant and a coefficient for each column of the model."""
    cuts, thermal = coupling.layout.cut_families, model.thermal

    def activity(values):
        supplied = coupling.supplied(thermal.power(values), model.boxes(values))
        every = coupling.rows.shift[cuts] @ supplied + coupling.on_shift @ thermal.shares(values)
        for (line, step), column in model.overflow_columns.items():
            cut, _, weight = (
                part[coupling.cut_overflow.columns == line] for part in coupling.cut_overflow
            )
            every[cut, step] += weight * values[column]
        return (every - coupling.rows.required[cuts])[coupling.rows.active[cuts]]

    constant = activity(np.zeros(len(model.program.cost)))
    return constant, np.array([activity(one) - constant for one in np.eye(len(model.program.cost))])


def test_no_cut_removes_any_schedule():
    tested = soft = 0
    for _, root, node in lifted():
        coupling = node.form.coupling
        every_limit = replace(node.duals, rows=coupling.rows.active.astype(float))
        Search(root.form, Clock(), 0.0).without_cuts(node.form, every_limit)
        model = build(root.form, root.form.fixings)
        constants, coefficients = cut_activities(model, coupling)
        for constant, cost in zip(constants, coefficients.T, strict=True):
            assert exact(replace(model.program, cost=cost, offset=constant)).objective > -1e-5
            tested += 1
        soft += len(np.unique(coupling.cut_overflow.rows))
    assert tested - soft >= 30 and soft >= 10


def test_cuts_raise_the_bound_but_never_past_the_optimum():
    closed = []
    for least, root, node in lifted():
        assert node.bound <= least + 1e-6 * abs(least) + 1e-3
        if least - root.bound > 1e-4 * abs(least):
            closed.append((node.bound - root.bound) / (least - root.bound))
    assert len(closed) >= 8 and np.median(closed) > 0.3


@settings(max_examples=40, deadline=None)
@given(st.integers(0, 2**31), st.sampled_from([0.01, 1, 30, 1e4]))
def test_no_prices_of_cuts_give_a_bound_above_the_optimum(seed, spread):
    rng = np.random.default_rng(seed)
    least, _, node = lifted()[rng.integers(len(lifted()))]
    best = node.form.coupling.rows.padded(node.duals.rows)
    moved = best + rng.normal(0, spread, best.shape) * (rng.random(best.shape) < 0.3)
    assert bound_at(node.form, node.form.coupling.duals(moved)) <= least + 1e-6 * abs(least) + 1e-3


@settings(max_examples=40, deadline=None)
@given(st.integers(0, 2**31))
def test_limits_and_cuts_together_never_pay_a_line_to_overflow(seed):
    rng = np.random.default_rng(seed)
    soft = [c for *_, node in lifted() if len((c := node.form.coupling).cut_overflow.rows)]
    coupling = soft[rng.integers(len(soft))]
    rows, first = coupling.rows, coupling.layout.cut_families.start
    prices = coupling.duals(10 ** rng.uniform(-1, 5, rows.required.shape)).rows
    paid = np.array([prices[rows.line == line].sum(axis=0) for line in range(rows.line.max() + 1)])
    for cut, line, weight in zip(*coupling.cut_overflow, strict=True):
        paid[line] += weight * prices[first + cut]
    assert (paid <= (1 + 1e-12) * coupling.overflow_price[: len(paid)]).all()
    assert prices[coupling.layout.cut_families].any()


def test_flips_bring_a_poor_schedule_near_the_optimum():
    closed = []
    for instance, least in filter(None, map(network, SEEDS)):
        root = converged(instance)
        search = poorly_begun(root.form, root.duals)
        if search.schedule is not None and (before := search.cost) > least + 1e-3 * abs(least):
            search.gap = 1e-3
            Flips(search).attempt(root.mixture.on)
            assert not search.rejected
            closed.append((before - search.cost) / (before - least))
    assert len(closed) >= 6 and np.median(closed) > 0.8


@pytest.mark.parametrize("threads", [1, 2])
def test_a_network_that_is_taken_for_hemmed_in_has_the_same_optimum(threads, monkeypatch):
    monkeypatch.setattr(generation, "_HEMMED_IN", -1)
    monkeypatch.setattr(system, "_CONGESTED", -1)
    for least, root, _ in lifted()[threads - 1 :: 3]:
        result = solve(root.form.instance, gap=1e-6, time_limit=30, threads=threads)
        assert result.status == "optimal"
        found = [result.objective, result.lower_bound]
        assert found == pytest.approx([least, least], rel=4e-6, abs=1e-3)


@pytest.mark.parametrize("threads", [1, 2])
def test_a_network_that_is_taken_for_overloaded_has_the_same_optimum(threads, monkeypatch):
    monkeypatch.setattr("l2o.dw.generation.SMALL", 0)
    monkeypatch.setattr(Cutting, "least_spread", -1)
    soft = [each for each in lifted() if len(each[2].form.coupling.cut_overflow.rows)]
    with patch.object(Hour, "cuts", autospec=True, side_effect=Hour.cuts) as cuts:
        for least, root, _ in soft[threads - 1 :: 2]:
            result = solve(root.form.instance, gap=1e-6, time_limit=30, threads=threads)
            found = [result.objective, result.lower_bound]
            assert found == pytest.approx([least, least], rel=4e-6, abs=1e-3)
    assert cuts.called


@pytest.mark.parametrize("failing", [Relaxation, Hour])
def test_a_simplex_that_fails_costs_no_schedule(failing, monkeypatch):
    def fail(*_):
        calls.append(None)
        raise SolverError("the simplex method does not converge")

    calls = []
    monkeypatch.setattr(generation, "_HEMMED_IN", -1)
    monkeypatch.setattr(system, "_CONGESTED", -1)
    monkeypatch.setattr(failing, "solve" if failing is Relaxation else "cuts", fail)
    for least, root, _ in lifted()[2::3]:
        result = solve(root.form.instance, gap=1e-6, time_limit=30, threads=2)
        assert result.objective == pytest.approx(least, rel=4e-6, abs=1e-3)
    assert calls


def test_threads_that_adopt_limits_at_once_each_get_their_own_rows():
    def adopt(key):
        duals = Precedent(np.ones((others + 1, instance.periods)), key[None]).adopt(coupling)
        rows, priced = coupling.rows, np.flatnonzero(duals.rows[others:].any(axis=1)) + others
        return np.column_stack([rows.line, rows.lost, rows.side])[priced].tolist()

    instance = random_grid(1, buses=12)
    lines = np.flatnonzero(np.isfinite(instance.grid.normal_limit[:, 0]))
    keys = np.array([(line, -1, side) for line in lines for side in (1, -1)])
    assert len(keys) >= 8
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        for _ in range(20):
            coupling = standard_form(instance).coupling
            others = coupling.layout.cut_families.start
            with ThreadPoolExecutor(4) as pool:
                assert list(pool.map(adopt, keys)) == keys[:, None].tolist()
    finally:
        sys.setswitchinterval(interval)
