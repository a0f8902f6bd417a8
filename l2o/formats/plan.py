"""A schedule as a tidy table: one row for each unit and hour."""

import csv
import io

from l2o.problem import Instance, Schedule


def to_text(instance: Instance, schedule: Schedule | None) -> str:
    """CSV with a byte-order mark if a name needs one for Excel. No schedule leaves the header."""
    text = io.StringIO()
    table = csv.writer(text)
    table.writerow(("unit", "kind", "hour", "commitment", "power"))
    if schedule is not None:
        thermal = zip(schedule.commitment.tolist(), schedule.power.tolist(), strict=True)
        for name, (on, power) in zip(map(as_text, instance.fleet.names), thermal, strict=True):
            table.writerows((name, "thermal", t + 1, on[t], _mw(mw)) for t, mw in enumerate(power))
        sources = map(as_text, instance.renewables.names)
        for name, power in zip(sources, schedule.renewable_power.tolist(), strict=True):
            table.writerows((name, "renewable", t + 1, "", _mw(mw)) for t, mw in enumerate(power))
    content = text.getvalue()
    return content if content.isascii() else "\ufeff" + content


def as_text(name: str) -> str:
    """Put an apostrophe before a name that a spreadsheet would run as a formula."""
    risky = name.startswith(("\t", "\r", "\n")) or name.lstrip().startswith(("=", "+", "-", "@"))
    return "'" + name if risky else name


def _mw(power: float) -> float:
    return round(power, 6) + 0.0  # the addition turns -0.0 into 0.0
