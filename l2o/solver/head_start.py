"""Rounds on one bus, while helpers work out a large network's outage factors.

Such rounds save about as much time as they take, so they pay only on a core that is spare.
"""

import threading
from collections.abc import Callable
from dataclasses import replace

from l2o.dw.generation import ColumnGeneration
from l2o.dw.start import merit_order_prices
from l2o.kernel.form import standard_form
from l2o.problem import Instance, Network, Prices
from l2o.runtime.clock import Clock
from l2o.runtime.crew import crew, hands, helpers

_MANY_SHARES = 1_000_000  # lines times outages, from which they take as long as a few rounds
_FEWEST_ROUNDS, _MOST_ROUNDS = 8, 20
_SETTLED = 2e-5  # the doubt, as a share of the bound


def head_start(instance: Instance, clock: Clock) -> Prices | None:
    """Prices to begin from. None if there is no helper, or little for it to do."""
    network, pool, others = instance.grid, helpers(), hands() - 1
    shares = len(network.lines) * len(network.outages)
    if pool is None or shares < _MANY_SHARES or not network.limited:
        return None
    from l2o.grid.screening import is_factorised, screen_of  # one bus never pays for these

    if is_factorised(network):
        return None
    # Until its first checkpoint it holds Python's lock, and two such threads are slower than one.
    compiled = threading.Event()

    def checkpoint() -> None:
        compiled.set()
        clock.check()

    def factorise() -> None:
        try:
            with crew(others):
                screen_of(network, checkpoint)
        finally:
            compiled.set()

    factorising = pool.submit(factorise)
    compiled.wait()
    with crew(1):
        prices = _one_bus_prices(instance, clock, factorising.done)
    factorising.result()
    return prices


def _one_bus_prices(instance: Instance, clock: Clock, wanted: Callable[[], bool]) -> Prices | None:
    one_bus = replace(instance, network=Network(instance.grid.buses, instance.grid.load))
    form = standard_form(one_bus, clock)
    node = ColumnGeneration(form, form.duals(merit_order_prices(one_bus, form.scales.standby)))
    while True:
        clock.check()
        node.price()
        if node.infeasible:
            return None
        enough = node.rounds >= (_FEWEST_ROUNDS if wanted() else _MOST_ROUNDS)
        if enough or node.doubt < _SETTLED * abs(node.bound):
            return node.duals.as_prices()
        node.solve_master(clock)
