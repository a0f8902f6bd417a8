"""Our optimum is PyPSA's, and PyPSA's own model accepts our decisions."""

import numpy as np
import pandas as pd
import pypsa
import pytest
from random_networks import pypsa_optimum, random_network

import l2o.pypsa
from l2o import InputError

EXACT = {"gap": 1e-7, "time_limit": 60}


@pytest.mark.parametrize("seed", range(10))
def test_a_random_network_has_the_same_optimum(seed):
    (ours, outages), (theirs, _) = random_network(seed), random_network(seed)
    result = l2o.pypsa.optimize(ours, branch_outages=outages, **EXACT)
    if (best := pypsa_optimum(theirs, branch_outages=outages)) is None:
        assert result.status == "infeasible" and not ours.is_solved
    else:
        assert result.status == "optimal"
        assert ours.objective == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("seed", [1, 8])
def test_the_referee_accepts_the_decisions(seed, referee):
    solved, given = random_network(seed)[0], random_network(seed)[0]
    l2o.pypsa.optimize(solved, **EXACT)
    assert referee.cost_of(given, solved) == pytest.approx(solved.objective, rel=1e-5)


def two_plants(load, coal, gas):
    network = pypsa.Network(snapshots=range(len(load)))
    network.add("Bus", "bus")
    network.add("Load", "load", bus="bus", p_set=load)
    network.add("Generator", "coal", bus="bus", **({"p_nom": 10_000, "marginal_cost": 20} | coal))
    network.add("Generator", "gas", bus="bus", **({"p_nom": 4_000, "marginal_cost": 70} | gas))
    return network


COAL, GAS = {"committable": True, "p_min_pu": 0.3}, {"committable": True, "p_min_pu": 0.1}
RAMPS, RISING = {"ramp_limit_up": 0.1, "ramp_limit_down": 0.2}, [4000, 7000, 7000, 7000, 7000, 3000]
# After the examples on unit commitment in PyPSA's documentation.
EXAMPLES = {
    "part load": ([4000, 6000, 5000, 800], COAL, GAS),
    "up time": (
        [4000, 800, 5000, 3000],
        COAL,
        GAS | {"min_up_time": 3, "up_time_before": 0, "stand_by_cost": 50},
    ),
    "down time": ([3000, 800, 3000, 8000], COAL | {"min_down_time": 2, "down_time_before": 1}, GAS),
    "switching costs": (
        [3000, 800, 3000, 8000],
        COAL | {"min_down_time": 2, "start_up_cost": 5000},
        GAS | {"shut_down_cost": 25},
    ),
    "switching costs by snapshot": (
        [3500, 3500, 3500, 900, 8000],
        COAL | {"up_time_before": 0, "start_up_cost": [9e5, 1e3, 9e5, 9e5, 4e3]},
        GAS | {"shut_down_cost": [0, 7e3, 50, 10, 3e4]},
    ),
    "ramps": (RISING, RAMPS, {}),
    "ramps at a start and a stop": (
        [0, 200, 7000, 7000, 7000, 2000, 0],
        {
            "committable": True,
            "p_min_pu": 0.05,
            "up_time_before": 0,
            "ramp_limit_up": 0.2,
            "ramp_limit_down": 0.25,
            "ramp_limit_start_up": 0.1,
            "ramp_limit_shut_down": 0.15,
        },
        {"p_nom": 10_000},
    ),
    "floors that ramps imply": (
        [900, 6000, 9500, 8000, 6000, 500],
        COAL | RAMPS,
        {"p_nom": 10_000},
    ),
    "set points": (
        [4000, 3500, 5000, 4000],
        COAL | {"p_set": [np.nan, 0, np.nan, 3200]},
        GAS | {"p_max_pu": [0, 1, 1, 1]},
    ),
}


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example(name):
    ours = two_plants(*EXAMPLES[name])
    theirs = ours.copy()
    l2o.pypsa.optimize(ours, **EXACT)
    assert ours.objective == pytest.approx(pypsa_optimum(theirs), rel=1e-6)


def test_the_example_with_expansion_is_refused():
    with pytest.raises(InputError, match="Generator 'coal': p_nom_extendable "):
        l2o.pypsa.optimize(two_plants(RISING, RAMPS | {"p_nom_extendable": True}, {}))


def test_a_rolling_horizon_carries_the_state_on():
    coal = COAL | {"min_down_time": 2, "min_up_time": 3, "start_up_cost": 200}
    coal |= {"ramp_limit_up": 0.15, "ramp_limit_start_up": 0.35}
    gas = GAS | {"p_nom": 8000, "p_min_pu": 0.05, "min_up_time": 3, "start_up_cost": 50}
    ours = two_plants([4000, 5000, 700, 800, 4000, 7000] * 2, coal, gas)
    theirs = ours.copy()
    for first in (0, 3, 5):
        window = ours.snapshots[first : first + 5]
        l2o.pypsa.optimize(ours, window, **EXACT)
        assert ours.objective == pytest.approx(pypsa_optimum(theirs, window), rel=1e-6)
    pd.testing.assert_frame_equal(ours.generators_t.p, theirs.generators_t.p, atol=1e-4)


def test_results_are_where_pypsa_puts_them():
    def build():
        network = pypsa.Network(snapshots=range(3))
        network.snapshot_weightings["objective"] = [1.0, 2.0, 3.0]
        network.add("Carrier", "coal", co2_emissions=0.9)
        network.add("Bus", list("abcd"), v_nom=110)
        network.add("Line", ["ab", "bc"], bus0=["a", "b"], bus1=["b", "c"], x=9, s_nom=[45, 200])
        network.add("Transformer", "ca", bus0="c", bus1="a", x=0.1, s_nom=150, tap_ratio=1.05)
        network.add("Link", "cd", bus0="c", bus1="d", p_nom=90, efficiency=0.9)
        network.add("Load", "b", bus="b", p_set=[50, 95, 120])
        network.add("Load", "d", bus="d", p_set=[31, 37, 43])
        network.add("Generator", "coal", bus="a", p_nom=300, marginal_cost=10, carrier="coal")
        network.add("Generator", "gas", bus="b", p_nom=300, marginal_cost=[50, 53, 59])
        network.add("StorageUnit", "dam", bus="d", p_nom=7, inflow=[30, 0, 0], marginal_cost=1)
        network.add("Store", "tank", bus="b", e_nom=11, standing_loss=0.02)
        network.add("GlobalConstraint", "co2", sense="<=", constant=250)
        return network

    ours = build()
    theirs = ours.copy()
    l2o.pypsa.optimize(ours, **EXACT)
    pypsa_optimum(theirs)
    for kind in ("Bus", "Generator", "Line", "Transformer", "Link", "Load", "StorageUnit", "Store"):
        for attribute, frame in theirs.components[kind].dynamic.items():
            if not frame.empty and not attribute.startswith("mu_"):
                mine = ours.components[kind].dynamic[attribute][frame.columns]
                assert np.allclose(mine, frame, atol=1e-5), (kind, attribute)
    assert np.allclose(ours.global_constraints.mu, theirs.global_constraints.mu)
    pd.testing.assert_frame_equal(ours.statistics(), theirs.statistics(), atol=1e-3)
