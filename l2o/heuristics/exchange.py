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
from l2o.kernel.fleet import commit_fleet, least_cost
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
    """`recover` a commitment, having improved it until it seems to cost only `enough`.

    The steps overlook things, so it is also recovered as it was, unless the change proves a gain.
    """
    found: list[Dispatch | None] = []
    for _ in range(Exchange.attempts):
        steps = dispatch_stepwise(search.form, on, duals)
        if steps is None or steps.may_miss:
            break
        before = steps.duals() if steps.cost >= enough else None
        for offers in Exchange.passes:
            if steps.cost >= enough and not search.clock.expired:
                _improve(search.form, steps, duals, offers)
        found.append(latest := search.try_commitment(steps.on, duals, steps))
        if search.done or search.cost < enough:
            return _cheapest(found)
        if not steps.outdated:
            judged = np.array_equal(steps.on, on) and (latest is None or latest.feasible)
            if judged or (before and search.cost <= least_cost(search.form, on, before)):
                return _cheapest(found)
            break
    return _cheapest([*found, recover(search, duals, on, given)])


def recover_prediction(
    search: Search, duals: Duals, probability: np.ndarray, enough: float
) -> None:
    exchange(search, duals, guided_commitment(search.form, duals, probability), enough, given=True)


def _cheapest(found: list[Dispatch | None]) -> Dispatch | None:
    feasible = [each for each in found if each is not None and each.feasible]
    return min(feasible, key=lambda each: each.cost, default=None)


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
