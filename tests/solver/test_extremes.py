"""Unusual but legitimate numbers must not change what is true."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from random_instances import random_instance

import l2o
from l2o import Fleet, Instance, Unit, solve
from l2o.data.synthetic import synthetic_instance
from l2o.dw.start import merit_order_prices
from l2o.kernel.form import standard_form
from l2o.milp import matrix, thermal
from l2o.runtime.clock import Clock, OutOfTime

UNIT = Unit("a", 80, 100, 100, 100, 100, 100, 1, 1, ((80, 800), (100, 1000)), ((1, 5000),))


@pytest.mark.parametrize("method", ["auto", "milp"])
@pytest.mark.parametrize("must_run", [False, True])
@pytest.mark.parametrize("dip", [0, -30, -1e4])
def test_classic_sheds_any_surplus(method, must_run, dip):
    fleet = Fleet.from_units([replace(UNIT, must_run=must_run)])
    result = solve(Instance(fleet, [90, dip, 90], np.zeros(3), "classic"), method=method)
    assert (result.status, result.objective) == ("optimal", pytest.approx(2600))


@given(st.floats(1e-14, 1e-3), st.floats(0.5, 1.5), st.integers(1, 3))
def test_a_rounded_sliver_of_a_curve_never_raises_a_cost(width, tilt, place):
    points = [(250.0 * k, 5000.0 * k) for k in range(5)]
    points.insert(place + 1, (points[place][0] + width, points[place][1] + 20 * width * tilt))
    unit = replace(UNIT, min_output=0, max_output=1000, curve=tuple(points))
    units = standard_form(Instance(Fleet.from_units([unit]), [50], [0], "classic")).units
    knots, slopes, pieces = units.knots[0], units.slopes[0], units.limits["pieces"][0]
    assert (np.diff(slopes[:pieces]) >= 0).all()
    for output, cost in points:
        used = np.clip(output - knots[:pieces], 0.0, np.diff(knots)[:pieces])
        assert cost - 0.05 <= units.base_cost[0] + slopes[:pieces] @ used <= cost + 1e-8


@settings(max_examples=8)
@given(st.integers(0, 1000), st.sampled_from([1e-9, 1e-6, 1e8]), st.sampled_from(["auto", "milp"]))
def test_the_currency_does_not_matter(seed, factor, method):
    instances = (random_instance(seed + k, 5, 6, "classic") for k in range(100))
    instance, plain = next((i, r) for i in instances if (r := solve(i, gap=1e-6)).schedule)
    fleet = instance.fleet
    fleet = replace(
        fleet, curve_cost=factor * fleet.curve_cost, startup_cost=factor * fleet.startup_cost
    )
    scaled = solve(replace(instance, fleet=fleet), method=method, gap=1e-6)
    assert scaled.status == "optimal"
    assert scaled.lower_bound / factor == pytest.approx(plain.objective, rel=1e-5)


@pytest.mark.parametrize("field", ["min_up", "min_down"])
def test_a_minimum_time_longer_than_for_ever_is_refused(field):
    with pytest.raises(l2o.InputError, match="minimum time"):
        Fleet.from_units([replace(UNIT, **{field: 9_999_999})])


def test_a_model_is_the_same_however_many_drafts_it_takes(monkeypatch):
    form = standard_form(synthetic_instance(12, 8, formulation="pglib"))
    whole = matrix.build(form, form.fixings).program
    monkeypatch.setattr(thermal, "_DRAFT", 1)
    pieced = matrix.build(form, form.fixings).program
    for field, value in vars(whole).items():
        assert getattr(pieced, field) == pytest.approx(value)


def test_building_a_model_gives_way_to_the_deadline():
    form = standard_form(synthetic_instance(12, 8))
    with pytest.raises(OutOfTime):
        matrix.build(form, form.fixings, clock=Clock(0))


def test_merit_order_prices_stay_as_stored_models_learned_them():
    """Checkpoints hold corrections to these prices, so a change needs a new model format."""
    units = [
        replace(
            UNIT, name=name, min_output=20, curve=((20, idle + 20 * cost), (100, idle + 100 * cost))
        )
        for name, idle, cost in (("cheap", 100, 10), ("middle", 300, 20), ("dear", 500, 40))
    ]
    day = Instance(Fleet.from_units(units), [50, 95, 150, 250], [5, 20, 0, 10], "classic")
    prices = merit_order_prices(day)
    assert prices.energy == pytest.approx([11, 15, 23, 45])
    assert prices.reserve == pytest.approx([1, 5, 0, 5])
