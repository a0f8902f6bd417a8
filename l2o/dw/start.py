"""Prices to begin from."""

import numpy as np

from l2o.problem import Instance, Prices


def merit_order_prices(instance: Instance, standby: np.ndarray | None = None) -> Prices:
    """Clear each hour by itself, with units stacked by their average cost at full output.

    The unit that covers demand plus reserve earns nothing. The reserve price is what it then needs
    on top of the marginal cost at which the stacked units meet demand. `standby` units go last.
    """
    fleet, periods = instance.fleet, instance.periods
    held = instance.products.amount.sum(axis=0)
    size = np.maximum(fleet.max_output, 1e-9)
    mw, cost = fleet.curve_mw, fleet.curve_cost
    average = fleet.average_cost
    span = mw[:, -1] - mw[:, 0]
    marginal = np.divide(cost[:, -1] - cost[:, 0], span, out=average.copy(), where=span > 0)
    last_resort = np.zeros(len(fleet), bool) if standby is None else standby
    order = np.lexsort((average, last_resort, ~fleet.must_run))
    if (sized := fleet.max_output[order] > 0).any():  # the others have no cost of a MWh
        order = order[sized]
    available = (instance.fixed != 0)[order]
    net_demand = instance.demand - instance.renewable_supply
    stack = np.cumsum(available * size[order, None], axis=0)
    last = np.minimum((stack < net_demand + held).sum(axis=0), len(order) - 1)
    stacked = available & (np.arange(len(order))[:, None] <= last)

    by_marginal = np.argsort(marginal[order], kind="stable")
    headroom = (size - fleet.min_output)[order][by_marginal, None] * stacked[by_marginal]
    above_minimum = net_demand - np.einsum("g,gt->t", fleet.min_output[order], stacked)
    setter = np.minimum((headroom.cumsum(axis=0) < above_minimum).sum(axis=0), len(order) - 1)
    edge = order[last]
    output_price = np.minimum(marginal[order][by_marginal][setter], average[edge])
    idling = (cost[edge, 0] - output_price * mw[edge, 0]) / size[edge]
    reserve = np.clip(np.minimum(idling, average[edge] - output_price), 0.0, None)
    energy = np.where(held > 0, output_price + reserve, average[edge])
    needed = net_demand > np.zeros(periods)
    return Prices(energy=energy * needed, reserve=reserve * needed * (held > 0))
