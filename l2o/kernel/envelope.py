"""The least and the most that a unit can give in each hour under an on/off pattern."""

import numpy as np

from l2o.kernel.runs import carries_on, output_range, reach_limit
from l2o.kernel.units import STARTS_ON, Units
from l2o.runtime.jit import routine

FLOOR, CEILING, MOST_REACH = 0, 1, 2


@routine
def envelope(
    units: Units, index: int, pattern: np.ndarray, first: int, stop: int, out: np.ndarray
) -> None:
    """Fill the three rows of `out` from hour `first` up to `stop`. Neither may be inside a run."""
    unit, periods = units.limits[index], len(pattern)
    for hour in range(first, stop):
        floor = ceiling = 0.0
        if pattern[hour]:
            floor, ceiling = output_range(units, index, hour)
            if hour and pattern[hour - 1]:
                floor = max(floor, out[FLOOR, hour - 1] - unit["down"])
                ceiling = min(ceiling, out[CEILING, hour - 1] + unit["up"])
            elif not carries_on(unit, hour):
                floor, ceiling = max(floor, unit["first_floor"]), min(ceiling, unit["first"])
            elif unit["origin"] == STARTS_ON:
                floor = max(floor, unit["initial_output"] - unit["down"])
                ceiling = min(ceiling, unit["initial_output"] + unit["up"] + unit["initial_slack"])
            if hour + 1 < periods and not pattern[hour + 1]:
                floor = max(floor, unit["last_floor"])
        out[FLOOR, hour], out[CEILING, hour] = floor, ceiling
    for hour in range(min(stop, periods - 1) - 1, first - 1, -1):
        after = out[CEILING, hour + 1] + unit["down"] if pattern[hour + 1] else unit["last"]
        out[CEILING, hour] = min(out[CEILING, hour], after)
        if pattern[hour] and pattern[hour + 1]:
            out[FLOOR, hour] = max(out[FLOOR, hour], out[FLOOR, hour + 1] - unit["up"])
    for hour in range(first, stop):
        starts = not (pattern[hour - 1] if hour else carries_on(unit, hour))
        reach = reach_limit(
            units, index, hour, starts, hour < periods - 1 and not pattern[hour + 1]
        )
        if unit["ramped_reach"] and not starts:
            before = out[CEILING, hour - 1] if hour else unit["initial_output"]
            reach = min(reach, before + unit["up"])
        out[MOST_REACH, hour] = reach if pattern[hour] else 0.0
