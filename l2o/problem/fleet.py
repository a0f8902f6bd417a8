"""Thermal units, one at a time and as a fleet of arrays."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from l2o.problem.arrays import freeze

_FLOATS = (
    "min_output",
    "max_output",
    "ramp_up",
    "ramp_down",
    "startup_limit",
    "shutdown_limit",
    "initial_output",
)
_HOURS = ("min_up", "min_down", "initial_hours")
_FLAGS = ("must_run", "initial_on")


@dataclass(frozen=True)
class Unit:
    """One thermal unit, in MW and hours.

    `curve` holds (output, hourly cost) points and `startup` holds (lag, cost) tiers.
    `initial_hours` is how long the unit had been on, or off, before the first period.
    """

    name: str
    min_output: float
    max_output: float
    ramp_up: float
    ramp_down: float
    startup_limit: float
    shutdown_limit: float
    min_up: int
    min_down: int
    curve: tuple[tuple[float, float], ...]
    startup: tuple[tuple[int, float], ...]
    must_run: bool = False
    initial_on: bool = False
    initial_hours: int = 1_000_000
    initial_output: float = 0.0


@dataclass(frozen=True, eq=False)
class Fleet:
    """The fields of `Unit`, with a row per unit. Curves and tiers repeat their last entry."""

    names: tuple[str, ...]
    min_output: np.ndarray
    max_output: np.ndarray
    ramp_up: np.ndarray
    ramp_down: np.ndarray
    startup_limit: np.ndarray
    shutdown_limit: np.ndarray
    min_up: np.ndarray
    min_down: np.ndarray
    curve_mw: np.ndarray
    curve_cost: np.ndarray
    startup_lag: np.ndarray
    startup_cost: np.ndarray
    must_run: np.ndarray
    initial_on: np.ndarray
    initial_hours: np.ndarray
    initial_output: np.ndarray

    def __post_init__(self) -> None:
        object.__setattr__(self, "names", tuple(self.names))
        freeze(self, np.float64, *_FLOATS, "curve_mw", "curve_cost", "startup_cost")
        freeze(self, np.int64, *_HOURS, "startup_lag")
        freeze(self, np.bool_, *_FLAGS)

    def __len__(self) -> int:
        return len(self.names)

    @classmethod
    def from_units(cls, units: Sequence[Unit]) -> Fleet:
        curves = _padded([unit.curve for unit in units])
        tiers = _padded([unit.startup for unit in units])
        return cls(
            names=tuple(unit.name for unit in units),
            curve_mw=curves[..., 0],
            curve_cost=curves[..., 1],
            startup_lag=tiers[..., 0],
            startup_cost=tiers[..., 1],
            **{key: np.array([getattr(u, key) for u in units]) for key in _FLOATS + _HOURS + _FLAGS},
        )

    def unit(self, index: int) -> Unit:
        curve = zip(self.curve_mw[index].tolist(), self.curve_cost[index].tolist(), strict=True)
        tiers = zip(self.startup_lag[index].tolist(), self.startup_cost[index].tolist(), strict=True)
        return Unit(
            name=self.names[index],
            curve=tuple(dict.fromkeys(curve)),
            startup=tuple(dict.fromkeys(tiers)),
            **{key: getattr(self, key)[index].item() for key in _FLOATS + _HOURS + _FLAGS},
        )

    def units(self) -> list[Unit]:
        return [self.unit(index) for index in range(len(self))]

    def take(self, indices: Sequence[int] | np.ndarray) -> Fleet:
        """The fleet made of these rows, in this order."""
        rows = np.asarray(indices, dtype=np.int64)
        arrays = {f.name: getattr(self, f.name)[rows] for f in fields(self) if f.name != "names"}
        return Fleet(names=tuple(self.names[row] for row in rows), **arrays)


def _padded(tables: Sequence[Sequence[tuple[float, float]]]) -> np.ndarray:
    width = max(map(len, tables), default=1)
    rows = [[*table, *[table[-1]] * (width - len(table))] for table in tables]
    return np.array(rows, dtype=np.float64).reshape(len(tables), width, 2)
