"""What a worker does: draw a day from its index, solve it, and pack the answer as a record."""

import time
from dataclasses import dataclass

import numpy as np

from l2o.data.scenarios import Scenarios
from l2o.errors import SolverError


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
    from l2o.solver import load_kernels, solve  # a finished dataset opens without Numba

    load_kernels()
    began = time.perf_counter()
    day = recipe.scenarios.sample(index, recipe.seed)
    try:
        result = solve(
            day.instance, method="recovery", gap=recipe.gap, time_limit=recipe.time_limit
        )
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
    fields = recipe.record_type.names or ()
    record = np.array([tuple(values[field] for field in fields)], recipe.record_type)
    return Outcome(index, seconds, record, missed_gap=result.status != "optimal")


def optional_fields(scenarios: Scenarios) -> list[str]:
    """The parts of a record that these scenarios need, beyond those that all need."""
    changes = scenarios.sample(0, seed=0).changes
    fields = [name for name, values in vars(changes).items() if values is not None]
    if any(template.renewables.names for template in scenarios.training_templates):
        fields += ["renewable_minimum", "renewable_maximum"]
    return [field for field in fields if field not in ("demand", "reserve")]
