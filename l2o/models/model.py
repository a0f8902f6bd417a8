"""A trained model of any kind, and its checkpoint."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from l2o.coupling.system import Duals
from l2o.errors import InputError, InputWarning
from l2o.kernel.form import StandardForm, standard_form
from l2o.models.answers import SCALES, answer_features, answers_to
from l2o.models.calibration import Calibration
from l2o.models.corrector import INPUTS, corrected
from l2o.models.coverage import day_measures, departures, is_familiar
from l2o.models.heads import HEADS, CustomNetwork
from l2o.models.layers import perceptron
from l2o.models.naming import find_named
from l2o.models.roster import Roster
from l2o.models.storage import Arrays, checksum, read_arrays, section, write_arrays
from l2o.models.system import System, describe_system
from l2o.problem import FREE, Fleet, Instance, Prediction, Prices, Unit
from l2o.problem.prediction import Guess
from l2o.solver.named_rows import duals_from

MODEL_FILE = "model.safetensors"
SUMMARY_FILE = "summary.json"
VERSION = 4
_FORMAT = "l2o-model"


@dataclass(frozen=True)
class Description:
    """All of a checkpoint that is not an array. `units` is None for a model of any fleet.

    Each of `rows` is the three parts of a row's name, and the unit of its output. `custom` has the
    `network` that the user named in training, which is only ever shown, and its `arguments`.
    """

    model: str
    periods: int
    units: list[str] | None
    formulations: list[str]
    ranges: dict[str, list[float]]
    calibration: Calibration = field(default_factory=Calibration)
    first_threshold: float | None = None
    fingerprint: str = ""
    rows: list[list[Any]] = field(default_factory=list)
    custom: dict[str, Any] | None = None
    price_gap: float | None = None
    # Simulations store a checksum of the `repr`, so later fields stay out of it.
    schedule_gap: float | None = field(default=None, repr=False)
    rough_gap: float | None = field(default=None, repr=False)


class Model:
    """Predicts a day's commitments and prices, on one core."""

    def __init__(
        self,
        description: Description,
        arrays: Arrays,
        source: str,
        network: str | type | None = None,
    ) -> None:
        self.description = description
        self.source = source
        self._arrays = arrays
        self._heads = HEADS[description.model](arrays)
        self._network, self._corrector = network, section(arrays, "corrector")
        if isinstance(self._heads, CustomNetwork):
            self._adopt(self._heads)
        self._rows = {(kind, name, lost): unit for kind, name, lost, unit in description.rows}
        self._roster = None
        if description.units is not None:
            names = tuple(description.units)
            self._roster = Roster(names, arrays["roster.lowest"], arrays["roster.highest"])
        self._threads = ThreadpoolController()

    def predict_prices(self, instance: Instance) -> Prices:
        """The optimal duals, as well as the model can tell, without the commitments' cost."""
        with self._threads.limit(limits=1):
            system, *_ = self._admit(instance)
            return system.corrected(self._heads.correction(system))

    def predict(self, instance: Instance) -> Prediction:
        return self._guess(instance, cache(partial(standard_form, instance))).whole()

    def guess_for(self, form: StandardForm) -> Guess:
        """`predict`, for a solver that has the form already and may want only the prices."""
        return self._guess(form.instance, lambda: form)

    def _guess(self, instance: Instance, form: Callable[[], StandardForm]) -> Guess:
        with self._threads.limit(limits=1):
            system, rows, familiar = self._admit(instance)
            priced = self._priced(system)
        if not familiar:  # how its schedules did in validation says nothing of this day
            priced = replace(priced, schedule_gap=None)

        @cache
        def duals() -> Duals:
            assert priced.prices is not None
            return duals_from(form(), priced.prices, priced.row_prices)

        @cache
        def outputs() -> tuple[np.ndarray, np.ndarray]:
            assert priced.prices is not None
            log_odds = self._heads.log_odds(system, priced.prices)
            return log_odds if rows is None else log_odds[rows], self._strangers(instance, rows)

        def probability(calibration: Calibration) -> np.ndarray:
            with self._threads.limit(limits=1):
                log_odds, strangers = outputs()
                answered = None
                if calibration.weights:
                    log_odds, answered = self.evidence(form(), duals(), log_odds)
                chance = calibration.probability(log_odds, answered)
            np.copyto(chance, system.forced, where=system.forced != FREE)
            chance[strangers] = 0.5
            return chance

        fine, rough_gap = self.description.calibration, self.description.rough_gap
        rough = Calibration() if fine.weights else fine
        commitments = partial(probability, rough), cache(partial(probability, fine))
        return Guess(priced, *commitments, duals, np.inf if rough_gap is None else rough_gap)

    def _strangers(self, instance: Instance, rows: np.ndarray | None) -> np.ndarray:
        if self._roster is None or rows is None:
            return np.zeros(0, np.int64)
        strangers = np.flatnonzero(~self._roster.unchanged(instance.fleet, rows))
        if strangers.size:
            self._warn(
                f"{strangers.size} of {len(rows)} units, such as "
                f"{instance.fleet.names[strangers[0]]!r}, are new to the model or have "
                "changed since training, and are left free"
            )
        return strangers

    def raw(self, system: System) -> tuple[Prediction, np.ndarray]:
        """Prices, and log-odds before calibration and before units are matched by name."""
        priced = self._priced(system)
        assert priced.prices is not None
        return priced, self._heads.log_odds(system, priced.prices)

    def evidence(
        self, form: StandardForm, duals: Duals, log_odds: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """What the calibration weighs: the corrected log-odds, and the units' answers."""
        answers = answers_to(form, duals)
        if self._corrector:
            log_odds = corrected(self._corrector, form, duals, log_odds, answers)
        return log_odds, answers

    def _priced(self, system: System) -> Prediction:
        correction, unknown = self._heads.correction(system), np.full(system.forced.shape, 0.5)
        prices, rows = system.corrected(correction), system.row_prices(correction)
        known = self.description
        gaps = known.price_gap, known.schedule_gap
        return Prediction(unknown, prices, known.first_threshold, rows, *gaps)

    @property
    def checksum(self) -> str:
        return checksum(repr(self.description), self._arrays)

    def save(self, folder: Path) -> None:
        write_arrays(folder / MODEL_FILE, _FORMAT, asdict(self.description), self._arrays, VERSION)

    def __reduce__(self) -> tuple[type[Model], tuple[Any, ...]]:
        """Lets a model travel to worker processes; its thread controller and index cannot."""
        return Model, (self.description, self._arrays, self.source, self._network)

    def _adopt(self, head: CustomNetwork) -> None:
        custom, network = self.description.custom or {}, self._network
        if network is None:
            raise InputError(
                f"{self.source}: the model was trained with the network {custom['network']}, and "
                "loading runs no code that you have not named: give it as --network or network="
            )
        kind = find_named(network) if isinstance(network, str) else network
        try:
            head.adopt(partial(kind, **custom["arguments"]))
        except Exception as error:  # the user's class may raise anything
            cause = " ".join(str(error).split())
            raise InputError(f"{self.source}: its weights do not fit {network}: {cause}") from error

    def _admit(self, instance: Instance) -> tuple[System, np.ndarray | None, bool]:
        """Refuse or warn. Returns the day, its units' rows in the model, and if it is familiar."""
        described, rows = self.description, None
        if self._roster is not None:
            if instance.periods != described.periods:
                raise InputError(
                    f"{self.source}: the model was trained on a horizon of {described.periods} "
                    f"hours, and the instance has {instance.periods}"
                )
            rows = self._roster.match(instance.fleet, self.source)
        system = describe_system(instance, self._rows)
        measures = day_measures(system, any_fleet=rows is None)
        unusual = departures(measures, described.ranges)
        if instance.formulation not in described.formulations:
            unusual.append(f"no training day had the {instance.formulation} formulation")
        if unusual:
            self._warn(f"this day lies outside what the model was trained on: {'; '.join(unusual)}")
        return system, rows, not unusual and is_familiar(measures, described.ranges)

    def _warn(self, message: str) -> None:
        warnings.warn(f"{self.source}: {message}", InputWarning, stacklevel=3)

    def _rehearse(self) -> None:
        """Predict a toy day, which finds misshapen arrays and takes the first call's delays."""
        unit = Unit("", 1, 2, 1, 1, 2, 2, 1, 1, curve=((1, 1), (2, 2)), startup=((1, 1),))
        load = np.ones(self.description.periods)
        with self._threads.limit(limits=1):
            day = Instance(Fleet.from_units([unit]), load, load)
            _, log_odds = self.raw(describe_system(day, self._rows))
        answered = answer_features(np.zeros((len(SCALES), *log_odds.shape)))
        self.description.calibration.probability(log_odds, answered)
        if self._corrector:
            perceptron(self._corrector, np.zeros((1, INPUTS))).reshape(1, 1)
        if log_odds.shape != (len(self.description.units or [unit]), len(load)):
            raise ValueError("its outputs do not match its units and hours")


def model_file(folder: Path) -> Path:
    if not folder.is_dir():
        raise InputError(f"{folder}: no such checkpoint folder")
    if not (folder / MODEL_FILE).is_file():
        raise InputError(f"{folder}: holds no {MODEL_FILE}, which a finished training writes")
    return folder / MODEL_FILE


def load_model(folder: str | os.PathLike[str], network: str | type | None = None) -> Model:
    """Open the checkpoint folder that training wrote. No code in it is ever run.

    A model with your own network needs that class, or its name as `FILE.py:NAME`, as `network`.
    """
    path = Path(folder) if Path(folder).is_file() else model_file(Path(folder))
    stored, arrays = read_arrays(path, _FORMAT, VERSION)
    try:
        calibration = Calibration(**stored.pop("calibration"))
        description = replace(Description(**stored), calibration=calibration)
        model = Model(description, arrays, str(folder), network)
        model._rehearse()
    except InputError:
        raise
    except (KeyError, IndexError, TypeError, ValueError, AssertionError) as error:
        raise InputError(f"{path} is damaged: its contents do not fit ({error!r})") from error
    return model
