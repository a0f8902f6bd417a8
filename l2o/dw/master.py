"""The restricted master, with its prices held near a centre by a quadratic term."""

from dataclasses import dataclass, replace

import numpy as np

from l2o.coupling.layout import NONE
from l2o.coupling.system import OUTPUT, REACH, Duals
from l2o.dw.frame import Frame
from l2o.dw.groups import (
    MEMBERS,
    ROWS,
    Groups,
    Market,
    Segments,
    least_costs,
    mix_units,
    write_units,
)
from l2o.dw.interior import maximise
from l2o.dw.newton import new_newton
from l2o.dw.pool import Pool
from l2o.kernel.fleet import Columns
from l2o.kernel.form import StandardForm
from l2o.runtime.clock import Clock

_ACCURACY = 0.1  # of the gain that the master predicts: the pool is no better a model than that
_NEAR_SHEDDING = 0.5  # of its price: from here on, shed load is in the master
_RETRIES = 2  # when the prices leap past that
_PATIENCE = 3  # rounds for which a limit with room to spare stays in the master
_ROOMY = 0.02  # of a typical unit
_TINY_PRICE = 0.01  # in typical prices: what the interior point leaves on a limit with room


@dataclass(frozen=True, eq=False)
class Restricted:
    """The master at a centre: the frame's groups, and from `first_unit_group` on the units'."""

    frame: Frame
    groups: Groups
    rhs: np.ndarray
    segments: Segments
    first_unit_group: int
    newest: Columns  # each unit's, from which its groups are measured
    newest_slots: np.ndarray
    saving: float  # how much less than `newest` the best of each group is priced at the centre


@dataclass(frozen=True, eq=False)
class Mixture:
    """A solution of the master. `use` says how much of each of the pool's slots it takes."""

    on: np.ndarray
    supply: np.ndarray
    boxes: np.ndarray
    use: np.ndarray


@dataclass(frozen=True, eq=False)
class Proposal:
    """The next duals to price at, and what the pool says that the Lagrangian is there.

    `imbalance` and `overlooked` are in squared MW: the first for the master's own rows, and the second
    for limits that it broke without knowing them.
    """

    duals: Duals
    value: float
    mixture: Mixture
    imbalance: float
    overlooked: float


class Master:
    """With `cut`, units' columns are cut into segments that it mixes apart."""

    def __init__(self, form: StandardForm, pool: Pool, cut: bool) -> None:
        self._form, self._pool, self._cut = form, pool, cut
        self.frame: Frame | None = None
        self._slack_rounds = np.full(form.coupling.rows.active.shape, _PATIENCE)
        self._last: Duals | None = None

    def solve(
        self, centre: Duals, steps: np.ndarray, expected_gain: float, floor: float, clock: Clock
    ) -> Proposal:
        """`steps` is by family and step, for at least the families that the last solve knew."""
        coupling = self._form.coupling
        for _ in range(_RETRIES + 1):
            problem = self.restricted(centre)
            frame, groups = problem.frame, problem.groups
            metric = frame.metric(frame.packed(frame.rows.padded(steps, float(steps.min()))))
            newton = new_newton(frame.count, frame.shared, _band_width(problem))
            level = max(expected_gain, floor) / max(len(groups.costs), 1)
            move, weights = maximise(
                groups, problem.rhs, metric, newton, level, _ACCURACY, floor, clock
            )
            values = frame.rows.padded(centre.rows) + frame.unpacked(move)
            self._last = trial = coupling.duals(values)
            leapt = (coupling.boxes.near_shedding(trial.nodes, 1.0) & ~frame.shedding).any()
            if not leapt:
                break
        mixture = self.mixture(problem, weights)
        overlooked = np.inf if leapt else 0.0
        if coupling.limits.screen is not None:
            roomy, missed = self._watch_limits(frame, mixture, trial)
            trial, overlooked = (
                coupling.duals(np.where(roomy, 0.0, coupling.rows.padded(values))),
                overlooked + missed,
            )
        change = frame.packed(trial.rows[: len(frame.rows)] - frame.rows.padded(centre.rows))
        units = groups._replace(starts=groups.starts[problem.first_unit_group :])
        value = (
            trial.value(problem.newest.priced(trial)) + problem.saving + least_costs(units, change)
        )
        trial = replace(trial, expected=mixture.boxes)
        return Proposal(trial, value, mixture, frame.imbalance(metric, move), overlooked)

    def restricted(self, centre: Duals) -> Restricted:
        form, held, slots = self._form, self._pool.held, self._pool.slots()
        frame, layout, (count, periods) = (
            self._frame(centre, slots),
            form.coupling.layout,
            form.shape,
        )
        (groups, entries), spare = frame.size, len(slots) - count
        members = 2 * groups + len(slots) * (periods if self._cut else 1) + 1
        mixing = min(spare, count)
        out = Groups(
            np.empty((groups + mixing * periods + 1, 3), np.int64),
            np.empty(entries + mixing * frame.shared, np.uint32),
            np.empty(entries + spare * frame.shared),
            np.empty(members),
        )
        segments = Segments(np.empty((len(out.starts), 2), np.int64), np.empty(members, np.int64))
        first = frame.write(frame.packed(frame.rows.padded(centre.rows)), out)
        market = Market(
            frame.numbering, frame.rows.shift, layout.zone_node, layout.zone_reserve, centre.zones
        )
        end, saving = write_units(
            form.units.limits, held, slots, market, self._cut, first, out, segments
        )
        out = out._replace(
            starts=out.starts[: end + 1], costs=out.costs[: out.starts[end, MEMBERS]]
        )
        leads = slots[np.diff(held.owner[slots], prepend=-1) > 0]
        newest = Columns(held.on[leads], held.supply[leads], held.cost[leads])
        supply = newest.supply
        activity = form.coupling.activity(
            frame.rows, supply[:, OUTPUT], supply[:, REACH], frame.lower
        )
        rhs = frame.packed(frame.rows.required - activity)
        return Restricted(frame, out, rhs, segments, first, newest, leads, saving)

    def mixture(self, problem: Restricted, weights: np.ndarray) -> Mixture:
        first, held = problem.first_unit_group, self._pool.held
        on, supply, use = (
            problem.newest.on.astype(float),
            problem.newest.supply.copy(),
            np.zeros(len(held.owner)),
        )
        segments = problem.segments._replace(spans=problem.segments.spans[first:])
        mix_units(held, problem.groups.starts[first:], segments, weights, on, supply, use)
        unmixed = np.bincount(held.owner[use > 0], minlength=len(on)) == 0
        use[problem.newest_slots[unmixed]] = 1.0
        return Mixture(on, supply, problem.frame.box_values(weights), use)

    def _frame(self, centre: Duals, slots: np.ndarray) -> Frame:
        """The last frame, unless it lacks something or holds what is no longer needed."""
        form, held, old = self._form, self._pool.held, self.frame
        rows, boxes = form.coupling.rows, form.coupling.boxes
        needed = (rows.padded(self._slack_rounds, _PATIENCE) < _PATIENCE) | (
            rows.padded(centre.rows) != 0
        )
        working = rows.active & (needed | (rows.line == NONE)[:, None])
        shedding = boxes.near_shedding(
            np.maximum(centre.nodes, (self._last or centre).nodes), _NEAR_SHEDDING
        )
        running = ~form.scales.standby
        if not running.all():
            running[held.owner[slots[held.on[slots].any(axis=1)]]] = True
        capacity = float(form.units.limits["high"] @ running)
        same = old is not None and old.capacity == capacity
        if not (
            old
            and same
            and np.array_equal(old.working, working)
            and np.array_equal(old.shedding, shedding)
        ):
            old = self.frame = Frame(form, rows, working, shedding, capacity)
        return old

    def _watch_limits(
        self, frame: Frame, mixture: Mixture, trial: Duals
    ) -> tuple[np.ndarray, float]:
        """Learn of the limits that a mixture breaks.

        Returns the rows whose price should be nothing, and the size of what was overlooked.
        """
        coupling, scales = self._form.coupling, self._form.scales
        supplied = coupling.balanced(coupling.supplied(mixture.supply[:, OUTPUT], mixture.boxes))
        coupling.limits.add_broken(supplied - coupling.layout.load)
        rows = coupling.rows
        limit = rows.active & (rows.line != NONE)[:, None]
        room = np.where(limit, rows.shift @ supplied - rows.required, 0.0)
        roomy = (room > _ROOMY * scales.median_size) & (
            rows.padded(trial.rows) < _TINY_PRICE * scales.price
        )
        working, broken = rows.padded(frame.working), room < -1e-6
        idle = rows.padded(self._slack_rounds, _PATIENCE) + 1
        self._slack_rounds = np.where(broken | (working & ~roomy), 0, idle)
        family, step = np.nonzero(broken & ~working)
        leverage = rows.shift[:, coupling.layout.zone_node] ** 2 @ coupling.zone_share
        return roomy, float((room[family, step] ** 2 / np.maximum(leverage[family], 1e-5)).sum())


def _band_width(problem: Restricted) -> int:
    """How far from the diagonal the Newton matrix reaches."""
    starts, rows = problem.groups.starts[:, ROWS], problem.groups.rows
    used = np.flatnonzero(np.diff(starts))
    widest = (rows[starts[used + 1] - 1] - rows[starts[used]]).max(initial=0)
    return int(max(widest, np.diff(problem.frame.numbering.starts).max()))
