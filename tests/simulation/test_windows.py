"""Windows join into a schedule of the whole instance, whatever lies on their borders."""

import csv
import gc
import json
import subprocess
import sys
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from grid_oracles import pyomo_optimum
from random_grids import random_grid, random_grid_document
from random_instances import random_instance

import l2o
from l2o import Fleet, InputError, Instance, Prediction, Prices, Storage, Unit, formats
from l2o.formats import ucjl
from l2o.grid import screening
from l2o.problem.span import span
from l2o.solver import load_kernels


def unit(name, price, low=10.0, high=100.0, idle=0.0, **more):
    curve = ((low, idle + price * low), (high, idle + price * high))
    return replace(Unit(name, low, high, high, high, high, high, 1, 1, curve, ((1, 0.0),)), **more)


def instance_of(units, demand, reserve=0.0, **more):
    return Instance(Fleet.from_units(units), demand, reserve + np.zeros(len(demand)), **more)


@cache
def feasible_instances(formulation):
    drawn = (random_instance(seed, 5, 9, formulation) for seed in range(1000))
    solved = ((each, l2o.solve(each, gap=0.5)) for each in drawn)
    found = (pair for pair in solved if pair[1].schedule)
    return [next(found) for _ in range(10)]


@pytest.mark.parametrize("formulation", ["pglib", "classic"])
def test_a_feasible_instance_always_gets_a_schedule(formulation):
    for instance, best in feasible_instances(formulation):
        for window, step in ((1, 1), (4, 2)):
            found = l2o.simulate(instance, window=window, step=step, gap=0.5)
            verdict = l2o.check(instance, found.schedule)
            assert verdict.violations == ()
            assert found.objective == pytest.approx(verdict.cost)
            assert found.objective == pytest.approx(sum(w.kept_cost for w in found.windows))
            assert found.objective >= best.lower_bound - 1e-4
            assert found.lower_bound is None


@pytest.mark.parametrize("formulation", ["pglib", "classic"])
def test_with_full_foresight_nothing_is_lost_at_a_border(formulation):
    for instance, _ in feasible_instances(formulation)[:3]:
        found, best = l2o.simulate(instance, window=9, step=4, gap=0), l2o.solve(instance, gap=0)
        assert found.objective == pytest.approx(best.objective, rel=1e-6)


def test_pyomo_agrees_on_a_classic_instance_that_continues():
    statuses = set()
    for seed in range(6):
        instance = replace(random_instance(seed, 4, 4, "classic"), continues=True)
        ours = l2o.solve(instance, gap=0)
        theirs = pyomo_optimum(instance)
        assert ours.objective == (theirs and pytest.approx(theirs.objective))
        statuses.add(ours.status)
    assert "optimal" in statuses


def test_the_referee_accepts_random_grids(grid_referee, tmp_path):
    accepted = set()
    for seed in range(20):
        document = random_grid_document(seed, steps=7)
        instance, folder = ucjl.from_json(document, "grid"), tmp_path / str(seed)
        hours = {"window": 3 * instance.step_hours, "step": 2 * instance.step_hours}
        found = l2o.simulate(instance, gap=0.5, marginal_prices=seed % 2 == 0, **hours)
        if found.schedule is None:
            assert instance.storage.names or l2o.solve(instance).status == "infeasible"
            continue
        l2o.write_solution(folder / "plan.json", instance, found)
        faults, cost = grid_referee.check(document, json.loads((folder / "plan.json").read_text()))
        assert faults == []
        assert cost == pytest.approx(sum(window.kept_cost for window in found.windows))
        accepted.add(instance.step_minutes)
    assert accepted == {30, 60}


@pytest.mark.parametrize("formulation", ["pglib", "classic"])
def test_the_referee_accepts_one_bus(shared, tmp_path, formulation):
    instance, _ = feasible_instances(formulation)[0]
    formats.write_instance(tmp_path / "long.json", instance)
    l2o.simulate(instance, tmp_path, window=3, step=2)
    files = shared / "referee/check.py", tmp_path / "long.json", tmp_path / "solution.json"
    subprocess.run([sys.executable, "-B", *files], check=True)


def test_a_stop_never_takes_the_reserve_of_the_hour_before():
    running = {"initial_on": True, "initial_hours": 9, "initial_output": 10.0}
    spare = unit("spare", 50, idle=500, shutdown_limit=10.0, **running)
    instance = instance_of([unit("base", 1, **running), spare], [100, 50, 50], np.r_[60.0, 0, 0])
    found = l2o.simulate(instance, window=1, step=1, gap=0)
    assert found.schedule.commitment[1].tolist() == [1, 1, 0]


def test_a_trap_beyond_the_window_reopens_those_before():
    fixed = np.full((2, 8), -1)
    fixed[0, 5] = 0
    instance = instance_of([unit("slow", 1, min_up=7), unit("dear", 9)], [50] * 8, fixed=fixed)
    found = l2o.simulate(instance, window=2, step=1, gap=0)
    assert found.schedule.commitment[0].tolist() == [0] * 6 + [1] * 2
    assert (found.windows[0].start, found.windows[0].kept_until) == (0, 5)


def test_a_window_with_no_schedule_stops_the_run_and_keeps_the_rest(tmp_path):
    instance = instance_of([unit("only", 1)], [50] * 7 + [150, 50])
    found = l2o.simulate(instance, tmp_path, window=3, step=2)
    assert (found.status, found.schedule, len(found.windows)) == ("infeasible", None, 3)
    assert "Window 4, hours 7 to 9" in found.explanation
    assert "50" in found.explanation
    rows = csv.DictReader((tmp_path / "windows.csv").read_text().splitlines())
    assert [row["status"] for row in rows] == ["optimal"] * 3 + ["infeasible"]
    kept = formats.read_solution(tmp_path / "partial.json")
    assert formats.check_solution(span(instance, 0, 6), kept).feasible
    assert not (tmp_path / "solution.json").exists()


def test_final_levels_hold_at_the_end_of_every_window():
    store = Storage(("s",), 40, 20, 20, initial_level=20, final_minimum=20)
    units = [unit("cheap", 1, low=0), unit("dear", 9, low=0)]
    instance = instance_of(units, [120, 120, 50] * 2 + [120] * 2, formulation="grid", storage=store)
    plan = l2o.simulate(instance, window=2, step=2, gap=0).schedule
    assert (20 + np.cumsum(plan.charge - plan.discharge)[1::2] >= 20 - 1e-6).all()


def test_spans_join_into_the_instance():
    for seed in range(20):
        instance = random_grid(seed, buses=4, units=4, steps=4)  # so that no axis tells itself
        early, late = span(instance, 0, 1), span(instance, 1, 4)
        for part in ("renewables", "storage", "flexible_loads", "network", "step_curves"):
            for name, table in vars(getattr(instance, part)).items():
                if np.ndim(table) > 1:
                    halves = [getattr(getattr(half, part), name) for half in (early, late)]
                    assert np.array_equal(np.concatenate(halves, axis=1), table)
        assert np.array_equal(late.reserves.eligible, instance.reserves.eligible)


def test_the_network_is_factorised_once(monkeypatch):
    made, factors = [], screening.Factors
    load_kernels(grid=True)
    monkeypatch.setattr(screening, "Factors", lambda network: made.append(1) or factors(network))
    instance = l2o.read(Path(__file__).parents[2] / "examples/grid.json")
    network = replace(instance.network, susceptance=1.37 * instance.network.susceptance)
    found = l2o.simulate(replace(instance, network=network), window=8, step=4, gap=0.1)
    assert len(found.windows) > 2
    assert made == [1]


def test_a_loop_over_days_factorises_once_though_it_keeps_none_of_them(monkeypatch):
    def solve_a_day(susceptance):
        day = l2o.read(Path(__file__).parents[2] / "examples/grid.json")
        network = replace(day.network, susceptance=susceptance * day.network.susceptance)
        l2o.solve(replace(day, network=network), gap=0.5)

    made, factors = [], screening.Factors
    load_kernels(grid=True)
    monkeypatch.setattr(screening, "Factors", lambda network: made.append(1) or factors(network))
    # The first is let go once two others have been solved.
    for susceptance, count in ((1.41, 1), (1.41, 1), (1.43, 2), (1.47, 3), (1.41, 4)):
        solve_a_day(susceptance)
        gc.collect()
        assert len(made) == count
    screening.forget_factors()
    solve_a_day(1.41)
    assert len(made) == 5


def test_a_model_sees_only_its_own_horizon():
    class Model:
        def predict(self, instance):
            seen.append(instance.demand.tolist())
            return Prediction(np.ones((1, 4)), Prices(np.ones(4), np.zeros(4)))

    seen, instance = [], instance_of([unit("only", 1)], 50 + np.arange(7))
    assert l2o.simulate(instance, window=4, step=3, model=Model(), method="learned").schedule
    assert seen == [[50, 51, 52, 53], [53, 54, 55, 56], [53, 54, 55, 56]]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"step": 49}, "longer than the window"),
        ({"step": 0.5}, "whole number of the instance's 60-minute"),
        ({"window": float("nan")}, "the window is nan"),
        ({"window": 1001}, "the limit is 1,000"),
        ({"gap": 2}, "gap is 2"),
    ],
)
def test_bad_settings_are_refused_before_anything_is_written(tmp_path, settings, message):
    with pytest.raises(InputError, match=message):
        l2o.simulate(instance_of([unit("only", 1)], [50] * 1100), tmp_path / "out", **settings)
    assert not (tmp_path / "out").exists()


def test_solve_points_a_long_instance_to_simulate():
    with pytest.raises(InputError, match=r"1,001 periods: the limit is 1,000 .*l2o simulate"):
        l2o.solve(instance_of([unit("only", 1)], [50] * 1001))
