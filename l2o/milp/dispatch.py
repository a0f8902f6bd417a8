"""The cheapest outputs for a given commitment.

Ramps are difference constraints, so a unit's best outputs rise with the prices. If the optimal
prices lie between two price vectors, the optimal outputs therefore lie between the best responses
to those two. That leaves few outputs open, and the LP over them is small. Its own duals show
whether the guess held; where it did not, the bracket widens.
"""

from dataclasses import dataclass

import numpy as np

from l2o.clock import Clock
from l2o.kernel.envelope import CEILING, FLOOR
from l2o.kernel.fleet import fleet_envelope, operate_fleet
from l2o.kernel.tables import OUTPUT, REACH, Tables
from l2o.milp.matrix import Band, build, elastic
from l2o.milp.worker import solve_lp
from l2o.problem import Schedule

UNMET, UNABSORBED, UNHELD = 0, 1, 2
_FIRST_WIDTH = 0.01  # of the bracket, in typical prices
_WIDENINGS = 6
_MISS = 1e-5  # MW


@dataclass(frozen=True, eq=False)
class Dispatch:
    """`misses` is (3, periods), in MW: demand unmet, output unabsorbed and reserve unheld."""

    on: np.ndarray
    power: np.ndarray
    cost: float
    duals: np.ndarray
    misses: np.ndarray

    @property
    def feasible(self) -> bool:
        return bool(self.misses.max() <= _MISS)


def band_between(tables: Tables, on: np.ndarray, lowest: np.ndarray, highest: np.ndarray) -> Band:
    """The best responses to two dual vectors."""
    lowest = np.array([lowest[OUTPUT], np.maximum(lowest[REACH], 0.0)])
    below, above = (operate_fleet(tables, d, on).supply[:, OUTPUT] for d in (lowest, highest))
    return Band(np.minimum(below, above), np.maximum(below, above))


def widest_band(tables: Tables, on: np.ndarray) -> Band:
    limits = fleet_envelope(tables, on)
    return Band(limits[:, FLOOR].copy(), limits[:, CEILING].copy())


def dispatch(
    tables: Tables,
    on: np.ndarray,
    near: np.ndarray,
    clock: Clock,
    tolerance: float = 0.0,
    enough: float = -np.inf,
) -> Dispatch | None:
    """Dispatch a commitment that each unit can follow, given duals `near` the optimal ones.

    Stops once a widening gains less than the relative `tolerance`, or the cost is at most
    `enough`. Returns None if time runs out first.
    """
    periods = tables.instance.periods
    penalty = tables.miss_price
    # The reach price moves outputs only through a ramped reach.
    matters = np.array([[True], [tables.units.limits["ramped_reach"].any()]])
    width = np.full((2, periods), _FIRST_WIDTH * tables.price_scale)
    lowest, highest, best = near - width, near + width, None
    for widening in range(_WIDENINGS + 1):
        whole = widening == _WIDENINGS
        band = widest_band(tables, on) if whole else band_between(tables, on, lowest, highest)
        model = build(tables, on, band)
        found = solve_lp(elastic(model.program, periods, penalty), clock, {"presolve": "off"})
        if found is None:
            return best if best is not None and best.feasible else None
        duals, misses = found.duals[: 2 * periods], found.values[-3 * periods :]
        duals, misses = duals.reshape(2, periods), misses.reshape(3, periods)
        cost = found.objective - penalty * float(misses.sum() - 0.1 * misses[UNHELD].sum())
        gain = best.cost - cost if best is not None and best.feasible else np.inf
        best = Dispatch(on, model.power(found.values), cost, duals, misses)
        outside = (((duals < lowest) | (duals > highest)) & matters).any(axis=0)
        if not outside.any() or (
            best.feasible and (cost <= enough or gain < tolerance * abs(cost))
        ):
            break
        # Ramps tie an hour to its neighbours, which must give way too.
        width = width * np.where(np.convolve(outside, np.ones(3))[1:-1] > 0, 4.0, 1.0)
        lowest = np.minimum(near - width / 2, np.clip(duals, near - width, lowest))
        highest = np.maximum(near + width / 2, np.clip(duals, highest, near + width))
    return best


def as_schedule(tables: Tables, on: np.ndarray, power: np.ndarray) -> Schedule:
    """Complete thermal outputs by curtailing every renewable by the same share of its range."""
    sources = tables.instance.renewables
    room = sources.maximum - sources.minimum
    needed = tables.instance.demand - power.sum(axis=0) - sources.minimum.sum(axis=0)
    share = np.clip(needed / np.maximum(room.sum(axis=0), 1e-12), 0.0, 1.0)
    return Schedule(on, np.maximum(power, 0.0) * on, sources.minimum + share * room)
