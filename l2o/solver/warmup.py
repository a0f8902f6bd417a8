"""Loading the kernels ahead of a solve, so that no deadline pays for compiling them."""

import logging
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any, cast

import numpy as np
from numba.core import event

from l2o.coupling.system import Duals
from l2o.dw.generation import SMALL, ColumnGeneration
from l2o.dw.newton import Newton, factorise
from l2o.dw.penalties import penalties
from l2o.dw.search import Search
from l2o.dw.working import WorkingSet
from l2o.heuristics.local.greedy_dispatch import balanced_outputs
from l2o.heuristics.local.search import LocalSearch
from l2o.kernel.fleet import commit_units
from l2o.kernel.form import StandardForm, standard_form
from l2o.milp.matrix import build
from l2o.problem import Fleet, Instance, Network, Prices, Unit
from l2o.runtime.blas import one_blas_thread
from l2o.runtime.clock import Clock
from l2o.stepwise.dispatch import Stepwise

_lock = threading.Lock()
_loaded: set[Callable[[], None]] = set()


class _NotCached(Exception):
    pass


class _FirstCompile(event.Listener):
    """Numba tells its listeners of every thread's compiling."""

    def __init__(self, notify: Callable[[], None] | None) -> None:
        self._notify, self._thread = notify, threading.current_thread()

    def on_start(self, _: Any) -> None:
        if threading.current_thread() is self._thread and (notify := self._notify) is not None:
            self._notify = None
            notify()

    def on_end(self, _: Any) -> None:
        pass


def load_kernels(on_compile: Callable[[], None] | None = None, *, grid: bool = False) -> None:
    """Load the kernels from the cache, with `grid` those for lines and stores as well.

    If one must be compiled, call `on_compile` first.
    """
    _load((_call_simplex_kernels, _call_main_kernels, _call_grid_kernels)[: 2 + grid], on_compile)


def load_kernels_for(
    grid: bool, unit_hours: int, on_compile: Callable[[], None] | None = None
) -> None:
    """A large fleet on one bus seldom gets as far as the simplex, which is left in the cache.

    It is there if the main kernels are, as it is compiled before them.
    """
    if not grid and unit_hours > SMALL:
        with suppress(_NotCached):
            return _load([_call_main_kernels], _refuse)
    load_kernels(on_compile, grid=grid)


def _refuse() -> None:
    raise _NotCached


def _load(groups: Sequence[Callable[[], None]], on_compile: Callable[[], None] | None) -> None:
    with _lock, event.install_listener("numba:compile", _FirstCompile(on_compile)):
        for calls in groups:
            if calls not in _loaded:
                with _unlogged():
                    calls()
                _loaded.add(calls)


@contextmanager
def _unlogged() -> Iterator[None]:
    """The sample's costs would pass for the user's. Other threads keep their warnings."""
    log = logging.getLogger("l2o")
    level = log.level
    log.setLevel(max(log.getEffectiveLevel(), logging.WARNING))
    try:
        yield
    finally:
        log.setLevel(level)


def compiling_notice() -> str:
    """What to tell a user who is about to wait for the compiler."""
    # Numba tries NUMBA_CACHE_DIR, then beside the source, then the user's cache folder.
    if cast(Any, commit_units).stats.cache_path is None:
        return (
            "compiling the solver, as every run must until there is a folder to keep it in: "
            "set NUMBA_CACHE_DIR to one that you can write to"
        )
    return "compiling the solver: this happens once, and takes about a minute"


def _sample() -> tuple[StandardForm, Duals, Clock]:
    unit = Unit("unit", 1, 4, 2, 2, 2, 2, 1, 1, ((1, 1), (4, 7)), ((1, 1),))
    form = standard_form(Instance(Fleet.from_units([unit]), np.full(3, 2.0), np.ones(3), "classic"))
    return form, form.coupling.duals(np.ones((2, 3))), Clock()


def _call_main_kernels() -> None:
    form, duals, clock = _sample()
    search, generation = Search(form, clock, 0.0), ColumnGeneration(form, duals)
    generation.price()
    generation.solve_master(clock)
    LocalSearch(search, seed=0).improve(generation.best.on, duals, generation.bound, 0)
    search.try_commitment(generation.best.on, duals)
    balanced_outputs(form, generation.best.on, duals)
    penalties(form, duals, clock)
    with one_blas_thread():
        factorise(Newton(np.eye(2), np.zeros((0, 2)), 2, 1))


def _call_simplex_kernels() -> None:
    from l2o.tree.knapsack import Knapsack, separate
    from l2o.tree.relaxation import Relaxation
    from l2o.tree.rounding import rounding_cut

    form, duals, clock = _sample()
    relaxation = Relaxation(build(form, form.fixings), duals, clock)
    relaxation.solve()
    relaxation.tighten(relaxation.lp.objective + 1.0)
    knapsack = Knapsack(np.array([[0.0, 2.0]]), np.full((1, 2), 0.5))
    for find in (rounding_cut, separate):
        find(knapsack, 1.0, np.zeros((1, 2)))


def _call_grid_kernels() -> None:
    from l2o.grid.screening import screen_of

    twins, both = np.ones(2), np.arange(2)
    network = Network(
        ("a", "b"), np.zeros((2, 2)), ("1", "2"), 0 * both, twins, twins, twins, twins, twins, both
    )
    screen = screen_of(network.over(2))
    screen.worst_excess(screen.factors.flows(np.full((2, 2), 4.0)))
    coupling = _sample()[0].coupling
    pair = np.ones((2, 2))
    form = standard_form(
        replace(
            coupling.instance, demand=2 * twins, reserve=0 * twins, formulation="grid",
            fixed=np.zeros((0, 0)), network=replace(network, load=pair, normal_limit=pair / 9),
        )
    )  # fmt: skip
    on, duals = np.ones(form.shape, np.int8), form.duals(Prices(twins, twins))
    Stepwise(form, on, duals, form.coupling.rows).improve(0 * both, np.zeros((2, 2), np.int8), 1.0)
    WorkingSet(coupling).update(np.zeros((1, 3)), np.zeros((2, 3)), 1.0)
    factorise(Newton(np.eye(2, 1), np.ones((1, 2)), 1, 1))
