"""This checkout beside another, on the paper's fleets and the pglib-uc cases.

python benchmarks/against_checkout.py --shared DIR --other CHECKOUT

Each has its own process on the same core, and they take turns at each case.
"""

import json
import os
import subprocess
import sys
from pathlib import Path
from statistics import geometric_mean, mean, median

from against_highs import pglib_cases
from harness import HERE, TEST_DAYS, Bench, command_line, percent, run_tables, table

_REPEATS = 3
_CAP = 120  # seconds
_SOLVER = """
import json, sys, l2o
for line in sys.stdin:
    path, output, repeats = json.loads(line)
    instance = l2o.read(path)
    results = [l2o.solve(instance, time_limit=60, seed=seed) for seed in range(repeats)]
    l2o.write_solution(output, instance, results[0])
    print(json.dumps([r.seconds if r.status == "optimal" else 60 for r in results]), flush=True)
"""


def _start(checkout: Path) -> "subprocess.Popen[str]":
    return subprocess.Popen(
        [sys.executable, "-c", _SOLVER],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        cwd=checkout,
        env=os.environ | {"PYTHONPATH": str(checkout)},
    )


def _seconds(bench: Bench, solver: "subprocess.Popen[str]", path: Path, judged: bool) -> float:
    assert solver.stdin and solver.stdout
    output = bench.work / "solution.json"
    print(json.dumps([str(path), str(output), _REPEATS]), file=solver.stdin, flush=True)
    seconds = median(json.loads(solver.stdout.readline()))
    if judged:
        bench.judge_file(path, output)
    return seconds


def side_by_side(context: tuple[Bench, Path]) -> str:
    bench, other = context
    sets = {f"{n} units": [bench.day(n, date) for date in TEST_DAYS] for n in (200, 600, 1000)}
    sets |= {f"`{system}`": pglib_cases(system) for system in ("ca", "ferc")}
    rows = []
    with _start(other) as theirs, _start(HERE) as ours:
        for name, paths in sets.items():
            pairs = [
                [_seconds(bench, s, path, s is ours) for s in (theirs, ours)] for path in paths
            ]
            before, now = zip(*pairs, strict=True)
            cells = [
                f"{f(before):.3f} → {f(now):.3f}, {f(now) / f(before):.2f}×" for f in (median, mean)
            ]
            rows.append([name, len(paths), *cells])
    return table(("cases", "count", "median s", "mean s"), rows)


def rts(context: tuple[Bench, Path]) -> str:
    """The whole command runs, and its `seconds` count."""
    (bench, other), rows = context, []
    tuned_on = {path.name for path in (bench.shared / "data/pglib-uc/rts_gmlc").iterdir()}
    times: dict[Path, list[float]] = {}
    for path in pglib_cases("rts_gmlc"):
        runs = [bench.command(path, "--time-limit", _CAP, checkout=c)[0] for c in (other, HERE)]
        times[path] = [run["seconds"] if run["status"] == "optimal" else _CAP for run in runs]
        cells = [cell for run in runs for cell in (percent(run["gap"]), f"{run['seconds']:.1f}")]
        rows.append([path.stem + " (tuned on)" * (path.name in tuned_on), *cells])
    held_out = [path for path in times if path.name not in tuned_on]
    for name, paths in (("all", list(times)), ("not tuned on", held_out)):
        before, now = map(geometric_mean, zip(*(times[path] for path in paths), strict=True))
        means = f"{before:.1f}", "", f"{now:.1f}, {now / before:.3f}×"
        rows.append([f"geometric mean, {name}", "", *means])
    return table(("case", "gap before", "s", "gap now", "s"), rows)


if __name__ == "__main__":
    parser = command_line(__doc__)
    parser.add_argument("--other", type=Path, required=True, help="the checkout to compare with")
    arguments = parser.parse_args()
    run_tables([side_by_side, rts], arguments, lambda bench: (bench, arguments.other.resolve()))
