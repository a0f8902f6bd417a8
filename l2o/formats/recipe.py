"""Joining a fleet and a demand series into an instance."""

import math
from datetime import date

import numpy as np

from l2o.errors import InputError
from l2o.formats.tables.series import DemandSeries
from l2o.formats.text import shown, warn
from l2o.problem import Fleet, Formulation, Instance

PAPER_PEAK = 35_000  # MW of national demand that become half of the fleet's capacity
PAPER_RESERVE = 0.1


def paper_scale(fleet: Fleet) -> float:
    """What the paper's instances multiply Great Britain's demand by."""
    return 0.5 * sum(fleet.max_output.tolist()) / PAPER_PEAK


def build_instance(
    fleet: Fleet,
    series: DemandSeries,
    start: date | None = None,
    hours: int = 48,
    *,
    scale: float = 1.0,
    reserve: float | None = None,
    formulation: Formulation | None = None,
) -> Instance:
    """An instance with demand and reserve rounded to the kilowatt.

    `reserve` is a share of demand; by default it is the series' own column, or none.
    The formulation is by default pglib if the fleet has an initial state, and classic if not.
    """
    if not (math.isfinite(scale) and scale > 0):
        raise InputError(f"--scale must be above 0, not {scale:g}")
    if reserve is not None and not 0 <= reserve <= 1:
        raise InputError(f"--reserve is a share of demand, such as 0.1 for 10%, not {reserve:g}")
    span = series.span(start, hours)
    demand = series.demand[span]
    if reserve is None and series.reserve is not None:
        spare = scale * series.reserve[span]
    else:
        spare = (reserve or 0.0) * scale * np.maximum(demand, 0.0)
    if formulation is None:
        formulation = "pglib" if fleet.has_initial_state.any() else "classic"
        paid = (np.diff(fleet.curve_cost, prepend=0.0) < 0).any(axis=1)
        if formulation == "classic" and paid.any():
            warn(
                f"unit {shown(fleet.names[paid.argmax()])} has a negative cost, and the default "
                "formulation, classic, sheds surplus for free, so it may run beyond demand; "
                "give --formulation pglib to make supply equal demand"
            )
    if formulation == "classic":
        fleet = fleet.without_initial_state()
    return Instance(fleet, _rounded(scale * demand), _rounded(spare), formulation)


def _rounded(megawatts: np.ndarray) -> np.ndarray:
    # Python rounds the exact value, where NumPy's multiply-and-round can differ at a tie.
    return np.array([round(value, 3) for value in megawatts.tolist()])
