"""A dataset for a training loop of the user's own."""

import os
from pathlib import Path
from typing import Any, Literal

import numpy as np
import torch
from torch import Tensor

from l2o.data.dataset import Dataset
from l2o.errors import InputError
from l2o.models.system import describe_system
from l2o.problem import FREE
from l2o.training.samples import split_by_week


class TorchDataset(torch.utils.data.Dataset[dict[str, Tensor]]):
    """The days that `l2o train` fits on, or validates on. Each is read when it is asked for."""

    def __init__(
        self, folder: str | os.PathLike[str], split: Literal["train", "validation"] = "train"
    ) -> None:
        if split not in ("train", "validation"):
            raise InputError(f"split {split!r}: expected train or validation")
        self.dataset = dataset = Dataset.open(Path(folder))
        held_out, _ = split_by_week(dataset.week, dataset.is_validation)
        self.positions = np.flatnonzero(held_out == (split == "validation"))

    def __len__(self) -> int:
        return len(self.positions)

    def __getitem__(self, index: int) -> dict[str, Tensor]:
        dataset, position = self.dataset, int(self.positions[index])
        system = describe_system(dataset.instance(position))
        arrays = {
            "profile": system.profile,
            "hourly": system.hourly,
            "commitment": dataset.commitment(position),
            "free": system.forced == FREE,
            "energy_price": dataset.energy_price[position],
            "reserve_price": dataset.reserve_price[position],
        }
        tensors = {name: torch.tensor(a, dtype=torch.float32) for name, a in arrays.items()}
        return tensors | {"position": torch.tensor(position)}

    def __getstate__(self) -> dict[str, Any]:
        """A loader's worker opens the files itself, where pickling would copy them all."""
        return vars(self) | {"dataset": self.dataset.directory.absolute()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, dataset=Dataset.open(state["dataset"]))
