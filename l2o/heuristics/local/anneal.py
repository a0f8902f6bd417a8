"""Simulated annealing over a list of moves: which of them, together, make the cheapest day?

    minimise over sets S of moves that do not clash:
        sum over S of cost(j) + sum over hours t of H(t, margins(t) + sum over S of change(j, t))

H is the hour's cost, from `hourly_costs`. An *exchange* adds a move, removes one, or adds one in
place of the one that it clashes with; the list's last move, which does nothing, fills the gap.

Fitting capacity to each hour is a knapsack, in which a single exchange nearly always hurts. So a
step is a *chain*: a random exchange, then the best one for the hour that it hurt most, and so on.
The chain is accepted as soon as its harm is within a random budget, -temperature * log(uniform).
After each stage the temperature falls, and each infeasible hour's penalty rises.
"""

from typing import NamedTuple

import numpy as np

from l2o.heuristics.local.hourly_costs import HourlyCosts
from l2o.heuristics.local.margins import (
    ABOVE,
    BELOW,
    HARD_LANES,
    LANES,
    MET,
    ROOM_TO_RISE,
    margin_cost,
)
from l2o.heuristics.local.moves import Moves
from l2o.heuristics.local.neighbours import Neighbours
from l2o.heuristics.local.tuning import TUNING
from l2o.runtime.clock import Clock
from l2o.runtime.jit import inlined, kernel, routine

_BATCH = 8  # stages between looks at the clock
_NONE = -1  # in place of the move removed: there is no such exchange
_ADDED, _REMOVED = 0, 1
_COST, _MISSED, _DESCENDED, _QUENCHED = range(4)


class Cooling(NamedTuple):
    chains: int  # in each stage
    first_temperature: float
    last_temperature: float
    enough: float  # a feasible choice that costs no more than this ends the run


class State(NamedTuple):
    listed: Moves
    neighbours: Neighbours
    hours: HourlyCosts  # with the taken moves applied
    taken: np.ndarray  # for each move
    clashes: np.ndarray  # how many taken moves clash with it
    blocker: np.ndarray  # the sum of their indices, so the index itself if there is one
    costs: np.ndarray  # of each hour
    chain: np.ndarray  # the open chain's exchanges, as rows of (added, removed)
    trial: np.ndarray  # the margins with that chain applied
    trial_costs: np.ndarray  # their cost in each hour
    trial_sums: np.ndarray  # and in all the hours before it
    random: np.ndarray


@inlined
def _random(state: np.ndarray) -> float:
    """Uniform in [0, 1), by a linear congruential generator that belongs to one search."""
    state[0] = state[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return float(np.int64(state[0] >> np.uint64(11))) * 2.0**-53


@inlined
def _exchange(state: State, j: int) -> tuple[int, int]:
    """The move that toggling j adds, and the one that it removes. It may not remove several."""
    nothing = len(state.taken) - 1
    if state.taken[j]:
        return nothing, j
    if state.clashes[j] == 0:
        return j, nothing
    return j, state.blocker[j] if state.clashes[j] == 1 else _NONE


@inlined
def _extent(state: State, added: int, removed: int) -> tuple[int, int, float]:
    """The hours that an exchange touches, and what it adds to the units' priced costs."""
    new, old = state.listed.moves[added], state.listed.moves[removed]
    return min(new["left"], old["left"]), max(new["right"], old["right"]), new["cost"] - old["cost"]


@inlined
def _cost_with(state: State, added: int, removed: int, left: int, right: int) -> float:
    """Of the hours from `left` up to `right`, with the open chain and this exchange applied."""
    slopes, changes, ring = state.hours.slopes, state.listed.changes, state.listed.ring
    return margin_cost(state.trial, slopes, changes, added, removed, left, right, ring)


@inlined
def _in_chain(state: State, length: int, j: int) -> bool:
    """Whether the open chain already changes the unit of move j."""
    moves, used = state.listed.moves, False
    for step in range(length):
        link = min(state.chain[step, _ADDED], state.chain[step, _REMOVED])
        used |= moves[link]["unit"] == moves[j]["unit"]
    return used


@inlined
def _best_link(state: State, which: int, length: int, budget: float) -> tuple[int, int]:
    """The cheapest exchange that pushes an hour the way of list `which` of `Neighbours`."""
    meeting, best, best_added, best_removed = state.neighbours.meeting, np.inf, _NONE, _NONE
    for undoing in range(2):  # undoing a move of the opposite list serves as well
        first, stop = meeting[which ^ undoing], meeting[(which ^ undoing) + 1]
        for k in range(first, min(stop, first + TUNING.width * (10 if undoing else 1))):
            j = state.neighbours.members[k]
            if state.taken[j] != undoing:
                continue
            added, removed = _exchange(state, j)
            if removed == _NONE:
                continue
            left, right, change = _extent(state, added, removed)
            if change > budget or max(which // 2 - left, right - which // 2) > TUNING.span:
                continue
            change += state.trial_sums[left] - state.trial_sums[right]
            if change < best:  # hours cost nothing at best, so most are ruled out before this
                change += _cost_with(state, added, removed, left, right)
            if change < best and not _in_chain(state, length, j):
                best, best_added, best_removed = change, added, removed
    return best_added, best_removed


@inlined
def _toggle(state: State, j: int) -> None:
    """Take move j, or give it back."""
    listed, neighbours = state.listed, state.neighbours
    if j == len(state.taken) - 1:
        return
    sign = -1 if state.taken[j] else 1
    state.taken[j] += sign
    for k in range(neighbours.clashing[j], neighbours.clashing[j + 1]):
        state.clashes[neighbours.members[k]] += sign
        state.blocker[neighbours.members[k]] += sign * j
    for hour in range(listed.moves[j]["left"], listed.moves[j]["right"]):
        for lane in range(LANES):
            state.hours.margins[hour, lane] += sign * listed.changes[j, hour & listed.ring, lane]


@inlined
def _close_chain(state: State, left: int, right: int) -> None:
    """Bring these hours' trial margins, and their costs, back to those of the taken moves."""
    nothing = len(state.taken) - 1
    for hour in range(left, right):
        for lane in range(LANES):
            state.trial[hour, lane] = state.hours.margins[hour, lane]
        cost = _cost_with(state, nothing, nothing, hour, hour + 1)
        state.costs[hour] = state.trial_costs[hour] = cost


@routine
def _chain(state: State, temperature: float) -> None:
    """One step. `budget` is what the hours from `first` up to `stop` may still lose."""
    meeting, changes, periods = state.neighbours.meeting, state.listed.changes, len(state.trial)
    which = int(_random(state.random) * 2 * periods)
    size = meeting[which + 1] - meeting[which]
    if size == 0:
        return
    rank = int(size * _random(state.random) ** 2)  # favours the cheap end of the list
    added, removed = _exchange(state, state.neighbours.members[meeting[which] + rank])
    budget, first, stop = -temperature * np.log(1.0 - _random(state.random)), periods, 0
    for length in range(1, TUNING.depth + 1):
        if removed == _NONE:
            break
        state.chain[length - 1, _ADDED], state.chain[length - 1, _REMOVED] = added, removed
        left, right, change = _extent(state, added, removed)
        budget -= change
        first, stop = min(first, left), max(stop, right)
        for hour in range(left, right):
            state.trial_costs[hour] = _cost_with(state, added, removed, hour, hour + 1)
            at = hour & state.listed.ring
            for lane in range(LANES):
                state.trial[hour, lane] += changes[added, at, lane] - changes[removed, at, lane]

        harm, worst, worst_harm, recoverable = 0.0, first, -np.inf, 0.0
        for hour in range(first, stop):
            here = state.trial_costs[hour] - state.costs[hour]
            harm, recoverable = harm + here, recoverable + state.costs[hour]
            if here > worst_harm:
                worst, worst_harm = hour, here
        if harm <= budget:
            for step in range(length):
                _toggle(state, state.chain[step, _REMOVED])
                _toggle(state, state.chain[step, _ADDED])
            break
        if length == TUNING.depth or budget + recoverable < 0.0:
            break

        early, late = max(worst - TUNING.span, 0), min(worst + TUNING.span, periods)
        state.trial_sums[early] = 0.0
        for hour in range(early, late):
            state.trial_sums[hour + 1] = state.trial_sums[hour] + state.trial_costs[hour]
        lost_room = state.trial[worst, ROOM_TO_RISE] < state.hours.margins[worst, ROOM_TO_RISE]
        added, removed = _best_link(state, 2 * worst + int(lost_room), length, budget + recoverable)
    _close_chain(state, first, stop)


@routine
def _descend(state: State) -> int:
    """Make every single exchange that pays, best value first. Returns how many did."""
    made = 0
    for j in state.listed.ranking:
        added, removed = _exchange(state, j)
        if removed == _NONE:
            continue
        left, right, change = _extent(state, added, removed)
        for hour in range(left, right):
            change -= state.costs[hour]
        if change < 0.0 and change + _cost_with(state, added, removed, left, right) < 0.0:
            _toggle(state, removed)
            _toggle(state, added)
            _close_chain(state, left, right)
            made += 1
    return made


@routine
def _take_stock(state: State, growth: float) -> tuple[float, float]:
    """The cost, and the MW of infeasibility, whose penalties are raised by `growth`."""
    margins, slopes, cost, missed = state.hours.margins, state.hours.slopes, 0.0, 0.0
    for hour in range(len(margins)):
        for lane in range(LANES):
            margin, below = margins[hour, lane], slopes[hour, BELOW, lane]
            if lane >= HARD_LANES:
                cost += max(margin * slopes[hour, ABOVE, lane], margin * below)
            elif margin < -MET:
                missed -= margin
                slopes[hour, BELOW, lane] = max(below * growth, -1e15)
    for j in range(len(state.taken)):
        cost += state.listed.moves[j]["cost"] * state.taken[j]
    return cost, missed


@routine
def _quench(state: State, cooling: Cooling) -> None:
    """A run that is cut short is still warm, and has gains that cost little to take."""
    _close_chain(state, 0, len(state.trial))
    for _ in range(TUNING.quenching_stages * cooling.chains):
        _chain(state, cooling.last_temperature)
    _descend(state)


@kernel
def _anneal(
    state: State, cooling: Cooling, first_stage: int, best: np.ndarray, record: np.ndarray
) -> bool:
    """Run a batch of stages. `record` has the cost and the infeasibility of `best`, how many
    exchanges the last descent made, and whether it was quenched. Returns whether it has ended."""
    for stage in range(first_stage, first_stage + _BATCH):
        share = min(stage / (TUNING.stages - 1), 1.0)
        cost, missed = _take_stock(state, TUNING.growth if share < 0.9 else TUNING.late_growth)
        as_feasible = missed < record[_MISSED] + MET
        if missed < record[_MISSED] - MET or (as_feasible and cost < record[_COST]):
            record[_COST], record[_MISSED] = cost, missed
            for j in range(len(best)):
                best[j] = state.taken[j]
        if record[_QUENCHED]:
            return True
        if missed == 0.0 and cost <= cooling.enough:
            _quench(state, cooling)
            record[_QUENCHED] = True
            continue
        if stage >= TUNING.stages:
            # Over many hours some are always infeasible in passing, so now none may become so.
            hopeful = missed > 0.0 and (record[_MISSED] > 0.0 or cost < record[_COST])
            if not hopeful or stage == TUNING.stages + TUNING.mending_stages:
                return True
            for hour in range(len(state.trial)):
                for lane in range(HARD_LANES):
                    below = state.hours.slopes[hour, BELOW, lane]
                    state.hours.slopes[hour, BELOW, lane] = max(below * TUNING.late_growth, -1e15)
        _close_chain(state, 0, len(state.trial))
        if record[_DESCENDED] or stage >= TUNING.stages - 1:
            record[_DESCENDED] = _descend(state)
        temperature = cooling.first_temperature ** (1 - share) * cooling.last_temperature**share
        for _ in range(cooling.chains):
            _chain(state, temperature)
    return False


def anneal(
    listed: Moves,
    neighbours: Neighbours,
    hours: HourlyCosts,
    cooling: Cooling,
    random: np.ndarray,
    clock: Clock,
) -> tuple[np.ndarray, float]:
    """The best moves found, and the cost of them and of the hours. Feasibility comes first."""
    count, periods = len(listed.moves), len(hours.margins)
    state = State(
        listed,
        neighbours,
        HourlyCosts(hours.margins.copy(), hours.slopes.copy()),
        taken=np.zeros(count, np.int8),
        clashes=np.zeros(count, np.int32),
        blocker=np.zeros(count, np.int32),
        costs=np.zeros(periods),
        chain=np.zeros((TUNING.depth, 2), np.int64),
        trial=np.zeros((periods, LANES), np.float32),
        trial_costs=np.zeros(periods),
        trial_sums=np.zeros(periods + 1),
        random=random,
    )
    best, record, stage = np.zeros(count, bool), np.array([np.inf, np.inf, 1.0, 0.0]), 0
    while not _anneal(state, cooling, stage, best, record):
        clock.check()
        stage += _BATCH
    return listed.moves[best], float(record[_COST])
