"""The restricted master, with its prices held near a centre by a quadratic term."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from l2o.coupling.rows import Entries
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
from l2o.dw.working import WorkingSet
from l2o.kernel.fleet import Columns
from l2o.kernel.form import StandardForm
from l2o.runtime.clock import Clock

_ACCURACY = 0.2  # of the gain that the master predicts: the pool is no better a model than that
_NEAR_SHEDDING = 0.5  # of its price: from here on, shed load is in the master
_RESTING = 0.15  # typical prices by which a source must gain or lose to be left out,
_CALM = 0.7  # and its price's last move as well, which fades by this factor
_FEW_ROWS = 150  # for which a band is not worth looking for
_RETRIES = 2  # when the prices leap past that


@dataclass(frozen=True, eq=False)
class Restricted:
    """The master at a centre: the frame's groups, and from `first_unit_group` on the units'."""

    frame: Frame
    centre: np.ndarray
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
    overflow: Entries  # by line and step
    use: np.ndarray


@dataclass(frozen=True, eq=False)
class Proposal:
    """The next duals to price at, and what the pool says that the Lagrangian is there.

    `imbalance` and `overlooked` are in squared MW: the first for the master's own rows, and the
    second for limits that it broke without knowing them.
    """

    duals: Duals
    value: float
    mixture: Mixture
    imbalance: float
    overlooked: float


class Master:
    """With `cut`, units' columns are cut into segments that it mixes apart."""

    def __init__(self, form: StandardForm, pool: Pool, start: Duals, cut: bool) -> None:
        self._form, self._pool, self._cut, self._last = form, pool, cut, start
        self.frame: Frame | None = None
        self.working = WorkingSet(form.coupling)
        self.working.admit(start.rows)
        self._sources = (boxes := form.coupling.boxes).node[1 : boxes.kinds["source"].stop]
        self._unrest = 0.0 * start.nodes[self._sources]  # how far each one's price has lately moved

    def solve(
        self,
        centre: Duals,
        step: float,
        factors: np.ndarray,
        expected_gain: float,
        floor: float,
        clock: Clock,
        on_duals: Callable[[Duals], None] = lambda _: None,
    ) -> Proposal:
        """Each zone's prices have their own `factors` on the `step`.

        `on_duals` gets the proposal's duals well before the rest of it is known.
        """
        coupling = self._form.coupling
        for _ in range(_RETRIES + 1):
            problem = self.restricted(centre)
            frame, groups = problem.frame, problem.groups
            metric = frame.effects.metric(step, factors)
            newton = new_newton(frame.count, frame.shared, _band_width(problem))
            level = max(expected_gain, floor) / max(len(groups.costs), 1)
            move, weights = maximise(
                groups,
                problem.rhs,
                metric,
                newton,
                frame.numbering.starts,
                level,
                _ACCURACY,
                floor,
                clock,
            )
            self._last = trial = coupling.duals(frame.unpacked(problem.centre + move))
            leapt = (coupling.boxes.near_shedding(trial.nodes, 1.0) & ~frame.shedding).any()
            if not leapt:
                break
        on_duals(trial)
        mixture, overlooked = self.mixture(problem, weights), np.inf if leapt else 0.0
        if coupling.limits.screen is not None:
            supplied = coupling.screened(mixture.supply[:, OUTPUT], mixture.boxes)
            in_play = np.maximum(frame.unpacked(problem.centre), trial.rows[: len(frame.rows)])
            overlooked += self.working.update(supplied, in_play, step)
        units = groups._replace(starts=groups.starts[problem.first_unit_group :])
        saving = problem.saving + least_costs(units, frame.packed(trial.rows) - problem.centre)
        value = trial.value(problem.newest.priced(trial)) + saving + frame.overlooked_gain(trial)
        moved = np.abs(trial.nodes[self._sources] - centre.nodes[self._sources])
        self._unrest = np.maximum(_CALM * self._unrest, moved)
        trial = replace(trial, expected=mixture.boxes)
        return Proposal(trial, value, mixture, frame.effects.imbalance(metric, move), overlooked)

    def restricted(self, centre: Duals) -> Restricted:
        """The centre's prices on rows that have been dropped are taken as nothing."""
        form, held, slots = self._form, self._pool.held, self._pool.slots()
        frame, layout = self._frame(centre, slots), form.coupling.layout
        packed = frame.packed(frame.rows.padded(centre.rows))
        if np.count_nonzero(packed) < np.count_nonzero(centre.rows):
            centre = form.coupling.duals(frame.unpacked(packed))
        out, segments = self._space(frame, len(slots))
        first = frame.write(packed, out)
        market = Market(
            frame.numbering, frame.rows.shift, layout.zone_node, layout.zone_reserve, centre.zones,
            layout.cut_families.start, form.coupling.on_shift,
        )  # fmt: skip
        end, saving = write_units(
            form.units.limits,
            self._pool.net(centre),
            slots,
            market,
            self._cut,
            first,
            out,
            segments,
        )
        out = out._replace(
            starts=out.starts[: end + 1], costs=out.costs[: out.starts[end, MEMBERS]]
        )
        leads = slots[np.diff(held.owner[slots], prepend=-1) > 0]
        newest = Columns(held.on[leads], held.supply[leads], held.cost[leads])
        power, reach = newest.supply[:, OUTPUT], newest.supply[:, REACH]
        activity = form.coupling.activity(frame.rows, power, reach, frame.lower, newest.on)
        rhs = frame.rows.required - activity
        return Restricted(
            frame, packed, out, frame.packed(rhs), segments, first, newest, leads, saving
        )

    def mixture(self, problem: Restricted, weights: np.ndarray) -> Mixture:
        first, held = problem.first_unit_group, self._pool.held
        on, supply = problem.newest.on.astype(float), problem.newest.supply.copy()
        use = np.zeros(len(held.owner))
        segments = problem.segments._replace(spans=problem.segments.spans[first:])
        mix_units(held, problem.groups.starts[first:], segments, weights, on, supply, use)
        unmixed = np.bincount(held.owner[use > 0], minlength=len(on)) == 0
        use[problem.newest_slots[unmixed]] = 1.0
        frame = problem.frame
        return Mixture(on, supply, frame.box_values(weights), frame.overflow(weights), use)

    def _space(self, frame: Frame, columns: int) -> tuple[Groups, Segments]:
        """Room for the most that can be written. Little of it is ever touched."""
        (units, periods), (groups, entries) = self._form.shape, frame.size
        mixing = min(columns - units, units)
        listed = entries + mixing * frame.shared
        members = 2 * groups + columns * (periods if self._cut else 1) + 1
        out = Groups(
            np.empty((groups + mixing * periods + 1, 4), np.int64),
            np.empty(listed, np.uint32),
            np.empty(listed, np.uint32),
            np.empty(listed),
            np.empty(entries + (columns - units) * frame.shared),
            np.empty(members),
        )
        return out, Segments(np.empty((len(out.starts), 2), np.int64), np.empty(members, np.int64))

    def _frame(self, centre: Duals, slots: np.ndarray) -> Frame:
        """The last frame, unless it lacks something or holds what is no longer needed."""
        form, held, rows = self._form, self._pool.held, self._form.coupling.rows
        working, highest = self.working.mask(rows), np.maximum(centre.nodes, self._last.nodes)
        shedding = form.coupling.boxes.near_shedding(highest, _NEAR_SHEDDING)
        running = ~form.scales.standby
        if not running.all():
            running[held.owner[slots[held.on[slots].any(axis=1)]]] = True
        capacity = float(form.units.limits["high"] @ running)
        resting = form.coupling.resting(centre, _RESTING * form.price_scale + self._unrest)
        if self.frame is None or not self.frame.fits(working, shedding, resting, capacity):
            self.frame = Frame(form, rows, working, shedding, resting, capacity)
        return self.frame


def _band_width(problem: Restricted) -> int:
    """How far from the diagonal the Newton matrix reaches."""
    if problem.frame.shared <= _FEW_ROWS:
        return problem.frame.shared
    starts, rows = problem.groups.starts[:, ROWS], problem.groups.rows
    used = np.flatnonzero(np.diff(starts))
    widest = (rows[starts[used + 1] - 1] - rows[starts[used]]).max(initial=0)
    return int(max(widest, np.diff(problem.frame.numbering.starts).max()))
