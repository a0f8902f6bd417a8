"""Local search: list each hour's cheapest moves, anneal over them, and dispatch the outcome."""

from dataclasses import dataclass

import numpy as np

from l2o.dw.search import Search
from l2o.heuristics.anneal import Cooling, anneal, link
from l2o.heuristics.cover import shortfalls, system_limits
from l2o.heuristics.hours import model_hours
from l2o.heuristics.moves import apply_moves, cheapest_moves
from l2o.kernel.envelope import FLOOR, MOST_REACH
from l2o.kernel.fleet import fleet_envelope, operate_fleet
from l2o.kernel.tables import REACH

PER_HOUR, PER_MW = 12, 1.0
HOT, COLD, SOFT, HARD = 0.5, 0.03, 0.3, 30.0


@dataclass(frozen=True, eq=False)
class Estimate:
    """A commitment, about what it would cost, and the MW by which it is surely infeasible."""

    on: np.ndarray
    cost: float
    violated: float


class LocalSearch:
    def __init__(self, search: Search, seed: int) -> None:
        self._search = search
        self._random = np.random.default_rng(seed).integers(2**63, size=1).astype(np.uint64)

    def improve(self, on: np.ndarray, duals: np.ndarray, bound: float, steps: int) -> Estimate:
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
        listed = cheapest_moves(tables, duals, base, envelopes, PER_HOUR, wanted, PER_MW * scale)
        neighbours = link(listed.moves, np.maximum(limits["min_up"], limits["min_down"]), periods)
        hours = model_hours(tables, duals, base, envelopes, system)
        totals = np.ascontiguousarray(np.vstack([supply, extremes[[FLOOR, MOST_REACH]]]).T)
        taken, per_unit = np.zeros(len(listed.moves), bool), np.zeros(len(on), np.int64)

        def run(cooling: Cooling) -> tuple[float, float]:
            return anneal(listed, neighbours, hours, totals, cooling, self._random, per_unit, taken)

        value = tables.dual_value(duals, base.priced(duals))
        excess = value - bound + run(Cooling(0, 1.0, 1.0, 1.0, 1.0))[0]
        heat = max(min(excess, 2e-3 * abs(bound)), 1e-9) / periods
        cost, violated = run(Cooling(steps, HOT * heat, COLD * heat, SOFT * scale, HARD * scale))
        moves = listed.moves[taken]
        changed = apply_moves(on, moves)
        # Moves far enough apart are nearly always compatible; the rare exceptions are undone.
        broken = ~np.isfinite(operate_fleet(tables, duals, changed).cost)
        changed[broken] = on[broken]
        return Estimate(changed, value + float(moves["cost"].sum()) + cost, violated)
