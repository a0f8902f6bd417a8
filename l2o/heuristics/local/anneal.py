"""Simulated annealing over a list of moves: which of them, together, make the cheapest day?

Fitting capacity to each hour is a knapsack, in which a single move nearly always hurts. So a step
is a chain: a random move, then the best move for the hour that it hurt most, and so on. An hour
that stays infeasible has its penalty raised until it is not.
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
from l2o.runtime.clock import Clock
from l2o.runtime.jit import inlined, kernel, routine

_DEPTH = 4  # moves in a chain
_WIDTH = 30  # of an hour's cheapest moves, how many a link is chosen from
_BATCH = 8  # stages between looks at the clock
_GROWTH = 1.2  # of an infeasible hour's penalty, after each stage


class Cooling(NamedTuple):
    stages: int
    chains: int  # in each stage
    first_temperature: float
    last_temperature: float
    enough: float  # a feasible choice that costs no more than this ends the run


class State(NamedTuple):
    """For each move: whether it is `taken`, and the count and the sum of the taken that clash."""

    taken: np.ndarray
    clashes: np.ndarray
    blocker: np.ndarray
    trial: np.ndarray  # margins with the open chain applied
    costs: np.ndarray  # of each hour: before the chain, with it, and a running sum of the latter
    chain: np.ndarray  # rows of (move added, move removed)
    random: np.ndarray


@inlined
def _random(state: np.ndarray) -> float:
    """Uniform in [0, 1), by a linear congruential generator that belongs to one search."""
    state[0] = state[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return float(np.int64(state[0] >> np.uint64(11))) * 2.0**-53


@inlined
def _exchange(state: State, j: int, nothing: int) -> tuple[int, int]:
    """The move that toggling j adds and the one that it removes; -1 if it would remove several."""
    if state.taken[j]:
        return nothing, j
    return j, nothing if state.clashes[j] == 0 else state.blocker[j] if state.clashes[
        j
    ] == 1 else -1


@inlined
def _extent(moves: np.ndarray, added: int, removed: int) -> tuple[int, int, float]:
    """The hours that an exchange touches, and what it adds to the units' priced costs."""
    new, old = moves[added], moves[removed]
    return min(new["left"], old["left"]), max(new["right"], old["right"]), new["cost"] - old["cost"]


@inlined
def _best_link(
    listed: Moves,
    neighbours: Neighbours,
    hours: HourlyCosts,
    state: State,
    which: int,
    length: int,
    budget: float,
) -> tuple[int, int]:
    """The cheapest exchange that pushes an hour the way of list `which`."""
    moves, nothing = listed.moves, len(listed.moves) - 1
    best, best_added, best_removed, before = np.inf, -1, -1, state.costs[2]
    for side in range(2):  # undoing a move of the other list serves as well
        first, stop = neighbours.meeting[which ^ side], neighbours.meeting[(which ^ side) + 1]
        for k in range(first, min(stop, first + (10 * _WIDTH if side else _WIDTH))):
            j = neighbours.members[k]
            if state.taken[j] != side:
                continue
            added, removed = _exchange(state, j, nothing)
            if removed < 0:
                continue
            left, right, change = _extent(moves, added, removed)
            if change > budget:
                continue
            change += before[left] - before[right]
            if change < best:
                change += margin_cost(
                    state.trial, hours.slopes, listed.changes, added, removed, left, right
                )
            if change < best:
                used = False
                for step in range(length):
                    used |= (
                        moves[min(state.chain[step, 0], state.chain[step, 1])]["unit"]
                        == moves[j]["unit"]
                    )
                if not used:
                    best, best_added, best_removed = change, added, removed
    return best_added, best_removed


@inlined
def _toggle(
    listed: Moves, neighbours: Neighbours, hours: HourlyCosts, state: State, j: int
) -> None:
    if j == len(listed.moves) - 1:
        return
    sign = -1 if state.taken[j] else 1
    state.taken[j] += sign
    for k in range(neighbours.clashing[j], neighbours.clashing[j + 1]):
        state.clashes[neighbours.members[k]] += sign
        state.blocker[neighbours.members[k]] += sign * j
    for hour in range(listed.moves[j]["left"], listed.moves[j]["right"]):
        for lane in range(LANES):
            hours.margins[hour, lane] += sign * listed.changes[j, hour, lane]


@inlined
def _reset(listed: Moves, hours: HourlyCosts, state: State, left: int, right: int) -> None:
    """Close the open chain: bring the trial margins and the costs back to the accepted ones."""
    nothing = len(listed.moves) - 1
    for hour in range(left, right):
        for lane in range(LANES):
            state.trial[hour, lane] = hours.margins[hour, lane]
        cost = margin_cost(
            state.trial, hours.slopes, listed.changes, nothing, nothing, hour, hour + 1
        )
        state.costs[0, hour] = state.costs[1, hour] = cost


@routine
def _chain(
    listed: Moves, neighbours: Neighbours, hours: HourlyCosts, state: State, temperature: float
) -> None:
    moves, nothing, periods = listed.moves, len(listed.moves) - 1, len(state.trial)
    which = int(_random(state.random) * 2 * periods)
    size = neighbours.meeting[which + 1] - neighbours.meeting[which]
    if size == 0:
        return
    j = neighbours.members[neighbours.meeting[which] + int(size * _random(state.random) ** 2)]
    added, removed = _exchange(state, j, nothing)
    budget, first, stop = -temperature * np.log(1.0 - _random(state.random)), periods, 0
    for length in range(1, _DEPTH + 1):
        if removed < 0:
            break
        state.chain[length - 1, 0], state.chain[length - 1, 1] = added, removed
        left, right, change = _extent(moves, added, removed)
        budget -= change
        first, stop = min(first, left), max(stop, right)
        for hour in range(left, right):
            cost = margin_cost(
                state.trial, hours.slopes, listed.changes, added, removed, hour, hour + 1
            )
            state.costs[1, hour] = cost
            for lane in range(LANES):
                state.trial[hour, lane] += (
                    listed.changes[added, hour, lane] - listed.changes[removed, hour, lane]
                )
        harm, worst, worst_harm, recoverable = 0.0, first, -np.inf, 0.0
        for hour in range(first, stop):
            here = state.costs[1, hour] - state.costs[0, hour]
            harm, recoverable = harm + here, recoverable + state.costs[0, hour]
            if here > worst_harm:
                worst, worst_harm = hour, here
        if harm <= budget:
            for step in range(length):
                _toggle(listed, neighbours, hours, state, state.chain[step, 1])
                _toggle(listed, neighbours, hours, state, state.chain[step, 0])
            break
        if length == _DEPTH or budget + recoverable < 0.0:
            break
        state.costs[2, 0] = 0.0
        for hour in range(periods):
            state.costs[2, hour + 1] = state.costs[2, hour] + state.costs[1, hour]
        rises = state.trial[worst, ROOM_TO_RISE] < hours.margins[worst, ROOM_TO_RISE]
        added, removed = _best_link(
            listed,
            neighbours,
            hours,
            state,
            2 * worst + (1 if rises else 0),
            length,
            budget + recoverable,
        )
    _reset(listed, hours, state, first, stop)


@routine
def _descend(listed: Moves, neighbours: Neighbours, hours: HourlyCosts, state: State) -> int:
    """Make every single exchange that pays, best value first. Returns how many did."""
    moves, nothing, made = listed.moves, len(listed.moves) - 1, 0
    for j in listed.ranking:
        added, removed = _exchange(state, j, nothing)
        if removed < 0:
            continue
        left, right, change = _extent(moves, added, removed)
        for hour in range(left, right):
            change -= state.costs[0, hour]
        if (
            change < 0.0
            and change
            + margin_cost(state.trial, hours.slopes, listed.changes, added, removed, left, right)
            < 0.0
        ):
            _toggle(listed, neighbours, hours, state, removed)
            _toggle(listed, neighbours, hours, state, added)
            _reset(listed, hours, state, left, right)
            made += 1
    return made


@kernel
def _anneal(
    listed: Moves,
    neighbours: Neighbours,
    hours: HourlyCosts,
    state: State,
    cooling: Cooling,
    first_stage: int,
    best: np.ndarray,
    record: np.ndarray,
) -> bool:
    """Run a batch of stages. `record` has the cost and the violation of `best`, and how many moves
    the last descent made. Returns whether the run has ended."""
    periods = len(state.trial)
    for stage in range(first_stage, first_stage + _BATCH):
        cost, missed, share = 0.0, 0.0, stage / max(cooling.stages - 1, 1)
        for hour in range(periods):
            for lane in range(LANES):
                margin = hours.margins[hour, lane]
                if lane >= HARD_LANES:
                    cost += max(
                        margin * hours.slopes[hour, ABOVE, lane],
                        margin * hours.slopes[hour, BELOW, lane],
                    )
                elif margin < -MET:
                    missed -= margin
                    raised = hours.slopes[hour, BELOW, lane] * (_GROWTH if share < 0.9 else 4.0)
                    hours.slopes[hour, BELOW, lane] = max(raised, -1e15)
        for j in range(len(best)):
            cost += listed.moves[j]["cost"] * state.taken[j]
        if missed < record[1] - MET or (missed < record[1] + MET and cost < record[0]):
            record[0], record[1] = cost, missed
            for j in range(len(best)):
                best[j] = state.taken[j]
        if stage == cooling.stages or (missed == 0.0 and cost <= cooling.enough):
            return True
        _reset(listed, hours, state, 0, periods)
        if record[2] or stage == cooling.stages - 1:
            record[2] = _descend(listed, neighbours, hours, state)
        temperature = cooling.first_temperature ** (1 - share) * cooling.last_temperature**share
        for _ in range(cooling.chains):
            _chain(listed, neighbours, hours, state, temperature)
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
        taken=np.zeros(count, np.int8),
        clashes=np.zeros(count, np.int32),
        blocker=np.zeros(count, np.int32),
        trial=np.zeros((periods, LANES), np.float32),
        costs=np.zeros((3, periods + 1)),
        chain=np.zeros((_DEPTH, 2), np.int64),
        random=random,
    )
    best, hours = np.zeros(count, bool), HourlyCosts(hours.margins.copy(), hours.slopes.copy())
    record, stage = np.array([np.inf, np.inf, 1.0]), 0
    while not _anneal(listed, neighbours, hours, state, cooling, stage, best, record):
        clock.check()
        stage += _BATCH
    return listed.moves[best], float(record[0])
