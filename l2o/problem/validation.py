"""What every instance guarantees to the solver. Messages use the pglib-uc field names."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING
from weakref import WeakSet

import numpy as np

from l2o.errors import InputError
from l2o.problem import limits

if TYPE_CHECKING:
    from l2o.problem.fleet import Fleet
    from l2o.problem.instance import Instance
    from l2o.problem.resources import Renewables

MW_ROUNDING = 1e-6  # by how much a curve may miss the output limits
COST_ROUNDING = 1e-6  # by how much it may jump, relative to its largest cost
# A convex curve that was printed with few digits can lie above its hull by the sum of these.
PRINTED_COST = 0.02  # a cent, with room for costs that are scaled afterwards
PRINTED_MW = 0.1  # at the marginal cost, unless every output is a whole number
LARGEST_BULGE = 0.01  # but never by more than this share of its largest cost

FIELD_NAMES = {
    "min_output": "power_output_minimum",
    "max_output": "power_output_maximum",
    "ramp_up": "ramp_up_limit",
    "ramp_down": "ramp_down_limit",
    "startup_limit": "ramp_startup_limit",
    "shutdown_limit": "ramp_shutdown_limit",
    "min_up": "time_up_minimum",
    "min_down": "time_down_minimum",
    "must_run": "must_run",
    "initial_on": "unit_on_t0",
    "initial_hours": "time_up_t0 or time_down_t0",
    "initial_output": "power_output_t0",
    "curve_mw": "piecewise_production mw",
    "curve_cost": "piecewise_production cost",
    "startup_lag": "startup lag",
    "startup_cost": "startup cost",
}
_TABLES = (("curve_mw", "curve_cost"), ("startup_lag", "startup_cost"))
_SIGNED = ("curve_mw", "curve_cost", "startup_cost", "initial_output")

# Fleets are immutable and thousands of sampled days share one, so each is examined once.
_valid_fleets: WeakSet[Fleet] = WeakSet()


def validate(instance: Instance) -> None:
    """Raise an InputError for the first fault. An infeasible instance is not at fault."""
    if instance.formulation not in ("pglib", "classic", "grid", "pypsa"):
        raise InputError(
            f"formulation is {instance.formulation!r}, not 'pglib', 'classic', 'grid' or 'pypsa'"
        )
    fleet = instance.fleet
    if instance.formulation == "pypsa" and fleet.initial_output.shape == fleet.initial_on.shape:
        unknown = np.isnan(fleet.initial_output) & fleet.initial_on
        fleet = replace(fleet, initial_output=np.where(unknown, 0.0, fleet.initial_output))
    validate_fleet(fleet)
    if instance.reserve.shape != instance.demand.shape:
        raise InputError(
            f"reserves has {instance.reserve.size} values, but demand has {instance.periods}"
        )
    for field, series in (("demand", instance.demand), ("reserves", instance.reserve)):
        wrong = unusable(series, signed=field == "demand")
        if wrong.any():
            hour = wrong.argmax()
            raise InputError(f"{field} in hour {hour + 1} {why_unusable(series[hour])}")
    _validate_renewables(instance.renewables, instance.periods)


def validate_frame(instance: Instance) -> None:
    """The checks that must pass before any array of units by periods is made."""
    if instance.demand.ndim != 1 or not instance.demand.size:
        raise InputError("demand must be a list with one value for each hour, and at least one")
    limits.require_size(len(instance.fleet) + len(instance.renewables.names), instance.periods)


def validate_fixings(fixed: np.ndarray, names: tuple[str, ...], periods: int) -> None:
    if fixed.shape != (len(names), periods):
        raise InputError(
            f"fixed_commitment has shape {fixed.shape}, not {len(names)} units by {periods} hours"
        )
    wrong = (fixed != 0) & (np.abs(fixed) != 1)
    refuse(names, wrong, lambda at: f"fixed_commitment in hour {at[1] + 1} is not 1, 0 or free")


def validate_fleet(fleet: Fleet) -> None:
    if fleet in _valid_fleets:
        return
    if not len(fleet):
        raise InputError("there are no thermal units")
    limits.require_at_most(len(fleet), limits.MAX_UNITS, "units")
    validate_names(fleet.names)
    _validate_shapes(fleet)
    for field in FIELD_NAMES:
        _validate_values(fleet, field)
    low, high = fleet.min_output, fleet.max_output
    refuse(
        fleet.names,
        low > high,
        lambda at: (
            f"power_output_minimum {low[at]:.12g} is above power_output_maximum {high[at]:.12g}"
        ),
    )
    validate_curves(fleet.names, fleet.curve_mw, fleet.curve_cost, low, high)
    _validate_tiers(fleet)
    _valid_fleets.add(fleet)


def why_unusable(value: float) -> str:
    if not np.isfinite(value):
        return f"is {'NaN' if np.isnan(value) else 'infinite'}: it must be a finite number"
    if abs(value) > limits.MAX_MAGNITUDE:
        return f"is {value:g}: the limit on any number is {limits.MAX_MAGNITUDE:g}"
    return f"is {value:g}: it cannot be negative"


def unusable(values: np.ndarray, signed: bool) -> np.ndarray:
    least = -limits.MAX_MAGNITUDE if signed else 0
    return ~((values >= least) & (values <= limits.MAX_MAGNITUDE))


def refuse(
    names: tuple[str, ...],
    wrong: np.ndarray,
    describe: Callable[[tuple[int, ...]], str],
    kind: str = "unit",
) -> None:
    """Raise for the first true entry of `wrong`, which has a row for each name."""
    if wrong.any():
        at = tuple(np.argwhere(wrong)[0].tolist())
        others = int(wrong.reshape(len(names), -1).any(axis=1).sum()) - 1
        more = f" (and likewise {others} more)" if others else ""
        raise InputError(f"{kind} {names[at[0]]!r}: {describe(at)}{more}")


def validate_names(names: tuple[str, ...], plural: str = "units") -> None:
    if not all(issubclass(kind, str) for kind in set(map(type, names))):
        raise InputError(f"the names of {plural} must be text")
    if len(set(names)) < len(names):
        name, count = Counter(names).most_common(1)[0]
        raise InputError(f"duplicate name: {count} {plural} are called {name!r}")


def _validate_shapes(fleet: Fleet) -> None:
    shapes: dict[str, tuple[int, ...]] = dict.fromkeys(FIELD_NAMES, (len(fleet),))
    for first, second in _TABLES:
        table = getattr(fleet, first)
        width = max(table.shape[-1], 1) if table.ndim else 1
        shapes[first] = shapes[second] = (len(fleet), width)
    for field, shape in shapes.items():
        if getattr(fleet, field).shape != shape:
            raise InputError(f"{field} has shape {getattr(fleet, field).shape}, not {shape}")
    limits.require_at_most(fleet.curve_mw.shape[1], limits.MAX_CURVE_POINTS, "curve points")
    limits.require_at_most(fleet.startup_lag.shape[1], limits.MAX_STARTUP_TIERS, "start-up tiers")


def _validate_values(fleet: Fleet, field: str) -> None:
    values = getattr(fleet, field)
    if values.dtype != np.bool_:
        wrong = unusable(values, signed=field in _SIGNED)
        refuse(fleet.names, wrong, lambda at: f"{FIELD_NAMES[field]} {why_unusable(values[at])}")


def validate_curves(
    names: tuple[str, ...], mw: np.ndarray, cost: np.ndarray, low: np.ndarray, high: np.ndarray
) -> None:
    # Transposed copies, because NumPy reduces along a short last axis slowly.
    mw, cost = mw.T.copy(), cost.T.copy()
    width, rise = mw[1:] - mw[:-1], cost[1:] - cost[:-1]
    slack = COST_ROUNDING * np.abs(cost).max(axis=0)
    wide = width > MW_ROUNDING
    refuse(
        names,
        ((width < 0) | (~wide & (np.abs(rise) > slack))).T,
        lambda at: (
            f"piecewise_production must rise in mw, but {mw.T[at]:.12g} MW is followed "
            f"by {mw[at[1] + 1, at[0]]:.12g} MW"
        ),
    )
    refuse(
        names,
        (mw[0] > low + MW_ROUNDING) | (mw[-1] < high - MW_ROUNDING),
        lambda at: (
            f"piecewise_production covers {mw[0][at]:.12g} to {mw[-1][at]:.12g} MW, but "
            f"must reach from power_output_minimum {low[at]:.12g} to "
            f"power_output_maximum {high[at]:.12g}"
        ),
    )
    slope = rise / np.where(wide, width, 1.0)
    steepest = np.maximum.accumulate(np.where(wide, slope, -np.inf), axis=0)
    fall = np.where(wide, steepest - slope, 0.0) * width
    bent = (fall > 2 * slack).any(axis=0)
    bent[bent] = [not _convex_as_printed(mw[:, i], cost[:, i]) for i in np.flatnonzero(bent)]
    refuse(
        names,
        (bent & (fall == fall.max(axis=0, initial=0.0))).T,
        lambda at: (
            f"piecewise_production is not convex: the marginal cost falls from "
            f"{steepest.T[at]:.6g} to {slope.T[at]:.6g} at {mw.T[at]:g} MW"
        ),
    )


def _convex_as_printed(mw: np.ndarray, cost: np.ndarray) -> bool:
    hull = np.array(lower_hull(list(zip(mw.tolist(), cost.tolist(), strict=True)))).T
    slopes = np.diff(hull[1]) / np.diff(hull[0])
    marginal = np.abs(slopes[np.searchsorted(hull[0, 1:-1], mw)])
    printed = PRINTED_COST + PRINTED_MW * marginal * (mw % 1).any()
    largest = np.abs(cost).max()
    allowed = np.clip(printed, 2 * COST_ROUNDING * largest, LARGEST_BULGE * largest)
    return bool((cost - np.interp(mw, *hull) <= allowed).all())


def lower_hull(curve: Sequence[tuple[float, float]]) -> list[tuple[float, float]]:
    """The corners of the highest convex curve that is nowhere above this one."""
    hull = [curve[0]]
    for mw, cost in curve[1:]:
        if mw > hull[-1][0]:
            while len(hull) > 1:
                (first_mw, first_cost), (last_mw, last_cost) = hull[-2:]
                slope = (last_cost - first_cost) / (last_mw - first_mw)
                if cost > last_cost + slope * (mw - last_mw):
                    break
                hull.pop()
            hull.append((mw, cost))
    return hull


def _validate_tiers(fleet: Fleet) -> None:
    lag, cost = fleet.startup_lag, fleet.startup_cost
    padding = (lag[:, :-1] == lag[:, -1:]) & (cost[:, :-1] == cost[:, -1:])
    step = np.diff(lag)
    refuse(
        fleet.names,
        (step < 0) | ((step == 0) & ~padding),
        lambda at: (
            f"startup lags must increase, but {lag[at]} is followed by {lag[at[0], at[1] + 1]}"
        ),
    )


def _validate_renewables(sources: Renewables, periods: int) -> None:
    if not sources.names:
        return
    validate_names(sources.names)
    low, high = sources.minimum, sources.maximum
    if not low.shape == high.shape == (len(sources.names), periods):
        raise InputError(
            f"renewable limits have shapes {low.shape} and {high.shape}, "
            f"not {len(sources.names)} sources by {periods} hours"
        )
    _validate_profile(sources.names, "power_output_minimum", low)
    _validate_profile(sources.names, "power_output_maximum", high)
    refuse(
        sources.names,
        low > high,
        lambda at: (
            f"power_output_minimum {low[at]:.12g} is above "
            f"power_output_maximum {high[at]:.12g} in hour {at[1] + 1}"
        ),
    )


def _validate_profile(names: tuple[str, ...], field: str, values: np.ndarray) -> None:
    wrong = unusable(values, signed=True)
    refuse(names, wrong, lambda at: f"{field} in hour {at[1] + 1} {why_unusable(values[at])}")
