"""The unit commitment problem and its answers, as frozen arrays."""

from l2o.problem.fleet import Fleet, Unit
from l2o.problem.instance import FREE, Formulation, Instance
from l2o.problem.network import Network
from l2o.problem.prediction import Prediction, Predictor
from l2o.problem.resources import (
    Budgets,
    FlexibleLoads,
    Links,
    Renewables,
    Reserves,
    StepCurves,
    Storage,
)
from l2o.problem.result import Result, Round
from l2o.problem.schedule import BindingLimit, MarginalPrices, Prices, Schedule, Verdict

__all__ = [
    "FREE",
    "BindingLimit",
    "Budgets",
    "Fleet",
    "FlexibleLoads",
    "Formulation",
    "Instance",
    "Links",
    "MarginalPrices",
    "Network",
    "Prediction",
    "Predictor",
    "Prices",
    "Renewables",
    "Reserves",
    "Result",
    "Round",
    "Schedule",
    "StepCurves",
    "Storage",
    "Unit",
    "Verdict",
]
