"""Joining a fleet and a demand series into an instance."""

import math
from dataclasses import replace
from datetime import date

import numpy as np

from l2o.errors import InputError
from l2o.formats.tables.renewables import RenewableSeries
from l2o.formats.tables.series import DemandSeries
from l2o.formats.text import shown, warn
from l2o.problem import Fleet, Formulation, Instance, Renewables, Storage, limits
from l2o.problem.fleet import LONG_AGO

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
    renewables: RenewableSeries | None = None,
    storage: Storage | None = None,
    shed_price: float | None = None,
) -> Instance:
    """An instance with demand and reserve rounded to the kilowatt.

    `reserve` is a share of demand; by default it is the series' own column, or none.
    Storage and shedding need the formulation grid, under which a fleet with no initial state is
    given one. Otherwise the default is pglib if the fleet has an initial state, and classic if not.
    """
    if not (math.isfinite(scale) and scale > 0):
        raise InputError(f"--scale must be above 0, not {scale:g}")
    if reserve is not None and not 0 <= reserve <= 1:
        raise InputError(f"--reserve is a share of demand, such as 0.1 for 10%, not {reserve:g}")
    if shed_price is not None and not 0 <= shed_price <= limits.MAX_MAGNITUDE:
        raise InputError(f"--shed-price is a cost per MWh of 0 or more, not {shed_price:g}")
    if storage is not None or shed_price is not None:
        if formulation not in (None, "grid"):
            raise InputError(
                f"--storage and --shed-price need --formulation grid, not {formulation}"
            )
        formulation = "grid"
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
    demand, spare = _rounded(scale * demand), _rounded(spare)
    sources = renewables.beside(series, span) if renewables else Renewables()
    if formulation == "grid" and not fleet.has_initial_state.any():
        fleet = _already_running(fleet, demand[0] - sources.maximum[:, :1].sum(), spare[0])
    return Instance(
        fleet,
        demand,
        spare,
        formulation,
        sources,
        storage=storage or Storage(),
        shed_price=np.array(np.inf if shed_price is None else shed_price),
    )


def _already_running(fleet: Fleet, demand: float, reserve: float) -> Fleet:
    """Must-run units, then the cheapest, have long been meeting this demand and reserve."""
    order = np.lexsort((fleet.average_cost, ~fleet.must_run))
    capacity, on = fleet.max_output[order], fleet.must_run.copy()
    on[order] |= capacity.cumsum() - capacity < max(demand, 0.0) + reserve
    low, room = fleet.min_output * on, (fleet.max_output - fleet.min_output) * on
    share = np.clip((demand - low.sum()) / max(room.sum(), 1e-9), 0.0, 1.0)
    output = low + np.minimum(_rounded(share * room), room)
    held = np.full(len(fleet), LONG_AGO)
    return replace(fleet, initial_on=on, initial_hours=held, initial_output=output)


def _rounded(megawatts: np.ndarray) -> np.ndarray:
    # Python rounds the exact value, where NumPy's multiply-and-round can differ at a tie.
    return np.array([round(value, 3) for value in megawatts.tolist()])
