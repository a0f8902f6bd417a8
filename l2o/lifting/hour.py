"""One hour of the network by itself, and the cuts that follow from a unit's being on or off in it.

An LP tries to part the master's solution into a share that has the unit on and a share that has it
off, each within the hour's limits (Bonami, 2012). If it cannot, its duals express the unit's state
as a constant plus multiples of slacks. To bring that to 0 or to 1 takes so much of those slacks,
which is the cut. It is valid whatever the duals are, so no tolerance of the LP bears on a bound.
"""

from typing import NamedTuple

import numpy as np

from l2o.coupling.rows import Entries, Rows
from l2o.coupling.system import OUTPUT, REACH, Coupling
from l2o.dw.generation import ColumnGeneration
from l2o.lifting.form import Cut
from l2o.milp.program import Program
from l2o.runtime.clock import Clock
from l2o.simplex.lp import Lp


class Separation:
    """Each slack gets some *leeway*, the less the dearer it is. That keeps a cut from leaning on
    what the master can move for nothing."""

    leeway = 0.003  # of a typical unit's size,
    most_leeway = 0.01  # and of a variable's own range
    least_slack = 0.05  # of the leeway: a variable with less is left out of the LP
    far = 1.0  # typical sizes: so is a row with more
    whole = 0.005  # a fraction this near to 0 or 1
    inside = 1e-4  # the constant must be this far between them, for the sake of rounding
    deep = 1e-3  # MW by which a cut must be broken
    negligible = 1e-5  # of a unit's size: a weight on its being on that is dropped
    margin = 1e-9  # of the sum that gives a cut's level


class Variables(NamedTuple):
    """Tables by variable and step, in MW, apart from `dearness` in money for each MW."""

    value: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    dearness: np.ndarray


def _soft_lines(coupling: Coupling, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
    """The lines that may overflow, and by family and line what a MW of that adds."""
    family, line, weight = coupling.overflow_entries(rows, np.arange(len(rows)))
    soft = np.isfinite(coupling.overflow_price[line]).any(axis=1)
    lines, member = np.unique(line[soft], return_inverse=True)
    shift = np.zeros((len(rows), len(lines)))
    shift[family[soft], member] = weight[soft]
    return lines, shift


class Solution:
    """The master's, on a form that is set apart.

    The `columns` are each unit's output above its least, the boxes at nodes, what links put in at
    their sources, the overflow of those `lines` that have a penalty, and each unit's being on times
    its `size`. The `rows` are all the families.
    """

    def __init__(self, generation: ColumnGeneration) -> None:
        self.form = form = generation.form
        mixture, duals = generation.mixture, generation.duals
        coupling, boxes, self.on = form.coupling, form.coupling.boxes, mixture.on
        self.low, high = (np.broadcast_to(a, form.shape) for a in form.instance.output_limits())
        self.size, self.span = (
            np.maximum(np.abs(high), form.scales.mean_size * 1e-3),
            high - self.low,
        )
        self.power = mixture.supply[:, OUTPUT]
        gain = np.abs(form.instance.fleet.average_cost[:, None] - duals.zones[:, OUTPUT])
        above = self.power - self.low * self.on, 0.0 * high, self.span, gain
        state = *(self.size * on for on in (self.on, form.fixings == 1, form.fixings != 0)), gain
        cost = np.abs(boxes.reduced_costs(duals.rows, duals.nodes))
        placed, links = slice(boxes.kinds["discharge"].stop), boxes.kinds["link"]
        rows = self.families = coupling.rows
        prices = np.abs(rows.padded(duals.rows))
        self.lines, self.overflow_shift = _soft_lines(coupling, rows)
        overflow = self._overflow(mixture.overflow, prices)
        parts = (
            above,
            [table[placed] for table in (mixture.boxes, boxes.lower, boxes.upper, cost)],
            [table[links] for table in (-mixture.boxes, -boxes.upper, -boxes.lower, cost)],
            overflow,
            state,
        )
        self.columns = Variables(*map(np.concatenate, zip(*parts, strict=True)))
        self.on_shift = np.zeros((len(rows), len(high)))
        self.on_shift[coupling.layout.cut_families] = coupling.on_shift
        activity = coupling.activity(
            rows, self.power, mixture.supply[:, REACH], mixture.boxes, self.on
        )
        self.rows = Variables(
            activity + self.overflow_shift @ overflow.value,
            rows.required,
            np.where(rows.equality[:, None], rows.required, np.inf),
            prices,
        )
        self.binding = self.rows.value - rows.required < Separation.far * form.scales.mean_size
        self.binding[: coupling.layout.cut_families.start] = False
        self.binding[: coupling.layout.islands] = True
        self.binding &= rows.active

    def _overflow(self, given: Entries, prices: np.ndarray) -> Variables:
        penalty = self.form.coupling.overflow_price[self.lines]
        value, allowed = np.zeros(penalty.shape), np.isfinite(penalty)
        value[np.searchsorted(self.lines, given.rows), given.columns] = given.values
        dearness = np.abs(np.where(allowed, penalty, 0.0) - self.overflow_shift.T @ prices)
        return Variables(value, 0.0 * value, np.where(allowed, np.inf, 0.0), dearness)


class Hour:
    """Its variables are the solution's columns, and then the activities of its own rows."""

    def __init__(self, solution: Solution, step: int, clock: Clock) -> None:
        self._solution, self._step, self._clock = solution, step, clock
        form, on = solution.form, solution.on[:, step]
        families = np.flatnonzero(solution.binding[:, step])
        parted = np.flatnonzero(np.minimum(on, 1.0 - on) > Separation.whole)
        self._matrix = np.r_[self._coupling_rows(families), self._capacity_rows(parted)]
        self._width = self._matrix.shape[1]
        self._states = slice(self._width - len(on), self._width)
        value, lower, upper, dearness = (table[:, step] for table in solution.columns)
        self._value = np.r_[value, self._matrix @ value]
        self._lower = np.r_[lower, solution.rows.lower[families, step], 0.0 * parted]
        self._upper = np.r_[upper, solution.rows.upper[families, step], np.inf + parted]
        dearness = np.r_[dearness, solution.rows.dearness[families, step], dearness[parted]]
        most, span = Separation.leeway * form.scales.mean_size, self._upper - self._lower
        leeway = np.minimum(most / (1 + dearness / form.price_scale), Separation.most_leeway * span)
        slacks = np.maximum([self._value - self._lower, self._upper - self._value], 0.0)
        self._down, self._up = (slacks + leeway) * (span > 0)
        self._moving = np.minimum(self._down, self._up) > Separation.least_slack * most

    def cuts(self, units: np.ndarray) -> list[Cut]:
        """Those that the solution breaks: at most one for each of these units.

        Each unit's state has a second column, with the cost, which stands in when its turn comes.
        """
        own, size = self._states.start + units, self._solution.size[units, self._step]
        columns = np.r_[np.flatnonzero(self._moving[: self._width]), own]
        variables = np.r_[columns, self._width : len(self._value)]
        stand_ins = np.arange(len(columns) - len(own), len(columns))
        lp, found = self._lp(columns, stand_ins, size), []
        start, everything = lp.basis(), np.arange(len(variables))
        for unit, state, stand_in, most in zip(units, own, stand_ins, size, strict=True):
            on, (down, up) = self._solution.on[unit, self._step], (self._down, self._up)
            falls = np.minimum(on * down, (1 - on) * up)[variables]
            rises = np.minimum(on * up, (1 - on) * down)[variables]
            falls[stand_ins] = rises[stand_ins] = 0.0
            falls[variables == state] = rises[variables == state] = 0.0
            falls[stand_in] = rises[stand_in] = most
            lp.load(start, everything, -falls, rises)
            lp.solve()
            if -lp.objective < 0.999 * on * (1 - on) * most:
                duals = -lp.solution().duals / most
                rates = np.r_[-duals @ self._matrix, duals]
                rates[state] += 1.0 / most
                found += self._cut(rates, np.where(rates > 0, on, 1 - on))
        return found

    def _coupling_rows(self, families: np.ndarray) -> np.ndarray:
        solution, step = self._solution, self._step
        shift, coupling = solution.families.shift[families], solution.form.coupling
        own = shift[:, coupling.layout.zone_node[0] :].copy()
        for node, efficiency in coupling.boxes.ports[1:]:
            own[:, -len(node) :] -= shift[:, node] * efficiency[:, step]
        low, size = solution.low[:, step], solution.size[:, step]
        states = (own[:, : len(low)] * low + solution.on_shift[families]) / size
        return np.c_[own, solution.overflow_shift[families], states]

    def _capacity_rows(self, units: np.ndarray) -> np.ndarray:
        """A unit that is partly on has only that part of its range."""
        solution, each = self._solution, np.arange(len(units))
        matrix = np.zeros((len(units), len(solution.columns.value)))
        matrix[each, units] = -1.0
        matrix[each, units - len(solution.on)] = (solution.span / solution.size)[units, self._step]
        return matrix

    def _lp(self, columns: np.ndarray, stand_ins: np.ndarray, size: np.ndarray) -> Lp:
        """Of how far the share that is on departs from the solution. Its bounds set only scales."""
        matrix, reach = self._matrix[:, columns], np.minimum(self._down, self._up)
        cost, width, rows = np.zeros(len(columns)), reach[columns], reach[self._width :]
        cost[stand_ins], width[stand_ins] = -1.0, size
        i, j = np.nonzero(np.abs(matrix) > 1e-9)
        program = Program(cost, -width, width, cost > 0, -rows, rows, i, j, matrix[i, j])
        return Lp(program, self._clock, np.arange(len(cost) + len(rows)), np.zeros(2, np.int64))

    def _cut(self, rates: np.ndarray, share: np.ndarray) -> list[Cut]:
        """The state is the `rates` times the variables. Each is measured from the bound that held
        it in the LP, which the `share` decides."""
        size, states = self._solution.size[:, self._step], self._states
        from_upper = np.isfinite(self._upper) & (share * self._up <= (1 - share) * self._down)
        sign, bound = (
            np.where(from_upper, -1.0, 1.0),
            np.where(from_upper, self._upper, self._lower),
        )
        constant, rates = rates @ bound, sign * rates
        if not Separation.inside < constant < 1 - Separation.inside:
            return []
        weights = np.maximum(rates * constant, -rates * (1 - constant))
        fraction = (rates[states] * size) % 1  # other units are whole too, as in Gomory's cut
        weights[states] = np.minimum(fraction * constant, (1 - fraction) * (1 - constant)) / size
        weights *= sign * (self._lower < self._upper)
        level = constant * (1 - constant) + weights @ bound
        level -= Separation.margin * (np.abs(rates) @ np.abs(bound))
        values = weights[: self._width] + weights[self._width :] @ self._matrix
        largest = np.abs(values[(self._lower < self._upper)[: self._width]]).max()
        if values @ self._value[: self._width] >= level - Separation.deep * largest or not largest:
            return []
        values, level = values / largest, level / largest
        on_shift = values[states] * size - values[: len(size)] * self._solution.low[:, self._step]
        dropped = np.abs(on_shift) < Separation.negligible * size
        level -= np.maximum(on_shift[dropped], 0.0).sum()
        lines = self._solution.lines
        shift, overflow = np.split(values[: states.start], [states.start - len(lines)])
        used = overflow > 0
        return [Cut(self._step, shift, on_shift * ~dropped, level, lines[used], overflow[used])]
