import asyncio
import json
import operator
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest
from data_support import TINY, data_config, wait_until

from l2o import InputError
from l2o.data.builder import build_dataset
from l2o.data.dataset import Dataset
from l2o.data.manifest import Manifest
from l2o.data.scenarios import load_scenarios
from l2o.formats.pglib import to_json
from l2o.runtime.workers import open_workers, worker_count
from l2o.solver import load_kernels

distributed = pytest.importorskip("distributed")
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture
def cluster(tmp_path, request):
    """A scheduler's address, and its two workers, each in a folder of its own.

    The scheduler cannot import l2o, and nor can a worker that the parameter names.
    """
    load_kernels()
    with ExitStack() as stack:

        def start(name, *arguments):
            (tmp_path / name).mkdir()
            if name in ("scheduler", getattr(request, "param", None)):
                (tmp_path / name / "l2o.py").write_text("raise ModuleNotFoundError('no l2o')")
            command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK]
            process = subprocess.Popen(command, cwd=tmp_path / name, stderr=subprocess.DEVNULL)
            stack.callback(process.wait)
            stack.callback(process.kill)
            return process

        file = tmp_path / "scheduler.json"
        start("scheduler", "scheduler", "--port", "0", "--scheduler-file", file)
        wait_until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        address = json.loads(file.read_text())["address"]
        options = ["worker", address, "--nthreads", "1", "--no-nanny", "--local-directory", "."]
        workers = [start(name, *options) for name in ("first", "second")]
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, workers


@pytest.mark.parametrize("cluster", ["second"], indirect=True)
def test_a_worker_without_l2o_is_named(cluster):
    with (
        pytest.raises(InputError, match=r"worker at tcp://127.0.0.1:\d+ cannot run l2o \(no l2o"),
        open_workers(cluster=cluster[0]),
    ):
        pass


def test_a_build_survives_the_death_of_a_worker(cluster, tmp_path, monkeypatch):
    address, workers = cluster
    monkeypatch.chdir(tmp_path)
    config, folder = data_config(*TINY, "data.dir=dataset"), tmp_path / "dataset"
    with open_workers(cluster=address) as pool:
        assert list(pool.run(operator.call, load_kernels, [None] * 4)) == [None] * 4
        with pytest.raises(InputError, match="workers=0"):
            list(pool.run(operator.call, worker_count, [0]))

    with ThreadPoolExecutor(1) as thread:
        build = thread.submit(build_dataset, config, 6, cluster=address)
        wait_until(
            lambda: (
                build.done()
                or ((folder / "dataset.json").exists() and Manifest.read(folder).samples)
            )
        )
        workers[0].kill()
        before = Dataset.open(folder)
        issued = Manifest.read(folder).next_index
        build.result()

    after = Dataset.open(folder)
    indices = after.index.tolist()
    assert len(set(indices)) == len(indices) > len(before)
    assert indices[: len(before)] == before.index.tolist()
    assert after.packed_commitment[: len(before)].tolist() == before.packed_commitment[:].tolist()
    assert set(range(issued)) <= set(indices)
    scenarios = load_scenarios(config)
    for position in (0, 1, len(after) - 1):
        expected = scenarios.sample(indices[position], 0).instance
        assert to_json(after.instance(position)) == to_json(expected)


def test_an_answer_that_does_not_come_is_asked_for_again(cluster):
    """As when a worker dies between finishing a task and handing it over."""

    def ignore_the_first_request(dask_worker):
        answer = dask_worker.handlers["get_data"]

        async def handle(comm, **request):
            if request.get("who") is None:  # and not the other worker, which wants the function
                dask_worker.handlers["get_data"] = answer
                await asyncio.Event().wait()
            return await answer(comm, **request)

        dask_worker.handlers["get_data"] = handle

    address, give_up = cluster[0], time.monotonic() + 60
    with distributed.Client(address, set_as_default=False) as client:
        client.run(ignore_the_first_request)
    with open_workers(cluster=address) as pool:
        answers = list(pool.run(operator.add, 0, range(20), lambda: time.monotonic() > give_up))
    assert sorted(answers) == list(range(20))


def test_an_address_of_no_known_kind_is_bad_input():
    with (
        pytest.raises(InputError, match="tcp://HOST:PORT"),
        open_workers(cluster="nothing://127.0.0.1"),
    ):
        pass
