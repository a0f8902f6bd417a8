"""Where large units are fractional: branch on them at once, and round up at every node.

Such a unit makes both the duality gap and a poor rounding, so one split mends both. That needs no
converged bound and no trials, and costs less than a dive.
"""

from functools import partial

import numpy as np

from l2o.dw.branching import Branching
from l2o.dw.generation import ColumnGeneration
from l2o.dw.search import Search
from l2o.heuristics.plunge import Plunge, stakes
from l2o.heuristics.round_up import round_up
from l2o.runtime.crew import share


class Splitting:
    """Fitted on validation days."""

    due = 0.2  # the doubt, as a share of the allowance
    poor, poor_splits = 0.05, 2  # of what a proof lacks: so many in a row that gain less end it
    # A stake is urgent above this share of the bound, and above so many times what a proof lacks.
    urgent_share, urgent = 0.012, 8.0
    most_nodes = 32  # after which dives get their turn


def is_urgent(search: Search, root: ColumnGeneration) -> bool:
    """Whether one stake is so large that it is the bound that lacks, and not a better schedule."""
    large = Splitting.urgent_share * abs(search.bound)
    return bool(stakes(root).max() > max(large, Splitting.urgent * (search.cost - search.target)))


def split_and_round(
    search: Search, root: ColumnGeneration, rounding_costs: np.ndarray, seed: int
) -> Branching | None:
    """Needs a schedule. Returns the tree, if some unit's stake is above the allowance."""
    if stakes(root).max() <= search.target - search.bound:
        return None
    plunge = Plunge(search, np.random.default_rng(seed))
    if not is_urgent(search, root) and (node := plunge.run(root)) is not None:
        round_up(search, node)
    if search.done:
        return None
    tree, poor_splits = Branching(search, root, rounding_costs), 0
    while poor_splits < Splitting.poor_splits and tree.nodes < Splitting.most_nodes:
        cost, lacking = search.cost, search.cutoff - search.bound
        if search.done or not tree.step(hasty=True):
            break
        if not search.done:
            share(partial(round_up, search), [s for s in tree.sides if s.bound < search.cutoff])
        poor = cost - search.cost + tree.gain < Splitting.poor * lacking
        poor_splits = poor_splits + 1 if poor else 0
        search.record()
    return tree
