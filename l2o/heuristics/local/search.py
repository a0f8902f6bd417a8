"""Local search: list each hour's cheapest moves, anneal over them, and dispatch the outcome."""

from dataclasses import replace

import numpy as np

from l2o.coupling.schedule import as_schedule, balancing_values
from l2o.coupling.system import REACH, Duals
from l2o.dw.search import Search
from l2o.heuristics.cover import cover, recover, shortfalls, system_limits
from l2o.heuristics.local.anneal import Cooling, anneal
from l2o.heuristics.local.greedy_dispatch import balanced_outputs
from l2o.heuristics.local.hourly_costs import model_hours
from l2o.heuristics.local.moves import apply_moves, cheapest_moves
from l2o.heuristics.local.neighbours import link
from l2o.heuristics.local.tuning import TUNING
from l2o.kernel.envelope import MOST_REACH
from l2o.kernel.fleet import commit_fleet, fleet_envelope, operate_fleet

_CHAIN_SECONDS = 2e-5  # on the slow side, to keep a run inside the deadline


class LocalSearch:
    """It moves nothing that `fixings` hold, which are by default the instance's own."""

    def __init__(self, search: Search, seed: int, fixings: np.ndarray | None = None) -> None:
        # The greedy dispatch watches neither a network nor a reserve that depends on ramps.
        self._form = form = (
            search.form if fixings is None else replace(search.form, fixings=fixings)
        )
        ramped = form.units.limits["ramped_reach"].any() and form.instance.products.amount.any()
        self._greedy_works = form.coupling.plain and not ramped
        self._search, self._dispatched = search, np.zeros(0)
        self._random = np.random.default_rng(seed).integers(2**63, size=1).astype(np.uint64)

    def attempt(
        self, on: np.ndarray, duals: Duals, bound: float | None, chains: int, hasty: bool = False
    ) -> None:
        """Improve `on`, and dispatch the outcome if it looks worth it: greedily, if `hasty`."""
        search = self._search
        if search.done:
            return
        on, estimate = self.improve(on, duals, bound, chains)
        if hasty and self._greedy_works and self._offer_greedily(on, duals):
            return
        promising = bound is None or estimate - bound < TUNING.promising * (search.cost - bound)
        if promising and not search.done and not np.array_equal(on, self._dispatched):
            self._dispatched = on
            recover(search, duals, on)

    def _offer_greedily(self, on: np.ndarray, duals: Duals) -> bool:
        """Returns whether that gave a better schedule, and one that pays no penalty."""
        search, form = self._search, self._search.form
        totals, envelopes = form.coupling.totals(duals), fleet_envelope(form, on)
        if shortfalls(envelopes.sum(axis=0), system_limits(totals), totals.reserve).any():
            on = cover(search, duals, on)  # a short search has too few moves for a large lack
            envelopes = fleet_envelope(form, on)
        power = balanced_outputs(form, on, duals, envelopes)
        plan = as_schedule(form.coupling, on, power, balancing_values(form.coupling, power))
        return search.offer(plan, tentative=True) and not search.penalised

    def improve(
        self, on: np.ndarray, duals: Duals, bound: float | None, chains: int
    ) -> tuple[np.ndarray, float]:
        """A better commitment and its estimated cost, from one run of `chains` per two days.

        `bound` is the Lagrangian value at `duals`, if known: it only sets the temperature.
        """
        form, limits = self._form, self._form.units.limits
        periods, totals, reach_price = (
            form.instance.periods,
            form.coupling.totals(duals),
            duals.mean[REACH],
        )
        system = system_limits(totals)
        base, envelopes = operate_fleet(form, duals, on), fleet_envelope(form, on)
        too_high, too_low = shortfalls(envelopes.sum(axis=0), system, totals.reserve)
        spare = (base.supply[:, REACH].sum(axis=0) - system[MOST_REACH]) * (reach_price > 0)
        wanted_mw = TUNING.cover * np.array([np.maximum(too_high, spare), too_low])
        per_hour = np.clip(chains // TUNING.chains_per_move, TUNING.fewest_moves, TUNING.most_moves)
        per_mw = TUNING.dearest_move * max(form.price_scale, reach_price.max())
        listed = cheapest_moves(form, duals, base, envelopes, per_hour, wanted_mw, per_mw)
        self._search.clock.check()
        neighbours = link(listed, np.maximum(limits["min_up"], limits["min_down"]), periods)
        hours = model_hours(form, duals, totals, base, envelopes)

        value = duals.value(base.priced(duals))
        bound = value if bound is None else bound
        heat = max(min(value + hours.cost() - bound, TUNING.most_heat * abs(bound)), 1e-9) / periods
        chains = int(min(chains * periods / 48, self._search.clock.left / _CHAIN_SECONDS))
        per_stage, enough = chains // TUNING.stages + 1, self._search.target - value
        cooling = Cooling(per_stage, TUNING.hot * heat, TUNING.cold * heat, enough)
        moves, cost = anneal(listed, neighbours, hours, cooling, self._random, self._search.clock)
        changed = apply_moves(on, moves)
        # Moves far enough apart are nearly always compatible; the rare exceptions are undone.
        moved = np.unique(moves["unit"]).astype(np.int64)
        broken = moved[np.isinf(commit_fleet(form, duals, changed[moved], moved).cost)]
        changed[broken] = on[broken]
        return changed, value + cost
