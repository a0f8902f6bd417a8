"""Loading the kernels ahead of a solve, so that no deadline pays for compiling them."""

import threading
from collections.abc import Callable
from typing import Any, cast

import numpy as np
from numba.core import event

from l2o.dw.generation import ColumnGeneration
from l2o.dw.penalties import penalties
from l2o.dw.search import Search
from l2o.heuristics.local.greedy_dispatch import balanced_outputs
from l2o.heuristics.local.search import LocalSearch
from l2o.kernel.fleet import commit_units
from l2o.kernel.form import standard_form
from l2o.problem import Fleet, Instance, Unit
from l2o.runtime.clock import Clock

_lock = threading.Lock()
_loaded = threading.Event()


class _FirstCompile(event.Listener):
    def __init__(self, notify: Callable[[], None] | None) -> None:
        self._notify = notify

    def on_start(self, _: Any) -> None:
        notify, self._notify = self._notify, None
        if notify is not None:
            notify()

    def on_end(self, _: Any) -> None:
        pass


def load_kernels(on_compile: Callable[[], None] | None = None) -> None:
    """Load every kernel from the cache. If one must be compiled, call `on_compile` first."""
    with _lock, event.install_listener("numba:compile", _FirstCompile(on_compile)):
        if not _loaded.is_set():
            _call_every_kernel()
            _loaded.set()


def compiling_notice() -> str:
    """What to tell a user who is about to wait for the compiler."""
    # Numba tries NUMBA_CACHE_DIR, then beside the source, then the user's cache folder.
    if cast(Any, commit_units).stats.cache_path is None:
        return (
            "compiling the solver, as every run must until there is a folder to keep it in: "
            "set NUMBA_CACHE_DIR to one that you can write to"
        )
    return "compiling the solver: this happens once, and takes about a minute"


def _call_every_kernel() -> None:
    unit = Unit("unit", 1, 4, 2, 2, 2, 2, 1, 1, ((1, 1), (4, 7)), ((1, 1),))
    instance = Instance(Fleet.from_units([unit]), np.full(3, 2.0), np.ones(3), "classic")
    form, clock, duals = standard_form(instance), Clock(), np.ones((2, 3))
    search, generation = Search(form, clock, 0.0), ColumnGeneration(form, duals)
    generation.price()
    generation.solve_master(clock)
    generation.mean_commitment()
    LocalSearch(search, seed=0).improve(generation.best.on, duals, generation.bound, 0)
    search.try_commitment(generation.best.on, duals)
    balanced_outputs(form, generation.best.on, duals)
    penalties(form, duals, clock)
