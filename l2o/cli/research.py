"""`l2o train`, `l2o evaluate` and `l2o sweep`, which hand their keys on."""

from pathlib import Path
from typing import Annotated

import typer

Keys = Annotated[
    list[str] | None,
    typer.Argument(metavar="[KEY=VALUE]...", show_default=False, help="Settings to override."),
]


def train(keys: Keys = None) -> None:
    """Build a dataset and fit a model.

    For example: l2o train model=shallow budget=20min data=synthetic checkpoint=DIR
    """
    from l2o.training import main

    main(keys or [])


def evaluate(keys: Keys = None) -> None:
    """Measure methods and models on held-out days, and write a report.

    For example: l2o evaluate experiment=time_to_gap checkpoint=DIR instances=40 output=DIR
    """
    from l2o.evaluation import main

    main(keys or [])


def sweep(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A W&B sweep file.")],
    keys: Keys = None,
    count: Annotated[int | None, typer.Option(min=1, help="How many trials to run.")] = None,
) -> None:
    """Run a W&B sweep file on this machine, with no account."""
    from l2o.sweep import main

    main(file, keys or [], count)
