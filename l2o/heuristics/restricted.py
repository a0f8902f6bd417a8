"""A partly fixed MILP, solved by HiGHS a turn at a time."""

import logging
import math
import time

import numpy as np

from l2o.dw.search import Search
from l2o.kernel.fleet import commit_fleet
from l2o.kernel.form import OUTPUT
from l2o.milp.dispatch import band_between, widest_band
from l2o.milp.matrix import Band, Model, build
from l2o.milp.program import Options
from l2o.milp.task import MilpTask, Report
from l2o.milp.worker import Worker
from l2o.problem import FREE

_log = logging.getLogger(__name__)

PRICE_BAND = 0.02  # the usual `width` of a restricted model


def restricted_model(
    search: Search, fixings: np.ndarray, duals: np.ndarray, width: float = math.inf
) -> Model | None:
    """The MILP under more fixings, or None if some unit cannot obey them.

    Units with no free hour keep to the outputs that prices within `width` typical prices of
    `duals` would draw from them, or that they have in the best schedule.
    """
    form = search.form
    fixings = np.where(form.fixings == FREE, fixings, form.fixings).astype(np.int8)
    response = commit_fleet(form, duals, fixings)
    if not np.isfinite(response.cost).all():
        return None
    if math.isinf(width):
        return build(form, fixings, widest_band(form, response.on), search.clock)
    radius = width * form.price_scale
    floor, ceiling = band_between(form, response.on, duals - radius, duals + radius)
    if (best := search.schedule) is not None:
        same = (best.commitment == response.on).all(axis=1, keepdims=True)
        known = np.where(same, best.power, response.supply[:, OUTPUT])
        floor, ceiling = np.minimum(floor, known), np.maximum(ceiling, known)
    return build(form, fixings, Band(floor, ceiling), search.clock)


def whole_problem(search: Search) -> Options:
    """HiGHS's options for a MILP that has to prove the search's own gap."""
    return {"mip_rel_gap": 0.999 * search.gap, "mip_abs_gap": 0.0}


class RestrictedMilp:
    """Runs one model at a time, and offers its solutions to the search.

    Unless `overlap` allows a second core, HiGHS is paused whenever this process works.
    """

    def __init__(self, search: Search, overlap: bool) -> None:
        self._search, self._overlap = search, overlap
        self._worker = Worker(search.clock)
        self.seconds = 0.0  # given to the current model

    @property
    def busy(self) -> bool:
        return self._worker.busy

    def begin(
        self,
        model: Model,
        duals: np.ndarray,
        options: Options | None = None,
        *,
        valid_up_to: float = -math.inf,
        warm: bool = True,
    ) -> None:
        """The model's bound holds for the whole instance as far as `valid_up_to`."""
        self._model, self._duals, self._valid_up_to, self.seconds = model, duals, valid_up_to, 0.0
        best, start, free = self._search.schedule, None, model.fixings == FREE
        if warm and best is not None and (free | (model.fixings == best.commitment)).all():
            start = (model.on_columns, best.commitment[free])
        _log.info("a MILP begins, with %d free commitments", free.sum())
        defaults: Options = {"mip_rel_gap": min(self._search.gap / 5, 2e-4)}
        self._worker.submit(MilpTask(model.program, defaults | (options or {}), start))

    def advance(self, seconds: float) -> None:
        """Carry on from where the last turn ended."""
        began = time.perf_counter()
        while not self._search.done and (report := self._worker.listen(began + seconds)):
            self._take(report)
        self.seconds += time.perf_counter() - began
        self._rest()

    def close(self) -> None:
        self._worker.close()

    def _rest(self) -> None:
        if not self._overlap:
            self._worker.pause()

    def _take(self, report: Report) -> None:
        search = self._search
        if (
            report.values is not None
            and report.objective + 1e-10 * abs(report.objective) < search.cost
        ):
            self._rest()
            on = self._model.commitment(report.values)
            search.offer(on, self._model.power(report.values), tentative=True)
            if not search.done:
                near = self._duals if search.dispatch_duals is None else search.dispatch_duals
                search.try_commitment(on, near)
        # If HiGHS calls a model infeasible that holds the best schedule, the search must object.
        holds_one = search.schedule is not None and search.cost <= self._valid_up_to
        denied = holds_one and report.bound == math.inf
        search.raise_bound(math.inf if denied else min(report.bound, self._valid_up_to))
