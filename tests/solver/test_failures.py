"""What should not have happened is never passed off as a result."""

import logging
import math
import threading
from dataclasses import replace

import numpy as np
import pytest

import l2o.solver
from l2o.cli import main
from l2o.coupling.system import Duals
from l2o.data.synthetic import synthetic_instance
from l2o.dw import search as search_module
from l2o.dw.search import Search
from l2o.formats import write_instance
from l2o.heuristics.local.search import LocalSearch
from l2o.heuristics.restricted import RestrictedMilp
from l2o.kernel.form import standard_form
from l2o.milp.matrix import build
from l2o.milp.task import Report
from l2o.runtime.clock import Clock

DAY = synthetic_instance(30, 8)


@pytest.fixture(scope="module")
def solved():
    return l2o.solve(DAY, gap=0.01)


@pytest.fixture
def search():
    return Search(standard_form(DAY), Clock(), 0)


@pytest.mark.parametrize("bound_first", [False, True])
@pytest.mark.parametrize("factor", [1.0001, math.inf, math.nan])
def test_a_bound_above_a_checked_schedule_is_an_error(search, solved, factor, bound_first):
    steps = [
        lambda: search.offer(solved.schedule),
        lambda: search.raise_bound(factor * solved.objective),
    ]
    with pytest.raises(l2o.InternalError):
        for step in reversed(steps) if bound_first else steps:
            step()


def test_a_bound_above_a_schedule_by_rounding_proves_it(search, solved):
    search.offer(solved.schedule)
    search.raise_bound(solved.objective * (1 + 1e-9))
    assert search.proved


def test_a_milp_that_denies_a_known_schedule_is_an_error(search, solved):
    search.offer(solved.schedule)
    milp, form = RestrictedMilp(search, overlap=False), search.form
    milp.begin(build(form, form.fixings), form.duals(solved.prices), valid_up_to=search.cost)
    milp.close()
    with pytest.raises(l2o.InternalError, match="infeasible"):
        milp._take(Report(bound=math.inf, finished=True))


def test_a_planted_bound_stops_the_command_and_nothing_is_written(tmp_path, monkeypatch, capsys):
    write_instance(tmp_path / "day.json", DAY)
    l2o.solver.load_kernels()
    honest = Duals.value
    monkeypatch.setattr(Duals, "value", lambda *given: 1.1 * honest(*given))
    with pytest.raises(SystemExit) as ending:
        main(["solve", str(tmp_path / "day.json"), "--output", str(tmp_path / "plan.json")])
    assert ending.value.code == 6 and not (tmp_path / "plan.json").exists()
    assert "internal error: the lower bound is" in capsys.readouterr().err


def test_a_dispatch_that_fails_the_check_is_reported(search, solved, monkeypatch, caplog):
    honest = search_module.dispatch

    def short(*given, **named):
        found = honest(*given, **named)
        return found and replace(
            found, schedule=replace(found.schedule, power=0.9 * found.schedule.power)
        )

    monkeypatch.setattr(search_module, "dispatch", short)
    on, duals = np.array(solved.schedule.commitment), search.form.duals(solved.prices)
    with caplog.at_level(logging.WARNING, "l2o"):
        assert search.try_commitment(on, duals) is None and search.schedule is None
    assert "failed the check" in caplog.text
    result = l2o.solve(DAY, method="recovery")
    assert result.status == "no_solution" and "failed the check" in result.explanation


@pytest.mark.parametrize("words", ["solve {}", "solve {} --verbose", "--verbose solve {}"])
def test_steps_are_logged_only_when_asked(tmp_path, capsys, words):
    write_instance(tmp_path / "day.json", DAY)
    main([word.format(tmp_path / "day.json") for word in words.split()] + ["--gap=0.05"])
    assert ("info: a schedule costs" in capsys.readouterr().err) == ("--verbose" in words)


class Priced:
    def __init__(self, prices):
        self.prices = prices

    def predict(self, instance):
        return l2o.Prediction(np.full(instance.fixed.shape, 0.5), self.prices)


@pytest.mark.parametrize("method", ["auto", "recovery", "combination", "rmp"])
def test_a_models_prices_start_every_kind_of_column_generation(solved, method):
    result = l2o.solve(DAY, method=method, model=Priced(solved.prices), gap=0.05)
    assert result.trace[0].lower_bound >= solved.trace[0].lower_bound + 1


@pytest.mark.parametrize("options", [{"method": "milp"}, {"start_prices": "merit"}, {}])
def test_a_model_that_is_not_used_gets_a_warning(options):
    with pytest.warns(l2o.InputWarning, match="model is not used"):
        l2o.solve(DAY, model=Priced(None), gap=0.05, **options)


def test_each_local_search_stays_on_one_thread(monkeypatch):
    users, honest = {}, LocalSearch.attempt

    def noting(self, *task):
        users.setdefault(self, set()).add(threading.current_thread())
        honest(self, *task)

    monkeypatch.setattr(LocalSearch, "attempt", noting)
    stop = threading.Event()

    def until_both_have_searched(_):
        if len(set().union(*users.values())) == 2:
            stop.set()

    day = synthetic_instance(40, 24)
    l2o.solve(day, threads=2, gap=0, stop=stop, on_round=until_both_have_searched)
    assert [len(threads) for threads in users.values()] == [1, 1]


@pytest.mark.parametrize("ends_first", [False, True])
def test_a_helpers_exception_reaches_the_caller(monkeypatch, ends_first):
    stop = threading.Event()

    def failing(*_):
        if threading.current_thread() is not threading.main_thread():
            if ends_first:
                stop.set()
            raise ZeroDivisionError

    monkeypatch.setattr(LocalSearch, "attempt", failing)
    with pytest.raises(ZeroDivisionError):
        l2o.solve(synthetic_instance(80, 12), threads=2, gap=0.01, stop=stop)
