"""However a simulation is stopped, the same call carries on; and several run side by side."""

import errno
import os
import random
import signal
import subprocess
import sys
import threading
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import l2o
from l2o import InputError, formats
from l2o.simulation.store import locked

EXAMPLES = Path(__file__).parents[2] / "examples"
SETTINGS = {"window": 12, "step": 6, "gap": 0.05}


@pytest.fixture(scope="module")
def days():
    return formats.build_instance(
        formats.read_fleet(EXAMPLES / "fleet.csv"),
        formats.read_demand(EXAMPLES / "demand.csv"),
        hours=72,
        storage=formats.read_storage(EXAMPLES / "storage.csv"),
        shed_price=3000,
    )


@pytest.fixture(autouse=True)
def no_charts(monkeypatch):
    monkeypatch.setattr("l2o.evaluation.report._chart", lambda chart: "")


def stored(folder):
    return {path.name: path.read_bytes() for path in folder.glob("windows/step-*")}


def accepted(instance, folder):
    solution = formats.read_solution(folder / "solution.json")
    return formats.check_solution(instance, solution).feasible and solution.lower_bound is None


def begun(instance, folder, hours=18):
    stop = threading.Event()
    found = l2o.simulate(
        instance, folder, stop=stop, on_progress=lambda at, _: at < hours or stop.set(), **SETTINGS
    )
    assert (found.status, found.ended_by) == ("no_solution", "interrupted")
    return stored(folder)


def test_a_stopped_run_ends_as_an_unbroken_one(days, tmp_path):
    before = begun(days, tmp_path)
    assert len(before) == 3
    found = l2o.simulate(days, tmp_path, **SETTINGS)
    assert before.items() <= stored(tmp_path).items()
    assert np.allclose(found.schedule.power, l2o.simulate(days, **SETTINGS).schedule.power)
    assert accepted(days, tmp_path)


def test_other_inputs_and_settings_are_refused(days, tmp_path):
    before = begun(days, tmp_path)
    fuller = replace(days, storage=replace(days.storage, initial_level=400))
    for instance, changes, message in (
        (fuller, {}, "the instance differs"),
        (days, {"step": 4}, "step was 6.0 and is now 4.0"),
        (days, {"time_limit": 9}, "time_limit was None"),
        (days, {"marginal_prices": True}, "marginal_prices was False"),
    ):
        with pytest.raises(InputError, match=message):
            l2o.simulate(instance, tmp_path, **SETTINGS | changes)
    with locked(tmp_path), pytest.raises(InputError, match="another simulation is writing"):
        l2o.simulate(days, tmp_path, **SETTINGS)
    assert stored(tmp_path) == before


def test_no_file_of_the_users_is_overwritten(days, tmp_path):
    l2o.simulate(days, tmp_path / "first", window=72, step=72, gap=0.5)
    for written in (tmp_path / "first").glob("*.*"):
        (folder := tmp_path / f"with-{written.name}").mkdir()
        (folder / written.name).write_text("mine")
        with pytest.raises(InputError, match=f"{written.name} would be overwritten"):
            l2o.simulate(days, folder, **SETTINGS)
        assert (folder / written.name).read_text() == "mine"


def test_a_run_that_ran_out_of_time_takes_a_longer_limit(days, tmp_path, monkeypatch):
    def expire(hours, _):
        if hours == 12:
            patch.setattr("l2o.runtime.clock.Clock.left", 0.0)

    with monkeypatch.context() as patch:
        found = l2o.simulate(days, tmp_path, time_limit=50, on_progress=expire, **SETTINGS)
    assert (found.status, found.ended_by, len(found.windows)) == ("no_solution", "time_limit", 2)
    assert l2o.simulate(days, tmp_path, time_limit=99, **SETTINGS).windows[:2] == found.windows


def test_a_damaged_window_is_solved_again_with_those_after(days, tmp_path, caplog):
    first, second, third = sorted(before := begun(days, tmp_path))
    (tmp_path / "windows" / second).write_bytes(before[second][:-9] + b"corrupted")
    l2o.simulate(days, tmp_path, **SETTINGS)
    assert "is damaged" in caplog.text
    assert stored(tmp_path)[first] == before[first]
    assert stored(tmp_path)[third] != before[third]  # it records its own time
    assert accepted(days, tmp_path)


@pytest.mark.parametrize("writes", [3, 14])
def test_a_full_disk_loses_nothing(days, tmp_path, monkeypatch, writes):
    room = iter(range(writes))

    def fsync(_):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        with pytest.raises(OSError, match="the same command carries on"):
            l2o.simulate(days, tmp_path, **SETTINGS)
    assert (before := stored(tmp_path))
    l2o.simulate(days, tmp_path, **SETTINGS)
    assert before.items() <= stored(tmp_path).items()
    assert accepted(days, tmp_path)


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_kills_at_random_moments_end_in_a_whole_schedule(days, tmp_path):
    formats.write_instance(tmp_path / "days.json", days)
    instance, folder, moments = l2o.read(tmp_path / "days.json"), tmp_path / "out", random.Random(0)
    command = [sys.executable, "-m", "l2o", "simulate", tmp_path / "days.json", "--output", folder]
    command += ["--window", "12", "--step", "1", "--gap", "0.05"]
    for ending in (signal.SIGKILL, signal.SIGINT, signal.SIGKILL, signal.SIGKILL):
        before = stored(folder)
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as run:
            while run.poll() is None and len(stored(folder)) == len(before):
                time.sleep(0.005)
            time.sleep(moments.uniform(0, 0.04))
            run.send_signal(ending)
            said = run.communicate()[1]
        assert run.returncode == (130 if ending == signal.SIGINT else -ending), said
        assert before.items() <= stored(folder).items()
    assert len(l2o.simulate(instance, folder, window=12, step=1, gap=0.05).windows) == 72
    assert accepted(instance, folder)
    assert not list(folder.rglob("*.partial"))


@pytest.mark.parametrize("pool", ["local", "dask"])
def test_several_instances_run_side_by_side(days, tmp_path, request, pool):
    short = replace(days, demand=np.r_[days.demand[:-1], 1e5], shed_price=np.inf)
    instances = {"mild": days, "cold": replace(days, demand=1.1 * days.demand), "short": short}
    where = {"workers": 2}
    if pool == "dask":
        cluster = pytest.importorskip("distributed").LocalCluster(
            n_workers=1, processes=False, dashboard_address="127.0.0.1:0", protocol="tcp",
            host="127.0.0.1",
        )  # fmt: skip
        request.addfinalizer(cluster.close)
        where = {"cluster": cluster.scheduler_address}
    found = l2o.simulate(instances, tmp_path, window=36, step=24, gap=0.05, **where)
    assert found["cold"].objective > found["mild"].objective
    assert all(accepted(instances[name], tmp_path / name) for name in ("mild", "cold"))
    assert (found["short"].status, len(found["short"].windows)) == ("infeasible", 2)
