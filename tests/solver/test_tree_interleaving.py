"""A helper's schedule may arrive at any moment of branch and cut."""

import itertools
import math
from unittest.mock import patch

import pytest
from solver_support import feasible_instance, poorly_begun

from l2o.dw.generation import ColumnGeneration
from l2o.dw.start import merit_order_prices
from l2o.heuristics.branch_and_cut import BranchAndCut
from l2o.heuristics.sideline import Sideline
from l2o.kernel.form import standard_form
from l2o.solver.named_rows import duals_from


class Elsewhere(Sideline):
    """Stands for a helper that is at work, so that the tree makes no search of its own."""

    parallel = busy = True


@pytest.mark.parametrize("enough", [True, False], ids=["proof", "no proof"])
def test_the_optimum_may_arrive_at_any_look_at_the_clock(enough):
    instance, least, on = feasible_instance(100, "classic", 6, 7)
    form = standard_form(instance)
    prices = merit_order_prices(instance, form.scales.standby)
    root = ColumnGeneration(form, duals_from(form, prices, None))
    root.settle(math.inf, 0.0, 60, (helper := poorly_begun(form, root.duals)).clock)
    helper.try_commitment(on, root.duals)
    for moment in range(16):
        search, looks = poorly_begun(form, root.duals), itertools.count()
        search.gap = (1.1 if enough else 0.1) * (least - root.bound) / least
        search.raise_bound(root.bound)
        assert not search.done

        def look(search=search, looks=looks, moment=moment):
            if next(looks) == moment:
                search.offer(helper.schedule)

        cutting, aside = BranchAndCut(search, root, seed=0), Elsewhere(search, None)
        with patch.object(search.clock, "check", look):
            while not search.done and cutting.step(aside):
                pass
        assert search.proved and search.bound <= least * (1 + 1e-6)
