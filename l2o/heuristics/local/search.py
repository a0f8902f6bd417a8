"""Local search: list each hour's cheapest moves, anneal over them, and dispatch the outcome."""

import numpy as np

from l2o.dw.search import Search
from l2o.heuristics.cover import recover, shortfalls, system_limits
from l2o.heuristics.local.anneal import Cooling, anneal
from l2o.heuristics.local.greedy_dispatch import balanced_outputs
from l2o.heuristics.local.hourly_costs import model_hours
from l2o.heuristics.local.moves import apply_moves, cheapest_moves
from l2o.heuristics.local.neighbours import link
from l2o.kernel.envelope import MOST_REACH
from l2o.kernel.fleet import commit_fleet, fleet_envelope, operate_fleet
from l2o.kernel.form import REACH

_DEAREST_MOVE = 0.5  # per MW of its unit, in typical prices
_FIRST_PENALTY = 0.1  # per MW of infeasibility, in typical prices
_HOT, _COLD = 0.25, 0.04  # temperatures, as shares of the mean hour's cost above the bound
_STAGES = 100
_CHAIN_SECONDS = 2e-5  # on the slow side, to keep a run inside the deadline


class LocalSearch:
    def __init__(self, search: Search, seed: int) -> None:
        # The greedy dispatch does not watch a reserve that depends on ramps.
        ramped = search.form.units.limits["ramped_reach"].any()
        self._greedy_works = not (ramped and search.form.instance.reserve.any())
        self._search, self._dispatched = search, np.zeros(0)
        self._random = np.random.default_rng(seed).integers(2**63, size=1).astype(np.uint64)

    def attempt(
        self, on: np.ndarray, duals: np.ndarray, bound: float, chains: int, hasty: bool = False
    ) -> None:
        """Improve `on`, and dispatch the outcome if it looks worth it: greedily, if `hasty`."""
        search = self._search
        if search.done:
            return
        on, estimate = self.improve(on, duals, bound, chains)
        if (
            hasty
            and self._greedy_works
            and search.offer(on, balanced_outputs(search.form, on, duals), tentative=True)
        ):
            return
        # The estimate runs high where balancing is dear, so it only has to come near.
        promising = estimate - bound < 1.15 * (search.cost - bound)
        if promising and not search.done and not np.array_equal(on, self._dispatched):
            self._dispatched = on
            recover(search, duals, on)

    def improve(
        self, on: np.ndarray, duals: np.ndarray, bound: float, chains: int
    ) -> tuple[np.ndarray, float]:
        """A better commitment and its estimated cost, from one run of `chains` per two days.

        `bound` is the Lagrangian value at `duals`.
        """
        form, limits = self._search.form, self._search.form.units.limits
        periods, scale, system = form.instance.periods, form.price_scale, system_limits(form)
        base, envelopes = operate_fleet(form, duals, on), fleet_envelope(form, on)
        too_high, too_low = shortfalls(envelopes.sum(axis=0), system, form.instance.reserve)
        spare = (base.supply[:, REACH].sum(axis=0) - system[MOST_REACH]) * (duals[REACH] > 0)
        wanted_mw = 3 * np.array([np.maximum(too_high, spare), too_low])
        per_hour = min(max(chains // 100, 10), 40)
        listed = cheapest_moves(
            form,
            duals,
            base,
            envelopes,
            per_hour,
            wanted_mw,
            _DEAREST_MOVE * max(scale, duals[REACH].max()),
        )
        self._search.clock.check()
        neighbours = link(listed, np.maximum(limits["min_up"], limits["min_down"]))
        hours = model_hours(form, duals, base, envelopes, system, _FIRST_PENALTY * scale)

        value = form.dual_value(duals, base.priced(duals))
        heat = max(min(value + hours.cost() - bound, 2e-3 * abs(bound)), 1e-9) / periods
        chains = int(min(chains * periods / 48, self._search.clock.left / _CHAIN_SECONDS))
        cooling = Cooling(
            _STAGES, chains // _STAGES + 1, _HOT * heat, _COLD * heat, self._search.target - value
        )
        moves, cost = anneal(listed, neighbours, hours, cooling, self._random, self._search.clock)
        changed = apply_moves(on, moves)
        # Moves far enough apart are nearly always compatible; the rare exceptions are undone.
        moved = np.unique(moves["unit"]).astype(np.int64)
        broken = moved[np.isinf(commit_fleet(form, duals, changed[moved], moved).cost)]
        changed[broken] = on[broken]
        return changed, value + cost
