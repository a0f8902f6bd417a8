"""The primal answer and the dual one."""

from dataclasses import dataclass

import numpy as np

from l2o.problem.arrays import freeze


@dataclass(frozen=True, eq=False)
class Schedule:
    """Who is on (0 or 1) and total output in MW. Rows follow the instance; columns are hours."""

    commitment: np.ndarray
    power: np.ndarray
    renewable_power: np.ndarray

    def __post_init__(self) -> None:
        freeze(self, np.int8, "commitment")
        freeze(self, np.float64, "power", "renewable_power")


@dataclass(frozen=True, eq=False)
class Prices:
    """The duals of each hour's balance and reserve constraints, per MW."""

    energy: np.ndarray
    reserve: np.ndarray

    def __post_init__(self) -> None:
        freeze(self, np.float64, "energy", "reserve")
