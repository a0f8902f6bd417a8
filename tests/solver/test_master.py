"""The master's interior point against plain linear algebra, and the ways of dense networks."""

import math
from unittest.mock import patch

import numpy as np
import pytest
from grid_oracles import grid_and_optimum
from hypothesis import given, settings
from hypothesis import strategies as st
from solver_support import solve

from l2o.coupling import system
from l2o.coupling.rows import Rows
from l2o.dw import generation, interior
from l2o.dw.covariance import assemble
from l2o.dw.groups import Groups, least_costs
from l2o.dw.interior import maximise
from l2o.dw.metric import Metric
from l2o.dw.newton import new_newton
from l2o.dw.shares import divide
from l2o.runtime.clock import Clock
from l2o.runtime.crew import crew

ROWS = 40


def random_groups(rng, count, shared=ROWS, span=ROWS, chain=0):
    """Packed, and as a full matrix for each group. Half have fewer coordinates than rows.

    Each lies within a `span` of the shared rows. The others may meet two rows of a `chain` as well.
    """
    starts, parts, full = [np.zeros(4, np.int64)], [], []
    for _ in range(count):
        size, members = rng.integers(2, 25), rng.choice([2, 2, 3, 7])
        rows = np.sort(rng.choice(span, size, replace=False))
        rows = rng.integers(span - size) + np.arange(size) if rng.random() < 0.5 else rows
        rows, wide = rows + rng.integers(shared - span + 1), rng.random() < 0.5
        if chain and not wide:
            rows = np.r_[rows, shared + rng.integers(chain - 1) + np.arange(rng.integers(3))]
        coordinates = size = len(rows)
        places, scales = np.arange(size), np.ones(size)
        if wide:
            coordinates = rng.integers(1, size)
            places, scales = rng.integers(coordinates, size=size), rng.normal(size=size)
        vectors, costs = rng.normal(size=(members - 1, coordinates)), rng.exponential(3, members)
        parts.append((rows, places, scales, vectors.ravel(), costs - costs.min()))
        starts.append(starts[-1] + [members, size, vectors.size, coordinates])
        full.append(np.zeros((members, shared + chain)))
        full[-1][1:, rows] = vectors[:, places] * scales
    rows, places, *numbers = map(np.concatenate, zip(*parts, strict=True))
    groups = Groups(np.array(starts), rows.astype(np.uint32), places.astype(np.uint32), *numbers)
    return groups, full


def random_edges(rng, shared=ROWS, steps=20):
    """Of up to so many steps, of which some may have no rows."""
    return np.r_[0, np.sort(rng.integers(shared + 1, size=rng.integers(steps))), shared]


@pytest.mark.parametrize(
    ("shared", "span", "chain"),
    [(ROWS, ROWS, 0), (ROWS, ROWS, 9), (300, 30, 0), (500, 500, 0)],
    ids=["full", "stores", "band", "wider than a batch"],
)
@settings(max_examples=25)
@given(seed=st.integers(0, 2**31), count=st.sampled_from([1, 8, 100]), hands=st.integers(1, 5))
def test_the_shares_of_the_matrix_make_up_the_covariances(shared, span, chain, seed, count, hands):
    rng, rows = np.random.default_rng(seed), shared + chain
    groups, full = random_groups(rng, count, shared, span, chain)
    weights, expected = rng.exponential(size=len(groups.costs)), np.zeros((rows, rows))
    for vectors, own in zip(full, np.split(weights, groups.starts[1:-1, 0]), strict=True):
        expected += own.sum() * np.cov(vectors.T, aweights=own, bias=True)
    edges = random_edges(rng, shared, 20 if span < shared else rng.choice([2, 20]))
    newton = new_newton(rows, shared, max(span, np.diff(edges).max()))
    newton.matrix[:] = newton.chain[:] = 1e9  # what an earlier iteration might have left
    for space in rng.permutation(np.fromiter(divide(groups, edges, rows, hands), object)):
        assemble(groups, weights, space, newton)

    found = np.pad(newton.matrix, ((0, 0), (0, chain)))
    found[:shared] = np.triu(found[:shared], -newton.width)
    stores = np.arange(shared, rows)
    found[stores, stores] = newton.chain[:, 0]
    found[stores[1:], stores[:-1]] = newton.chain[1:, 1]
    assert np.abs(np.tril(found - expected)).max() < 1e-9


@pytest.mark.parametrize("nodes", [30, 3000])
def test_rows_see_every_node_that_has_a_supply(nodes):
    rng = np.random.default_rng(nodes)
    shift = rng.normal(size=(20, nodes))
    supplied = rng.normal(size=(nodes, 4)) * (rng.random((nodes, 4)) < 0.1)
    supplied[0] = 1, -1, 0, 0
    assert Rows(shift, *[None] * 6).shifted(supplied) == pytest.approx(shift @ supplied)


@settings(max_examples=40)
@given(
    st.integers(0, 2**31),
    st.sampled_from([1, 8, 400]),
    st.sampled_from([0.01, 1.0]),
    st.integers(1, 3),
)
def test_the_interior_point_closes_the_duality_gap(seed, count, curvature, threads):
    rng = np.random.default_rng(seed)
    (groups, full), rhs, diagonal = (
        random_groups(rng, count),
        rng.normal(size=ROWS),
        np.arange(ROWS),
    )
    metric = Metric(diagonal, diagonal, np.full(ROWS, curvature), np.full(ROWS, 1 / curvature))
    with crew(threads), patch.object(interior, "_EFFORT", 1):
        newton = new_newton(ROWS, ROWS, ROWS)
        y, x = maximise(groups, rhs, metric, newton, random_edges(rng), 1.0, 1e-6, 1e-9, Clock())

    firsts, vectors = groups.starts[:-1, 0], np.concatenate(full)
    assert x.min() > 0 and np.add.reduceat(x, firsts) == pytest.approx(1)
    least = np.minimum.reduceat(groups.costs - vectors @ y, firsts).sum()
    assert least_costs(groups, y) == pytest.approx(least)
    dual = rhs @ y - curvature * y @ y / 2 + least
    primal = x @ groups.costs + np.sum((rhs - x @ vectors) ** 2) / (2 * curvature)
    assert dual == pytest.approx(primal, rel=1e-4)


@pytest.mark.parametrize("seed", range(0, 40, 2))
def test_a_grid_that_is_taken_for_dense_has_the_same_optimum(seed, monkeypatch):
    monkeypatch.setattr(generation, "_DENSE", -1)
    monkeypatch.setattr(system, "_MANY_SOURCES", 0)
    instance, least = grid_and_optimum(seed)
    result = solve(instance, gap=1e-6, time_limit=30)
    assert result.status == ("infeasible" if least == math.inf else "optimal")
    if result.schedule is not None:
        found = [result.objective, result.lower_bound]
        assert found == pytest.approx([least, least], rel=4e-6, abs=1e-3)
