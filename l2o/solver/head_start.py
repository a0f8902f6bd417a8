"""Rounds on one bus, by a helper, while a large network's outage factors are worked out.

Such rounds save about as much time as they take, so they pay only on a core that is spare.
"""

import math
from dataclasses import replace

from l2o.dw.generation import ColumnGeneration
from l2o.dw.start import merit_order_prices
from l2o.kernel.form import standard_form
from l2o.problem import Instance, Network, Prices
from l2o.runtime.clock import Clock
from l2o.runtime.crew import helpers

_MANY_SHARES = 1_000_000  # lines times outages, from which they take as long as a few rounds
_ROUNDS = 8


def head_start(instance: Instance, clock: Clock) -> Prices | None:
    """Prices to begin from. None if there is no helper, or little time for it to use."""
    network, pool = instance.grid, helpers()
    shares = len(network.lines) * len(network.outages)
    if pool is None or shares < _MANY_SHARES or not network.limited:
        return None
    from l2o.grid.screening import is_factorised, screen_of  # one bus never pays for these

    if is_factorised(network):
        return None
    prices = pool.submit(_one_bus_prices, instance, clock)  # and then it takes outages too
    screen_of(network, clock.check)
    return prices.result()


def _one_bus_prices(instance: Instance, clock: Clock) -> Prices | None:
    one_bus = replace(instance, network=Network(instance.grid.buses, instance.grid.load))
    form = standard_form(one_bus, clock)
    node = ColumnGeneration(form, form.duals(merit_order_prices(one_bus, form.scales.standby)))
    node.settle(math.inf, 0.0, _ROUNDS - 1, clock)
    if not node.infeasible:
        node.price()
    return None if node.infeasible else node.duals.as_prices()
