"""What passes between the solver and its HiGHS process."""

import math
from dataclasses import dataclass, field

import numpy as np

from l2o.milp.program import Options, Program


@dataclass(frozen=True, eq=False)
class MilpTask:
    """`start` gives some columns and their values in a known solution."""

    program: Program
    options: Options = field(default_factory=dict)
    start: tuple[np.ndarray, np.ndarray] | None = None


@dataclass(frozen=True, eq=False)
class Report:
    """A better solution, a better bound, or the end. An infinite bound means infeasible."""

    values: np.ndarray | None = None
    objective: float = math.inf
    bound: float = -math.inf
    duals: np.ndarray | None = None
    finished: bool = False
