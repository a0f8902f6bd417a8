"""Factors, screening and topology against networks from which a line is really removed."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components

from l2o.grid.factors import Factors
from l2o.grid.screening import screen_of
from l2o.problem import Network
from l2o.problem.topology import islands_and_bridges

STEPS = 3


def components(buses, source, target):
    links = np.zeros((buses, buses))
    links[source, target] = 1
    return connected_components(links, directed=False)


def flows_without(network, injection, lost=None):
    susceptance = network.susceptance * (np.arange(len(network.lines)) != lost)
    eye = np.eye(len(network.buses))
    incidence = eye[network.source] - eye[network.target]
    _, island = components(len(eye), network.source, network.target)
    grounded = incidence.T * susceptance @ incidence + (island[:, None] == island)
    return susceptance[:, None] * (incidence @ np.linalg.solve(grounded, injection))


def random_network(rng, buses, lines):
    source = rng.integers(0, buses, lines)
    target = (source + rng.integers(1, min(buses, 9), lines)) % buses
    susceptance = rng.uniform(1, 20, lines) * np.where(rng.random(lines) < 0.05, -0.03, 1)
    names = [f"n{i}" for i in range(max(buses, lines))]
    return Network(
        names[:buses], np.zeros((buses, STEPS)), names[:lines], source, target, susceptance
    )


@pytest.mark.parametrize("seed", range(30))
def test_islands_and_bridges_are_what_removing_each_line_shows(seed):
    rng = np.random.default_rng(seed)
    buses = int(rng.integers(2, 14))
    network = random_network(rng, buses, int(rng.integers(1, 2 * buses)))
    source, target = network.source, network.target
    for spoilt in islands_and_bridges(buses, source, target):  # which no later call may see
        spoilt[:] = 1
    island, bridge = islands_and_bridges(buses, source, target)
    count, expected = components(buses, source, target)
    assert island.tolist() == expected.tolist()
    assert bridge.tolist() == [
        components(buses, np.delete(source, line), np.delete(target, line))[0] > count
        for line in range(len(source))
    ]


@pytest.mark.parametrize(
    ("seed", "buses", "lines"), [(s, 4 + s, 5 + 2 * s) for s in range(12)] + [(0, 170, 400)]
)
def test_the_worst_excess_is_that_of_solving_again_without_each_line(seed, buses, lines):
    rng = np.random.default_rng(seed)
    network = random_network(rng, buses, lines)
    island, bridge = islands_and_bridges(buses, network.source, network.target)
    injection = rng.normal(0, 50, (buses, STEPS))
    for part in range(island.max() + 1):
        injection[island == part] -= injection[island == part].mean(axis=0)
    intact = flows_without(network, injection)
    # Limits close to the flows, so that even the smallest shares matter.
    normal, emergency = np.abs(intact) * rng.uniform(0.9, 1.3, (2, lines, STEPS))
    normal[rng.random(lines) < 0.3] = emergency[rng.random(lines) < 0.2] = np.inf
    outages = np.flatnonzero(~bridge & (rng.random(lines) < (0.8 if lines < 100 else 0.15)))
    network = replace(network, normal_limit=normal, emergency_limit=emergency, outages=outages)
    after = {lost: flows_without(network, injection, lost) for lost in outages}
    worst = np.max([np.abs(intact) - normal, *(np.abs(f) - emergency for f in after.values())], 0)

    screen = screen_of(network.over(STEPS))
    assert screen.factors.flows(injection) == pytest.approx(intact, abs=1e-6)
    found = screen.worst_excess(intact)
    assert np.maximum(found.excess, 0) == pytest.approx(np.maximum(worst, 0), abs=1e-6)
    single = np.abs(intact[:, 0]) - normal.min(axis=1)
    for flows in after.values():
        single = np.maximum(single, np.abs(flows[:, 0]) - emergency.min(axis=1))
    against_least = screen.worst_excess(intact[:, :1]).excess[:, 0]
    assert np.maximum(against_least, 0) == pytest.approx(np.maximum(single, 0), abs=1e-6)
    for line, step in np.argwhere(worst > 1e-6)[:40]:
        lost = found.lost[line, step]
        flow = pytest.approx(after.get(lost, intact)[line, step], abs=1e-6)
        assert found.flow[line, step] == flow
        assert (
            screen.factors.shifts(np.array([line]), np.array([lost]))[0] @ injection[:, step]
            == flow
        )


@pytest.mark.parametrize("room", [0, 10**6])
def test_shifts_are_the_same_whatever_was_asked_for_before(monkeypatch, room):
    monkeypatch.setattr("l2o.grid.factors._KEPT_SHIFTS", room)
    rng = np.random.default_rng(0)
    network = random_network(rng, 12, 30)
    losable = np.flatnonzero(~islands_and_bridges(12, network.source, network.target)[1])
    factors = Factors(network)
    for count in (5, 0, 40, 40):
        lines, lost = rng.integers(30, size=count), rng.choice([-1, *losable[:3]], count)
        shifts = factors.shifts(lines, lost)
        assert shifts == pytest.approx(Factors(network).shifts(lines, lost))
        shifts[:] = 7.0
