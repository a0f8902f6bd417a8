import math
import re
import statistics

import pytest

from l2o.errors import InputError
from l2o.sweep.local import run_sweep
from l2o.sweep.search import Search
from l2o.sweep.space import read_parameters


def explore(method, section, loss, trials, seed=0):
    search, tried = Search(method, read_parameters(section), seed), []
    while len(tried) < trials and (settings := search.propose()) is not None:
        search.report(loss(settings))
        tried.append(settings)
    return tried


@pytest.mark.parametrize(
    ("entry", "quartiles"),
    [
        ({"value": "x"}, ["x", "x", "x"]),
        ({"values": ["a", "b"], "probabilities": [0.7, 0.3]}, ["a", "a", "b"]),
        ({"min": 1, "max": 3}, [1, 2, 3]),
        ({"min": 0.0, "max": 2.0}, [0.5, 1.0, 1.5]),
        ({"distribution": "q_uniform", "min": 0, "max": 110, "q": 10}, [30, 60, 80]),
        ({"distribution": "log_uniform_values", "min": 1, "max": 1e4}, [10.0, 100.0, 1000.0]),
        ({"distribution": "q_log_uniform_values", "min": 1, "max": 1e4, "q": 7}, [7, 98, 1001]),
        ({"distribution": "log_uniform", "min": 0, "max": math.log(16)}, [2.0, 4.0, 8.0]),
        ({"distribution": "inv_log_uniform", "min": 0, "max": math.log(16)}, [0.125, 0.25, 0.5]),
        ({"distribution": "normal", "mu": 5, "sigma": 2}, [3.65102, 5.0, 6.34898]),
    ],
)
def test_distributions(entry, quartiles):
    (parameter,) = read_parameters({"model": {"parameters": {"x": entry}}})
    found = [parameter.quantile(position) for position in (0.25, 0.5, 0.75)]
    assert parameter.name == "model.x"
    assert repr(found) == repr(quartiles)  # whole numbers must stay whole


@pytest.mark.parametrize("method", ["grid", "random", "bayes"])
def test_a_small_space_is_covered_once_even_if_every_trial_fails(method):
    section = {"a": {"values": ["x", "y"]}, "b": {"min": 1, "max": 3}}
    tried = explore(method, section, lambda settings: None, trials=99)
    assert sorted((t["a"], t["b"]) for t in tried) == [(a, b) for a in "xy" for b in (1, 2, 3)]


def test_bayesian_search_beats_random_and_repeats_itself():
    section = {"x": {"min": 0.0, "max": 1.0}, "y": {"min": 0.0, "max": 1.0}}

    def loss(settings):
        return math.dist(settings.values(), (0.3, 0.7))

    best = {
        method: statistics.mean(
            min(map(loss, explore(method, section, loss, 16, seed))) for seed in range(4)
        )
        for method in ("bayes", "random")
    }
    assert best["bayes"] < best["random"] / 2
    assert explore("bayes", section, loss, 5) == explore("bayes", section, loss, 5)


GOOD = "method: grid\nmetric: {name: log_loss}\nparameters: {model.width: {values: [8, 9]}}\n"


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("method: [", [], "not a sweep file"),
        ("- a", [], "not a sweep file"),
        (GOOD.replace("grid", "best"), [], "sweep.yaml: method=best: expected one of grid"),
        (GOOD.replace("name: log_loss", "goal: minimize"), [], "set metric.name"),
        (GOOD.replace("values: [8, 9]", "min: 0.1, max: 2.0"), [], "a grid needs `values`"),
        (GOOD + "run_cap: 0", [], "run_cap=0"),
        (GOOD.replace("metric: {name: log_loss}", ""), [], "set metric"),
        (GOOD.replace("values: [8, 9]", "min: 3"), [], "model.width needs 'max'"),
        (GOOD.replace("values: [8, 9]", "min: 3, max: 1"), [], "not a range"),
        (GOOD.replace("values: [8, 9]", "distribution: odd"), [], "no distribution called odd"),
        (GOOD.replace("width", "widht"), [], "did you mean model.width"),
        (GOOD + "program: other.py", [], "program=other.py: expected"),
        (GOOD, ["model.width=3"], "is varied by"),
        (GOOD, ["metric=gap", "evaluate.instances=0"], "instances=0"),
    ],
)
def test_a_bad_sweep_is_refused_before_any_work(text, keys, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sweep.yaml").write_text(text)
    with pytest.raises(InputError, match=re.escape(message)):
        run_sweep(tmp_path / "sweep.yaml", keys)
    assert [path.name for path in tmp_path.iterdir()] == ["sweep.yaml"]
