import csv
import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from file_samples import instance_record, solution_record, unit_record
from hypothesis import given, settings
from hypothesis import strategies as st

from l2o import InputError, InputWarning, Prices, Result, Schedule, formats
from l2o.formats import pglib
from l2o.formats.solution import State

INSTANCE = pglib.from_json(instance_record(), "sample")
SCHEDULE = Schedule([[1, 1, 1], [0, 1, 1]], [[40, 65, 50], [0, 50, 50]], [[10, 5, 10]])
RESULT = Result("feasible", 3300.0, 2000.0, 0.1, SCHEDULE, Prices([1, 2, 3], [0, 0, 1]))


def day(hours, formulation="pglib", names="a", **unit):
    data = {"time_periods": hours, "demand": [0] * hours, "reserves": [0] * hours}
    units = {name: unit_record(**unit) for name in names}
    return pglib.from_json(data | {"formulation": formulation, "thermal_generators": units}, "day")


def solved(instance, commitment, power=30.0):
    on = np.atleast_2d(commitment)
    return Result("feasible", 0.0, None, 0.0, Schedule(on, on * power, np.zeros((0, on.shape[1]))))


def test_the_referee_accepts_what_is_written(shared, put):
    instance, solution = put("day.json", ""), put("plan.json", "")
    formats.write_instance(instance, INSTANCE)
    formats.write_solution(solution, INSTANCE, RESULT)
    command = [sys.executable, shared / "referee/check.py", instance, solution]
    assert subprocess.check_output(command, text=True) == "feasible, cost 3300.00\n"
    assert json.loads(solution.read_text()).items() >= solution_record().items()


def test_version_1_and_unversioned_files_open(put):
    plain = formats.read_solution(put("plan.json", json.dumps(solution_record())))
    assert formats.check_solution(INSTANCE, plain).feasible
    first = solution_record() | {
        "format_version": 1,
        "formulation": "pglib",
        "ended_by": "gap",
        "prices": {"energy": [1, 2, 3], "reserve": [0, 0, 1]},
        "initial_state": {"a": {"on": 1, "hours": 5}, "b": {"on": 0, "hours": 3}},
    }
    solution = formats.read_solution(put("plan.json", json.dumps(first)))
    assert solution.initial_state == (State(False, 3), State(True, 5))
    assert solution.prices.energy.tolist() == [1, 2, 3]
    with pytest.raises(InputError, match=r"format_version is 3.*upgrade"):
        formats.read_solution(put("plan.json", json.dumps(first | {"format_version": 3})))


def test_a_result_with_no_schedule_is_strict_json(put):
    path = put("plan.json", "")
    formats.write_solution(path, INSTANCE, Result("infeasible", None, np.inf, 0.1))
    data = json.loads(path.read_text(), parse_constant=pytest.fail)
    assert (data["lower_bound"], "thermal_generators" in data) == (None, False)
    with pytest.raises(InputError, match="has no schedule"):
        formats.read_solution(path)


@pytest.mark.parametrize("name", ["=1+1", "+A1", "-2", "@SUM(A1)", " =1", "\t=1", "\r=1"])
def test_a_table_keeps_a_formula_as_text(put, name):
    instance = replace(INSTANCE, fleet=replace(INSTANCE.fleet, names=(name, 'Süd,\r"2"')))
    path = put("plan.csv", "")
    formats.write_solution(path, instance, RESULT)
    with path.open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.reader(file))
    assert rows[:2] == [
        ["unit", "kind", "hour", "commitment", "power"],
        ["'" + name, "thermal", "1", "1", "40.0"],
    ]
    assert (rows[4][0], rows[9:]) == ('Süd,\r"2"', [["wind", "renewable", "3", "", "10.0"]])


def test_writing_keeps_a_symbolic_link(tmp_path):
    (tmp_path / "latest.json").symlink_to(tmp_path / "monday.json")
    formats.write_solution(tmp_path / "latest.json", INSTANCE, RESULT)
    assert formats.read_solution(tmp_path / "monday.json").objective == 3300


@pytest.mark.filterwarnings("ignore:.*classic formulation")
@pytest.mark.parametrize("formulation", ["pglib", "classic"])
@settings(max_examples=40)
@given(
    days=st.lists(
        st.tuples(st.lists(st.booleans(), min_size=3, max_size=3), st.integers(1, 3)),
        min_size=1,
        max_size=5,
    )
)
def test_a_chain_of_days_counts_hours_over_the_whole_history(put, formulation, days):
    history = [0] + [1] * 5 if formulation == "pglib" else [days[0][0][0]] * 100_000
    today = instance = day(3, formulation)
    for plan, hour in days:
        path = put("yesterday.json", "")
        formats.write_solution(path, today, solved(today, plan))
        today = formats.after(instance, path, hour).instance
        history += plan[:hour]
        changes = np.flatnonzero(np.array(history) != history[-1])
        held = len(history) - 1 - changes[-1] if len(changes) else 100_000
        unit = today.fleet.unit(0)
        assert (unit.initial_on, unit.initial_hours) == (history[-1], held)
        assert unit.initial_output == 30 * history[-1]


def test_units_are_matched_by_name_and_the_overlap_is_a_warm_start():
    yesterday = day(26, names="ab")
    plan = [[1] * 20 + [0] * 5 + [1], [1] * 26]
    earlier = formats.Solution.of(yesterday, solved(yesterday, plan, power=50 + 1e-6))
    with pytest.warns(InputWarning, match="lacks unit 'c'"):
        handover = formats.after(day(3, names="bca"), earlier)
    assert handover.instance.fleet.initial_hours.tolist() == [29, 5, 4]
    assert handover.instance.fleet.initial_output.tolist() == [50, 40, 0]
    assert handover.warm_start.tolist() == [[1, 1, -1], [-1, -1, -1], [0, 1, -1]]
    assert formats.after(yesterday, earlier, 26).warm_start is None
    with pytest.raises(InputError, match="shares no unit"):
        formats.after(day(3, names="z"), earlier)
    with pytest.raises(InputError, match="hours 1 to 26"):
        formats.after(yesterday, earlier, 27)


def test_a_file_with_no_initial_state_warns_when_that_matters(put):
    path = put("plan.json", json.dumps(solution_record()))
    with pytest.warns(InputWarning, match="no initial_state.*unit 'a'"):
        fleet = formats.after(day(3, time_up_minimum=9), path).instance.fleet
    assert fleet.initial_hours.tolist() == [3]


@pytest.mark.parametrize(
    ("plan", "power", "unit", "fixed"),
    [
        ([0, 0, 1], 30, {"time_up_minimum": 3}, [1, 1, -1, -1]),
        ([1, 1, 0], 30, {}, [0, -1, -1, -1]),
        ([1, 1, 1], 30, {"time_up_minimum": 9}, [-1] * 4),
        ([1, 1, 1], 51, {}, [1, -1, -1, -1]),
        (
            [0, 0, 1],
            30,
            {"time_up_minimum": 9, "fixed_commitment": [None, 0, None, None]},
            [1, 0, -1, -1],
        ),
    ],
)
def test_the_classic_formulation_carries_fixings(plan, power, unit, fixed):
    yesterday = day(3, "classic")
    earlier = formats.Solution.of(yesterday, solved(yesterday, plan, power))
    with pytest.warns(InputWarning, match="Ramps into hour 1 are not|overrides"):
        assert formats.after(day(4, "classic", **unit), earlier).instance.fixed.tolist() == [fixed]
