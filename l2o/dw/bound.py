"""The Lagrangian bound, which holds at any prices."""

from concurrent.futures import Executor
from itertools import pairwise

import numpy as np

from l2o.coupling.system import Duals
from l2o.kernel.fleet import Columns, commit_fleet, commit_units, empty_columns
from l2o.kernel.form import StandardForm, standard_form
from l2o.kernel.runs import new_scratch
from l2o.problem import Instance, Prices

_CHUNKS_PER_THREAD = 4


def price(
    form: StandardForm, duals: Duals, helpers: Executor | None = None, threads: int = 1
) -> Columns:
    """Every unit's best schedule, on this thread and `threads` - 1 helpers."""
    if helpers is None or threads == 1:
        return commit_fleet(form, duals, form.fixings)
    out = empty_columns(*form.shape)
    edges = np.linspace(0, len(out.cost), threads * _CHUNKS_PER_THREAD + 1).astype(int).tolist()
    chunks = iter(list(pairwise(edges)))

    def work() -> None:
        scratch = new_scratch(form.units)
        for first, stop in chunks:
            part, fixings = Columns(*(a[first:stop] for a in out)), form.fixings[first:stop]
            commit_units(form.units, duals.zones, np.arange(first, stop), fixings, scratch, part)

    shares = [helpers.submit(work) for _ in range(threads - 1)]
    work()
    for share in shares:
        if not share.cancel():  # a helper that is busy elsewhere is not waited for
            share.result()
    return out


def lagrangian_bound(instance: Instance, prices: Prices) -> float:
    form = standard_form(instance)
    duals = form.duals(prices)
    return duals.value(price(form, duals).priced(duals))
