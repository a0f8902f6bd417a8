"""Finding each line's worst excess over its limits, under every listed outage.

When line k is lost, line l takes a *share* of its flow. Nearly all shares are tiny, and there are
too many to hold. So each outage keeps its large shares, and a ceiling on the rest. A line with more
room than the ceilings could fill is safe from the rest. For the few others, the shares are worked
out again in full. The answer is exact either way.
"""

from __future__ import annotations

import copy
import threading
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple
from weakref import WeakKeyDictionary, WeakValueDictionary

import numpy as np

from l2o.errors import InputError
from l2o.grid.factors import Factors
from l2o.runtime import crew
from l2o.runtime.jit import inlined, kernel

if TYPE_CHECKING:
    from l2o.problem.network import Network

_BATCH = 32  # transfers solved together
_SMALL_SHARE = 0.01
_MOST_KEPT = 256  # shares of one outage
_SPLITS = 1e-9  # the part of a transfer that bypasses its line, below which there is no other way


class Excess(NamedTuple):
    """By line and step: the most MW over a limit, the lost line behind it or -1, and the flow then.

    A negative `excess` says only that no limit is broken.
    """

    excess: np.ndarray
    lost: np.ndarray
    flow: np.ndarray


class Lines(NamedTuple):
    """Some lines, and where the angles at their ends are held."""

    line: np.ndarray
    source: np.ndarray
    target: np.ndarray
    susceptance: np.ndarray


class Shares(NamedTuple):
    """A row for each outage, of which `counts` entries are used."""

    counts: np.ndarray
    lines: np.ndarray
    values: np.ndarray
    ceilings: np.ndarray


@kernel
def _keep_large(angles: np.ndarray, bypass: np.ndarray, watched: Lines, out: Shares) -> None:
    for line in range(len(watched.line)):
        source, target = angles[watched.source[line]], angles[watched.target[line]]
        susceptance, any_large = watched.susceptance[line], False
        for k in range(len(bypass)):
            any_large |= abs(susceptance * (source[k] - target[k])) > out.ceilings[k] * abs(
                bypass[k]
            )
        for k in range(len(bypass) if any_large else 0):
            share = susceptance * (source[k] - target[k]) / bypass[k]
            while abs(share) > out.ceilings[k] and out.counts[k] == _MOST_KEPT:
                out.ceilings[k] *= 1.5
                out.counts[k] = 0
                for i in range(_MOST_KEPT):
                    if abs(out.values[k, i]) > out.ceilings[k]:
                        out.lines[k, out.counts[k]] = out.lines[k, i]
                        out.values[k, out.counts[k]] = out.values[k, i]
                        out.counts[k] += 1
            if abs(share) > out.ceilings[k]:
                out.lines[k, out.counts[k]], out.values[k, out.counts[k]] = (
                    watched.line[line],
                    share,
                )
                out.counts[k] += 1


@kernel
def _try_intact(
    flows: np.ndarray,
    normal: np.ndarray,
    emergency: np.ndarray,
    outages: np.ndarray,
    kept: Shares,
    room: np.ndarray,
    peak: np.ndarray,
    exposed: np.ndarray,
    out: Excess,
) -> None:
    """Also finds each outage's `peak` flow, each line's least `room`, and in how many steps it is
    `exposed` to the shares that were not kept."""
    steps = flows.shape[1]
    rest = np.zeros(steps)
    for k in range(len(outages)):
        flow, ceiling, most = flows[outages[k]], kept.ceilings[k], 0.0
        for step in range(steps):
            rest[step] = max(rest[step], ceiling * abs(flow[step]))
            most = max(most, abs(flow[step]))
        peak[k] = most
    for line in range(len(flows)):
        least, count = np.inf, 0
        for step in range(steps):
            size = abs(flows[line, step])
            out.excess[line, step] = excess = size - normal[line, step]
            # An outage matters only where it is worse than the normal limit, and breaks its own.
            margin = emergency[line, step] - size + max(excess, 0.0)
            least, count = min(least, margin), count + (margin < rest[step])
        room[line], exposed[line] = least, count


@inlined
def _try_outage(
    flows: np.ndarray, limit: np.ndarray, line: int, lost: int, share: float, out: Excess
) -> None:
    for step in range(flows.shape[1] if line != lost else 0):
        after = flows[line, step] + share * flows[lost, step]
        if abs(after) - limit[line, step] > out.excess[line, step] + 1e-9:
            out.excess[line, step] = abs(after) - limit[line, step]
            out.lost[line, step], out.flow[line, step] = lost, after


@kernel
def _try_kept(
    flows: np.ndarray,
    limit: np.ndarray,
    room: np.ndarray,
    peak: np.ndarray,
    outages: np.ndarray,
    kept: Shares,
    out: Excess,
) -> None:
    for k in range(len(outages)):
        for i in range(kept.counts[k]):
            line, share = kept.lines[k, i], kept.values[k, i]
            if abs(share) * peak[k] > room[line]:
                _try_outage(flows, limit, line, outages[k], share, out)


@kernel
def _try_all(
    flows: np.ndarray,
    limit: np.ndarray,
    room: np.ndarray,
    peak: np.ndarray,
    outages: Lines,
    bypass: np.ndarray,
    suspects: Lines,
    angles: np.ndarray,
    out: Excess,
) -> None:
    for k in range(len(bypass)):
        source, target = angles[outages.source[k]], angles[outages.target[k]]
        for i in range(len(suspects.line)):
            line, share = (
                suspects.line[i],
                suspects.susceptance[i] * (source[i] - target[i]) / bypass[k],
            )
            if abs(share) * peak[k] > room[line]:
                _try_outage(flows, limit, line, outages.line[k], share, out)


class Screen:
    """`checkpoint` is called often while it is being made, and may raise to abandon it."""

    def __init__(self, network: Network, checkpoint: Callable[[], None]) -> None:
        self.factors = Factors(network)
        self._take_limits(network)
        self._original: Screen | None = None
        watched = self._lines(_watched(network))
        self._outages = self._lines(np.unique(network.outages[: None if len(watched.line) else 0]))
        count = len(self._outages.line)
        self._bypass = np.empty(count)
        self._kept = Shares(
            np.zeros(count, np.int64),
            np.zeros((count, _MOST_KEPT), np.int32),
            np.zeros((count, _MOST_KEPT)),
            np.full(count, _SMALL_SHARE),
        )

        def examine(first: int) -> None:
            checkpoint()
            part = slice(first, first + _BATCH)
            lost = Lines(*(field[part] for field in self._outages))
            angles, own = self.factors.transfer_angles(lost.line), np.arange(len(lost.line))
            bypass = 1.0 - lost.susceptance * (angles[lost.source, own] - angles[lost.target, own])
            self._bypass[part] = bypass
            _keep_large(angles, bypass, watched, Shares(*(field[part] for field in self._kept)))

        crew.share(examine, range(0, count, _BATCH))
        if (splits := np.abs(self._bypass) < _SPLITS).any():
            name = network.lines[self._outages.line[splits.argmax()]]
            raise InputError(f"the outage of line {name!r} splits the network")

    def for_limits(self, network: Network) -> Screen:
        """The screen of a network with the same topology, which shares the factors and shares."""
        screen = copy.copy(self)
        screen._take_limits(network)
        screen._original = self  # keeps it among `_originals`
        return screen

    def _take_limits(self, network: Network) -> None:
        self._normal = np.array(network.normal_limit, order="C")
        self._emergency = np.array(network.emergency_limit, order="C")

    def worst_excess(self, flows: np.ndarray, small_shares: bool = True) -> Excess:
        """Without `small_shares` it is far quicker where many limits are broken, and not exact."""
        flows, outages = np.ascontiguousarray(flows), self._outages.line
        out = Excess(np.empty(flows.shape), np.full(flows.shape, -1), flows.copy())
        room, peak, exposed = np.empty(len(flows)), np.empty(len(outages)), np.empty(len(flows))
        _try_intact(
            flows, self._normal, self._emergency, outages, self._kept, room, peak, exposed, out
        )
        _try_kept(flows, self._emergency, room, peak, outages, self._kept, out)
        suspects = np.flatnonzero((exposed > 0) & (small_shares and len(outages) > 0))

        def examine(first: int) -> None:
            some = self._lines(suspects[first : first + _BATCH])
            angles = self.factors.transfer_angles(some.line)
            _try_all(
                flows, self._emergency, room, peak, self._outages, self._bypass, some, angles, out
            )

        crew.share(examine, range(0, len(suspects), _BATCH))
        return out

    def _lines(self, line: np.ndarray) -> Lines:
        factors = self.factors
        source, target = factors.place[factors.source[line]], factors.place[factors.target[line]]
        return Lines(line, source, target, factors.susceptance[line])


def _watched(network: Network) -> np.ndarray:
    return np.flatnonzero(np.isfinite(network.emergency_limit).any(axis=1))


def _topology(network: Network) -> tuple[object, ...]:
    """All that the factors and the shares depend on."""
    parts = network.source, network.target, network.susceptance, network.outages, _watched(network)
    return len(network.buses), *(part.tobytes() for part in parts)


_originals: WeakValueDictionary[tuple[object, ...], Screen] = WeakValueDictionary()
_screens: WeakKeyDictionary[Network, Screen] = WeakKeyDictionary()
_lock = threading.Lock()


def screen_of(network: Network, checkpoint: Callable[[], None] = lambda: None) -> Screen:
    """A network's screen, kept for as long as the network is. A topology is factorised once."""
    with _lock:
        if network not in _screens:
            if original := _originals.get(topology := _topology(network)):
                _screens[network] = original.for_limits(network)
            else:
                _screens[network] = _originals[topology] = Screen(network, checkpoint)
        return _screens[network]
