"""Where a fit reports its epochs: the terminal, metrics.csv and W&B."""

import csv
import io
import math
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import astuple, dataclass, fields
from datetime import timedelta
from pathlib import Path

from l2o.runtime.atomic import write_atomically
from l2o.runtime.progress import say
from l2o.training.tracking import Tracker

STAGES = ("prices", "bound", "commitment")
_SECONDS_BETWEEN_LINES = 5.0


@dataclass(frozen=True)
class Epoch:
    stage: str
    epoch: int
    seconds: float
    training_loss: float
    validation_loss: float


class Journal:
    """`fingerprint` names the settings and data of this fit, and so what it may resume."""

    def __init__(self, checkpoint: Path, fingerprint: str, tracker: Tracker) -> None:
        self.fingerprint = fingerprint
        self._resume_folder = checkpoint / "resume"
        self.epochs: list[Epoch] = []
        self._table = checkpoint / "metrics.csv"
        self._tracker = tracker
        self._last_line = -math.inf
        self.stopped_by: dict[str, str] = {}
        self._share_left, self._seconds_left = 1.0, math.inf

    def say(self, message: str) -> None:
        say(message)
        self._last_line = time.monotonic()

    def begin_stage(self, seconds: float, share: float) -> None:
        """The stage has this share of the seconds that all the stages have."""
        self._seconds_left = seconds * self._share_left
        self._share_left -= share

    def end_stage(self, last: Epoch, key: str) -> None:
        self.stopped_by[last.stage] = key
        self.say(
            f"{last.stage}: stopped by {key}, after {last.epoch} epochs in {last.seconds:.0f} s"
        )

    def recall(self, epochs: Sequence[Epoch]) -> None:
        """Take in the epochs of an interrupted run."""
        self.epochs += epochs
        self.say(f"{epochs[-1].stage}: resuming after epoch {epochs[-1].epoch}")
        self._write()

    def record(self, epoch: Epoch) -> None:
        self.epochs.append(epoch)
        self._write()
        names = ("epoch", "training_loss", "validation_loss")
        self._tracker.log({f"{epoch.stage}/{name}": getattr(epoch, name) for name in names})
        if epoch.epoch == 0 or time.monotonic() - self._last_line >= _SECONDS_BETWEEN_LINES:
            left = timedelta(seconds=round(max(self._seconds_left - epoch.seconds, 0)))
            self.say(
                f"{epoch.stage}: epoch {epoch.epoch}, validation loss {epoch.validation_loss:.4g}, "
                f"at most {left} of fitting left"
            )

    def record_final(self, seconds: float, log_loss: float) -> None:
        """The calibrated model's score, which is the only row that nearest neighbours have."""
        self.epochs.append(Epoch("final", 0, seconds, math.nan, log_loss))
        self._write()
        self._tracker.log({"validation_log_loss": log_loss})

    def finish(self) -> None:
        """Drop the resume state, once the model and its summary are safely written."""
        for stage in STAGES:
            self.resume_file(stage).unlink(missing_ok=True)
        with suppress(OSError):  # there is none, or the user keeps something else in it
            self._resume_folder.rmdir()

    def resume_file(self, stage: str) -> Path:
        return self._resume_folder / f"{stage}.safetensors"

    def _write(self) -> None:
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(column.name for column in fields(Epoch))
        writer.writerows(map(astuple, self.epochs))
        write_atomically(self._table, text.getvalue())
