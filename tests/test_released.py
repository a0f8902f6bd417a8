"""What release a20e45e stored still opens, and what its manual imports is still there."""

import json
import pkgutil
import shutil
from dataclasses import dataclass, replace

import numpy as np
import pytest

import l2o
from l2o import formats
from l2o.config import compose
from l2o.data.builder import build_dataset
from l2o.data.dataset import Dataset
from l2o.data.scenarios import load_scenarios
from l2o.data.synthetic import synthetic_instance
from l2o.data.variation import Changes
from l2o.training import train

TRAINING = [
    *("data.units=40", "data.hours=24", "data.formulation=pglib", "data.wind=0.1", "data.gap=0.02"),
    *("data.train.outages=[0,0.1]", "budget=4s", "fit.time_limit=4s", "wandb.mode=disabled"),
]
MODELS = {"knn": [], "shallow": ["model.width=32", "model.rank=8"], "unitwise": []}
MANUAL = {
    "l2o": "Fleet InputError InputWarning Instance Prediction Prices Renewables Result Schedule "
    "Unit after check load_model read solve write_solution",
    "l2o.algebraic": "build_model commitment_variables read_schedule solve_by_thresholds",
    "l2o.cli": "main",
    "l2o.config": "compose",
    "l2o.data.dataset": "Dataset Dataset.open",
    "l2o.data.synthetic": "synthetic_instance",
    "l2o.demo": "main",
    "l2o.formats": "DemandSeries Solution Solution.of build_instance check_solution paper_scale "
    "read_demand read_fleet read_solution write_instance",
    "l2o.plots": "plot_solve",
    "l2o.solver": "load_kernels",
    "l2o.sweep.trial": "main",
    "l2o.training": "train",
}


@pytest.fixture
def released(shared, tmp_path):
    copy = shutil.copytree(shared / "released", tmp_path / "released")
    for path in (copy, *copy.rglob("*")):
        path.chmod(0o700)  # the originals are read-only
    return copy


@pytest.fixture
def expected(released):
    return json.loads((released / "expected.json").read_text())


@pytest.mark.parametrize("module", MANUAL)
def test_the_import_paths_of_the_manual(module):
    for name in MANUAL[module].split():
        assert callable(pkgutil.resolve_name(f"{module}:{name}"))


def test_the_dataset(released, expected):
    dataset = Dataset.open(released / "dataset")
    assert len(dataset) == expected["samples"]
    assert dataset.cost.sum() == pytest.approx(expected["cost"], rel=1e-12)
    assert dataset.commitment(range(len(dataset))).sum() == expected["on"]


def test_the_solution(released, expected):
    instance = l2o.read(released / "instance.json.gz")
    verdict = formats.check_solution(instance, formats.read_solution(released / "solution.json"))
    assert verdict.feasible
    assert verdict.cost == pytest.approx(expected["objective"], rel=1e-9)


@pytest.mark.parametrize("model", MODELS)
def test_the_models(released, expected, model):
    prediction = l2o.load_model(released / model).predict(l2o.read(released / "instance.json.gz"))
    sums = [prediction.probability.sum(), prediction.prices.energy.sum()]
    assert sums == pytest.approx(expected[model], rel=1e-5)


@pytest.mark.parametrize("model", MODELS)
def test_training_again_builds_and_fits_nothing(released, model):
    def contents():
        files = [*released.glob("dataset/[!.]*"), *released.glob(f"{model}/[!.]*")]
        return {file: file.read_bytes() for file in files}

    before = contents()
    places = [f"data.dir={released / 'dataset'}", f"checkpoint={released / model}"]
    train(compose("train", [f"model={model}", *MODELS[model], *TRAINING, *places]))
    assert contents() == before


def test_the_dataset_is_found_by_its_name_and_holds_the_days_drawn_now(released, monkeypatch):
    monkeypatch.chdir(released)
    shutil.move("dataset", "datasets/synthetic-5b73cebbce")
    data = compose("train", TRAINING).data
    dataset, scenarios = build_dataset(data, 4), load_scenarios(data)
    assert (dataset.directory.name, len(dataset)) == ("synthetic-5b73cebbce", 50)
    for position, index in enumerate(dataset.index.tolist()):
        stored, drawn = dataset.instance(position), scenarios.sample(index, seed=0).instance
        assert stored.demand == pytest.approx(drawn.demand, rel=1e-6)
        assert stored.fleet.initial_output == pytest.approx(drawn.fleet.initial_output, rel=1e-6)
        assert np.array_equal(stored.fixed, drawn.fixed)


def test_a_varied_day_keeps_the_fields_that_it_knows_nothing_of():
    def extended(part):
        @dataclass(frozen=True, eq=False)
        class Extended(type(part)):
            extra: str = ""

        return Extended(**vars(part), extra="kept")

    day = synthetic_instance(5, 4, formulation="pglib", wind=0.1)
    day = extended(replace(day, fleet=extended(day.fleet), renewables=extended(day.renewables)))
    ones = np.ones(5)
    changes = Changes(day.demand, day.reserve, np.arange(5) == 0, 2 * ones, np.ones(4), ones, ones)
    varied = changes.apply(day)
    assert {part.extra for part in (varied, varied.fleet, varied.renewables)} == {"kept"}
