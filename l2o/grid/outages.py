"""Outage factors: when line k is lost, line l takes a *share* of its flow.

Nearly all shares are tiny, and there are too many to hold. So each outage keeps its large shares,
and a ceiling on the rest.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from l2o.errors import InputError
from l2o.grid.factors import Equations, Factors, transfer
from l2o.runtime import crew
from l2o.runtime.jit import inlined, kernel

if TYPE_CHECKING:
    from l2o.problem.network import Network

BATCH = 32  # transfers solved together
_SHARED = 4 * BATCH  # outages that a thread takes at once
_SMALL_SHARE = 0.025
_MOST_KEPT = 256  # shares of one outage
_SPLITS = 1e-9  # the part of a transfer that bypasses its line, below which there is no other way


class Shares(NamedTuple):
    """Outage k has the `lines` and `values` from `starts[k]` up to `starts[k + 1]`.

    `sizes` are their absolute values in single precision, which are quicker to look through.
    """

    outages: np.ndarray
    bypass: np.ndarray  # the part of a transfer between its ends that takes other ways
    ceilings: np.ndarray
    starts: np.ndarray
    lines: np.ndarray
    values: np.ndarray
    sizes: np.ndarray

    def only(self, entries: np.ndarray) -> Shares:
        """The `entries` are in order."""
        starts = np.searchsorted(entries, self.starts.astype(np.int64)).astype(np.uint64)
        lines, values, sizes = (part[entries] for part in (self.lines, self.values, self.sizes))
        return self._replace(starts=starts, lines=lines, values=values, sizes=sizes)


class _Table(NamedTuple):
    """A row for each of some outages, of which `counts` entries are used."""

    outages: np.ndarray
    bypass: np.ndarray
    ceilings: np.ndarray
    counts: np.ndarray
    lines: np.ndarray
    values: np.ndarray


@inlined
def _keep(line: int, share: float, k: int, out: _Table) -> None:
    while abs(share) > out.ceilings[k] and out.counts[k] == _MOST_KEPT:
        out.ceilings[k] *= 1.5
        out.counts[k] = 0
        for i in range(_MOST_KEPT):
            if abs(out.values[k, i]) > out.ceilings[k]:
                out.lines[k, out.counts[k]] = out.lines[k, i]
                out.values[k, out.counts[k]] = out.values[k, i]
                out.counts[k] += 1
    if abs(share) > out.ceilings[k] and line != out.outages[k]:
        out.lines[k, out.counts[k]], out.values[k, out.counts[k]] = line, share
        out.counts[k] += 1


@kernel
def _keep_large(equations: Equations, lines: np.ndarray, angles: np.ndarray, out: _Table) -> int:
    """At the end the rows are moved up to follow each other. Returns how many entries they have."""
    places = equations.places
    for first in range(0, len(out.outages), BATCH):
        lost, bypass = out.outages[first : first + BATCH], out.bypass[first : first + BATCH]
        transfer(equations, lost, angles)
        for k in range(len(lost)):
            across = angles[places[lost[k], 0], k] - angles[places[lost[k], 1], k]
            bypass[k] = 1.0 - equations.susceptance[lost[k]] * across
        ceilings = out.ceilings[first:]
        for line in lines:
            source, target = angles[places[line, 0]], angles[places[line, 1]]
            susceptance, any_large = equations.susceptance[line], False
            for k in range(len(lost)):
                any_large |= abs(susceptance * (source[k] - target[k])) > ceilings[k] * abs(
                    bypass[k]
                )
            for k in range(len(lost) if any_large else 0):
                _keep(line, susceptance * (source[k] - target[k]) / bypass[k], first + k, out)
    count, kept_lines, kept_values = 0, out.lines.ravel(), out.values.ravel()
    for k in range(len(out.outages)):
        for i in range(out.counts[k]):
            kept_lines[count], kept_values[count] = out.lines[k, i], out.values[k, i]
            count += 1
    return count


def watched(network: Network) -> np.ndarray:
    """The lines that have an emergency limit."""
    return np.flatnonzero(np.isfinite(network.ratings[1]).any(axis=1))


def large_shares(network: Network, factors: Factors, checkpoint: Callable[[], None]) -> Shares:
    lines = watched(network)
    outages = np.unique(network.outages[: None if len(lines) else 0])
    bypass, ceilings = np.empty(len(outages)), np.full(len(outages), _SMALL_SHARE)
    starts = np.zeros(len(outages) + 1, np.uint64)

    def examine(first: int) -> tuple[np.ndarray, np.ndarray]:
        checkpoint()
        some = slice(first, first + _SHARED)
        shape, counts = (len(outages[some]), _MOST_KEPT), starts[1:][some].view(np.int64)
        room = np.empty(shape, np.uint32), np.empty(shape)
        table = _Table(outages[some], bypass[some], ceilings[some], counts, *room)
        count = _keep_large(factors.equations, lines, np.empty((factors.rows, BATCH)), table)
        return table.lines.ravel()[:count].copy(), table.values.ravel()[:count].copy()

    parts = crew.share(examine, range(0, max(len(outages), 1), _SHARED))
    if (splits := np.abs(bypass) < _SPLITS).any():
        name = network.lines[outages[splits.argmax()]]
        raise InputError(f"the outage of line {name!r} splits the network")
    kept, values = map(np.concatenate, zip(*parts, strict=True))
    sizes = np.abs(values, dtype=np.float32)
    return Shares(outages, bypass, ceilings, starts.cumsum(), kept, values, sizes)
