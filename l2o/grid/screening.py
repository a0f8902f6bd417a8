"""Finding each line's worst excess over its limits, under every listed outage.

Each outage keeps its large shares, and a ceiling on the rest: see `outages`. A line with more room
than the ceilings could fill is safe from the rest. For the few others, the shares are worked out
again in full. The answer is exact either way.
"""

from __future__ import annotations

import copy
import gc
import threading
from collections import deque
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple
from weakref import WeakKeyDictionary, WeakValueDictionary

import numpy as np

from l2o.grid.factors import Equations, Factors, transfer
from l2o.grid.outages import BATCH, Shares, large_shares, watched
from l2o.runtime import crew
from l2o.runtime.jit import inlined, kernel

if TYPE_CHECKING:
    from l2o.problem.network import Network

_SIZE_BITS = (1 << 63) - 1  # of a float: all but its sign
_TAKES_ALL = 0.99  # as a share
_ROUGH = 1 + 1e-6  # covers what single precision loses


class Excess(NamedTuple):
    """By line and step: the most MW over a limit, or 0 if none is broken. Where one is, `lost` has
    the lost line behind it or -1, and `flow` the flow then. `broken` marks the lines that have any.
    """

    excess: np.ndarray
    lost: np.ndarray
    flow: np.ndarray
    broken: np.ndarray

    def above(self, least: float) -> tuple[np.ndarray, np.ndarray]:
        """The lines and the steps with more than this excess."""
        lines = np.flatnonzero(self.broken)
        which, steps = np.nonzero(self.excess[lines] > least)
        return lines[which], steps


class Ratings(NamedTuple):
    """Limits by line and step, or in one column if they are steady, and each line's least."""

    steps: np.ndarray
    least: np.ndarray

    @classmethod
    def of(cls, limits: np.ndarray) -> Ratings:
        return cls(np.array(limits, order="C"), limits.min(axis=1))


@inlined
def _rating(ratings: Ratings, line: int, step: int) -> float:
    return ratings.steps[line, step] if ratings.steps.shape[1] > 1 else ratings.least[line]


@kernel
def _try_intact(
    flows: np.ndarray,
    normal: Ratings,
    emergency: Ratings,
    kept: Shares,
    room: np.ndarray,
    peak: np.ndarray,
    out: Excess,
) -> np.ndarray:
    """Also finds each line's `peak` flow and at most its least `room`. Returns which lines are
    exposed to the shares that were not kept."""
    steps = flows.shape[1]
    rest, exposed = np.zeros(steps), np.zeros(len(flows), np.bool_)
    for k in range(len(kept.outages)):
        flow, ceiling = flows[kept.outages[k]], kept.ceilings[k]
        for step in range(steps):
            rest[step] = max(rest[step], ceiling * abs(flow[step]))
    most_rest, bits = rest.max(), flows.view(np.int64)
    peak_bits = peak.view(np.int64)
    for line in range(len(flows)):
        most = 0  # sizes have the order of their bits, whose maximum vectorises
        for step in range(steps):
            most = max(most, bits[line, step] & _SIZE_BITS)
        peak_bits[line] = most
        room[line] = emergency.least[line] - peak[line]
        if room[line] >= most_rest and peak[line] <= normal.least[line]:
            continue
        room[line] = np.inf
        for step in range(steps):
            size = abs(flows[line, step])
            excess = max(size - _rating(normal, line, step), 0.0)
            if excess:
                _note(out, line, step, excess, -1, flows[line, step])
            # An outage matters only where it is worse than the normal limit, and breaks its own.
            margin = _rating(emergency, line, step) - size + excess
            room[line] = min(room[line], margin)
            exposed[line] |= margin < rest[step]
    return exposed


@inlined
def _note(out: Excess, line: int, step: int, excess: float, lost: int, flow: float) -> None:
    out.excess[line, step], out.lost[line, step], out.flow[line, step] = excess, lost, flow
    out.broken[line] = True


@inlined
def _try_outage(
    flows: np.ndarray, limit: Ratings, line: int, lost: int, share: float, out: Excess
) -> None:
    worse, least = False, limit.least[line]  # it seldom is, and this loop vectorises
    for step in range(flows.shape[1]):
        worse |= abs(flows[line, step] + share * flows[lost, step]) - least > out.excess[line, step]
    for step in range(flows.shape[1] if worse and line != lost else 0):
        after = flows[line, step] + share * flows[lost, step]
        excess = abs(after) - _rating(limit, line, step)
        if excess > out.excess[line, step] + 1e-9:
            _note(out, line, step, excess, lost, after)


@kernel
def _try_kept(
    flows: np.ndarray, limit: Ratings, room: np.ndarray, peak: np.ndarray, kept: Shares, out: Excess
) -> None:
    rough_room = room.astype(np.float32)
    for k, lost in enumerate(kept.outages):
        first, stop = kept.starts[k], kept.starts[k + 1]
        most, matters = np.float32(peak[lost] * _ROUGH), False
        for i in range(first, stop):
            matters |= kept.sizes[i] * most > rough_room[kept.lines[i]]
        for i in range(first, stop if matters else first):
            if kept.sizes[i] * most > rough_room[kept.lines[i]]:
                _try_outage(flows, limit, kept.lines[i], lost, kept.values[i], out)


@kernel
def _try_all(
    flows: np.ndarray,
    limit: Ratings,
    room: np.ndarray,
    peak: np.ndarray,
    kept: Shares,
    equations: Equations,
    suspects: np.ndarray,
    angles: np.ndarray,
    out: Excess,
) -> None:
    transfer(equations, suspects, angles)
    susceptance, rooms = equations.susceptance[suspects], room[suspects]
    for k, lost in enumerate(kept.outages):
        source, target = angles[equations.places[lost, 0]], angles[equations.places[lost, 1]]
        most, matters = peak[lost] / kept.bypass[k], False
        for i in range(len(suspects)):
            matters |= abs(susceptance[i] * (source[i] - target[i]) * most) > rooms[i]
        for i in range(len(suspects) if matters else 0):
            share = susceptance[i] * (source[i] - target[i]) / kept.bypass[k]
            if abs(share) * peak[lost] > rooms[i]:
                _try_outage(flows, limit, suspects[i], lost, share, out)


class Screen:
    """`checkpoint` is called often while it is being made, and may raise to abandon it."""

    def __init__(self, network: Network, checkpoint: Callable[[], None]) -> None:
        self.factors = Factors(network)
        self._take_limits(network)
        self._original: Screen | None = None
        self._kept = large_shares(network, self.factors, checkpoint)
        self._only_ways = _only_ways(network)
        outlet = self._only_ways.take(self._kept.lines) | (self._kept.sizes > _TAKES_ALL)
        self._outlets = self._kept.only(np.flatnonzero(outlet))

    def for_limits(self, network: Network) -> Screen:
        """The screen of a network with the same topology, which shares the factors and shares."""
        screen = copy.copy(self)
        screen._take_limits(network)
        screen._original = self  # keeps it among `_originals`
        return screen

    def _take_limits(self, network: Network) -> None:
        self._limits = [Ratings.of(limits) for limits in network.ratings]

    def worst_excess(self, flows: np.ndarray) -> Excess:
        """A single column of flows meets each line's least limits."""
        return self._worst_excess(np.ascontiguousarray(flows), self._kept, exact=True)

    def overloaded_outlets(self, injection: np.ndarray) -> np.ndarray:
        """(line, lost line, side) for each line that one step's injection overloads, and that may
        be the only way out of somewhere or takes all of a lost line's flow.
        """
        flows = self.factors.flows(injection[:, None])
        found = self._worst_excess(flows, self._outlets, exact=False)
        at = found.above(0.0)
        keys = np.column_stack([at[0], found.lost[at], np.where(found.flow[at] > 0, 1, -1)])
        return keys[self._only_ways[at[0]] | (found.lost[at] >= 0)]

    def _worst_excess(self, flows: np.ndarray, kept: Shares, exact: bool) -> Excess:
        """To be `exact` it needs all the large shares, and works out small ones that may matter."""
        normal, emergency = self._limits
        if flows.shape[1] == 1:
            normal, emergency = (Ratings.of(each.least[:, None]) for each in self._limits)
        shape, (room, peak) = flows.shape, np.empty((2, len(flows)))
        out = Excess(
            np.zeros(shape), np.empty(shape, np.int64), np.empty(shape), np.zeros(len(flows), bool)
        )
        exposed = _try_intact(flows, normal, emergency, kept, room, peak, out)
        _try_kept(flows, emergency, room, peak, kept, out)
        suspects = np.flatnonzero(exposed & (exact and len(kept.outages) > 0))

        def examine(first: int) -> None:
            some, equations = suspects[first : first + BATCH], self.factors.equations
            angles = np.empty((self.factors.rows, len(some)))
            _try_all(flows, emergency, room, peak, kept, equations, some, angles, out)

        crew.share(examine, range(0, len(suspects), BATCH))
        return out


def _only_ways(network: Network) -> np.ndarray:
    """Which lines may be the only way out of somewhere: they have no listed outage, or a twin."""
    ends = np.sort([network.source, network.target], axis=0)
    _, pair, count = np.unique(
        ends[0] * len(network.buses) + ends[1], return_inverse=True, return_counts=True
    )
    return ~np.isin(np.arange(len(pair)), network.outages) | (count[pair] > 1)


def _topology(network: Network) -> tuple[object, ...]:
    """All that the factors and the shares depend on."""
    parts = network.source, network.target, network.susceptance, network.outages, watched(network)
    return len(network.buses), *(part.tobytes() for part in parts)


_originals: WeakValueDictionary[tuple[object, ...], Screen] = WeakValueDictionary()
_screens: WeakKeyDictionary[Network, Screen] = WeakKeyDictionary()
_recent: deque[Screen] = deque(maxlen=2)  # a loop over days drops each before it solves the next
_lock = threading.Lock()


def screen_of(network: Network, checkpoint: Callable[[], None] = lambda: None) -> Screen:
    """A network's screen, kept at least as long as the network. A topology is factorised once."""
    with _lock:
        if network not in _screens:
            if original := _originals.get(topology := _topology(network)):
                _screens[network] = original.for_limits(network)
            else:
                _screens[network] = _originals[topology] = Screen(network, checkpoint)
            _recent.append(_screens[network])
        return _screens[network]


def forget_factors() -> None:
    """Free those of networks that are gone, so that a benchmark can time factorising again."""
    _recent.clear()
    gc.collect()


def is_factorised(network: Network) -> bool:
    return network in _screens or _topology(network) in _originals
