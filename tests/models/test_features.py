from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from l2o import Fleet, Prices
from l2o.data.synthetic import synthetic_instance
from l2o.models.system import describe_system
from l2o.models.unit_features import _advantage, unit_features


def features(instance):
    system = describe_system(instance)
    return system.hourly, unit_features(system, system.merit, np.arange(len(instance.fleet)))


@pytest.mark.parametrize("formulation", ["classic", "pglib"])
def test_features_ignore_currency_order_and_fleet_size(formulation):
    instance = synthetic_instance(30, 12, formulation=formulation)
    fleet = instance.fleet
    hourly, by_unit = features(instance)

    pence = replace(fleet, curve_cost=128 * fleet.curve_cost, startup_cost=128 * fleet.startup_cost)
    twins = [replace(unit, name=f"twin {unit.name}") for unit in fleet.units()]
    doubled = Fleet.from_units(fleet.units() + twins)
    for other, rows in (
        (replace(instance, fleet=pence), slice(None)),
        (replace(instance, fleet=fleet.take(np.arange(30)[::-1])), slice(None, None, -1)),
        (
            replace(
                instance,
                fleet=doubled,
                demand=2 * instance.demand,
                reserve=2 * instance.reserve,
                fixed=np.zeros((0, 0)),
            ),
            slice(30),
        ),
    ):
        other_hourly, other_by_unit = features(other)
        assert np.abs(other_hourly - hourly).mean(axis=0).max() < 0.03
        assert np.abs(other_by_unit[:, rows] - by_unit).mean() < 0.02


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("hours", [1, 5])
def test_features_stay_finite_on_degenerate_days(hours):
    instance = synthetic_instance(4, hours, formulation="pglib", wind=3)
    nothing, fleet = np.zeros(hours), instance.fleet
    for odd in (
        instance,
        replace(instance, demand=nothing, reserve=nothing),
        replace(instance, demand=100 * instance.demand),
        replace(instance, fixed=np.zeros((4, hours))),
        replace(instance, fleet=replace(fleet, curve_cost=0 * fleet.curve_cost)),
        replace(instance, fleet=replace(fleet, min_output=fleet.max_output)),
    ):
        assert all(np.isfinite(array).all() for array in features(odd))


def test_a_correction_restores_its_prices():
    system = describe_system(synthetic_instance(10, 3))
    restored = system.corrected(system.correction(Prices([30, 0, 55], [0, 2, 7]), {}))
    assert restored.energy == pytest.approx([30, 0, 55])
    assert restored.reserve == pytest.approx([0, 2, 7])


@settings(max_examples=40)
@given(st.lists(st.integers(-9, 9), min_size=1, max_size=6), st.integers(0, 12), st.booleans())
def test_the_advantage_of_being_on_equals_brute_force(margins, start_cost, was_on):
    patterns = np.array(list(product((0, 1), repeat=len(margins))))
    starts = (np.diff(patterns, prepend=int(was_on)) > 0).sum(axis=1)
    profit = patterns @ margins - start_cost * starts
    expected = [profit[on == 1].max() - profit[on == 0].max() for on in patterns.T]
    cost = np.array([float(start_cost)])
    found = _advantage(np.array(margins, float)[:, None], cost, -cost * (not was_on))
    assert found[:, 0] == pytest.approx(expected)


def test_units_priced_as_a_last_resort_do_not_set_the_price_scale():
    instance = synthetic_instance(30, 24)
    fleet, tight = instance.fleet, replace(instance, demand=1.2 * instance.demand)
    dearest = np.argsort(fleet.curve_cost[:, -1] / fleet.max_output)[-9:]
    cost = fleet.curve_cost.copy()
    cost[dearest] *= 1e4
    scarce = describe_system(replace(tight, fleet=replace(fleet, curve_cost=cost)))
    assert scarce.hourly.max() > 5
    assert scarce.scale == describe_system(tight).scale
