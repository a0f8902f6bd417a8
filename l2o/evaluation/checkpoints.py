"""The models of an experiment: those given, those trained before, and those it must train."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from omegaconf import DictConfig

from l2o.config import compose, only_keys
from l2o.data.identity import dataset_directory, dataset_settings
from l2o.data.scenarios import Scenarios
from l2o.errors import InputError
from l2o.evaluation.fresh import in_fresh_process
from l2o.evaluation.records import digest
from l2o.evaluation.settings import EvaluationSettings
from l2o.keys import Keys
from l2o.models.model import MODEL_FILE, SUMMARY_FILE, model_file
from l2o.models.naming import named_predictor, source_digest
from l2o.problem import Instance, Prediction
from l2o.runtime.progress import printable, say
from l2o.training.settings import COMMON_KEYS

DEFAULT_BUDGET = 60.0


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """`content` is the model's file as it was read, which retraining meanwhile cannot change.

    With no content, `folder` is the name of an object that predicts.
    """

    label: str
    folder: Path
    kind: str
    digest: str
    budget: float | None = None
    samples: int | None = None
    dataset: Path | None = None
    content: bytes | None = field(default=None, repr=False)
    network: str | None = None


UNTRAINED = Checkpoint("untrained", Path("l2o.models.answers:Answers"), "untrained", "untrained")


def duration_text(seconds: float) -> str:
    size, unit = next((u for u in ((3600, "h"), (60, "min")) if seconds % u[0] == 0), (1, "s"))
    return f"{seconds / size:g}{unit}"


def read_checkpoint(folder: Path) -> Checkpoint:
    content, path = model_file(folder).read_bytes(), folder / SUMMARY_FILE
    try:
        summary: Any = json.loads(path.read_bytes()) if path.exists() else {}
        budget, samples = summary.get("budget_seconds"), summary.get("samples")
        return Checkpoint(
            label=folder.resolve().name,
            folder=folder,
            kind=str(summary.get("model", folder.resolve().name)),
            budget=None if budget is None else float(budget),
            samples=None if samples is None else int(samples),
            dataset=next(map(Path, summary.get("datasets", ())), None),
            digest=hashlib.sha256(content).hexdigest(),
            content=content,
        )
    except (AttributeError, TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged: {error}") from error


def gather_models(
    cfg: DictConfig, settings: EvaluationSettings, scenarios: Scenarios, overrides: Sequence[str]
) -> list[Checkpoint]:
    """Checkpoints, then the user's own predictors, and last the control."""
    own = [_predictor(name, scenarios.base) for name in settings.predictors]
    found = _checkpoints(cfg, settings, scenarios, overrides)
    if not settings.needs_models:
        return []
    if network := settings.network:
        code = source_digest(network)
        found = [
            replace(m, network=network, digest=digest(m.digest, code)) if m.kind == "custom" else m
            for m in found
        ]
    models = [*found, *own, *[UNTRAINED] * settings.controls]
    return _labelled(models, by_budget=settings.experiment == "budget")


def _predictor(name: str, day: Instance) -> Checkpoint:
    """Its weights may lie anywhere, so its records go by what it predicts for one day."""
    found = named_predictor(name).predict(day)
    if not isinstance(found, Prediction):
        raise InputError(f"{name} predicts a {type(found).__name__}, not an l2o.Prediction")
    rows = [np.asarray(series) for series in (found.row_prices or {}).values()]
    key = digest(name, source_digest(name), np.asarray(found.probability), found.prices, rows)
    return Checkpoint(name, Path(name), name.rpartition(":")[2], key)


def _checkpoints(
    cfg: DictConfig, settings: EvaluationSettings, scenarios: Scenarios, overrides: Sequence[str]
) -> list[Checkpoint]:
    """`budget` and `architecture` train whatever the given checkpoints leave out of their grid."""
    found = [read_checkpoint(folder) for folder in settings.checkpoints]
    given = (found or settings.predictors) and settings.experiment not in ("budget", "architecture")
    if given or not settings.needs_models:
        return found
    first = found[0] if found else None
    budget = settings.budget or (first and first.budget) or DEFAULT_BUDGET
    budgets: Sequence[float] = [budget]
    if settings.experiment == "budget":
        budgets = settings.budgets or [budget / 4, budget / 2, budget]

    keys = Keys.of(cfg.data, "data.")
    identity = dataset_settings(keys, scenarios, settings.seed)
    dataset = dataset_directory(keys, identity)
    if first and first.dataset and first.dataset.is_dir() and not keys.given("dir"):
        dataset = first.dataset
    shared = only_keys(overrides, COMMON_KEYS)
    shared += [f"data.dir={dataset}", f"fit.time_limit={settings.fit_time_limit or 'null'}"]
    suffix = digest(identity, str(dataset.resolve()), settings.seed, settings.fit_time_limit)[:8]

    for kind in settings.models:
        usual = settings.fit_dir / f"{cfg.data.name}-{kind}"  # where `l2o train` puts it
        for seconds in budgets:
            if any((model.kind, model.budget) == (kind, seconds) for model in found):
                continue
            folder = usual.with_name(f"{usual.name}-{duration_text(seconds)}-{suffix}")
            if _trained(usual) and _matches(read_checkpoint(usual), kind, seconds, dataset):
                folder = usual
            elif not _trained(folder):
                say(f"Training {kind}, budget {duration_text(seconds)}")
                own = [f"model={kind}", f"budget={seconds}", f"checkpoint={folder}"]
                own += [f"model.network={settings.network or 'null'}"] * (kind == "custom")
                in_fresh_process(_train, [*shared, *own])
            found.append(read_checkpoint(folder))
    kinds = list(dict.fromkeys([*settings.models, *(model.kind for model in found)]))
    return sorted(found, key=lambda model: (kinds.index(model.kind), model.budget or 0))


def _trained(folder: Path) -> bool:
    return (folder / MODEL_FILE).is_file() and (folder / SUMMARY_FILE).is_file()


def _matches(model: Checkpoint, kind: str, budget: float, dataset: Path) -> bool:
    same_data = model.dataset is not None and model.dataset.resolve() == dataset.resolve()
    return same_data and (model.kind, model.budget) == (kind, budget)


def _train(overrides: list[str]) -> None:
    from l2o.training import train

    train(compose("train", overrides))


def _labelled(models: Sequence[Checkpoint], by_budget: bool) -> list[Checkpoint]:
    """Name each model by its kind, or by as much more as it takes to tell them apart."""
    options = [
        [
            f"{m.kind} {duration_text(m.budget)}" if by_budget and m.budget else m.kind
            for m in models
        ],
        [model.label for model in models],
        [m.label if m is UNTRAINED else str(m.folder) for m in models],
    ]
    labels = next(names for names in options if len(set(names)) == len(names))
    return [replace(m, label=printable(label)) for m, label in zip(models, labels, strict=True)]
