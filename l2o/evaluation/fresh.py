"""Running one function in a process of its own, which ends when this one does.

Each model is trained in one, because torch and FAISS each bring an OpenMP runtime, and the two
can crash when they are loaded together.
"""

import warnings
from collections.abc import Callable
from contextlib import closing
from typing import TypeVar

from l2o.runtime.child import Child

Argument = TypeVar("Argument")
Answer = TypeVar("Answer")


def in_fresh_process(function: Callable[[Argument], Answer], argument: Argument) -> Answer:
    """`function` must be importable. What it raises is raised here."""
    with closing(Child("the training process", threaded=True)) as child:
        return child.call(_call, function, argument)


def _call(function: Callable[[Argument], Answer], argument: Argument) -> Answer:
    warnings.formatwarning = lambda message, *_, **__: f"warning: {message}\n"
    return function(argument)
