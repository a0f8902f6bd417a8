"""Models of a small congested grid, and a researcher's own network on its dataset."""

import csv
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from random_grids import random_grid
from threadpoolctl import ThreadpoolController

import l2o
from l2o import formats
from l2o.config import compose
from l2o.data.builder import build_dataset
from l2o.data.dataset import Dataset
from l2o.data.scenarios import load_scenarios
from l2o.data.synthetic_grid import synthetic_grid
from l2o.evaluation.experiment import evaluate
from l2o.kernel.form import standard_form
from l2o.models.system import describe_system
from l2o.solver.named_rows import KINDS, item_names
from l2o.training import samples, train
from l2o.training.price_stages import bound_and_slope
from l2o.training.torch_dataset import TorchDataset

pytestmark = pytest.mark.filterwarnings("ignore::l2o.errors.InputWarning")
NETWORK = f"{Path(__file__).parents[2] / 'examples/own_network.py'}:Residual"
MODELS = {
    "knn": ["model.neighbours=3"],
    "unitwise": [],
    "custom": [f"model.network={NETWORK}", "model.arguments.width=8"],
}


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    return tmp_path_factory.mktemp("grid")


@pytest.fixture(scope="module")
def data(home):
    formats.write_instance(home / "grid.json", synthetic_grid(30, 4, 6))
    keys = ["data=grid", f"data.instance={home / 'grid.json'}", "data.gap=0.05", "workers=1"]
    keys += [f"data.dir={home / 'dataset'}", "wandb.mode=disabled"]
    budget = 1
    while len(build_dataset(compose("train", keys).data, budget, 1)) < 16:
        budget += 1
    return [*keys, f"budget={budget}s"]


@pytest.fixture(scope="module")
def summaries(home, data):
    def fit(name):
        keys = [f"model={name}", *MODELS[name], "fit.max_epochs=3", f"checkpoint={home / name}"]
        return train(compose("train", [*data, *keys]))

    return {name: fit(name) for name in MODELS}


@pytest.fixture(scope="module")
def day(data):
    return load_scenarios(compose("train", data).data).day("test", 0).instance


def changed(day):
    """The first unit is out, a new one is in, one line has gone, and the others are derated."""
    network, units = day.network, day.fleet.units()
    units[0] = replace(units[0], initial_on=False, initial_output=0.0, initial_hours=99)
    fixed = np.full((len(units) + 1, day.periods), -1)
    fixed[0] = 0
    kept = np.arange(len(network.lines))[::-1][1:]
    by_line = {name: a for name, a in vars(network).items() if np.ndim(a) and name != "lines"}
    parts = {n: a[kept] for n, a in by_line.items() if n not in ("buses", "load", "outages")}
    parts["normal_limit"] = 0.8 * parts["normal_limit"]
    lines = tuple(network.lines[line] for line in kept)
    return replace(
        day,
        fleet=l2o.Fleet.from_units([*units, replace(units[1], name="new")]),
        fixed=fixed,
        reserves=replace(day.reserves, eligible=np.array(True)),
        network=replace(network, lines=lines, outages=np.arange(3, 7), **parts),
    )


@pytest.mark.parametrize("name", ["knn", "custom"])
def test_every_part_of_a_fit_reads_its_days_on_one_blas_thread(monkeypatch, tmp_path, data, name):
    blas, seen = ThreadpoolController().select(user_api="blas"), set()

    def noted(*arguments):
        seen.update(library.num_threads for library in blas.lib_controllers)
        return describe_system(*arguments)

    monkeypatch.setattr(samples, "describe_system", noted)
    keys = [f"model={name}", *MODELS[name], "fit.max_epochs=1", f"checkpoint={tmp_path}"]
    with blas.limit(limits=2):
        train(compose("train", [*data, *keys]))
    assert seen == {1}


@pytest.mark.parametrize("name", MODELS)
def test_a_model_prices_limits_and_survives_a_changed_system(home, data, summaries, day, name):
    summary, model = summaries[name], l2o.load_model(home / name, NETWORK)
    seen = load_scenarios(compose("train", data).data).day("train", 1).instance
    assert summary["price_bound_gap"] < summary["merit_bound_gap"] / 2
    assert summary["validation_accuracy"] > 0.9
    assert summary["price_bound_gap"] / 10 < summary["schedule_gap"] <= 1
    assert model.predict(seen).schedule_gap == summary["schedule_gap"]
    assert 0 < model.guess_for(standard_form(seen)).rough_gap == summary["rough_gap"] <= 1
    fixed = np.where(np.arange(len(seen.fleet))[:, None] % 10 == 9, 0, seen.fixed)
    doubted = model.predict(replace(seen, fixed=fixed)).schedule_gap is None
    assert doubted == (name != "unitwise")  # which knows no fleet
    limits = np.array(seen.network.normal_limit)
    limits[np.isfinite(limits[:, 0]).argmax()] *= 0.99
    derated = replace(seen, network=replace(seen.network, normal_limit=limits))
    assert model.predict(derated).schedule_gap is None
    assert max(series.max() for series in model.predict(day).row_prices.values()) > 0
    other = changed(day)
    plain = l2o.solve(other, gap=0.03)
    for method in ("auto", "learned"):
        result = l2o.solve(other, model=model, method=method, gap=0.03)
        assert result.status == "optimal" and l2o.check(other, result.schedule).feasible
        assert result.lower_bound <= plain.objective and plain.lower_bound <= result.objective


def test_a_fit_says_what_stopped_it(summaries):
    stages = ("prices", "bound", "commitment")
    assert summaries["custom"]["stopped_by"] == dict.fromkeys(stages, "fit.max_epochs")


@pytest.mark.parametrize("seed", range(6))
def test_the_slope_on_a_grid_is_the_derivative_of_the_bound(seed):
    instance, random = random_grid(seed), np.random.default_rng(seed)
    kinds = zip(KINDS, item_names(instance), strict=True)
    rows = {(kind, name, ""): 0.01 for kind, names in kinds for name in names}
    system, form = describe_system(instance, rows), standard_form(instance)
    correction = random.uniform(0.1, 1, (instance.periods, 2 + len(rows)))
    bound, slope = bound_and_slope(system, form, correction)
    step = random.normal(0, 1e-6, correction.shape)
    moved = bound_and_slope(system, form, correction + step)[0]
    assert moved - bound == pytest.approx((slope * step).sum(), rel=1e-3)


def test_loading_runs_only_a_class_that_is_named(home, summaries, day):
    with pytest.raises(l2o.InputError, match="runs no code that you have not named"):
        l2o.load_model(home / "custom")
    with pytest.raises(l2o.InputError, match="its weights do not fit"):
        l2o.load_model(home / "custom", torch.nn.Linear)
    model = l2o.load_model(home / "custom", NETWORK)
    travelled = pickle.loads(pickle.dumps(model))
    assert travelled.predict(day).probability.tolist() == model.predict(day).probability.tolist()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ([], "set model.network"),
        (["model.network=nowhere.py:Net"], "cannot be loaded"),
        (["model.network=pathlib:Path"], "a subclass of torch.nn.Module"),
        ([f"model.network={NETWORK}", "model.arguments.widht=3"], "widht"),
    ],
)
def test_a_wrong_network_fails_before_any_work(tmp_path, monkeypatch, keys, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(l2o.InputError, match=message):
        train(compose("train", ["model=custom", *keys]))
    assert not list(tmp_path.iterdir())


def test_own_models_are_evaluated_beside_the_controls(home, data, summaries, monkeypatch):
    monkeypatch.chdir(home)
    Path("mine.py").write_text(
        "import l2o\nclass AllOn:\n"
        "    def predict(self, day): return l2o.Prediction(0.9 + 0 * day.fixed)\n"
    )
    keys = ["checkpoint=custom", f"network={NETWORK}", "predictor=mine.py:AllOn", "instances=1"]
    keys += ["experiment=tradeoff", "thresholds=0.8", "repair=true", "gap=0.05", "output=report"]
    monkeypatch.setattr("l2o.evaluation.experiment.prediction_charts", lambda study: [])
    evaluate([*data, *keys, "reference.gap=0.05"])
    lines = Path("report/results.csv").read_text().splitlines()
    rows = {row["model"]: row for row in csv.DictReader(lines)}
    assert list(rows) == ["custom", "AllOn", "untrained", ""]
    assert rows[""]["method"] == "auto" and all(row["solved"] == "1" for row in rows.values())
    assert float(rows["custom"]["log_loss"]) < float(rows["AllOn"]["log_loss"])


def test_the_torch_dataset_keeps_validation_days_apart(home, data):
    dataset = Dataset.open(home / "dataset")
    parts = [TorchDataset(home / "dataset", split) for split in ("train", "validation")]
    parts[1] = pickle.loads(pickle.dumps(parts[1]))
    batches = [next(iter(torch.utils.data.DataLoader(part, len(part)))) for part in parts]
    assert sum(map(len, parts)) == len(dataset)
    assert batches[1]["position"].tolist() == np.flatnonzero(dataset.is_validation).tolist()
    assert batches[0]["commitment"].tolist() == dataset.commitment(batches[0]["position"]).tolist()


def test_a_selection_of_a_large_dataset_keeps_days_with_their_labels(home, data, monkeypatch):
    monkeypatch.setattr(samples, "_MOST_GRID_DAYS", 6)
    dataset = Dataset.open(home / "dataset")
    some = samples.Samples([dataset])
    on, free = samples.Survey(some, any_fleet=False).packed_labels(np.arange(len(some)))
    assert 6 <= len(some) <= 7 and some.positions[-1] > len(dataset) / 2
    assert dataset.is_validation[some.positions[some.validation]].all() and len(some.validation)
    assert on.tolist() == (dataset.packed_commitment[some.positions] & free).tolist()
    assert some.system(5).instance.demand == pytest.approx(dataset.demand[some.positions[5]])
