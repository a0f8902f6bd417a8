"""What is not modelled is refused by name, and the network is left alone."""

from pathlib import Path

import numpy as np
import pypsa
import pytest

import l2o.pypsa
from l2o import InputError

EXAMPLE = Path(__file__).parents[2] / "examples" / "network"


@pytest.fixture(scope="module")
def example():
    with pypsa.option_context("general.allow_network_requests", False):
        return pypsa.Network(EXAMPLE)


@pytest.mark.parametrize(
    ("kind", "name", "attribute", "value"),
    [
        ("Generator", "gas", "marginal_cost_quadratic", 0.1),
        ("Generator", "gas", "maintainable", True),
        ("Generator", "gas", "p_min_pu", -0.5),
        ("Generator", "wind", "p_nom", np.inf),
        ("Generator", "wind", "marginal_cost", np.nan),
        ("Generator", "wind", "bus", "nowhere"),
        ("Line", "north-city", "s_nom_extendable", True),
        ("Line", "north-city", "v_ang_max", 30.0),
        ("Line", "north-city", "x", 0.0),
        ("Link", "cable", "committable", True),
        ("Link", "cable", "ramp_limit_up", 0.1),
        ("Link", "cable", "bus2", "city"),
        ("StorageUnit", "battery", "p_set", 0.0),
    ],
)
def test_an_attribute(example, kind, name, attribute, value):
    network = example.copy()
    network.components[kind].static.loc[name, attribute] = value
    before = network.copy()
    with pytest.raises(InputError, match=f"{kind} '{name}': {attribute} "):
        l2o.pypsa.optimize(network)
    assert network.equals(before)


def test_an_attribute_that_l2o_has_not_heard_of(example, monkeypatch):
    known = l2o.pypsa.optimize(example.copy()).objective
    from l2o.pypsa import refusals

    monkeypatch.setitem(refusals._MODELLED, "Link", "bus0 bus1 p_nom")
    with pytest.raises(InputError, match="Link 'cable': efficiency is off its default"):
        l2o.pypsa.optimize(example.copy())
    inactive = example.copy()
    inactive.links["active"] = False
    assert l2o.pypsa.optimize(inactive).objective > known


def test_scenarios_periods_and_unknown_outages(example):
    stochastic, staged = example.copy(), example.copy()
    stochastic.set_scenarios({"dry": 0.5, "wet": 0.5})
    staged.set_investment_periods([2030, 2040])
    for network, cause in ((stochastic, "scenarios"), (staged, "investment_periods")):
        with pytest.raises(InputError, match=cause):
            l2o.pypsa.optimize(network)
    with pytest.raises(InputError, match="no active Line 'cable'"):
        l2o.pypsa.optimize(example, branch_outages=["cable"])


def test_an_infeasible_network_is_left_alone(example):
    network = example.copy()
    network.lines["s_nom"] = 10.0
    before = network.copy()
    assert l2o.pypsa.optimize(network).status == "infeasible"
    assert network.equals(before)
