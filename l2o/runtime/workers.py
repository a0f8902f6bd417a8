"""Running one function on many tasks, on this machine's cores or on a Dask cluster."""

import queue
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from functools import partial
from typing import Any, TypeVar

from l2o.errors import InputError

Shared = TypeVar("Shared")
Task = TypeVar("Task")
Answer = TypeVar("Answer")

_POLL_SECONDS = 0.1
_TASKS_PER_WORKER = 2  # one waits while one runs, so that no worker idles between them


class Workers(ABC):
    """Processes that each run one task at a time, on one core."""

    @property
    @abstractmethod
    def size(self) -> int:
        """How many tasks can run at once, just now."""

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def _share(self, function: Callable[[Any], Any]) -> Any:
        """Pack a function, once for all of its tasks."""

    @abstractmethod
    def _submit(self, packed: Any, task: Any, deliver: Callable[[Any], None]) -> None:
        """Start a task. When it ends, `deliver` a callable that returns its answer or raises."""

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
        packed, waiting, running = self._share(partial(function, shared)), iter(tasks), 0
        finished: queue.SimpleQueue[Callable[[], Answer]] = queue.SimpleQueue()
        while not should_stop():
            room = _TASKS_PER_WORKER * max(self.size, 1) - running
            for _, task in zip(range(room), waiting, strict=False):
                self._submit(packed, task, finished.put)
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


def open_workers(workers: int | None = None, cluster: str | None = None) -> closing[Workers]:
    """Local processes, or all the workers of the Dask scheduler at `cluster`."""
    from l2o.runtime.dask_pool import DaskPool
    from l2o.runtime.local_pool import LocalPool

    count = worker_count(workers)
    return closing(LocalPool(count) if cluster is None else DaskPool(str(cluster)))
