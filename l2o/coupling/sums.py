"""Adding rows together by compiled code, for the steps that every round takes."""

import numpy as np

from l2o.runtime.jit import kernel


@kernel
def _add_rows(index: np.ndarray, values: np.ndarray, sums: np.ndarray) -> None:
    for k in range(len(index)):
        row, total = values[k], sums[index[k]]
        for step in range(len(row)):
            total[step] += row[step]


def readable(values: np.ndarray, dtype: type = np.float64) -> np.ndarray:
    """Numba compiles a kernel afresh for each layout, and for arrays that are read-only."""
    view: np.ndarray = np.ascontiguousarray(values, dtype).view()
    view.flags.writeable = False
    return view


def add_rows(index: np.ndarray, values: np.ndarray, sums: np.ndarray) -> np.ndarray:
    """Add each row of `values` to the row of `sums` that `index` names. Returns the sums."""
    _add_rows(readable(index, np.int64), readable(values), sums)
    return sums
