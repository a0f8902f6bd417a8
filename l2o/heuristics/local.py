"""Local search: list each hour's cheapest moves, anneal over them, and dispatch the outcome."""

from dataclasses import dataclass

import numpy as np

from l2o.dw.search import Search
from l2o.heuristics.anneal import Cooling, anneal, link
from l2o.heuristics.cover import recover, shortfalls, system_limits
from l2o.heuristics.hours import model_hours
from l2o.heuristics.moves import apply_moves, cheapest_moves
from l2o.kernel.envelope import FLOOR, MOST_REACH
from l2o.kernel.fleet import fleet_envelope, operate_fleet
from l2o.kernel.tables import REACH

_PER_HOUR = 30  # moves listed for each hour, each way
_DEAREST_MOVE = 0.5  # per MW of its unit, in typical prices
_FIRST_PENALTY = 0.1  # per MW of infeasibility, in typical prices
_HOT, _COLD = 0.25, 0.04  # temperatures, as shares of the mean hour's cost above the bound
_STAGES = 100


@dataclass(frozen=True, eq=False)
class Estimate:
    """A commitment, about what it would cost, and the MW by which it is surely infeasible."""

    on: np.ndarray
    cost: float
    violated: float


class LocalSearch:
    def __init__(self, search: Search, seed: int) -> None:
        self._search, self._dispatched = search, np.zeros(0)
        self._random = np.random.default_rng(seed).integers(2**63, size=1).astype(np.uint64)

    def improve(self, on: np.ndarray, duals: np.ndarray, bound: float, chains: int) -> Estimate:
        """One annealing run from `on`. `bound` is the Lagrangian value at `duals`."""
        tables, limits = self._search.tables, self._search.tables.units.limits
        periods, scale = tables.instance.periods, tables.price_scale
        base, envelopes = operate_fleet(tables, duals, on), fleet_envelope(tables, on)
        supply, extremes, system = (
            base.supply.sum(axis=0),
            envelopes.sum(axis=0),
            system_limits(tables),
        )
        too_high, too_low = shortfalls(extremes, system, tables.instance.reserve)
        spare = (supply[REACH] - system[MOST_REACH]) * (duals[REACH] > 0)
        wanted = 3 * np.array([np.maximum(too_high, spare), too_low])
        listed = cheapest_moves(
            tables, duals, base, envelopes, _PER_HOUR, wanted, _DEAREST_MOVE * scale
        )
        neighbours = link(listed, np.maximum(limits["min_up"], limits["min_down"]))
        hours = model_hours(tables, duals, base, envelopes, system, _FIRST_PENALTY * scale)
        value = tables.dual_value(duals, base.priced(duals))
        excess = (
            value
            - bound
            + anneal(listed, neighbours, hours, Cooling(0, 0, 1.0, 1.0), self._random)[1]
        )
        heat = max(min(excess, 2e-3 * abs(bound)), 1e-9) / periods
        cooling = Cooling(_STAGES, chains // _STAGES, _HOT * heat, _COLD * heat)
        moves, cost, violated = anneal(listed, neighbours, hours, cooling, self._random)
        changed = apply_moves(on, moves)
        # Moves far enough apart are nearly always compatible; the rare exceptions are undone.
        broken = ~np.isfinite(operate_fleet(tables, duals, changed).cost)
        changed[broken] = on[broken]
        return Estimate(changed, value + cost, violated)

    def attempt(self, on: np.ndarray, duals: np.ndarray, bound: float, chains: int) -> np.ndarray:
        """Improve `on`, and dispatch the outcome if it looks worth it. Returns that outcome."""
        search, estimate = self._search, self.improve(on, duals, bound, chains)
        # The estimate runs high where balancing is dear, so it only has to come near.
        promising = estimate.cost - bound < 1.15 * (search.cost - bound)
        if promising and not np.array_equal(estimate.on, self._dispatched):
            self._dispatched = estimate.on
            recover(search, duals, estimate.on)
        return estimate.on
