"""What a reader of a schedule wants to know beyond its cost: what gave way, and what binds."""

from typing import NamedTuple

import numpy as np

from l2o.problem.check import check
from l2o.problem.instance import Instance
from l2o.problem.result import Result
from l2o.problem.schedule import BindingLimit, Schedule, Verdict

NOISE = 1e-6  # MW
_NEAR = 1e-5  # a flow within this share of a limit has reached it


class Penalty(NamedTuple):
    mwh: float
    cost: float


def verdict_of(instance: Instance, result: Result) -> Verdict:
    assert result.schedule is not None
    return result.verdict or check(instance, result.schedule)


def penalties(instance: Instance, schedule: Schedule, verdict: Verdict) -> dict[str, Penalty]:
    amounts = {
        "shed_load": schedule.shed_load,
        "overflow": verdict.overflow,
        "reserve_shortfall": verdict.reserve_shortfall,
    }
    return {
        key: Penalty(float(mw.sum()) * instance.step_hours, verdict.penalties[key])
        for key, mw in amounts.items()
    }


def binding_limits(instance: Instance, result: Result) -> tuple[BindingLimit, ...]:
    """Those of the marginal prices, or else each line's worst in each step, at a price of NaN."""
    if result.marginal_prices:
        return result.marginal_prices.binding_limits
    network = instance.grid
    if not network.limited:
        return ()
    from l2o.grid.screening import screen_of  # one bus never pays for Numba

    worst = screen_of(network).worst_excess(verdict_of(instance, result).flows * (1 + _NEAR))
    return tuple(
        BindingLimit(
            network.lines[line],
            network.lines[lost] if (lost := worst.lost[line, step]) >= 0 else None,
            step + 1,
            float(worst.flow[line, step]) / (1 + _NEAR),
            float((network.normal_limit if lost < 0 else network.emergency_limit)[line, step]),
            float("nan"),
        )
        for line, step in np.transpose(worst.above(0.0)).tolist()
    )
