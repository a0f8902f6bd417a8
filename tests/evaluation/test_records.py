import json
import shutil
import threading
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import l2o
from l2o.errors import InputError, InputWarning, InternalError
from l2o.evaluation import cores
from l2o.evaluation.records import RecordStore, digest, encode, solver_digest
from l2o.evaluation.runner import verify
from l2o.evaluation.study import best_bound
from l2o.problem import Fleet, Instance, Result, Round, Schedule, Unit

UNIT = Unit("a", 1, 4, 4, 4, 4, 4, 1, 1, ((1, 10), (4, 40)), ((1, 0),))
INSTANCE = Instance(Fleet.from_units([UNIT]), [2.0, 3.0], [0.0, 0.0], "classic")
SCHEDULE = Schedule([[1, 1]], [[2.0, 3.0]], np.zeros((0, 2)))
RESULT = Result("optimal", 50.0, 49.0, 0.5, SCHEDULE, trace=(Round(1, 0.4, 50.0, None),))


def write_by_hand(path, header, **arrays):
    np.savez(path, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays)


def test_version_1_opens(tmp_path):
    header = {
        "version": 1,
        "status": "feasible",
        "objective": 50.0,
        "lower_bound": None,
        "seconds": 0.5,
        "ended_by": "time_limit",
        "explanation": "",
        "trace": [[3, 0.25, 50.0, None, 0.1, 0.05, 0.1]],
    }
    schedule = {"commitment": [[1, 1]], "power": [[2, 3.0]], "renewable_power": np.zeros((0, 2))}
    write_by_hand(tmp_path / "solve.npz", header, **schedule)
    write_by_hand(tmp_path / "model.npz", {"version": 1}, probability=[[0.5]], repaired=[[1]])
    result, forecast = RecordStore(tmp_path).load("solve"), RecordStore(tmp_path).load("model")
    assert (result.objective, result.ended_by, result.trace[0].number) == (50, "time_limit", 3)
    assert result.schedule.power.tolist() == [[2, 3]]
    assert (forecast.probability.tolist(), forecast.repaired.tolist()) == ([[0.5]], [[1]])


def test_a_newer_version_is_refused(tmp_path):
    write_by_hand(tmp_path / "key.npz", {"version": 2})
    with pytest.raises(InputError, match=r"key\.npz has version 2"):
        RecordStore(tmp_path).load("key")


def test_damage_anywhere_is_named_or_harmless(tmp_path):
    store, content = RecordStore(tmp_path), encode(RESULT)
    variants = [content[:size] for size in range(0, len(content), 97)]
    for at in range(0, len(content), 3):
        variants.append(content[:at] + bytes([content[at] ^ 0x55]) + content[at + 1 :])
    with pytest.warns(InputWarning, match=r"key\.npz is damaged"):
        for variant in variants:
            store.path("key").write_bytes(variant)
            if (loaded := store.load("key")) is not None:
                assert (loaded.objective, loaded.trace) == (50.0, RESULT.trace)
                assert loaded.schedule.power.tolist() == [[2, 3]]


def test_every_part_of_a_day_changes_its_digest():
    days = [
        INSTANCE,
        replace(INSTANCE, demand=[2.0, 3.0000001]),
        replace(INSTANCE, reserve=[0.0, 1.0]),
        replace(INSTANCE, formulation="pglib"),
        replace(INSTANCE, fixed=[[1, -1]]),
        replace(INSTANCE, fleet=Fleet.from_units([replace(UNIT, min_up=2)])),
    ]
    assert len({digest(day) for day in days}) == len(days)
    assert digest(replace(INSTANCE)) == digest(INSTANCE)


def test_editing_the_solver_changes_its_digest_and_editing_a_plot_does_not(tmp_path):
    def edited(name):
        copy = tmp_path / name.replace("/", "-")
        shutil.copytree(Path(l2o.__file__).parent, copy, ignore=shutil.ignore_patterns("__py*"))
        (copy / name).write_text("# edited")
        return solver_digest(copy)

    solver = ["solver/run.py", "heuristics/local/search.py", "runtime/clock.py", "kernel/runs.py"]
    plot, style, *others = map(edited, ["plots/solve.py", "plots/style.py", *solver])
    assert plot == style and len({plot, *others}) == 1 + len(solver)


def test_a_wrong_schedule_or_cost_stops_the_experiment():
    verify(INSTANCE, RESULT, "here")
    short = replace(SCHEDULE, power=[[2.0, 2.0]])
    with pytest.raises(InternalError, match="below demand"):
        verify(INSTANCE, replace(RESULT, schedule=short, objective=40.0), "here")
    with pytest.raises(InternalError, match=r"costs 50\.0, not 49\.0"):
        verify(INSTANCE, replace(RESULT, objective=49.0), "here")


def test_solves_of_one_day_that_contradict_each_other_stop_the_experiment():
    nothing = Result("no_solution", None, 49.5, 1.0)
    assert best_bound(0, [RESULT, nothing]) == 49.5
    for other in (
        replace(nothing, lower_bound=50.1),
        replace(nothing, status="infeasible", lower_bound=None),
        replace(RESULT, objective=48.0, lower_bound=None),
    ):
        with pytest.raises(InternalError, match="day 0"):
            best_bound(0, [RESULT, other])


def test_a_timed_run_waits_while_every_core_is_taken(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    others = cores.core_locks()
    for lock in others:
        lock.acquire()
    started = threading.Event()

    def run():
        with cores.core_to_ourselves():
            started.set()

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    assert not started.wait(0.3)
    others[-1].release()
    assert started.wait(30)
