"""An LP whose bounds can be changed, and whose basis can be kept and gone back to."""

import functools
import math
from typing import NamedTuple

import numpy as np

from l2o.errors import SolverError
from l2o.milp.program import Program, Solution
from l2o.runtime.clock import Clock
from l2o.simplex import pivoting
from l2o.simplex.factors import Factoriser, Factors
from l2o.simplex.inverse import Updates, new_updates
from l2o.simplex.pivoting import OPTIMAL, STALE, UNFINISHED, Problem, State, Work
from l2o.simplex.scaling import scaled
from l2o.simplex.sparse import new_vector

FIRST_ROW = 1 << 40  # a name that leaves room for more columns before it
_PERTURBATION = 1e-7  # of the costs, which ends the ties between like units
_ROOM = 1.5  # for updates, as a share of the matrix's entries
_MARKED_PIVOTS = 40  # since the last factorisation: every trial from a mark pays for them
_PATIENCE = 10  # pivots for each variable, after which a solve is taken to be cycling


class Basis(NamedTuple):
    """For each variable, one bit for whether it is basic and one for its upper bound."""

    bits: np.ndarray
    names: np.ndarray


class Mark(NamedTuple):
    factors: Factors
    updates: Updates
    kept: list[np.ndarray]


@functools.cache
def _noise(size: int) -> np.ndarray:
    return np.random.default_rng(0).uniform(0.5, 1.0, size)


class Lp:
    """Its variables are the programme's columns, and then the activities of its rows.

    Their `names` rise, and let it load a basis of an LP with other rows and fewer columns.
    It adds its pivots, and the entries of their rows and columns, to the two numbers in `tally`.
    """

    def __init__(
        self,
        program: Program,
        clock: Clock,
        names: np.ndarray,
        tally: np.ndarray,
        basis: Basis | None = None,
    ) -> None:
        self._clock, self._offset, self._names = clock, program.offset, names
        self.width, self._height = len(program.cost), len(program.row_lower)
        self._scaled = form = scaled(program)
        size = len(form.cost)
        structural = np.arange(size) < self.width
        noise = _noise(1 << size.bit_length())[:size] * structural
        cost = form.cost + _PERTURBATION * noise * (1 + np.abs(form.cost))
        self._problem = Problem(form.rows, form.columns, cost)
        self._state = State(
            form.lower, form.upper, np.zeros(size), np.zeros(size), np.ones(size),
            ~structural, np.zeros(size, np.int8), np.zeros(1),
        )  # fmt: skip
        self._ceiling = 1 + 1.01 * float(np.abs(cost) @ np.abs([form.lower, form.upper]).max(0))
        self._work = Work(
            new_vector(size), new_vector(size), new_vector(self._height), new_vector(size),
            new_vector(size),
            np.empty(size + 1, np.uint32), np.empty((size + 1, 2)), tally,
        )  # fmt: skip
        self._factoriser, self._reduced = Factoriser(form.rows, form.columns), np.empty(size)
        if basis is not None:
            self._take(basis)
        self._refresh()

    @property
    def objective(self) -> float:
        """That of the perturbed costs. It never falls during a solve, and proves nothing."""
        return float(self._state.objective[0]) * self._scaled.cost_unit + self._offset

    @property
    def infeasibility(self) -> float:
        """The most by which a variable is outside its bounds, in its own unit."""
        x, lower, upper = self._state.x, self._state.lower, self._state.upper
        return float((np.maximum(lower - x, x - upper) * self._scaled.scale).max(initial=0.0))

    @property
    def _pivots(self) -> int:
        return int(self._work.tally[0])

    def values(self, variables: np.ndarray | slice) -> np.ndarray:
        return self._state.x[variables] * self._scaled.scale[variables]

    def basic(self, variables: np.ndarray | slice) -> np.ndarray:
        return self._state.basic[variables]

    def solution(self) -> Solution:
        rows = slice(self.width, None)
        duals = self._state.reduced[rows] * self._scaled.cost_unit / self._scaled.scale[rows]
        return Solution(self.objective, self.values(slice(self.width)), duals)

    def proof(self, variables: np.ndarray | slice = slice(0)) -> tuple[float, np.ndarray]:
        """A lower bound from the current duals, and what it gains as each variable moves from the
        bound that suits it: the lower if this is positive."""
        form = self._scaled
        bound = pivoting.dual_bound(form.rows, form.cost, self._state, self._reduced)
        if not math.isfinite(bound):
            raise SolverError("the simplex method has lost its duals to rounding")
        rates = self._reduced[variables] * form.cost_unit / form.scale[variables]
        return bound * form.cost_unit + self._offset, rates

    def bound(self, variables: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
        pivoting.set_bounds(*self._parts, variables, *self._scaled_bounds(variables, lower, upper))

    def solve(self, cutoff: float = math.inf, most: float = math.inf) -> int:
        """Returns OPTIMAL, CUT_OFF (also if it is infeasible), or UNFINISHED after `most` pivots.

        After CUT_OFF there is a `proof`, but no further solve until `restore` or `load`.
        """
        cutoff = min((cutoff - self._offset) / self._scaled.cost_unit, self._ceiling)
        last, outcome = self._pivots + int(min(most, _PATIENCE * len(self._reduced) + 100)), STALE
        while outcome == STALE:
            self._clock.check()
            outcome = pivoting.iterate(*self._parts, cutoff, last - self._pivots)
            if outcome == STALE:
                self._refresh()
        if outcome == UNFINISHED and math.isinf(most):
            raise SolverError("the simplex method does not converge")
        if outcome == OPTIMAL and not math.isfinite(self._state.x.sum()):
            raise SolverError("the simplex method has lost its values to rounding")
        return outcome

    def start_without(self, rows: np.ndarray) -> None:
        """Meet all other rows. If these are the only ones that link blocks, that takes no time."""
        self._state.weights[self.width + rows] = np.inf
        self.solve()
        self._state.weights[:] = 1.0
        self._refresh()

    def mark(self) -> Mark:
        """An optimum, for a quick `restore`. Restoring an earlier mark spoils this one."""
        if self._updates.made[0] > _MARKED_PIVOTS:
            self._refresh()
            self.solve()
        return Mark(self._factors, self._updates, [part.copy() for part in self._changing])

    def restore(self, mark: Mark) -> None:
        self._factors, self._updates = mark.factors, mark.updates
        for part, kept in zip(self._changing, mark.kept, strict=True):
            part[:] = kept

    def basis(self) -> Basis:
        bits = np.packbits([self._state.basic, self._state.side < 0], axis=1)
        return Basis(bits, self._names)

    def load(
        self, basis: Basis, variables: np.ndarray, lower: np.ndarray, upper: np.ndarray
    ) -> None:
        state = self._state
        state.lower[variables], state.upper[variables] = self._scaled_bounds(
            variables, lower, upper
        )
        self._take(basis)
        self._refresh()

    def _take(self, basis: Basis) -> None:
        state = self._state
        bits = np.unpackbits(basis.bits, axis=1, count=len(basis.names)).view(np.int8)
        if basis.names is not self._names:
            at = np.searchsorted(basis.names[:-1], self._names)
            new, bits = basis.names[at] != self._names, bits.take(at, axis=1)
            bits[0, new], bits[1, new] = np.flatnonzero(new) >= self.width, 0
        state.basic[:], state.side[:], state.weights[:] = bits[0], -bits[1], 1.0

    def _scaled_bounds(
        self, variables: np.ndarray, lower: np.ndarray, upper: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        if (lower > upper).any():  # the kernels would read outside their arrays
            raise SolverError("the simplex method was given bounds that cross")
        scale = self._scaled.scale[variables]
        return lower / scale, upper / scale

    def _refresh(self) -> None:
        self._factors = self._factoriser.factorise(self._state.basic)
        room = int(_ROOM * len(self._problem.rows.values))
        self._updates = new_updates(self._height, len(self._reduced), room)
        pivoting.recompute(*self._parts)

    @property
    def _changing(self) -> tuple[np.ndarray, ...]:
        return *self._state, self._updates.made, self._updates.latest

    @property
    def _parts(self) -> tuple[Problem, State, Factors, Updates, Work]:
        return self._problem, self._state, self._factors, self._updates, self._work
