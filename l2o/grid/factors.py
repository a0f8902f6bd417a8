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
from l2o.runtime.jit import kernel

if TYPE_CHECKING:
    from l2o.problem.network import Network


class Triangle(NamedTuple):
    """A triangular matrix by columns, with its diagonal apart."""

    starts: np.ndarray
    rows: np.ndarray
    values: np.ndarray
    diagonal: np.ndarray


@kernel
def _substitute(lower: Triangle, upper: Triangle, x: np.ndarray) -> None:
    """Solve for all columns of x at once, which vectorises where SuperLU's own solve does not."""
    size, width = len(lower.diagonal), x.shape[1]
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


def _triangle(matrix: sparse.csc_array) -> Triangle:
    diagonal = matrix.diagonal()
    rest = sparse.csc_array(matrix - sparse.diags_array(diagonal))
    return Triangle(
        rest.indptr.astype(np.int64), rest.indices.astype(np.int64), rest.data, diagonal
    )


class Factors:
    """Angles are held in the order of the factors: `place` is each bus's row among them."""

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
        self._lower, self._upper = _triangle(factors.L), _triangle(factors.U)
        # References share a last row, which takes their injections and whose angle is zero.
        self._size = len(free)
        self._entry, self.place = np.full((2, buses), self._size)
        self._entry[free], self.place[free] = factors.perm_r, factors.perm_c

    def flows(self, injection: np.ndarray) -> np.ndarray:
        """The flow on each line, for each column of injections by bus."""
        angles = np.empty((self._size + 1, injection.shape[1]))
        angles[self._entry] = injection
        self._solve(angles)
        flows = angles.take(self.place[self.source], axis=0)
        flows -= angles.take(self.place[self.target], axis=0)
        flows *= self.susceptance[:, None]
        return flows

    def transfer_angles(self, lines: np.ndarray) -> np.ndarray:
        """A column for each line: the angles when 1 MW goes from its source to its target."""
        angles, columns = np.zeros((self._size + 1, len(lines))), np.arange(len(lines))
        angles[self._entry[self.source[lines]], columns] += 1.0
        angles[self._entry[self.target[lines]], columns] -= 1.0
        self._solve(angles)
        return angles

    def shifts(self, lines: np.ndarray, lost: np.ndarray) -> np.ndarray:
        """(lines, buses): each line's flow per MW put in at a bus, with a line lost or -1."""
        shifts, hit = self._intact_shifts(lines), np.flatnonzero(lost >= 0)
        other, rows = self._intact_shifts(lost[hit]), np.arange(len(hit))
        source, target = self.source[lost[hit]], self.target[lost[hit]]
        bypass = 1.0 - other[rows, source] + other[rows, target]
        shifts[hit] += ((shifts[hit, source] - shifts[hit, target]) / bypass)[:, None] * other
        return shifts

    def _intact_shifts(self, lines: np.ndarray) -> np.ndarray:
        # B is symmetric, so a line's own transfer gives its sensitivity to every bus.
        return np.ascontiguousarray(
            (self.transfer_angles(lines)[self.place] * self.susceptance[lines]).T
        )

    def _solve(self, angles: np.ndarray) -> None:
        _substitute(self._lower, self._upper, angles)
        angles[-1] = 0.0
