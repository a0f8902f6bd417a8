"""Thermal units, one at a time and as a fleet of arrays."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from l2o.errors import InputError
from l2o.problem import limits
from l2o.problem.arrays import default, freeze, spread

UNSTATED_HOURS = 1_000_000  # `initial_hours` of a unit that has no initial state
LONG_AGO = 100_000  # `initial_hours` of one whose state is known and has held for years

_FLOATS = (
    "min_output",
    "max_output",
    "ramp_up",
    "ramp_down",
    "startup_limit",
    "shutdown_limit",
    "initial_output",
    "shutdown_cost",
)
_HOURS = ("min_up", "min_down", "initial_hours")
_FLAGS = ("must_run", "initial_on")
_SCALARS = (*_FLOATS, *_HOURS, *_FLAGS, "bus")


@dataclass(frozen=True)
class Unit:
    """One thermal unit, in MW and hours.

    `curve` holds (output, hourly cost) points and `startup` holds (lag, cost) tiers.
    `initial_hours` is how long the unit had been on, or off, before the first period. `bus`
    indexes the buses of a network. Under the formulation "pypsa", a unit that was on may have an
    `initial_output` of NaN: no ramp then limits its first period.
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
    initial_hours: int = UNSTATED_HOURS
    initial_output: float = 0.0
    shutdown_cost: float = 0.0
    bus: int = 0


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
    shutdown_cost: np.ndarray = default(0.0)
    bus: np.ndarray = default(0)

    def __post_init__(self) -> None:
        object.__setattr__(self, "names", tuple(self.names))
        for name in ("shutdown_cost", "bus"):
            given = np.asarray(getattr(self, name))
            given = given if given.any() else np.array(0)  # unused, so it fits any number of units
            object.__setattr__(self, name, spread(given, (len(self),), f"Fleet.{name}"))
        freeze(self, np.float64, *_FLOATS, "curve_mw", "curve_cost", "startup_cost")
        freeze(self, np.int64, *_HOURS, "startup_lag", "bus")
        freeze(self, np.bool_, *_FLAGS)

    def __len__(self) -> int:
        return len(self.names)

    @classmethod
    def from_units(cls, units: Sequence[Unit]) -> Fleet:
        for unit in units:
            _require_sound(unit)
        curves = _padded([unit.curve for unit in units])
        tiers = _padded([unit.startup for unit in units])
        return cls(
            names=tuple(unit.name for unit in units),
            curve_mw=curves[..., 0],
            curve_cost=curves[..., 1],
            startup_lag=tiers[..., 0],
            startup_cost=tiers[..., 1],
            **{key: np.array([getattr(u, key) for u in units]) for key in _SCALARS},
        )

    def unit(self, index: int) -> Unit:
        curve = zip(self.curve_mw[index].tolist(), self.curve_cost[index].tolist(), strict=True)
        tiers = zip(
            self.startup_lag[index].tolist(), self.startup_cost[index].tolist(), strict=True
        )
        return Unit(
            name=self.names[index],
            curve=tuple(dict.fromkeys(curve)),
            startup=tuple(dict.fromkeys(tiers)),
            **{key: getattr(self, key)[index].item() for key in _SCALARS},
        )

    def units(self) -> list[Unit]:
        return [self.unit(index) for index in range(len(self))]

    @property
    def has_initial_state(self) -> np.ndarray:
        return self.initial_on | (self.initial_hours != UNSTATED_HOURS)

    @property
    def average_cost(self) -> np.ndarray:
        """The cost of a MWh at the top of each curve, which sets the merit order."""
        return self.curve_cost[:, -1] / np.maximum(self.curve_mw[:, -1], 1e-9)

    def without_initial_state(self) -> Fleet:
        zeros, unstated = np.zeros(len(self)), np.full(len(self), UNSTATED_HOURS)
        return replace(self, initial_on=zeros, initial_hours=unstated, initial_output=zeros)

    def take(self, indices: Sequence[int] | np.ndarray) -> Fleet:
        """The fleet made of these rows, in this order."""
        rows = np.asarray(indices, dtype=np.int64)
        arrays = {f.name: getattr(self, f.name)[rows] for f in fields(self) if f.name != "names"}
        return Fleet(names=tuple(self.names[row] for row in rows), **arrays)


def _require_sound(unit: Unit) -> None:
    """Refuse what packing into arrays would otherwise hide."""
    for table, limit, what in (
        (unit.curve, limits.MAX_CURVE_POINTS, "piecewise_production points"),
        (unit.startup, limits.MAX_STARTUP_TIERS, "startup tiers"),
    ):
        if not 1 <= len(table) <= limit:
            raise InputError(
                f"unit {unit.name!r}: {len(table):,} {what}: it needs one, and the limit is {limit}"
            )
    for hours in (unit.min_up, unit.min_down, unit.initial_hours, *(t[0] for t in unit.startup)):
        if not abs(hours) <= limits.MAX_HOURS or hours % 1:
            raise InputError(
                f"unit {unit.name!r}: times must be whole hours up to {limits.MAX_HOURS:,}, "
                f"not {hours}"
            )
    if max(unit.min_up, unit.min_down) > limits.MAX_MINIMUM_TIME:
        raise InputError(
            f"unit {unit.name!r}: a minimum time of {max(unit.min_up, unit.min_down):,} hours: "
            f"the limit is {limits.MAX_MINIMUM_TIME:,}"
        )


def _padded(tables: Sequence[Sequence[tuple[float, float]]]) -> np.ndarray:
    width = max(map(len, tables), default=1)
    rows = [[*table, *[table[-1]] * (width - len(table))] for table in tables]
    return np.array(rows, dtype=np.float64).reshape(len(tables), width, 2)
