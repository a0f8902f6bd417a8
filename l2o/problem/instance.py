"""A fleet and the demand that it must meet."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from l2o.problem.arrays import freeze
from l2o.problem.fleet import Fleet
from l2o.problem.validation import validate, validate_fixings, validate_frame

Formulation = Literal["pglib", "classic"]
FREE = -1  # in an array of fixings: neither forced on (1) nor forced off (0)


@dataclass(frozen=True, eq=False)
class Renewables:
    """Sources with no cost and no commitment. The limits are (sources, periods), in MW."""

    names: tuple[str, ...] = ()
    minimum: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    maximum: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))

    def __post_init__(self) -> None:
        object.__setattr__(self, "names", tuple(self.names))
        freeze(self, np.float64, "minimum", "maximum")


@dataclass(frozen=True, eq=False)
class Instance:
    """One problem. `fixed` is (units, periods) of 1, 0 or -1 for free; by default all free."""

    fleet: Fleet
    demand: np.ndarray
    reserve: np.ndarray
    formulation: Formulation = "pglib"
    renewables: Renewables = field(default_factory=Renewables)
    fixed: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))

    def __post_init__(self) -> None:
        freeze(self, np.float64, "demand", "reserve")
        validate_frame(self)
        if np.size(self.fixed):
            validate_fixings(np.asarray(self.fixed), self.fleet.names, self.periods)
        else:
            free = np.full((len(self.fleet), self.periods), FREE, np.int8)
            object.__setattr__(self, "fixed", free)
        if not self.renewables.names:
            nothing = np.zeros((0, self.periods))
            object.__setattr__(self, "renewables", Renewables((), nothing, nothing))
        freeze(self, np.int8, "fixed")
        validate(self)

    @property
    def periods(self) -> int:
        return len(self.demand)

    @property
    def classic(self) -> bool:
        return self.formulation == "classic"
