"""A trained model of any kind, and its checkpoint."""

from __future__ import annotations

import os
import warnings
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

import numpy as np
from threadpoolctl import ThreadpoolController

from l2o.errors import InputError, InputWarning
from l2o.models.calibration import Calibration
from l2o.models.coverage import day_measures, departures
from l2o.models.heads import HEADS
from l2o.models.roster import Roster
from l2o.models.storage import Arrays, checksum, read_arrays, write_arrays
from l2o.models.system import System, describe_system
from l2o.problem import FREE, Fleet, Instance, Prediction, Prices, Unit

MODEL_FILE = "model.safetensors"
SUMMARY_FILE = "summary.json"
_FORMAT = "l2o-model"


@dataclass(frozen=True)
class Description:
    """All of a checkpoint that is not an array. `units` is None for a model of any fleet."""

    model: str
    periods: int
    units: list[str] | None
    formulations: list[str]
    ranges: dict[str, list[float]]
    calibration: Calibration = field(default_factory=Calibration)
    first_threshold: float | None = None
    fingerprint: str = ""


class Model:
    """Predicts a day's commitments and prices, on one core."""

    def __init__(self, description: Description, arrays: Arrays, source: str) -> None:
        self.description = description
        self.source = source
        self._arrays = arrays
        self._heads = HEADS[description.model](arrays)
        self._roster = None
        if description.units is not None:
            names = tuple(description.units)
            self._roster = Roster(names, arrays["roster.lowest"], arrays["roster.highest"])
        self._threads = ThreadpoolController()

    def predict_prices(self, instance: Instance) -> Prices:
        """The optimal duals, as well as the model can tell, without the commitments' cost."""
        with self._threads.limit(limits=1):
            system, _ = self._admit(instance)
            return system.corrected(self._heads.correction(system))

    def predict(self, instance: Instance) -> Prediction:
        with self._threads.limit(limits=1):
            system, rows = self._admit(instance)
            prices, log_odds = self.raw(system)
        if rows is not None:
            log_odds = log_odds[rows]
        probability = self.description.calibration.probability(log_odds)
        np.copyto(probability, system.forced, where=system.forced != FREE)
        if self._roster is not None and rows is not None:
            strangers = np.flatnonzero(~self._roster.unchanged(instance.fleet, rows))
            probability[strangers] = 0.5
            if strangers.size:
                self._warn(
                    f"{strangers.size} of {len(rows)} units, such as "
                    f"{instance.fleet.names[strangers[0]]!r}, are new to the model or have "
                    "changed since training, and are left free"
                )
        return Prediction(probability, prices, self.description.first_threshold)

    def raw(self, system: System) -> tuple[Prices, np.ndarray]:
        """Prices, and log-odds before calibration and before units are matched by name."""
        prices = system.corrected(self._heads.correction(system))
        return prices, self._heads.log_odds(system, prices)

    @property
    def checksum(self) -> str:
        return checksum(repr(self.description), self._arrays)

    def save(self, folder: Path) -> None:
        write_arrays(folder / MODEL_FILE, _FORMAT, asdict(self.description), self._arrays)

    def __reduce__(self) -> tuple[type[Model], tuple[Description, Arrays, str]]:
        """Lets a model travel to worker processes; its thread controller and index cannot."""
        return Model, (self.description, self._arrays, self.source)

    def _admit(self, instance: Instance) -> tuple[System, np.ndarray | None]:
        """Refuse or warn as the day deserves. Returns it with its units' rows in the model."""
        described, rows = self.description, None
        if self._roster is not None:
            if instance.periods != described.periods:
                raise InputError(
                    f"{self.source}: the model was trained on a horizon of {described.periods} "
                    f"hours, and the instance has {instance.periods}"
                )
            rows = self._roster.match(instance.fleet, self.source)
        system = describe_system(instance)
        unusual = departures(day_measures(system, any_fleet=rows is None), described.ranges)
        if instance.formulation not in described.formulations:
            unusual.append(f"no training day had the {instance.formulation} formulation")
        if unusual:
            self._warn(f"this day lies outside what the model was trained on: {'; '.join(unusual)}")
        return system, rows

    def _warn(self, message: str) -> None:
        warnings.warn(f"{self.source}: {message}", InputWarning, stacklevel=3)

    def _rehearse(self) -> None:
        """Predict a toy day, which finds misshapen arrays and takes the first call's delays."""
        unit = Unit("", 1, 2, 1, 1, 2, 2, 1, 1, curve=((1, 1), (2, 2)), startup=((1, 1),))
        load = np.ones(self.description.periods)
        with self._threads.limit(limits=1):
            _, log_odds = self.raw(describe_system(Instance(Fleet.from_units([unit]), load, load)))
        if log_odds.shape != (len(self.description.units or [unit]), len(load)):
            raise ValueError("its outputs do not match its units and hours")


def model_file(folder: Path) -> Path:
    if not folder.is_dir():
        raise InputError(f"{folder}: no such checkpoint folder")
    if not (folder / MODEL_FILE).is_file():
        raise InputError(f"{folder}: holds no {MODEL_FILE}, which a finished training writes")
    return folder / MODEL_FILE


def load_model(folder: str | os.PathLike[str]) -> Model:
    """Open the checkpoint folder that training wrote. No code in it is ever run."""
    path = Path(folder) if Path(folder).is_file() else model_file(Path(folder))
    stored, arrays = read_arrays(path, _FORMAT)
    try:
        calibration = Calibration(**stored.pop("calibration"))
        description = replace(Description(**stored), calibration=calibration)
        model = Model(description, arrays, str(folder))
        model._rehearse()
    except (KeyError, IndexError, TypeError, ValueError, AssertionError) as error:
        raise InputError(f"{path} is damaged: its contents do not fit ({error!r})") from error
    return model
