"""What makes `l2o solve` start quickly must change nothing else, and `--deadline` must hold."""

import inspect
import json
import logging
import os
import subprocess
import sys
import threading
import time

import pytest
import typer
from file_samples import instance_record

from l2o.cli import deadline, progress
from l2o.cli.app import app
from l2o.cli.flags import plain_arguments
from l2o.cli.solve import solve
from l2o.data.synthetic import synthetic_instance
from l2o.formats import write_instance
from l2o.problem import Round
from l2o.solver import load_kernels


def python(*words, **options):
    return subprocess.run([sys.executable, *words], capture_output=True, text=True, **options)


@pytest.mark.parametrize(
    "line",
    [
        "a=b.json",
        "--gap=1e-2 day.json --no-repair --method rmp --output plan.csv --seed 3 --seed 4",
        "day.json --time-limit -1 --deadline 5 --threads=2 --start-prices lp --thresholds=",
        "day.json --solver --marginal-prices --after-hour 12 --model m",
    ],
)
def test_a_plain_line_is_read_as_typer_reads_it(line):
    command = typer.main.get_command(app).commands["solve"]
    theirs = command.make_context("solve", line.split()).params
    ours = plain_arguments(solve, line.split())
    bound = inspect.signature(solve).bind(**ours)
    bound.apply_defaults()
    del theirs["verbose"], bound.arguments["verbose"]
    assert {k: str(v) for k, v in theirs.items()} == {k: str(v) for k, v in bound.arguments.items()}


@pytest.mark.parametrize(
    "line",
    ["", "a b", "a -h", "a --verbose", "a --gap", "a --gap x", "a --threads 0", "a --no-repair=1"],
)
def test_any_other_line_is_left_to_typer(line):
    assert plain_arguments(solve, line.split()) is None


def test_a_solve_imports_little_and_leaves_numba_and_scipy_whole(tmp_path):
    load_kernels()
    (tmp_path / "day.json").write_text(json.dumps(instance_record()))
    code = """
import sys
from l2o.cli import main
main(["solve", "day.json"])
slow = {"typer", "rich", "yaml", "scipy.linalg", "numba.np.arraymath", "l2o.formats.tables"}
slow |= {"html", "numba.cpython.builtins"}
assert not slow & set(sys.modules), slow & set(sys.modules)
import numba, numpy, scipy.linalg, yaml
assert numba.njit(lambda n: numpy.ones(n) @ numpy.ones(n))(3) == 3
assert scipy.linalg.cholesky([[4.0]]) == 2 and scipy.linalg._flapack
assert numba.typed.List and yaml.safe_load("1") == 1
"""
    run = python("-c", code, cwd=tmp_path)
    assert run.returncode == 0, run.stderr


def test_a_large_fleet_leaves_the_simplex_in_the_cache_and_never_has_to_compile_it(tmp_path):
    load_kernels()
    write_instance(tmp_path / "day.json", synthetic_instance(200, 48))
    code = """
import sys
from l2o.cli import main
main(["solve", "day.json", "--gap", "0.01"])
assert "l2o.simplex" not in sys.modules
from numba.core import event
from l2o.solver import load_kernels
with event.install_recorder("numba:compile") as compiled:
    load_kernels()
assert "l2o.simplex" in sys.modules and not compiled.buffer
"""
    run = python("-c", code, cwd=tmp_path)
    assert run.returncode == 0, run.stderr


def test_a_large_fleet_that_must_compile_begins_with_the_simplex(tmp_path):
    """Or a first run that is cut short could leave it to be compiled on a later solve's clock."""
    code = """
import os, sys
from l2o.solver.warmup import load_kernels_for
load_kernels_for(False, 48_000, lambda: os._exit(7 if "l2o.simplex" in sys.modules else 1))
"""
    empty = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    assert python("-c", code, env=empty).returncode == 7


def test_a_deadline_ends_an_endless_solve_with_its_schedule_and_prices(l2o, monkeypatch):
    load_kernels()
    write_instance("large.json", synthetic_instance(60, 48))
    began = time.monotonic()
    monkeypatch.setattr(deadline, "process_age", lambda: 99 + time.monotonic() - began)
    run = l2o("solve large.json --gap 0 --deadline 100.5 --marginal-prices --output plan.json")
    with open("plan.json") as file:
        plan = json.load(file)
    assert (run.status, plan["ended_by"]) == (0, "time_limit")
    assert "marginal_prices" in plan or "no time for marginal prices" in run.err
    assert l2o("check large.json plan.json").status == 0
    assert "--deadline is -1" in l2o("solve large.json --deadline -1").err


@pytest.mark.parametrize(("more", "status"), [("", 0), ("--plot plan.png", 4)])
def test_a_deadline_that_leaves_no_time_says_what_took_it(l2o, monkeypatch, more, status):
    load_kernels()
    monkeypatch.setattr(deadline, "process_age", lambda: 1.0)
    monkeypatch.setattr(deadline.Allowance, "plot", 200.0)
    run = l2o(f"solve day.json --deadline 100 {more}")
    assert run.status == status
    assert ("took 1.0 s, and 200.2 s are kept for the plot" in run.err) == bool(more)


@pytest.mark.parametrize("grid", [False, True])
def test_loading_the_kernels_logs_nothing(monkeypatch, caplog, grid):
    monkeypatch.setattr("l2o.solver.warmup._loaded", set())
    with caplog.at_level("DEBUG", "l2o"):
        load_kernels(grid=grid)
        logging.getLogger("l2o.dw").debug("afterwards")
    assert [r.message for r in caplog.records if r.name.startswith("l2o")] == ["afterwards"]


@pytest.mark.parametrize(("level", "heard"), [("DEBUG", 1), ("WARNING", 1), ("ERROR", 0)])
def test_loading_the_kernels_leaves_warnings_as_they_were(monkeypatch, caplog, level, heard):
    def warn():
        logging.getLogger("l2o.dw").warning("as from a solve on another thread")

    monkeypatch.setattr("l2o.solver.warmup._loaded", set())
    monkeypatch.setattr("l2o.solver.warmup._call_main_kernels", warn)
    with caplog.at_level(level, "l2o"):
        caplog.handler.setLevel("DEBUG")
        load_kernels()
    assert len(caplog.records) == heard


def test_a_deadline_does_not_wait_for_the_compiler(tmp_path):
    (tmp_path / "day.json").write_text(json.dumps(instance_record()))
    empty = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    words = ["solve", "day.json", "--deadline", "1", "--output", "plan.json"]
    run = python("-m", "l2o", *words, cwd=tmp_path, env=empty)
    assert run.returncode == 4 and "the deadline came before" in run.stderr
    assert not (tmp_path / "plan.json").exists()


@pytest.mark.parametrize("endless", [True, False])
def test_a_schedule_that_stands_still_is_reported_without_further_progress(monkeypatch, endless):
    lines, told = [], threading.Event()
    monkeypatch.setattr(progress, "_STILL_SECONDS", 0.02)
    with progress.showing_progress(endless) as on_round:
        monkeypatch.setattr(
            progress, "report", lambda line: "Ctrl-C" in line and (lines.append(line), told.set())
        )
        on_round(Round(1, 0.0, 100.0, 99.0))
        assert told.wait(10 if endless else 0.1) == endless
    assert all("1.000%" in line for line in lines)
