"""Rounding by LP, where lines and stores make it impossible to judge a move by adding up MW.

The LP has the commitments that are in doubt as variables, and every other unit near its response to
the prices. A *dive* rounds one spell of one unit at a time, the way that the LP finds cheaper, and
backs up while it has solves to spare. Further dives free a few hours of the outcome at a time.
"""

import logging

import numpy as np

from l2o.coupling.system import OUTPUT
from l2o.dw.generation import ColumnGeneration
from l2o.dw.penalties import penalties
from l2o.dw.search import Search
from l2o.dw.simplex import solve_master_lp
from l2o.errors import SolverError
from l2o.heuristics.cover import nearest_commitment
from l2o.heuristics.plunge import Plunge, Plunging
from l2o.heuristics.restricted import restricted_model, widened
from l2o.heuristics.sideline import Sideline
from l2o.problem import FREE

_log = logging.getLogger(__name__)


class Diving:
    spread = 2  # hours freed on each side of a fractional one
    first_flips, most_flips = 300, 600  # cheap flips freed as well, doubling with each attempt
    dense_rows = 400  # priced limits, past which the LP is so slow that flips are cut back
    idle = 0.01  # of its capacity: a unit that gives less is rounded at once
    band, congested_band = 0.05, 1.0  # in typical prices


class Dive:
    def __init__(self, search: Search, seed: int, aside: Sideline) -> None:
        self._search, self._aside, self._random = search, aside, np.random.default_rng(seed)
        self.attempts = 0
        self._plunge = Plunge(search, self._random)
        self.rounding_costs = self._plunge.rounding_costs

    def attempt(self, generation: ColumnGeneration) -> None:
        search = self._search
        if search.done:
            return
        node = generation if generation.small else self._plunge.run(generation)
        earlier, self.attempts = self.attempts, self.attempts + 1
        if node is None:
            return
        fixings, coupling = self._neighbourhood(node, earlier), search.form.coupling
        near = search.without_cuts(node.form, node.duals)
        # Behind hard limits, one unit's rounding can call for anything that its neighbours have.
        congested, likely = coupling.congested(near), coupling.likely_limits(near)
        band = Diving.congested_band if congested else Diving.band
        model = restricted_model(
            search, fixings, near, band, elastic=True, limits=likely, shedding=congested
        )
        if model is None:
            return
        _log.debug("a dive begins, with %d free commitments", len(model.thermal.on_columns))
        from l2o.heuristics.dive_tree import DiveTree  # with the simplex: see `warmup`

        try:
            tree = DiveTree(search, model, near, self._random, wayward=earlier > 0)
            tree.dive()
            np.maximum(self.rounding_costs, tree.rounding_costs, out=self.rounding_costs)
            tree.dispatch(self._aside)
            close = search.cost - search.target < search.target - search.bound
            if (generation.converged or close) and not node.dense:
                tree.polish()
                tree.dispatch(self._aside)
        except SolverError as error:
            search.clock.note_failure(str(error))

    def _neighbourhood(self, generation: ColumnGeneration, earlier: int) -> np.ndarray:
        """Its fixings, after so many `earlier` dives. A vertex of the master has few fractions."""
        search, form, duals = self._search, generation.form, generation.duals
        vertex = None if generation.dense else solve_master_lp(generation, search.clock)
        mean = vertex.commitment if vertex and vertex.feasible else generation.mixture.on
        on = nearest_commitment(form, duals, mean)
        fractional = np.abs(mean - on) > 0.01
        if generation.dense:  # the centre has noise, and units that are half on to give nothing
            mw = generation.mixture.supply[:, OUTPUT] / np.maximum(mean, 1e-9)
            fractional = generation.fractions(Plunging.noise)[0] > 0
            fractional &= mw > Diving.idle * form.units.limits["high"][:, None]
        free = widened(fractional, Diving.spread + earlier * (not generation.dense))
        flips = penalties(form, duals, search.clock).max(axis=1)
        flips /= np.sqrt(np.maximum(form.units.limits["high"], 1e-9))[:, None]
        flips *= self._random.uniform(0.5, 1.0, (len(flips), 1))
        count = min(Diving.first_flips * 2**earlier, Diving.most_flips)
        count = int(
            count * min(Diving.dense_rows / max(form.coupling.priced_limits(duals), 1), 1.0) ** 2
        )
        free.flat[np.argsort(flips, axis=None)[:count]] = True
        if earlier and search.schedule is not None:
            free |= search.schedule.commitment != on
        return np.where(free, FREE, on)
