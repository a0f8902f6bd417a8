"""A Weights & Biases run, which stays on this machine unless the user asks otherwise."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from omegaconf import DictConfig, OmegaConf

from l2o.errors import InputError
from l2o.keys import Keys

_MODES = ("offline", "online", "disabled", "shared")
_OLDER_MODES = {"dryrun": "offline", "run": "online"}


@dataclass(frozen=True)
class Tracker:
    """Where metrics go. With `wandb.mode=disabled` there is no run, and they go nowhere."""

    run: Any = None

    def log(self, metrics: Mapping[str, float]) -> None:
        if self.run is not None:
            self.run.log(dict(metrics))

    def log_table(self, name: str, columns: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
        if self.run is not None:
            import wandb

            table = wandb.Table(list(columns), [list(row) for row in rows], allow_mixed_types=True)
            self.run.log({name: table})

    def summarise(self, results: Mapping[str, Any]) -> None:
        if self.run is not None:
            self.run.summary.update(dict(results))


def read_tracking(keys: Keys) -> dict[str, Any]:
    """The `wandb` keys, as arguments of `wandb.init`."""
    keys = keys.section("wandb")
    mode = keys.choice("mode", (*_MODES, *_OLDER_MODES))
    names = {key: keys.optional(Keys.text, key, "a name") for key in ("project", "entity")}
    return {"mode": _OLDER_MODES.get(mode, mode), **names}


@contextmanager
def tracked_run(cfg: DictConfig, folder: Path, job: str) -> Iterator[Tracker]:
    """A run under `folder`/wandb, set up by `cfg.wandb` (mode, project, entity).

    A run that is already open in this process is joined and left open, so that a sweep's trial
    can hold its training and its evaluation in one run.
    """
    options = read_tracking(Keys.of(cfg))
    if options["mode"] == "disabled":
        yield Tracker()
        return
    # W&B reads this when imported, and would otherwise report its own errors even when offline.
    os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
    import wandb

    if wandb.run is not None:
        yield Tracker(wandb.run)
        return
    folder.mkdir(parents=True, exist_ok=True)
    offline = options["mode"] == "offline"
    # Offline, nothing needs the probes that describe and monitor the machine.
    settings = wandb.Settings(
        console="off", silent=offline, x_disable_stats=offline, x_disable_meta=offline
    )
    config: Any = OmegaConf.to_container(cfg, resolve=True)
    try:
        run = wandb.init(dir=folder, job_type=job, config=config, settings=settings, **options)
    except wandb.Error as error:
        raise InputError(f"W&B could not start a run: {error} (try wandb.mode=offline)") from error
    with run:
        yield Tracker(run)
