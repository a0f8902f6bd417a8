"""A partly fixed MILP, solved by HiGHS a turn at a time."""

import logging
import math
import time

import numpy as np

from l2o.coupling.system import OUTPUT, Duals
from l2o.dispatch.bracket import band_around, widest_band
from l2o.dw.search import Search
from l2o.kernel.fleet import commit_fleet
from l2o.milp.matrix import Model, build
from l2o.milp.program import Options
from l2o.milp.task import MilpTask, Report
from l2o.milp.thermal import Band
from l2o.milp.worker import Worker
from l2o.problem import FREE
from l2o.problem.arrays import sum_rows

_log = logging.getLogger(__name__)

PRICE_BAND = 0.02  # the usual `width` of a restricted model


def restricted_model(
    search: Search,
    fixings: np.ndarray,
    duals: Duals,
    width: float = math.inf,
    elastic: bool = False,
    limits: np.ndarray | None = None,
    shedding: np.ndarray | bool = False,
    resting: np.ndarray | None = None,
) -> Model | None:
    """The MILP under more fixings, or None if some unit cannot obey them.

    Units with no free hour keep to the outputs that prices within `width` typical prices of
    `duals` would draw from them, or that they have in the best schedule. An `elastic` model may
    miss its rows at a price. It begins with the line `limits` marked, or with all that are known.
    Load may be shed where it is near that, or `shedding` says. `resting` sources stay at a limit.
    At an infinite `width`, no unit, load or source is held, and no row may be missed.
    """
    form, boxes = search.form, search.form.coupling.boxes
    fixings = form.with_forced(fixings)
    response = commit_fleet(form, duals, fixings)
    if not np.isfinite(response.cost).all():
        return None
    if math.isinf(width):
        return build(form, fixings, widest_band(form, response.on), search.clock, limits=limits)
    floor, ceiling = band_around(form, response.on, duals, width)
    shedding = boxes.near_shedding(duals.nodes, 0.5) | shedding
    if (best := search.schedule) is not None:
        same = (best.commitment == response.on).all(axis=1, keepdims=True)
        known = np.where(same, best.power, response.supply[:, OUTPUT])
        floor, ceiling = np.minimum(floor, known), np.maximum(ceiling, known)
        if best.shed_load.size:
            shed = sum_rows(form.coupling.layout.node, best.shed_load, len(duals.nodes))
            shedding |= shed[boxes.node[boxes.kinds["shed"]]] > 0
    return build(
        form,
        fixings,
        Band(floor, ceiling),
        search.clock,
        shedding=shedding,
        miss_price=form.miss_price(np.count_nonzero(fixings, axis=1) > 0) if elastic else None,
        limits=limits,
        resting=resting,
    )


def affordable(penalties: np.ndarray, room: float) -> np.ndarray:
    """The fixings of every schedule that costs no more than `room` above the Lagrangian bound."""
    excluded = penalties > max(room, 0.0) + 1e-6
    return np.where(excluded[:, 0], 1, np.where(excluded[:, 1], 0, FREE))


def widened(free: np.ndarray, spread: int) -> np.ndarray:
    """With the hours that are within `spread` of those marked."""
    for _ in range(min(spread, free.shape[1])):
        padded = np.pad(free, ((0, 0), (1, 1)))
        free = free | padded[:, 2:] | padded[:, :-2]
    return free


def whole_problem(search: Search) -> Options:
    """HiGHS's options for a MILP that has to prove the search's own gap."""
    return {"mip_rel_gap": 0.999 * search.gap, "mip_abs_gap": 0.0}


class RestrictedMilp:
    """Runs one model at a time, and offers its solutions to the search.

    A model that turns out to lack a line limit is given it, and begun again. Unless `overlap`
    allows a second core, HiGHS is paused whenever this process works.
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
        duals: Duals,
        options: Options | None = None,
        *,
        valid_up_to: float = -math.inf,
        warm: bool = True,
    ) -> None:
        """The model's bound holds for the whole instance as far as `valid_up_to`."""
        self._duals, self._valid_up_to, self._warm, self.seconds = duals, valid_up_to, warm, 0.0
        defaults: Options = {"mip_rel_gap": min(self._search.gap / 5, 2e-4)}
        self._options = defaults | (options or {})
        self._submit(model)

    def advance(self, seconds: float) -> None:
        """Carry on from where the last turn ended."""
        began = time.perf_counter()
        while not self._search.done and (report := self._worker.listen(began + seconds)):
            self._take(report)
        self.seconds += time.perf_counter() - began
        self._rest()

    def close(self) -> None:
        self._worker.close()

    def _submit(self, model: Model) -> None:
        self._model, self._incomplete = model, False
        best, start, fixings = self._search.schedule, None, model.thermal.fixings
        free = fixings == FREE
        if self._warm and best is not None and (free | (fixings == best.commitment)).all():
            start = (model.thermal.on_columns, best.commitment[free])
        _log.info("a MILP begins, with %d free commitments", free.sum())
        self._worker.submit(MilpTask(model.program, self._options, start))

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
            schedule = self._model.schedule(report.values)
            self._incomplete = bool(self._model.overlooked(report.values).any())
            search.offer(schedule, tentative=True)
            if not search.done:
                near = self._duals if search.dispatch_duals is None else search.dispatch_duals
                search.try_commitment(np.array(schedule.commitment), near)
        # If HiGHS calls a model infeasible that holds the best schedule, the search must object.
        holds_one = search.schedule is not None and search.cost <= self._valid_up_to
        denied = holds_one and report.bound == math.inf
        search.raise_bound(math.inf if denied else min(report.bound, self._valid_up_to))
        ended = report.finished or report.objective <= search.target
        if self._incomplete and ended and not search.done:
            self._submit(self._model.with_rows())
