"""Which choice to branch on. The likeliest are tried out, and every trial informs later guesses."""

from typing import NamedTuple

import numpy as np

from l2o.tree.relaxation import Place, Relaxation


class Trials:
    one_sided = 0.02  # of the larger of two rises: what the smaller counts for at least
    pivots = 40  # in each, before its rise is read
    patience, most = 2, 10  # fruitless ones in a row, and all, at a node
    early_nodes, early_factor = 3, 3  # the first nodes have this many times as many


class Child(NamedTuple):
    estimate: float
    bound: float
    place: Place


class Chooser:
    """It remembers by how much each choice, and each group, has raised the LP for a whole step."""

    def __init__(self, relaxation: Relaxation) -> None:
        self._relaxation, self._prior, count = relaxation, relaxation.weight, len(relaxation.weight)
        self._rises, self._trials, self._nodes = np.zeros((2, count)), np.zeros(count), 0

    def split(self, choices: np.ndarray, values: np.ndarray, cutoff: float) -> list[Child]:
        """Of the LP's optimum, in which these choices are fractional."""
        relaxation, self._nodes = self._relaxation, self._nodes + 1
        mark, parent = relaxation.mark(), relaxation.lp.objective
        room = max(cutoff - parent, 0.0)
        distance = np.array([values % 1, -values % 1])
        hopes = _merit(np.minimum(self._rates(choices) * distance, room))
        effort = Trials.early_factor if self._nodes <= Trials.early_nodes else 1
        children: list[Child] = []
        best, fruitless = -1.0, 0
        for k in np.argsort(-hopes)[: Trials.most * effort].tolist():
            if children and self._trials[choices[k]] and hopes[k] < best:
                continue
            pair = []
            for up in (0, 1):
                relaxation.narrow(relaxation.rounded(choices[k], values[k], up))
                relaxation.lp.solve(cutoff, Trials.pivots * effort)
                bound = relaxation.lp.proof()[0]
                pair.append(Child(relaxation.lp.objective, bound, relaxation.place()))
                relaxation.restore(mark)
            rises = np.clip([child.estimate - parent for child in pair], 0.0, room)
            self._rises[:, choices[k]] += rises / np.maximum(distance[:, k], 0.01)
            self._trials[choices[k]] += 1
            if min(child.estimate for child in pair) >= cutoff:
                return pair
            fruitless += 1
            if (merit := float(_merit(rises))) > best or not children:
                best, children, fruitless = merit, pair, 0
            if fruitless >= Trials.patience * effort:
                break
        return children

    def _rates(self, choices: np.ndarray) -> np.ndarray:
        """A choice that has had no trial goes by its group, and a group by its size."""
        group, trials = self._relaxation.group, self._trials
        per_mw = self._rises.sum() / (2 * trials @ self._prior) if trials.any() else 1e-9
        rises = np.array([np.bincount(group, way) for way in self._rises])[:, group[choices]]
        known = np.bincount(group, trials)[group[choices]]
        guess = (rises + per_mw * self._prior[choices]) / (known + 1)
        own = self._rises[:, choices] / np.maximum(trials[choices], 1)
        return np.where(trials[choices] > 0, own, guess)


def _merit(rises: np.ndarray) -> np.ndarray:
    low, high = rises.min(axis=0), rises.max(axis=0)
    return (low + Trials.one_sided * high) * high
