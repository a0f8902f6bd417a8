"""What a worker does with one job. All that it needs arrives in the arguments."""

from __future__ import annotations

import tempfile
import warnings
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path

from l2o.errors import InputError, InputWarning
from l2o.evaluation.cores import core_to_ourselves
from l2o.evaluation.records import Forecast, Record, encode
from l2o.heuristics.threshold import repair_prediction
from l2o.models import Model, load_model
from l2o.problem import Instance
from l2o.solver import load_kernels, solve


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


@dataclass
class PackedModel:
    """A model's file. Only workers open it, so FAISS never meets the torch of a sweep's trial."""

    source: str
    content: bytes
    _opened: Model | None = None

    def open(self) -> Model:
        if self._opened is None:
            with tempfile.TemporaryDirectory(prefix="l2o-model-") as folder:
                path = Path(folder) / "model"
                path.write_bytes(self.content)
                try:
                    self._opened = load_model(path)
                except InputError as error:
                    raise InputError(str(error).replace(str(path), self.source)) from None
            self._opened.source = self.source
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
        load_kernels()
        model = None if task.model is None else models[task.model].open()
        content = encode(_measure(task, model))
    return Reply(task.key, content, tuple(str(warning.message) for warning in caught))


def _measure(task: Task, model: Model | None) -> Record:
    if task.request is not None:
        return solve(task.instance, model=model, threads=1, **asdict(task.request))
    assert model is not None
    prediction = model.predict(task.instance)
    repaired = repair_prediction(task.instance, prediction)
    return Forecast(prediction.probability, repaired.commitment if repaired else None)
