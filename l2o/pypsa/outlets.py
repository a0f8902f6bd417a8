"""The most that can leave a unit's bus, whatever the rest of the system does.

PyPSA's limits on lines are hard. So no unit gives more than a set of buses around it can use, plus
what the lines out of that set carry. Without this cap, the bound may run a plant that is too large
for its lines flat out for a share of the time, and be far too low.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, maximum_flow

from l2o.problem import Links, Network, Renewables, Storage
from l2o.problem.arrays import sum_rows

_SPARE = 1e-2  # MW, so that it is the lines that bind, and set the prices
_SCALE = 1e5  # whole units of flow in a unit's size


def intake(grid: Network, sources: Renewables, stores: Storage, links: Links) -> np.ndarray:
    """The most that each bus can use in each step."""
    delivered = np.minimum(links.efficiency * links.minimum, links.efficiency * links.maximum)
    uses = (
        (sources.bus, -sources.minimum),
        (stores.bus, stores.max_charge),
        (links.source, links.maximum),
        (links.target, -delivered),
    )
    return grid.load + sum(sum_rows(bus, most, len(grid.buses)) for bus, most in uses)


def outlets(grid: Network, most_used: np.ndarray, bus: np.ndarray, size: np.ndarray) -> np.ndarray:
    """(units, steps) in MW. Any set gives a valid cap: we take a least cut of the leanest step."""
    caps, count = np.full((len(bus), grid.load.shape[1]), np.inf), len(grid.buses)
    tails = np.r_[grid.source, grid.target, :count]
    heads = np.r_[grid.target, grid.source, np.full(count, count)]
    least = grid.normal_limit.min(axis=1)
    widths = np.r_[least, least, most_used.min(axis=1)]
    for at in np.unique(bus[size > 0]).tolist() if grid.limited else ():
        largest = size[bus == at].max()
        whole = np.ceil(np.clip(widths / largest, 0.0, 1.0) * _SCALE).astype(np.int32)
        graph = sparse.csr_array(
            (np.r_[whole, np.int32(_SCALE)], (np.r_[tails, count + 1], np.r_[heads, at])),
            (count + 2, count + 2),
        )
        found = maximum_flow(graph, count + 1, count)
        if found.flow_value < _SCALE:
            inside = np.zeros(count + 2, bool)
            inside[breadth_first_order(graph - found.flow > 0, at)[0]] = True
            out = grid.normal_limit[inside[grid.source] != inside[grid.target]]
            caps[bus == at] = out.sum(axis=0) + most_used[inside[:count]].sum(axis=0) + _SPARE
    return caps
