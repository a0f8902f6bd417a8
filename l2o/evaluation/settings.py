"""The evaluation keys, checked before any work starts."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from omegaconf import DictConfig

from l2o.config import config_folder, parse_duration
from l2o.data.scenarios import Split
from l2o.data.settings import Keys
from l2o.errors import InputError
from l2o.training.tracking import check_tracking

PLAIN_METHODS = ("auto", "recovery", "combination", "rmp", "milp")
MODEL_METHODS = ("learned", "fast-fix", "auto+model")
Item = TypeVar("Item")


@dataclass(frozen=True)
class Settings:
    """An experiment with one `gap` or one `time_limit` has it as the only item of the tuple."""

    experiment: str
    instances: int
    split: Split
    seed: int
    methods: tuple[str, ...]
    gaps: tuple[float, ...]
    limits: tuple[float, ...]
    thresholds: tuple[float, ...]
    repairs: tuple[bool, ...]
    start_prices: str | None
    checkpoints: tuple[Path, ...]
    models: tuple[str, ...]
    budget: float | None
    budgets: tuple[float, ...]
    fit_time_limit: float | None
    fit_dir: Path
    reference_gap: float
    reference_time_limit: float
    reference_dir: Path
    output: Path
    records: Path
    keep_files: bool
    workers: int | None
    cluster: str | None

    @property
    def needs_models(self) -> bool:
        return any(method in MODEL_METHODS for method in self.methods)


def read_settings(cfg: DictConfig) -> Settings:
    check_tracking(cfg)
    keys = Keys(Keys.of(cfg).values, prefix="")
    reference, fit = keys.section("reference"), keys.section("fit")
    kinds = sorted(path.stem for path in (config_folder() / "model").glob("*.yaml"))
    methods = _each(keys, "methods", lambda k, key: k.choice(key, PLAIN_METHODS + MODEL_METHODS))
    gaps = _each(keys, "gaps" if "gaps" in cfg else "gap", _gap)
    thresholds = _each(keys, "thresholds", lambda k, key: k.number(key, 0.5, 1), optional=True)
    settings = Settings(
        experiment=cfg.experiment,
        instances=keys.integer("instances", 1, 100_000),
        split=keys.choice("split", ("test", "validation")),
        seed=keys.integer("seed", 0),
        methods=methods or ("fast-fix",),
        gaps=tuple(sorted(gaps, reverse=True)),
        limits=tuple(sorted(_each(keys, "limits" if "limits" in cfg else "time_limit", _seconds))),
        thresholds=tuple(sorted(thresholds)),
        repairs=_each(keys, "repair", _flag),
        start_prices=cfg.start_prices and keys.choice("start_prices", ("merit", "lp")),
        checkpoints=_each(keys, "checkpoint", _folder, optional=True),
        models=_each(keys, "models", lambda k, key: k.choice(key, kinds)),
        budget=_seconds(keys, "budget") if keys.given("budget") else None,
        budgets=tuple(sorted(_each(keys, "budgets", _seconds, optional=True))),
        fit_time_limit=_seconds(fit, "time_limit") if fit.given("time_limit") else None,
        fit_dir=_folder(fit, "dir"),
        reference_gap=_gap(reference, "gap"),
        reference_time_limit=_seconds(reference, "time_limit"),
        reference_dir=_folder(reference, "dir"),
        output=_folder(keys, "output"),
        records=_folder(keys, "records"),
        keep_files=_flag(keys, "keep_files"),
        workers=keys.integer("workers", 1) if keys.given("workers") else None,
        cluster=keys.text("cluster", "tcp://HOST:PORT") if keys.given("cluster") else None,
    )
    _check_combination(settings, keys)
    return settings


def common_overrides(overrides: Sequence[str]) -> list[str]:
    """Those that training and evaluation both take."""
    return [
        word for word in overrides if re.match(r"\+*(data|seed|workers|cluster|wandb)[.=]", word)
    ]


def _check_combination(settings: Settings, keys: Keys) -> None:
    name = settings.experiment
    for key, values in (("gap", settings.gaps), ("time_limit", settings.limits)):
        if key in keys.values and len(values) > 1:
            keys.refuse(key, "one value, not a list")
    if name == "tradeoff" and not settings.thresholds:
        keys.refuse("thresholds", "a list such as [0.9,0.99]")
    if name != "tradeoff" and len(settings.repairs) > 1:
        keys.refuse("repair", "true or false; experiment=tradeoff compares the two")
    if "gaps" in keys.values and "fast-fix" in settings.methods:
        raise InputError(f"experiment={name}: fast-fix proves no gap; try experiment=time_limit")
    if name in ("budget", "architecture") and not settings.needs_models:
        keys.refuse("methods", "one that uses a model: learned or auto+model")


def _each(
    keys: Keys, key: str, read: Callable[[Keys, str], Item], optional: bool = False
) -> tuple[Item, ...]:
    """A key that takes one value or a list. One that this experiment lacks gives nothing."""
    if key not in keys.values or (optional and not keys.given(key)):
        return ()
    value: Any = keys.values[key]
    items = value if isinstance(value, list) else [value]
    if not (items or optional):
        keys.refuse(key, "at least one value")
    return tuple(dict.fromkeys(read(Keys({key: item}, keys.prefix), key) for item in items))


def _gap(keys: Keys, key: str) -> float:
    value = keys.values[key]
    if type(value) not in (int, float) or not 0 <= value < 1:
        keys.refuse(key, "a fraction below 1, such as 0.001 for 0.1%")
    return float(value)


def _seconds(keys: Keys, key: str) -> float:
    return parse_duration(keys.values[key], keys.prefix + key)


def _flag(keys: Keys, key: str) -> bool:
    if not isinstance(keys.values[key], bool):
        keys.refuse(key, "true or false")
    return keys.values[key]


def _folder(keys: Keys, key: str) -> Path:
    folder = keys.path(key, "a folder")
    if folder.exists() and not folder.is_dir():
        keys.refuse(key, "a folder, and this is a file")
    return folder
