"""What a window owes to the whole span: its share of each budget, and cyclic stores' levels.

A window that is *paced* keeps to a steady course. One that is not only keeps within what is left.
"""

from dataclasses import replace

import numpy as np

from l2o.problem import Budgets, Instance, Storage

_LEAST_SHARE = 0.1  # of the mean demand: what a step counts for, however windy


def budgets_left(whole: Instance, start: int, end: int, used: np.ndarray, paced: bool) -> Budgets:
    """The remainder is shared among the steps by the demand that free sources leave in them."""
    budgets, sources = whole.budgets, whole.renewables
    least, most = budgets.minimum - used, budgets.maximum - used
    if end < whole.periods and paced:
        free = (sources.price <= 0).all(axis=1) & ~budgets.renewable_rate.any(axis=0)
        need = whole.demand[start:] - sources.maximum[free, start:].sum(axis=0)
        need = np.maximum(need, _LEAST_SHARE * np.abs(whole.demand).mean() + 1e-9)
        weighted = (budgets.weight[:, start:] + 1e-12) * need
        share = weighted[:, : end - start].sum(axis=1) / weighted.sum(axis=1)
        least, most = least * share, most * share
    elif end < whole.periods:
        least = np.full(len(least), -np.inf)
    return replace(budgets, minimum=least, maximum=most, weight=budgets.weight[:, start:end])


def opening_cycles(whole: Instance, stores: Storage) -> Storage:
    """The first window chooses where cyclic stores begin, which is where the span must end."""
    low, high = (limit[:, -1] for limit in whole.storage.level_limits())
    return _ending_between(stores, low, high)


def closing_cycles(stores: Storage, first_level: np.ndarray, due: bool) -> Storage:
    """A later window starts from the level that it is given, and if that is `due` returns."""
    if due:
        stores = _ending_between(stores, first_level, first_level)
    return replace(stores, cyclic=np.zeros_like(stores.cyclic))


def _ending_between(stores: Storage, low: np.ndarray, high: np.ndarray) -> Storage:
    """For the cyclic stores, as far as the last step's own limits allow."""
    low, high = (np.clip(a, stores.min_level[:, -1], stores.max_level[:, -1]) for a in (low, high))
    return replace(
        stores,
        final_minimum=np.where(stores.cyclic, low, stores.final_minimum),
        final_maximum=np.where(stores.cyclic, high, stores.final_maximum),
    )
