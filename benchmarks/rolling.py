"""`l2o simulate` on RTS-GMLC: a year, two weeks beside HiGHS, and kills."""

import csv
import json
import random
import subprocess
import sys
import time
from contextlib import suppress
from itertools import groupby
from pathlib import Path
from statistics import median
from typing import Any

from harness import Bench, percent, table

from l2o.solver import load_kernels

_WINDOW, _STEP, _GAP, _SECONDS = 48, 24, 0.01, 5
_BASELINE_SECONDS = 40
_KILLS = 10


def _rts(bench: Bench, start: str, hours: int) -> Path:
    load_kernels(grid=True)
    path = bench.work / f"rts-{start}-{hours}.json"
    subprocess.run(bench.referee("make_rts.py", start, hours, path), check=True)
    return path


def _command(path: Path) -> list[str]:
    words = ["simulate", path, "--output", path.with_suffix(""), "--window", _WINDOW]
    words += ["--step", _STEP, "--gap", _GAP, "--time-limit", _SECONDS]
    return [sys.executable, "-m", "l2o", *map(str, words)]


def _simulate(bench: Bench, path: Path) -> tuple[float, float, list[dict[str, str]]]:
    """The command's seconds, the accepted cost, and the windows."""
    began, folder = time.perf_counter(), path.with_suffix("")
    subprocess.run(_command(path), check=True)
    seconds = time.perf_counter() - began
    bench.judge_file(path, folder / "solution.json")
    windows = list(csv.DictReader((folder / "windows.csv").read_text().splitlines()))
    return seconds, json.loads((folder / "solution.json").read_text())["objective"], windows


def year(bench: Bench) -> str:
    seconds, cost, windows = _simulate(bench, _rts(bench, "2020-01-01", 8784))
    unproved = [window for window in windows if window["status"] != "optimal"]
    print("unproved days of 2020:", *(window["window"] for window in unproved), file=sys.stderr)
    row = [
        len(windows),
        len(windows) - len(unproved),
        percent(max(float(window["gap"]) for window in windows)),
        f"{median(float(window['seconds']) for window in windows):.2f}",
        f"{seconds:.0f}",
        f"{cost:,.0f}",
    ]
    return table(("windows", "proved", "worst gap", "median s", "s in all", "cost"), [row])


def fortnight(bench: Bench) -> str:
    rows = []
    for start in ("2020-01-13", "2020-07-06"):
        path = _rts(bench, start, 14 * 24)
        seconds, cost, windows = _simulate(bench, path)
        solving = sum(float(window["seconds"]) for window in windows)
        their_seconds, their_cost = _roll_baseline(bench, path)
        times = [f"{solving:.1f}", f"{their_seconds:.0f}", f"{their_seconds / solving:.0f}×"]
        times.append(f"{seconds:.1f}, {their_seconds / seconds:.0f}×")
        rows.append([start, *times, f"{cost / their_cost - 1:+.3%}"])
    header = ("from", "l2o s", "HiGHS s", "l2o is faster by", "whole command", "cost against it")
    return table(header, rows)


def killed(bench: Bench) -> str:
    path, moments = _rts(bench, "2020-06-01", 120 * 24), random.Random(0)

    def stored() -> set[tuple[str, bytes]]:
        return {(f.name, f.read_bytes()) for f in path.with_suffix("").glob("windows/step-*")}

    counts = []
    for kill in range(_KILLS):
        before = stored()
        with subprocess.Popen(_command(path)) as run:
            # Most kills come a random time after it has stored a window, and the rest as it starts.
            while kill % 3 and run.poll() is None and len(stored()) == len(before):
                time.sleep(0.02)
            with suppress(subprocess.TimeoutExpired):
                run.wait(moments.uniform(0, 0.5 if kill % 3 else 2.0))
                raise SystemExit("the simulation ended before it could be killed")
            run.kill()
        if not before <= stored():
            raise SystemExit("a stored window was lost or changed")
        counts.append(len(stored()))
    windows = _simulate(bench, path)[2]
    row = [len(counts), ", ".join(map(str, counts)), len(windows), "accepted"]
    return table(("kills", "windows stored after each", "windows at the end", "schedule"), [row])


def _roll_baseline(bench: Bench, path: Path) -> tuple[float, float]:
    """Its solving time and its cost. The files are cut and joined here, with no help from l2o."""
    whole = json.loads(path.read_text())
    hours, seconds = whole["Parameters"]["Time horizon (h)"], 0.0
    part, plan = bench.work / "window.json", bench.work / "plan.json"
    kept: dict[str, Any] = {}
    for start in range(0, hours, _STEP):
        window = _cut(whole, hours, slice(start, start + _WINDOW))
        window["Parameters"]["Time horizon (h)"] = min(_WINDOW, hours - start)
        _carry(window, kept)
        part.write_text(json.dumps(window))
        plan.unlink(missing_ok=True)
        flags = "--gap", _GAP, "--time-limit", _BASELINE_SECONDS, "--output", plan
        subprocess.run(bench.referee("grid_milp.py", part, *flags), check=True, stdout=sys.stderr)
        if not plan.exists():
            raise SystemExit(f"the baseline has no schedule from hour {start + 1} of {path.name}")
        found = json.loads(plan.read_text())
        seconds += found["seconds"]
        _keep(kept, found, start)
    return seconds, _cost(bench, whole, kept)


def _cut(value: Any, hours: int, steps: slice) -> Any:
    if isinstance(value, dict):
        return {key: _cut(part, hours, steps) for key, part in value.items()}
    return value[steps] if isinstance(value, list) and len(value) == hours else value


def _carry(window: dict[str, Any], kept: dict[str, Any]) -> None:
    for name, plan in kept.get("thermal_generators", {}).items():
        unit, on = window["Generators"][name], plan["commitment"]
        status = len(list(next(groupby(reversed(on)))[1])) * (1 if on[-1] else -1)
        if abs(status) == len(on) and status * unit["Initial status (h)"] > 0:
            status += unit["Initial status (h)"]
        unit["Initial status (h)"] = status
        unit["Initial power (MW)"] = round(plan["power"][-1], 6) * on[-1]
    for name, plan in kept.get("storage_units", {}).items():
        store = window["Storage units"][name]
        store["Initial level (MWh)"] += sum(plan["charge"]) * store["Charge efficiency"]
        store["Initial level (MWh)"] -= sum(plan["discharge"]) / store["Discharge efficiency"]


def _keep(kept: dict[str, Any], found: dict[str, Any], start: int) -> None:
    """A series that a window leaves out, as of a bus that sheds nothing, is zero."""
    for key in kept.keys() | found.keys():
        value = found.get(key, {} if isinstance(kept.get(key), dict) else [0.0] * _STEP)
        if isinstance(value, dict):
            _keep(kept.setdefault(key, {}), value, start)
        elif isinstance(value, list):
            kept[key] = kept.get(key, [0.0] * start) + value[:_STEP]


def _cost(bench: Bench, whole: dict[str, Any], kept: dict[str, Any]) -> float:
    sys.path.insert(0, str(bench.shared / "referee"))
    sys.dont_write_bytecode = True
    from grid_check import check

    faults, cost = check(whole, kept | {"objective": 0.0})
    if faults := [fault for fault in faults if not fault.startswith("objective")]:
        raise SystemExit(f"the referee rejects the rolled baseline: {faults[0]}")
    return cost
