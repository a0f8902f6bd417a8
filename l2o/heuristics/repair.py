"""From a predicted commitment to a first schedule, which the fixer's fixings must then allow."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from l2o.coupling.system import Duals
from l2o.dw.bound import bound_at
from l2o.dw.generation import ColumnGeneration
from l2o.dw.search import Search
from l2o.heuristics.cover import nearest_commitment, recover
from l2o.heuristics.exchange import exchange
from l2o.heuristics.fixed import DEAR, are_dear
from l2o.heuristics.local.search import LocalSearch
from l2o.heuristics.plunge import Plunge
from l2o.heuristics.relief import relieve
from l2o.heuristics.round_up import round_up
from l2o.kernel.fleet import commit_fleet
from l2o.problem import FREE, Prediction, Schedule
from l2o.problem.prediction import threshold_fixings
from l2o.stepwise.dispatch import suits_steps

_CHAINS, _NETWORK_CHAINS = 200, 1100
SURE = 0.998  # a repair begins by leaving alone what is as likely as this
_AGREES = 0.05  # how near a fraction must be to 0 or 1
_GOOD_REPAIR = 0.0025  # as a gap
_FIRST_ROUNDS, _MORE_ROUNDS = 10, 5  # before the first try at rounding, and the second,
_PLUNGES = 2  # each in its own order: behind a tight line, few roundings escape its penalty
_FIRST_DOUBT, _SECOND_DOUBT = 1e-3, 2e-4  # until the doubt is this share of the bound


class Repair(NamedTuple):
    """A schedule, the column generation behind it, and whether the surest fixings were dear."""

    schedule: Schedule | None = None
    generation: ColumnGeneration | None = None
    misled: bool = False

    def agreed(self, schedule: Schedule) -> np.ndarray:
        """The schedule's commitment, but free where the master's fractions speak against it."""
        on = schedule.commitment
        if self.generation is None:
            return on
        return np.where(np.abs(on - self.generation.mixture.on) > _AGREES, FREE, on)


def good_repair(bound: float) -> float:
    """The cost at which a repair stops."""
    return bound + _GOOD_REPAIR * abs(bound)


def needs_no_repair(prediction: Prediction) -> bool:
    """Whether its schedules were mostly good ones, given how far its own bound falls short."""
    return prediction.rounds_within(_GOOD_REPAIR + min(prediction.price_gap or 0.0, _GOOD_REPAIR))


def polish(search: Search, duals: Duals) -> None:
    """An exchange stops at a good repair, to have one soon. This goes on to the gap asked for."""
    if search.schedule is None or search.done or not suits_steps(search.form):
        return
    bound = max(search.bound, bound_at(search.form, duals))
    if (enough := bound + search.gap * abs(bound)) < search.cost <= good_repair(bound):
        exchange(search, duals, np.array(search.schedule.commitment), enough)


def repair_rounded(search: Search, probability: np.ndarray, duals: Duals, seed: int = 0) -> Repair:
    """Round the prediction into a schedule: by local search, unless lines are in its way."""
    form = search.form
    if form.instance.grid.limited:
        sure = form.with_forced(threshold_fixings(probability, SURE))
        node = _first_rounds(search, sure, duals)
        _round_the_doubtful(search, node, seed)
        if search.schedule is not None:
            if node.infeasible:
                return Repair(search.schedule)
            return Repair(search.schedule, node, _ruled_out(search, node, sure))
    on = nearest_commitment(form, duals, probability)
    bound = search.bound if math.isfinite(search.bound) else None
    sure = form.with_forced(threshold_fixings(probability, SURE, on))
    LocalSearch(search, seed, sure).attempt(on, duals, bound, _CHAINS, hasty=True)
    if not search.done and (sure != form.fixings).any():
        bound = bound_at(form, duals) if bound is None else bound
        if search.cost - bound > _GOOD_REPAIR * abs(bound):
            LocalSearch(search, seed).attempt(on, duals, bound, _CHAINS, hasty=True)
    if search.schedule is None:
        recover(search, duals, on)
    if search.schedule is None:
        recover(search, duals, commit_fleet(form, duals, form.fixings).on)
    return Repair(search.schedule)


def _first_rounds(search: Search, fixings: np.ndarray, duals: Duals) -> ColumnGeneration:
    """Until the fractions are worth rounding. Fixings that turn out dear are all dropped."""
    form = search.form
    node = ColumnGeneration(replace(form, fixings=fixings), duals, informed=True)
    sure = (fixings != form.fixings).any()
    for _ in range(_FIRST_ROUNDS):
        node.settle(math.inf, 0.0, 1, search.clock)
        if sure and (node.infeasible or are_dear(form, node, max(search.gap, DEAR))):
            return _first_rounds(search, form.fixings, duals)
        if node.infeasible or node.doubt <= _FIRST_DOUBT * abs(node.bound):
            break
    return node


def _ruled_out(search: Search, node: ColumnGeneration, fixings: np.ndarray) -> bool:
    """Whether the node dropped these fixings, and its own prices confirm that they are dear."""
    if np.array_equal(node.form.fixings, fixings):
        return False
    loss = bound_at(replace(search.form, fixings=fixings), node.duals) - node.bound
    # An infinite loss only says that some unit cannot follow them, which a schedule mends.
    return max(search.gap, DEAR) * abs(node.bound) < loss < math.inf


def _round_the_doubtful(search: Search, node: ColumnGeneration, seed: int) -> None:
    if node.infeasible or _rounds_well(search, node, node.bound):
        return
    if node.doubt > (settled := _SECOND_DOUBT * abs(node.bound)) or search.schedule is None:
        node.settle(math.inf, settled, _MORE_ROUNDS, search.clock)
        if node.infeasible or _rounds_well(search, node, node.bound):
            return
    if not (node.dense or node.small):  # the fixed problem's dives then do it sooner
        plunge = Plunge(search, np.random.default_rng(seed))
        for _ in range(_PLUNGES):
            plunged = plunge.run(node)
            if plunged and plunged is not node and _rounds_well(search, plunged, node.bound):
                return
    if search.form.coupling.priced_alike(node.duals):
        on = nearest_commitment(search.form, node.duals, node.mixture.on)
        LocalSearch(search, seed).attempt(on, node.duals, node.bound, _NETWORK_CHAINS)


def _rounds_well(search: Search, node: ColumnGeneration, bound: float) -> bool:
    good = good_repair(bound)
    found = round_up(search, node, enough=good)
    if not node.dense:  # where a dispatch costs too much to try one unit at a time
        relieve(search, node, found, good)
    return search.done or search.cost <= good
