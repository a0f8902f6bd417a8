"""One stage of fitting under Lightning: early stopping, the best weights, and resumption."""

import logging
import math
import signal
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import pytorch_lightning as lightning
import torch
from pytorch_lightning.plugins.environments import LightningEnvironment
from torch import Tensor

from l2o.errors import InputError, InputWarning
from l2o.models.storage import prefixed, read_arrays, section, write_arrays
from l2o.training.journal import Epoch, Journal
from l2o.training.networks import Network
from l2o.training.settings import TrainingSettings

_FORMAT = "l2o-resume"
_WARM_UP_STEPS = 20
_GRACE = 0.25  # of the time limit: a fit that keeps within it does not depend on the clock
_FEWEST_STEPS = 24  # in an epoch, so that a small dataset is gone through several times
Batch = tuple[Tensor, ...]


@dataclass
class Batches:
    """`make` turns some of `rows` into a batch, so labels are unpacked only when needed.

    Given a `seed` they are shuffled, in an order that depends only on it and on `epoch`. An
    epoch is one pass, or else `steps` batches. Rows that are dear to prepare can have `repeats`.
    """

    rows: np.ndarray
    size: int
    make: Callable[[np.ndarray], tuple[np.ndarray, ...]]
    seed: int | None = None
    steps: int | None = None
    repeats: int = 1
    epoch: int = 0

    def __len__(self) -> int:
        one_pass = math.ceil(len(self.rows) / self.size)
        return self.steps or (one_pass if self.seed is None else max(one_pass, _FEWEST_STEPS))

    def __iter__(self) -> Iterator[Batch]:
        rows, size = self.rows, min(self.size, len(self.rows))
        if self.seed is not None:
            random = np.random.default_rng([self.seed, self.epoch])
            rows = random.permutation(rows)[: max(len(self) * size // self.repeats, size)]
            passes = math.ceil(len(self) * size / len(rows))
            rows = np.concatenate([random.permutation(rows) for _ in range(passes)])
        for step in range(len(self)):
            yield tuple(map(torch.from_numpy, self.make(rows[step * size : (step + 1) * size])))


@dataclass(frozen=True)
class Stage:
    """`loss` takes the network's output for a batch's first tensor, then its other tensors."""

    name: str
    network: Network
    loss: Callable[..., Tensor]
    training: Batches
    validation: Batches
    learning_rate: float
    weight_decay: float
    time_share: float


@dataclass
class Standing:
    """How far a stage has come."""

    epochs: list[Epoch] = field(default_factory=list)
    steps: int = 0
    seconds: float = 0.0
    finished: bool = False

    @property
    def best(self) -> Epoch:
        return min(self.epochs, key=lambda epoch: epoch.validation_loss)

    @property
    def stale_epochs(self) -> int:
        return self.epochs[-1].epoch - self.best.epoch


class Learner(lightning.LightningModule):
    """Saves all that it needs to carry on after every epoch, as safetensors: Lightning's own
    checkpoints are pickles, and are neither checksummed nor tied to the settings."""

    def __init__(self, stage: Stage, settings: TrainingSettings, journal: Journal) -> None:
        super().__init__()
        self.network = stage.network
        self.stage, self.recipe, self.journal = stage, settings.recipe, journal
        self.standing = Standing()
        self.best_weights = self.network.arrays()
        self._moments: dict[str, np.ndarray] = {}
        self._allowed = settings.epoch_seconds * stage.time_share
        self._losses: dict[bool, list[tuple[Tensor, int]]] = {True: [], False: []}
        self._origin = 0.0
        self._file = journal.resume_file(stage.name)

    @property
    def stopped_by(self) -> str:
        """The key whose limit has been reached, if any."""
        reached = {
            "fit.max_epochs": self.standing.epochs[-1].epoch >= self.recipe.max_epochs,
            "fit.patience": self.standing.stale_epochs >= self.recipe.patience,
            "fit.time_limit": self.standing.seconds >= self._allowed,
        }
        return next((key for key, holds in reached.items() if holds), "")

    def resume(self) -> None:
        if not self._file.exists():
            return
        try:
            saved, arrays = read_arrays(self._file, _FORMAT)
        except InputError as error:
            warnings.warn(f"{error}; fitting this stage afresh", InputWarning, stacklevel=1)
            return
        if saved.pop("fingerprint") != self.journal.fingerprint:
            self.journal.say(f"{self._file} is from other settings or data; fitting afresh")
            return
        self.standing = Standing([Epoch(**epoch) for epoch in saved.pop("epochs")], **saved)
        self.network.load_arrays(section(arrays, "latest"))
        self.best_weights, self._moments = section(arrays, "best"), section(arrays, "optimiser")
        self.journal.recall(self.standing.epochs)

    def configure_optimizers(self) -> torch.optim.Optimizer:
        matrices = [p for p in self.parameters() if p.ndim > 1]
        biases = [p for p in self.parameters() if p.ndim <= 1]
        groups: list[dict[str, Any]] = [{"params": matrices}, {"params": biases, "weight_decay": 0}]
        optimiser = torch.optim.AdamW(
            groups,
            betas=(0.9, 0.98),
            eps=1e-12,  # a mean over many outputs leaves each a very small gradient
            weight_decay=self.stage.weight_decay,
            fused=True,
        )
        state = optimiser.state_dict()
        for name, array in self._moments.items():
            index, key = name.split(".")
            state["state"].setdefault(int(index), {})[key] = torch.tensor(array)
        optimiser.load_state_dict(state)
        return optimiser

    def on_fit_start(self) -> None:
        self._origin = time.perf_counter() - self.standing.seconds

    def on_train_batch_start(self, batch: Batch, batch_idx: int) -> None:
        """The rate falls to zero at the last epoch or the time limit, whichever is nearer."""
        standing, planned = self.standing, self.recipe.max_epochs * len(self.stage.training)
        timed = (time.perf_counter() - self._origin) / self._allowed
        spent = max(standing.steps / planned, (timed - _GRACE) / (1 - _GRACE))
        standing.steps += 1
        rate = min(standing.steps / _WARM_UP_STEPS, 1.0) * max(1 - spent, 0.0)
        # A stall is given shorter steps before it is taken for the end.
        rate *= 0.3 ** (3 * standing.stale_epochs // self.recipe.patience)
        for group in self.trainer.optimizers[0].param_groups:
            group["lr"] = rate * self.stage.learning_rate
        self.trainer.should_stop = spent >= 1

    def training_step(self, batch: Batch) -> Tensor:
        loss = self.stage.loss(self.network(batch[0]), *batch[1:])
        self._losses[self.training].append((loss.detach(), len(batch[0])))
        return loss

    def validation_step(self, batch: Batch) -> None:
        self.training_step(batch)

    def on_validation_end(self) -> None:
        """Epoch 0 is the network as it came, which is kept if training only makes it worse."""
        standing, losses = self.standing, (self._mean_loss(True), self._mean_loss(False))
        standing.seconds = time.perf_counter() - self._origin
        number = len(standing.epochs)
        standing.epochs.append(Epoch(self.stage.name, number, standing.seconds, *losses))
        self.stage.training.epoch = number
        if standing.stale_epochs == 0:
            self.best_weights = self.network.arrays()
        standing.finished = number > 0 and bool(self.stopped_by)
        self.trainer.should_stop = standing.finished
        self._save()
        self.journal.record(standing.epochs[-1])

    def _mean_loss(self, training: bool) -> float:
        entries, self._losses[training] = self._losses[training], []
        if not entries:
            return math.nan
        mean = float(sum(loss * size for loss, size in entries)) / sum(n for _, n in entries)
        return mean if math.isfinite(mean) else math.inf

    def _save(self) -> None:
        moments = {
            f"{index}.{key}": value.cpu().numpy()
            for index, state in self.trainer.optimizers[0].state_dict()["state"].items()
            for key, value in state.items()
        }
        arrays = prefixed("latest", self.network.arrays()) | prefixed("best", self.best_weights)
        saved = asdict(self.standing) | {"fingerprint": self.journal.fingerprint}
        write_arrays(self._file, _FORMAT, saved, arrays | prefixed("optimiser", moments))


def fit_stage(stage: Stage, settings: TrainingSettings, journal: Journal) -> None:
    """Leave the stage's network holding the weights of its best epoch."""
    learner = Learner(stage, settings, journal)
    learner.resume()
    journal.begin_stage(settings.epoch_seconds, stage.time_share)
    if not learner.standing.finished:
        stage.training.epoch = done = max(len(learner.standing.epochs) - 1, 0)
        with _tamed_lightning():
            trainer = lightning.Trainer(
                accelerator=settings.device,
                devices=1,
                plugins=[LightningEnvironment()],  # one process, even inside a SLURM or MPI job
                max_epochs=settings.recipe.max_epochs - done,
                num_sanity_val_steps=0 if learner.standing.epochs else -1,
                logger=False,
                enable_checkpointing=False,
                enable_progress_bar=False,
                enable_model_summary=False,
            )
            trainer.fit(learner, stage.training, stage.validation)
    journal.end_stage(learner.standing.epochs[-1], learner.stopped_by or "fit.time_limit")
    stage.network.cpu().load_arrays(learner.best_weights)


@contextmanager
def _tamed_lightning() -> Iterator[None]:
    """Lightning gives advice meant for programmers, and turns Ctrl-C and SIGTERM into exits."""
    logger = logging.getLogger("pytorch_lightning")
    level = logger.level
    handlers: dict[int, Any] = {s: signal.getsignal(s) for s in (signal.SIGINT, signal.SIGTERM)}
    logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="pytorch_lightning|lightning_fabric")
            yield
    except SystemExit:
        for number, handler in handlers.items():
            with suppress(ValueError, TypeError):  # off the main thread there is none to restore
                signal.signal(number, handler)
        raise KeyboardInterrupt from None
    finally:
        logger.setLevel(level)
