"""Where days come from: a reader for each value of `data.source`."""

from collections.abc import Callable

from l2o.data.sources.demand_history import orlib_history, own_history, synthetic_history
from l2o.data.sources.grid import grid_history
from l2o.data.sources.past_instances import folder_history, pglib_history
from l2o.data.splits import History
from l2o.keys import Keys

SOURCES: dict[str, Callable[[Keys, float], History]] = {
    "synthetic": synthetic_history,
    "orlib": orlib_history,
    "fleet": own_history,
    "folder": folder_history,
    "pglib": pglib_history,
    "grid": grid_history,
}
