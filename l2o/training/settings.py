"""The training keys, checked before any work starts."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from omegaconf import DictConfig, OmegaConf

from l2o.config import parse_duration
from l2o.errors import InputError
from l2o.models.heads import HEADS
from l2o.training.tracking import check_tracking

_DEVICES = ("auto", "cpu", "cuda", "mps")


@dataclass(frozen=True)
class NetworkSettings:
    depth: int
    width: int
    rank: int | None
    learning_rate: float
    weight_decay: float
    batch_size: int


@dataclass(frozen=True)
class Recipe:
    """Everything besides the data that decides what model comes out."""

    model: str
    network: NetworkSettings | None
    neighbours: int | None
    seed: int
    time_limit: float | None
    max_epochs: int
    patience: int


@dataclass(frozen=True)
class Settings:
    recipe: Recipe
    budget: float
    workers: int | None
    device: str
    checkpoint: Path
    extra_datasets: tuple[Path, ...]


def read_settings(cfg: DictConfig) -> Settings:
    check_tracking(cfg)
    name = _choice(cfg, "model.name", tuple(HEADS))
    limit = cfg.fit.time_limit
    recipe = Recipe(
        model=name,
        network=None if name == "knn" else _network(cfg),
        neighbours=_whole(cfg, "model.neighbours") if name == "knn" else None,
        seed=_whole(cfg, "seed", least=0),
        time_limit=None if limit is None else parse_duration(limit, "fit.time_limit"),
        max_epochs=_whole(cfg, "fit.max_epochs"),
        patience=_whole(cfg, "fit.patience"),
    )
    extra = cfg.extra_datasets
    extra = list(extra) if OmegaConf.is_list(extra) else [extra] if extra else []
    if extra and name != "unitwise":
        raise InputError(f"extra_datasets needs model=unitwise: model={name} learns one fleet")
    if cfg.checkpoint in (None, "") or OmegaConf.is_config(cfg.checkpoint):
        raise InputError(f"checkpoint={cfg.checkpoint}: give one folder")
    checkpoint = Path(str(cfg.checkpoint)).expanduser()
    if checkpoint.exists() and not checkpoint.is_dir():
        raise InputError(f"checkpoint={checkpoint}: this is a file, not a folder")
    return Settings(
        recipe=recipe,
        budget=parse_duration(cfg.budget),
        workers=None if cfg.workers is None else _whole(cfg, "workers"),
        device=_choice(cfg, "fit.device", _DEVICES),
        checkpoint=checkpoint,
        extra_datasets=tuple(Path(str(folder)).expanduser() for folder in extra),
    )


def _network(cfg: DictConfig) -> NetworkSettings:
    return NetworkSettings(
        depth=_whole(cfg, "model.depth"),
        width=_whole(cfg, "model.width"),
        rank=None if cfg.model.get("rank") is None else _whole(cfg, "model.rank"),
        learning_rate=_number(cfg, "model.learning_rate", zero_allowed=False),
        weight_decay=_number(cfg, "model.weight_decay", zero_allowed=True),
        batch_size=_whole(cfg, "model.batch_size"),
    )


def _whole(cfg: DictConfig, key: str, least: int = 1) -> int:
    value = OmegaConf.select(cfg, key)
    if type(value) is not int or not least <= value < 2**63:
        raise InputError(f"{key}={value}: give a whole number, {least} or more")
    return value


def _number(cfg: DictConfig, key: str, *, zero_allowed: bool) -> float:
    value = OmegaConf.select(cfg, key)
    if type(value) in (int, float) and 0 <= value < math.inf and (value or zero_allowed):
        return float(value)
    raise InputError(f"{key}={value}: give a number {'from' if zero_allowed else 'above'} 0")


def _choice(cfg: DictConfig, key: str, choices: tuple[str, ...]) -> str:
    value: Any = OmegaConf.select(cfg, key)
    if value not in choices:
        raise InputError(f"{key}={value}: choose one of {', '.join(choices)}")
    return value
