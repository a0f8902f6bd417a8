"""One trial: train a model, and score it on validation days. `wandb agent` runs this module.

It takes the training keys, `metric=log_loss|gap|seconds`, and `evaluate.KEY=VALUE` for the
experiment that measures `gap` or `seconds`.
"""

import json
import os
import statistics
import sys
import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from l2o.config import compose, last_value, only_keys
from l2o.errors import InputError, InternalError, SolverError
from l2o.evaluation.settings import EvaluationSettings
from l2o.keys import Keys
from l2o.runtime.atomic import write_atomically
from l2o.runtime.progress import say
from l2o.sweep.agent import agent_words, plain_words
from l2o.training.settings import COMMON_KEYS, TrainingSettings
from l2o.training.tracking import tracked_run

SWEEPS_FOLDER = Path("checkpoints/sweeps")
EXPERIMENTS = {
    "gap": ["experiment=time_limit", "methods=fast-fix", "limits=1s"],
    "seconds": ["experiment=time_to_gap", "methods=learned", "gaps=0.0025"],
}
METRICS = ("log_loss", *EXPERIMENTS)


@dataclass(frozen=True)
class Trial:
    """It fits nothing when `evaluate.checkpoint` names a model that is already trained."""

    folder: Path
    training: list[str]
    fits: bool
    evaluations: dict[str, list[str]]


def plan_trial(words: Sequence[str], folder: Path, every_metric: bool = False) -> Trial:
    """Sort the keys into training's and evaluation's, and check them all.

    `every_metric` asks for each one whose experiment can take the `evaluate.` keys.
    """
    words = plain_words(words)
    scoring = [word.removeprefix("evaluate.") for word in words if word.startswith("evaluate.")]
    training = [word for word in words if not word.startswith(("evaluate.", "metric="))]
    training.append(f"checkpoint={folder}")
    network = TrainingSettings(compose("train", training)).network

    def evaluation(metric: str, output: str) -> list[str]:
        keys = [*only_keys(training, COMMON_KEYS), *EXPERIMENTS[metric], "instances=10"]
        keys += ["controls=false", f"network={network or 'null'}"]
        keys += ["split=validation", f"checkpoint={folder}", *scoring, f"output={folder / output}"]
        if EvaluationSettings(compose("evaluate", keys)).split != "validation":
            raise InputError("evaluate.split: a sweep chooses settings on validation days only")
        return keys

    evaluations = {}
    metric = Keys({"metric": last_value(words, "metric") or "log_loss"}).choice("metric", METRICS)
    if every_metric:
        for metric in EXPERIMENTS:
            try:
                evaluations[metric] = evaluation(metric, f"evaluation/{metric}")
            except InputError as error:
                say(f"Not measuring {metric}: {error}")
        if not evaluations:
            raise InputError("the evaluate. keys suit neither gap nor seconds")
    elif metric in EXPERIMENTS:
        evaluations[metric] = evaluation(metric, "evaluation")
    elif scoring:
        raise InputError(f"evaluate.{scoring[0]} has no effect on log_loss: set metric=gap")
    return Trial(folder, training, last_value(scoring, "checkpoint") is None, evaluations)


def run_trial(trial: Trial) -> dict[str, float]:
    """The trial's metrics, which also go to its one W&B run."""
    cfg, scores = compose("train", trial.training), {}
    with tracked_run(cfg, trial.folder, "trial") as tracker:
        if trial.fits:
            from l2o.training import train

            summary = train(cfg)
            scores = {key: value for key, value in summary.items() if type(value) in (int, float)}
            scores["log_loss"] = summary["validation_log_loss"]
        for metric, keys in trial.evaluations.items():
            from l2o.evaluation.experiment import evaluate

            days = evaluate(keys).measurements
            gaps = [day.gap_to_best_bound for day in days]
            # A day with no schedule must cost more than any day that has one.
            measured = {
                "gap": statistics.fmean(1.0 if gap is None else gap for gap in gaps),
                "seconds": statistics.fmean(day.seconds for day in days),
            }
            scores |= measured if len(trial.evaluations) == 1 else {metric: measured[metric]}
        tracker.log(scores)
    return scores


def run_alone(words: Sequence[str]) -> None:
    """`checkpoint` is the sweep's folder here: each trial makes one of its own inside it."""
    sweep, words = os.environ.get("WANDB_SWEEP_ID"), agent_words(words)
    if sweep:  # an agent's server learns nothing from an offline run
        os.environ.setdefault("WANDB_MODE", "online")
    root = Path(last_value(words, "checkpoint") or SWEEPS_FOLDER / (sweep or "trials")).expanduser()
    folder = root / (os.environ.get("WANDB_RUN_ID") or uuid.uuid4().hex[:8])
    # An agent takes any failure for one more failed run, so the later trials must refuse to start.
    stop = root / f"wrong-answer-{sweep}.txt"
    if stop.exists():
        raise InternalError(f"an earlier trial gave a wrong answer, as {stop} records")
    # An agent does not tell its trials which metric the sweep is after.
    trial = plan_trial(words, folder, bool(sweep) and last_value(words, "metric") is None)
    try:
        scores = run_trial(trial)
    except InternalError as error:
        if sweep:
            write_atomically(stop, f"{folder}: {error}\n")
        raise
    print(json.dumps({"checkpoint": str(folder)} | {m: scores[m] for m in METRICS if m in scores}))


def main(words: Sequence[str]) -> int:
    """The exit statuses are those of the `l2o` command."""
    try:
        run_alone(words)
    except (InputError, OSError, SolverError, InternalError) as error:
        say(f"error: {error}")
        return 6 if isinstance(error, InternalError) else 5 if isinstance(error, SolverError) else 2
    except KeyboardInterrupt:
        return 130
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
