"""State that a helper changes at the worst moment: between any two reads of it."""

import math

import numpy as np
import pytest

import l2o
from l2o.coupling.layout import NONE
from l2o.coupling.system import Coupling
from l2o.data.synthetic_grid import synthetic_grid
from l2o.dw.search import Search
from l2o.kernel.form import standard_form
from l2o.models.answers import Answers
from l2o.runtime.clock import Clock


@pytest.fixture(scope="module")
def mesh():
    return synthetic_grid(units=30, side=5, hours=8)


@pytest.mark.parametrize("reads_before", range(3))
def test_a_first_schedule_that_arrives_meanwhile_proves_nothing(mesh, reads_before):
    costs = iter([math.inf] * reads_before + [100.0] * 5)

    class Overtaken(Search):
        cost = property(lambda _: next(costs), lambda *_: None)

    search = Overtaken(standard_form(mesh), Clock(), 0.01)
    search.schedule, search.bound = object(), 50.0
    assert not search.proved


@pytest.mark.parametrize("method", ["auto", "fast-fix"])
def test_limits_may_be_added_between_any_two_reads_of_the_rows(mesh, monkeypatch, method):
    expected = l2o.solve(mesh, gap=0.03)

    def growing(coupling):
        limits, first = coupling.limits, np.zeros(1, np.int64)
        limits.rows = limits.rows.extended(limits.as_rows(first, first + NONE, first + 1))
        return limits.rows

    monkeypatch.setattr(Coupling, "rows", property(growing))
    model = Answers() if method == "fast-fix" else None
    result = l2o.solve(mesh, method=method, model=model, gap=0.03, time_limit=3)
    assert l2o.check(mesh, result.schedule).feasible
    assert expected.lower_bound <= result.objective
