"""Looking for schedules on a helper thread, while the caller's goes on."""

from collections.abc import Callable
from concurrent.futures import Executor, Future
from contextlib import suppress

from l2o.dw.search import Search
from l2o.runtime.clock import OutOfTime


class Sideline:
    """With no `helpers` a task runs at once. With them, a proof on either side ends the clock."""

    def __init__(self, search: Search, helpers: Executor | None) -> None:
        self._search, self._helpers = search, helpers
        self._tasks: list[Future[None]] = []

    @property
    def parallel(self) -> bool:
        return self._helpers is not None

    @property
    def busy(self) -> bool:
        return not all(task.done() for task in self._tasks)

    def submit(self, task: Callable[[], object]) -> None:
        if self._helpers is None:
            task()
        else:
            self._tasks.append(self._helpers.submit(self._run, task))

    def join(self) -> None:
        """Wait for the tasks, and raise what they raised."""
        tasks, self._tasks = self._tasks, []
        if tasks and self._search.proved:
            self._search.clock.end()
        for task in tasks:
            task.result()

    def _run(self, task: Callable[[], object]) -> None:
        with suppress(OutOfTime):
            task()
        if self._search.proved:
            self._search.clock.end()
