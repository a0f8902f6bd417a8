"""Faults in the parts of a grid that is built in Python."""

from dataclasses import fields, replace

import numpy as np
import pytest
from random_instances import random_instance

import l2o
from l2o.problem import limits

PLAIN = random_instance(0, 2, 3, "pglib")
CURVE = np.broadcast_to([0.0, 10.0, 20.0], (1, 3, 3))
PARTS = {
    "network": l2o.Network(
        "abc", [PLAIN.demand, [0] * 3, [0] * 3], "xyz", [0, 1, 1], [1, 2, 2], [1, 2, 3], outages=[1]
    ),
    "storage": l2o.Storage(["battery"], 10, 5, 5),
    "flexible_loads": l2o.FlexibleLoads(["pump"], 5, 30),
    "reserves": l2o.Reserves(["spin"], 2),
    "renewables": l2o.Renewables(["wind"], np.zeros((1, 3)), np.ones((1, 3)), price=3),
    "step_curves": l2o.StepCurves([1], CURVE, CURVE**2),
    "fleet": replace(PLAIN.fleet, shutdown_cost=4),
    "shed_price": 100.0,
    "step_minutes": 30,
}
GRID = replace(PLAIN, formulation="grid", reserve=np.zeros(3), **PARTS)


def changed(part, **values):
    return replace(GRID, **{part: replace(getattr(GRID, part), **values)})


@pytest.mark.parametrize("formulation", ["pglib", "classic"])
@pytest.mark.parametrize("part", PARTS)
def test_each_part_needs_the_grid_formulation(part, formulation):
    with pytest.raises(l2o.InputError, match="needs the formulation 'grid'"):
        replace(PLAIN, formulation=formulation, **{part: PARTS[part]})


@pytest.mark.parametrize("part", list(PARTS)[:7])
@pytest.mark.parametrize("poison", [np.nan, -np.inf])
def test_no_number_may_be_nan_and_no_index_out_of_range(part, poison):
    for field in fields(whole := getattr(GRID, part)):
        values = np.array(getattr(whole, field.name))
        if not values.size:
            continue
        if values.dtype == np.float64 or field.name in (
            "bus",
            "source",
            "target",
            "outages",
            "units",
        ):
            values.flat[-1] = poison if values.dtype == np.float64 else -1 if poison < 0 else 3
            with pytest.raises(l2o.InputError):
                changed(part, **{field.name: values})


@pytest.mark.parametrize(
    ("part", "values", "message"),
    [
        ("network", {"load": np.ones((3, 3))}, "demand in step 1 is .* loads add up to 3"),
        ("network", {"load": np.ones((3, 2))}, "Network.load has shape"),
        ("network", {"buses": "aba"}, "2 buses are called 'a'"),
        ("network", {"outages": [0, 1]}, "line 'x': its outage splits the network"),
        ("network", {"susceptance": [1, 0, 1]}, "line 'y': susceptance is 0"),
        ("network", {"target": [0, 2, 2]}, "line 'x': both ends are at the bus 'a'"),
        ("network", {"normal_limit": [1, 2]}, "normal_limit has shape"),
        ("storage", {"charge_efficiency": 92}, "'battery': charge_efficiency is 92"),
        ("storage", {"min_level": [[0, 11, 0]]}, "min_level in step 2 is 11: .* above max_level"),
        ("storage", {"final_minimum": 11}, "final_minimum is 11"),
        ("step_curves", {"cost": np.sqrt(CURVE)}, "step 1, unit 'u1': .* not convex"),
        ("step_curves", {"mw": CURVE[:, :2]}, "StepCurves has shapes"),
    ],
)
def test_a_fault_is_named(part, values, message):
    with pytest.raises(l2o.InputError, match=message):
        changed(part, **values)


@pytest.mark.parametrize(
    "values", [{"reserve": np.ones(3)}, {"step_minutes": 45}, {"shed_price": [1, np.nan, 1]}]
)
def test_faults_of_the_whole(values):
    with pytest.raises(l2o.InputError, match=next(iter(values))):
        replace(GRID, **values)


def test_islands_are_limited():
    buses = [f"b{i}" for i in range(limits.MAX_ISLANDS + 3)]
    load = np.zeros((len(buses), 3))
    load[0] = GRID.demand
    with pytest.raises(l2o.InputError, match="201 islands: the limit is 200"):
        changed("network", buses=buses, load=load)


@pytest.mark.parametrize(("sources", "hours"), [(0, 5), (1, 5), (3, 3), (3, 1)])
def test_fields_that_are_unused_follow_a_change_of_size(sources, hours):
    windy = replace(PLAIN, renewables=l2o.Renewables("ab", np.zeros((2, 3)), np.ones((2, 3))))
    calm, flat = np.zeros((sources, hours)), np.ones(hours)
    other = replace(windy.renewables, names="xyz"[:sources], minimum=calm, maximum=calm)
    fleet = l2o.Fleet.from_units(PLAIN.fleet.units()[:1])
    resized = replace(windy, fleet=fleet, demand=flat, reserve=flat, renewables=other, fixed=[])
    assert resized.renewables.price.shape == (sources, hours)
