"""Whole solves of small awkward instances, against the undecomposed MILP."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from random_instances import random_instance
from solver_support import Wrong, feasible_instance, milp, solve

from l2o import Prices, check
from l2o.dispatch.outputs import dispatch
from l2o.dw.bound import lagrangian_bound
from l2o.dw.generation import ColumnGeneration
from l2o.kernel.form import standard_form
from l2o.milp.matrix import build
from l2o.milp.program import load, optimum, run
from l2o.runtime.clock import Clock
from l2o.solver.diagnosis import evident_infeasibility

seeds = st.integers(0, 2**31)
formulations = st.sampled_from(["pglib", "classic"])


def assert_valid(instance, result, least):
    verdict = check(instance, result.schedule)
    assert verdict.violations == ()
    assert result.objective == verdict.cost >= least - 1e-6 * abs(least) - 1e-6
    assert result.lower_bound is None or result.lower_bound <= least + 1e-6 * abs(least) + 1e-6


@settings(max_examples=70)
@given(seeds, st.integers(1, 7), st.integers(1, 10), formulations)
def test_auto_agrees_with_the_milp(seed, units, periods, formulation):
    instance = random_instance(seed, units, periods, formulation)
    least, on = milp(instance)
    result = solve(instance, gap=1e-5)
    assert result.status == ("infeasible" if on is None else "optimal")
    if on is None:
        assert result.schedule is None and result.explanation
    else:
        assert_valid(instance, result, least)
        assert result.objective == pytest.approx(least, rel=2e-5, abs=1e-6)


@settings(max_examples=20)
@given(seeds, formulations, st.sampled_from([0.002, 0.01, 0.03]))
def test_the_bound_of_an_early_stop_is_valid(seed, formulation, gap):
    instance, least, _ = feasible_instance(seed, formulation)
    result = solve(instance, gap=gap)
    assert result.status == "optimal" and result.gap <= gap
    assert_valid(instance, result, least)


@settings(max_examples=60)
@given(seeds, formulations)
def test_no_prices_give_a_bound_above_the_optimum(seed, formulation):
    instance, least, _ = feasible_instance(seed, formulation, units=4)
    wild = np.random.default_rng(seed).normal(10, 30, (2, instance.periods))
    assert lagrangian_bound(instance, Prices(*wild)) <= least + 1e-6
    form = standard_form(instance)
    generation = ColumnGeneration(form, form.duals(Prices(*wild)))
    while not generation.converged:
        generation.price()
        generation.solve_master(Clock())
    relaxation = load(build(form, form.fixings).program.relaxed(), {})
    run(relaxation)
    noise = 1e-4 * abs(least) + 1e-3
    assert optimum(relaxation).objective - noise <= generation.bound <= least + 1e-6


@settings(max_examples=100)
@given(seeds, formulations)
def test_dispatch_reaches_the_optimum_from_any_prices(seed, formulation):
    instance, least, on = feasible_instance(seed, formulation, units=4)
    form = standard_form(instance)
    near = np.abs(np.random.default_rng(seed).normal(10, 30, (2, instance.periods)))
    found = dispatch(form, on, form.coupling.duals(near), Clock())
    verdict = check(instance, found.schedule)
    assert found.feasible and verdict.violations == ()
    assert verdict.cost == pytest.approx(least, abs=1e-4) == found.cost


@settings(max_examples=300)
@given(seeds, st.integers(1, 4), st.integers(1, 6), formulations)
def test_an_evident_cause_is_never_given_for_a_feasible_instance(seed, units, periods, formulation):
    instance = random_instance(seed, units, periods, formulation)
    if evident_infeasibility(standard_form(instance)):
        assert milp(instance)[1] is None


@pytest.mark.parametrize("method", ["recovery", "combination", "rmp", "milp"])
@settings(max_examples=6)
@given(seeds, formulations)
def test_each_method_is_valid(method, seed, formulation):
    instance, least, _ = feasible_instance(seed, formulation)
    result = solve(instance, method=method, gap=1e-5)
    if method == "milp":
        assert result.status == "optimal"
    if result.schedule is None:
        assert result.status == "no_solution" and result.lower_bound <= least + 1e-6
    else:
        assert_valid(instance, result, least)


@pytest.mark.parametrize("kind", ["zeros", "ones", "noise", "nan", "huge"])
@pytest.mark.parametrize(
    ("method", "repair"),
    [("auto", True), ("learned", True), ("learned", False), ("fast-fix", True)],
)
def test_a_wrong_model_costs_only_time(kind, method, repair):
    instance, least, _ = feasible_instance(len(kind), "pglib" if repair else "classic")
    result = solve(instance, method=method, model=Wrong(kind), repair=repair, gap=1e-4)
    assert_valid(instance, result, least)
    assert result.objective == pytest.approx(least, rel=2e-4)
    assert (result.lower_bound is None) == (method == "fast-fix")


def test_identical_units_do_not_stall_auto():
    instance, _, _ = feasible_instance(3, "classic", units=3, periods=6)
    copies = instance.fleet.take(np.tile(np.arange(3), 8))
    many = replace(
        instance,
        fleet=replace(copies, names=[f"u{i}" for i in range(24)]),
        demand=7.3 * instance.demand,
        reserve=7.3 * instance.reserve,
        fixed=np.tile(instance.fixed, (8, 1)),
    )
    result = solve(many, gap=1e-5)
    assert result.status == "optimal"
    assert_valid(many, result, milp(many)[0])
