"""What a solve returns."""

from dataclasses import dataclass
from typing import Literal

from l2o.problem.schedule import MarginalPrices, Prices, Schedule, Verdict

Status = Literal["optimal", "feasible", "infeasible", "no_solution"]
Ending = Literal["gap", "time_limit", "interrupted", "exhausted", "infeasible", "solver_failed"]


def relative_gap(objective: float | None, lower_bound: float | None) -> float | None:
    if objective is None or lower_bound is None:
        return None
    return max(objective - lower_bound, 0.0) / max(abs(objective), 1e-9)


@dataclass(frozen=True)
class Round:
    """The best values known after `seconds`, and the time spent since the entry before.

    There is an entry for each pricing round and each better schedule. `number` counts the rounds.
    """

    number: int
    seconds: float
    objective: float | None
    lower_bound: float | None
    pricing_seconds: float = 0.0
    master_seconds: float = 0.0
    heuristic_seconds: float = 0.0

    @property
    def gap(self) -> float | None:
        return relative_gap(self.objective, self.lower_bound)


@dataclass(frozen=True, eq=False)
class Result:
    """`prices` gave the best Lagrangian bound. `explanation` says why there is no schedule,
    or what failed on the way to one.

    `ended_by` is "exhausted" when the method had nothing left to try, and "solver_failed" when it
    might have had, but for a failure of HiGHS, another solver, or their process.
    """

    status: Status
    objective: float | None
    lower_bound: float | None
    seconds: float
    schedule: Schedule | None = None
    prices: Prices | None = None
    trace: tuple[Round, ...] = ()
    ended_by: Ending = "gap"
    explanation: str = ""
    verdict: Verdict | None = None  # the check of `schedule`, with its flows and penalties
    marginal_prices: MarginalPrices | None = None

    @property
    def gap(self) -> float | None:
        return relative_gap(self.objective, self.lower_bound)
