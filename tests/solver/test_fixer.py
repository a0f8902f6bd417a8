"""The threshold fixer's engines, and rows' prices by name, against the MILP and the Pyomo model."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pytest
from grid_oracles import grid_and_optimum
from solver_support import solve

import l2o
from l2o.coupling.system import FEW_LIMITS
from l2o.data.synthetic import synthetic_instance
from l2o.data.synthetic_grid import synthetic_grid
from l2o.dw.bound import price
from l2o.dw.generation import ColumnGeneration
from l2o.dw.search import Search
from l2o.heuristics.fixed import FixedProblem
from l2o.kernel.form import standard_form
from l2o.problem.prediction import threshold_fixings
from l2o.runtime.clock import Clock
from l2o.solver.advice import consult
from l2o.solver.named_rows import KINDS, SIDES, duals_from, item_names, numbered_prices, row_name
from l2o.solver.named_rows import typical_prices as typical
from l2o.solver.options import Options


@dataclass
class Told:
    prediction: l2o.Prediction

    def predict(self, instance):
        return self.prediction


@pytest.fixture(scope="module")
def misled():
    """A day, a model that is sure of a dear unit, the optimum, and that under its fixings."""
    day = synthetic_instance(12, 6, formulation="pglib")
    best = l2o.solve(day, method="milp", gap=0)
    probability = np.where(best.schedule.commitment, 0.7, 0.3)
    probability[day.fleet.average_cost.argmax()] = 0.99
    fixed = replace(day, fixed=threshold_fixings(probability, 0.9))
    least = l2o.solve(fixed, method="milp", gap=0).objective
    assert least > 1.002 * best.objective
    return day, Told(l2o.Prediction(probability)), best.objective, least


@pytest.mark.parametrize("solver", [None, "highs"])
def test_a_threshold_ends_at_the_optimum_of_its_fixed_problem(misled, solver):
    day, model, _, least = misled
    options = {"model": model, "thresholds": [0.9], "repair": False, "gap": 1e-7, "solver": solver}
    result = solve(day, method="fast-fix", **options)
    assert (result.status, result.lower_bound) == ("feasible", None)
    assert result.objective == pytest.approx(least, rel=1e-6)


def test_only_a_problem_with_nothing_fixed_lends_its_bound(misled):
    day, model, best, least = misled
    options = {"method": "learned", "model": model, "repair": False, "gap": 1e-7}
    fixed = solve(day, thresholds=[0.9], **options)
    assert fixed.lower_bound <= best < fixed.objective == pytest.approx(least, rel=1e-6)
    whole = solve(day, thresholds=[0.9, 1], **options)
    assert whole.status == "optimal" and whole.objective == pytest.approx(best, rel=1e-6)


def bound(form, duals):
    return duals.value(price(form, duals).priced(duals))


@pytest.mark.parametrize("seed", range(12))
def test_prices_by_name_give_the_same_duals_and_a_valid_bound(seed):
    instance, least = grid_and_optimum(seed)
    form, random = standard_form(instance), np.random.default_rng(seed)
    lost = ["", "no such line", *instance.grid.lines]
    wild = {
        (kind, name, outage): random.normal(0, 30, instance.periods)
        for kind, names in zip(KINDS, item_names(instance), strict=True)
        for name in [*names, "stranger"]
        for outage in lost
    }
    flat = np.full(instance.periods, 20.0)
    duals = duals_from(form, l2o.Prices(flat, 0.1 * flat), wild)
    assert least == math.inf or bound(form, duals) <= least + 1e-6 * abs(least) + 1e-3

    numbers, prices = numbered_prices(form.coupling, duals)
    named = {row_name(instance, n): p for n, p in zip(numbers.tolist(), prices, strict=True)}
    again = duals_from(standard_form(instance), typical(form.coupling, duals), named)
    assert typical(form.coupling, duals).energy == pytest.approx(flat)
    assert again.zones == pytest.approx(duals.zones, abs=1e-6)
    assert again.constant == pytest.approx(duals.constant, abs=1e-4)


def test_the_loss_of_a_line_that_is_not_listed_gets_no_price():
    day = synthetic_grid(8, 3, 3)
    day = replace(day, network=replace(day.network, outages=np.array([1])))
    form, ones = standard_form(day), np.ones(3)
    rows = {("forward", "line-0", lost): ones for lost in ("line-1", "line-2", "line-0")}
    numbers, _ = numbered_prices(form.coupling, duals_from(form, l2o.Prices(ones, ones), rows))
    assert [row_name(day, n) for n in numbers.tolist()] == [("forward", "line-0", "line-1")]


@pytest.mark.parametrize("other", [kind for kind in KINDS if kind not in SIDES])
def test_only_limits_count_towards_the_few_that_a_form_learns_unpriced(other):
    form, zeros = standard_form(synthetic_grid(8, 3, 3)), np.zeros(3)
    rows = {(other, f"item-{k}", ""): zeros for k in range(FEW_LIMITS)}
    before = len(form.coupling.rows)
    duals_from(form, l2o.Prices(zeros, zeros), rows | {("forward", "line-0", "line-1"): zeros})
    assert len(form.coupling.rows) == before + 1


@pytest.mark.parametrize(("price_gap", "trusted"), [(None, True), (1e-4, True), (0.05, False)])
def test_rough_prices_start_the_solve_but_are_not_trusted(misled, price_gap, trusted):
    day, prices = misled[0], l2o.Prices(np.full(6, 31.0), np.zeros(6))
    model = Told(l2o.Prediction(day.fixed, prices, price_gap=price_gap))
    options = Options("auto", model, 0.01, None, 1, True, None, None, None, 0.1, None, 0)
    advice = consult(Search(standard_form(day), Clock(), 0.01), options)
    assert (advice.informed, advice.duals.as_prices().energy[0]) == (trusted, 31)


def test_a_prediction_of_the_wrong_form_is_explained(misled):
    day = misled[0]
    with pytest.raises(l2o.InputError, match=r"not an l2o\.Prediction"):
        l2o.solve(day, model=Told(np.zeros(day.fixed.shape)))
    with pytest.raises(l2o.InputError, match="prices a row 'line-1'"):
        l2o.solve(day, model=Told(l2o.Prediction(day.fixed, row_prices={"line-1": np.ones(6)})))


@pytest.mark.parametrize(
    ("sure_of", "last", "gives_way"),
    [("dear", False, True), ("dear", True, False), ("best", False, False)],
)
def test_a_threshold_gives_way_once_its_prices_show_that_it_is_dear(sure_of, last, gives_way):
    day = synthetic_instance(30, 8, formulation="pglib")
    best, form = l2o.solve(day, gap=1e-3), standard_form(day)
    search, duals = Search(form, Clock(), 1e-3, bounds=False), form.duals(best.prices)
    search.offer(best.schedule)
    fixings, cheapest = form.fixings.copy(), np.argsort(day.fleet.average_cost)[:3]
    fixings[cheapest, 4:] = 0 if sure_of == "dear" else best.schedule.commitment[cheapest, 4:]
    search.cost *= 2  # so that no bound ends it
    problem = FixedProblem(search, form.with_forced(fixings), duals, 0, last)
    while problem.busy:
        problem.advance(1.0)
    problem.close()
    assert (search.cost == 2 * best.objective) == gives_way
    assert not gives_way or bound(form, problem.duals) >= 0.999 * bound(form, duals)


@pytest.mark.parametrize("dear", [False, True])
def test_a_fixed_problem_goes_on_from_a_repair_unless_its_fixings_were_dear(dear):
    day = synthetic_grid(units=30, side=5, hours=8)
    best, form = l2o.solve(day, gap=0.02), standard_form(day)
    search, duals = Search(form, Clock(), 0.02, bounds=False), form.duals(best.prices)
    fixings, cheapest = form.fixings.copy(), np.argsort(day.fleet.average_cost)[:3]
    fixings[cheapest, 4:] = 0 if dear else best.schedule.commitment[cheapest, 4:]
    earlier = ColumnGeneration(replace(form, fixings=form.with_forced(fixings)), duals)
    earlier.settle(math.inf, 0.0, 10, Clock())
    problem = FixedProblem(search, form.fixings, duals, 0, True, earlier)
    assert earlier.duals.rows is not duals.rows
    assert problem.duals is (duals if dear else earlier.duals)
    while problem.busy:
        problem.advance(1.0)
    problem.close()
    assert search.cost <= best.objective / 0.98  # so the earlier fixings are gone


@pytest.mark.parametrize("thresholds", [[0.8, 0.9], [0.8, 0.8, 0.9]])
def test_thresholds_that_fix_the_same_end_where_one_of_them_would(monkeypatch, misled, thresholds):
    day, _, best, _ = misled
    monkeypatch.setattr("l2o.heuristics.fixed.DEAR", -1.0)
    probability = np.where(misled[1].prediction.probability > 0.9, 0.99, 0.5)
    options = {"method": "fast-fix", "model": Told(l2o.Prediction(probability)), "gap": 1e-7}
    options |= {"repair": False, "warm_start": np.ones(day.fixed.shape)}
    one, several = (solve(day, thresholds=t, **options).objective for t in ([0.9], thresholds))
    assert best < several == pytest.approx(one, rel=1e-6)
