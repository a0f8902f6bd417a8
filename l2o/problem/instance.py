"""A fleet and the demand that it must meet."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np

from l2o.problem.arrays import default, freeze, spread
from l2o.problem.fleet import Fleet
from l2o.problem.grid_validation import validate_grid
from l2o.problem.network import Network
from l2o.problem.resources import (
    Budgets,
    FlexibleLoads,
    Links,
    Renewables,
    Reserves,
    StepCurves,
    Storage,
)
from l2o.problem.validation import validate, validate_fixings, validate_frame

Formulation = Literal["pglib", "classic", "grid", "pypsa"]
FREE = -1  # in an array of fixings: neither forced on (1) nor forced off (0)
ONLY_BUS = "system"  # the name of the bus of an instance that has no network
_FAR_DEARER = 2.0


@dataclass(frozen=True, eq=False)
class Instance:
    """One problem. `fixed` is (units, periods) of 1, 0 or -1 for free; by default all free.

    The fields from `network` on need the formulation "grid". With a network, `demand` is the sum of
    its loads. `reserve` must be held and is open to every unit; `reserves` replaces it by products.
    `shed_price` is one value or a series, and infinite where no load may be shed. Times, ramps and
    costs are all per step of `step_minutes`. `continues` marks a later part of a longer instance,
    which the fleet's initial state binds under the classic formulation too.

    The formulation "pypsa" has all of that but reserve, and `links` and `budgets` as well.
    """

    fleet: Fleet
    demand: np.ndarray
    reserve: np.ndarray
    formulation: Formulation = "pglib"
    renewables: Renewables = field(default_factory=Renewables)
    fixed: np.ndarray = default(np.zeros((0, 0)))
    network: Network | None = None
    storage: Storage = field(default_factory=Storage)
    flexible_loads: FlexibleLoads = field(default_factory=FlexibleLoads)
    reserves: Reserves = field(default_factory=Reserves)
    step_curves: StepCurves = field(default_factory=StepCurves)
    shed_price: np.ndarray = default(np.inf)
    step_minutes: int = 60
    continues: bool = False
    links: Links = field(default_factory=Links)
    budgets: Budgets = field(default_factory=Budgets)

    def __post_init__(self) -> None:
        freeze(self, np.float64, "demand", "reserve", "shed_price")
        validate_frame(self)
        periods, units = self.periods, len(self.fleet)
        complete: dict[str, Any] = {
            "renewables": self.renewables.over(periods),
            "network": self.network and self.network.over(periods),
            "storage": self.storage.over(periods),
            "flexible_loads": self.flexible_loads.over(periods),
            "reserves": self.reserves.over(periods, units),
            "links": self.links.over(periods),
            "budgets": self.budgets.over(periods, units, len(self.renewables.names)),
        }
        prices = self.shed_price
        # A uniform series follows `replace` to any other horizon.
        uniform = prices.size and (prices == prices.flat[0]).all()
        prices = np.array(prices.flat[0]) if uniform else prices
        complete["shed_price"] = spread(prices, (periods,), "shed_price")
        if np.size(self.fixed):
            validate_fixings(np.asarray(self.fixed), self.fleet.names, periods)
        else:
            complete["fixed"] = np.full((units, periods), FREE, np.int8)
        for name, value in complete.items():
            object.__setattr__(self, name, value)
        freeze(self, np.int8, "fixed")
        validate(self)
        validate_grid(self)

    @property
    def periods(self) -> int:
        return len(self.demand)

    @property
    def classic(self) -> bool:
        return self.formulation == "classic"

    @property
    def on_grid(self) -> bool:
        """Whether the formulation has networks, storage and prices that change by step."""
        return self.formulation in ("grid", "pypsa")

    @property
    def starts_free(self) -> bool:
        """Whether nothing from before the first step binds it."""
        return self.classic and not self.continues

    @property
    def step_hours(self) -> float:
        return self.step_minutes / 60

    @cached_property
    def grid(self) -> Network:
        """The network, or one bus that has all the demand."""
        return self.network or Network((ONLY_BUS,), self.demand[None]).over(self.periods)

    @cached_property
    def products(self) -> Reserves:
        """The reserve products, or `reserve` as the only one."""
        if self.reserves.names:
            return self.reserves
        return Reserves(("reserve",), self.reserve[None]).over(self.periods, len(self.fleet))

    @cached_property
    def last_resorts(self) -> np.ndarray:
        """The renewables that may stay idle and cost far more than any unit, like shed load."""
        sources, dearest = self.renewables, self.fleet.average_cost.max()
        dear = (sources.price > _FAR_DEARER * dearest) & (sources.minimum == 0)
        return dear.all(axis=1) & (dearest > 0) & ~self.budgets.renewable_rate.any(axis=0)

    @property
    def renewable_supply(self) -> np.ndarray:
        """The most that the other renewables give in each step."""
        return self.renewables.maximum[~self.last_resorts].sum(axis=0)

    def output_limits(self) -> tuple[np.ndarray, np.ndarray]:
        """Each unit's minimum and maximum: (units, periods), or (units, 1) if none changes."""
        low, high = self.fleet.min_output[:, None], self.fleet.max_output[:, None]
        if len((curves := self.step_curves).units):
            low, high = low.repeat(self.periods, axis=1), high.repeat(self.periods, axis=1)
            low[curves.units], high[curves.units] = curves.mw[..., 0], curves.mw[..., -1]
        return low, high
