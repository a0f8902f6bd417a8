"""An hourly demand series, and the windows that can be cut from it."""

from dataclasses import dataclass
from datetime import date, datetime

import numpy as np

from l2o.errors import InputError
from l2o.formats.text import about, warn


@dataclass(frozen=True, eq=False)
class DemandSeries:
    """MW in consecutive real hours, with NaN in a gap. `clock` is when each begins, locally.

    A series that is not `dated` is given a clock that starts on Monday 1 January 2001.
    `national` marks NESO's national demand, the series of the paper's instances.
    `reading` tells the user which columns were taken, and how.
    """

    source: str
    clock: np.ndarray
    demand: np.ndarray
    reserve: np.ndarray | None = None
    dated: bool = True
    national: bool = False
    reading: str = ""

    def __len__(self) -> int:
        return len(self.demand)

    def window(self, start: date | None, hours: int) -> np.ndarray:
        """Demand for `hours` real hours from a midnight, a given hour or the beginning."""
        return self.demand[self.span(start, hours)]

    def span(self, start: date | None, hours: int) -> slice:
        """Where that window lies. One that is cut short or has a gap is refused."""
        with about(self.source):
            if hours < 1:
                raise InputError(f"--hours must be at least 1, not {hours}")
            first = 0 if start is None else self._position(start)
            if first + hours > len(self):
                raise InputError(
                    f"has only {len(self) - first} hours from {self.label(first)}, and {hours} are "
                    "needed: see --hours and --start"
                )
            span = slice(first, first + hours)
            if len(missing := np.flatnonzero(self._missing()[span])):
                more = f" and {len(missing) - 1} more" if len(missing) > 1 else ""
                raise InputError(
                    f"a gap: values are missing in {self._hour_name(first + missing[0])}{more}; "
                    "give --gaps interpolate to fill it, or --timezone if the clocks changed"
                )
        return span

    def window_starts(self, hours: int) -> list[date]:
        """The midnights whose window is whole and holds no clock change."""
        starts = np.flatnonzero(self.clock == self.clock.astype("datetime64[D]"))
        starts = starts[starts + hours <= len(self)]
        missing = np.r_[0, np.cumsum(self._missing())]
        jumps = np.r_[0, np.cumsum(np.diff(self.clock) != np.timedelta64(1, "h"))]
        whole = missing[starts + hours] == missing[starts]
        steady = jumps[starts + hours - 1] == jumps[starts]
        if not whole.all():
            with about(self.source):
                warn(
                    f"{(~whole).sum()} windows are left out for gaps, the first of them in "
                    f"{self._hour_name(int(self._missing().argmax()))} (see --gaps)"
                )
        return list(dict.fromkeys(self.clock[starts[whole & steady]].astype("M8[D]").tolist()))

    def label(self, position: int) -> str:
        if not self.dated:
            return f"hour {position + 1}"
        return str(self.clock[position].astype("datetime64[m]")).replace("T", " ")

    def _hour_name(self, position: int) -> str:
        return f"the hour from {self.label(position)}" if self.dated else self.label(position)

    def _missing(self) -> np.ndarray:
        return np.isnan(self.demand if self.reserve is None else self.demand + self.reserve)

    def _position(self, start: date) -> int:
        wanted = np.datetime64(start.replace(tzinfo=None) if isinstance(start, datetime) else start)
        # Where clocks go forward at midnight, the day begins at one.
        same_day = not isinstance(start, datetime) and self.clock[0] <= wanted
        found = np.flatnonzero((self.clock.astype("M8[D]") if same_day else self.clock) == wanted)
        if not len(found):
            raise InputError(
                f"has no hour that begins at {start}: its hours run from {self.label(0)} to "
                f"{self.label(len(self) - 1)} (see --start)"
            )
        return int(found[0])
