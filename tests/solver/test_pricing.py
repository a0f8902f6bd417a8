"""The dynamic programme against the single-unit MILP, and both against the check."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from random_instances import random_instance

from l2o.dw.penalties import penalties
from l2o.kernel.envelope import CEILING, FLOOR, MOST_REACH
from l2o.kernel.fleet import commit_fleet, fleet_envelope, operate_fleet
from l2o.kernel.form import OUTPUT, REACH, standard_form
from l2o.milp.matrix import build
from l2o.milp.program import load, optimum, run
from l2o.problem import Renewables, Schedule
from l2o.problem.check import check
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
    return instance, np.array([rng.normal(15, 20, periods) - reach, reach])


def milp_priced_cost(form, duals):
    """The unit's own MILP, with the coupling rows moved into the objective."""
    program, prices = build(form, form.fixings).program, duals.ravel()
    coupling = program.rows < prices.size
    income = prices[program.rows[coupling]] * program.values[coupling]
    constant = form.required.ravel() - program.row_lower[: prices.size]
    own_rows = np.arange(len(program.row_lower)) >= prices.size
    own_columns = np.arange(len(program.cost)) < len(program.cost) - duals.shape[1]
    priced = replace(
        program,
        cost=(program.cost - np.bincount(program.columns[coupling], income, len(program.cost)))
        * own_columns,
        offset=program.offset - prices @ constant,
        row_lower=np.where(own_rows, program.row_lower, -np.inf),
        row_upper=np.where(own_rows, program.row_upper, np.inf),
    )
    highs = load(priced, {"mip_rel_gap": 0.0, "mip_feasibility_tolerance": 1e-8})
    run(highs)
    return found.objective if (found := optimum(highs)) else np.inf


@settings(max_examples=600)
@given(seeds, st.integers(1, 16), formulations, st.sampled_from([0, 0.15]))
def test_the_dynamic_programme_equals_the_milp(seed, periods, formulation, fixed_share):
    instance, duals = priced_unit(seed, periods, formulation, fixed_share)
    form = standard_form(instance)
    assume(not form.contradicted.any())  # a solve ends at the diagnosis of these
    priced = commit_fleet(form, duals, form.fixings).priced(duals)[0]
    assert priced == pytest.approx(milp_priced_cost(form, duals), abs=1e-4)


@settings(max_examples=400)
@given(seeds, st.integers(1, 30), formulations, st.sampled_from([0, 0.1]))
def test_a_column_passes_the_check_at_its_stated_cost(seed, periods, formulation, fixed_share):
    instance, duals = priced_unit(seed, periods, formulation, fixed_share)
    form = standard_form(instance)
    column = commit_fleet(form, duals, form.fixings)
    if np.isinf(column.cost[0]) or form.contradicted.any():
        return
    output, reach = column.supply[0]
    schedule = Schedule(column.on, output[None], np.zeros((0, periods)))
    served = replace(instance, demand=output, reserve=np.maximum(reach - output, 0))
    verdict = check(served, schedule)
    assert verdict.violations == ()
    assert verdict.cost == pytest.approx(column.cost[0])
    # The reach is all that there is: any more reserve is missed in every hour.
    assert len(check(replace(served, reserve=served.reserve + 0.1), schedule).violations) == periods


@settings(max_examples=150)
@given(seeds, st.integers(1, 7), formulations, st.sampled_from([0, 0.15]))
def test_penalties_equal_brute_force(seed, periods, formulation, fixed_share):
    instance, duals = priced_unit(seed, periods, formulation, fixed_share)
    form, best = standard_form(instance), np.full((2, periods), np.inf)
    for pattern in map(np.array, product((0, 1), repeat=periods)):
        if (form.fixings[0] != 1 - pattern).all():
            priced = operate_fleet(form, duals, pattern[None]).priced(duals)[0]
            np.minimum.at(best, (pattern, np.arange(periods)), priced)
    if np.isfinite(best.min()):
        assert penalties(form, duals, Clock())[0] == pytest.approx(best - best.min(), abs=1e-6)


@settings(max_examples=200)
@given(seeds, st.integers(1, 20), formulations)
def test_the_envelope_is_the_response_to_extreme_prices(seed, periods, formulation):
    instance, duals = priced_unit(seed, periods, formulation, 0)
    form = standard_form(instance)
    column = commit_fleet(form, duals, form.fixings)
    if np.isfinite(column.cost[0]) and not form.contradicted.any():
        high, envelope = np.full((2, periods), 1e4), fleet_envelope(form, column.on)[0]
        most = operate_fleet(form, high, column.on).supply[0]
        least = operate_fleet(form, high * [[-1], [0]], column.on).supply[0]
        assert envelope[FLOOR] == pytest.approx(least[OUTPUT])
        assert envelope[CEILING] == pytest.approx(most[OUTPUT])
        assert envelope[MOST_REACH] == pytest.approx(most[REACH])
