"""The iterations of the dual simplex method, for

    minimise cost . x   with   A x = 0   and   lower <= x <= upper.

Every bound is finite, so any basis is made dual feasible by putting each other variable at the
bound that its reduced cost favours. The ratio test takes long steps, and Devex chooses the row.
"""

from typing import NamedTuple

import numpy as np

from l2o.runtime.jit import inlined, kernel, routine
from l2o.simplex.factors import Factors
from l2o.simplex.inverse import Updates, full, record, solve_backward, solve_forward
from l2o.simplex.sparse import Lines, Vector, add_line, clear, put

OPTIMAL, CUT_OFF, STALE, UNFINISHED = range(4)  # STALE asks for fresh factors
_PRIMAL, _DUAL, _PIVOT = 1e-7, 1e-8, 1e-7  # tolerances
_DISAGREEMENT = 1e-6  # between a pivot as its row and its column give it
_ROUNDING = 1e-13


class Problem(NamedTuple):
    rows: Lines
    columns: Lines
    cost: np.ndarray


class State(NamedTuple):
    """`side` is 1 for a variable that could rise from its bound, -1 for one that could fall, and
    0 for one that is basic or fixed."""

    lower: np.ndarray
    upper: np.ndarray
    x: np.ndarray
    reduced: np.ndarray
    weights: np.ndarray
    basic: np.ndarray
    side: np.ndarray
    objective: np.ndarray


class Work(NamedTuple):
    suspects: Vector  # lists every basic variable that is out of bounds
    given: Vector
    prices: Vector
    row: Vector
    column: Vector
    candidates: np.ndarray
    rates: np.ndarray  # for each of those: its distance from dual infeasibility, and its speed
    tally: np.ndarray  # of pivots, and of the entries in their rows and columns


@inlined
def _excess(state: State, i: int) -> float:
    return max(state.lower[i] - state.x[i], state.x[i] - state.upper[i])


@inlined
def _move_basics(state: State, work: Work, step: float) -> None:
    column = work.column
    for k in range(column.size[0]):
        i = column.places[k]
        state.x[i] -= step * column.values[i]
        if _excess(state, i) > _PRIMAL:
            put(work.suspects, i, 1.0)


@inlined
def _rest(state: State, j: int, side: int) -> float:
    """Put a variable at a bound. Returns how far that moves it."""
    before, state.x[j] = state.x[j], state.lower[j] if side >= 0 else state.upper[j]
    state.side[j] = side if state.lower[j] < state.upper[j] else 0
    return state.x[j] - before


@inlined
def _favoured_side(state: State, j: int) -> int:
    if abs(state.reduced[j]) > 10 * _DUAL:
        return 1 if state.reduced[j] > 0.0 else -1
    return -1 if state.side[j] < 0 else 1


@inlined
def _leaving(state: State, suspects: Vector) -> int:
    best, most, size = -1, 0.0, 0
    for k in range(suspects.size[0]):
        i = suspects.places[k]
        excess = _excess(state, i)
        if excess > _PRIMAL:
            suspects.places[size], size = i, size + 1
            if excess * excess > most * state.weights[i]:
                best, most = i, excess * excess / state.weights[i]
        else:
            suspects.values[i] = 0.0
    suspects.size[0] = size
    return best


@inlined
def _just_past(distance: float) -> float:
    """Beside a vast distance `_DUAL` alone is lost, and a step would fall short of it for ever."""
    return distance * (1.0 + _ROUNDING) + _DUAL


@routine
def _ratio_test(
    state: State, work: Work, sign: float, slope: float, room: float
) -> tuple[int, int, float, float]:
    """Pass breakpoints while the dual objective still rises, or until it has risen by `room`.

    Returns the entering variable (or -1, in the second case), how many of the first `candidates`
    change bound, the step and the rise.
    """
    row, names, rates, count, reach = work.row, work.candidates, work.rates, 0, np.inf
    for k in range(row.size[0]):
        j = row.places[k]
        names[count], rates[count, 1] = j, -sign * row.values[j] * state.side[j]
        count += rates[count, 1] > _PIVOT
    for k in range(count):
        rates[k, 0] = max(state.reduced[names[k]] * state.side[names[k]], 0.0)
        if _just_past(rates[k, 0]) < reach * rates[k, 1]:
            reach = _just_past(rates[k, 0]) / rates[k, 1]
    passed, lost = 0, 0.0  # the rise at a step t is slope * t + lost
    while passed < count and slope * reach + lost < 2.0 * room:
        end, best, fastest, drop, loss, step, further = passed, -1, 0.0, 0.0, 0.0, 0.0, np.inf
        for k in range(passed, count):
            j, distance, speed = names[k], rates[k, 0], rates[k, 1]
            if distance > reach * speed:
                if _just_past(distance) < further * speed:
                    further = _just_past(distance) / speed
                continue
            names[k], rates[k, 0], rates[k, 1] = names[end], rates[end, 0], rates[end, 1]
            names[end], end, width = j, end + 1, state.upper[j] - state.lower[j]
            drop, loss = drop + speed * width, loss + distance * width
            if speed > fastest:
                best, fastest, step = j, speed, distance / speed
        if slope - drop <= _PRIMAL:
            return best, passed, step, slope * step + lost
        passed, slope, lost, reach = end, slope - drop, lost + loss, further
    return -1, passed, (2.0 * room - lost) / slope, 2.0 * room


@inlined
def _move_duals(state: State, row: Vector, step: float) -> None:
    for k in range(row.size[0]):
        state.reduced[row.places[k]] += step * row.values[row.places[k]]


@inlined
def _update_weights(state: State, work: Work, leaving: int, entering: int) -> None:
    column, weights = work.column, state.weights
    weight = weights[leaving] / column.values[leaving] ** 2
    for k in range(column.size[0]):
        i = column.places[k]
        weights[i] = max(weights[i], weight * column.values[i] ** 2)
    weights[entering] = max(weight, 1.0)


@kernel
def iterate(
    problem: Problem, state: State, factors: Factors, updates: Updates, work: Work,
    cutoff: float, most: int,
) -> int:  # fmt: skip
    """Pivot at `most` so many times. At CUT_OFF the duals prove it, but may have no basis."""
    for _ in range(most):
        if state.objective[0] >= cutoff:
            return CUT_OFF
        leaving = _leaving(state, work.suspects)
        if leaving < 0:
            return OPTIMAL
        if full(updates):
            return STALE
        put(work.given, leaving, 1.0)
        solve_backward(factors, updates, work.given, work.prices)
        clear(work.row)
        for k in range(work.prices.size[0]):
            i = work.prices.places[k]
            add_line(work.row, problem.rows, i, work.prices.values[i])
        sign = 1 if state.x[leaving] < state.lower[leaving] else -1
        entering, flips, step, rise = _ratio_test(
            state, work, sign, _excess(state, leaving), cutoff - state.objective[0]
        )
        if entering < 0:
            _move_duals(state, work.row, sign * step)
            state.objective[0] = np.inf
            return CUT_OFF
        for j in work.candidates[:flips]:
            add_line(work.given, problem.columns, j, _rest(state, j, -state.side[j]))
        if flips:
            solve_forward(factors, updates, work.given, work.column)
            _move_basics(state, work, 1.0)
        add_line(work.given, problem.columns, entering, 1.0)
        solve_forward(factors, updates, work.given, work.column)
        pivot = work.column.values[leaving]
        if updates.made[0] and abs(pivot - work.row.values[entering]) > _DISAGREEMENT * abs(pivot):
            return STALE
        _move_duals(state, work.row, sign * step)
        state.objective[0] += rise
        bound = state.lower[leaving] if sign > 0 else state.upper[leaving]
        move = (state.x[leaving] - bound) / pivot
        _move_basics(state, work, move)
        _rest(state, leaving, sign)
        state.x[entering] += move
        state.basic[leaving], state.basic[entering] = False, True
        state.side[entering], state.reduced[entering] = 0, 0.0
        put(work.suspects, entering, 1.0)
        _update_weights(state, work, leaving, entering)
        record(updates, leaving, entering, work.column)
        work.tally[0] += 1
        work.tally[1] += work.column.size[0] + work.row.size[0]
    return UNFINISHED


@inlined
def _price(rows: Lines, cost: np.ndarray, duals: np.ndarray, reduced: np.ndarray) -> None:
    for j in range(len(cost)):
        reduced[j] = cost[j]
    for i in range(len(duals)):
        dual = duals[i]
        if dual:
            for k in range(rows.starts[i], rows.starts[i + 1]):
                reduced[rows.places[k]] -= dual * rows.values[k]


@kernel
def recompute(
    problem: Problem, state: State, factors: Factors, updates: Updates, work: Work
) -> None:
    """The duals and the values of a basis, free of the rounding that pivots build up."""
    for j in range(len(state.x)):
        if state.basic[j] and problem.cost[j]:
            put(work.given, j, problem.cost[j])
    solve_backward(factors, updates, work.given, work.prices)
    _price(problem.rows, problem.cost, work.prices.values, state.reduced)
    for j in range(len(state.x)):
        if state.basic[j]:
            state.x[j], state.reduced[j], state.side[j] = 0.0, 0.0, 0
        else:
            _rest(state, j, _favoured_side(state, j))
            if state.x[j]:
                add_line(work.given, problem.columns, j, state.x[j])
    solve_forward(factors, updates, work.given, work.column)
    clear(work.suspects)
    _move_basics(state, work, 1.0)
    objective = 0.0
    for j in range(len(state.x)):
        objective += problem.cost[j] * state.x[j]
        if _excess(state, j) > _PRIMAL:
            put(work.suspects, j, 1.0)
    state.objective[0] = objective


@kernel
def set_bounds(
    problem: Problem, state: State, factors: Factors, updates: Updates, work: Work,
    variables: np.ndarray, lower: np.ndarray, upper: np.ndarray,
) -> None:  # fmt: skip
    for k in range(len(variables)):
        j = variables[k]
        state.lower[j], state.upper[j] = lower[k], upper[k]
        if state.basic[j]:
            put(work.suspects, j, 1.0)
            continue
        move = _rest(state, j, _favoured_side(state, j))
        if move:
            add_line(work.given, problem.columns, j, move)
            state.objective[0] += move * state.reduced[j]
    solve_forward(factors, updates, work.given, work.column)
    _move_basics(state, work, 1.0)


@kernel
def dual_bound(rows: Lines, cost: np.ndarray, state: State, reduced: np.ndarray) -> float:
    """The least of the Lagrangian over the box, at the duals that the slacks' reduced costs are."""
    _price(rows, cost, state.reduced[len(cost) - len(rows.starts) + 1 :], reduced)
    total = 0.0
    for j in range(len(cost)):
        total += reduced[j] * (state.lower[j] if reduced[j] > 0.0 else state.upper[j])
    return total
