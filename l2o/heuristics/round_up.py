"""Rounding the master's fractions up, where lines have limits.

Behind a line, a unit too few pays a penalty, and a unit too many only its own cost. The first try
rounds all at once. Later ones go in stages, with rounds between them in which other units give way.
"""

import math
from typing import NamedTuple

import numpy as np

from l2o.dispatch.outputs import Dispatch
from l2o.dw.generation import ColumnGeneration
from l2o.dw.search import Search
from l2o.heuristics.cover import nearest_commitment
from l2o.heuristics.exchange import exchange
from l2o.problem import FREE


class Plan(NamedTuple):
    """Each stage fixes on what is fractional and above it. Fitted on validation days."""

    due: float  # the doubt, as a share of the allowance
    stages: tuple[float, ...] = ()
    rounds: int = 2  # after each stage
    on: float = 0.45  # the fraction from which a very large unit counts as on in the end
    last_rounds: int = 0  # with all fixed, as a dense dispatch is slow from prices that are off


AT_ONCE, IN_STAGES = Plan(0.5), Plan(0.2, (0.65, 0.45, 0.3))
INFORMED = Plan(0.15)  # for the first master from a model's prices, which has few columns
DENSE = Plan(0.3, (0.3, 0.3), rounds=4, on=0.05, last_rounds=5)
_SMALL = 0.15  # of a typical size: such a unit needs half that fraction,
_NOISE = 0.08  # and none needs less than this
_WHOLE = 0.97  # a unit that is on by more than this may still give way


def is_due(search: Search, generation: ColumnGeneration, share: float) -> bool:
    """Whether the doubt is down to this share of the allowance, and rounds alone will not do."""
    near = generation.doubt <= share * (search.target - search.bound)
    return generation.converged or (near and search.stuck(generation.doubt))


def round_up(
    search: Search, node: ColumnGeneration, plan: Plan = AT_ONCE, enough: float = -math.inf
) -> Dispatch | None:
    """Units are exchanged afterwards, unless that would prove the gap or cost only `enough`."""
    for level in plan.stages:
        on, fixings = node.mixture.on, node.form.fixings
        if (chosen := (on > level) & (on < _WHOLE) & (fixings == FREE)).any():
            child = node.branch(np.where(chosen, 1, fixings).astype(np.int8), node.duals)
            child.settle(search.cost, 0.0, plan.rounds, search.clock)
            if child.infeasible or child.bound >= search.cost:
                break
            node = child
    form, duals = search.form, node.duals
    size = form.units.limits["high"][:, None] / form.scales.mean_size
    needed = np.maximum(plan.on * size / (size + _SMALL), min(plan.on, _NOISE))
    on = nearest_commitment(form, duals, node.mixture.on > needed)
    if plan.last_rounds:
        node = node.branch(on, duals)
        node.settle(search.cost, 0.0, plan.last_rounds, search.clock)
        duals = duals if node.infeasible else node.duals
    found = exchange(search, duals, on, max(enough, search.target))
    if search.dispatched:  # which has a dispatch even if the cutoff ended it
        search.form.coupling.strained[form.strain(search.dispatched[0], duals)] = True
    return found


class RoundingUp:
    def __init__(self, search: Search) -> None:
        self._search, self.tries = search, 0

    def pending(self, generation: ColumnGeneration) -> bool:
        return self.tries < len(self._plans(generation))

    def attempt(self, generation: ColumnGeneration) -> None:
        """Make the next try, if it is due."""
        plan = self._plans(generation)[self.tries]
        if is_due(self._search, generation, plan.due):
            self.tries += 1
            round_up(self._search, generation, plan)

    def _plans(self, generation: ColumnGeneration) -> tuple[Plan, ...]:
        form = self._search.form
        if not form.instance.grid.limited:
            return ()
        if form.coupling.congested(generation.duals):  # dives do better, unless they are slow
            return (DENSE,) if generation.dense or generation.hemmed_in else ()
        first = INFORMED if generation.informed and generation.rounds == 1 else AT_ONCE
        return (first,) if generation.small else (first, IN_STAGES)
