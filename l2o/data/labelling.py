"""What a worker does: draw a day from its index, solve it, and pack the answer as a record."""

import time
from dataclasses import dataclass

import numpy as np

from l2o.data.scenarios import Scenarios
from l2o.data.store import Fields, record_fields
from l2o.errors import SolverError

_PLAIN_DAYS = 1000  # past which more days help less than better labels
_MOST_LIMITS = 96  # families of a day whose prices are kept
_OTHER_ROWS = 8  # likewise, for islands and classes of reserve


@dataclass(frozen=True, eq=False)
class Recipe:
    scenarios: Scenarios
    seed: int
    gap: float
    time_limit: float
    record_type: np.dtype


@dataclass(frozen=True, eq=False)
class Outcome:
    """`record` is an array of one sample, or None if the day was skipped for `reason`."""

    index: int
    seconds: float
    record: np.ndarray | None = None
    missed_gap: bool = False
    infeasible: bool = False
    reason: str = ""


def label(recipe: Recipe, index: int) -> Outcome:
    from l2o.data.solving import solve_sample  # a finished dataset opens without Numba
    from l2o.solver import load_kernels

    load_kernels(grid=recipe.scenarios.base.on_grid)
    began = time.perf_counter()
    day = recipe.scenarios.sample(index, recipe.seed)
    effort = max(index / _PLAIN_DAYS - 1, 0.0)
    try:
        result, rows = solve_sample(day.instance, recipe.gap, recipe.time_limit, effort)
    except SolverError as error:  # one such day must not end a long build
        return Outcome(index, time.perf_counter() - began, reason=f"{day.label}: {error}")
    seconds = time.perf_counter() - began
    if result.schedule is None or result.prices is None or result.lower_bound is None:
        cause = result.explanation or f"no schedule was found in {seconds:.1f} s"
        infeasible = result.status == "infeasible"
        return Outcome(index, seconds, infeasible=infeasible, reason=f"{day.label}: {cause}")

    changes = {name: values for name, values in vars(day.changes).items() if values is not None}
    values = changes | {
        "index": index,
        "week": day.week,
        "template": day.template,
        "start": day.start,
        "demand": day.instance.demand,
        "is_validation": recipe.scenarios.is_validation(day.week),
        "budget_seconds": 0.0,  # only the builder knows
        "seconds": seconds,
        "cost": result.objective,
        "bound": result.lower_bound,
        "energy_price": result.prices.energy,
        "reserve_price": result.prices.reserve,
        "commitment": np.packbits(result.schedule.commitment.ravel()),
        "renewable_minimum": day.instance.renewables.minimum.sum(axis=0),
        "renewable_maximum": day.instance.renewables.maximum.sum(axis=0),
    }
    record = np.zeros(1, recipe.record_type)
    if rows is not None:
        record["row"], kept = -1, min(len(rows[0]), record["row"].shape[1])
        record["row"][0, :kept], record["row_price"][0, :kept] = (part[:kept] for part in rows)
    for field in values.keys() & set(recipe.record_type.names or ()):
        record[field] = values[field]
    return Outcome(index, seconds, record, missed_gap=(result.gap or 0.0) > recipe.gap + 1e-9)


def needed_fields(scenarios: Scenarios) -> Fields:
    """The parts of a record that these scenarios need."""
    base, changes = scenarios.base, vars(scenarios.sample(0, seed=0).changes)
    (units, steps), grid = base.fixed.shape, base.grid
    names = [name for name, values in changes.items() if values is not None]
    if any(template.renewables.names for template in scenarios.training_templates):
        names += ["renewable_minimum", "renewable_maximum"]
    fields = dict(record_fields(units, steps, names))
    fields |= {name: ("<f4", changes[name].shape) for name in names if name not in fields}
    if scenarios.history.templates[0].periods > steps:
        fields["start"] = "<i4", ()
    if base.on_grid:
        rows = len(base.products.names) + 2 * len(base.storage.names + base.budgets.names)
        rows += _OTHER_ROWS + min(2 * len(grid.lines), _MOST_LIMITS)
        fields |= {"row": ("<i4", (rows, 3)), "row_price": ("<f4", (rows, steps))}
    return fields
