"""The LP relaxation of the whole instance."""

from l2o.coupling.system import Duals
from l2o.kernel.form import StandardForm
from l2o.milp.matrix import build
from l2o.milp.worker import solve_lp
from l2o.runtime.clock import Clock


def relaxation_duals(form: StandardForm, clock: Clock) -> Duals | None:
    """If it has an optimum and there is time to find it. The limits that it needs become known."""
    model = build(form, form.fixings, clock=clock)
    while (found := solve_lp(model.program.relaxed(), clock)) is not None:
        if not model.overlooked(found.values).any():
            return model.duals(found)
        model = model.with_rows()
    return None
