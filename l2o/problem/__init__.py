"""The unit commitment problem and its answers, as frozen arrays."""

from l2o.problem.fleet import Fleet, Unit
from l2o.problem.instance import FREE, Formulation, Instance, Renewables
from l2o.problem.prediction import Prediction, Predictor
from l2o.problem.result import Result, Round
from l2o.problem.schedule import Prices, Schedule

__all__ = [
    "FREE",
    "Fleet",
    "Formulation",
    "Instance",
    "Prediction",
    "Predictor",
    "Prices",
    "Renewables",
    "Result",
    "Round",
    "Schedule",
    "Unit",
]
