from dataclasses import replace

import numpy as np
import pytest

from l2o.errors import InputError
from l2o.plots import plot_solve
from l2o.plots.solve import solve_figure
from l2o.problem import Fleet, Instance, Prices, Renewables, Result, Round, Schedule, Unit

DEAR = Unit(r"$\oops$ <script> 発電所", 1, 4, 4, 4, 4, 4, 1, 1, ((1, 20), (4, 80)), ((1, 0),))
CHEAP = replace(DEAR, name="cheap", curve=((1, 10), (4, 40)))
WIND = Renewables(("wind",), np.zeros((1, 2)), np.ones((1, 2)))
INSTANCE = Instance(Fleet.from_units([DEAR, CHEAP]), [3.0, 7.0], [1.0, 1.0], "classic", WIND)
SCHEDULE = Schedule([[0, 1], [1, 1]], [[0, 2.0], [2.0, 4.0]], [[1.0, 1.0]])
TRACE = (Round(1, 0.1, None, -5.0), Round(2, 0.2, 120.0, 90.0))
RESULT = Result("optimal", 100.0, 100.0, 0.3, SCHEDULE, Prices([10, 20], [0, 1]), TRACE)


def test_the_stack_meets_demand_with_the_cheapest_unit_lowest():
    dispatch = solve_figure(INSTANCE, RESULT).axes[0]
    layers = [patch.get_data().values.tolist() for patch in dispatch.patches if patch.get_fill()]
    assert layers == [[2, 4], [2, 6], [3, 7]]


@pytest.mark.parametrize(
    ("result", "suffix", "signature"),
    [
        (RESULT, "png", b"\x89PNG"),
        (Result("feasible", 100.0, None, 0.3, SCHEDULE), "SVG", b"<?xml"),
        (Result("infeasible", None, None, 0.0), "pdf", b"%PDF"),
    ],
)
def test_any_result_is_drawn_whatever_the_names(result, suffix, signature, tmp_path):
    plot_solve(tmp_path / f"plot.{suffix}", INSTANCE, result)
    (written,) = tmp_path.iterdir()
    assert written.read_bytes().startswith(signature)


def test_an_unknown_format_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"plot\.docx"):
        plot_solve(tmp_path / "plot.docx", INSTANCE, RESULT)
