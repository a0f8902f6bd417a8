"""Running one function on many tasks, on this machine's cores or on a Dask cluster."""

import pickle
import queue
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from typing import Any, Protocol, TypeVar

from l2o.errors import InputError
from l2o.runtime.local_pool import LocalPool

Shared = TypeVar("Shared")
Task = TypeVar("Task")
Answer = TypeVar("Answer")

_POLL_SECONDS = 0.1
_TASKS_PER_WORKER = 2  # one waits while one runs, so that no worker idles between them


class Backend(Protocol):
    def size(self) -> int:
        """How many tasks can run at once, just now."""

    def submit(self, function: bytes, task: Any, deliver: Callable[[Any], None]) -> None:
        """Start a pickled function on a task, and `deliver` a getter of its answer when it ends."""

    def close(self) -> None: ...


class Workers:
    """Processes that each run one task at a time, on one core."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend

    @property
    def size(self) -> int:
        return self._backend.size()

    def run(
        self,
        function: Callable[[Shared, Task], Answer],
        shared: Shared,
        tasks: Iterable[Task],
        should_stop: Callable[[], bool] = lambda: False,
    ) -> Iterator[Answer]:
        """Yield `function(shared, task)` for each task, in the order in which they finish.

        `function` must be importable, and `shared` is sent once to each worker. `tasks` is read
        lazily, so it may be endless. A task whose worker dies is run again; an exception in one
        is raised here. `should_stop` is asked ten times a second, and abandons what is running.
        """
        pickled, waiting, running = pickle.dumps(partial(function, shared)), iter(tasks), 0
        finished: queue.SimpleQueue[Callable[[], Answer]] = queue.SimpleQueue()
        while not should_stop():
            room = _TASKS_PER_WORKER * max(self.size, 1) - running
            for _, task in zip(range(room), waiting, strict=False):
                self._backend.submit(pickled, task, finished.put)
                running += 1
            if not running:
                return
            try:
                result = finished.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                continue
            running -= 1
            yield result()


def worker_count(workers: int | None) -> int:
    """The `workers` setting, where None means every core that this process may use."""
    if workers is None:
        from joblib import cpu_count

        return cpu_count()
    if isinstance(workers, bool) or not isinstance(workers, int) or workers < 1:
        raise InputError(f"workers={workers}: expected a whole number of 1 or more")
    return workers


@contextmanager
def open_workers(workers: int | None = None, cluster: str | None = None) -> Iterator[Workers]:
    """Local processes, or all the workers of the Dask scheduler at `cluster`."""
    backend: Backend
    count = worker_count(workers)
    if cluster is None:
        backend = LocalPool(count)
    else:
        from l2o.runtime.dask_pool import DaskPool

        backend = DaskPool(str(cluster))
    with closing(backend):
        yield Workers(backend)
