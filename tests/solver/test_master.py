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
from l2o.dw import generation, interior
from l2o.dw.covariance import assemble, divide
from l2o.dw.groups import Groups, least_costs
from l2o.dw.interior import maximise
from l2o.dw.metric import Metric
from l2o.dw.newton import new_newton
from l2o.runtime.clock import Clock
from l2o.runtime.crew import crew

ROWS = 40


def random_groups(rng, count):
    """Packed, and as a full matrix for each group. Half have fewer coordinates than rows."""
    starts, parts, full = [np.zeros(4, np.int64)], [], []
    for _ in range(count):
        size, members = rng.integers(2, 25), rng.choice([2, 2, 3, 7])
        rows = np.sort(rng.choice(ROWS, size, replace=False))
        rows = rng.integers(ROWS - size) + np.arange(size) if rng.random() < 0.5 else rows
        coordinates, places, scales = size, np.arange(size), np.ones(size)
        if rng.random() < 0.5:
            coordinates = rng.integers(1, size)
            places, scales = rng.integers(coordinates, size=size), rng.normal(size=size)
        vectors, costs = rng.normal(size=(members - 1, coordinates)), rng.exponential(3, members)
        parts.append((rows, places, scales, vectors.ravel(), costs - costs.min()))
        starts.append(starts[-1] + [members, size, vectors.size, coordinates])
        full.append(np.zeros((members, ROWS)))
        full[-1][1:, rows] = vectors[:, places] * scales
    rows, places, *numbers = map(np.concatenate, zip(*parts, strict=True))
    groups = Groups(np.array(starts), rows.astype(np.uint32), places.astype(np.uint32), *numbers)
    return groups, full


def random_edges(rng):
    """Of up to 20 steps, of which some may have no rows."""
    return np.r_[0, np.sort(rng.integers(ROWS + 1, size=rng.integers(20))), ROWS]


@settings(max_examples=60)
@given(st.integers(0, 2**31), st.sampled_from([1, 8, 200]), st.integers(1, 5))
def test_the_shares_of_the_newton_matrix_make_up_the_covariances(seed, count, hands):
    rng = np.random.default_rng(seed)
    (groups, full), newton = random_groups(rng, count), new_newton(ROWS, ROWS, ROWS)
    weights, expected = rng.exponential(size=len(groups.costs)), np.zeros((ROWS, ROWS))
    for vectors, own in zip(full, np.split(weights, groups.starts[1:-1, 0]), strict=True):
        expected += own.sum() * np.cov(vectors.T, aweights=own, bias=True)

    newton.matrix[:] = np.nan
    for space in rng.permutation(
        np.fromiter(divide(groups, random_edges(rng), ROWS, hands), object)
    ):
        assemble(groups, weights, space, newton)
    assert np.tril(newton.matrix) == pytest.approx(np.tril(expected), abs=1e-9)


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
