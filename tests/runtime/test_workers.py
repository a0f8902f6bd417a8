import itertools
import operator
import os
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
from data_support import always_die, announce_and_hang, die_once, has_ended, wait_until

from l2o import InputError, SolverError
from l2o.runtime.workers import open_workers


def test_a_task_whose_worker_dies_is_run_again(tmp_path):
    with open_workers(2) as workers:
        answers = sorted(workers.run(die_once, tmp_path, range(6)))
    assert answers == [(task, "1") for task in range(6)]
    assert (tmp_path / "died").exists()


def test_errors_reach_the_caller_and_the_workers_go_on():
    with open_workers(1) as workers:
        with pytest.raises(ZeroDivisionError):
            list(workers.run(operator.truediv, 6, [0]))
        assert list(workers.run(operator.mul, 6, [2, 3])) == [12, 18]
        with pytest.raises(SolverError, match="status 9"):
            list(workers.run(always_die, None, [0]))


def processes_in(folder):
    return [psutil.Process(int(file.stem)) for file in folder.glob("*.pid")]


def test_stopping_abandons_what_is_running(tmp_path):
    with open_workers(2) as workers:
        tasks = itertools.count()
        stopped = workers.run(
            announce_and_hang, tmp_path, tasks, lambda: len(processes_in(tmp_path)) == 2
        )
        assert list(stopped) == []
        processes = processes_in(tmp_path)
    assert not any(process.is_running() for process in processes)


def test_workers_of_an_unguarded_script_die_when_it_is_killed(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "from data_support import announce_and_hang\n"
        "from l2o.runtime.workers import open_workers\n"
        "with open_workers(2) as workers:\n"
        f"    list(workers.run(announce_and_hang, {str(tmp_path)!r}, range(2)))\n"
    )
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join(map(str, Path(__file__).parents[1:3]))
    }
    with subprocess.Popen([sys.executable, script], env=environment) as parent:
        try:
            wait_until(lambda: len(processes_in(tmp_path)) == 2)
            processes = processes_in(tmp_path)
        finally:
            parent.kill()
    wait_until(lambda: all(map(has_ended, processes)))


@pytest.mark.parametrize("count", [0, -1, 1.5, "two", True])
def test_a_bad_worker_count(count):
    with pytest.raises(InputError, match="workers="), open_workers(count):
        pass
