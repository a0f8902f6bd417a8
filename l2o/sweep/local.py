"""A whole sweep on this machine, with no W&B account."""

import json
import math
import os
import shlex
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout
from rich.console import Console

from l2o.config import last_value
from l2o.errors import InputError, InternalError
from l2o.evaluation.checkpoints import read_checkpoint
from l2o.evaluation.fresh import in_fresh_process
from l2o.evaluation.records import digest, solver_digest
from l2o.evaluation.tables import Cell, Table, print_table, write_csv
from l2o.runtime.atomic import write_atomically
from l2o.runtime.progress import printable, say
from l2o.sweep.agent import spelt
from l2o.sweep.file import Sweep, read_sweep
from l2o.sweep.search import Search
from l2o.sweep.trial import METRICS, SWEEPS_FOLDER, Trial, plan_trial, run_trial

VERSION = 1
DEFAULT_TRIALS = 20
_HOPELESS = 3  # failed trials, with none finished, after which a sweep gives up
_OPERATIONAL_KEYS = ("checkpoint=", "workers=", "cluster=", "wandb.")  # these change no score


@dataclass(frozen=True)
class Outcome:
    """`score` is None for a trial that failed, and `failure` says why."""

    number: int
    settings: dict[str, Any]
    folder: Path
    score: float | None
    failure: str = ""


def run_sweep(file: Path, overrides: Sequence[str] = (), count: int | None = None) -> Outcome:
    """Run the trials that are not yet done, and return the best of all."""
    sweep = read_sweep(Path(file))
    constants = {
        p.name: p.choices[0] for p in sweep.parameters if p.choices and len(p.choices) == 1
    }
    for parameter in sweep.parameters:
        if last_value(overrides, parameter.name) is not None and parameter.name not in constants:
            raise InputError(f"{parameter.name} is varied by {sweep.path}, so it cannot be set")
    limit = count or sweep.run_cap or (math.inf if sweep.method == "grid" else DEFAULT_TRIALS)
    given = last_value([*sweep.before, *spelt(constants), *sweep.after, *overrides], "checkpoint")
    root = Path(given).expanduser() if given else SWEEPS_FOLDER / sweep.path.stem
    seed = last_value(overrides, "seed") or "0"
    search = Search(sweep.method, sweep.parameters, int(seed) if seed.isdecimal() else 0)
    sign = -1 if sweep.maximise else 1

    outcomes: list[Outcome] = []
    while len(outcomes) < limit and (settings := search.propose()) is not None:
        number, varied = len(outcomes) + 1, spelt(settings)
        say(f"Trial {number}: {shlex.join(varied)}")
        words = [*sweep.before, *varied, *sweep.after, *overrides]
        outcome = _try(sweep, number, settings, words, root)
        outcomes.append(outcome)
        search.report(None if outcome.score is None else sign * outcome.score)
        if outcome.score is None:
            say(f"Trial {number} failed: {outcome.failure}")
            if number >= _HOPELESS and all(past.score is None for past in outcomes):
                break
        elif sweep.target is not None and sign * outcome.score <= sign * sweep.target:
            break
    scored = [outcome for outcome in outcomes if outcome.score is not None]
    if not scored:
        raise InputError(f"{sweep.path}: every trial failed; the last: {outcomes[-1].failure}")
    best = min(scored, key=lambda outcome: sign * (outcome.score or 0.0))
    _publish(sweep, outcomes, best, root)
    return best


def _try(
    sweep: Sweep, number: int, settings: dict[str, Any], words: list[str], root: Path
) -> Outcome:
    if sweep.metric in METRICS:
        words = [f"metric={sweep.metric}", *words]
    identity = [word for word in words if not word.startswith(_OPERATIONAL_KEYS)]
    if sweep.metric in ("gap", "seconds"):
        identity.append(solver_digest())
    if trained := last_value(words, "evaluate.checkpoint"):
        identity.append(read_checkpoint(Path(trained).expanduser()).digest)
    trial = plan_trial(words, root / f"trial-{digest(identity)[:10]}")
    try:
        scores = _scores(trial, root.resolve().name)
    except InternalError as error:
        raise InternalError(f"trial {number}, in {trial.folder}: {error}") from error
    except (InputError, ChildProcessError, RuntimeError) as error:
        return Outcome(number, settings, trial.folder, None, str(error))
    if sweep.metric not in scores:
        raise InputError(f"{sweep.path}: no metric {sweep.metric}; trials give {', '.join(scores)}")
    if not math.isfinite(scores[sweep.metric]):
        return Outcome(number, settings, trial.folder, None, f"{sweep.metric} is not finite")
    return Outcome(number, settings, trial.folder, scores[sweep.metric])


def _scores(trial: Trial, group: str) -> dict[str, float]:
    """Those of an earlier run of this very trial, or else new ones."""
    path = trial.folder / "trial.json"
    trial.folder.mkdir(parents=True, exist_ok=True)
    try:
        with FileLock(trial.folder / ".trial.lock", blocking=False):
            if not path.exists():
                scores = in_fresh_process(_run_in_group, (trial, group))
                write_atomically(path, json.dumps({"version": VERSION, "scores": scores}, indent=2))
    except Timeout:
        raise InputError(f"another sweep is running {trial.folder}") from None
    try:
        stored = json.loads(path.read_bytes())
        if stored["version"] <= VERSION:
            return {name: float(score) for name, score in stored["scores"].items()}
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged; delete it to run the trial again") from error
    raise InputError(f"{path} has version {stored['version']}, and this l2o reads {VERSION}")


def _run_in_group(job: tuple[Trial, str]) -> dict[str, float]:
    trial, group = job
    os.environ.setdefault("WANDB_RUN_GROUP", group)
    os.environ["WANDB_NAME"] = trial.folder.name
    return run_trial(trial)


def _publish(sweep: Sweep, outcomes: Sequence[Outcome], best: Outcome, root: Path) -> None:
    names = list(best.settings)
    rows: list[list[Cell]] = [
        [o.number, *(_cell(o.settings[name]) for name in names), o.score, o.folder.name]
        for o in outcomes
    ]
    table = Table(
        "trials",
        "Trials",
        printable(f"Scored on validation days. Their folders are listed in {root}/trials.csv."),
        ["trial", *names, sweep.metric, "folder"],
        rows,
    )
    write_csv(root / "trials.csv", table)
    # The folders would crowd a terminal, and only the best one is wanted there.
    narrow = replace(table, columns=table.columns[:-1], rows=[row[:-1] for row in rows])
    print_table(narrow, Console())
    print(f"Best: trial {best.number}, {printable(sweep.metric)} {best.score:.6g}")
    print(printable(f"  settings: {shlex.join(spelt(best.settings))}"))
    print(printable(f"  folder:   {best.folder}"))


def _cell(value: Any) -> Cell:
    return value if isinstance(value, int | float | None) else str(value)
