"""A network's flows as a linear function of its injections.

With B the susceptance matrix, less one reference bus on each island, angles solve B a = injection,
and a line carries its susceptance times the difference of the angles at its ends. Only the sparse
factors of B are kept. No factor is ever truncated.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from l2o.errors import InputError
from l2o.runtime.jit import kernel, routine

if TYPE_CHECKING:
    from l2o.problem.network import Network

_KEPT_SHIFTS = 3_000_000  # numbers: the same limits matter to a model, a solve and the next day
_NO_SHIFT = 1e-11  # what rounding leaves of a factor that is zero


class Triangle(NamedTuple):
    """A triangular matrix by columns, with its diagonal apart."""

    starts: np.ndarray
    rows: np.ndarray
    values: np.ndarray
    diagonal: np.ndarray


class Equations(NamedTuple):
    """The factors, and for each line the rows of its two ends: as injections, and as angles."""

    lower: Triangle
    upper: Triangle
    entries: np.ndarray
    places: np.ndarray
    susceptance: np.ndarray


@routine
def _substitute(equations: Equations, x: np.ndarray) -> None:
    """Solve for all columns of x at once, which vectorises where SuperLU's own solve does not."""
    lower, upper, size, width = equations.lower, equations.upper, len(x) - 1, x.shape[1]
    for turn in range(2 * size):
        triangle, j = (lower, turn) if turn < size else (upper, 2 * size - 1 - turn)
        known, scale, used = x[j], 1.0 / triangle.diagonal[j], False
        for c in range(width):
            known[c] *= scale
            used |= known[c] != 0.0
        for k in range(triangle.starts[j], triangle.starts[j + 1] if used else 0):
            target, value = x[triangle.rows[k]], triangle.values[k]
            for c in range(width):
                target[c] -= value * known[c]
    for c in range(width):
        x[size, c] = 0.0


@routine
def transfer(equations: Equations, lines: np.ndarray, angles: np.ndarray) -> None:
    """A column for each line: the angles when 1 MW goes from its source to its target."""
    for row in range(len(angles)):
        for c in range(angles.shape[1]):
            angles[row, c] = 0.0
    for c in range(len(lines)):
        angles[equations.entries[lines[c], 0], c] += 1.0
        angles[equations.entries[lines[c], 1], c] -= 1.0
    _substitute(equations, angles)


@kernel
def _transfer(equations: Equations, lines: np.ndarray, angles: np.ndarray) -> None:
    transfer(equations, lines, angles)


@kernel
def _flows(
    equations: Equations, entry: np.ndarray, injection: np.ndarray, flows: np.ndarray
) -> None:
    angles = np.empty((len(equations.lower.diagonal) + 1, injection.shape[1]))
    for bus in range(len(entry)):
        for c in range(injection.shape[1]):
            angles[entry[bus], c] = injection[bus, c]
    _substitute(equations, angles)
    for line in range(len(flows)):
        source, target = angles[equations.places[line, 0]], angles[equations.places[line, 1]]
        flow, susceptance = flows[line], equations.susceptance[line]
        for c in range(len(flow)):
            flow[c] = susceptance * (source[c] - target[c])


def _triangle(matrix: sparse.csc_array) -> Triangle:
    diagonal = matrix.diagonal()
    rest = sparse.csc_array(matrix - sparse.diags_array(diagonal))
    return Triangle(
        rest.indptr.astype(np.int64), rest.indices.astype(np.int64), rest.data, diagonal
    )


class Factors:
    """Angles are held in the order of the factors, in so many `rows`."""

    def __init__(self, network: Network) -> None:
        self.source, self.target = network.source, network.target
        self.susceptance = network.susceptance
        buses, lines = len(network.buses), np.arange(len(network.lines))
        ends = np.r_[self.source, self.target]
        signs = np.repeat([1.0, -1.0], len(lines))
        incidence = sparse.csc_array((signs, (np.r_[lines, lines], ends)), (len(lines), buses))
        links = sparse.csr_array((np.ones(len(lines)), (self.source, self.target)), (buses, buses))
        self.island: np.ndarray = connected_components(links, directed=False)[1].astype(np.int64)
        # A well-connected reference is inside no pocket, so the limits of pockets stay sparse.
        by_degree = np.argsort(-np.bincount(ends, minlength=buses), kind="stable")
        references = by_degree[np.unique(self.island[by_degree], return_index=True)[1]]
        free = np.setdiff1d(np.arange(buses), references)
        reduced = incidence[:, free]
        matrix = sparse.csc_array(reduced.T @ sparse.diags_array(self.susceptance) @ reduced)
        try:
            factors = splu(
                matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.1, options={"SymmetricMode": True}
            )
        except RuntimeError:
            raise InputError(
                "the lines' susceptances cancel each other, so the flows are not determined"
            ) from None
        # References share a last row, which takes their injections and whose angle is zero.
        self.rows = len(free) + 1
        self._entry, self._place = np.full((2, buses), len(free))
        self._entry[free], self._place[free] = factors.perm_r, factors.perm_c
        pairs = np.column_stack([self.source, self.target])
        self.equations = Equations(
            _triangle(factors.L), _triangle(factors.U), self._entry[pairs], self._place[pairs],
            np.array(self.susceptance),
        )  # fmt: skip
        self._shifts: dict[tuple[int, int], np.ndarray] = {}

    def flows(self, injection: np.ndarray) -> np.ndarray:
        """The flow on each line, for each column of injections by bus."""
        flows = np.empty((len(self.source), injection.shape[1]))
        _flows(self.equations, self._entry, np.require(injection, float, ["C", "W"]), flows)
        return flows

    def shifts(self, lines: np.ndarray, lost: np.ndarray) -> np.ndarray:
        """(lines, buses): each line's flow per MW put in at a bus, with a line lost or -1."""
        keys = list(zip(lines.tolist(), lost.tolist(), strict=True))
        if len(known := self._shifts) * self.rows > _KEPT_SHIFTS:
            known = self._shifts = {}  # another thread may still be reading the old one
        if new := [key for key in dict.fromkeys(keys) if key not in known]:
            known.update(zip(new, self._new_shifts(*np.array(new).T), strict=True))
        return np.array([known[key] for key in keys]).reshape(len(keys), len(self._place))

    def _new_shifts(self, lines: np.ndarray, lost: np.ndarray) -> np.ndarray:
        shifts, hit = self._intact_shifts(lines), np.flatnonzero(lost >= 0)
        other, rows = self._intact_shifts(lost[hit]), np.arange(len(hit))
        source, target = self.source[lost[hit]], self.target[lost[hit]]
        bypass = 1.0 - other[rows, source] + other[rows, target]
        shifts[hit] += ((shifts[hit, source] - shifts[hit, target]) / bypass)[:, None] * other
        shifts[np.abs(shifts) < _NO_SHIFT] = 0.0
        return shifts

    def _intact_shifts(self, lines: np.ndarray) -> np.ndarray:
        # B is symmetric, so a line's own transfer gives its sensitivity to every bus.
        angles = np.empty((self.rows, len(lines)))
        _transfer(self.equations, np.array(lines, np.int64), angles)
        return np.ascontiguousarray((angles[self._place] * self.susceptance[lines]).T)
