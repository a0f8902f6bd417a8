"""Running one function in a process of its own, which ends when this one does.

Each model is trained in one, because torch and FAISS each bring an OpenMP runtime, and the two
can crash when they are loaded together.
"""

import os
import warnings
from collections.abc import Callable
from typing import TypeVar

from l2o.runtime.workers import open_workers

Argument = TypeVar("Argument")
Answer = TypeVar("Answer")


def in_fresh_process(function: Callable[[Argument], Answer], argument: Argument) -> Answer:
    """`function` must be importable. What it raises is raised here."""
    limits = {name: value for name, value in os.environ.items() if name.endswith("_THREADS")}
    with open_workers(1) as workers:
        (answer,) = workers.run(_call, (function, limits), [argument])
    return answer


def _call(job: tuple[Callable[[Argument], Answer], dict[str, str]], argument: Argument) -> Answer:
    function, limits = job
    # A worker starts with one thread, but fitting may have as many as the caller was allowed.
    for name in [name for name in os.environ if name.endswith("_THREADS")]:
        del os.environ[name]
    os.environ.update(limits)
    warnings.formatwarning = lambda message, *_, **__: f"warning: {message}\n"
    return function(argument)
