"""The rounds on one bus that a second thread makes time for."""

import math
import threading
from dataclasses import replace

import pytest
from grid_oracles import grid_and_optimum
from random_networks import random_network

import l2o
from l2o.data.synthetic_grid import synthetic_grid
from l2o.dw.bound import lagrangian_bound
from l2o.dw.start import merit_order_prices
from l2o.pypsa.reading import to_instance
from l2o.runtime.clock import Clock
from l2o.runtime.crew import crew
from l2o.solver.head_start import head_start

pytestmark = pytest.mark.usefixtures("any_size")


@pytest.fixture
def any_size(monkeypatch):
    monkeypatch.setattr("l2o.solver.head_start._MANY_SHARES", 0)


def unfactorised(instance, factor=1.25):
    """With the same flows, as all susceptances grow alike."""
    network = instance.network
    return replace(instance, network=replace(network, susceptance=factor * network.susceptance))


@pytest.mark.parametrize("threads", [2, 3])
def test_its_prices_are_better_than_merit_order_and_are_sought_only_once(threads):
    day = unfactorised(synthetic_grid(units=30, side=5, hours=8), threads)
    assert head_start(day, Clock()) is None
    with crew(threads):
        prices = head_start(day, Clock())
        assert head_start(day, Clock()) is None
    assert lagrangian_bound(day, prices) > lagrangian_bound(day, merit_order_prices(day))


@pytest.mark.parametrize("seed", range(12))
def test_a_solve_that_begins_with_it_has_the_same_optimum(seed):
    instance, least = grid_and_optimum(seed)
    result = l2o.solve(unfactorised(instance), gap=1e-3, threads=2)
    if least == math.inf:
        assert result.status == "infeasible"
    else:
        assert result.status == "optimal"
        assert result.lower_bound - 1e-6 * abs(least) - 1e-3 <= least <= result.objective + 1e-2


@pytest.mark.parametrize("seed", range(4))
def test_links_islands_and_budgets_may_be_put_on_one_bus(seed):
    instance = to_instance(random_network(seed)[0])[0]
    one, two = (l2o.solve(unfactorised(instance, 2 + n), gap=1e-4, threads=n) for n in (1, 2))
    assert two.status == one.status and two.objective == pytest.approx(one.objective, rel=2e-4)


def test_a_solve_that_is_stopped_meanwhile_says_so():
    (stop := threading.Event()).set()
    day = unfactorised(synthetic_grid(units=30, side=5, hours=8), 7)
    assert l2o.solve(day, threads=2, stop=stop).ended_by == "interrupted"
