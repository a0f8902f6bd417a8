import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from file_samples import FLEET, MOD, instance_record, solution_record, unit_record

from l2o import Schedule, check, formats

EXAMPLE = "instance --fleet examples/fleet.csv --demand examples/demand.csv"


def save(name, data):
    Path(name).write_text(json.dumps(data))


def load(name):
    return json.loads(Path(name).read_text())


def test_solve_writes_a_solution_that_check_accepts(l2o):
    solved = l2o("solve day.json --gap 1e-6 --output new/plan.json")
    plan = load("new/plan.json")
    assert (solved.status, solved.out, plan["status"]) == (0, "", "optimal")
    # Wind gives 10 MW an hour. The rest costs 500 for 40 MW, 1400 for 110 and 1200 for 100.
    assert plan["objective"] == pytest.approx(500 + 1400 + 1200 + 100)
    assert l2o("check day.json new/plan.json") == (0, "feasible, cost 3200.00\n", "")


def test_with_no_output_the_summary_is_the_result(l2o):
    solved = l2o("solve day.json --gap 1e-6")
    assert solved.status == 0
    assert "3,200.00" in solved.out
    assert "\x1b" not in solved.out + solved.err


def test_an_or_library_file_solves_directly(l2o):
    Path("tiny.mod").write_text(MOD)
    assert l2o("solve tiny.mod --output plan.csv").status == 0
    assert "tiny/0,thermal,1,1,70.0" in Path("plan.csv").read_text()


def test_infeasible_exits_3_and_replaces_an_old_plan(l2o):
    save("heavy.json", instance_record() | {"demand": [50, 999, 50]})
    save("plan.json", solution_record())
    solved = l2o("solve heavy.json --output plan.json")
    assert (solved.status, load("plan.json")["status"]) == (3, "infeasible")
    assert "hour 2" in solved.err.lower()


def test_no_schedule_in_time_exits_4(l2o):
    assert l2o("solve day.json --method milp --time-limit 0 --output plan.json").status == 4
    assert load("plan.json")["status"] == "no_solution"


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ("solve absent.json", "absent.json: no such file"),
        ("solve examples/fleet.csv", "l2o instance"),
        ("solve day.json --method magic", "magic"),
        ("solve day.json --method learned", "needs --model"),
        ("solve day.json --model examples", "examples"),
        ("solve day.json --gap nan", "--gap"),
        ("solve day.json --time-limit -1", "--time-limit"),
        ("solve day.json --thresholds 0.9,high", "--thresholds"),
        ("solve day.json --solver scip", "--method milp"),
        ("solve day.json --after-hour 3", "needs --after"),
        ("solve day.json --after day.json", "is an instance, not a solution"),
        ("solve day.json --output examples", "is a folder"),
        ("solve day.json --output day.json/plan.json", "cannot be written"),
        ("solve day.json --output ./day.json", "is also an input"),
        ("solve day.json --output plan.xlsx", ".csv"),
        ("solve day.json --plot plan.doc", ".png"),
        ("check day.json absent.json", "absent.json: cannot be read"),
        (f"{EXAMPLE} --output x.json --start 1/2/25", "--start"),
        (f"{EXAMPLE} --output x.json --start 2025-01-15", "only 24 hours"),
        (f"{EXAMPLE} --output x.json --reserve 10", "0.1 for 10%"),
        (f"{EXAMPLE} --output x.json --timezone Mars", "--timezone"),
        ("train no_such_key=1", "no_such_key"),
        ("evaluate no_such_key=1", "no_such_key"),
        ("sweep absent.yaml", "absent.yaml"),
    ],
)
def test_bad_usage_exits_2_before_any_work(l2o, line, reason):
    before = set(Path().iterdir())
    failed = l2o(line)
    assert (failed.status, failed.out) == (2, "")
    assert reason in failed.err
    assert "round" not in failed.err
    assert set(Path().iterdir()) == before


def plan_with(**units):
    plan = solution_record()
    plan["thermal_generators"] = {
        k: v for k, v in (plan["thermal_generators"] | units).items() if v
    }
    return plan


@pytest.mark.parametrize(
    ("plan", "violation"),
    [
        (solution_record() | {"objective": 3300.1}, "objective"),
        (solution_record() | {"objective": float("nan")}, "objective"),
        (solution_record() | {"lower_bound": 3301}, "lower bound"),
        (plan_with(a={"commitment": [1, 1, 1], "power": [40, 60, 50]}), "below demand"),
        (plan_with(a={"commitment": [1, 0.5, 1], "power": [40, 65, 50]}), "0 or 1"),
        (plan_with(a={"commitment": [1, 257, 1], "power": [40, 65, 50]}), "0 or 1"),
        (plan_with(a={"commitment": [1, 1], "power": [40, 65]}), "needs 3"),
        (plan_with(a=None), "a: not in the solution"),
    ],
)
def test_check_exits_1_on_a_violation(l2o, plan, violation):
    save("plan.json", plan)
    checked = l2o("check day.json plan.json")
    assert checked.status == 1
    assert violation in checked.out


def test_a_name_cannot_act_on_the_terminal(l2o):
    data = instance_record()
    data["thermal_generators"]["\x1b[2J[/bold]"] = unit_record(mustrun=1)
    save("day.json", data)
    save("plan.json", solution_record())
    checked = l2o("check day.json plan.json")
    assert checked.out == "\\x1b[2J[/bold]: not in the solution\n"
    assert checked.err.startswith(
        "warning: day.json: ignoring unknown key 'mustrun' in unit '\\x1b"
    )


@pytest.mark.parametrize(
    ("fleet", "options", "formulation", "demand", "reserve"),
    [
        ("a.mod b.mod", "", "classic", 140, 14),
        ("a.mod b.mod", "--scale 0.001 --reserve 0 --formulation pglib", "pglib", 35, 0),
        ("a.mod --fleet own.csv", "", "pglib", 35_000, 0),
        ("own.csv", "--reserve 0.2", "classic", 35_000, 7000),
    ],
)
def test_only_the_papers_data_gets_its_recipe(l2o, fleet, options, formulation, demand, reserve):
    Path("a.mod").write_text(MOD)
    Path("b.mod").write_text(MOD)
    Path("own.csv").write_text(FLEET, encoding="utf-8")
    Path("neso.csv").write_text(
        "SETTLEMENT_DATE,SETTLEMENT_PERIOD,ND\n01-Jan-23,1,34000\n01-Jan-23,2,36000\n"
    )
    made = l2o(f"instance --fleet {fleet} --demand neso.csv --hours 1 --output x.json {options}")
    assert made.status == 0
    data = load("x.json")
    assert (data["formulation"], data["demand"], data["reserves"]) == (
        formulation,
        [demand],
        [reserve],
    )


def test_days_solved_one_after_another_join_into_a_feasible_whole(l2o):
    plans = []
    for index, start in enumerate(["2025-01-13T00:00", "2025-01-13T06:00", "2025-01-13T12:00"]):
        assert l2o(f"{EXAMPLE} --start {start} --hours 16 --output day.json").status == 0
        after = f"--after {index - 1}.json --after-hour 6" if index else ""
        assert l2o(f"solve day.json --gap 0.02 --output {index}.json {after}").status == 0
        assert l2o(f"check day.json {index}.json {after}").status == 0
        plans.append(formats.read_solution(f"{index}.json").schedule)
    assert "--after" in l2o("check day.json 2.json").err

    l2o(f"{EXAMPLE} --hours 18 --output whole.json")
    parts = ("commitment", "power", "renewable_power")
    joined = Schedule(*(np.hstack([getattr(p, part)[:, :6] for p in plans]) for part in parts))
    assert check(formats.read("whole.json"), joined).violations == ()


@pytest.mark.skipif(os.name != "posix", reason="sends signals to a process group")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_writes_the_best_so_far(l2o, number):
    # Many similar units at a gap of 0 keep the solver busy for far longer than this test.
    random = np.random.default_rng(0)
    rows = [
        f"u{i},{random.uniform(30, 60)},{random.uniform(90, 120)},{random.uniform(20, 22)},"
        f"{random.uniform(300, 400)},900,25,25,5,4"
        for i in range(20)
    ]
    header = Path("examples/fleet.csv").read_text().split(",must_run")[0]
    Path("many.csv").write_text("\n".join([header, *rows]))
    l2o("instance --fleet many.csv --demand examples/demand.csv --scale 0.25 --output day.json")
    command = [sys.executable, "-m", "l2o", "solve", "day.json", "--gap=0", "--output=plan.json"]
    with subprocess.Popen(
        [*command, "--time-limit=60"], stderr=subprocess.PIPE, text=True, start_new_session=True
    ) as process:
        next(line for line in process.stderr if "round" in line and "cost -" not in line)
        os.killpg(process.pid, number)
        errors = process.stderr.read()
    assert (process.returncode, load("plan.json")["ended_by"]) == (0, "interrupted")
    assert "Traceback" not in errors
    assert l2o("check day.json plan.json").status == 0


@pytest.mark.parametrize(
    ("line", "also"),
    [("solve day.json", set()), ("check day.json plan.json", {"numba", "highspy"})],
)
def test_commands_import_only_what_they_need(l2o, line, also):
    save("plan.json", solution_record())
    script = f"import sys, l2o.cli; l2o.cli.main({line.split()}); print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", script], text=True).split())
    heavy = {"torch", "faiss", "pyomo", "wandb", "pandas", "sklearn", "hydra", "matplotlib"}
    assert "l2o.formats" in loaded
    assert not loaded & (heavy | also | {"openpyxl"})
