"""One trial: train a model, and score it on validation days. `wandb agent` runs this module.

It takes the training keys, `metric=log_loss|gap|seconds`, and `evaluate.KEY=VALUE` for the
experiment that measures `gap` or `seconds`.
"""

from __future__ import annotations

import json
import os
import re
import statistics
import sys
import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from l2o.config import compose
from l2o.errors import InputError
from l2o.evaluation.settings import common_overrides
from l2o.evaluation.settings import read_settings as read_evaluation_settings
from l2o.training.settings import read_settings as read_training_settings
from l2o.training.tracking import tracked_run

SWEEPS_FOLDER = Path("checkpoints/sweeps")
SCORING = {
    "log_loss": [],
    "gap": ["experiment=time_limit", "methods=fast-fix", "limits=1s"],
    "seconds": ["experiment=time_to_gap", "methods=learned", "gaps=0.0025"],
}


@dataclass(frozen=True)
class Trial:
    """`training` is empty when `evaluate.checkpoint` names a model that is already trained."""

    folder: Path
    metric: str
    training: list[str]
    evaluation: list[str]
    tracking: list[str]


def last_value(words: Sequence[str], key: str) -> str | None:
    values = [word.partition("=")[2] for word in words if word.lstrip("+").startswith(f"{key}=")]
    return values[-1] if values else None


def plan_trial(words: Sequence[str], folder: Path) -> Trial:
    """Sort the keys into training's and evaluation's, and check them all."""
    # W&B writes a null parameter as None.
    words = [re.sub(r"=None$", "=null", word.lstrip("+")) for word in words]
    metric = last_value(words, "metric") or "log_loss"
    if metric not in SCORING:
        raise InputError(f"metric={metric}: choose one of {', '.join(SCORING)}")
    scoring = [word.removeprefix("evaluate.") for word in words if word.startswith("evaluate.")]
    training = [word for word in words if not word.startswith(("evaluate.", "metric="))]
    training.append(f"checkpoint={folder}")
    read_training_settings(compose("train", training))
    if metric == "log_loss":
        if scoring:
            raise InputError(f"evaluate.{scoring[0]} has no effect on log_loss: set metric=gap")
        return Trial(folder, metric, training, [], training)
    shared = common_overrides(training)
    evaluation = [*shared, *SCORING[metric], "instances=10", "split=validation"]
    evaluation += [f"checkpoint={folder}", *scoring, f"output={folder / 'evaluation'}"]
    if read_evaluation_settings(compose("evaluate", evaluation)).split != "validation":
        raise InputError("evaluate.split: a sweep chooses settings on validation days only")
    trained = last_value(scoring, "checkpoint") is not None
    return Trial(folder, metric, [] if trained else training, evaluation, training)


def run_trial(trial: Trial) -> dict[str, float]:
    """The trial's metrics, which also go to its one W&B run."""
    cfg, scores = compose("train", trial.tracking), {}
    with tracked_run(cfg, trial.folder, "trial") as tracker:
        if trial.training:
            from l2o.training import train

            summary = train(cfg)
            scores = {key: value for key, value in summary.items() if type(value) in (int, float)}
            scores["log_loss"] = summary["validation_log_loss"]
        if trial.evaluation:
            from l2o.evaluation.experiment import evaluate

            days = evaluate(trial.evaluation).measurements
            gaps = [day.gap_to_best_bound for day in days]
            # A day with no schedule must cost more than any day that has one.
            scores["gap"] = statistics.fmean(1.0 if gap is None else gap for gap in gaps)
            scores["seconds"] = statistics.fmean(day.seconds for day in days)
        tracker.log(scores)
    return scores


def main(words: Sequence[str]) -> int:
    """`checkpoint` is the sweep's folder here: each trial makes one of its own inside it."""
    sweep = os.environ.get("WANDB_SWEEP_ID")
    if sweep:  # an agent's server learns nothing from an offline run
        os.environ.setdefault("WANDB_MODE", "online")
    root = Path(last_value(words, "checkpoint") or SWEEPS_FOLDER / (sweep or "trials"))
    name = os.environ.get("WANDB_RUN_ID") or uuid.uuid4().hex[:8]
    try:
        trial = plan_trial(words, root.expanduser() / name)
        scores = run_trial(trial)
    except (InputError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    print(json.dumps({"checkpoint": str(trial.folder), trial.metric: scores[trial.metric]}))
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
