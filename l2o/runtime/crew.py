"""The threads of one solve, among which its heavier steps are shared out.

A crew belongs to the thread that hired it. So a helper works alone, and so does any other solve.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from itertools import pairwise
from typing import TypeVar

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


class _Crew(threading.local):
    helpers: Executor | None = None
    size = 1


_crew = _Crew()


@contextmanager
def crew(threads: int) -> Iterator[None]:
    """Its size counts the calling thread. A helper is started only once it has work."""
    before = _crew.helpers, _crew.size
    with ThreadPoolExecutor(max(threads - 1, 1), "l2o") as pool:
        _crew.helpers, _crew.size = pool if threads > 1 else None, threads
        try:
            yield
        finally:
            _crew.helpers, _crew.size = before


def helpers() -> Executor | None:
    return _crew.helpers


def hands(worthwhile: float = float("inf")) -> int:
    """Among how many to divide a step that has work enough for `worthwhile`."""
    return int(max(min(_crew.size, worthwhile), 1))


def slices(length: int, count: int) -> list[slice]:
    """As many of about equal length, less any that would be empty."""
    edges = sorted({length * k // count for k in range(count + 1)})
    return [slice(*ends) for ends in pairwise(edges)]


def begin(task: Callable[[], Outcome]) -> Callable[[], Outcome]:
    """Returns what gives the task's outcome. It runs then, unless a helper has taken it up."""
    if _crew.helpers is None:
        return task
    begun = _crew.helpers.submit(task)
    return lambda: task() if begun.cancel() else begun.result()


def share(work: Callable[[Item], Outcome], items: Sequence[Item]) -> list[Outcome]:
    """`work` on each item, by whichever thread is free. A helper that is busy is not waited for."""
    if _crew.helpers is None or len(items) < 2:
        return [work(item) for item in items]
    outcomes: dict[int, Outcome] = {}
    waiting = iter(range(len(items)))

    def take_turns() -> None:
        for k in waiting:
            outcomes[k] = work(items[k])

    turns = [_crew.helpers.submit(take_turns) for _ in range(hands(len(items)) - 1)]
    try:
        take_turns()
    finally:
        for turn in turns:
            if not turn.cancel():
                turn.result()
    return [outcomes[k] for k in range(len(items))]
