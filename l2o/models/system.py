"""What a model reads about a day as a whole: demand, and the supply curve that must meet it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from l2o.dw.start import merit_order_prices
from l2o.models.pressure import pressures
from l2o.problem import FREE, Instance, Prices
from l2o.problem.prediction import RowName, RowPrices

CORRECTION_UNIT = 0.1  # of the price scale, which makes a network's targets about 1 in size
_COMMITMENT_LOADS = np.array([0.7, 0.82, 0.9, 0.95, 1.0, 1.05, 1.1, 1.2])
_DISPATCH_LOADS = np.array([0.8, 0.9, 0.96, 1.0, 1.03, 1.06])
RowUnits = Mapping[RowName, float]  # in price scales: what an output of 1 stands for on each row


@dataclass(frozen=True, eq=False)
class System:
    """`hourly` is (periods, features), free of the fleet's size and of its currency.

    `scale` is a typical price of the day, and `forced` is 1, 0 or -1 (free) by unit and hour.
    `rows` are those of a grid whose prices the model predicts as well.
    """

    instance: Instance
    forced: np.ndarray
    net_demand: np.ndarray
    reserve: np.ndarray
    merit: Prices
    scale: float
    hourly: np.ndarray
    rows: RowUnits

    @property
    def profile(self) -> np.ndarray:
        """The input of the fixed-fleet models: net demand, reserve and merit-order price."""
        return np.concatenate([self.net_demand, self.reserve, self.merit.energy])

    @property
    def output_units(self) -> np.ndarray:
        """The price that 1 stands for, in each column of a correction."""
        return self.scale * np.array([CORRECTION_UNIT, CORRECTION_UNIT, *self.rows.values()])

    def correction(self, prices: Prices, row_prices: RowPrices) -> np.ndarray:
        """(periods, 2 + rows): how far energy, reserve and rows are priced from merit order."""
        change = [prices.energy - self.merit.energy, prices.reserve - self.merit.reserve]
        change += [row_prices.get(name, 0 * prices.energy) for name in self.rows]
        return np.stack(change, axis=1) / self.output_units

    def row_prices(self, correction: np.ndarray) -> RowPrices:
        """A limit's is 0 or less where it is not expected to bind."""
        return dict(zip(self.rows, (correction * self.output_units).T[2:], strict=True))

    def corrected(self, correction: np.ndarray) -> Prices:
        """The inverse of `correction`, kept to the signs that duals may have."""
        change = correction.astype(np.float64) * (CORRECTION_UNIT * self.scale)
        energy, reserve = self.merit.energy + change[:, 0], self.merit.reserve + change[:, 1]
        return Prices(energy, reserve).with_valid_signs(self.instance.classic, self.reserve)


def describe_system(instance: Instance, rows: RowUnits | None = None) -> System:
    fleet, forced, merit = instance.fleet, forced_hours(instance), merit_order_prices(instance)
    net, reserve = instance.demand - instance.renewable_supply, instance.products.amount.sum(axis=0)
    needed = np.maximum(net, 0) + reserve

    average_cost = fleet.curve_cost[:, -1] / np.maximum(fleet.max_output, 1e-9)
    order = np.argsort(average_cost)
    states = np.ascontiguousarray(forced[order].T)
    available = states != 0
    # Most outages last the whole horizon, and then one supply curve serves every hour.
    distinct = available[:1] if (available == available[0]).all() else available
    supply = np.broadcast_to(np.cumsum(distinct * fleet.max_output[order], axis=1), states.shape)
    last_unit = _crossings(supply, needed[:, None] * _COMMITMENT_LOADS)
    commitment_prices = average_cost[order][last_unit]
    marginal = last_unit[:, _COMMITMENT_LOADS == 1.0]
    # Medians, which a few units priced as a last resort do not move.
    typical = float(np.median(np.abs(commitment_prices)))
    scale = max(typical, 0.1 * abs(float(average_cost[order[len(order) // 2]]))) or 1.0

    # Dispatch the units that merit order commits, by their cost above minimum output.
    span = fleet.max_output - fleet.min_output
    slope = ((fleet.curve_cost[:, -1] - fleet.curve_cost[:, 0]) / np.maximum(span, 1e-9))[order]
    committed = ((np.arange(len(fleet)) <= marginal) & available) | (states == 1)
    limits = [fleet.min_output, np.minimum(fleet.ramp_up, span), np.minimum(fleet.ramp_down, span)]
    floor, ramp_up, ramp_down = np.stack(limits)[:, order] @ committed.astype(np.float64).T
    by_slope = np.argsort(slope)
    flexible = np.cumsum(committed.take(by_slope, axis=1) * span[order][by_slope], axis=1)
    above_floor = net[:, None] * _DISPATCH_LOADS - floor[:, None]
    dispatch_prices = slope[by_slope][_crossings(flexible, above_floor)]

    size = max(float(needed.mean()), 0.05 * float(instance.demand.mean()), 1e-9)
    hours = np.arange(instance.periods)
    early = np.exp(-hours / 4)
    history = early * (not instance.classic) / size
    relative_prices = np.column_stack([merit.reserve, commitment_prices, dispatch_prices])
    relative_prices[:, 1:] -= merit.energy[:, None]
    columns = [
        merit.energy / scale,
        relative_prices / scale,
        net / size,
        np.diff(net, prepend=net[0]) / size * 4,
        np.diff(net, append=net[-1]) / size * 4,
        (net - net.max()) / size,
        (net - net.min()) / size,
        reserve / size,
        needed / np.maximum(supply[:, -1], 0.1 * size),
        floor / size,
        ramp_up / size,
        ramp_down / size,
        (instance.renewables.maximum - instance.renewables.minimum).sum(axis=0) / size,
        history * (np.nan_to_num(fleet.initial_output) @ fleet.initial_on - net[0]),
        history * (fleet.max_output @ fleet.initial_on - needed[0]),
        early,
        early[::-1],
        hours == 0,
        hours == hours[-1],
        np.full(len(hours), instance.classic),
    ]
    if rows:
        columns.append(pressures(instance, list(rows), forced != 0, merit.energy, scale))
    # arcsinh leaves ordinary values alone and tames scarcity prices.
    hourly = np.arcsinh(np.column_stack(columns)).astype(np.float32)
    return System(instance, forced, net, reserve, merit, scale, hourly, rows or {})


def forced_hours(instance: Instance) -> np.ndarray:
    """Fixed commitments, must-run units, and minimum times carried in from before period 1."""
    fleet, forced = instance.fleet, instance.fixed.copy()
    if not instance.classic:
        owed = np.where(fleet.initial_on, fleet.min_up, fleet.min_down) - fleet.initial_hours
        held = (np.arange(instance.periods) < owed[:, None]) & (forced == FREE)
        np.copyto(forced, fleet.initial_on[:, None], where=held)
    forced[fleet.must_run] = forced[fleet.must_run] != 0
    return forced


def _crossings(cumulative: np.ndarray, loads: np.ndarray) -> np.ndarray:
    """For each hour (row), the column at which the running total first reaches each load."""
    reachable = np.clip(loads, 1e-9, np.maximum(cumulative[:, -1:], 1e-9))
    found = [row.searchsorted(wanted) for row, wanted in zip(cumulative, reachable, strict=True)]
    return np.minimum(found, cumulative.shape[1] - 1)
