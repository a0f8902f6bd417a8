"""How l2o's time depends on the method, the size, the threads and the deadline."""

import threading
import time
from statistics import mean, median

import numpy as np
import psutil
from harness import TEST_DAYS, Bench, percent, table, use_cores

import l2o
from l2o.data.synthetic import synthetic_instance
from l2o.solver.options import METHODS

_SIZES = (200, 600, 1000)


def methods(bench: Bench) -> str:
    rows = []
    for method, days in (("auto", 10), ("recovery", 3), ("rmp", 3), ("combination", 3)):
        row = [f"`{method}`", days]
        for units in _SIZES:
            paths = [bench.day(units, date) for date in TEST_DAYS[:days]]
            results = [bench.solve(p, method=method, gap=0.0025, time_limit=60) for p in paths]
            seconds, proved = (
                [r.seconds for r in results],
                sum(r.status == "optimal" for r in results),
            )
            row.append(f"{proved} proved; {median(seconds):.2f} s, worst {max(seconds):.2f}")
        rows.append(row)
    return table(("method", "days", *(f"{units} units" for units in _SIZES)), rows)


def profile(bench: Bench) -> str:
    rows = []
    for units in _SIZES:
        results = [bench.solve(bench.day(units, date)) for date in TEST_DAYS]
        total, rounds = sum(r.seconds for r in results), sum(r.trace[-1].number for r in results)
        pricing = sum(entry.pricing_seconds for r in results for entry in r.trace)
        master = sum(entry.master_seconds for r in results for entry in r.trace)
        shares = (f"{part / total:.0%}" for part in (pricing, master, total - pricing - master))
        rows.append(
            [units, f"{rounds / len(results):.1f}", f"{1000 * pricing / rounds:.1f}", *shares]
        )
    return table(("units", "rounds", "ms a pricing round", "pricing", "master", "the rest"), rows)


def scale(bench: Bench) -> str:
    rows, first = [], None
    for units, hours in ((1000, 48), (3000, 48), (10_000, 48), (1000, 168)):
        path = bench.store(synthetic_instance(units, hours), "scale")
        solution, _, memory = bench.command(path, "--time-limit", 120)
        first = first or solution["seconds"]
        seconds = f"{solution['seconds']:.2f}", f"{solution['seconds'] / first:.1f}×"
        rows.append([f"{units:,}", hours, percent(solution["gap"]), *seconds, f"{memory:.2f}"])
    return table(("units", "hours", "gap", "s", "against the first", "peak GB"), rows)


def horizon(bench: Bench) -> str:
    """Twenty days in a row, against the mean of their ten pairs."""
    rows = []
    for first in ("2023-01-10", "2023-05-02", "2023-09-05"):
        dates = np.datetime64(first) + 2 * np.arange(10)
        paths = [bench.day(200, str(date)) for date in dates]
        short, days = mean(bench.solve(path).seconds for path in paths), list(map(l2o.read, paths))
        demand, reserve = (
            np.concatenate([getattr(d, key) for d in days]) for key in ("demand", "reserve")
        )
        long = bench.solve(
            bench.store(l2o.Instance(days[0].fleet, demand, reserve, "classic"), "long")
        )
        rows.append(
            [
                first,
                f"{short:.3f}",
                f"{long.seconds:.2f}",
                percent(long.gap),
                f"{long.seconds / short:.0f}×",
            ]
        )
    return table(("from", "48 hours, s", "480 hours, s", "gap", "ratio"), rows)


def threads(bench: Bench) -> str:
    use_cores(0, 1)
    seconds: dict[int, list[float]] = {1: [], 2: []}
    for date in TEST_DAYS:
        for count in (1, 2, 1, 2):
            seconds[count].append(bench.solve(bench.day(1000, date), threads=count).seconds)
    rows = [[n, f"{mean(s):.3f}", f"{mean(seconds[1]) / mean(s):.2f}×"] for n, s in seconds.items()]
    return table(("threads", "mean s", "speed-up"), rows)


class _Guess:
    """A model that knows nothing, which gives the fixer its hardest MILPs."""

    def predict(self, instance: l2o.Instance) -> l2o.Prediction:
        return l2o.Prediction(np.random.default_rng(0).random(instance.fixed.shape))


def deadlines(bench: Bench) -> str:
    """The gap asked for is zero, so that every method is still at work when time is up."""
    path, rows = bench.day(1000, TEST_DAYS[0]), []
    instance = l2o.read(path)
    for method, solver in [*((method, None) for method in METHODS), ("milp", "highs")]:
        row = [f"`{method}`" + (" through Pyomo" if solver else "")]
        model = _Guess() if method in ("learned", "fast-fix") else None
        for limit in (1, 5, 20):
            began = time.perf_counter()
            result = l2o.solve(
                instance, method=method, solver=solver, model=model, gap=0, time_limit=limit
            )
            row.append(
                f"{time.perf_counter() - began:.2f}" + ("" if result.schedule else " (no schedule)")
            )
            bench.judge(path, instance, result)
        rows.append(row)
    return table(("method", "1 s", "5 s", "20 s"), rows)


def memory(bench: Bench) -> str:
    """Every tenth solve starts HiGHS's process, and every other one uses threads."""
    days, process, rows = [l2o.read(bench.day(200, d)) for d in TEST_DAYS], psutil.Process(), []
    for count in range(1, 501):
        method = "auto" if count % 10 else "rmp"
        l2o.solve(days[count % 9], method=method, gap=0.0025, time_limit=0.3, threads=1 + count % 2)
        if count in (50, 100, 250, 500):
            size, children = process.memory_info().rss / 2**20, len(process.children())
            rows.append(
                [count, f"{size:.0f}", children, threading.active_count(), process.num_threads()]
            )
    return table(
        ("solves", "resident MB", "child processes", "Python threads", "all threads"), rows
    )
