"""The yes-or-no decisions of stores that have a minimum rate, or may not charge as they discharge.

Charging is held as a negative injection.
"""

import numpy as np

from l2o.coupling.boxes import Boxes
from l2o.milp.program import Program
from l2o.problem import Storage

_IDLE = 1e-6  # MW


def with_modes(
    program: Program, stores: Storage, charge: np.ndarray, discharge: np.ndarray
) -> Program:
    """Add a binary for each way, given the columns of the two rates by store and step."""
    if not (discrete := stores.discrete).any():
        return program
    count = int(discrete.sum())
    modes = len(program.cost) + np.arange(2 * count)
    rates, sign = np.r_[charge[discrete], discharge[discrete]], np.repeat([-1.0, 1.0], count)
    least = np.r_[stores.min_charge[discrete], stores.min_discharge[discrete]]
    most = np.r_[stores.max_charge[discrete], stores.max_discharge[discrete]]
    program = program.with_columns(np.zeros(2 * count), 1.0, integer=True)
    for limit, lower, upper in ((least, 0.0, np.inf), (most, -np.inf, 0.0)):
        rows = len(program.row_lower) + np.arange(2 * count)
        program = program.with_rows(np.full(2 * count, lower), np.full(2 * count, upper))
        program = program.with_entries(np.r_[rows, rows], np.r_[rates, modes], np.r_[sign, -limit])
    rows = len(program.row_lower) + np.arange(count)
    program = program.with_rows(np.zeros(count), 1.0 + stores.simultaneous[discrete])
    return program.with_entries(np.r_[rows, rows], modes, np.ones(2 * count))


def settle_modes(
    stores: Storage,
    boxes: Boxes,
    values: np.ndarray,
    limits: tuple[np.ndarray, np.ndarray],
    everywhere: bool = False,
) -> bool:
    """Where these values break a store's rules, narrow the boxes' `limits` to the nearest mode.

    Returns whether any did.
    """
    (lower, upper), into, out_of = limits, boxes.kinds["charge"], boxes.kinds["discharge"]
    charge, discharge = -values[into], values[out_of]
    both = (np.minimum(charge, discharge) > _IDLE) & ~stores.simultaneous
    weak = (charge > _IDLE) & (charge < stores.min_charge - _IDLE)
    weak |= (discharge > _IDLE) & (discharge < stores.min_discharge - _IDLE)
    where = stores.discrete if everywhere else both | weak
    net = np.minimum(charge, discharge) * both
    charging = charge - net > np.maximum(0.5 * stores.min_charge, _IDLE)
    discharging = discharge - net > np.maximum(0.5 * stores.min_discharge, _IDLE)
    charging &= stores.min_charge <= stores.max_charge
    discharging &= stores.min_discharge <= stores.max_discharge
    lower[into][where] = -(stores.max_charge * charging)[where]
    upper[into][where] = -(stores.min_charge * charging)[where]
    lower[out_of][where] = (stores.min_discharge * discharging)[where]
    upper[out_of][where] = (stores.max_discharge * discharging)[where]
    return bool(where.any())
