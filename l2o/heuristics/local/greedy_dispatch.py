"""A dispatch with no LP, for when any good one will prove the gap.

Every unit starts at its best response to the prices. Hours that are out of balance then move the
units that lose least by it, with the tolerated loss per MW rising step by step. A unit at its ramp
limit drags the hours beside it along. So the tolerance starts low three times: at a high one,
the same unit would drag them back. Losses are in typical prices.
"""

from typing import NamedTuple

import numpy as np

from l2o.coupling.system import OUTPUT, REACH, Duals
from l2o.kernel.envelope import CEILING, FLOOR
from l2o.kernel.fleet import fleet_envelope, operate_fleet
from l2o.kernel.form import StandardForm
from l2o.kernel.runs import curve_in
from l2o.kernel.units import Units
from l2o.runtime.jit import inlined, kernel

_BALANCED = 1e-7  # MW
_LOSSES = np.tile(0.002 * 2.0 ** np.arange(15), 3)
_DISTURBANCE = 0.1  # added loss for each dragged hour that did not want to move that way


class Balance(NamedTuple):
    power: np.ndarray
    needed: np.ndarray  # demand less supply
    slack: np.ndarray  # how much of a surplus can be curtailed or shed
    prices: np.ndarray
    disturbance: float


@inlined
def _next_piece(
    units: Units, index: int, hour: int, output: float, sign: float
) -> tuple[float, float]:
    """The slope of the cost just beyond `output`, and how far it holds."""
    piece, last = 0, units.limits[index]["pieces"] - 1
    curve = curve_in(units.limits[index], hour)
    while piece < last and units.knots[curve, piece + 1] < output + sign * _BALANCED:
        piece += 1
    return units.slopes[curve, piece], sign * (units.knots[curve, piece + (sign > 0)] - output)


@inlined
def _nudge(
    units: Units,
    index: int,
    hour: int,
    sign: float,
    tolerated: float,
    on: np.ndarray,
    limit: np.ndarray,
    balance: Balance,
) -> None:
    """Move one unit towards `limit` in this hour, if it loses no more than `tolerated` per MW."""
    output, needed = balance.power[index], balance.needed
    unit, periods = units.limits[index], len(output)
    size, first, last = sign * needed[hour], hour, hour
    before, after = (unit["up"], unit["down"]) if sign > 0 else (unit["down"], unit["up"])
    while first > 0 and on[first - 1]:
        room = before - sign * (output[first] - output[first - 1])
        if room > _BALANCED:
            size = min(size, room)
            break
        first -= 1
    while last < periods - 1 and on[last + 1]:
        room = after - sign * (output[last] - output[last + 1])
        if room > _BALANCED:
            size = min(size, room)
            break
        last += 1
    loss = 0.0
    for t in range(first, last + 1):
        slope, width = _next_piece(units, index, t, output[t], sign)
        size = min(size, width, sign * (limit[t] - output[t]))
        unwanted = sign * needed[t] <= _BALANCED
        loss += sign * (slope - balance.prices[t]) + (balance.disturbance if unwanted else 0.0)
    if size > 0.0 and loss <= tolerated:
        for t in range(first, last + 1):
            output[t] += sign * size
            needed[t] -= sign * size


@kernel
def _balance(
    units: Units, on: np.ndarray, envelopes: np.ndarray, losses: np.ndarray, balance: Balance
) -> None:
    power, needed, slack, prices, _ = balance
    for tolerated in losses:
        for hour in range(len(needed)):
            for i in range(len(on)):
                spare = slack[hour] if prices[hour] <= tolerated else 0.0
                if -spare - _BALANCED <= needed[hour] <= _BALANCED:
                    break
                sign = 1.0 if needed[hour] > 0.0 else -1.0
                limit = envelopes[i, CEILING if sign > 0 else FLOOR]
                if sign * (limit[hour] - power[i, hour]) > _BALANCED:
                    _nudge(units, i, hour, sign, tolerated, on[i], limit, balance)


def balanced_outputs(
    form: StandardForm, on: np.ndarray, duals: Duals, envelopes: np.ndarray | None = None
) -> np.ndarray:
    """Outputs that each unit can follow. Whether they meet demand and reserve needs checking."""
    response, scale = operate_fleet(form, duals, on), form.price_scale
    demand, reserve, least, most = form.coupling.totals(duals)
    power = response.supply[:, OUTPUT].copy()
    needed = demand - most - power.sum(axis=0)
    spare_reach = response.supply[:, REACH].sum(axis=0) + most - demand - reserve
    slack = np.clip(spare_reach, 0.0, most - least)  # a surplus uses up reserve
    balance = Balance(power, needed, slack, duals.mean[OUTPUT], scale * _DISTURBANCE)
    envelopes = fleet_envelope(form, on) if envelopes is None else envelopes
    _balance(form.units, response.on, envelopes, scale * _LOSSES, balance)
    return power
