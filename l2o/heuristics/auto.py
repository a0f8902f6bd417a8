"""The default method: at each moment, the cheapest step that could still prove the gap.

Two amounts of money steer it. The *allowance* is how far above the bound a schedule may cost and
still prove the gap. The *doubt* is about how far the bound is from where it will converge.
"""

import logging
import math
from concurrent.futures import Executor
from functools import partial

import numpy as np

from l2o.coupling.system import OUTPUT, REACH
from l2o.dw.generation import ColumnGeneration
from l2o.dw.search import Search
from l2o.heuristics.cover import nearest_commitment, recover
from l2o.heuristics.dive import Dive
from l2o.heuristics.finish import Finish
from l2o.heuristics.local.search import LocalSearch
from l2o.heuristics.restricted import RestrictedMilp
from l2o.heuristics.round_up import RoundingUp, is_due
from l2o.heuristics.sideline import Sideline
from l2o.heuristics.split_and_round import Splitting, is_urgent

_log = logging.getLogger(__name__)


class Forecast:
    """How far above the bound a search would end, if run now. Fitted on validation days."""

    spare_reach = 0.4  # of a typical unit: what whole units leave unused in each hour
    spare_output = 0.002  # likewise, in output
    rounding = 0.015  # rounding loses this share of the bound, times
    rounding_power = 0.35  # the master's relative imbalance to this power
    horizon_power = 0.25  # and the pairs of days to this one, as luck evens out over many
    trust = 2e-4  # of the bound: how near convergence a model's prices are taken to be


class Timing:
    """When to search."""

    progress = 0.5  # not until the doubt has shrunk to this share of the last search's
    certain = 0.15  # whatever the forecast, once the doubt is this share of the allowance
    settled = 0.3  # and at this share, wait for a search that runs on another thread
    outdated = 0.2  # a search made at more than this share is begun afresh
    sound = 0.2  # and one made at less, that ends far from a proof, waits for convergence
    hopeless = 0.05  # of what a proof still lacks: with less doubt, branching takes over


class Effort:
    """How long to search, and when to turn to MILPs."""

    light, heavy, most = 1100, 2000, 24_000  # chains
    lumpy = 0.4  # heavy from the first, if whole units take more than this share of the allowance
    fruitful = 0.1  # the share of the way to a proof that a search must close to count
    binaries_per_retry, most_retries = 300, 8  # fruitless searches at the converged bound
    far = 1.5  # allowances above that bound


class Auto:
    """With `helpers`, a search runs on one of them while the bound goes on rising."""

    def __init__(
        self,
        search: Search,
        milp: RestrictedMilp,
        seed: int,
        informed: bool,
        helpers: Executor | None,
    ) -> None:
        self._search, self._informed, self._aside = search, informed, Sideline(search, helpers)
        self._dive, self._plain = Dive(search, seed, self._aside), search.form.coupling.plain
        self._finish = Finish(search, milp, self._dive, seed, helpers)
        self._rounding = RoundingUp(search)
        # A local search has state, so each thread has its own.
        self._local = LocalSearch(search, seed + self._aside.parallel)
        self._helpers_local = LocalSearch(search, seed)
        self._chains, self._fruitless, self._tried_at = 0, 0, math.inf
        self._dived_at, self._may_dive_again, self._may_split = math.inf, False, True
        self._retries = min(
            search.form.fixings.size // Effort.binaries_per_retry, Effort.most_retries
        )

    def run(self, generation: ColumnGeneration, seconds: float) -> bool:
        search, converged = self._search, generation.converged
        hurried = search.schedule is None and search.clock.left < 2 * search.clock.elapsed
        rising = not converged and generation.doubt > Timing.hopeless * self._allowance
        if not self._aside.busy:
            self._aside.join()
        elif self._plain:
            if converged or generation.doubt < Timing.settled * self._allowance:
                self._aside.join()
            return True
        elif rising and not self._dive.attempts:
            return True  # the helper's schedule may do, and until then rounds are the best use
        if hurried and not (converged or generation.dense or self._aside.busy):
            recover(search, generation.duals, self._rounded(generation))  # any schedule beats none
        elif self._splits_next(generation):
            if is_due(search, generation, Splitting.due):
                self._may_split = False
                self._finish.split_first(generation)
        elif self._rounding.pending(generation) and not self._search_comes_first(generation):
            self._rounding.attempt(generation)
        elif not self._plain and (self._chains or search.form.coupling.congested(generation.duals)):
            return self._round_by_lp(generation, seconds)
        elif converged and self._searched_enough:
            return self._finish.run(generation, seconds)
        elif converged or self._worth_trying(generation):
            before = search.cost
            self._search_locally(generation)
            fruitful = before - search.cost > Effort.fruitful * (search.cost - search.target)
            self._fruitless += converged and not fruitful
        return True

    def _splits_next(self, generation: ColumnGeneration) -> bool:
        """Once, after rounding up has failed, where a node takes only a few quick rounds."""
        if not (self._may_split and self._rounding.tries and self._search.schedule is not None):
            return False
        if generation.small or generation.dense or generation.hemmed_in:
            return False
        return is_urgent(self._search, generation) or not self._search_comes_first(generation)

    def _search_comes_first(self, generation: ColumnGeneration) -> bool:
        """Where lines matter to few units, it does better than a second rounding, and sooner."""
        coupling, duals = self._search.form.coupling, generation.duals
        if self._chains or not self._rounding.tries or coupling.congested(duals):
            return False
        return coupling.priced_alike(duals)

    def _round_by_lp(self, generation: ColumnGeneration, seconds: float) -> bool:
        """The local search sees no lines or stores, so after its first try dives take over."""
        search, doubt = self._search, generation.doubt
        if self._finish.lifts(generation):
            generation.converged = True  # the rounds go on there, with cuts
            return self._finish.run(generation, seconds)
        outdated = self._dived_at > Timing.outdated * self._allowance
        # On a dense network a dive costs as much as all the rounds, so the one dive waits for them.
        ready = doubt < Timing.certain * self._allowance or not generation.dense
        stuck = generation.converged or search.stuck(doubt)
        if outdated and (generation.converged or (ready and self._worth_trying(generation))):
            last = generation.converged or generation.dense
            self._tried_at, self._dived_at = doubt, 0.0 if last else doubt
            self._may_dive_again = not self._dive.attempts
            self._dive.attempt(generation)
        elif self._may_dive_again and stuck and not (outdated or self._far or generation.dense):
            self._may_dive_again = False
            self._dive.attempt(generation)  # a finer one costs less than branching
        elif generation.converged:
            self._may_dive_again = False
            self._aside.join()
            return search.done or self._finish.run(generation, seconds)
        elif not outdated and doubt < Timing.hopeless * min(
            search.cost - search.target, self._allowance
        ):
            generation.converged = True  # more rounds would prove nothing
        return True

    def close(self) -> None:
        self._finish.close()
        self._aside.join()

    @property
    def _far(self) -> bool:
        return self._search.cost - self._search.bound > Effort.far * self._allowance

    @property
    def _searched_enough(self) -> bool:
        """Far from a proof it is the bound that lacks, so one fruitless search is enough."""
        if self._far:
            self._retries = min(self._retries, 1)
        return self._fruitless >= self._retries

    @property
    def _allowance(self) -> float:
        return self._search.target - self._search.bound

    def _lumpiness(self, generation: ColumnGeneration) -> float:
        """About what it costs that capacity comes in whole units: part of one, every hour."""
        duals = generation.duals.mean
        wasted = Forecast.spare_reach * duals[REACH] + Forecast.spare_output * abs(duals[OUTPUT])
        return self._search.form.scales.median_size * float(wasted.sum())

    def _worth_trying(self, generation: ColumnGeneration) -> bool:
        """Whether the prices are good enough for a schedule that could prove the gap."""
        search, doubt = self._search, generation.doubt
        if doubt > Timing.progress * self._tried_at or not search.stuck(doubt):
            return False
        if self._plain and self._tried_at < Timing.sound * self._allowance and self._far:
            return False
        size, power = abs(search.bound), Forecast.rounding_power
        rounding = Forecast.rounding * generation.imbalance**power * size ** (1 - power)
        rounding *= max(search.form.shape[1] / 48, 1.0) ** Forecast.horizon_power
        trusted = self._informed and not self._chains
        bounding = min(doubt, Forecast.trust * size) if trusted else doubt
        forecast = math.hypot(self._lumpiness(generation), rounding) + bounding
        return forecast <= self._allowance or doubt <= Timing.certain * self._allowance

    def _rounded(self, generation: ColumnGeneration) -> np.ndarray:
        mean = generation.mixture.on
        return nearest_commitment(self._search.form, generation.duals, mean)

    def _search_locally(self, generation: ColumnGeneration) -> None:
        search, allowance = self._search, self._allowance
        lumpy = self._lumpiness(generation) > Effort.lumpy * allowance
        outdated = self._tried_at > max(2 * generation.doubt, Timing.outdated * allowance)
        chains = self._chains if outdated else 2 * self._chains
        least = Effort.heavy if lumpy or self._chains else Effort.light
        self._chains = min(max(chains, least), Effort.most)
        if search.schedule is None or outdated or self._fruitless % 2:
            on = self._rounded(generation)
        else:
            on = np.array(search.schedule.commitment)
        self._tried_at = generation.doubt
        _log.debug("a local search of %d chains begins", self._chains)
        task = (on, generation.duals, generation.bound, self._chains, not generation.converged)
        # On a network it is mostly a dispatch, which contends with the rounds for Python's lock.
        if aside := self._aside.parallel and not search.form.instance.grid.limited:
            self._aside.submit(partial(self._helpers_local.attempt, *task))
        if not aside or generation.converged:
            self._local.attempt(*task)
