"""The ways from a day to price corrections and raw log-odds, each over its saved arrays.

`correction` is (periods, 2 + rows), for `System.corrected`. `log_odds` is (units, periods), of the
model's own units if it has a roster, or else of the instance's.
"""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from l2o.models.layers import convolution, perceptron, standardise
from l2o.models.storage import Arrays, section
from l2o.models.system import System
from l2o.models.unit_features import unit_features
from l2o.problem import Prices

_UNITS_AT_ONCE = 256  # so that a layer's activations stay in the cache


class _Networks:
    def __init__(self, arrays: Arrays) -> None:
        self._prices = section(arrays, "prices")
        self._commitment = section(arrays, "commitment")

    def correction(self, system: System) -> np.ndarray:
        return convolution(self._prices, system.hourly)


class FleetNetwork(_Networks):
    """An output for each unit and hour that varied in training; the rest are constants."""

    def __init__(self, arrays: Arrays) -> None:
        super().__init__(arrays)
        self._constants = np.where(arrays["cells.always_on"], np.inf, -np.inf).astype(np.float32)
        self._varying = np.flatnonzero(arrays["cells.varying"])

    def log_odds(self, system: System, prices: Prices) -> np.ndarray:
        log_odds = self._constants.copy()
        if self._varying.size:
            log_odds.ravel()[self._varying] = self._outputs(system.profile)
        return log_odds

    def _outputs(self, profile: np.ndarray) -> np.ndarray:
        return perceptron(self._commitment, profile)


class CustomNetwork(FleetNetwork):
    """The user's torch module, in place of the perceptron."""

    def adopt(self, make: Callable[[int, int], Any]) -> None:
        """`make` gives a module for these numbers of inputs and outputs."""
        import torch

        if self._varying.size:
            self._module = make(len(self._commitment["mean"]), len(self._varying)).eval()
            state = section(self._commitment, "module")
            self._module.load_state_dict({name: torch.tensor(a) for name, a in state.items()})

    def _outputs(self, profile: np.ndarray) -> np.ndarray:
        import torch

        with torch.no_grad():
            outputs = self._module(torch.from_numpy(standardise(self._commitment, profile)[None]))
        return outputs[0].numpy() + self._commitment["base"]


class UnitNetwork(_Networks):
    """One small network, applied to every unit in every hour."""

    def log_odds(self, system: System, prices: Prices) -> np.ndarray:
        log_odds = np.empty(system.forced.shape, np.float32)
        for first in range(0, len(log_odds), _UNITS_AT_ONCE):
            rows = np.arange(first, min(first + _UNITS_AT_ONCE, len(log_odds)))
            features = unit_features(system, prices, rows)
            outputs = perceptron(self._commitment, features.reshape(-1, features.shape[-1]))
            log_odds[rows] = outputs.reshape(-1, len(rows)).T
        return log_odds


class Neighbours:
    """The mean of the training days nearest in Euclidean distance."""

    def __init__(self, arrays: Arrays) -> None:
        self._days = days = section(arrays, "neighbours")
        self._count = min(int(days["count"][0]), len(days["points"]))
        self._index = None
        # FAISS and torch each bring an OpenMP runtime, and on macOS the pair can crash.
        if "torch" not in sys.modules:
            import faiss

            self._index = faiss.IndexFlatL2(days["points"].shape[1])
            self._index.add(days["points"])

    def correction(self, system: System) -> np.ndarray:
        return self._days["corrections"][self._nearest(system)].mean(axis=0)

    def log_odds(self, system: System, prices: Prices) -> np.ndarray:
        nearest, periods = self._nearest(system), system.instance.periods
        cells = int(self._days["units"][0]) * periods

        def count(name: str) -> np.ndarray:
            bits = np.unpackbits(self._days[name][nearest], axis=1, count=cells)
            return bits.sum(axis=0, dtype=np.int32).astype(np.float32)

        # A neighbour on whose day a unit was forced, as by an outage, has no vote on it.
        on = count("on")
        off = (count("free") if "free" in self._days else len(nearest)) - on
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(on == off, np.float32(0), np.log(on / off)).reshape(-1, periods)

    def _nearest(self, system: System) -> np.ndarray:
        point = standardise(self._days, system.profile)
        if self._index is not None:
            return self._index.search(point[None], self._count)[1][0]
        distances = np.square(self._days["points"] - point).sum(axis=1)
        return np.argpartition(distances, self._count - 1)[: self._count]


HEADS: dict[str, type[FleetNetwork | UnitNetwork | Neighbours]] = {
    "shallow": FleetNetwork,
    "deep": FleetNetwork,
    "knn": Neighbours,
    "unitwise": UnitNetwork,
    "custom": CustomNetwork,
}
