"""Which settings to try next: grid, random or Bayesian search.

A proposal depends only on the seed and the trials before it, so a sweep that is run again
retraces its steps and finds the trials that it has finished.
"""

import itertools
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.stats import norm, rankdata
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern, WhiteKernel

from l2o.sweep.space import Parameter

METHODS = ("grid", "random", "bayes")
RANDOM_TRIALS = 3  # before there is enough to fit a Gaussian process to
CANDIDATES = 1000


@dataclass
class Search:
    """Call `propose`, then `report` that proposal's loss, in turn."""

    method: str
    parameters: Sequence[Parameter]
    seed: int = 0
    _tried: list[dict[str, Any]] = field(default_factory=list)
    _positions: list[np.ndarray] = field(default_factory=list)
    _losses: list[float] = field(default_factory=list)

    def propose(self) -> dict[str, Any] | None:
        """Settings not yet tried, or None when there are no more."""
        settings = self._next_on_grid() if self.method == "grid" else self._next_drawn()
        if settings is not None:
            self._tried.append(settings)
        return settings

    def report(self, loss: float | None) -> None:
        """Lower is better. None is a trial that failed, which ranks below all the others."""
        self._losses.append(np.inf if loss is None else loss)

    def _next_on_grid(self) -> dict[str, Any] | None:
        grid = itertools.product(*(parameter.choices or () for parameter in self.parameters))
        values = next(itertools.islice(grid, len(self._tried), None), None)
        if values is None:
            return None
        return {p.name: value for p, value in zip(self.parameters, values, strict=True)}

    def _next_drawn(self) -> dict[str, Any] | None:
        random = np.random.default_rng([self.seed, len(self._tried)])
        candidates = random.uniform(1e-9, 1 - 1e-9, (CANDIDATES, len(self.parameters)))
        if self.method == "bayes" and len(self._losses) >= RANDOM_TRIALS:
            candidates = candidates[np.argsort(-self._expected_improvement(candidates))]
        for position in candidates:
            pairs = zip(self.parameters, position.tolist(), strict=True)
            settings = {parameter.name: parameter.quantile(at) for parameter, at in pairs}
            if settings not in self._tried:
                self._positions.append(position)
                return settings
        return None

    def _expected_improvement(self, candidates: np.ndarray) -> np.ndarray:
        # Normal scores of the ranks, so that one diverged or failed trial does not swamp the fit.
        scores = norm.ppf(rankdata(self._losses) / (len(self._losses) + 1))
        kernel = Matern(0.5, (0.1, 10.0), nu=2.5) + WhiteKernel(1e-2, (1e-6, 0.3))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            process = GaussianProcessRegressor(kernel).fit(self._features(self._positions), scores)
        mean, deviation = process.predict(self._features(list(candidates)), return_std=True)
        margin = (scores.min() - mean) / deviation
        return deviation * (margin * norm.cdf(margin) + norm.pdf(margin))

    def _features(self, positions: Sequence[np.ndarray]) -> np.ndarray:
        return np.array(
            [
                [x for p, at in zip(self.parameters, row, strict=True) for x in p.features(at)]
                for row in positions
            ]
        )
