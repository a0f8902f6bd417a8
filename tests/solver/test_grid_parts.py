"""The parts of the decomposition that a grid leans on, each against a plainer answer."""

import math

import numba
import numpy as np
import pytest
from grid_oracles import grid_and_optimum
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from random_grids import random_grid
from random_instances import random_instance
from solver_support import poorly_begun

from l2o.coupling.pockets import Pockets
from l2o.coupling.system import OUTPUT, REACH
from l2o.dw import newton
from l2o.dw.bound import price
from l2o.dw.branching import Branching
from l2o.dw.generation import ColumnGeneration
from l2o.dw.groups import MEMBERS
from l2o.dw.start import merit_order_prices
from l2o.kernel.form import standard_form
from l2o.kernel.units import curves_by_step, with_pockets
from l2o.milp.matrix import build
from l2o.milp.worker import solve_lp
from l2o.problem.unit_rules import broken_rules, headroom, thermal_cost
from l2o.runtime.clock import Clock
from l2o.runtime.crew import crew
from l2o.solver.diagnosis import evident_infeasibility

seeds = st.integers(0, 2**31)


def rounds(form, most):
    generation = ColumnGeneration(form, form.duals(merit_order_prices(form.instance)))
    while not generation.converged and generation.rounds < most:
        generation.price()
        generation.solve_master(Clock())
        yield generation


@settings(max_examples=50)
@given(st.integers(0, 39), seeds, st.booleans(), st.integers(0, 3))
def test_no_duals_of_any_rows_give_a_bound_above_the_optimum(grid, seed, folded, additions):
    (instance, least), rng = grid_and_optimum(grid), np.random.default_rng(seed)
    assume(least < math.inf)
    form = standard_form(instance) if folded else standard_form(instance).unfolded()
    coupling, noise = form.coupling, 1e-6 * abs(least) + 1e-3
    for _ in range(additions):
        injection = rng.normal(0, 60, coupling.layout.load.shape)
        coupling.limits.add_broken(injection - injection.mean(axis=0))
    *_, generation = rounds(form, 40)
    assert generation.bound <= least + noise
    # Far from the best duals, even a wrong bound would be too low to show.
    best = coupling.rows.padded(generation.duals.rows)
    for spread in (0.01, 1, 30, 1e4):
        duals = coupling.duals(
            best + rng.normal(0, spread, best.shape) * (rng.random(best.shape) < 0.3)
        )
        assert duals.value(price(form, duals).priced(duals)) <= least + noise


def test_the_grids_have_pockets_and_only_infeasible_ones_have_evident_causes():
    forms = [(standard_form(i), least) for i, least in map(grid_and_optimum, range(40))]
    assert sum(bool(form.pockets and len(form.pockets.unit)) for form, _ in forms) >= 10
    assert {least for form, least in forms if evident_infeasibility(form)} <= {math.inf}


@pytest.mark.parametrize("seed", range(0, 40, 2))
def test_output_above_a_pockets_cap_overloads_its_line_whatever_the_others_do(seed):
    form = standard_form(instance := random_grid(seed, extras=seed % 4 == 0))
    coupling, boxes = form.coupling, form.coupling.boxes
    high = np.broadcast_to(instance.output_limits()[1], form.shape)
    for unit, family, weight, cap, _ in zip(*form.pockets or (), strict=True):
        shift = coupling.rows.shift[family]
        helps = shift[coupling.layout.zone_node[coupling.layout.zone]] > 0
        power = high * helps[:, None]
        power[unit] = high[unit]
        values = np.where(shift[boxes.node][:, None] > 0, boxes.upper, boxes.lower)
        overload = coupling.rows.required[family] - shift @ coupling.supplied(power, values)
        capped = cap < high[unit]
        assert (overload >= weight * (high[unit] - cap) - 1e-6)[capped].all()


@settings(max_examples=60)
@given(st.integers(0, 39), seeds)
def test_a_pocket_adds_its_kink_to_a_curve_and_nothing_else(grid, seed):
    form, rng = standard_form(grid_and_optimum(grid)[0]), np.random.default_rng(seed)
    exact, (count, periods) = form.exact_units, form.shape
    knots = exact.knots[curves_by_step(exact.limits, periods)]
    at_knot = np.take_along_axis(knots, rng.integers(0, 3, (*form.shape, 1)), 2)[..., 0]
    cap = np.where(rng.random(form.shape) < 0.3, at_knot, rng.uniform(0, 1.2 * knots[..., -1]))
    unit, kink = np.flatnonzero(rng.random(count) < 0.7), rng.uniform(0, 500, form.shape)
    folded = with_pockets(exact, Pockets(unit, unit, unit, cap[unit], kink[unit]))
    power = rng.uniform(knots[..., 0], knots[..., -1])

    def costs(units):
        own = curves_by_step(units.limits, periods)
        used = np.clip(power[..., None] - units.knots[own, :-1], 0, np.diff(units.knots[own]))
        used *= np.arange(used.shape[2]) < units.limits["pieces"][:, None, None]
        return units.base_cost[own] + units.opening_cost[own] + (used * units.slopes[own]).sum(2)

    wanted = costs(exact)
    wanted[unit] += (kink * np.maximum(power - cap, 0))[unit]
    assert costs(folded) == pytest.approx(wanted)
    assert all(table.flags.c_contiguous for table in folded)


def test_a_solution_keeps_its_prices_when_its_model_gains_rows():
    grown = 0
    for instance, least in map(grid_and_optimum, range(12)):
        model = build(form := standard_form(instance), form.fixings)
        if least < math.inf:
            found = solve_lp(model.program.relaxed(), Clock())
            prices, longer = (
                model.duals(found).nodes,
                model.with_rows(model.overlooked(found.values)),
            )
            assert longer.duals(found).nodes == pytest.approx(prices)
            grown += len(longer.program.row_lower) > len(found.duals)
    assert grown >= 3


@numba.njit
def solve_newton(factors, x):
    newton.solve(factors, x)


@settings(max_examples=100)
@given(seeds, st.integers(1, 30), st.integers(0, 30), st.sampled_from([0, 0, 1, 2, 9]))
def test_the_newton_solve_equals_a_dense_one(seed, shared, width, chained):
    rng, size = np.random.default_rng(seed), shared + chained
    row, column = np.indices((size, size))
    within = np.where(row < shared, row - column <= width, (column < shared) | (row - column == 1))
    lower = rng.normal(size=(size, size)) * (within & (column < row))
    dense = lower + lower.T
    dense += (0.1 - np.linalg.eigvalsh(dense)[0]) * np.eye(size)

    def packed(dense):
        factors = newton.new_newton(size, shared, width)
        factors.matrix[:] = np.tril(dense)[:, :shared]
        left = np.r_[0.0, np.diag(dense, -1)[shared:]][:chained]
        factors.chain[:] = np.column_stack([np.diag(dense)[shared:], left])
        return factors

    factors, side = packed(dense), rng.normal(size=size)
    assert newton.factorise(factors)
    solve_newton(factors, x := side.copy())
    assert x == pytest.approx(np.linalg.solve(dense, side), abs=1e-8)
    dense[0, 0] = -1.0
    assert not newton.factorise(packed(dense))


@pytest.mark.parametrize("formulation", ["grid", "pglib", "classic"])
def test_segments_join_into_schedules_that_units_can_follow_at_the_stated_cost(formulation):
    joins = 0
    for seed in range(25):
        if formulation == "grid":
            instance = random_grid(seed, steps=14, extras=True)
        else:
            instance = random_instance(seed, 5, 14, formulation)
        form, rng = standard_form(instance).unfolded(), np.random.default_rng(seed)
        for generation in () if evident_infeasibility(form) else rounds(form, 10):
            problem = generation.master.restricted(generation.duals)
            starts, costs = problem.groups.starts[:, MEMBERS], problem.groups.costs
            chosen, weights = rng.integers(starts[:-1], starts[1:]), np.zeros(len(costs))
            weights[chosen] = 1.0
            mixture = generation.master.mixture(problem, weights)
            on, power = mixture.on == 1, mixture.supply[:, OUTPUT]
            assert [
                rule for rule, at in broken_rules(instance, on, power).items() if at.any()
            ] == []
            holds = instance.products.eligible.T @ (instance.products.amount > 0)
            beyond = mixture.supply[:, REACH] - power - headroom(instance, on, power)
            assert (beyond[holds] <= 1e-6).all()

            duals = form.coupling.duals(problem.frame.unpacked(problem.centre))
            income = np.vdot(mixture.supply, duals.zones[duals.zone])
            stated = problem.newest.priced(duals).sum() + problem.saving + form.coupling.fixed_cost
            stated += costs[chosen[problem.first_unit_group :]].sum()
            assert stated + income == pytest.approx(thermal_cost(instance, on, power), abs=1e-3)
            joins += len(chosen) - problem.first_unit_group > len(on)
    assert joins >= 10


@pytest.mark.parametrize("threads", [1, 2])
def test_branching_raises_the_bound_but_never_past_the_optimum(threads):
    raised = 0
    for instance, least in map(grid_and_optimum, range(40)):
        if least == math.inf:
            continue
        *_, root = rounds(standard_form(instance), 60)
        # With a poor schedule, little is cut off and the bound is free to go too far.
        if (search := poorly_begun(root.form, root.duals)).schedule is None:
            continue
        branching = Branching(search, root, np.zeros(root.form.shape))
        with crew(threads):
            while branching.nodes < 16 and not search.done and branching.step():
                assert search.bound <= least + 1e-6 * abs(least) + 1e-3
        raised += search.bound > root.bound + 1e-4 * abs(least)
    assert raised >= 3
