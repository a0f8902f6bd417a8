"""The first prices and the first schedules on a network with limits."""

import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from grid_oracles import grid_and_optimum
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import l2o
from l2o.coupling.precedent import Precedent
from l2o.coupling.system import OUTPUT
from l2o.data.synthetic import synthetic_instance
from l2o.data.synthetic_grid import synthetic_grid
from l2o.dispatch.outputs import Cutoff, dispatch
from l2o.dw.bound import price
from l2o.dw.generation import ColumnGeneration
from l2o.dw.search import Search
from l2o.dw.start import merit_order_prices
from l2o.heuristics.cover import cover, guided_commitment, nearest_commitment
from l2o.heuristics.repair import repair_rounded
from l2o.heuristics.round_up import AT_ONCE, DENSE, IN_STAGES, round_up
from l2o.kernel.form import standard_form
from l2o.milp.matrix import build
from l2o.milp.worker import solve_lp
from l2o.problem.prediction import Guess
from l2o.runtime.clock import Clock
from l2o.solver.advice import consult, take_advice
from l2o.solver.options import Options
from l2o.solver.overloads import priced_for_overloads
from l2o.solver.run import solve_with


def bound_at(form, duals):
    return duals.value(price(form, duals).priced(duals))


def merit_start(instance):
    form = standard_form(instance)
    return form, form.duals(merit_order_prices(instance))


@pytest.fixture(scope="module")
def mesh():
    return synthetic_grid(units=30, side=5, hours=8)


@pytest.fixture(scope="module")
def best(mesh):
    return l2o.solve(mesh, gap=0.05)


@settings(max_examples=40)
@given(st.integers(0, 39))
def test_pricing_overloads_never_lowers_the_bound_or_passes_the_optimum(seed):
    instance, least = grid_and_optimum(seed)
    assume(least < math.inf)
    form, duals = merit_start(instance)
    raised = bound_at(form, priced_for_overloads(form, duals, Clock()))
    assert bound_at(form, duals) <= raised <= least + 1e-6 * abs(least) + 1e-3


@pytest.fixture(scope="module")
def starved(mesh):
    """With a corner whose lines cannot carry its load."""
    network = mesh.network
    corner = np.setdiff1d([0, 4, 20, 24], mesh.fleet.bus)[0]
    feeds = ((network.source == corner) | (network.target == corner))[:, None]
    limit = np.where(feeds, 0.3 * network.load[corner].min(), np.inf)
    return replace(mesh, network=replace(network, normal_limit=limit, emergency_limit=limit))


def test_an_overload_that_no_unit_can_relieve_is_priced_before_the_first_round(starved):
    form, duals = merit_start(starved)
    best = l2o.solve(starved, gap=0.01).lower_bound
    lacking = best - bound_at(form, priced_for_overloads(form, duals, Clock()))
    assert lacking < 0.3 * (best - bound_at(form, duals))


@pytest.mark.parametrize("known", [0.5, 1.0, 2.0])
@pytest.mark.parametrize("predicted", [0.7, 1.0, 1.5])
def test_a_model_beside_a_precedent_never_starts_lower_than_either(starved, known, predicted):
    merit = merit_order_prices(starved)
    form = standard_form(starved)
    precedent = Precedent.of(form.coupling, form.duals(replace(merit, energy=known * merit.energy)))
    told = l2o.Prediction(starved.fixed, replace(merit, energy=predicted * merit.energy))
    model = SimpleNamespace(predict=lambda _: told)

    def first_bound(model, precedent):
        search = Search(standard_form(starved), Clock(), 0.0)
        options = Options("auto", model, 0.01, None, 1, True, None, None, None, 0.1, None, 0)
        return bound_at(search.form, consult(search, options, precedent).duals)

    alone = max(first_bound(model, None), first_bound(None, precedent))
    assert first_bound(model, precedent) >= alone - 1e-3 * abs(alone)


@pytest.mark.parametrize("plan", [AT_ONCE, IN_STAGES, DENSE])
def test_rounding_up_finds_a_good_schedule_and_leaves_the_master_as_it_was(mesh, plan):
    form, duals = merit_start(mesh)
    search, root = Search(form, Clock(), 0.0), ColumnGeneration(form, duals)
    root.settle(math.inf, 0.0, 15, Clock())
    fixings, bound = form.fixings.copy(), root.bound
    assert root.fractions(0.3)[0].any()
    round_up(search, root, plan)
    assert bound <= search.cost < 1.05 * bound
    assert search.bound == -math.inf and root.bound == bound
    assert np.array_equal(root.form.fixings, fixings)


@pytest.mark.parametrize("tolerance", [0.0, 1e-4])
def test_a_dispatch_from_poor_prices_stops_within_its_tolerance(mesh, best, tolerance):
    on = np.array(best.schedule.commitment)
    form, duals = merit_start(mesh)
    found = dispatch(form, on, duals, Clock(), tolerance)
    least = solve_lp(build(form, on).program.relaxed(), Clock()).objective
    assert found.cost == pytest.approx(least, rel=tolerance + 1e-7)
    assert l2o.check(mesh, found.schedule).cost == pytest.approx(found.cost)


@pytest.mark.parametrize("margin", [-0.2, -1e-4, 1e-4])
@pytest.mark.parametrize("price_factor", [0.2, 1.0, 5.0])
def test_a_cutoff_drops_a_dispatch_only_if_it_cannot_be_met(mesh, best, margin, price_factor):
    on, (form, duals) = np.array(best.schedule.commitment), merit_start(mesh)
    cutoff = (1 + margin) * dispatch(standard_form(mesh), on, duals, Clock()).cost
    near = form.coupling.duals(price_factor * duals.rows)
    found = dispatch(form, on, near, Clock(), 1e-5, cutoff=Cutoff(cutoff))
    assert found is None if margin < 0 else found.feasible and found.cost < cutoff


@pytest.mark.parametrize("seed", range(3))
def test_recent_dispatches_rule_out_a_repeat_but_nothing_cheaper(mesh, best, seed):
    (form, duals), random = merit_start(mesh), np.random.default_rng(seed)
    search, tried = Search(form, Clock(), 1e-3), []
    for _ in range(6):
        extra = random.random((len(mesh.fleet), 1)) < 0.15
        on = nearest_commitment(form, duals, best.schedule.commitment | extra)
        search.try_commitment(on, duals)
        least = solve_lp(build(form, on).program.relaxed(), Clock()).objective
        tried.append((on, least))
        assert search.cost == pytest.approx(min(cost for _, cost in tried), rel=1e-4)
        assert Cutoff(search.cost, search.dispatched).rules_out(form, on, 1e-4)
        for earlier, cost in tried:
            assert not Cutoff(1.000001 * cost, search.dispatched).rules_out(form, earlier, 0.0)


def test_a_rounding_strains_the_hours_in_which_it_pays_an_unforeseen_penalty():
    penalised = calm = 0
    for seed in range(6):
        form, duals = merit_start(synthetic_grid(units=30, side=5, hours=8, seed=seed))
        root, search = ColumnGeneration(form, duals), Search(form, Clock(), 1e-3)
        root.settle(math.inf, 0.0, 2, Clock())
        overloaded = round_up(search, root).verdict.overflow.max(axis=0) > 0.01
        strained = form.coupling.strained.any(axis=(0, 1))
        assert strained[overloaded].all()
        penalised, calm = penalised + overloaded.sum(), calm + (~strained).sum()
    assert penalised and calm


def test_a_master_keeps_more_strictly_to_strained_rows_and_reaches_the_same_bound(mesh, best):
    misses, bounds = [], []
    for strained in (False, True):
        form, duals = merit_start(mesh)
        root = ColumnGeneration(form, duals)
        root.settle(math.inf, 0.0, 7, Clock())
        form.coupling.strained[:, :, 4:] = strained
        root.settle(math.inf, 0.0, 1, Clock())
        supplied = form.coupling.supplied(root.mixture.supply[:, OUTPUT], root.mixture.boxes)
        misses.append(np.abs(supplied.sum(axis=0) - form.coupling.rows.required[0])[4:].sum())
        root.settle(math.inf, 0.0, 200, Clock())
        bounds.append(root.bound)
    assert misses[1] < misses[0] / 3
    assert bounds[1] == pytest.approx(bounds[0], rel=1e-4) and bounds[1] <= best.objective


def test_a_commitment_that_misses_demand_outlives_the_cutoff(mesh):
    form, duals = merit_start(replace(mesh, shed_price=np.inf))
    nobody = nearest_commitment(form, duals, np.zeros(form.shape))
    assert not dispatch(form, nobody, duals, Clock(), 1e-5, cutoff=Cutoff(0.0)).feasible


@pytest.mark.parametrize("guess", ["right", "all off", "all on", "noise"])
def test_any_prediction_is_repaired_where_lines_have_limits(mesh, best, guess):
    form, duals = merit_start(mesh)
    on, noise = 1.0 * best.schedule.commitment, np.random.default_rng(0).random(form.shape)
    probability = {"right": on, "all off": 0 * on, "all on": 0 * on + 1, "noise": noise.round()}
    search = Search(form, Clock(), 0.0)
    repair_rounded(search, probability[guess], duals)
    assert l2o.check(mesh, search.schedule).feasible and search.bound == -math.inf
    assert guess != "right" or search.cost <= 1.001 * best.objective


@pytest.mark.parametrize(("schedule_gap", "tried"), [(None, False), (0.06, False), (0.04, True)])
@pytest.mark.parametrize("right", [True, False])
def test_auto_begins_with_commitments_that_are_said_to_be_good(
    mesh, best, schedule_gap, tried, right
):
    on = best.schedule.commitment if right else 1 - best.schedule.commitment
    told = l2o.Prediction(1.0 * on, best.prices, schedule_gap=schedule_gap)
    result = l2o.solve(mesh, model=SimpleNamespace(predict=lambda _: told), gap=0.05)
    assert result.status == "optimal" and l2o.check(mesh, result.schedule).feasible
    assert result.lower_bound <= best.objective
    if right:
        first = result.trace[0]
        assert (first.objective is not None) == tried and first.lower_bound is not None


@pytest.mark.parametrize(
    ("rough_gap", "right", "wanted"),
    [(0.045, True, ["fine"]), (0.03, True, ["rough"]), (0.03, False, ["rough", "fine"])],
)
def test_commitments_are_refined_unless_rough_ones_prove_the_gap(
    mesh, best, rough_gap, right, wanted
):
    on, asked = 1.0 * best.schedule.commitment, []

    def asking(name, probability):
        return lambda: asked.append(name) or probability

    told = l2o.Prediction(on, best.prices, schedule_gap=0.0)
    guess = Guess(told, asking("rough", on if right else 1 - on), asking("fine", on))
    guess = guess._replace(rough_gap=rough_gap)
    model = SimpleNamespace(predict=None, guess_for=lambda _: guess)
    result = l2o.solve(mesh, model=model, gap=0.05)
    assert asked == wanted and result.status == "optimal"
    assert all(entry.master_seconds == 0 for entry in result.trace)


def test_a_wrong_model_does_not_spoil_the_prices_of_a_precedent(mesh):
    options = Options("auto", None, 0.02, None, 1, True, None, None, None, 0.1, None, 0)
    result, precedent = solve_with(mesh, options)
    wrong = l2o.Prices(3 * result.prices.energy, 0 * result.prices.reserve)
    model = SimpleNamespace(predict=lambda _: l2o.Prediction(np.zeros(mesh.fixed.shape), wrong))
    bounds = []
    for known in (None, precedent):
        search = Search(standard_form(mesh), Clock(), 0.0)
        advice = consult(search, replace(options, model=model), known)
        bounds.append(bound_at(search.form, advice.duals))
    assert bounds[0] < 0.9 * result.lower_bound < bounds[1]


@pytest.mark.parametrize("by", [2, 4])
def test_a_model_supplies_the_prices_of_the_steps_that_a_precedent_only_repeats(mesh, by):
    """Each is wrong where the other is right, so neither they nor their mean will do."""
    options = Options("auto", None, 0.02, None, 1, True, None, None, None, 0.1, None, 0)
    result, exact = solve_with(mesh, options)
    known = replace(exact, prices=np.roll(exact.prices, by, axis=1)).shifted(by, mesh.periods, 1)
    assert known.repeated == by
    known.prices[:, -by:] *= 3
    early = np.arange(mesh.periods) < (mesh.periods - by) / 2
    prices = replace(result.prices, energy=np.where(early, 3, 1) * result.prices.energy)
    told = l2o.Prediction(np.zeros(mesh.fixed.shape), prices, schedule_gap=0.0)
    options, bounds = replace(options, model=SimpleNamespace(predict=lambda _: told)), []
    for precedent in (replace(known, repeated=0), known):
        search = Search(standard_form(mesh), Clock(), 0.0)
        advice = consult(search, options, precedent)
        bounds.append(bound_at(search.form, advice.duals))
    assert not advice.direct  # as the model's prices show that it is lost
    assert result.lower_bound - bounds[1] < 0.5 * (result.lower_bound - bounds[0])


def advice_from(instance, model):
    options = Options("auto", model, 0.02, None, 1, True, None, None, None, 0.1, None, 0)
    return consult(Search(standard_form(instance), Clock(), 0.02), options)


@pytest.mark.parametrize("lazy", [True, False])
@pytest.mark.parametrize(("told", "taken"), [(0.9, 0.9), (-1, 0), (np.nan, 0.5), (7, 1)])
def test_what_a_model_does_not_know_is_not_taken_as_off(mesh, best, lazy, told, taken):
    probability = np.full(mesh.fixed.shape, told)
    prediction = l2o.Prediction(probability, best.prices, schedule_gap=0.0)
    model = SimpleNamespace(predict=lambda _: prediction)
    if lazy:
        model.guess_for = lambda _: Guess(prediction, probability.copy, probability.copy)
    advice = advice_from(mesh, model)
    assert advice.direct
    for chance in (advice.guess.rough(), advice.guess.fine()):
        assert (chance == taken).all()


def test_predicted_commitments_are_not_dispatched_first_on_one_bus():
    day = synthetic_instance(10, 8)
    told = l2o.Prediction(np.ones(day.fixed.shape), merit_order_prices(day), schedule_gap=0.0)
    assert not advice_from(day, SimpleNamespace(predict=lambda _: told)).direct


@pytest.mark.parametrize("seed", range(20))
def test_a_warm_start_is_never_made_dearer(seed):
    """Stores, renewables and cheap shortfalls make a good commitment look too small."""
    instance, least = grid_and_optimum(seed)
    if least == math.inf:
        return
    on = np.array(l2o.solve(instance, gap=1e-4).schedule.commitment)
    form, duals = merit_start(instance)
    as_given = dispatch(form, on, duals, Clock())
    search = Search(standard_form(instance), Clock(), 0.0)
    options = Options("auto", None, 0.0, None, 1, True, None, None, on, 0.1, None, 0)
    take_advice(search, options, consult(search, options))
    if as_given.feasible:  # rounding the stores' modes may fail
        assert search.cost <= as_given.cost + 1e-6 * abs(as_given.cost)


@pytest.mark.parametrize(("repair", "tried"), [(True, True), (False, False)])
def test_the_fixer_begins_with_commitments_that_are_said_to_be_good(mesh, best, repair, tried):
    told = l2o.Prediction(1.0 * best.schedule.commitment, best.prices, schedule_gap=0.001)
    model = SimpleNamespace(predict=lambda _: told)
    options = Options("fast-fix", model, 1e-3, None, 1, repair, None, None, None, 0.1, None, 0)
    search = Search(standard_form(mesh), Clock(), 1e-3, bounds=False)
    take_advice(search, options, consult(search, options))
    assert (search.cost <= 1.0001 * best.objective) == tried


@pytest.mark.parametrize("seed", range(5))
def test_prices_decide_only_what_a_model_is_unsure_of(mesh, best, seed):
    form, on = standard_form(mesh), best.schedule.commitment
    duals = form.duals(replace(best.prices, energy=(0.5 + seed / 3) * best.prices.energy))
    unsure = np.random.default_rng(seed).random((len(on), 1)) < 0.5
    found = guided_commitment(form, duals, np.where(unsure, 0.2, 0.01 + 0.69 * on))
    assert (found == np.where(unsure, price(form, duals).on, on)).all()


def test_a_commitment_that_proves_the_gap_at_the_models_prices_needs_no_master(mesh, best):
    told = l2o.Prediction(1.0 * best.schedule.commitment, best.prices, schedule_gap=0.0)
    result = l2o.solve(mesh, model=SimpleNamespace(predict=lambda _: told), gap=0.9)
    form = standard_form(mesh)
    assert (result.status, result.ended_by) == ("optimal", "gap")
    assert result.lower_bound == pytest.approx(bound_at(form, form.duals(best.prices)))
    assert result.prices is not None and not any(entry.master_seconds for entry in result.trace)


@pytest.mark.parametrize(("schedule_gap", "priced"), [(None, True), (1.0, False)])
def test_overloads_are_left_to_a_model_only_on_a_day_that_it_knows(starved, schedule_gap, priced):
    told = l2o.Prediction(starved.fixed, merit_order_prices(starved), schedule_gap=schedule_gap)
    model = SimpleNamespace(predict=lambda _: told)
    options = Options("auto", model, 0.02, None, 1, True, None, None, None, 0.1, None, 0)
    search = Search(standard_form(starved), Clock(), 0.02)
    advice = consult(search, options)
    taken = take_advice(search, options, advice)
    assert (taken.duals.constant != advice.duals.constant) == priced


def test_recovery_does_not_count_on_output_that_cannot_leave_a_pocket():
    big, spare = (
        l2o.Unit(name, 1, 100, 100, 100, 100, 100, 1, 1, ((1, cost), (100, 50 * cost)), ((1, 1),))
        for name, cost in (("big", 10), ("spare", 90))
    )
    load = np.array([[60.0, 20.0], [0.0, 0.0]])
    network = l2o.Network(("town", "pocket"), load, ("line",), [0], [1], [1.0], np.full((1, 2), 30))
    fleet = l2o.Fleet.from_units([replace(big, bus=1), spare])
    form, duals = merit_start(l2o.Instance(fleet, load[0], np.zeros(2), "grid", network=network))
    on = cover(Search(form, Clock(), 0.0), duals, np.array([[1, 1], [0, 0]], np.int8))
    assert on.tolist() == [[1, 1], [1, 0]]


@pytest.mark.parametrize("factor", [0.0, 1.0, 50.0])
def test_a_rough_model_starts_no_lower_than_merit_order_or_its_own_prices(mesh, best, factor):
    form, merit = merit_start(mesh)
    prices = l2o.Prices(factor * best.prices.energy, factor * best.prices.reserve)
    told = l2o.Prediction(np.full(form.shape, 0.5), prices, price_gap=0.05)
    model = SimpleNamespace(predict=lambda _: told)
    start = advice_from(mesh, model).duals
    wanted = max(bound_at(form, merit), bound_at(form, form.duals(prices)))
    assert bound_at(form, start) == pytest.approx(wanted)
