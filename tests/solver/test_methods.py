"""What each method promises beyond a valid answer."""

import time
from contextlib import closing

import numpy as np
import psutil
import pytest

import l2o
from l2o.data.synthetic import synthetic_instance
from l2o.dw.generation import ColumnGeneration
from l2o.dw.loop import time_allowed
from l2o.dw.search import Search
from l2o.dw.simplex import solve_master_lp
from l2o.dw.start import merit_order_prices
from l2o.heuristics.combination import combination_model
from l2o.heuristics.restricted import RestrictedMilp
from l2o.heuristics.rmp import RmpFixing, integral_fixings
from l2o.kernel.form import standard_form
from l2o.milp.matrix import build
from l2o.milp.program import load, optimum, run
from l2o.problem.prediction import threshold_fixings
from l2o.runtime.clock import Clock
from l2o.solver.advice import repair_prediction


def started(instance, **options):
    form = standard_form(instance)
    return ColumnGeneration(form, form.duals(merit_order_prices(instance)), **options)


def rounds(generation):
    while not generation.converged:
        generation.price()
        generation.solve_master(Clock())
        yield generation


@pytest.mark.parametrize("formulation", ["classic", "pglib"])
def test_the_master_leaves_at_most_two_units_an_hour_fractional(formulation):
    fractional = []
    instance = synthetic_instance(300, 6, formulation=formulation)
    for generation in rounds(started(instance, whole_columns=True)):
        mean = solve_master_lp(generation, Clock()).commitment
        fractional.append((np.abs(mean - mean.round()) > 1e-6).any(axis=1).sum())
    assert 0 < max(fractional) <= 2 * 6


def test_widening_frees_the_hours_beside_the_fractional_ones():
    mean = np.array([[1, 1, 1, 0.4, 0, 0], [1, 1, 1, 1, 0, 0]])
    assert integral_fixings(mean, 0).tolist() == [[1, 1, 1, -1, 0, 0], [1, 1, 1, 1, 0, 0]]
    assert integral_fixings(mean, 2).tolist() == [[1, -1, -1, -1, -1, -1], [1, 1, 1, 1, 0, 0]]


def test_rmp_widens_after_three_rounds_without_a_better_schedule():
    instance = synthetic_instance(30, 8)
    *_, generation = rounds(started(instance, whole_columns=True))
    search = Search(generation.form, Clock(), gap=0)
    best = l2o.solve(instance, gap=0).schedule
    search.offer(best)
    generation.converged, spreads = False, []
    with closing(RestrictedMilp(search, overlap=False)) as milp:
        heuristic = RmpFixing(search, milp)
        for _ in range(7):
            heuristic.run(generation, 60)
            spreads.append(heuristic.spread)
    assert spreads == [0, 0, 0, 1, 1, 1, 2]


def test_combination_gives_each_unit_one_of_its_patterns():
    patterns = {}
    for generation in rounds(started(synthetic_instance(30, 12))):
        patterns |= {(unit, on.tobytes()): None for unit, on in enumerate(generation.latest.on)}
    model = combination_model(Search(generation.form, Clock(), 0), generation.duals, patterns)
    highs = load(model.program, {"mip_rel_gap": 0.01})
    run(highs)
    chosen = model.thermal.commitment(optimum(highs).values)
    assert len(patterns) > len(chosen)
    assert all((unit, on.tobytes()) in patterns for unit, on in enumerate(chosen))


def test_the_time_rule_is_the_papers_with_a_floor():
    generation = started(synthetic_instance(10, 4))
    generation.pricing_seconds, generation.rounds = 0.5, 10
    assert (time_allowed(generation, 0.1), time_allowed(generation, 4)) == (1.5, 4)


def test_thresholds_fix_only_what_is_beyond_them_and_agrees_with_the_incumbent():
    probability = np.array([0, 0.1, 0.25, 0.75, 0.9, 1])
    assert threshold_fixings(probability, 0.75).tolist() == [0, 0, -1, -1, 1, 1]
    assert threshold_fixings(probability, 1.0).tolist() == [-1] * 6
    incumbent = np.array([1, 0, 0, 1, 0, 1])
    assert threshold_fixings(probability, 0.75, incumbent).tolist() == [-1, 0, -1, -1, -1, 1]


class Constant:
    def __init__(self, value):
        self.value = value

    def predict(self, instance):
        return l2o.Prediction(np.full(instance.fixed.shape, self.value))


@pytest.mark.parametrize("formulation", ["classic", "pglib"])
@pytest.mark.parametrize("value", [0.0, 0.5, 1.0])
def test_repair_turns_any_prediction_into_a_schedule(formulation, value):
    instance = synthetic_instance(60, 24, formulation=formulation, wind=0.1)
    schedule = repair_prediction(instance, Constant(value).predict(instance)).schedule
    assert l2o.check(instance, schedule).feasible


def test_without_repair_an_infeasible_threshold_gives_nothing():
    options = {"method": "fast-fix", "model": Constant(0.0), "thresholds": [0.8], "gap": 0.05}
    plain = l2o.solve(synthetic_instance(20, 8), repair=False, **options)
    assert (plain.status, plain.ended_by) == ("no_solution", "exhausted")
    assert l2o.solve(synthetic_instance(20, 8), **options).status == "feasible"


def test_a_milp_is_suspended_between_turns_and_carries_on_in_the_same_process():
    form = standard_form(synthetic_instance(300, 48))
    before = set(psutil.Process().children())
    with closing(RestrictedMilp(Search(form, Clock(), 0), overlap=False)) as milp:
        milp.begin(build(form, form.fixings), form.coupling.duals(np.zeros((2, 48))))
        started, used = set(psutil.Process().children()) - before, [0.0]
        (child,) = (process for process in started if process.name() != "sh")
        for _ in range(2):
            milp.advance(0.3)
            while child.status() != psutil.STATUS_STOPPED:
                time.sleep(0.01)
            used.append(sum(child.cpu_times()[:2]))
    assert used[0] < used[1] < used[2]
    assert not child.is_running()


@pytest.mark.parametrize("start", ["merit", "lp", l2o.Prices(np.full(12, 30.0), np.zeros(12))])
@pytest.mark.parametrize("threads", [1, 3])
def test_every_start_and_thread_count_proves_the_gap(start, threads):
    instance = synthetic_instance(80, 12, formulation="pglib")
    result = l2o.solve(instance, start_prices=start, threads=threads, gap=0.005)
    assert result.status == "optimal" and l2o.check(instance, result.schedule).feasible


def test_better_starting_prices_give_a_better_first_bound():
    instance = synthetic_instance(80, 12)

    def first_bound(start):
        return l2o.solve(instance, start_prices=start, gap=0.01).trace[0].lower_bound

    assert first_bound("merit") < first_bound("lp")


def test_a_warm_start_is_the_first_schedule():
    instance = synthetic_instance(80, 12)
    earlier = l2o.solve(instance, gap=0.003)
    first = l2o.solve(instance, warm_start=earlier.schedule.commitment, gap=0.01).trace[0]
    assert first.number == 0 and first.objective == pytest.approx(earlier.objective, rel=2e-3)


def test_the_trace_only_improves_and_reaches_the_caller():
    seen = []
    result = l2o.solve(
        synthetic_instance(100, 24), method="recovery", gap=0.004, on_round=seen.append
    )
    assert tuple(seen) == result.trace
    bounds = [entry.lower_bound for entry in seen]
    costs = [entry.objective for entry in seen if entry.objective is not None]
    assert bounds == sorted(bounds) and costs == sorted(costs, reverse=True)
    assert (costs[-1], bounds[-1]) == (result.objective, result.lower_bound)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "best"}, "not one of"),
        ({"method": "learned"}, "needs a model"),
        ({"model": "checkpoints/mine"}, "load_model"),
        ({"gap": -1}, "gap"),
        ({"gap": float("nan")}, "gap"),
        ({"time_limit": "5"}, "time limit"),
        ({"threads": 0}, "threads"),
        ({"thresholds": [0.3]}, "thresholds"),
        ({"solver": "highs"}, "milp"),
        ({"start_prices": l2o.Prices([1], [1])}, "4 hours"),
        ({"warm_start": np.ones((2, 2))}, "shape"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(l2o.InputError, match=message):
        l2o.solve(synthetic_instance(10, 4), **options)
