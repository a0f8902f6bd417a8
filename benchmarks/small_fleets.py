"""Fleets of 10 to 73 units, whose Lagrangian bound falls short of the gap."""

import subprocess
import sys
from pathlib import Path
from statistics import median

from harness import HERE, TEST_DAYS, Bench, highs_outcome, percent, table

_DAYS = 3
_CUT_OFF = 12  # times our own time: a fifth more than the ratio to be shown,
_MOST_SECONDS = 90  # but no more than this


def _example(bench: Bench) -> Path:
    path, examples = bench.work / "example.json", HERE / "examples"
    tables = "--fleet", examples / "fleet.csv", "--demand", examples / "demand.csv"
    command = sys.executable, "-m", "l2o", "instance", *tables, "--reserve", 0.1, "--output", path
    subprocess.run(list(map(str, command)), check=True, capture_output=True)
    return path


def small_fleets(bench: Bench) -> str:
    cases = {
        f"{units} units, {date}": bench.day(units, date)
        for units in (10, 20, 50)
        for date in TEST_DAYS[:_DAYS]
    } | {"`examples/`, 10% reserve": _example(bench)}
    rows, ratios = [], []
    for name, path in cases.items():
        ours = bench.solve(path, time_limit=_MOST_SECONDS)
        limit = min(_CUT_OFF * ours.seconds, _MOST_SECONDS)
        outcome = highs_outcome(bench.start_highs(path, limit), limit)
        taken = outcome.get("seconds_to_gap", {}).get("0.001")
        ratios.append((taken or limit) / ours.seconds if ours.status == "optimal" else 0.0)
        more = "" if taken else "> "
        race = f"{more}{taken or limit:.1f}", f"{more}{ratios[-1]:.1f}×"
        rows.append([name, percent(ours.gap), f"{ours.seconds:.1f}", *race])
    rows.append(["median", "", "", "", f"at least {median(ratios):.1f}×"])
    return table(("case", "l2o gap", "s", "HiGHS s", "l2o is faster by"), rows)


def months(bench: Bench) -> str:
    results = []
    for month in range(1, 13):
        path = bench.new_file("month")
        subprocess.run(bench.referee("make_rts.py", f"2020-{month:02}-15", 48, path), check=True)
        results.append(bench.solve(path, gap=0.005, time_limit=10))
    seconds = [result.seconds for result in results]
    proved = sum(result.status == "optimal" for result in results)
    row = f"{proved} of {len(results)}", f"{median(seconds):.2f}", f"{max(seconds):.2f}"
    return table(("proved", "median s", "worst s"), [row])
