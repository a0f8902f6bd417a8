"""Better schedules from small neighbourhoods, that the nodes of the proof tree point to.

There are several *ways* to descend. The next is the one that has had least time for its gains.
"""

import logging
import time
from collections.abc import Callable

import numpy as np

from l2o.coupling.system import Duals
from l2o.dw.generation import ColumnGeneration
from l2o.dw.search import Search
from l2o.errors import SolverError
from l2o.heuristics.cover import nearest_commitment
from l2o.heuristics.local.search import LocalSearch
from l2o.heuristics.restricted import restricted_model, widened
from l2o.problem import FREE
from l2o.tree.descent import Descent
from l2o.tree.relaxation import Relaxation

_log = logging.getLogger(__name__)


class Around:
    noise = 0.01  # a share of being on that differs by less agrees
    spread = 1  # hours freed on each side of a disagreement
    flips, window_flips = 200, 150  # cheap flips freed as well
    window = 20  # hours
    chains = 12_000  # of a local search
    cut_rounds = 1
    work = 1e7  # that a descent may do, in entries of its pivots' rows and columns
    reward = 2.0  # the extra shares of time that a way gets for a gain, halving as it is used


class Descents:
    """`penalties` are by unit, state and hour, at the root's duals."""

    def __init__(
        self, search: Search, root: ColumnGeneration, penalties: np.ndarray, seed: int
    ) -> None:
        self._search, self._root, self._random = search, root, np.random.default_rng(seed)
        sizes = np.maximum(search.form.units.limits["high"], 1e-9)
        self._flips, self._hour = penalties / np.sqrt(sizes)[:, None, None], 0
        self._local = LocalSearch(search, seed + 2)
        self._ways: list[Callable[[np.ndarray, Duals], None]] = [
            self._towards_best, self._in_window, self._around_node,
        ]  # fmt: skip
        self._spent, self._bonus = np.zeros((2, len(self._ways)))

    def attempt(self, shares: np.ndarray, duals: Duals) -> None:
        """A node is given by its duals, and by how far each unit is on in each hour."""
        way, began, before = int(self._spent.argmin()), time.perf_counter(), self._search.cost
        try:
            self._ways[way](shares, duals)
        except SolverError as error:
            self._search.clock.note_failure(str(error))
        gain = before - self._search.cost
        self._bonus[way] = self._bonus[way] / 2 + Around.reward * (gain > 0)
        self._spent[way] += (time.perf_counter() - began) / (1 + self._bonus[way])
        _log.debug(
            "a search of way %d gains %.6g in %.2f s", way, gain, time.perf_counter() - began
        )

    @property
    def _best(self) -> np.ndarray:
        assert self._search.schedule is not None
        return self._search.schedule.commitment

    def _towards_best(self, shares: np.ndarray, duals: Duals) -> None:
        self._descend(self._best, shares, duals)

    def _around_node(self, shares: np.ndarray, duals: Duals) -> None:
        self._descend(nearest_commitment(self._search.form, duals, shares), shares, duals)

    def _in_window(self, shares: np.ndarray, duals: Duals) -> None:
        """Gains in different windows add up. Each overlaps half of the one before."""
        self._hour = (self._hour + Around.window // 2) % shares.shape[1]
        away = np.abs(np.arange(shares.shape[1]) - self._hour + 0.5) > Around.window / 2
        self._descend(self._best, shares, duals, away)

    def search_locally(self, shares: np.ndarray, duals: Duals) -> None:
        """From the node or from the best schedule, by chance."""
        on = np.array(self._best)
        if self._random.random() < 0.5:
            on = nearest_commitment(self._search.form, duals, shares)
        self._local.attempt(on, self._root.duals, self._root.bound, Around.chains)

    def _descend(
        self, on: np.ndarray, shares: np.ndarray, duals: Duals, held: np.ndarray | None = None
    ) -> None:
        """Free what a commitment and the node disagree on, and cheap flips, but no `held` hour."""
        search, count = self._search, Around.flips if held is None else Around.window_flips
        held = np.zeros(on.shape[1], bool) if held is None else held
        free = widened(np.abs(shares - on) > Around.noise, Around.spread)
        flips = np.where(on, self._flips[:, 0], self._flips[:, 1])
        flips *= self._random.uniform(0.4, 1.0, (len(flips), 1))
        free.flat[np.argsort(np.where(free | held, np.inf, flips), axis=None)[:count]] = True
        likely = search.form.coupling.likely_limits(duals)
        model = restricted_model(search, np.where(free & ~held, FREE, on), duals, limits=likely)
        if model is not None:
            relaxation = Relaxation(model, duals, search.clock)
            Descent(search, relaxation, self._random).run(Around.cut_rounds, Around.work)
