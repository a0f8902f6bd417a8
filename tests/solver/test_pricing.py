"""The dynamic programme against the single-unit MILP, and both against the check."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from random_grids import random_grid
from random_instances import random_instance
from scipy.optimize import linprog
from solver_support import EXACT, paying

from l2o.coupling.system import OUTPUT, REACH
from l2o.dw.penalties import penalties
from l2o.kernel.envelope import CEILING, FLOOR, MOST_REACH
from l2o.kernel.fleet import commit_fleet, fleet_envelope, operate_fleet
from l2o.kernel.form import standard_form
from l2o.milp.program import load, optimum, run
from l2o.milp.thermal import thermal_program
from l2o.problem import Instance, Renewables, Schedule, StepCurves
from l2o.problem.check import check
from l2o.problem.unit_rules import broken_rules, headroom, switching_limits, thermal_cost
from l2o.runtime.clock import Clock

seeds = st.integers(0, 2**31)
formulations = st.sampled_from(["pglib", "classic"])


def priced_unit(seed, periods, formulation, fixed_share):
    rng = np.random.default_rng([seed, 1])
    fixed = np.where(rng.random((1, periods)) < fixed_share, rng.integers(0, 2, (1, periods)), -1)
    instance = replace(
        random_instance(seed, 1, periods, formulation),
        reserve=np.ones(periods),
        renewables=Renewables(),
        fixed=fixed,
    )
    reach = rng.uniform(0, 25, periods) * (rng.random(periods) < 0.6)
    form = standard_form(instance)
    return form, paying(form, np.array([rng.normal(15, 20, periods) - reach, reach]))


def milp_priced_cost(form, duals):
    """The unit's own MILP, with the coupling rows moved into the objective."""
    program, thermal = thermal_program(form, form.fixings, None, Clock())
    (output, reach), put = duals.zones[0], thermal.supplies
    income = output[put.step] * put.output + reach[put.reach_step] * put.reach
    priced = replace(
        program,
        cost=program.cost - np.bincount(put.column, income, len(program.cost)),
        offset=program.offset - output @ thermal.base_power[0] - reach @ thermal.base_reach[0],
    ).with_columns(np.zeros(1), 1.0)  # HiGHS does not solve a model with no columns
    highs = load(priced, EXACT)
    run(highs)
    return found.objective if (found := optimum(highs)) else np.inf


@settings(max_examples=600)
@given(seeds, st.integers(1, 16), formulations, st.sampled_from([0, 0.15]))
def test_the_dynamic_programme_equals_the_milp(seed, periods, formulation, fixed_share):
    form, duals = priced_unit(seed, periods, formulation, fixed_share)
    assume(not form.contradicted.any())  # a solve ends at the diagnosis of these
    priced = commit_fleet(form, duals, form.fixings).priced(duals)[0]
    assert priced == pytest.approx(milp_priced_cost(form, duals), abs=1e-4)


@settings(max_examples=400)
@given(seeds, st.integers(1, 30), formulations, st.sampled_from([0, 0.1]))
def test_a_column_passes_the_check_at_its_stated_cost(seed, periods, formulation, fixed_share):
    form, duals = priced_unit(seed, periods, formulation, fixed_share)
    column = commit_fleet(form, duals, form.fixings)
    if np.isinf(column.cost[0]) or form.contradicted.any():
        return
    output, reach = column.supply[0]
    schedule = Schedule(column.on, output[None], np.zeros((0, periods)))
    served = replace(form.instance, demand=output, reserve=np.maximum(reach - output, 0))
    verdict = check(served, schedule)
    assert verdict.violations == ()
    assert verdict.cost == pytest.approx(column.cost[0])
    # The reach is all that there is: any more reserve is missed in every hour.
    assert len(check(replace(served, reserve=served.reserve + 0.1), schedule).violations) == periods


@settings(max_examples=150)
@given(seeds, st.integers(1, 7), formulations, st.sampled_from([0, 0.15]))
def test_penalties_equal_brute_force(seed, periods, formulation, fixed_share):
    form, duals = priced_unit(seed, periods, formulation, fixed_share)
    best = np.full((2, periods), np.inf)
    for pattern in map(np.array, product((0, 1), repeat=periods)):
        if (form.fixings[0] != 1 - pattern).all():
            priced = operate_fleet(form, duals, pattern[None]).priced(duals)[0]
            np.minimum.at(best, (pattern, np.arange(periods)), priced)
    if np.isfinite(best.min()):
        assert penalties(form, duals, Clock())[0] == pytest.approx(best - best.min(), abs=1e-6)


@settings(max_examples=60)
@given(seeds, st.integers(1, 9), formulations)
def test_penalties_without_ramps_are_exact_for_units_that_have_none(seed, periods, formulation):
    instance = random_instance(seed, 4, periods, formulation)
    free = 2 * instance.fleet.max_output + 1
    form = standard_form(
        replace(instance, fleet=replace(instance.fleet, ramp_up=free, ramp_down=free))
    )
    duals = paying(form, np.random.default_rng(seed).uniform(0, 30, (2, periods)))
    able = np.flatnonzero(np.isfinite(commit_fleet(form, duals, form.fixings).cost))[::-1].copy()
    with np.errstate(invalid="ignore"):
        exact = penalties(form, duals, Clock())[able]
    assert penalties(form, duals, Clock(), able, ramps=False) == pytest.approx(exact, abs=1e-6)


@settings(max_examples=200)
@given(seeds, st.integers(1, 20), formulations)
def test_the_envelope_is_the_response_to_extreme_prices(seed, periods, formulation):
    form, duals = priced_unit(seed, periods, formulation, 0)
    column = commit_fleet(form, duals, form.fixings)
    if np.isfinite(column.cost[0]) and not form.contradicted.any():
        high, envelope = np.full((2, periods), 1e4), fleet_envelope(form, column.on)[0]
        most = operate_fleet(form, paying(form, high), column.on).supply[0]
        least = operate_fleet(form, paying(form, high * [[-1], [0]]), column.on).supply[0]
        assert envelope[FLOOR] == pytest.approx(least[OUTPUT])
        assert envelope[CEILING] == pytest.approx(most[OUTPUT])
        assert envelope[MOST_REACH] == pytest.approx(most[REACH])


def grid_unit(seed, steps):
    """A unit of a random grid by itself: one whose limits change by step, if there is any."""
    grid = random_grid(seed, units=4, steps=steps, extras=True)
    curves, ones = grid.step_curves, np.ones(steps)
    chosen = curves.units[:1] if len(curves.units) else [0]
    return Instance(
        replace(grid.fleet.take(chosen), bus=[0]),
        ones,
        ones,
        "grid",
        fixed=grid.fixed[chosen],
        step_curves=StepCurves([0], curves.mw[:1], curves.cost[:1])
        if len(curves.units)
        else curves,
    )


def priced_pattern(instance, on, prices):
    """The check's own cost less income, at the best outputs. The LP has output, reach and cost."""
    unit, steps, curves = instance.fleet.unit(0), instance.periods, instance.step_curves
    power, reach, cost = np.eye(3 * steps).reshape(3, steps, -1)
    rules, first = [], switching_limits(instance)[0][0]
    for t in range(steps):
        mw, money = (
            (curves.mw[0, t], curves.cost[0, t]) if len(curves.units) else np.transpose(unit.curve)
        )
        was_on = on[t - 1] if t else unit.initial_on
        was, initial = (power[t - 1], 0.0) if t else (0 * power[0], unit.initial_output)
        rules += [(-power[t], -mw[0] * on[t]), (power[t] - reach[t], 0), (reach[t], mw[-1] * on[t])]
        slopes = np.diff(money)[np.diff(mw) > 0] / np.diff(mw)[np.diff(mw) > 0]
        for x, y, slope in zip(mw, money, slopes if len(slopes) else [0.0], strict=False):
            rules.append((slope * power[t] - cost[t], slope * x - y))
        if on[t] and was_on:
            rules.append((reach[t] - was, unit.ramp_up + initial))
            rules.append((was - power[t], unit.ramp_down - initial))
        elif on[t] or was_on:
            rules.append((reach[t], first) if on[t] else (was, unit.shutdown_limit - initial))
    rows, sides = map(np.array, zip(*rules, strict=True))
    found = linprog(np.r_[-prices.ravel(), on], rows, np.minimum(sides, 1e9), bounds=(None, None))
    if not found.success:
        return np.inf
    on, output = on[None], found.x[None, :steps]
    if any(broken.any() for broken in broken_rules(instance, on, output).values()):
        return np.inf
    supply = np.vstack([output, output + headroom(instance, on, output)])
    return thermal_cost(instance, on, output) - np.vdot(prices, supply)


@settings(max_examples=60)
@given(seeds, st.integers(2, 4))
def test_limits_by_step_and_shutdown_costs_are_priced_as_by_brute_force(seed, steps):
    instance, rng = grid_unit(seed, steps), np.random.default_rng(seed)
    reach = rng.uniform(0, 25, steps) * (rng.random(steps) < 0.6)
    prices, form = np.array([rng.normal(20, 25, steps) - reach, reach]), standard_form(instance)
    assume(not form.contradicted.any())
    patterns = map(np.array, product((False, True), repeat=steps))
    least, duals = (
        min(priced_pattern(instance, on, prices) for on in patterns),
        paying(form, prices),
    )
    priced = commit_fleet(form, duals, form.fixings).priced(duals)[0] + form.coupling.fixed_cost
    assert priced == pytest.approx(least, abs=1e-4)
    assert milp_priced_cost(form, duals) == pytest.approx(least, abs=1e-4)
