"""Sizes past which input is refused at once, rather than left to exhaust the machine."""

from l2o.errors import InputError

MAX_FILE_BYTES = 512 * 2**20  # after decompression too
MAX_UNITS = 200_000  # thermal and renewable together
MAX_PERIODS = 1_000  # of one solve: almost six weeks; the master is dense in the periods
MAX_SPAN = 1_000_000  # periods of an instance, which a simulation solves a window at a time
MAX_UNIT_HOURS = 10_000_000
MAX_BUSES = 100_000
MAX_LINES = 150_000  # and as many outages
MAX_ISLANDS = 200  # the master is dense in each one's balance
MAX_STORES = 10_000
MAX_BUDGETS = 1_000
MAX_PRODUCTS = 100
MAX_SERIES_VALUES = 50_000_000  # buses, lines, stores or loads, times periods
MAX_CURVE_POINTS = 250
MAX_STARTUP_TIERS = 100
MAX_TABLE_ROWS = 5_000_000
MAX_TABLE_COLUMNS = 2_000
MAX_TABLE_CELLS = 50_000_000
MAX_SERIES_HOURS = 1_000_000
MAX_HOURS = 10**9  # any lag or time in a state
MAX_MINIMUM_TIME = 1_000_000  # as long as the first state of a classic instance has held
MAX_MAGNITUDE = 1e15  # HiGHS refuses larger coefficients


def require_at_most(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(f"{count:,} {what}: the limit is {limit:,}")


def require_size(units: int, periods: int) -> None:
    require_at_most(units, MAX_UNITS, "units")
    require_at_most(periods, MAX_SPAN, "periods")
    require_at_most(units * periods, MAX_UNIT_HOURS, "unit-hours (units times periods)")


def require_solvable(periods: int) -> None:
    if periods > MAX_PERIODS:
        raise InputError(
            f"{periods:,} periods: the limit is {MAX_PERIODS:,} for one solve; "
            "`l2o simulate` rolls a window through a longer instance"
        )


def require_series(rows: int, periods: int, what: str) -> None:
    require_at_most(rows * periods, MAX_SERIES_VALUES, f"{what} times periods")
