"""`l2o train`, `l2o evaluate` and `l2o sweep`, which hand their keys on."""

import os
from pathlib import Path
from typing import Annotated

import typer

Keys = Annotated[
    list[str] | None,
    typer.Argument(metavar="[KEY=VALUE]...", show_default=False, help="Settings to override."),
]
Show = Annotated[bool, typer.Option("--show-config", help="Print the settings, and run nothing.")]
# `wandb agent` writes --KEY=VALUE, and Hydra's own flags get advice where the keys are read.
ANY_FLAGS = {"ignore_unknown_options": True}


def train(keys: Keys = None, show: Show = False) -> None:
    """Build a dataset and fit a model.

    For example: l2o train model=shallow budget=20min data=synthetic checkpoint=DIR
    """
    if show:
        return _show("train", keys or [])
    if os.environ.get("WANDB_SWEEP_ID"):
        from l2o.sweep.trial import run_alone

        return run_alone(keys or [])
    from l2o.training import main

    main(keys or [])


def evaluate(keys: Keys = None, show: Show = False) -> None:
    """Measure methods and models on held-out days, and write a report.

    For example: l2o evaluate experiment=time_to_gap checkpoint=DIR instances=40 output=DIR
    """
    if show:
        return _show("evaluate", keys or [])
    from l2o.evaluation import experiment

    experiment.evaluate(keys or [])


def sweep(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A W&B sweep file.")],
    keys: Keys = None,
    count: Annotated[int | None, typer.Option(min=1, help="How many trials to run.")] = None,
) -> None:
    """Run a W&B sweep file on this machine, with no account."""
    from l2o.sweep.local import run_sweep

    run_sweep(file, keys or [], count)


def _show(name: str, keys: list[str]) -> None:
    from omegaconf import OmegaConf

    from l2o.config import compose

    print(OmegaConf.to_yaml(compose(name, keys)), end="")
