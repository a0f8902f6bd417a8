"""Stopping, threads, processes, imports and compiling."""

import os
import subprocess
import sys
import textwrap
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil
import pytest
from data_support import has_ended, wait_until
from numba.core import event
from random_instances import random_instance

import l2o
from l2o.data.synthetic import synthetic_instance
from l2o.formats import write_instance
from l2o.solver import load_kernels
from l2o.solver.options import METHODS


class Undecided:
    def predict(self, instance):
        return l2o.Prediction(np.full(instance.fixed.shape, 0.5))


def script(tmp_path, code):
    """A script with no `__main__` guard."""
    prologue = "import l2o, sys\nfrom l2o.data.synthetic import synthetic_instance\n"
    (tmp_path / "run.py").write_text(prologue + textwrap.dedent(code))
    return [sys.executable, str(tmp_path / "run.py")]


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("method", METHODS)
def test_a_deadline_ends_every_method_and_leaves_nothing_behind(method, threads):
    before = set(psutil.Process().children()), set(threading.enumerate())
    instance = synthetic_instance(400, 48)
    result = l2o.solve(
        instance, method=method, model=Undecided(), gap=0, time_limit=0.4, threads=threads
    )
    assert result.ended_by == "time_limit"
    assert result.status == ("feasible" if result.schedule else "no_solution")
    assert set(psutil.Process().children()) <= before[0] and set(threading.enumerate()) <= before[1]


@pytest.mark.parametrize("method", METHODS)
def test_no_time_at_all_gives_no_solution(method):
    result = l2o.solve(synthetic_instance(20, 8), method=method, model=Undecided(), time_limit=0)
    assert (result.status, result.objective, result.gap) == ("no_solution", None, None)


def test_stop_returns_the_best_so_far():
    stop, instance = threading.Event(), synthetic_instance(200, 48)
    result = l2o.solve(
        instance, gap=0, stop=stop, on_round=lambda entry: entry.objective and stop.set()
    )
    assert (result.status, result.ended_by) == ("feasible", "interrupted")
    assert l2o.check(instance, result.schedule).feasible


def test_an_exception_in_the_callback_ends_the_helper_process():
    def interrupt(_):
        raise KeyboardInterrupt

    before = set(psutil.Process().children())
    with pytest.raises(KeyboardInterrupt):
        l2o.solve(synthetic_instance(200, 48), method="milp", on_round=interrupt)
    assert set(psutil.Process().children()) <= before


def test_solves_on_several_threads_match_those_made_alone():
    def cost(seed):
        return l2o.solve(synthetic_instance(25, 8, seed=seed), gap=1e-6).objective

    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(cost, range(3))) == pytest.approx(
            [cost(seed) for seed in range(3)], rel=1e-5
        )


def test_a_plain_script_solves_without_heavy_imports_or_openmp(tmp_path):
    code = """
        assert l2o.solve(synthetic_instance(15, 6), method="milp").status == "optimal"
        assert l2o.solve(synthetic_instance(60, 6), gap=0.02, threads=2).status == "optimal"
        heavy = {"torch", "faiss", "pyomo", "wandb", "pytorch_lightning", "sklearn", "matplotlib"}
        print(sorted(heavy & set(sys.modules)), [m for m in sys.modules if m.endswith("omppool")])
    """
    assert subprocess.check_output(script(tmp_path, code), text=True) == "[] []\n"


def test_solving_works_after_the_caller_has_run_highs_on_more_threads(tmp_path):
    code = """
        import highspy
        theirs = highspy.Highs()
        theirs.silent()
        theirs.setOptionValue("threads", 3)
        theirs.addVariable(0, 1, obj=1)
        theirs.run()
        print(l2o.solve(synthetic_instance(60, 6), method="recovery", gap=0.05).status)
    """
    assert subprocess.check_output(script(tmp_path, code), text=True) == "optimal\n"


@pytest.mark.parametrize("method", ["milp", "learned"])
def test_highs_dies_with_its_parent_whether_running_or_suspended(tmp_path, method):
    code = f"""
        import numpy, psutil, time
        class Model:
            def predict(self, instance):
                return l2o.Prediction(numpy.full(instance.fixed.shape, 0.5))
        def wait(entry):
            if children := psutil.Process().children():
                print(*(child.pid for child in children), flush=True)
                time.sleep(60)
        threads = 2 if {method!r} == "milp" else 1
        day = synthetic_instance(500, 48)
        options = dict(on_round=wait, threads=threads, solver=None if threads == 2 else "highs")
        l2o.solve(day, method={method!r}, model=Model(), **options)
    """
    with subprocess.Popen(script(tmp_path, code), stdout=subprocess.PIPE) as parent:
        children = [psutil.Process(int(pid)) for pid in parent.stdout.readline().split()]
        parent.kill()
    assert children
    wait_until(lambda: all(map(has_ended, children)), 3)


def test_nothing_is_compiled_once_the_kernels_are_loaded():
    load_kernels()
    instances = [synthetic_instance(12, 6, formulation="pglib"), synthetic_instance(1, 1)]
    instances += [random_instance(seed, 5, 5, "classic") for seed in range(2)]
    with event.install_recorder("numba:compiler_lock") as compiled:
        for instance in instances:
            for method in METHODS:
                warm = np.asfortranarray(np.ones(instance.fixed.shape))
                options = {
                    "model": Undecided(),
                    "warm_start": warm,
                    "threads": 2,
                    "time_limit": 0.3,
                }
                l2o.solve(instance, method=method, gap=0, **options)
    assert compiled.buffer == []


@pytest.mark.parametrize("solver", ["highs", "scip"])
def test_a_pyomo_solver_that_runs_out_of_time_says_so(solver):
    day = synthetic_instance(60, 48)
    assert (
        l2o.solve(day, method="milp", solver=solver, gap=0, time_limit=2).ended_by == "time_limit"
    )


@pytest.mark.parametrize("can_keep", [True, False])
def test_the_first_run_says_that_it_is_compiling_and_whether_it_will_again(tmp_path, can_keep):
    write_instance(tmp_path / "day.json", synthetic_instance(5, 4))
    command = [sys.executable, "-m", "l2o", "solve", tmp_path / "day.json"]
    no_cache = os.environ | {
        "NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator",  # and nowhere else
        "NUMBA_CACHE_DIR": str(tmp_path / ("cache" if can_keep else "day.json/cache")),
    }
    with subprocess.Popen(command, env=no_cache, stderr=subprocess.PIPE, text=True) as first_run:
        line = first_run.stderr.readline()
        first_run.kill()
    assert "compiling" in line
    assert ("once" in line, "NUMBA_CACHE_DIR" in line) == (can_keep, not can_keep)


def test_a_grid_compiles_nothing_once_its_kernels_are_loaded(tmp_path):
    """In a new process, as other tests may have loaded what `load_kernels` leaves out."""
    code = f"""
        sys.path.insert(0, {str(Path(__file__).parents[1])!r})
        from numba.core import event
        from random_grids import random_grid
        from solver_support import Wrong
        from l2o.solver.options import METHODS
        l2o.solver.load_kernels(grid=True)
        with event.install_recorder("numba:compiler_lock") as compiled:
            for seed, method in enumerate(2 * METHODS + 6 * ("auto",)):
                grid = random_grid(seed, steps=1 if seed == 7 else None, extras=seed % 2 == 1)
                model = Wrong("noise") if method in ("learned", "fast-fix") else None
                l2o.solve(grid, method=method, model=model, time_limit=0.3, marginal_prices=True)
        print(len(compiled.buffer))
    """
    assert subprocess.check_output(script(tmp_path, code), text=True) == "0\n"
