"""UnitCommitment.jl's files and RTS-GMLC, beside HiGHS with limits added as they are broken."""

import itertools
import subprocess
import time
from pathlib import Path
from statistics import geometric_mean, median

import numpy as np
from harness import Bench, highs_outcome, percent, table, use_cores

import l2o
from l2o.dw.start import merit_order_prices
from l2o.grid.screening import forget_factors
from l2o.kernel.fleet import commit_fleet
from l2o.kernel.form import standard_form
from l2o.problem.result import relative_gap
from l2o.runtime.crew import crew, share

_RACED = ("118", "300", "1354pegase", "1888rte", "2383wp", "2868rte", "3375wp")
_RATIO = 100  # HiGHS is cut off once it has taken this many times as long,
_SECONDS = 20, 120  # within these limits
_SEEDS = 3


def _case(bench: Bench, name: str) -> Path:
    return bench.shared / "data" / "ucjl" / "matpower" / f"case{name}.json.gz"


def grids(bench: Bench) -> str:
    rts = bench.work / "RTS-GMLC.json"
    subprocess.run(
        bench.referee("make_rts.py", "2020-07-06", 48, rts, "--secure", "--batteries", 5),
        check=True,
    )
    rows, ratios = [], []
    for path in [*(_case(bench, name) for name in _RACED), rts]:
        ours = bench.solve(path, time_limit=30)
        limit = min(max(_RATIO * ours.seconds, _SECONDS[0]), _SECONDS[1])
        theirs = highs_outcome(bench.start_highs(path, limit, "grid_milp.py"), limit)
        more, seconds = (
            ("", theirs["seconds"]) if theirs.get("status") == "optimal" else ("> ", limit)
        )
        gap = relative_gap(theirs.get("objective"), theirs.get("lower_bound"))
        ratios.append(seconds / ours.seconds)
        name, race = path.name.split(".")[0], [f"{more}{seconds:.1f}", f"{more}{ratios[-1]:.0f}×"]
        rows.append([name, percent(ours.gap), f"{ours.seconds:.2f}", percent(gap), *race])
    rows.append(["median", "", "", "", "", f"at least {median(ratios):.0f}×"])
    return table(("case", "l2o gap", "s", "HiGHS gap", "s", "l2o is faster by"), rows)


def large_grids(bench: Bench) -> str:
    rows = []
    for name in ("6468rte", "9241pegase", "13659pegase"):
        solution, wall, memory = bench.command(
            _case(bench, name), "--gap", 0.0025, "--time-limit", 300
        )
        times = f"{solution['seconds']:.1f}", f"{wall:.1f}"
        rows.append([f"case{name}", percent(solution["gap"]), *times, f"{memory:.2f}"])
    return table(("case", "gap", "s", "whole command, s", "peak GB"), rows)


def grid_threads(bench: Bench) -> str:
    """Each solve reads the file anew, and so factorises the network."""
    use_cores(0, 1)
    rows, ratios = [], []
    for name in (*_RACED[2:], "6468rte"):
        path, seconds = _case(bench, name), {1: [], 2: []}
        for seed, threads in itertools.product(range(_SEEDS), seconds):
            seconds[threads].append(bench.solve(path, threads=threads, seed=seed).seconds)
        one, two = map(median, seconds.values())
        ratios.append(one / two)
        rows.append([f"case{name}", f"{one:.2f}", f"{two:.2f}", f"{ratios[-1]:.2f}×"])
    rows.append(["geometric mean", "", "", f"{geometric_mean(ratios):.2f}×"])
    one, two = _parallel_control(_case(bench, "3375wp"))
    rows.append(["control: pricing alone", f"{one:.2f}", f"{two:.2f}", f"{one / two:.2f}×"])
    return table(("case", "1 thread, s", "2 threads, s", "speed-up"), rows)


def _parallel_control(path: Path) -> np.ndarray:
    """The seconds on one thread and on two, of compiled work whose parts share nothing."""
    form = standard_form(instance := l2o.read(path))
    duals = form.duals(merit_order_prices(instance))

    def seconds(threads: int) -> float:
        with crew(threads):
            began = time.perf_counter()
            share(lambda _: commit_fleet(form, duals, form.fixings).cost, range(200))
            return time.perf_counter() - began

    return np.median([[seconds(1), seconds(2)] for _ in range(9)], axis=0)


def tejada(bench: Bench) -> str:
    paths = sorted((bench.shared / "data" / "ucjl" / "tejada19").glob("*.json.gz"))
    results = {path.name.split(".")[0]: bench.solve(path, time_limit=30) for path in paths}
    return table(
        ("case", "gap", "s"), [[n, percent(r.gap), f"{r.seconds:.2f}"] for n, r in results.items()]
    )


def grid_deadlines(bench: Bench) -> str:
    """The gap asked for is zero. Each solve reads the file anew, and so factorises the network."""
    path, limits, rows = _case(bench, "6468rte"), (0.05, 1, 6), []
    for method in ("auto", "recovery", "combination", "rmp", "milp"):
        row = [f"`{method}`"]
        for limit in limits:
            instance = l2o.read(path)
            forget_factors()
            began = time.perf_counter()
            result = l2o.solve(instance, method=method, gap=0, time_limit=limit)
            row.append(
                f"{time.perf_counter() - began:.2f}" + ("" if result.schedule else " (no schedule)")
            )
            bench.judge(path, instance, result)
        rows.append(row)
    return table(("method", *(f"{limit} s" for limit in limits)), rows)
