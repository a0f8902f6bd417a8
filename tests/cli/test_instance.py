"""`l2o instance` says how it read a table, and reads the files that once misled it."""

import json
import shutil
from pathlib import Path

import pytest

ONE_UNIT = "instance --fleet one_unit.csv --output day.json --demand"
CHICAGO = "--hours 4 --timezone America/Chicago"
PJM = "utc_and_local_columns.csv --start 2024-01-15T05:00 --hours 1"


def load(name):
    return json.loads(Path(name).read_text())


@pytest.fixture
def faults(l2o, shared):
    for file in (shared / "faults").iterdir():
        shutil.copyfile(file, file.name)


@pytest.mark.parametrize(
    ("options", "demand", "said"),
    [
        ("hour_ending_in_brackets.csv --start 2024-01-15 --hours 2", [200, 300], "the end"),
        ("end_of_hour_title.csv --start 2024-01-15 --hours 2", [200, 300], "the end"),
        ("aemo_interval_ending.csv --start 2020-05-01T01:00 --hours 1", [350], "warning"),
        ("date_system_1904.xlsx --hours 2", [3000, 3050], "from 2025-01-13 00:00"),
        (f"{PJM} --timezone America/New_York", [600], "the start"),
        (PJM, [100], "clock from column 'datetime_beginning_utc'"),
        (f"{PJM} --time-column datetime_beginning_ept", [600], "'datetime_beginning_ept'"),
        ("entsoe_blank_spring_row.csv --hours 2 --timezone Europe/Berlin", [100, 200], "01:00"),
        ("entsoe_ne.csv --hours 3 --gaps interpolate", [100, 200, 300], "column 'Time'"),
        (f"ercot_dst_suffix.csv {CHICAGO}", [100, 200, 300, 400], "the end"),
        (f"hour_ending_repeated_0200.csv {CHICAGO}", [100, 200, 300, 400], "the end"),
        ("iso_hour_only.csv --hours 2", [100, 200], "column 'period'"),
        ("nyiso_off_step.csv --hours 1", [100], "weighted"),
        ("zones_in_rows.csv --hours 2 --zone sum", [400, 400], "summed over 2 zones"),
        ("zones_in_rows.csv --hours 2 --zone S", [300, 300], "column 'Time'"),
    ],
)
def test_demand_files_that_once_failed(l2o, faults, options, demand, said):
    outcome = l2o(f"{ONE_UNIT} {options}")
    assert (outcome.status, load("day.json")["demand"]) == (0, demand)
    assert said in outcome.err


def test_zones_are_offered_and_not_their_mean(l2o, faults):
    outcome = l2o(f"{ONE_UNIT} zones_in_rows.csv --hours 2")
    assert outcome.status == 2
    assert all(words in outcome.err for words in ("'Zone'", "--zone sum", "--zone NAME"))
    assert "mean" not in outcome.err


def test_fleets_that_once_failed(l2o, faults):
    Path("20.csv").write_text("demand\n20\n")
    command = "instance --demand 20.csv --hours 1 --output day.json --fleet"
    assert "4.5 hours becomes 5" in l2o(f"{command} fractional_min_down.csv").err
    assert load("day.json")["thermal_generators"]["A"]["time_down_minimum"] == 5
    assert "--formulation pglib" in l2o(f"{command} negative_cost_fleet.csv").err
    l2o(f"{command} negative_cost_fleet.csv --formulation pglib")
    l2o("solve day.json --threads 1 --output plan.json")
    assert load("plan.json")["objective"] == pytest.approx(-500)


@pytest.mark.parametrize(
    ("costs", "options", "warned"),
    [
        ("-25,0", "", True),
        ("-1,500", "", True),
        ("5,-900", "", True),
        ("0,0", "", False),
        ("-25,0", "--formulation classic", False),
        ("-25,0", "--formulation pglib", False),
    ],
)
def test_a_negative_cost_is_warned_of_where_surplus_is_shed_by_default(l2o, costs, options, warned):
    Path("one_unit.csv").write_text(
        f"name,power_output_maximum,marginal_cost,no_load_cost\nA,9000,{costs}\n"
    )
    assert ("sheds surplus" in l2o(f"{ONE_UNIT} examples/demand.csv {options}").err) == warned


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("demand\n5\n", "the order of the rows, marking the start"),
        ("date,hour,load\n2024-01-15,1,5\n", "'hour' with the dates of 'date', marking the end"),
        ("date,hour,load\n2024-01-15,0,5\n", "'hour' with the dates of 'date', marking the start"),
    ],
)
def test_it_names_the_clock_of_any_layout(l2o, text, said):
    Path("d.csv").write_text(text)
    assert (
        said in l2o("instance --fleet examples/fleet.csv --demand d.csv --hours 1 --output x").err
    )
