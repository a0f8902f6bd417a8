"""The corrector, on labels that only the day itself can explain."""

import numpy as np
import pytest
from sklearn.neural_network import MLPClassifier

import l2o
from l2o.config import compose
from l2o.data.builder import build_dataset
from l2o.training import corrector_fit, train

pytestmark = pytest.mark.filterwarnings("ignore::l2o.errors.InputWarning")


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    """Units are repriced from day to day, which the neighbours cannot see."""
    keys = ["data.units=40", "data.hours=12", "data.gap=0.02", "data.sample_time_limit=0.2s"]
    keys += ["data.train.cost_spread=0.3", f"data.dir={tmp_path_factory.mktemp('dataset')}"]
    budget = 1
    while len(build_dataset(compose("train", keys).data, budget, 1)) < 80:
        budget += 1
    return [*keys, f"budget={budget}s", "model=knn", "workers=1", "wandb.mode=disabled"]


def fitted(keys, folder):
    return train(compose("train", [*keys, f"checkpoint={folder}"])), l2o.load_model(folder)


def test_it_lowers_the_loss_and_fits_the_same_twice(keys, tmp_path, monkeypatch):
    monkeypatch.setattr(corrector_fit, "_FEWEST_CELLS", 10**9)
    without, plain = fitted(keys, tmp_path / "without")
    monkeypatch.setattr(corrector_fit, "_FEWEST_CELLS", 1000)
    monkeypatch.setattr(corrector_fit, "_FEWEST_STEPS", 50)
    (summary, model), (_, again) = (fitted(keys, tmp_path / name) for name in "ab")
    assert not plain._corrector and model._corrector and model.checksum == again.checksum
    assert summary["uncalibrated_log_loss"] == without["uncalibrated_log_loss"]
    assert summary["validation_log_loss"] < without["validation_log_loss"]


def test_an_interrupt_never_leaves_half_a_fit(monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(MLPClassifier, "_backprop", interrupt)
    with pytest.raises(KeyboardInterrupt):
        corrector_fit._fitted(np.zeros((600, 3), np.float32), np.arange(600) % 2, seed=0)
