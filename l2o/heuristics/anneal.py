"""Simulated annealing over a list of moves: which of them, together, make the cheapest day?

Fitting capacity to each hour is a knapsack, so a step toggles up to three moves that meet in an
hour and pull in opposite directions.
"""

from typing import NamedTuple

import numpy as np

from l2o.heuristics.hours import Hours, balancing_cost, reach_cost, violation
from l2o.heuristics.moves import GREATEST_REACH, LEAST_OUTPUT, Moves
from l2o.kernel.jit import inlined, kernel, routine
from l2o.kernel.tables import OUTPUT, REACH

_STAGES = 32
_MOST_TOGGLES = 16


class Neighbours(NamedTuple):
    """Lists of moves, packed: those that set an hour to a state, and those that clash with a move.

    `meeting[2 * hour + state]` and `clashing[move]` are where each list starts in `members`.
    """

    meeting: np.ndarray
    clashing: np.ndarray
    members: np.ndarray


class Cooling(NamedTuple):
    steps: int
    first_temperature: float
    last_temperature: float
    first_penalty: float  # per MW of violation
    last_penalty: float


@inlined
def _random(state: np.ndarray) -> float:
    """Uniform in [0, 1), by a linear congruential generator that belongs to one search."""
    state[0] = state[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return float(np.int64(state[0] >> np.uint64(11))) * 2.0**-53


@kernel
def _link(moves: np.ndarray, by_cost: np.ndarray, separation: np.ndarray, out: Neighbours) -> int:
    """Fill what fits of `out.members`. Returns the size that it needs."""
    size, lists = 0, len(out.meeting) - 1
    for move in moves:
        for hour in range(move["begin"], move["end"]):
            out.meeting[2 * hour + move["state"]] += 1
    for k in range(lists + 1):
        size += out.meeting[k]
        out.meeting[k] = size
    if size > len(out.members):
        return 2 * size
    for k in range(len(by_cost) - 1, -1, -1):
        move = moves[by_cost[k]]
        for hour in range(move["begin"], move["end"]):
            out.meeting[2 * hour + move["state"]] -= 1
            out.members[out.meeting[2 * hour + move["state"]]] = by_cost[k]
    first = 0
    for j in range(len(moves)):
        move, out.clashing[j] = moves[j], size
        first = j if moves[first]["unit"] != move["unit"] else first
        for k in range(first, len(moves)):
            if moves[k]["unit"] != move["unit"]:
                break
            apart = max(moves[k]["left"] - move["right"], move["left"] - moves[k]["right"])
            if k != j and apart < separation[move["unit"]]:
                if size < len(out.members):
                    out.members[size] = k
                size += 1
    out.clashing[len(moves)] = size
    return size


def link(moves: np.ndarray, separation: np.ndarray, periods: int) -> Neighbours:
    """Two moves of one unit clash unless `separation` hours, its longer minimum time, part them."""
    by_cost, size = np.argsort(moves["cost"]), 40 * len(moves)
    while True:
        sizes = (2 * periods + 1, len(moves) + 1, size)
        out = Neighbours(*(np.zeros(n, np.int32) for n in sizes))
        if (size := _link(moves, by_cost, separation, out)) <= len(out.members):
            return out


@inlined
def _propose(
    moves: np.ndarray,
    neighbours: Neighbours,
    taken: np.ndarray,
    per_unit: np.ndarray,
    random: np.ndarray,
    toggles: np.ndarray,
) -> int:
    """Fill `toggles` with a step. Returns its size."""
    draw, count, periods = _random(random), 0, len(neighbours.meeting) // 2
    hour, state = int(_random(random) * periods), int(_random(random) * 2)
    for _ in range(1 if draw < 0.15 else 2 if draw < 0.7 else 3):
        # Undoing a move of the other kind serves as well as making one of this kind.
        draw = _random(random)
        kind = 2 * hour + (state if draw < 0.8 else 1 - state)
        first, size = (
            neighbours.meeting[kind],
            neighbours.meeting[kind + 1] - neighbours.meeting[kind],
        )
        if size == 0:
            break
        spot = _random(random)
        j = neighbours.members[first + int(size * spot * spot)]
        if draw >= 0.8:
            offset = int(size * spot)
            for k in range(size):
                j = neighbours.members[
                    first + (offset + k if offset + k < size else offset + k - size)
                ]
                if taken[j]:
                    break
        move = moves[j]
        for k in range(count):
            if moves[toggles[k]]["unit"] == move["unit"]:
                return count
        toggles[count] = j
        count += 1
        if not taken[j] and per_unit[move["unit"]]:
            for k in range(neighbours.clashing[j], neighbours.clashing[j + 1]):
                if taken[neighbours.members[k]]:
                    if count + 3 >= _MOST_TOGGLES:
                        return 0
                    toggles[count] = neighbours.members[k]
                    count += 1
        hour = move["begin"] + int(_random(random) * (move["end"] - move["begin"]))
        state = move["state"] if taken[j] else 1 - move["state"]
    return count


@inlined
def _hour_cost(hours: Hours, hour: int, totals: np.ndarray, penalty: float) -> float:
    missed = violation(hours, hour, totals[hour, LEAST_OUTPUT], totals[hour, GREATEST_REACH])
    cost = reach_cost(hours, hour, totals[hour, REACH]) + penalty * missed
    return cost + balancing_cost(hours, hour, totals[hour, OUTPUT])


@routine
def _stage(
    listed: Moves,
    neighbours: Neighbours,
    hours: Hours,
    steps: int,
    temperature: float,
    penalty: float,
    random: np.ndarray,
    taken: np.ndarray,
    per_unit: np.ndarray,
    totals: np.ndarray,
    trial: np.ndarray,
    costs: np.ndarray,
    toggles: np.ndarray,
) -> None:
    """Steps at one temperature. `costs` holds each hour's cost: now, and on trial."""
    moves, periods = listed.moves, len(totals)
    for hour in range(periods):
        costs[0, hour] = _hour_cost(hours, hour, totals, penalty)
    for _ in range(steps):
        count = _propose(moves, neighbours, taken, per_unit, random, toggles)
        # Hour costs are never negative, so the step can be dropped as soon as this is spent.
        budget, left, right = -temperature * np.log(1.0 - _random(random)), periods, 0
        for k in range(count):
            move = moves[toggles[k]]
            budget += move["cost"] if taken[toggles[k]] else -move["cost"]
            left, right = min(left, move["left"]), max(right, move["right"])
        for hour in range(left, right):
            budget += costs[0, hour]
        if budget < 0.0 or count == 0:
            continue
        for hour in range(left, right):
            for kind in range(4):
                trial[hour, kind] = totals[hour, kind]
        for k in range(count):
            move, sign = moves[toggles[k]], -1.0 if taken[toggles[k]] else 1.0
            for hour in range(move["left"], move["right"]):
                for kind in range(4):
                    trial[hour, kind] += (
                        sign * listed.changes[move["at"] + hour - move["left"], kind]
                    )
        for hour in range(left, right):
            missed = violation(hours, hour, trial[hour, LEAST_OUTPUT], trial[hour, GREATEST_REACH])
            costs[1, hour] = reach_cost(hours, hour, trial[hour, REACH]) + penalty * missed
            budget -= costs[1, hour]
        for hour in range(left, right):
            if budget < 0.0:
                break
            balancing = balancing_cost(hours, hour, trial[hour, OUTPUT])
            costs[1, hour] += balancing
            budget -= balancing
        if budget < 0.0:
            continue
        for hour in range(left, right):
            costs[0, hour] = costs[1, hour]
            for kind in range(4):
                totals[hour, kind] = trial[hour, kind]
        for k in range(count):
            taken[toggles[k]] = not taken[toggles[k]]
            per_unit[moves[toggles[k]]["unit"]] += 1 if taken[toggles[k]] else -1


@kernel
def anneal(
    listed: Moves,
    neighbours: Neighbours,
    hours: Hours,
    totals: np.ndarray,
    cooling: Cooling,
    random: np.ndarray,
    per_unit: np.ndarray,
    taken: np.ndarray,
) -> tuple[float, float]:
    """Choose the moves, in `taken`. Returns the hours' cost and the MW still violated."""
    periods, toggles = len(totals), np.empty(_MOST_TOGGLES, np.int64)
    trial, costs = np.empty((periods, 4)), np.empty((2, periods))
    for stage in range(_STAGES if cooling.steps else 0):
        share = stage / (_STAGES - 1)
        temperature = cooling.first_temperature ** (1 - share) * cooling.last_temperature**share
        penalty = cooling.first_penalty ** (1 - share) * cooling.last_penalty**share
        _stage(
            listed, neighbours, hours, cooling.steps // _STAGES, temperature, penalty, random,
            taken, per_unit, totals, trial, costs, toggles,
        )  # fmt: skip
    cost = missed = 0.0
    for hour in range(periods):
        cost += _hour_cost(hours, hour, totals, 0.0)
        missed += violation(hours, hour, totals[hour, LEAST_OUTPUT], totals[hour, GREATEST_REACH])
    return cost, missed
