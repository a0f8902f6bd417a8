"""The Lagrangian bound, which holds at any prices."""

import numpy as np

from l2o.coupling.system import Duals
from l2o.kernel.fleet import Columns, commit_fleet
from l2o.kernel.form import StandardForm, standard_form
from l2o.problem import Instance, Prices
from l2o.runtime.crew import hands, share, slices

_CHUNKS_PER_THREAD = 3
_HOURS_PER_THREAD = 3000  # of units: fewer are priced before a helper has woken


def price(form: StandardForm, duals: Duals) -> Columns:
    """Every unit's best schedule."""
    if (threads := hands(form.fixings.size / _HOURS_PER_THREAD)) == 1:
        return commit_fleet(form, duals, form.fixings)
    units = np.arange(form.shape[0])
    parts = share(
        lambda chunk: commit_fleet(form, duals, form.fixings[chunk], units[chunk]),
        slices(len(units), threads * _CHUNKS_PER_THREAD),
    )
    return Columns(*map(np.concatenate, zip(*parts, strict=True)))


def bound_at(form: StandardForm, duals: Duals) -> float:
    return duals.value(price(form, duals).priced(duals))


def lagrangian_bound(instance: Instance, prices: Prices) -> float:
    form = standard_form(instance)
    return bound_at(form, form.duals(prices))
