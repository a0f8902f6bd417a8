"""Ways to look inside a solve."""

from dataclasses import replace
from unittest.mock import patch

import numpy as np
from random_instances import random_instance

import l2o.solver
from l2o import Prediction, Prices
from l2o.dw.search import Search
from l2o.heuristics.cover import nearest_commitment, recover
from l2o.kernel.form import standard_form
from l2o.milp.matrix import build
from l2o.milp.program import load, optimum, run
from l2o.runtime.clock import Clock

# On tiny programs, heuristics and restarts take most of HiGHS's time and prove nothing.
PLAIN_SEARCH = {
    "mip_allow_restart": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
}
EXACT = PLAIN_SEARCH | {"mip_rel_gap": 0.0, "mip_feasibility_tolerance": 1e-8}


def solve(instance, **options):
    """The result, with the bound as it was found: not even rounding is trimmed from it."""
    l2o.solver.load_kernels(grid=instance.formulation == "grid")
    with patch.object(Search, "raise_bound", autospec=True, side_effect=Search.raise_bound) as spy:
        result = l2o.solve(instance, **options)
    if result.lower_bound is None:
        return result
    whole = spy.call_args_list[0].args[0]  # a fixed problem has a search, and a bound, of its own
    bounds = [bound for search, bound in (c.args for c in spy.call_args_list) if search is whole]
    return replace(result, lower_bound=max(bounds))


def milp(instance):
    """The optimal cost and commitment, with none of the solver's logic around HiGHS."""
    form = standard_form(instance)
    model = build(form, form.fixings)
    highs = load(model.program, EXACT)
    run(highs)
    if form.contradicted.any() or (found := optimum(highs)) is None:
        return np.inf, None
    return found.objective, model.thermal.commitment(found.values)


def feasible_instance(seed, formulation, units=6, periods=8):
    while True:
        instance = random_instance(seed, units, periods, formulation)
        cost, on = milp(instance)
        if on is not None:
            return instance, cost, on
        seed += 1


class Wrong:
    def __init__(self, kind):
        self.kind = kind

    def predict(self, instance):
        noise = np.random.default_rng(0).random(instance.fixed.shape)
        values = {"zeros": 0.0, "ones": 1.0, "noise": noise, "nan": np.nan, "huge": 1e30}[self.kind]
        probability = np.zeros(instance.fixed.shape) + values
        return Prediction(probability, Prices(-900 * probability[0], 500 * probability[-1]))


def poorly_begun(form, duals):
    """A search whose only schedule, if it has one, keeps every unit on for as long as it can."""
    search = Search(form, Clock(), 0.0)
    recover(search, duals, nearest_commitment(form, duals, np.ones(form.shape)))
    return search


def paying(form, prices):
    """Duals that pay every unit these (2, steps) prices for output and reach, of any sign."""
    duals = form.coupling.duals(np.zeros((0, form.instance.periods)))
    return replace(duals, zones=duals.zones + prices, mean=prices)
