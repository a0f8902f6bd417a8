"""The part of the master that does not come from the pool: its rows, its boxes and its metric."""

import numpy as np

from l2o.coupling.layout import NONE
from l2o.coupling.rows import NO_ENTRIES, Entries, Numbering, Rows, box_entries, joined, number_rows
from l2o.coupling.system import Duals
from l2o.dw.groups import Groups
from l2o.dw.metric import Effects
from l2o.kernel.form import StandardForm


class Frame:
    """The `working` rows are numbered by step, and the stores' rows after them.

    Each movable box, each inequality's slack and each line's overflow is a group of two: nothing,
    and its whole range. `capacity` is that of the units that may be in the master's mixture.
    `resting` sources stay at a limit.
    """

    def __init__(
        self,
        form: StandardForm,
        rows: Rows,
        working: np.ndarray,
        shedding: np.ndarray,
        resting: np.ndarray,
        capacity: float,
    ) -> None:
        self._form, self.rows, self.working = form, rows, working
        self.shedding, self.resting, self.capacity = shedding, resting, capacity
        coupling, stores = form.coupling, form.coupling.layout.store_families
        shared = working.copy()
        shared[stores] = False
        self.numbers = np.ascontiguousarray(number_rows(np.ascontiguousarray(shared.T)).T)
        self.numbering, self.shared = Numbering.of(self.numbers), int(shared.sum())
        self.numbers[stores] = number_rows(working[stores], self.shared)
        self.count = int(working.sum())
        self._places = np.flatnonzero(working)[np.argsort(self.numbers[working])]

        boxes, self.lower = coupling.boxes, coupling.boxes.lower
        if form.instance.classic:  # an idle unit's surplus would set the scale of this box
            least = np.minimum(form.instance.demand - capacity, boxes.upper[0] - 1.0)
            self.lower = np.maximum(self.lower, least)
        self._movable = boxes.movable(shedding)
        if resting.any():
            self._movable &= resting == 0
            self.lower = np.where(resting > 0, boxes.upper, self.lower)
        self._ranges = boxes.upper[self._movable] - self.lower[self._movable]
        self._list_groups()
        self.effects = Effects(coupling, rows, self.numbering, self.count)

    def fits(
        self, working: np.ndarray, shedding: np.ndarray, resting: np.ndarray, capacity: float
    ) -> bool:
        pairs = (working, self.working), (shedding, self.shedding), (resting, self.resting)
        return capacity == self.capacity and all(np.array_equal(*pair) for pair in pairs)

    def overlooked_gain(self, duals: Duals) -> float:
        """What the `resting` sources would gain by moving, at these prices."""
        if not self.resting.any():
            return 0.0
        boxes = self._form.coupling.boxes
        wrong = np.maximum(self.resting * boxes.reduced_costs(duals.rows, duals.nodes), 0.0)
        return float(np.vdot(wrong, boxes.upper - boxes.lower))

    def packed(self, values: np.ndarray) -> np.ndarray:
        """From a value for each family and step to one for each working row."""
        return values.ravel()[self._places]

    def unpacked(self, vector: np.ndarray) -> np.ndarray:
        values = np.zeros(self.working.shape)
        values.ravel()[self._places] = vector
        return values

    def write(self, centre: np.ndarray, out: Groups) -> int:
        """Write the first groups, with costs at the packed duals `centre`. Returns how many."""
        count, (rows, columns, values) = len(self._costs), self._entries
        costs = self._costs - np.bincount(columns, values * centre[rows], count)
        out.starts[: count + 1] = self._starts
        out.rows[: len(rows)], out.vectors[: len(rows)] = rows, values
        out.costs[0 : 2 * count : 2], out.costs[1 : 2 * count : 2] = np.maximum(
            [-costs, costs], 0.0
        )
        return count

    @property
    def size(self) -> tuple[int, int]:
        """How many groups and entries `write` writes."""
        return len(self._costs), len(self._entries.rows)

    def box_values(self, weights: np.ndarray) -> np.ndarray:
        values = self.lower.copy()
        values[self._movable] += self._ranges * weights[1 : 2 * len(self._ranges) : 2]
        return values

    def overflow(self, weights: np.ndarray) -> Entries:
        """In MW, by line and step."""
        (line, step, most), count = self._overflow, len(self._costs)
        return Entries(line, step, most * weights[2 * (count - len(most)) + 1 : 2 * count : 2])

    def _list_groups(self) -> None:
        coupling, rows, numbers = self._form.coupling, self.rows, self.numbers
        boxes = box_entries(rows, numbers, coupling.boxes, number_rows(self._movable))
        family, step = np.nonzero(self.working & ~rows.equality[:, None])
        slack = Entries(
            numbers[family, step], len(self._ranges) + np.arange(len(step)), -np.ones(len(step))
        )
        spare = np.full(len(step), self.capacity + 1.0)
        parts, ranges, prices = (
            [boxes, slack],
            [self._ranges, spare],
            [coupling.boxes.price[self._movable], 0.0 * spare],
        )
        self._overflow = NO_ENTRIES  # with its range, by line and step
        if coupling.limits.screen is not None:
            limit = rows.line[family] != NONE
            rating = coupling.limits.limit(rows.line[family[limit]], rows.lost[family[limit]])
            rating = rating[np.arange(len(rating)), step[limit]]
            spare[limit] = 4.0 * rating + self._form.scales.mean_size
            family, line, weight = coupling.overflow_entries(rows, np.unique(family))
            entry, step = np.nonzero(
                self.working[family] & np.isfinite(coupling.overflow_price[line])
            )
            family, line = family[entry], line[entry]
            _, first, member = np.unique(
                line * numbers.shape[1] + step, return_index=True, return_inverse=True
            )
            column = len(self._ranges) + len(spare) + member
            parts.append(Entries(numbers[family, step], column, weight[entry]))
            families, which = np.unique(family[first], return_inverse=True)
            ranges.append(coupling.most_miss(rows, families)[which, step[first]])
            prices.append(coupling.overflow_price[line[first], step[first]])
            self._overflow = Entries(line[first], step[first], ranges[-1])
        (row, column, value), size = joined(parts), np.concatenate(ranges)
        order = np.argsort(column.astype(np.int64) * self.count + row)
        self._entries = Entries(row[order], column[order], (value * size[column])[order])
        self._costs = size * np.concatenate(prices)
        starts = np.r_[0, np.bincount(column, minlength=len(size)).cumsum()]
        self._starts = np.column_stack([2 * np.arange(len(starts)), starts, starts, starts])
