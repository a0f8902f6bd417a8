"""The whole job on a made-up fleet, with no data files: python -m l2o.demo [KEY=VALUE...]"""

import sys
from pathlib import Path

from l2o.config import compose
from l2o.data.scenarios import load_scenarios
from l2o.errors import InputError
from l2o.formats import write_instance, write_solution
from l2o.models import load_model
from l2o.solver import load_kernels, solve
from l2o.solver.warmup import compiling_notice
from l2o.training import train

_SETTINGS = {
    "data": "synthetic",
    "model": "shallow",
    "budget": "20s",
    "fit.time_limit": "15s",
    "checkpoint": "checkpoints/demo",
}
_FOLDER = Path("outputs/demo")
_GAP, _SECONDS = 0.0025, 20.0


def main(overrides: list[str]) -> int:
    settings = _SETTINGS.copy()
    for override in overrides:
        settings.pop(override.partition("=")[0], None)
    cfg = compose("train", [f"{key}={value}" for key, value in settings.items()] + overrides)
    load_kernels(lambda: print(compiling_notice(), flush=True))

    print(f"Solving sample days for {cfg.budget}, then fitting a model to them", flush=True)
    summary = train(cfg)
    day = load_scenarios(cfg.data).day("test", 0, cfg.seed)
    units, hours = day.instance.fixed.shape
    print(f"\nModel:    {summary['model']}, from {summary['samples']} days, in {cfg.checkpoint}")
    print(f"Day:      {day.label}, which the model never saw: {units} units, {hours} hours")

    result = solve(day.instance, model=load_model(cfg.checkpoint), gap=_GAP, time_limit=_SECONDS)
    write_instance(_FOLDER / "instance.json", day.instance)
    write_solution(_FOLDER / "solution.json", day.instance, result)
    print(f"Status:   {result.status}, in {result.seconds:.2f} s")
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
