"""A curve that is convex but for its printed digits is taken as it is written."""

import numpy as np
import pytest
from file_samples import instance_record
from hypothesis import given, settings
from hypothesis import strategies as st

import l2o
from l2o.formats import pglib


def one_unit(mw, cost, demand, limits=None):
    low, high = limits or (mw[0], mw[-1])
    unit = instance_record()["thermal_generators"]["b"] | {
        "power_output_minimum": low,
        "power_output_maximum": high,
        "piecewise_production": [{"mw": x, "cost": y} for x, y in zip(mw, cost, strict=True)],
        "fixed_commitment": None,
    }
    record = {"formulation": "classic", "time_periods": 1, "demand": [demand], "reserves": [0]}
    return pglib.from_json(record | {"thermal_generators": {"b": unit}}, "sample")


@settings(max_examples=40)
@given(
    seed=st.integers(0, 999),
    digits=st.sampled_from([1, 2, 3]),
    bend=st.sampled_from([0, 1e-5, 0.01]),
    exact_limits=st.booleans(),
)
def test_it_costs_what_is_written_and_the_bound_holds(seed, digits, bend, exact_limits):
    random = np.random.default_rng(seed)
    exact = np.linspace(random.uniform(20, 50), random.uniform(80, 400), random.integers(3, 12))
    cost = (100 + random.uniform(5, 90) * exact + bend * exact**2).round(2).tolist()
    mw, demand = exact.round(digits).tolist(), random.uniform(55, 75)
    limits = exact[[0, -1]].tolist() if exact_limits else None
    result = l2o.solve(one_unit(mw, cost, demand, limits), gap=0.005, threads=1)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(np.interp(demand, mw, cost), abs=1e-4)
    assert result.lower_bound <= np.interp(demand, mw, cost) + 1e-6


@pytest.mark.parametrize(
    ("mw", "cost"),
    [
        ([20, 50, 80], [500, 1100.25, 1700]),
        ([20.5, 50.5, 80.5], [500, 1110, 1700]),
        ([0.1, 0.2, 0.3], [2, 4.5, 6]),
        ([20, 50, 80], [0.01, 0.029, 0.03]),
        (list(range(20, 81)), [round(20 * x - 0.004 * x * x, 2) for x in range(20, 81)]),
    ],
    ids=["a quarter", "half a MW", "a tiny unit", "costs in millions", "gently concave"],
)
def test_a_larger_bulge_is_refused(mw, cost):
    with pytest.raises(l2o.InputError, match="not convex"):
        one_unit(mw, cost, 0.2)


def test_a_straight_line_in_cents(shared):
    result = l2o.solve(l2o.read(shared / "faults/straight_curve_rounded_to_cents.json"), threads=1)
    assert (result.status, round(result.objective, 2)) == ("optimal", 1166.85)


@pytest.mark.parametrize("solver", [None, "highs"])
def test_a_steep_sliver_does_not_raise_the_cost_of_the_rest(solver):
    mw, cost = [20, 20.3, 20.6, 80], [526.74, 533.15, 539.54, 1806.96]
    result = l2o.solve(one_unit(mw, cost, 75), method="milp", solver=solver)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(np.interp(75, mw, cost), abs=1e-4)
