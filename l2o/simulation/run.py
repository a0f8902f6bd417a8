"""`simulate`: taking each instance's windows in turn, here or on a pool of workers."""

import os
import tempfile
import threading
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, Literal

import numpy as np

from l2o.errors import InputError
from l2o.formats.text import about
from l2o.problem import Instance, Predictor
from l2o.problem.span import span
from l2o.runtime.workers import open_workers, worker_count
from l2o.simulation.outputs import write_outputs
from l2o.simulation.roll import Roll, Stride
from l2o.simulation.store import locked
from l2o.simulation.subject import Subject
from l2o.simulation.task import Answer, Task, solve_window
from l2o.solver.options import Options
from l2o.solver.warmup import load_kernels


def simulate(
    instance: Instance | Mapping[str, Any] | Any,
    output: str | os.PathLike[str] | None = None,
    *,
    window: float = 48,
    step: float = 24,
    method: str = "auto",
    model: Predictor | None = None,
    gap: float = 1e-3,
    time_limit: float | None = None,
    threads: int = 1,
    repair: bool = True,
    thresholds: Sequence[float] | None = None,
    start_prices: Literal["merit", "lp"] | None = None,
    heuristic_floor: float = 0.1,
    solver: str | None = None,
    seed: int = 0,
    marginal_prices: bool | None = None,
    branch_outages: Sequence[Any] | bool = False,
    workers: int | None = None,
    cluster: str | None = None,
    on_progress: Callable[[float, float], None] | None = None,
    stop: threading.Event | None = None,
) -> Any:
    """Solve `window` hours at a time, keep the first `step` hours of each, and join them.

    Returns a `Simulation`, or for instances by name a dict of them. The options of `solve` apply
    to each window. A PyPSA network may stand for an instance, and has its results filled in.

    Args:
        output: a folder for the windows, the solution and the report, with a folder in it for each
            name. The same call carries on from the windows that are there.
        marginal_prices: by default, only if there is a PyPSA network.
        branch_outages: for a PyPSA network, as in `l2o.pypsa.optimize`.
        workers: how many instances may run at once. By default, as many as there are cores.
        cluster: the address of a Dask scheduler, whose workers then solve the windows.
        on_progress: called with the hours that are done and the hours in all.
        stop: set it, from a signal handler or another thread, to end without the current window.
    """
    if start_prices not in (None, "merit", "lp"):
        raise InputError("a simulation's start prices are 'merit' or 'lp'")
    several = isinstance(instance, Mapping)
    given = dict(instance) if isinstance(instance, Mapping) else {"": instance}
    if several:
        _require_folder_names(list(given))
    subjects, strides = {}, {}
    for name, each in given.items():
        with about(name) if several else ExitStack():
            subjects[name] = Subject.of(each, branch_outages)
            strides[name] = Stride.of(subjects[name], window, step)
    if marginal_prices is None:
        marginal_prices = any(subject.mapping for subject in subjects.values())
    options = Options(
        method, model, gap, time_limit, threads, repair, thresholds, start_prices, None,
        heuristic_floor, solver, seed, marginal_prices,
    )  # fmt: skip
    for subject in subjects.values():
        options.validate(span(subject.instance, 0, 1))
    count, stop = worker_count(workers), stop or threading.Event()

    with ExitStack() as stack:
        root = Path(
            stack.enter_context(tempfile.TemporaryDirectory()) if output is None else output
        )
        rolls = {}
        for name, each in subjects.items():
            stack.enter_context(locked(root / name))
            rolls[name] = Roll(name, each, root / name, strides[name], options)
        with _keeping_windows(root):
            _roll(rolls, options, count, cluster, on_progress, stop)
            outcomes = {name: roll.outcome() for name, roll in rolls.items()}
            for name, roll in rolls.items():
                roll.subject.fill(outcomes[name])
                if output is not None:
                    write_outputs(roll, outcomes[name])
    return outcomes if several else outcomes[""]


class _Tasks(Iterator[Task]):
    """The next window of each roll that waits. Unlike a generator, it can run dry and go on."""

    def __init__(self, waiting: deque[Roll]) -> None:
        self._waiting = waiting

    def __next__(self) -> Task:
        if not self._waiting:
            raise StopIteration
        return self._waiting.popleft().task()


def _roll(
    rolls: dict[str, Roll],
    options: Options,
    count: int,
    cluster: str | None,
    on_progress: Callable[[float, float], None] | None,
    stop: threading.Event,
) -> None:
    def tell() -> None:
        if on_progress:
            hours = [roll.subject.edges[[roll.store.done, -1]] for roll in rolls.values()]
            on_progress(*np.sum(hours, axis=0).tolist())

    waiting = deque(roll for roll in rolls.values() if not roll.ended)
    tasks, count = _Tasks(waiting), min(count, len(waiting))
    if waiting and cluster is None:  # so that workers do not each compile them
        load_kernels(grid=any(roll.instance.on_grid for roll in waiting))
    tell()
    with ExitStack() as stack:
        answers: Iterator[Answer]
        requeue = waiting.append
        if count > 1 or (waiting and cluster is not None):
            pool = stack.enter_context(open_workers(count, cluster))
            answers = pool.run(solve_window, options, tasks, stop.is_set)
        else:
            answers = (solve_window(options, task, stop) for task in tasks)
            requeue = waiting.appendleft  # one at a time, so that its factors stay at hand
        for answer in answers:
            if answer.result.ended_by == "interrupted":
                return
            roll = rolls[answer.name]
            roll.accept(answer)
            if not roll.ended:
                requeue(roll)
            tell()
            if stop.is_set():
                return


def _require_folder_names(names: list[str]) -> None:
    if not names:
        raise InputError("there is no instance to simulate")
    for name in names:
        if not isinstance(name, str) or name in ("", "..") or Path(name).name != name:
            raise InputError(f"{name!r} cannot be the name of an instance's folder")
    if len({name.casefold() for name in names}) < len(names):
        raise InputError("the instances' names must differ by more than their case")


@contextmanager
def _keeping_windows(root: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno is None:
            raise
        cause = f"{error.strerror}; the windows so far are safe, and the same command carries on"
        raise OSError(error.errno, cause, str(root)) from error
