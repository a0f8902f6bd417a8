"""A simulated network obeys PyPSA's model of all its snapshots together."""

import csv

import numpy as np
import pypsa
import pytest
from random_networks import pypsa_optimum, random_network

import l2o


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


@pytest.mark.parametrize("seed", [3, 10, 12])
def test_the_referee_accepts_the_joined_windows(seed, referee):
    solved, given = random_network(seed)[0], random_network(seed)[0]
    length = np.quantile(given.snapshot_weightings["stores"], 0.5, method="lower")
    result = l2o.simulate(solved, window=2 * length, step=length, gap=1e-6)
    assert referee.cost_of(given, solved) == pytest.approx(solved.objective, rel=1e-5)
    assert sum(window.kept_cost for window in result.windows) == pytest.approx(solved.objective)


def island(load, cap):
    network = pypsa.Network(snapshots=range(len(load)))
    network.snapshot_weightings[:] = 3.0
    network.add("Carrier", ["coal", "gas"], co2_emissions=[1.0, 0.0])
    network.add("Bus", "bus")
    network.add("Load", "load", bus="bus", p_set=load)
    common = {"bus": "bus", "committable": True}
    network.add("Generator", "coal", carrier="coal", p_nom=100, marginal_cost=10, **common)
    network.add("Generator", "gas", carrier="gas", p_nom=50, marginal_cost=30, **common)
    network.add("GlobalConstraint", "co2", sense="<=", constant=cap)
    return network


def test_a_cap_is_shared_among_the_windows_and_the_report_counts_hours(tmp_path):
    network = island([60.0] * 8, cap=720)
    network.add("StorageUnit", "battery", bus="bus", p_nom=5, cyclic_state_of_charge=True)
    result = l2o.simulate(network, tmp_path, window=6, step=6, gap=1e-6)
    assert [window.kept_cost for window in result.windows] == pytest.approx([7200] * 4)
    energy = {row["kind"]: float(row["energy_mwh"]) for row in rows(tmp_path / "kinds.csv")}
    assert energy == pytest.approx({"coal": 720, "gas": 720, "storage": 0}, abs=1e-4)
    assert [row["end_hour"] for row in rows(tmp_path / "windows.csv")] == ["6", "12", "18", "24"]
    assert pypsa.Network(tmp_path / "solved.nc").objective == pytest.approx(28_800)


@pytest.mark.parametrize("load", [[140.0, 20, 20, 20], [20.0, 20, 20, 140]])
def test_a_share_that_is_too_small_gives_way(load):
    network = island(load, cap=280)
    assert l2o.simulate(network, window=3, step=3, gap=1e-6).schedule is not None
    assert 3 * network.generators_t.p["coal"].sum() <= 280 + 1e-3
    assert network.objective >= pypsa_optimum(island(load, cap=280)) - 1e-3
