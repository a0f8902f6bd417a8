"""The training keys, checked before any work starts."""

from dataclasses import dataclass

from omegaconf import DictConfig

from l2o.errors import InputError
from l2o.keys import Keys
from l2o.models.heads import HEADS
from l2o.training.tracking import read_tracking

COMMON_KEYS = ("data", "seed", "workers", "cluster", "wandb")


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
        self.device = fit.choice("device", ("auto", "cpu", "cuda", "mps"))
        self.checkpoint = keys.folder("checkpoint")
        self.extra_datasets = keys.each(Keys.folder, "extra_datasets", optional=True)
        if self.extra_datasets and name != "unitwise":
            raise InputError(f"extra_datasets needs model=unitwise: model={name} learns one fleet")


def _network(model: Keys) -> NetworkSettings:
    if model.number("learning_rate", 0) == 0:
        model.refuse("learning_rate", "a number above 0")
    return NetworkSettings(
        depth=model.integer("depth", 1),
        width=model.integer("width", 1),
        rank=model.optional(Keys.integer, "rank", 1),
        learning_rate=model.number("learning_rate", 0),
        weight_decay=model.number("weight_decay", 0),
        batch_size=model.integer("batch_size", 1),
    )
