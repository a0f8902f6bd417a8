"""What a system has besides thermal units and lines.

A series takes one value, one for each row, or (rows, steps); an `Instance` holds them all in the
last shape. `bus` indexes the network's buses. Prices are per MW and step.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from l2o.problem.arrays import default, freeze, over_steps
from l2o.problem.schedule import Schedule

_STORAGE_VALUES = "initial_level final_minimum final_maximum"
_STORAGE_SERIES = (
    "max_level max_charge max_discharge min_level min_charge min_discharge "
    "charge_efficiency discharge_efficiency loss charge_price discharge_price "
    "weight inflow spill_price level_price"
)


@dataclass(frozen=True, eq=False)
class Renewables:
    """Sources with no commitment: any output between the limits, in MW, at `price`."""

    names: tuple[str, ...] = ()
    minimum: np.ndarray = default(np.zeros((0, 0)))
    maximum: np.ndarray = default(np.zeros((0, 0)))
    price: np.ndarray = default(0.0)
    bus: np.ndarray = default(0)

    def __post_init__(self) -> None:
        object.__setattr__(self, "names", tuple(self.names))
        freeze(self, np.float64, "minimum", "maximum", "price")
        freeze(self, np.int64, "bus")

    def over(self, periods: int) -> Renewables:
        # Limits must be given in full, which validation checks.
        series = "price" if self.names else "minimum maximum price"
        # What is unused follows `replace` to any other horizon or number of sources.
        shapes = {"price": (len(self.names), periods), "bus": (len(self.names),)}
        stale = {
            name: 0
            for name, shape in shapes.items()
            if (values := getattr(self, name)).shape not in (shape, ()) and not values.any()
        }
        sources = replace(self, **stale) if stale else self  # type: ignore[arg-type]
        return over_steps(sources, len(self.names), periods, "bus", series)


@dataclass(frozen=True, eq=False)
class FlexibleLoads:
    """Loads that take anything up to `maximum` MW, and pay `revenue` for it."""

    names: tuple[str, ...] = ()
    maximum: np.ndarray = default(0.0)
    revenue: np.ndarray = default(0.0)
    bus: np.ndarray = default(0)

    def __post_init__(self) -> None:
        object.__setattr__(self, "names", tuple(self.names))
        freeze(self, np.float64, "maximum", "revenue")
        freeze(self, np.int64, "bus")

    def over(self, periods: int) -> FlexibleLoads:
        return over_steps(self, len(self.names), periods, "bus", "maximum revenue")


@dataclass(frozen=True, eq=False)
class Storage:
    """Stores of energy. Levels are in MWh at the end of a step, and rates in MW at the bus.

    `loss` is the share of the level lost in a step. A rate is either zero or at least its minimum.
    The last level must also lie between `final_minimum` and `final_maximum`.

    The fields from `weight` on need the formulation "pypsa". A step's rates act for `weight` times
    its length. Any part of a positive `inflow`, in MW, may be spilled. A `cyclic` store has no
    `initial_level`: it begins at the level at which it ends.
    """

    names: tuple[str, ...] = ()
    max_level: np.ndarray = default(0.0)
    max_charge: np.ndarray = default(0.0)
    max_discharge: np.ndarray = default(0.0)
    bus: np.ndarray = default(0)
    initial_level: np.ndarray = default(0.0)
    final_minimum: np.ndarray = default(0.0)
    final_maximum: np.ndarray = default(np.inf)
    min_level: np.ndarray = default(0.0)
    min_charge: np.ndarray = default(0.0)
    min_discharge: np.ndarray = default(0.0)
    charge_efficiency: np.ndarray = default(1.0)
    discharge_efficiency: np.ndarray = default(1.0)
    loss: np.ndarray = default(0.0)
    charge_price: np.ndarray = default(0.0)
    discharge_price: np.ndarray = default(0.0)
    simultaneous: np.ndarray = default(True)  # whether it may charge while it discharges
    weight: np.ndarray = default(1.0)
    inflow: np.ndarray = default(0.0)
    spill_price: np.ndarray = default(0.0)
    level_price: np.ndarray = default(0.0)
    cyclic: np.ndarray = default(False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "names", tuple(self.names))
        freeze(self, np.float64, *_STORAGE_VALUES.split(), *_STORAGE_SERIES.split())
        freeze(self, np.int64, "bus")
        freeze(self, np.bool_, "simultaneous", "cyclic")

    def over(self, periods: int) -> Storage:
        each, series = f"bus cyclic {_STORAGE_VALUES}", f"simultaneous {_STORAGE_SERIES}"
        return over_steps(self, len(self.names), periods, each, series)

    @property
    def discrete(self) -> np.ndarray:
        """The (store, step) pairs in which charging and discharging are yes-or-no decisions."""
        return ~self.simultaneous | (self.min_charge > 0) | (self.min_discharge > 0)

    def level_limits(self) -> tuple[np.ndarray, np.ndarray]:
        low, high = self.min_level.copy(), self.max_level.copy()
        low[:, -1] = np.maximum(low[:, -1], self.final_minimum)
        high[:, -1] = np.minimum(high[:, -1], self.final_maximum)
        return low, high

    def levels_under(self, schedule: Schedule, step_hours: float) -> np.ndarray:
        if not self.names:
            return np.zeros(self.loss.shape)
        rate = self.inflow + schedule.charge * self.charge_efficiency
        rate -= schedule.discharge / self.discharge_efficiency
        if schedule.spill.size:
            rate -= schedule.spill
        gain, level = step_hours * self.weight * rate, self.initial_level
        if self.cyclic.any():
            level = np.where(self.cyclic, schedule.cycle_level, level)
        levels = np.empty(gain.shape)
        for step in range(gain.shape[1]):
            level = levels[:, step] = (1.0 - self.loss[:, step]) * level + gain[:, step]
        return levels


@dataclass(frozen=True, eq=False)
class Links:
    """Controlled flows. Each MW taken at `source` costs `price`, and `efficiency` MW of it reach
    `target`. That holds for a negative flow too.
    """

    names: tuple[str, ...] = ()
    source: np.ndarray = default(0)
    target: np.ndarray = default(0)
    minimum: np.ndarray = default(0.0)
    maximum: np.ndarray = default(0.0)
    efficiency: np.ndarray = default(1.0)
    price: np.ndarray = default(0.0)

    def __post_init__(self) -> None:
        object.__setattr__(self, "names", tuple(self.names))
        freeze(self, np.float64, "minimum", "maximum", "efficiency", "price")
        freeze(self, np.int64, "source", "target")

    def over(self, periods: int) -> Links:
        series = "minimum maximum efficiency price"
        return over_steps(self, len(self.names), periods, "source target", series)


@dataclass(frozen=True, eq=False)
class Budgets:
    """Limits on sums over the horizon, such as energy or emissions.

    A MW counts for its producer's rate times the step's `weight`. The rates are (budgets, units)
    and (budgets, renewables).
    """

    names: tuple[str, ...] = ()
    minimum: np.ndarray = default(-np.inf)
    maximum: np.ndarray = default(np.inf)
    unit_rate: np.ndarray = default(0.0)
    renewable_rate: np.ndarray = default(0.0)
    weight: np.ndarray = default(1.0)

    def __post_init__(self) -> None:
        object.__setattr__(self, "names", tuple(self.names))
        freeze(self, np.float64, "minimum", "maximum", "unit_rate", "renewable_rate", "weight")

    def over(self, periods: int, units: int, renewables: int) -> Budgets:
        full = over_steps(self, len(self.names), periods, "minimum maximum", "weight")
        full = over_steps(full, len(self.names), units, "", "unit_rate")
        return over_steps(full, len(self.names), renewables, "", "renewable_rate")

    def used(self, schedule: Schedule) -> np.ndarray:
        rates = self.unit_rate @ schedule.power + self.renewable_rate @ schedule.renewable_power
        return (self.weight * rates).sum(axis=1)


@dataclass(frozen=True, eq=False)
class Reserves:
    """Spinning products. A unit shares its headroom among those that it is eligible for.

    `eligible` is (products, units). An infinite `shortfall_price` forbids a shortfall.
    """

    names: tuple[str, ...] = ()
    amount: np.ndarray = default(0.0)
    shortfall_price: np.ndarray = default(np.inf)
    eligible: np.ndarray = default(True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "names", tuple(self.names))
        freeze(self, np.float64, "amount", "shortfall_price")
        freeze(self, np.bool_, "eligible")

    def over(self, periods: int, units: int) -> Reserves:
        full = over_steps(self, len(self.names), periods, "", "amount shortfall_price")
        return over_steps(full, len(self.names), units, "", "eligible")


@dataclass(frozen=True, eq=False)
class StepCurves:
    """Cost curves that change by step, in place of the fleet's own for the `units` indexed.

    `mw` and `cost` are (units, steps, points); a shorter curve repeats its last point. A step's
    first and last points are the unit's minimum and maximum output in it.

    Under the formulation "pypsa", `switching` may be (units, steps, 2): what a start, and a stop,
    costs in each step on top of the fleet's own cost.
    """

    units: np.ndarray = default(())
    mw: np.ndarray = default(np.zeros((0, 0, 1)))
    cost: np.ndarray = default(np.zeros((0, 0, 1)))
    switching: np.ndarray = default(np.zeros((0, 0, 2)))

    def __post_init__(self) -> None:
        freeze(self, np.int64, "units")
        freeze(self, np.float64, "mw", "cost", "switching")
