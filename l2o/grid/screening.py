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
from l2o.grid.factors import Equations, Factors, transfer
from l2o.runtime import crew
from l2o.runtime.jit import inlined, kernel

if TYPE_CHECKING:
    from l2o.problem.network import Network

_BATCH = 32  # transfers solved together
_SHARED = 4 * _BATCH  # outages that a thread takes at once
_SMALL_SHARE = 0.025
_MOST_KEPT = 256  # shares of one outage
_SPLITS = 1e-9  # the part of a transfer that bypasses its line, below which there is no other way


class Excess(NamedTuple):
    """By line and step: the most MW over a limit, the lost line behind it or -1, and the flow then.

    A negative `excess` says only that no limit is broken.
    """

    excess: np.ndarray
    lost: np.ndarray
    flow: np.ndarray


class Shares(NamedTuple):
    """A row for each outage, of which `counts` entries are used."""

    outages: np.ndarray
    bypass: np.ndarray  # the part of a transfer between its ends that takes other ways
    counts: np.ndarray
    lines: np.ndarray
    values: np.ndarray
    ceilings: np.ndarray


@inlined
def _keep(line: int, share: float, k: int, out: Shares) -> None:
    while abs(share) > out.ceilings[k] and out.counts[k] == _MOST_KEPT:
        out.ceilings[k] *= 1.5
        out.counts[k] = 0
        for i in range(_MOST_KEPT):
            if abs(out.values[k, i]) > out.ceilings[k]:
                out.lines[k, out.counts[k]] = out.lines[k, i]
                out.values[k, out.counts[k]] = out.values[k, i]
                out.counts[k] += 1
    if abs(share) > out.ceilings[k]:
        out.lines[k, out.counts[k]], out.values[k, out.counts[k]] = line, share
        out.counts[k] += 1


@kernel
def _keep_large(equations: Equations, watched: np.ndarray, angles: np.ndarray, out: Shares) -> None:
    places = equations.places
    for first in range(0, len(out.outages), _BATCH):
        lost, bypass = out.outages[first : first + _BATCH], out.bypass[first : first + _BATCH]
        transfer(equations, lost, angles)
        for k in range(len(lost)):
            across = angles[places[lost[k], 0], k] - angles[places[lost[k], 1], k]
            bypass[k] = 1.0 - equations.susceptance[lost[k]] * across
        ceilings = out.ceilings[first:]
        for line in watched:
            source, target = angles[places[line, 0]], angles[places[line, 1]]
            susceptance, any_large = equations.susceptance[line], False
            for k in range(len(lost)):
                any_large |= abs(susceptance * (source[k] - target[k])) > ceilings[k] * abs(
                    bypass[k]
                )
            for k in range(len(lost) if any_large else 0):
                _keep(line, susceptance * (source[k] - target[k]) / bypass[k], first + k, out)


@kernel
def _try_intact(
    flows: np.ndarray,
    normal: np.ndarray,
    emergency: np.ndarray,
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
    for k in range(len(peak)):
        flow, ceiling, most = flows[kept.outages[k]], kept.ceilings[k], 0.0
        for step in range(steps):
            rest[step] = max(rest[step], ceiling * abs(flow[step]))
            most = max(most, abs(flow[step]))
        peak[k] = most
    for line in range(len(flows)):
        least, count = np.inf, 0
        for step in range(steps):
            size = abs(flows[line, step])
            out.lost[line, step], out.flow[line, step] = -1, flows[line, step]
            out.excess[line, step] = excess = size - normal[line, step]
            # An outage matters only where it is worse than the normal limit, and breaks its own.
            margin = emergency[line, step] - size + max(excess, 0.0)
            least, count = min(least, margin), count + (margin < rest[step])
        room[line], exposed[line] = least, count


@inlined
def _try_outage(
    flows: np.ndarray, limit: np.ndarray, line: int, lost: int, share: float, out: Excess
) -> None:
    worse = False  # it seldom is, and this loop vectorises
    for step in range(flows.shape[1]):
        after = flows[line, step] + share * flows[lost, step]
        worse |= abs(after) - limit[line, step] > max(out.excess[line, step], 0.0)
    for step in range(flows.shape[1] if worse and line != lost else 0):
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
    kept: Shares,
    out: Excess,
) -> None:
    for k in range(len(peak)):
        for i in range(kept.counts[k]):
            line, share = kept.lines[k, i], kept.values[k, i]
            if abs(share) * peak[k] > room[line]:
                _try_outage(flows, limit, line, kept.outages[k], share, out)


@kernel
def _try_all(
    flows: np.ndarray,
    limit: np.ndarray,
    room: np.ndarray,
    peak: np.ndarray,
    kept: Shares,
    equations: Equations,
    suspects: np.ndarray,
    angles: np.ndarray,
    out: Excess,
) -> None:
    transfer(equations, suspects, angles)
    for k, lost in enumerate(kept.outages):
        source, target = angles[equations.places[lost, 0]], angles[equations.places[lost, 1]]
        for i, line in enumerate(suspects):
            share = equations.susceptance[line] * (source[i] - target[i]) / kept.bypass[k]
            if abs(share) * peak[k] > room[line]:
                _try_outage(flows, limit, line, lost, share, out)


class Screen:
    """`checkpoint` is called often while it is being made, and may raise to abandon it."""

    def __init__(self, network: Network, checkpoint: Callable[[], None]) -> None:
        self.factors = Factors(network)
        self._take_limits(network)
        self._original: Screen | None = None
        watched = _watched(network)
        outages = np.unique(network.outages[: None if len(watched) else 0])
        count = len(outages)
        self._kept = Shares(
            outages,
            np.empty(count),
            np.zeros(count, np.int64),
            np.zeros((count, _MOST_KEPT), np.int32),
            np.zeros((count, _MOST_KEPT)),
            np.full(count, _SMALL_SHARE),
        )

        def examine(first: int) -> None:
            checkpoint()
            part = Shares(*(field[first : first + _SHARED] for field in self._kept))
            angles = np.empty((self.factors.rows, _BATCH))
            _keep_large(self.factors.equations, watched, angles, part)

        crew.share(examine, range(0, count, _SHARED))
        if (splits := np.abs(self._kept.bypass) < _SPLITS).any():
            name = network.lines[outages[splits.argmax()]]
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
        flows, kept, count = np.ascontiguousarray(flows), self._kept, len(self._kept.outages)
        out = Excess(np.empty(flows.shape), np.empty(flows.shape, np.int64), np.empty(flows.shape))
        room, peak, exposed = np.empty(len(flows)), np.empty(count), np.empty(len(flows))
        _try_intact(flows, self._normal, self._emergency, kept, room, peak, exposed, out)
        _try_kept(flows, self._emergency, room, peak, kept, out)
        suspects = np.flatnonzero((exposed > 0) & (small_shares and count > 0))

        def examine(first: int) -> None:
            some, equations = suspects[first : first + _BATCH], self.factors.equations
            angles = np.empty((self.factors.rows, len(some)))
            _try_all(flows, self._emergency, room, peak, kept, equations, some, angles, out)

        crew.share(examine, range(0, len(suspects), _BATCH))
        return out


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
