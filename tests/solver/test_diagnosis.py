"""An infeasible instance says which hours, how many MW, and why."""

from dataclasses import replace

import numpy as np
import pytest

from l2o import Fleet, Instance, Unit, solve
from l2o.problem import Network, Reserves, Storage

COAL = Unit(
    name="coal",
    min_output=40,
    max_output=100,
    ramp_up=100,
    ramp_down=100,
    startup_limit=100,
    shutdown_limit=100,
    min_up=1,
    min_down=1,
    curve=((40, 800), (100, 2000)),
    startup=((1, 50),),
    initial_on=True,
    initial_hours=10,
    initial_output=50,
)


def explain(demand, reserve=0, fixed=(), method="auto", **changes):
    instance = Instance(
        Fleet.from_units([replace(COAL, **changes)]),
        demand=np.array(demand),
        reserve=np.zeros(len(demand)) + reserve,
        fixed=np.array([fixed]),
    )
    result = solve(instance, method=method)
    assert (result.status, result.schedule, result.lower_bound) == ("infeasible", None, None)
    return result.explanation


OFF = {"initial_on": False, "initial_output": 0}
CASES = {
    "capacity": ({"demand": [50, 95, 50], "reserve": 12}, ["capacity available", "7 MW in hour 2"]),
    "must run": (
        {"demand": [50, 50, 25], "must_run": True},
        ["15 MW in hour 3", "Must-run", "coal"],
    ),
    "cannot stop": (
        {"demand": [0, 0], "shutdown_limit": 45},
        ["40 MW in hour 1", "above the shut-down limit", "coal"],
    ),
    "cannot stop for an outage": (
        {"demand": [0, 0], "shutdown_limit": 45, "fixed": [0, 0]},
        ["coal", "hour 1", "5 MW above its shut-down limit"],
    ),
    "ramp up": (
        {"demand": [60, 90], "ramp_up": 10},
        ["ramp up", "initial state", "20 MW in hour 2"],
    ),
    "ramp down": (
        {"demand": [60, 60], "ramp_down": 10, "initial_output": 100},
        ["30 MW in hour 1", "20 MW in hour 2", "ramp down"],
    ),
    "minimum down time": (
        {"demand": [50] * 4, "must_run": True, "min_down": 4, "initial_hours": 2} | OFF,
        ["coal", "must run in hours 1-2", "minimum down time", "40 MW"],
    ),
    "minimum up time": (
        {"demand": [0] * 3, "min_up": 12, "fixed": [0, 0, 0]},
        ["coal", "off in hours 1-2", "minimum up time"],
    ),
    "fixings against minimum times": (
        {"demand": [50, 0, 50], "min_down": 3, "fixed": [1, 0, 1]},
        ["on in hours 1, 3 and off in hour 2", "minimum down time is 3"],
    ),
    "must run in an outage": (
        {"demand": [50, 0], "must_run": True, "fixed": [-1, 0]},
        ["must run", "off in hour 2"],
    ),
    "can never start": (
        {"demand": [90, 90], "startup_limit": 25} | OFF,
        ["short by 90 MW in hour 1", "never start", "coal"],
    ),
    "can never restart": (
        {"demand": [50, 0, 70], "startup_limit": 25, "fixed": [-1, 0, -1]},
        ["short by 70 MW in hour 3.", "never start", "coal"],
    ),
    "could never stop": (
        {"demand": [90, 0], "shutdown_limit": 25, "fixed": [-1, 0]} | OFF,
        ["short by 90 MW in hour 1.", "never stop", "coal"],
    ),
    "cannot start": (
        {"demand": [50, 50], "must_run": True, "startup_limit": 30} | OFF,
        ["cannot start", "30 MW is below"],
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_the_cause_is_named(case):
    arguments, phrases = CASES[case]
    explanation = explain(**arguments)
    assert [phrase for phrase in phrases if phrase not in explanation] == [], explanation


@pytest.mark.parametrize("method", ["auto", "milp"])
def test_anything_else_gets_the_least_shortfall(method):
    # Below the minimum output, off misses by 10 MW and on by 30.
    assert "least shortfall, demand is short by 10 MW in hour 2." in explain(
        [50, 10, 50], method=method
    )


def test_prices_that_grow_without_end_prove_infeasibility():
    explanation = explain([50, 100, 40], ramp_up=50, ramp_down=5, method="recovery")
    assert "least shortfall" in explanation


def test_a_long_list_of_hours_keeps_the_worst():
    explanation = explain(list(range(101, 149)))
    assert "hours 1-48" in explanation and "48 MW in hour 48" in explanation
    assert len(explanation) < 600


def towns(load, lines=(("mine", "town"),), **limits):
    """Coal is at the mine, and each line is named by its ends."""
    buses = ("mine", "town", "isle")[: len(load)]
    source, target = np.array([[buses.index(end) for end in line] for line in lines]).T
    names = [f"{start} to {end}" for start, end in lines]
    network = Network(buses, load, names, source, target, np.ones(len(lines)), **limits)
    return {"network": network, "demand": np.sum(load, axis=0)}


GRID_CASES = {
    "island": (
        towns([[0, 0], [50, 50], [0, 7]]),
        ["island of bus 'isle' is short by 7 MW in hour 2"],
    ),
    "hard line": (
        towns([[40, 40], [10, 30]], normal_limit=25),
        ["line 'mine to town' is over its hard limit by 5 MW in hour 2"],
    ),
    "hard line after an outage": (
        towns(
            [[40, 40], [10, 30]],
            [("mine", "town"), ("town", "mine")],
            emergency_limit=25,
            outages=[1],
        ),
        ["line 'mine to town'", "after the loss of 'town to mine' by 5 MW in hour 2"],
    ),
    "store": (
        {"storage": Storage(("dam",), 100, 10, 10, final_minimum=26)},
        ["'dam'", "6 MWh"],
    ),
    "reserve product": (
        {"reserves": Reserves(("slow", "fast"), [[5, 5], [0, 9]], eligible=[[True], [False]])},
        ["reserve 'fast' is short by 9 MW in hour 2"],
    ),
}


@pytest.mark.parametrize("method", ["auto", "milp"])
@pytest.mark.parametrize("case", GRID_CASES)
def test_the_cause_on_a_grid_is_named(case, method):
    parts, phrases = GRID_CASES[case]
    parts = {"demand": [50, 50], "reserve": [0, 0], "formulation": "grid"} | parts
    result = solve(Instance(Fleet.from_units([COAL]), **parts), method=method)
    assert result.status == "infeasible"
    assert [p for p in phrases if p not in result.explanation] == [], result.explanation
