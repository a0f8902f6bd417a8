import numpy as np
import pytest
import torch

from l2o import InputWarning
from l2o.data.synthetic import synthetic_instance
from l2o.dw.bound import lagrangian_bound
from l2o.kernel.form import standard_form
from l2o.models.layers import convolution, perceptron
from l2o.models.system import describe_system
from l2o.training.assessment import calibrate, count_fixings
from l2o.training.networks import Convolution, Perceptron
from l2o.training.price_stages import bound_and_slope
from l2o.training.samples import scaling, split_by_week


@pytest.mark.parametrize("periods", [1, 5, 48])
def test_numpy_serves_what_torch_trained(periods):
    inputs = np.random.default_rng(0).normal(3, 2, (4, periods, 7)).astype(np.float32)
    for network, serve in (
        (Convolution(scaling(inputs), 8), convolution),
        (Perceptron(scaling(inputs), 3, 16, 4, np.zeros(5)), perceptron),
        (Perceptron(scaling(inputs), 1, 16, None, np.zeros(5)), perceptron),
    ):
        torch.nn.init.normal_(network.output.weight)
        expected = network(torch.from_numpy(10 * inputs))[2].detach().numpy()
        assert serve(network.arrays(), 10 * inputs[2]) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("formulation", ["classic", "pglib"])
def test_the_slope_is_the_derivative_of_the_bound(formulation):
    instance = synthetic_instance(20, 6, formulation=formulation, wind=0.2)
    system, random = describe_system(instance), np.random.default_rng(1)
    correction = random.uniform(0.1, 1, (6, 2))
    bound, slope = bound_and_slope(system, standard_form(instance), correction)
    for _ in range(5):
        step = random.normal(0, 1e-6, (6, 2))
        moved = lagrangian_bound(instance, system.corrected(correction + step))
        assert moved - bound == pytest.approx((slope * step).sum(), rel=1e-3)


def test_calibration_undoes_overconfidence():
    random = np.random.default_rng(0)
    truth = random.normal(0, 2, 50_000)
    on = random.random(len(truth)) < 1 / (1 + np.exp(-truth))
    certain, outcome = np.full(10_000, np.inf), np.arange(10_000) >= 100
    calibration = calibrate(np.r_[3 * truth + 1, certain], np.r_[on, outcome])
    expected = [0.5, 1 / (1 + np.exp(-2)), 0.99, 0.01]
    probability = calibration.probability(np.array([1, 7, np.inf, -np.inf]))
    assert probability == pytest.approx(expected, rel=0.02)


def test_wrong_fixings_are_counted_on_both_sides():
    found = count_fixings(np.array([0.99, 0.95, 0.6, 0.05, 0.01]), np.bool_([1, 0, 0, 1, 0]), 0.9)
    assert (found.fixed, found.wrong) == (0.8, 0.4)


def test_validation_keeps_weeks_whole_even_when_the_dataset_marks_none():
    weeks = np.repeat(np.arange(6), 3)
    assert split_by_week(weeks, weeks == 2)[0].tolist() == (weeks == 2).tolist()
    for marked in (weeks < 0, weeks >= 0):
        with pytest.warns(InputWarning, match="random weeks"):
            held_out, _ = split_by_week(weeks, marked)
        assert 0 < held_out.sum() < len(weeks) / 2
        assert not set(weeks[held_out]) & set(weeks[~held_out])
    with pytest.warns(InputWarning, match="random days"):
        assert split_by_week(np.zeros(5), np.zeros(5, bool))[0].sum() == 1


def test_an_input_that_never_varied_is_silenced():
    assert scaling(np.float32([[1e4, 1], [1e4, 3]]))["gain"].tolist() == [0, 1]
