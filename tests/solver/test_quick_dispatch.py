"""Dispatches on our own simplex, against HiGHS."""

import logging
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from random_grids import random_grid

import l2o
from l2o.data.synthetic_grid import synthetic_grid
from l2o.dispatch.outputs import dispatch
from l2o.dw.start import merit_order_prices
from l2o.heuristics.cover import nearest_commitment
from l2o.kernel.form import standard_form
from l2o.runtime.clock import Clock
from l2o.solver.diagnosis import evident_infeasibility


def dispatched(instance, probability, tolerance):
    """The stores' modes are held, as two optima of one LP may round differently."""
    form = standard_form(instance)
    duals, modes = form.duals(merit_order_prices(instance)), 0 * form.coupling.boxes.lower
    on = nearest_commitment(form, duals, probability)
    return dispatch(form, on, duals, Clock(), tolerance, modes=modes)


@settings(max_examples=60)
@given(st.integers(0, 10_000), st.booleans())
def test_it_costs_what_highs_finds_and_passes_the_check(seed, extras):
    instance = random_grid(seed, extras=extras)
    probability = np.random.default_rng(seed).random(instance.fixed.shape) + 0.3
    ours, theirs = (dispatched(instance, probability, tolerance) for tolerance in (1e-6, 0.0))
    assert ours.feasible == theirs.feasible
    if ours.feasible:
        assert ours.cost == pytest.approx(theirs.cost, rel=1e-5, abs=1e-5)
        verdicts = [l2o.check(instance, found.schedule) for found in (ours, theirs)]
        assert verdicts[0].feasible == verdicts[1].feasible


@pytest.mark.parametrize(("noise", "handed_over"), [(1e-7, False), (0.5, True)])
def test_highs_takes_over_where_the_duals_do_not_prove_it(monkeypatch, caplog, noise, handed_over):
    mesh = synthetic_grid(units=30, side=5, hours=8)
    on = np.ones(mesh.fixed.shape)
    least = dispatched(mesh, on, 0.0).cost
    monkeypatch.setattr("l2o.simplex.lp._PERTURBATION", noise)
    with caplog.at_level(logging.DEBUG, "l2o.dispatch"):
        assert math.isclose(dispatched(mesh, on, 1e-5).cost, least, rel_tol=2e-5)
    assert ("goes to HiGHS" in caplog.text) == handed_over


def test_the_check_stands_in_for_screening_only_where_no_limit_was_overlooked():
    taken = []
    for seed in range(80):
        form = standard_form(instance := random_grid(seed))
        if evident_infeasibility(form) or instance.storage.names or not instance.grid.limited:
            continue
        duals = form.duals(merit_order_prices(instance))
        on = nearest_commitment(form, duals, np.ones(form.shape))
        for _ in range(2):  # the second time, the form knows the limits
            found = dispatch(form, on, duals, Clock(), 1e-5, enough=lambda: math.inf)
            if found.feasible:
                verdict = l2o.check(instance, found.schedule)
                assert verdict.feasible and verdict.cost == pytest.approx(found.cost, abs=1e-3)
                assert found.verdict is None or found.verdict.cost == verdict.cost
                taken.append(found.verdict is not None)
    assert min(taken.count(True), taken.count(False)) >= 3
