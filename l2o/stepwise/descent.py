"""A descent over units' patterns, one or two at a time, each judged by the steps' dispatches.

The current prices give the least that a change can cost. That, and a quadratic in the MW that it
leaves for others to make up, say which change to try next.
"""

from typing import NamedTuple

import numpy as np

from l2o.kernel.envelope import CEILING, FLOOR, MOST_REACH
from l2o.runtime.jit import inlined, kernel, routine
from l2o.stepwise.simplex import (
    DUAL,
    LEFT,
    PRICE,
    Market,
    Solutions,
    Work,
    optimise,
    response,
    set_limits,
)

_TRIES = 60
_RADIUS = 0.1  # typical prices
_BLAME = 0.5  # of what a pair promised in vain, which each of the two is then thought to cost more


class Options(NamedTuple):
    """Patterns, each with its unit's `variable`, and that unit's `current` option.

    `cost` is less income, at the prices before the descent. The last option stands for no change.
    """

    variable: np.ndarray
    current: np.ndarray
    reserve: np.ndarray  # the row that its reach enters, or -1
    envelope: np.ndarray
    cost: np.ndarray


class _Outlook(NamedTuple):
    """At the current prices: each option's cost less its income, and its output by step."""

    unseen: np.ndarray  # the part of that cost which no step has
    cost: np.ndarray
    output: np.ndarray


class _Estimates(NamedTuple):
    """Of what taking an option costs: the `least`, and a guess for it `alone` and in a pair."""

    least: np.ndarray
    alone: np.ndarray
    overlaps: np.ndarray
    added: np.ndarray  # MW by step, in the measure that makes overlaps products


@inlined
def _alters(options: Options, i: int, step: int) -> bool:
    new, old = options.envelope[i], options.envelope[options.current[i]]
    return (
        new[FLOOR, step] != old[FLOOR, step]
        or new[CEILING, step] != old[CEILING, step]
        or new[MOST_REACH, step] != old[MOST_REACH, step]
    )


@routine
def _look(market: Market, options: Options, at: Solutions, out: _Outlook) -> None:
    for i, v in enumerate(options.variable[:-1]):
        cost, limits = out.unseen[i], options.envelope[i]
        for step in range(len(market.curves)):
            floor, ceiling, output = limits[FLOOR, step], limits[CEILING, step], 0.0
            if floor != 0.0 or ceiling != 0.0:
                price = at.variables[step, PRICE, v]
                output, priced = response(market, market.curves[step, v], floor, ceiling, price)
                cost += priced
            if options.reserve[i] >= 0:
                cost -= limits[MOST_REACH, step] * at.rows[step, DUAL, options.reserve[i]]
            out.output[i, step] = output
        out.cost[i] = cost


@routine
def _find_steepness(market: Market, at: Solutions, radius: float, out: np.ndarray) -> None:
    """By step, how far all prices must move for a MW, judging by the pieces within `radius`."""
    for step in range(len(out)):
        own, near = at.variables[step], 1e-6
        for v in range(len(market.effects), own.shape[1]):
            curve, floor, ceiling = market.curves[step, v], own[FLOOR, v], own[CEILING, v]
            for k in range(market.slopes.shape[1] if floor < ceiling else 0):
                if abs(market.slopes[curve, k] - own[PRICE, v]) < radius:
                    left, right = market.knots[curve, k], market.knots[curve, k + 1]
                    near += max(min(right, ceiling) - max(left, floor), 0.0)
        out[step] = 2.0 * radius / near


@routine
def _estimate(options: Options, outlook: _Outlook, steepness: np.ndarray, out: _Estimates) -> None:
    for i, current in enumerate(options.current):
        taken = i == current < len(options.current) - 1
        out.least[i] = np.inf if taken else outlook.cost[i] - outlook.cost[current]
        for step in range(len(steepness)):
            added = outlook.output[i, step] - outlook.output[current, step]
            out.added[i, step] = added * np.sqrt(steepness[step])
        for j in range(0 if taken else i + 1):
            total = 0.0
            for step in range(len(steepness) if out.least[j] < np.inf else 0):
                total += out.added[i, step] * out.added[j, step]
            out.overlaps[i, j] = total
        out.alone[i] = np.inf if taken else out.least[i] + 0.5 * out.overlaps[i, i]


@routine
def _likeliest(options: Options, estimates: _Estimates) -> tuple[float, int, int]:
    best, first, second, alone = np.inf, 0, 0, estimates.alone
    for i in range(len(alone)):
        for j in range(i if alone[i] < np.inf else 0):
            rise = alone[i] + alone[j] + estimates.overlaps[i, j]
            if rise < best and options.variable[i] != options.variable[j]:
                best, first, second = rise, i, j
    return best, first, second


@inlined
def _copy(source: Solutions, target: Solutions, step: int) -> None:
    for given, taken in zip(source, target):  # noqa: B905 (Numba has no `strict`)
        for i in range(given.shape[1]):
            for k in range(given.shape[2]):
                taken[step, i, k] = given[step, i, k]


@routine
def _try_pair(
    market: Market, options: Options, pair: tuple[int, int], here: Solutions, there: Solutions,
    work: Work, room: float,
) -> float:  # fmt: skip
    """What two options cost beyond the least. If that is within `room`, they are taken."""
    rise, (first, second) = 0.0, pair
    for step in range(len(market.curves)):
        if not (_alters(options, first, step) or _alters(options, second, step)):
            continue
        _copy(here, there, step)
        for i in pair:
            if _alters(options, i, step):
                new = options.envelope[i, :, step]
                old = options.envelope[options.current[i], :, step]
                set_limits(market, there, step, options.variable[i], new[FLOOR], new[CEILING])
                if options.reserve[i] >= 0:
                    there.rows[step, LEFT, options.reserve[i]] -= new[MOST_REACH] - old[MOST_REACH]
        rise += optimise(market, there, step, work, room - rise)
        if not rise < room:
            return rise
    for step in range(len(market.curves)):
        if _alters(options, first, step) or _alters(options, second, step):
            _copy(there, here, step)
    for i in pair:
        for k, v in enumerate(options.variable):
            if v == options.variable[i]:
                options.current[k] = i
    return rise


@kernel
def descend(
    market: Market, options: Options, here: Solutions, price_scale: float, least_gain: float
) -> float:
    """Changes `options.current`, and the solutions with it. Returns what that saves."""
    count, steps, (rows, width) = len(options.cost), len(market.curves), market.effects.shape
    there = Solutions(
        np.empty(here.variables.shape), np.empty(here.rows.shape), np.empty(here.inverse.shape)
    )
    work, steepness = Work(np.empty(width), np.empty(width), np.empty(rows)), np.empty(steps)
    outlook = _Outlook(np.zeros(count), np.zeros(count), np.zeros((count, steps)))
    estimates = _Estimates(
        np.empty(count), np.empty(count), np.empty((count, count)), np.empty((count, steps))
    )
    _look(market, options, here, outlook)
    for i in range(count):
        outlook.unseen[i], outlook.cost[i] = options.cost[i] - outlook.cost[i], options.cost[i]
    _find_steepness(market, here, _RADIUS * price_scale, steepness)
    _estimate(options, outlook, steepness, estimates)
    saved = 0.0
    for _ in range(_TRIES):
        hope, i, j = _likeliest(options, estimates)
        if not hope < -least_gain:
            break
        least = estimates.least[i] + estimates.least[j]
        rise = least + _try_pair(market, options, (i, j), here, there, work, -least_gain - least)
        if rise < -least_gain:
            saved -= rise
            _look(market, options, here, outlook)
            _find_steepness(market, here, _RADIUS * price_scale, steepness)
            _estimate(options, outlook, steepness, estimates)
        else:
            estimates.overlaps[i, j] = np.inf
            for k in (i, j):
                estimates.alone[k] -= _BLAME * hope * (k < count - 1)
    return saved
