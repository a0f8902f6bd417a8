"""The training keys, checked before any work starts."""

import inspect
from dataclasses import dataclass
from typing import Any

from omegaconf import DictConfig

from l2o.errors import InputError
from l2o.keys import Keys
from l2o.models.heads import HEADS
from l2o.models.naming import find_named, source_digest
from l2o.training.tracking import read_tracking

COMMON_KEYS = ("data", "seed", "workers", "cluster", "wandb")
_LEAST_FIT_SECONDS = 60.0
_EPOCH_SHARE, _OTHER_SHARE = 0.7, 0.12  # of a fit: its epochs, and each of reading and assessing


class CommonSettings:
    """What training and evaluation both take. `data` is checked as its scenarios are loaded."""

    def __init__(self, keys: Keys) -> None:
        self.seed = keys.integer("seed", 0)
        self.workers = keys.optional(Keys.integer, "workers", 1)
        self.cluster = keys.optional(Keys.text, "cluster", "tcp://HOST:PORT")
        read_tracking(keys)


@dataclass(frozen=True)
class NetworkSettings:
    depth: int
    width: int
    rank: int | None
    learning_rate: float
    weight_decay: float
    batch_size: int


@dataclass(frozen=True)
class CustomSettings:
    """The user's class by its name, and a digest of the file that defines it."""

    network: str
    arguments: dict[str, Any]
    source: str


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


class TrainingSettings(CommonSettings):
    def __init__(self, cfg: DictConfig) -> None:
        super().__init__(keys := Keys.of(cfg))
        model, fit = keys.section("model"), keys.section("fit")
        name = model.choice("name", HEADS)
        self.recipe = Recipe(
            model=name,
            network=None if name == "knn" else _network(model),
            neighbours=model.integer("neighbours", 1) if name == "knn" else None,
            seed=self.seed,
            time_limit=fit.optional(Keys.duration, "time_limit"),
            max_epochs=fit.integer("max_epochs", 1),
            patience=fit.integer("patience", 1),
        )
        self.budget = keys.duration("budget")
        self.custom = _custom(model) if name == "custom" else None
        self.network = self.custom.network if self.custom else None
        whole = max(self.budget, _LEAST_FIT_SECONDS)
        self.epoch_seconds = self.recipe.time_limit or _EPOCH_SHARE * whole
        self.other_seconds = _OTHER_SHARE * whole
        self.device = fit.choice("device", ("auto", "cpu", "cuda", "mps"))
        self.checkpoint = keys.folder("checkpoint")
        self.extra_datasets = keys.each(Keys.folder, "extra_datasets", optional=True)
        if self.extra_datasets and name != "unitwise":
            raise InputError(f"extra_datasets needs model=unitwise: model={name} learns one fleet")


def _custom(model: Keys) -> CustomSettings:
    from torch import nn

    name = model.text("network", "a torch.nn.Module, as FILE.py:NAME or package.module:NAME")
    kind, arguments = find_named(name), dict(model.section("arguments").values)
    if not (isinstance(kind, type) and issubclass(kind, nn.Module)):
        model.refuse("network", "a subclass of torch.nn.Module")
    try:
        inspect.signature(kind).bind(1, 1, **arguments)
    except TypeError as error:
        raise InputError(
            f"model.network={name} must take the numbers of inputs and outputs, and then "
            f"model.arguments: {error}"
        ) from None
    return CustomSettings(name, arguments, source_digest(name))


def _network(model: Keys) -> NetworkSettings:
    if model.number("learning_rate", 0) == 0:
        model.refuse("learning_rate", "a number above 0")
    return NetworkSettings(
        depth=model.integer("depth", 1) if "depth" in model.values else 0,
        width=model.integer("width", 1) if "width" in model.values else 0,
        rank=model.optional(Keys.integer, "rank", 1),
        learning_rate=model.number("learning_rate", 0),
        weight_decay=model.number("weight_decay", 0),
        batch_size=model.integer("batch_size", 1),
    )
