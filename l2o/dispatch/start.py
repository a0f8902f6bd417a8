"""What a stepwise dispatch tells the LP of a whole one, which it often makes needless."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from l2o.coupling.schedule import as_schedule
from l2o.coupling.system import Duals
from l2o.kernel.fleet import least_cost
from l2o.kernel.form import StandardForm
from l2o.problem import Schedule, Verdict
from l2o.problem.check import check
from l2o.stepwise.dispatch import Stepwise, dispatch_stepwise

_SCREENINGS = 4
_MISLED = 1e-3  # of the cost: an estimate so far above its own bound has overlooked something


class Start(NamedTuple):
    """`near` bound the commitment's cost at `least`, and are close to exact in the `calm` steps.

    It is `solved` if a checked schedule costs no more than that, within the tolerance.
    """

    near: Duals
    least: float = -np.inf
    calm: np.ndarray | None = None
    solved: tuple[Schedule, Verdict] | None = None


def stepwise_start(
    form: StandardForm,
    on: np.ndarray,
    near: Duals,
    tolerance: float,
    cutoff: float,
    steps: Stepwise | None,
) -> Start:
    """`steps` are the commitment's, if they are known. It gives up once `least` is at `cutoff`."""
    for _ in range(_SCREENINGS):
        steps = steps or dispatch_stepwise(form, on, near)
        if steps is None or steps.may_miss:
            break
        duals = steps.duals()
        least = least_cost(form, on, duals)
        if least >= cutoff:
            return Start(duals, least)
        if steps.cost - least > _MISLED * abs(least):
            break
        power, values = steps.outputs()
        if (calm := steps.calm(power)).all():
            schedule = as_schedule(form.coupling, on, power, values)
            verdict = check(form.instance, schedule)
            if verdict.feasible and verdict.cost <= least + tolerance * abs(least):
                return Start(replace(duals, expected=values), least, calm, (schedule, verdict))
        form.coupling.screened(power, values)
        if not steps.outdated:  # if all are calm and yet no good, a ramp is holding back reserve
            return Start(duals, least, None if calm.all() else calm)
        near, steps = duals, None
    return Start(near)
