"""A local search that sees lines: units take other patterns wherever a stepwise dispatch gains.

The patterns are the units' own answers to prices near the best known, and to prices that lean
towards the dispatch's. So it mends what rounding leaves: a unit too many, or a line overloaded.
"""

from dataclasses import replace

import numpy as np

from l2o.coupling.system import Duals
from l2o.dispatch.outputs import Dispatch
from l2o.dw.search import Search
from l2o.heuristics.cover import guided_commitment, recover
from l2o.kernel.fleet import commit_fleet
from l2o.kernel.form import StandardForm
from l2o.stepwise.dispatch import Stepwise, dispatch_stepwise

Offer = tuple[float, float]  # the share of the dispatch's prices in a blend, and a factor on that


class Exchange:
    """Fitted on validation days."""

    passes: tuple[tuple[Offer, ...], ...] = (
        ((0.0, 0.99), (0.0, 1.01)),
        ((0.0, 0.97), (0.0, 1.03)),
        ((0.5, 1.0), (1.0, 1.0)),
    )
    least_gain = 1e-5  # of what the demand costs at a typical price
    most_patterns = 150  # in a pass, whose time grows with their square
    attempts = 2  # as a dispatch may find a limit that the first could not see


def exchange(
    search: Search, duals: Duals, on: np.ndarray, enough: float, given: bool = False
) -> Dispatch | None:
    """`recover` a commitment, having improved it until it seems to cost only `enough`."""
    found = None
    for _ in range(Exchange.attempts):
        if (steps := dispatch_stepwise(search.form, on, duals)) is None:
            return found or recover(search, duals, on, given)
        for offers in Exchange.passes:
            if steps.cost >= enough and not search.clock.expired:
                _improve(search.form, steps, duals, offers)
        on, latest = steps.on, search.try_commitment(steps.on, duals, steps)
        if latest is not None and not latest.feasible:
            return recover(search, duals, on) or found
        found = latest if found is None or (latest and latest.cost < found.cost) else found
        if search.done or search.cost <= enough or not steps.outdated:
            break
    return found


def recover_prediction(
    search: Search, duals: Duals, probability: np.ndarray, enough: float
) -> None:
    exchange(search, duals, guided_commitment(search.form, duals, probability), enough, given=True)


def _improve(form: StandardForm, steps: Stepwise, duals: Duals, offers: tuple[Offer, ...]) -> None:
    lean, answers, new = steps.zone_prices() - duals.zones, [steps.on], []
    for share, factor in offers:
        offered = replace(duals, zones=factor * (duals.zones + share * lean))
        answer = commit_fleet(form, offered, form.fixings).on
        new.append((answer != np.array(answers)).any(axis=2).all(axis=0))
        answers.append(answer)
    offer, units = np.nonzero(new)
    if not len(units):
        return
    patterns = np.array(answers[1:])[offer, units]
    moved = form.units.limits["high"][units] * (patterns != steps.on[units]).sum(axis=1)
    largest = np.argsort(-moved, kind="stable")[: Exchange.most_patterns]
    worth = form.price_scale * float(np.abs(form.instance.demand).sum())
    steps.improve(units[largest], patterns[largest], Exchange.least_gain * worth)
