"""`l2o solve` from the start of its process to its exit. Keep the machine idle.

python benchmarks/whole_command.py --shared DIR --other CHECKOUT --models DIR [--write] [TABLE...]

The learned methods need models, which are trained into --models unless they are there.
"""

import compileall
from functools import partial
from pathlib import Path
from statistics import median

from harness import HERE, TEST_DAYS, run_tables, table
from learning import Study, study_line

from l2o.solver.options import LEARNED_METHODS, METHODS

_REPEATS = 11
_DEADLINES = (5, 10)


def startup(study: Study) -> str:
    """The checkouts take turns. Both have their bytecode, as pip leaves it, and their kernels."""
    bench, checkouts, rows = study.bench, (study.arguments.other.resolve(), HERE), []
    for checkout in checkouts:
        compileall.compile_dir(checkout / "l2o", quiet=1)
    for units in (200, 1000):
        path = bench.day(units, TEST_DAYS[0])
        turns = [[bench.command(path, checkout=c) for c in checkouts] for _ in range(_REPEATS + 1)]
        sides = list(zip(*turns[1:], strict=True))
        inside = [median(solution["seconds"] for solution, _, _ in runs) for runs in sides]
        before, now = (median(wall - s["seconds"] for s, wall, _ in runs) for runs in sides)
        outside = f"{before:.2f} → {now:.2f}", f"{now / before:.2f}×"
        rows.append([units, f"{inside[0]:.2f} → {inside[1]:.2f}", *outside])
    return table(("units", "`seconds`", "all else, s", "ratio"), rows)


def command_deadlines(study: Study) -> str:
    """The gap asked for is zero, so that every method is still at work when time is up."""
    bench, rows = study.bench, []
    grid = bench.shared / "data/ucjl/matpower/case3375wp.json.gz"
    cases = {"orlib1000": bench.day(1000, TEST_DAYS[0]), "case3375wp": grid}
    for method in METHODS:
        row = [f"`{method}`"]
        for data, path in cases.items():
            model = ["--model", study.checkpoint(data)] if method in LEARNED_METHODS else []
            for deadline in _DEADLINES:
                flags = ["--method", method, "--gap", 0, "--deadline", deadline, *model]
                solution, wall, _ = bench.command(path, *flags)
                row.append(f"{wall:.2f}" + " (no schedule)" * (solution["status"] == "no_solution"))
        rows.append(row)
    names = (f"{case}, {limit} s" for case in ("1000 units", "case3375wp") for limit in _DEADLINES)
    return table(("method", *names), rows)


if __name__ == "__main__":
    parser = study_line(__doc__)
    parser.add_argument("--other", type=Path, required=True, help="the checkout to compare with")
    arguments = parser.parse_args()
    run_tables([startup, command_deadlines], arguments, partial(Study, arguments=arguments))
