"""Days drawn around a grid, the windows of a long one, and their way through the store."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from data_support import data_config
from random_grids import random_grid

import l2o
from l2o import formats
from l2o.data.dataset import Dataset
from l2o.data.identity import dataset_settings
from l2o.data.labelling import Recipe, label, needed_fields
from l2o.data.scenarios import load_scenarios
from l2o.data.solving import solve_sample
from l2o.data.splits import window_of
from l2o.data.store import Store
from l2o.data.synthetic import synthetic_instance
from l2o.data.synthetic_grid import synthetic_grid
from l2o.data.templates import pack, unpack
from l2o.evaluation.records import digest
from l2o.keys import Keys
from l2o.problem.resources import Budgets, Reserves
from l2o.problem.span import span


def configured(folder, instance, *keys):
    formats.write_instance(folder / "grid.json", instance)
    return data_config("data=grid", f"data.instance={folder / 'grid.json'}", *keys)


def stored(folder, scenarios, count):
    """What a build does, with no workers and no budget."""
    base = scenarios.base
    settings = {"units": len(base.fleet), "hours": base.periods, "gap": 0.05}
    store = Store.create(folder, settings, scenarios.training_templates, needed_fields(scenarios))
    recipe = Recipe(scenarios, 0, 0.05, 30.0, store.record_type)
    store.append(np.concatenate([label(recipe, index).record for index in range(count)]))
    dataset = Dataset.open(folder)
    for index in range(count):
        day = dataset.instance(index)
        assert digest(day) == digest(scenarios.sample(index, 0).instance)
        fixed = replace(day, fixed=dataset.commitment(index))
        least = l2o.solve(fixed, gap=1e-6).objective
        assert dataset.bound[index] * (1 - 1e-6) <= least <= dataset.cost[index] * (1 + 1e-5)
    return dataset


def test_days_are_drawn_within_their_spreads(tmp_path):
    grid = synthetic_grid(30, 6, 4)
    scenarios = load_scenarios(configured(tmp_path, grid, "data.test.demand_noise=1e-9"))
    days = [scenarios.day("test", index).instance for index in range(40)]
    costs = np.array([day.fleet.curve_cost / grid.fleet.curve_cost for day in days])
    levels = np.array([day.demand / grid.demand for day in days])
    loads = np.array([day.network.load / grid.network.load for day in days]) / levels[:, None]
    assert 0.045 < np.abs(costs - 1).max() <= 0.05
    assert 0.06 < np.abs(levels - 1).max() <= 0.0751
    assert 0.09 < np.abs(loads - 1).max() < 0.14
    assert days[0].products.amount == pytest.approx(levels[0] * grid.products.amount, rel=1e-4)
    assert days[0].fleet.initial_output.tolist() == grid.fleet.initial_output.tolist()
    splits = ("train", "validation", "test")
    assert len({digest(scenarios.day(split, 0).instance) for split in splits}) == 3


@pytest.mark.parametrize("state", ["merit", "random"])
@pytest.mark.parametrize("seed", range(3))
def test_a_made_up_state_can_hold_each_reserve_product_at_once(tmp_path, state, seed):
    grid = synthetic_grid(30, 6, 4)
    fleet = replace(grid.fleet, startup_limit=grid.fleet.min_output)
    dearest = np.argsort(np.argsort(-fleet.average_cost)) < 4
    amount = 0.3 * np.minimum(fleet.ramp_up, fleet.max_output - fleet.min_output)[dearest].min()
    local = Reserves(("peakers",), amount, 1e5, dearest[None])
    grid = replace(grid, fleet=fleet, reserves=local, reserve=0 * grid.reserve)
    config = configured(tmp_path, grid, f"data.train.initial_state={state}")
    day = load_scenarios(config).day("train", seed).instance
    result = l2o.solve(span(day, 0, 1), method="milp")
    assert result.verdict.penalties["reserve_shortfall"] < 1e-3


def test_a_changed_rating_makes_another_dataset(tmp_path):
    def identity(grid):
        config = configured(tmp_path, grid)
        return dataset_settings(Keys.of(config), load_scenarios(config), 0)

    grid = synthetic_grid(8, 3, 4)
    cut = replace(grid.network, normal_limit=grid.network.normal_limit - 1)
    assert identity(grid) == identity(grid) != identity(replace(grid, network=cut))


def test_a_long_file_trains_and_tests_on_alternate_months(tmp_path):
    config = configured(tmp_path, synthetic_grid(8, 3, 24 * 121), "data.hours=30")
    scenarios, whole = load_scenarios(config), l2o.read(tmp_path / "grid.json")
    history = scenarios.history
    train, validation, test = (
        {hour // 24 for day in days for hour in range(day.start, day.start + 30)}
        for days in (history.train, history.validation, history.test)
    )
    assert test == {*range(31, 61), *range(92, 121)}
    assert train and validation and not (train & validation or (train | validation) & test)
    day = scenarios.day("test", 3)
    window = span(whole, day.start, day.start + 30)
    assert day.instance.network.load.tolist() == window.network.load.tolist()
    assert stored(tmp_path / "dataset", scenarios, 1).base.periods == 30


def test_the_limits_that_bind_are_stored_by_name(tmp_path):
    scenarios = load_scenarios(configured(tmp_path, synthetic_grid(30, 4, 6)))
    dataset = stored(tmp_path / "dataset", scenarios, 2)
    settled = l2o.solve(dataset.instance(0), gap=0.01, marginal_prices=True).marginal_prices
    dearest = max(settled.binding_limits, key=lambda limit: limit.price)
    side = "forward" if dearest.flow > 0 else "backward"
    assert dataset.row_prices(0)[side, dearest.line, dearest.outage or ""].max() > 0


def test_a_pypsa_network_is_drawn_around_and_stored(tmp_path):
    pytest.importorskip("pypsa")
    network = Path(__file__).parents[2] / "examples/network"
    scenarios = load_scenarios(data_config("data=grid", f"data.instance={network}"))
    dataset = stored(tmp_path, scenarios, 1)
    assert ("store", dataset.base.storage.names[0], "") in dataset.row_prices(0)


def test_a_window_has_its_share_of_a_budget():
    day = replace(synthetic_grid(4, 2, 8), formulation="pypsa", reserve=np.zeros(8))
    day = replace(day, budgets=Budgets(("coal",), maximum=np.array(800.0), unit_rate=np.array(1)))
    assert window_of(day, 3, 2).budgets.maximum == pytest.approx([200])


@pytest.mark.parametrize("seed", range(8))
def test_a_template_keeps_every_field(seed):
    instance = random_grid(seed, extras=True)
    assert digest(unpack(pack(instance), 2, "")) == digest(instance)


def test_spare_effort_buys_a_tighter_label():
    day = synthetic_instance(40, 12)
    plain, better = (solve_sample(day, 0.05, 60, effort)[0] for effort in (0, 1e4))
    assert better.gap <= 0.005 < plain.gap
