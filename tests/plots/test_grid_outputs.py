"""What people read off a grid's result: the summary, the table and the plot."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from grid_oracles import pyomo_optimum
from random_grids import random_grid

import l2o
from l2o.cli.progress import summary
from l2o.plots import plot_solve
from l2o.plots.solve import solve_figure
from l2o.problem import MarginalPrices


@pytest.fixture(scope="module")
def strained():
    """Half-hour steps, with storage, shed load and overflow."""
    for seed in range(200):
        instance = random_grid(seed, steps=4)
        if instance.step_minutes == 30 and instance.storage.names:
            result = pyomo_optimum(instance)
            if result and min(map(result.verdict.penalties.get, ("shed_load", "overflow"))) > 1:
                return instance, result
    raise AssertionError("no such grid was drawn")


def test_the_summary_hides_no_penalty(strained):
    instance, result = strained
    shed, cost = result.schedule.shed_load.sum() / 2, result.verdict.penalties["shed_load"]
    text = summary(instance, result)
    assert f"{shed:,.3f} MWh, costing {cost:,.2f}" in text
    assert f"{result.verdict.overflow.sum() / 2:,.3f} MWh" in text
    assert "reserve shortfall" in text


def test_the_tables_supply_adds_up_to_demand(strained, tmp_path):
    instance, result = strained
    l2o.write_solution(tmp_path / "plan.csv", instance, result)
    table = pd.read_csv(tmp_path / "plan.csv")
    supply = table[~table.kind.isin(["line", "reserve_shortfall"])].groupby("hour").power.sum()
    assert supply.index.tolist() == [0.5, 1, 1.5, 2]
    assert supply.tolist() == pytest.approx(instance.demand, abs=1e-4)
    assert table.overflow.sum() == pytest.approx(result.verdict.overflow.sum(), abs=1e-4)


def test_the_plot_has_storage_congestion_and_marginal_prices(strained, tmp_path):
    instance, result = strained
    energy = np.arange(instance.network.load.size).reshape(-1, 4)
    priced = replace(result, marginal_prices=MarginalPrices(energy, instance.products.amount))
    titles = [axes.get_title() for axes in solve_figure(instance, priced).axes]
    assert {"Storage", "Marginal prices"} <= set(titles)
    panels = solve_figure(instance, result).axes
    assert panels[0].get_xlim() == (0, 2)
    assert panels[3].images[0].get_array().max() > 100
    plot_solve(tmp_path / "grid.png", instance, priced)
    assert (tmp_path / "grid.png").read_bytes().startswith(b"\x89PNG")
