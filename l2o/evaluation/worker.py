"""What a worker does with one job. All that it needs arrives in the arguments."""

from __future__ import annotations

import tempfile
import warnings
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from l2o.errors import InputError, InputWarning
from l2o.evaluation.cores import core_to_ourselves
from l2o.evaluation.records import Forecast, Record, encode
from l2o.models import load_model
from l2o.models.naming import named_predictor
from l2o.problem import Instance, Predictor
from l2o.solver import load_kernels, solve
from l2o.solver.advice import repair_prediction


@dataclass(frozen=True)
class Request:
    """The arguments of `solve`."""

    method: str
    gap: float
    time_limit: float
    repair: bool = True
    thresholds: tuple[float, ...] | None = None
    start_prices: str | None = None
    seed: int = 0
    solver: str | None = None


@dataclass
class PackedModel:
    """A model's file. Only workers open it, so FAISS never meets the torch of a sweep's trial.

    With no `content`, `source` names an object that predicts.
    """

    source: str
    content: bytes | None
    network: str | None
    _opened: Predictor | None = None

    def open(self) -> Predictor:
        if self._opened is None and self.content is None:
            self._opened = named_predictor(self.source)
        elif self._opened is None:
            with tempfile.TemporaryDirectory(prefix="l2o-model-") as folder:
                path = Path(folder) / "model"
                path.write_bytes(self.content or b"")
                try:
                    self._opened = model = load_model(path, self.network)
                except InputError as error:
                    raise InputError(str(error).replace(str(path), self.source)) from None
            model.source = self.source
        return self._opened


@dataclass(frozen=True, eq=False)
class Task:
    """With no `request`, the model's forecast is wanted and not a solve."""

    key: str
    instance: Instance
    request: Request | None
    model: str | None


@dataclass(frozen=True)
class Reply:
    key: str
    record: bytes
    warnings: tuple[str, ...]


def perform(models: Mapping[str, PackedModel], task: Task) -> Reply:
    with core_to_ourselves(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        load_kernels(grid=task.instance.on_grid)
        model = None if task.model is None else models[task.model].open()
        content = encode(_measure(task, model))
    return Reply(task.key, content, tuple(str(warning.message) for warning in caught))


def _measure(task: Task, model: Predictor | None) -> Record:
    if task.request is not None:
        return solve(task.instance, model=model, threads=1, **asdict(task.request))
    assert model is not None
    prediction = model.predict(task.instance)
    repair = repair_prediction(task.instance, prediction)
    repaired = repair.agreed(repair.schedule) if repair.schedule else None
    return Forecast(np.asarray(prediction.probability), repaired)
