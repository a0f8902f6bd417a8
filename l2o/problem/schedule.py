"""The primal answer and the dual one."""

from dataclasses import dataclass, field

import numpy as np

from l2o.problem.arrays import default, freeze


@dataclass(frozen=True, eq=False)
class Schedule:
    """Who is on (0 or 1) and total output in MW. Rows follow the instance; columns are steps.

    `shed_load` has a row for each bus, and `reserves` is (products, units, steps). Those two may be
    left empty: nothing is then shed, and only units with a single product hold reserve. So may
    `spill`, and `cycle_level` if no store is cyclic: it has the level at which those begin.
    """

    commitment: np.ndarray
    power: np.ndarray
    renewable_power: np.ndarray
    charge: np.ndarray = default(np.zeros((0, 0)))
    discharge: np.ndarray = default(np.zeros((0, 0)))
    flexible_power: np.ndarray = default(np.zeros((0, 0)))
    shed_load: np.ndarray = default(np.zeros((0, 0)))
    reserves: np.ndarray = default(np.zeros((0, 0, 0)))
    link_flow: np.ndarray = default(np.zeros((0, 0)))
    spill: np.ndarray = default(np.zeros((0, 0)))
    cycle_level: np.ndarray = default(())

    def __post_init__(self) -> None:
        freeze(self, np.int8, "commitment")
        freeze(self, np.float64, "power", "renewable_power", "charge", "discharge")
        freeze(self, np.float64, "flexible_power", "shed_load", "reserves")
        freeze(self, np.float64, "link_flow", "spill", "cycle_level")


@dataclass(frozen=True, eq=False)
class Prices:
    """The duals of each hour's balance and reserve constraints, per MW."""

    energy: np.ndarray
    reserve: np.ndarray

    def __post_init__(self) -> None:
        freeze(self, np.float64, "energy", "reserve")

    def with_valid_signs(self, surplus_is_free: bool, reserve: np.ndarray) -> "Prices":
        """The nearest prices at which no inequality's is negative, nor an absent reserve's set."""
        energy = np.maximum(self.energy, 0.0) if surplus_is_free else self.energy
        return Prices(energy, np.maximum(self.reserve, 0.0) * (reserve > 0))


@dataclass(frozen=True)
class BindingLimit:
    """A line at or past a limit, in a `step` that counts from 1.

    `outage` is the lost line behind an emergency limit, and `flow` is then the flow after it.
    `price` is what one more MW of the limit would save.
    """

    line: str
    outage: str | None
    step: int
    flow: float
    limit: float
    price: float


@dataclass(frozen=True, eq=False)
class MarginalPrices:
    """The duals of the dispatch with the commitment fixed: (buses, steps) and (products, steps).

    `budgets` has the change in cost for one more of each budget.
    """

    energy: np.ndarray
    reserve: np.ndarray
    binding_limits: tuple[BindingLimit, ...] = ()
    budgets: np.ndarray = default(())

    def __post_init__(self) -> None:
        freeze(self, np.float64, "energy", "reserve", "budgets")


@dataclass(frozen=True)
class Verdict:
    """A schedule's cost, with every penalty, and what it violates.

    `flows` and `overflow` are (lines, steps), and `reserve_shortfall` is (products, steps), in MW.
    `penalties` has the part of the cost for "shed_load", "overflow" and "reserve_shortfall".
    """

    cost: float
    violations: tuple[str, ...]
    flows: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)), compare=False)
    overflow: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)), compare=False)
    reserve_shortfall: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)), compare=False)
    penalties: dict[str, float] = field(default_factory=dict, compare=False)

    @property
    def feasible(self) -> bool:
        return not self.violations
