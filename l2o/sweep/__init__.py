"""W&B sweep files: one trial for `wandb agent`, and the whole sweep on this machine."""

from collections.abc import Sequence
from pathlib import Path


def main(file: Path, overrides: Sequence[str] = (), count: int | None = None) -> None:
    """`l2o sweep FILE KEY=VALUE... --count N`"""
    # A trial imports this package too, and has no use for the search.
    from l2o.sweep.local import run_sweep

    run_sweep(file, overrides, count)
