"""Marginal prices, as markets settle them: the duals of the dispatch with the commitment fixed."""

from contextlib import suppress

import numpy as np

from l2o.coupling.layout import NONE
from l2o.dispatch.outputs import Dispatch, dispatch
from l2o.dw.search import Search
from l2o.errors import SolverError
from l2o.problem import BindingLimit, MarginalPrices, Schedule
from l2o.problem.check import net_injection
from l2o.runtime.clock import Clock, OutOfTime

_AT_LIMIT = 1e-5  # MW


def marginal_prices(search: Search, schedule: Schedule, clock: Clock) -> MarginalPrices | None:
    """The dispatch is solved to the end, and replaces a dearer one. None if `clock` runs out."""
    form = search.form.unfolded()
    boxes, layout = form.coupling.boxes, form.coupling.layout
    modes = np.zeros(boxes.price.shape)
    modes[boxes.kinds["charge"]], modes[boxes.kinds["discharge"]] = (
        -schedule.charge,
        schedule.discharge,
    )
    near = (
        search.dispatch_duals or search.duals or form.coupling.duals(np.zeros((0, form.shape[1])))
    )
    found = None
    with suppress(OutOfTime):
        found = dispatch(form, np.array(schedule.commitment), near, clock, modes=modes)
    if clock.expired:  # the duals of a dispatch that was cut short are not prices
        return None
    if found is None or not found.feasible or clock.failures:
        cause = clock.failures[-1] if clock.failures else "its LP has no solution"
        raise SolverError(f"the schedule has no marginal prices, as {cause}")
    search.offer(found.schedule, ties=True)
    duals = found.duals
    reserve = duals.rows[layout.product_families]
    binding, budgets = _binding_limits(search, found), duals.rows[layout.budget_families, 0]
    return MarginalPrices(duals.nodes[layout.node], reserve, binding, budgets)


def _binding_limits(search: Search, found: Dispatch) -> tuple[BindingLimit, ...]:
    instance, coupling = search.form.instance, search.form.coupling
    rows, prices, names = coupling.rows, coupling.rows.padded(found.duals.rows), instance.grid.lines
    if not (limit := rows.line != NONE).any():
        return ()
    shift = rows.shift[:, : len(instance.grid.buses)]
    flows = -rows.side[:, None] * shift @ net_injection(instance, found.schedule)
    ratings = coupling.limits.limit(rows.line, rows.lost)
    step, family = np.nonzero(
        (limit[:, None] & (rows.side[:, None] * flows >= ratings - _AT_LIMIT)).T
    )
    return tuple(
        BindingLimit(
            line=names[rows.line[f]],
            outage=None if rows.lost[f] == NONE else names[rows.lost[f]],
            step=t + 1,
            flow=float(flows[f, t]),
            limit=float(ratings[f, t]),
            price=float(prices[f, t]),
        )
        for t, f in zip(step.tolist(), family.tolist(), strict=True)
    )
