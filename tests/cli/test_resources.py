"""`l2o instance` with renewables, storage and shedding, and `l2o check` on a grid."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from grid_oracles import pyomo_optimum

from l2o import formats

MAKE = "instance --fleet examples/fleet.csv --demand examples/demand.csv --output made.json"
WIND = pd.read_csv(Path(__file__).parents[2] / "examples/renewables.csv")


def made(l2o, options, **files):
    for name, text in files.items():
        Path(f"{name}.csv").write_text(text)
    outcome = l2o(f"{MAKE} {options}")
    return formats.read("made.json") if outcome.status == 0 else outcome


@pytest.mark.parametrize(
    "table",
    [
        WIND.to_csv(index=False),
        WIND.to_csv(),
        WIND[::-1].to_csv(index=False, sep=";"),
        WIND[20:60].assign(demand=7, note="fine").to_csv(index=False),
        WIND[["Wind", "Solar"]].to_csv(index=False),
        WIND[["Wind", "Solar"]][24:48].to_csv(index=False),
    ],
    ids=["plain", "index", "backwards", "part", "undated", "undated window"],
)
def test_renewables_line_up_with_demand(l2o, table):
    instance = made(l2o, "--renewables r.csv --start 2025-01-14 --hours 24", r=table)
    assert (instance.formulation, instance.renewables.names) == ("pglib", ("Wind", "Solar"))
    assert instance.renewables.maximum.T.tolist() == WIND[["Wind", "Solar"]][24:48].values.tolist()


@pytest.mark.parametrize(
    "title", ["Wind day-ahead", "Hour Hill", "Real time wind", "Date Farm", "2"]
)
@pytest.mark.parametrize("level", [3, 45700])
def test_no_source_is_silently_mistaken_for_a_clock(l2o, title, level):
    table = WIND.assign(**{title: level + np.arange(72) % 5}).to_csv(index=False)
    Path("r.csv").write_text(table)
    warned = "taken for a time" in l2o(f"{MAKE} --renewables r.csv").err
    assert warned == (title == "Date Farm")
    assert warned != (title in formats.read("made.json").renewables.names)


def test_the_repeated_hour_of_autumn_is_matched_twice(l2o):
    hours = pd.date_range("2025-10-26", periods=6, freq="h", tz="Europe/Paris")
    table = pd.DataFrame({"time": hours, "demand": 2000, "wind": range(10, 16)}).to_csv(index=False)
    instance = made(l2o, "--demand r.csv --renewables r.csv --hours 6", r=table)
    assert instance.renewables.maximum.tolist() == [list(range(10, 16))]


def test_storage_and_shedding_make_a_grid(l2o):
    table = "Name;Power (MW);Energy (MWh);Efficiency;Final level\nA;10;40;81%;\nB;5,5;20;0,64;0\n"
    instance = made(l2o, "--storage s.csv --shed-price 900 --reserve 0.1", s=table)
    stores = instance.storage
    assert (instance.formulation, instance.shed_price[0]) == ("grid", 900)
    assert instance.products.amount[0] == pytest.approx(0.1 * instance.demand)
    assert stores.max_charge[:, 0].tolist() == [10, 5.5]
    assert stores.discharge_efficiency[:, 0] == pytest.approx([0.9, 0.8])
    assert (stores.initial_level.tolist(), stores.final_minimum.tolist()) == ([20, 10], [20, 0])
    assert np.isinf(made(l2o, "--storage s.csv").shed_price).all()


def test_a_fleet_with_no_state_starts_where_it_can_meet_the_first_hour(l2o):
    fleet = pd.read_csv("examples/fleet.csv")
    fleet.drop(columns=fleet.filter(like="_t0")).to_csv("examples/fleet.csv", index=False)
    outcome = l2o(f"{MAKE} --shed-price 3000 --reserve 0.1 --hours 2")
    assert "the fleet has no initial state" in outcome.err
    instance = formats.read("made.json")
    assert instance.fleet.initial_output.sum() == pytest.approx(instance.demand[0], abs=0.1)
    assert pyomo_optimum(instance).schedule.shed_load.max() == 0


@pytest.mark.parametrize(
    ("options", "table", "message"),
    [
        (
            "--renewables t.csv",
            WIND[:30].to_csv(),
            "t.csv: has no values for the hour from 2025-01-14 06",
        ),
        ("--renewables t.csv", WIND.drop(index=5).to_csv(), "'Wind', 2025-01-13 05:00: a gap"),
        ("--renewables t.csv", WIND.assign(Solar=-1).to_csv(), "cannot be negative"),
        ("--renewables t.csv", WIND.melt("time").to_csv(index=False), "a column for each source"),
        ("--renewables t.csv --start 2025-01-14", WIND.Wind[:60].to_csv(), "has 60 hours"),
        ("--storage t.csv", "name,power\nA,1\n", "t.csv: missing column energy"),
        ("--storage t.csv", "name,power,energy,efficiency\nA,1,2,85\n", "'A': efficiency is 85"),
        ("--storage t.csv", "name,power,energy,final_level\nA,1,2,3\n", "it must be from 0 to 2"),
        ("--storage t.csv", "name,power (kW),energy\nA,1,2\n", "convert it to MW"),
        ("--shed-price nan", "", "--shed-price is a cost"),
        ("--shed-price 9 --formulation classic", "", "need --formulation grid"),
    ],
    ids=lambda value: value[:25],
)
def test_bad_tables_exit_2(l2o, options, table, message):
    outcome = made(l2o, options, t=table)
    assert outcome.status == 2
    assert message in outcome.err


def test_check_prices_an_overflow_and_finds_a_broken_store(l2o):
    instance = formats.read("examples/grid.json")
    formats.write_solution("plan.json", instance, pyomo_optimum(instance))
    assert l2o("check examples/grid.json plan.json").status == 0
    document = json.loads(Path("examples/grid.json").read_text())
    document["Transmission lines"]["Coast-Hills"]["Emergency flow limit (MW)"] -= 1
    document["Storage units"]["Battery"]["Initial level (MWh)"] = 0
    Path("changed.json").write_text(json.dumps(document))
    outcome = l2o("check changed.json plan.json")
    assert outcome.status == 1
    assert "Battery: level outside its limits" in outcome.out
    assert "the objective is given as" in outcome.out
