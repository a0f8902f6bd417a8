"""Sparse matrices and vectors, and the triangular solve that visits only what is not zero."""

from typing import Any, NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from l2o.runtime.jit import inlined, kernel, routine

_trailing_zeros: Any = trailing_zeros  # its stub counts the typing context as an argument

NEGLIGIBLE = 1e-13
_CANCELLED = 1e-100  # stands for a zero that is already listed


class Lines(NamedTuple):
    """The rows of a matrix, or its columns. Line k reaches from `starts[k]` to `starts[k + 1]`."""

    starts: np.ndarray
    places: np.ndarray
    values: np.ndarray


class Vector(NamedTuple):
    """`values` is dense. The first `size[0]` of `places` list all that is not zero in it."""

    values: np.ndarray
    places: np.ndarray
    size: np.ndarray


class Triangle(NamedTuple):
    """Slot k is multiplied by `scale[k]`, and line k times the result is taken from later slots.

    A right-hand side goes in at the slots `entry`. A slot's result comes out at `exit`, unless
    that is negative.
    """

    lines: Lines
    scale: np.ndarray
    entry: np.ndarray
    exit: np.ndarray


class Slots(NamedTuple):
    """A triangle's working space, with a bit for each slot in use. All zero between solves."""

    values: np.ndarray
    marks: np.ndarray


def new_vector(length: int) -> Vector:
    return Vector(np.zeros(length), np.zeros(length + 1, np.uint32), np.zeros(1, np.int64))


@kernel
def as_lines(line: np.ndarray, index: np.ndarray, values: np.ndarray, count: int) -> Lines:
    starts = np.zeros(count + 2, np.uint32)
    out = Lines(starts[:-1], np.empty(len(line), np.uint32), np.empty(len(line)))
    for k in range(len(line)):
        starts[line[k] + 2] += 1
    for i in range(count):
        starts[i + 2] += starts[i + 1]
    for k in range(len(line)):
        at = starts[line[k] + 1]
        out.places[at], out.values[at], starts[line[k] + 1] = index[k], values[k], at + 1
    return out


@inlined
def clear(vector: Vector) -> None:
    for k in range(vector.size[0]):
        vector.values[vector.places[k]] = 0.0
    vector.size[0] = 0


@inlined
def put(vector: Vector, at: int, value: float) -> None:
    vector.places[vector.size[0]] = at
    vector.size[0] += vector.values[at] == 0.0
    vector.values[at] = value if value else _CANCELLED


@inlined
def add_line(vector: Vector, lines: Lines, line: int, factor: float) -> None:
    size, values = np.uint64(vector.size[0]), vector.values
    for k in range(lines.starts[line], lines.starts[line + 1]):
        at = lines.places[k]
        before = values[at]
        after = before + factor * lines.values[k]
        vector.places[size], values[at] = at, after if after else _CANCELLED
        size += np.uint64(before == 0.0)
    vector.size[0] = size


@inlined
def _add_to_slot(slots: Slots, slot: np.uint32, value: float) -> None:
    slots.values[slot] += value
    slots.marks[slot >> np.uint32(6)] |= np.uint64(1) << (slot & np.uint32(63))


@routine
def solve_triangle(triangle: Triangle, given: Vector, slots: Slots, out: Vector) -> None:
    """`given` is cleared, and `out` is overwritten."""
    lines, marks, size = triangle.lines, slots.marks, np.uint64(0)
    for k in range(given.size[0]):
        value = given.values[given.places[k]]
        if abs(value) > NEGLIGIBLE:
            _add_to_slot(slots, triangle.entry[given.places[k]], value)
    clear(given)
    clear(out)
    for word in range((len(triangle.scale) + 63) // 64):
        while marks[word]:
            slot = np.uint64(64 * word) + _trailing_zeros(marks[word])
            marks[word] &= marks[word] - np.uint64(1)
            value, slots.values[slot] = slots.values[slot] * triangle.scale[slot], 0.0
            if abs(value) > NEGLIGIBLE:
                for k in range(lines.starts[slot], lines.starts[slot + np.uint64(1)]):
                    _add_to_slot(slots, lines.places[k], -value * lines.values[k])
                at = triangle.exit[slot]
                if at >= 0:
                    out.values[at], out.places[size] = value, at
                    size += np.uint64(1)
    out.size[0] = size
