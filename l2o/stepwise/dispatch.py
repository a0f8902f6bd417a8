"""A commitment's dispatch, step by step, under the limits that are known."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from l2o.coupling.layout import NONE
from l2o.coupling.rows import Rows
from l2o.coupling.system import Duals
from l2o.kernel.envelope import CEILING, FLOOR, MOST_REACH
from l2o.kernel.fleet import fleet_envelope, operate_fleet
from l2o.kernel.form import StandardForm
from l2o.kernel.units import curves_by_step
from l2o.stepwise import simplex
from l2o.stepwise.descent import Options, descend
from l2o.stepwise.simplex import ABOVE, BASIC, BELOW, DUAL, LEFT, PRICE, Market, Solutions

_MOST_ROWS = 48  # in a step, as the inverse of a basis is dense
_MISS_PRICE = 1e3  # typical prices, for a row that has no penalty
_VAST = 1e3  # times the system's size: more than any row can miss by
_ROUNDING = 1e-6  # MW


def suits_steps(form: StandardForm) -> bool:
    """Whether lines have limits, and nothing but ramps ties the steps together."""
    layout = form.coupling.layout
    tied = layout.stores or layout.budgets or layout.cuts or len(layout.classes)
    return form.instance.grid.limited and not (tied or form.coupling.boxes.ports)


def dispatch_stepwise(form: StandardForm, on: np.ndarray, near: Duals) -> Stepwise | None:
    """None unless it `suits_steps`, and has few enough limits."""
    if not suits_steps(form):
        return None
    coupling = form.coupling
    coupling.limits_to_dispatch(near)  # which makes them hold in every step, if they are few
    if np.count_nonzero((rows := coupling.rows).active.any(axis=1)) > _MOST_ROWS:
        return None
    steps = Stepwise(form, on, near, rows)
    return steps if math.isfinite(steps.cost) else None


class Stepwise:
    """Its variables are a slack for each row, the sources, and the units that may be on.

    Units keep to their envelopes. Its `cost` is only an estimate: it sheds no load, a line pays
    for each of its limits and not just the worst, and a pocket's line may pay only half.
    """

    def __init__(self, form: StandardForm, on: np.ndarray, near: Duals, rows: Rows) -> None:
        self.on, self._form, self._near, self._rows = on.astype(np.int8), form, near, rows
        self._families = families = np.flatnonzero(rows.active.any(axis=1))
        layout, boxes, periods = form.coupling.layout, form.coupling.boxes, on.shape[1]
        self._holds = layout.zone_reserve == families[:, None]
        self._zone_effects = rows.shift[:, layout.zone_node][families] - self._holds
        self._variable, envelopes = np.full(len(on), NONE), fleet_envelope(form, on)

        sides, sources = self._slack_slopes() * rows.active[families], boxes.kinds["source"]
        prices = rows.padded(near.rows)[families].clip(*sides)
        vast = np.full(prices.shape, _VAST * (form.coupling.capacity + abs(rows.required).max()))
        knots, slopes = _curves(form, np.hstack([sides, [boxes.price[sources]] * 2]), vast[0, 0])
        effects = _beside(np.eye(len(families)), rows.shift[:, boxes.node[sources]][families])
        curves = len(form.units.knots) + np.arange(effects.shape[1] * periods).reshape(-1, periods)
        self._market = Market(effects, np.ascontiguousarray(curves.T), knots, slopes)

        state = np.zeros((periods, 4, len(families)))
        held = self._holds[:, layout.zone] @ envelopes[:, MOST_REACH]
        state[:, LEFT], state[:, DUAL] = (rows.required[families] - held).T, prices.T
        state[:, BASIC] = simplex.NO_VARIABLE
        inverse = np.tile(np.eye(len(families)), (periods, 1, 1))
        self._at = Solutions(_idle(state, effects), state, inverse)
        self._admit(units := np.flatnonzero(on.any(axis=1)))
        for side, slack, given in ((FLOOR, -vast, boxes.lower), (CEILING, vast, boxes.upper)):
            limits = np.concatenate([slack, given[sources], envelopes[units, side]])
            self._at.variables[:, side] = limits.T

        duals, own = replace(near, zones=self.zone_prices()), effects[:, len(families) :]
        margins = boxes.price[sources] - own.T @ prices
        self.cost = form.coupling.fixed_cost + float(
            np.vdot(prices, rows.required[families])
            + np.minimum(margins * boxes.lower[sources], margins * boxes.upper[sources]).sum()
            + operate_fleet(form, duals, on).priced(duals).sum()
        )
        self.cost += simplex.solve_steps(self._market, self._at)

    @property
    def outdated(self) -> bool:
        """Whether limits have been found since, which it lacks."""
        return bool(self._form.coupling.rows.active.sum() > self._rows.active.sum())

    @property
    def may_miss(self) -> bool:
        """Whether some row is nearly as dear as one that cannot be met."""
        return bool(abs(self._at.rows[:, DUAL]).max() > 0.5 * _MISS_PRICE * self._form.price_scale)

    def duals(self) -> Duals:
        values = np.zeros(self._rows.required.shape)
        values[self._families] = self._at.rows[:, DUAL].T
        return self._form.coupling.duals(values)

    def zone_prices(self) -> np.ndarray:
        """The `zones` of its duals, which take far less time than the rest of them."""
        prices = self._at.rows[:, DUAL].T
        return np.stack([self._zone_effects.T @ prices, self._holds.T @ prices], axis=1)

    def outputs(self) -> tuple[np.ndarray, np.ndarray]:
        """The units' outputs, and the values of the boxes."""
        values, boxes = simplex.values(self._at).T, self._form.coupling.boxes
        given, sources = boxes.lower.copy(), boxes.kinds["source"]
        given[sources] = values[len(self._families) :][sources]
        return np.where(self.on, values[self._variable], 0.0), given

    def calm(self, power: np.ndarray) -> np.ndarray:
        """The steps in which these outputs keep to the ramps on both sides."""
        limits, rise = self._form.units.limits, np.diff(power)
        excess = np.maximum(rise - limits["up"][:, None], -rise - limits["down"][:, None])
        broken = ((excess > _ROUNDING) & self.on[:, 1:] & self.on[:, :-1]).any(axis=0)
        return ~(np.append(broken, False) | np.append(False, broken))

    def improve(self, units: np.ndarray, patterns: np.ndarray, least_gain: float) -> None:
        """Give some of these `units`, which may repeat, their row of `patterns`."""
        form, duals = self._form, replace(self._near, zones=self.zone_prices())
        movers, mover = np.unique(units, return_inverse=True)
        self._admit(movers[self._variable[movers] == NONE])
        units, patterns = np.append(movers, units), np.concatenate([self.on[movers], patterns])
        holds, envelopes = self._holds[:, duals.zone[units]], fleet_envelope(form, patterns, units)
        options = Options(
            np.append(self._variable[units], NONE),
            np.concatenate([np.arange(len(movers)), mover, [len(units)]]),
            np.append(np.where(holds.any(axis=0), holds.argmax(axis=0), NONE), NONE),
            np.concatenate([envelopes, envelopes[:1]]),
            np.append(operate_fleet(form, duals, patterns, units).priced(duals, units), 0.0),
        )
        self.cost -= descend(self._market, options, self._at, form.price_scale, least_gain)
        self.on[movers] = patterns[options.current[: len(movers)]]

    def _slack_slopes(self) -> np.ndarray:
        """The least and the most that each row's price may be."""
        form, families, line = self._form, self._families, self._rows.line[self._families]
        least, penalty = sides = np.full((2, len(families), form.shape[1]), np.inf)
        products = form.coupling.layout.product_families
        penalty[line != NONE] = form.coupling.overflow_price[line[line != NONE]]
        held = (products.start <= families) & (families < products.stop)
        penalty[held] = form.instance.products.shortfall_price[families[held] - products.start]
        miss = _MISS_PRICE * form.price_scale
        least[:], penalty[np.isinf(penalty)] = -miss * self._rows.equality[families, None], miss
        return sides

    def _admit(self, units: np.ndarray) -> None:
        """Give these units variables, which are off."""
        if not len(units):
            return
        market, at, form = self._market, self._at, self._form
        self._variable[units] = market.effects.shape[1] + np.arange(len(units))
        effects = self._zone_effects[:, form.coupling.layout.zone[units]]
        curves = curves_by_step(form.units.limits[units], form.shape[1]).T
        self._market = market._replace(
            effects=_beside(market.effects, effects), curves=_beside(market.curves, curves)
        )
        self._at = at._replace(variables=_beside(at.variables, _idle(at.rows, effects)))


def _beside(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(np.concatenate([left, right], axis=-1))


def _idle(rows: np.ndarray, effects: np.ndarray) -> np.ndarray:
    variables = np.zeros((len(rows), ABOVE + 1, effects.shape[1]))
    variables[:, PRICE] = rows[:, DUAL] @ effects
    variables[:, BELOW], variables[:, ABOVE] = -np.inf, np.inf
    return variables


def _curves(form: StandardForm, sides: np.ndarray, vast: float) -> tuple[np.ndarray, np.ndarray]:
    """The units' knots and slopes, and then a curve for each two `sides`: below 0, and above."""
    units, count = form.units, sides[0].size
    curves, pieces = units.slopes.shape
    knots = np.full((curves + count, max(pieces, 2) + 1), vast)
    knots[:curves], knots[curves:, :2] = units.knots[:, -1:], (-vast, 0.0)
    knots[:curves, :pieces] = units.knots[:, :-1]
    slopes = np.zeros((len(knots), max(pieces, 2)))
    slopes[:curves, :pieces], slopes[curves:, :2] = units.slopes, sides.reshape(2, -1).T
    return knots, slopes
