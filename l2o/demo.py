"""The whole job on a made-up grid, with no data files: python -m l2o.demo [KEY=VALUE...]"""

import sys
import warnings
from pathlib import Path
from statistics import mean

from l2o.config import compose, last_value
from l2o.data.scenarios import load_scenarios
from l2o.data.synthetic_grid import synthetic_grid
from l2o.errors import InputError, InputWarning
from l2o.formats import write_instance, write_solution
from l2o.models import load_model
from l2o.solver import load_kernels, solve
from l2o.solver.warmup import compiling_notice
from l2o.training import train

_FOLDER = Path("outputs/demo")
_SETTINGS = {
    "model": "shallow",
    "budget": "30s",
    "fit.time_limit": "20s",
    "checkpoint": "checkpoints/demo",
}
_FLEET_KEYS = ("units", "hours", "formulation", "wind", "fleet_seed")  # of data=synthetic
_DAYS, _GAP, _SECONDS = 8, 0.0025, 5.0


def main(overrides: list[str]) -> int:
    given = {override.partition("=")[0] for override in overrides}
    keys = [f"{key}={value}" for key, value in _SETTINGS.items() if key not in given]
    load_kernels(lambda: print(compiling_notice(), flush=True), grid=True)
    if not given & {"data", *(f"data.{key}" for key in _FLEET_KEYS)}:
        write_instance(_FOLDER / "grid.json", synthetic_grid())
        keys += ["data=grid", f"data.instance={_FOLDER / 'grid.json'}", f"data.gap={_GAP}"]
    cfg = compose("train", keys + overrides)

    print(f"Solving sample days for {cfg.budget}, then fitting a model to them", flush=True)
    summary = train(cfg)
    model = load_model(cfg.checkpoint, last_value(overrides, "model.network"))
    scenarios, gap = load_scenarios(cfg.data), cfg.data.gap
    days = [scenarios.day("test", index, cfg.seed).instance for index in range(_DAYS)]
    (units, hours), lines = days[0].fixed.shape, len(days[0].grid.lines)
    print(f"\nModel:    {summary['model']}, from {summary['samples']} days, in {cfg.checkpoint}")
    print(f"Days:     {_DAYS} that it never saw: {units} units, {lines} lines, {hours} hours")

    with warnings.catch_warnings(action="ignore", category=InputWarning):  # it saw so few days
        pairs = [
            [solve(day, model=guess, gap=gap, time_limit=_SECONDS) for guess in (None, model)]
            for day in days
        ]
    plain, helped = (mean(pair[side].seconds for pair in pairs) for side in (0, 1))
    print(
        f"Time:     {plain:.2f} s a day without it, {helped:.2f} s with it, to a gap of {gap:.2%}"
    )
    if helped < plain:
        solves = (summary["build_core_seconds"] + summary["fit_seconds"]) / (plain - helped)
        print(f"Payback:  {plain / helped:.1f} times as fast, repaid after {solves:,.0f} solves")

    day, result = days[0], pairs[0][1]
    write_instance(_FOLDER / "instance.json", day)
    write_solution(_FOLDER / "solution.json", day, result)
    print(f"Status:   {result.status} on the first day, in {result.seconds:.2f} s")
    if result.gap is None:
        print(result.explanation, file=sys.stderr)
        return 4
    print(f"Cost:     {result.objective:,.0f}")
    print(f"Bound:    {result.lower_bound:,.0f}")
    print(f"Gap:      {result.gap:.3%}")
    print(f"Schedule: {_FOLDER / 'solution.json'}, for {_FOLDER / 'instance.json'}")
    return 0


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except (InputError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
    except KeyboardInterrupt:
        sys.exit(130)
