import json
import subprocess
import sys
from dataclasses import replace
from datetime import date, datetime, timedelta

import numpy as np
import pytest
from data_support import data_config
from hypothesis import given, settings
from hypothesis import strategies as st

from l2o import InputError, formats
from l2o.data.scenarios import load_scenarios
from l2o.data.splits import Window, split_by_week, spread
from l2o.data.synthetic import synthetic_instance
from l2o.formats.pglib import to_json


def scenarios_of(*overrides):
    return load_scenarios(data_config(*overrides))


def test_a_day_depends_on_its_split_index_and_seed_alone():
    first, second = scenarios_of("data.units=5"), scenarios_of("data.units=5")
    keys = [("train", 0, 0), ("train", 1, 0), ("train", 0, 1), ("validation", 0, 0), ("test", 0, 0)]
    forwards = [first.day(*key).instance.demand.tobytes() for key in keys]
    backwards = [second.day(*key).instance.demand.tobytes() for key in reversed(keys)]
    assert forwards == backwards[::-1]
    assert len(set(forwards)) == len(keys)
    assert [first.is_validation(first.sample(i, 0).week) for i in range(20)].count(True) == 2


@settings(max_examples=30)
@given(st.integers(1, 200), st.sets(st.integers(0, 119), max_size=30), st.floats(0.01, 0.2))
def test_no_hour_is_in_two_splits(hours, gaps, share):
    first, demand = date(2020, 2, 5), np.ones(hours)
    windows = [Window(first + timedelta(n), demand, demand) for n in range(120) if n not in gaps]
    history = split_by_week(synthetic_instance(1, hours), windows[:-9], windows[-9:], share)
    train, validation, test = (
        {date.fromisoformat(d.label).toordinal() * 24 + h for d in days for h in range(hours)}
        for days in (history.train, history.validation, history.test)
    )
    assert not (train & validation or train & test or validation & test)
    assert {day.week for day in history.train}.isdisjoint(day.week for day in history.validation)


def test_any_number_of_test_days_is_spread_over_the_year():
    order = spread(range(360))
    assert sorted(order) == list(range(360))
    for count in (3, 10, 40):
        days = np.sort(order[:count])
        assert np.diff(days, append=days[0] + 360).max() <= 2 * 360 / count


def test_outages_and_dearer_units_come_in_exact_shares():
    scenarios = scenarios_of(
        "data.units=200",
        *("data.test.outages=0.05", "data.test.repriced=0.4", "data.test.price_factor=1.15"),
        *("data.train.outages=[0,0.1]", "data.train.repriced=1", "data.train.price_factor=[1,2]"),
    )
    base, day = scenarios.base, scenarios.day("test", 3).instance
    assert (day.fixed == 0).all(axis=1).sum() == 10
    ratio = (day.fleet.curve_cost / base.fleet.curve_cost).round(12)
    assert [(ratio == value).all(axis=1).sum() for value in (1, 1.15)] == [120, 80]
    assert np.array_equal(day.demand, scenarios.history.test[3].demand)

    days = [scenarios.day("train", index).instance for index in range(40)]
    out = [(day.fixed == 0).all(axis=1).sum() for day in days]
    dearer = [day.fleet.curve_cost[0, 0] / base.fleet.curve_cost[0, 0] for day in days]
    assert min(out) < 5 < 15 < max(out) <= 20
    assert 1 <= min(dearer) < 1.2 < 1.8 < max(dearer) <= 2


def test_wind_and_initial_state_vary_and_the_state_suits_the_first_hour():
    scenarios = scenarios_of(
        *("data.units=40", "data.formulation=pglib", "data.wind=0.2", "data.train.outages=0.1"),
        *("data.train.renewable_noise=0.3", "data.train.initial_state=random"),
    )
    days = [scenarios.day("train", index).instance for index in range(5)]
    assert len({day.renewables.maximum.tobytes() for day in days}) == 5
    assert len({day.fleet.initial_hours.tobytes() for day in days}) == 5
    for day in days:
        supply = day.fleet.initial_output.sum() + day.renewables.maximum[:, 0].sum()
        assert supply == pytest.approx(day.demand[0], rel=1e-5)
        assert not (day.fleet.initial_on & (day.fixed[:, 0] == 0)).any()


def test_the_papers_test_days_are_the_referees(shared, tmp_path):
    scenarios = scenarios_of("data=orlib600", f"data.root={shared}/data", "data.train_years=[2022]")
    day, file = scenarios.day("test", 1, seed=5), tmp_path / "day.json"
    command = [sys.executable, "-B", shared / "referee/make_instance.py", "600", day.label, file]
    subprocess.run(command, check=True)
    assert to_json(day.instance) == json.loads(file.read_text())
    labels = {past.label for past in scenarios.history.test}
    assert len(labels) == 360
    assert labels.isdisjoint({"2023-03-25", "2023-03-26", "2023-10-28", "2023-10-29"})


def own_files(folder, days, missing=()):
    instance = synthetic_instance(6, 24, formulation="pglib", wind=0.1)
    formats.write_instance(folder / "fleet.json", instance)
    rows = [
        f"{datetime(2024, 5, 1) + timedelta(hours=n):%Y-%m-%d %H:%M},{400 + n % 24 + n // 24},1"
        for n in range(24 * days)
        if n not in missing
    ]
    (folder / "load.csv").write_text("\n".join(["time,north,south", *rows]))
    return "data=fleet", f"data.fleet={folder}/fleet.json", f"data.demand={folder}/load.csv"


def test_your_own_instance_under_a_demand_history(tmp_path):
    keys = own_files(tmp_path, 30)
    with pytest.raises(InputError, match=r"name it with data\.demand_options\.column"):
        scenarios_of(*keys)
    scenarios = scenarios_of(*keys, "data.demand_options.column=north", "data.hours=48")
    day = scenarios.day("test", 0)
    assert day.label == "2024-05-24"
    assert day.instance.demand.tolist() == [423 + n % 24 + n // 24 for n in range(48)]
    assert day.instance.reserve == pytest.approx(0.1 * day.instance.demand, abs=0.01)
    assert day.instance.formulation == "pglib"
    assert day.instance.renewables.maximum.shape == (1, 48)
    assert "noisy copy" in scenarios.day("test", scenarios.test_days).label


@pytest.mark.parametrize(("zone", "load"), [("sum", 700), ("b", 200), ("[a,c]", 500)])
def test_a_demand_history_with_zones_in_rows_and_two_clocks(tmp_path, zone, load):
    keys, first = own_files(tmp_path, 30), datetime(2024, 5, 1)
    rows = [
        f"{first + timedelta(hours=n):%Y-%m-%d %H:%M},"
        f"{first + timedelta(days=31, hours=n):%Y-%m-%d %H:%M},{name},{mw}"
        for n in range(24 * 30)
        for name, mw in (("a", 100), ("b", 200), ("c", 400))
    ]
    (tmp_path / "load.csv").write_text("\n".join(["issued,valid,zone,load", *rows]))
    keys += ("data.demand_options.time_column=valid",)
    with pytest.raises(InputError, match=r"data\.demand_options\.zone=sum"):
        scenarios_of(*keys)
    day = scenarios_of(*keys, f"data.demand_options.zone={zone}").day("test", 0)
    assert day.label.startswith("2024-06") and set(day.instance.demand) == {load}


def test_a_short_history_is_refused(tmp_path):
    with pytest.raises(InputError, match="too short"):
        scenarios_of(*own_files(tmp_path, 5), "data.demand_options.column=north")


def test_a_folder_of_instances_whose_units_come_and_go(tmp_path):
    for number in range(20):
        start = date(2024, 1, 1) + timedelta(number)
        instance = synthetic_instance(6, 48, start=start, formulation="pglib")
        fleet = instance.fleet.take([4, 3, 2, 1, 0] if number % 2 else [0, 1, 2, 3, 5])
        formats.write_instance(tmp_path / f"{start}.json", replace(instance, fleet=fleet, fixed=[]))
    keys = "data=folder", f"data.folder={tmp_path}"
    scenarios = scenarios_of(*keys)
    history = scenarios.history
    train, validation, test = (
        {int(day.label[8:10]) + hour // 24 for day in days for hour in range(48)}
        for days in (history.train, history.validation, history.test)
    )
    assert not (train & validation or train & test or validation & test)
    assert min(test) == 17
    for index in range(6):
        day = scenarios.day("train", index)
        past = formats.read(tmp_path / day.label.split()[0])
        assert day.instance.fleet.names == scenarios.base.fleet.names
        present = np.flatnonzero((day.instance.fixed != 0).all(axis=1))
        assert set(day.instance.fleet.take(present).units()) == set(past.fleet.units())
    tested = scenarios.day("test", 0)
    assert to_json(tested.instance) == to_json(formats.read(tmp_path / tested.label))

    formats.write_instance(tmp_path / "odd.json", synthetic_instance(6, 24))
    with pytest.raises(InputError, match=r"odd\.json is classic over 24 hours"):
        scenarios_of(*keys)


def test_pglib_days_differ_between_splits(shared):
    history = scenarios_of("data=pglib", f"data.root={shared}/data", "data.system=rts_gmlc").history
    labels = [day.label for day in (*history.train, *history.validation, *history.test)]
    assert sorted(labels) == ["2020-01-27.json", "2020-04-03.json", "2020-07-06.json"]
