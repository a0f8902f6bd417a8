import csv
import json
import re
from datetime import datetime, timedelta
from pathlib import Path

import pytest

README = Path(__file__).parents[2] / "README.md"


def rows(path):
    return list(csv.DictReader(Path(path).read_text("utf-8").splitlines()))


def test_the_readmes_year_on_the_three_days_of_the_examples(l2o):
    blocks = re.findall(r"```sh\n(.*?)```", README.read_text("utf-8"), re.DOTALL)
    (commands,) = (block for block in blocks if "l2o simulate" in block)
    for line in commands.replace("\\\n", "").splitlines():
        outcome = l2o(line.removeprefix("l2o ").partition("#")[0])
        assert outcome.status == 0, outcome
    assert l2o("check year.json year/solution.json").status == 0
    cost = json.loads(Path("year/solution.json").read_text())["objective"]
    for table, column in (("windows", "kept_cost"), ("kinds", "cost"), ("units", "cost")):
        assert sum(float(row[column]) for row in rows(f"year/{table}.csv")) == pytest.approx(cost)
    energy = sum(float(row["energy_mwh"]) for row in rows("year/units.csv"))
    assert energy == pytest.approx(sum(float(row["demand_mw"]) for row in rows("year/steps.csv")))
    page = Path("year/report.html").read_text()
    assert page.count("<img") == 5
    assert not re.search(r"<script|(src|href)=\"(?!data:)", page)


def test_a_grids_report_has_its_lines_and_keeps_names_as_text(l2o):
    grid = json.loads(Path("examples/grid.json").read_text())
    grid["Generators"]["=<b>x"] = grid["Generators"].popitem()[1]
    Path("grid.json").write_text(json.dumps(grid))
    flags = "--window 8 --step 6 --gap 0.1 --marginal-prices"
    assert l2o(f"simulate grid.json --output out {flags}").status == 0
    solution = json.loads(Path("out/solution.json").read_text())
    full = {(limit["line"], limit["step"]) for limit in solution["binding_limits"]}
    assert sum(float(row["hours_at_limit"]) for row in rows("out/lines.csv")) == len(full) > 0
    assert max(step for _, step in full) > 8
    assert "'=<b>x" in [row["unit"] for row in rows("out/units.csv")]
    assert "=&lt;b&gt;x" in Path("out/report.html").read_text()


def test_a_year_from_spreadsheets(l2o):
    hours = (datetime(2024, 1, 1) + timedelta(hours=hour) for hour in range(8784))
    Path("load.csv").write_text("time,demand\n" + "".join(f"{hour},3000\n" for hour in hours))
    tables = "--fleet examples/fleet.csv --demand load.csv --storage examples/storage.csv"
    assert l2o(f"instance {tables} --hours 8784 --output year.json").status == 0
    refusal = l2o("solve year.json")
    assert refusal.status == 2
    assert re.search(r"year.json: 8,784 periods.*l2o simulate", refusal.err)


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("day.json --output day.json", 2, "is a file"),
        ("day.json examples/../day.json --output out", 2, "would share a folder"),
        ("day.json absent.json --output out", 2, "absent.json: cannot be read"),
        ("day.json --output out --workers 2 --cluster x", 2, "not both"),
        ("day.json --output out --time-limit 0", 4, "Window 1, hours 1 to"),
    ],
)
def test_what_goes_wrong_is_named(l2o, line, status, message):
    outcome = l2o(f"simulate {line}")
    assert outcome.status == status
    assert message in outcome.err
