"""Which buses and lines hang together."""

from functools import lru_cache

import numpy as np


def islands_and_bridges(
    buses: int, source: np.ndarray, target: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each bus's island, and whether each line is the only way between its ends.

    With no lines, all buses are one island.
    """
    island, bridge = _searched(buses, tuple(source.tolist()), tuple(target.tolist()))
    return island.copy(), bridge.copy()


@lru_cache(maxsize=2)  # every day of a dataset is validated, and they share their lines
def _searched(
    buses: int, source: tuple[int, ...], target: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """Tarjan's depth-first search: a line is a bridge if nothing beyond it leads back above it."""
    island, bridge = np.zeros(buses, np.int64), np.zeros(len(source), bool)
    if not len(source):
        return island, bridge
    exits: list[list[tuple[int, int]]] = [[] for _ in range(buses)]
    for line, (one, other) in enumerate(zip(source, target, strict=True)):
        exits[one].append((line, other))
        exits[other].append((line, one))
    depth, highest, found = [-1] * buses, [0] * buses, 0
    for root in (bus for bus in range(buses) if depth[bus] < 0):
        depth[root], path = 0, [(root, -1)]
        while path:
            bus, entry = path[-1]
            if exits[bus]:
                line, beyond = exits[bus].pop()
                if depth[beyond] < 0:
                    depth[beyond] = highest[beyond] = len(path)
                    path.append((beyond, line))
                elif line != entry:
                    highest[bus] = min(highest[bus], depth[beyond])
                continue
            path.pop()
            island[bus] = found
            if path:
                bridge[entry] = highest[bus] == depth[bus]
                highest[path[-1][0]] = min(highest[path[-1][0]], highest[bus])
        found += 1
    return island, bridge
