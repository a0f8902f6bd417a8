"""What the solver asks of a model. Nothing that a model says is trusted."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from l2o.problem.instance import FREE, Instance
from l2o.problem.schedule import Prices

if TYPE_CHECKING:
    from l2o.coupling.system import Duals

THRESHOLDS = (0.8, 0.9, 0.95, 0.99, 1.0)  # of probability, that a fixer goes through by default
RowName = tuple[str, str, str]  # a kind of row, what it belongs to, and a lost line or ""
RowPrices = Mapping[RowName, np.ndarray]


@dataclass(frozen=True, eq=False)
class Prediction:
    """`probability` is (units, periods): the chance of being on, and 0.5 where unknown.

    `first_threshold` is where validation found that the default thresholds should begin.
    `row_prices` has a series for line limits and other rows that `prices` cannot express.
    `price_gap` is the share by which the bound at these prices tends to fall short, if known.
    `schedule_gap` is likewise the gap that most days have once `probability` is rounded and
    dispatched. Where that is small on a network, such a schedule is tried before all else.
    """

    probability: np.ndarray
    prices: Prices | None = None
    first_threshold: float | None = None
    row_prices: RowPrices | None = None
    price_gap: float | None = None
    schedule_gap: float | None = None

    def rounds_within(self, gap: float) -> bool:
        return self.schedule_gap is not None and self.schedule_gap <= gap


class Guess(NamedTuple):
    """A prediction whose commitments are worked out only when they are asked for.

    `rough` ones take less time than `fine` ones, and do as well as the start of a repair.
    `duals` gives those of `priced`, if the model has them to share.
    `rough_gap` is the `schedule_gap` of the rough ones.
    """

    priced: Prediction
    rough: Callable[[], np.ndarray]
    fine: Callable[[], np.ndarray]
    duals: "Callable[[], Duals] | None" = None
    rough_gap: float = np.inf

    def whole(self) -> Prediction:
        return replace(self.priced, probability=self.fine())


class Predictor(Protocol):
    """A model. One that also has `predict_prices(instance) -> Prices | None` is asked through
    that when commitments are not needed, which spares its largest layer."""

    def predict(self, instance: Instance) -> Prediction: ...


def threshold_fixings(
    probability: np.ndarray, threshold: float, incumbent: np.ndarray | None = None
) -> np.ndarray:
    """1 above the threshold, 0 below its complement, and free elsewhere or against `incumbent`."""
    fixings = np.select([probability > threshold, probability < 1 - threshold], [1, 0], FREE)
    if incumbent is not None:
        fixings = np.where(fixings == incumbent, fixings, FREE)
    return fixings.astype(np.int8)
