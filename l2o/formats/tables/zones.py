"""Demand tables that have a row for each zone at each time."""

import re
from collections.abc import Sequence

import numpy as np

from l2o.errors import InputError
from l2o.formats.tables.numbers import is_number
from l2o.formats.tables.table import Column, as_text, listed
from l2o.formats.text import shown, warn

SUM = "sum"
_ZONE = re.compile("zone|area|region|bus|node|id$")


def split_zones(
    columns: list[Column], when: np.ndarray, wanted: Sequence[str], may_repeat: bool
) -> dict[str, np.ndarray]:
    """The rows of each zone that is to be added up. `columns` are neither times nor values."""
    rows = np.arange(len(when))
    if not wanted and not _mostly_repeated(when):
        return {"": rows}
    labels = [(c, np.array([as_text(cell) for cell in c.cells])) for c in columns if _is_label(c)]
    labels.sort(key=lambda label: (-_distinct(when, label[1]), is_number(label[0].cells[0])))
    chosen: dict[str, np.ndarray] = {}
    for name in (name for name in wanted if name != SUM):
        hits = ((c.title, np.char.lower(names) == name.lower()) for c, names in labels)
        title, hit = next((pair for pair in hits if pair[1].any()), ("", None))
        if hit is None:
            known = f": it has {listed(dict.fromkeys(labels[0][1].tolist()))}" if labels else ""
            raise InputError(f"no row is for --zone {shown(name)}{known}")
        chosen[title] = chosen.get(title, False) | hit
    for hit in chosen.values():
        rows = rows[hit[rows]]
    if not len(rows):
        raise InputError(f"no row is for all of {listed(wanted)} (see --zone)")

    best = max(labels, key=lambda label: _distinct(when[rows], label[1][rows]), default=None)
    if best is None or _distinct(when[rows], best[1][rows]) == len(set(when[rows].tolist())):
        for column, names in labels if SUM in wanted else ():
            if _ZONE.search(column.key) and len(set(names[rows])) > 1:
                raise InputError(
                    f"the zones in column {shown(column.title)} never share a time, so they have "
                    "no sum: give each row a date, or take one with --zone NAME"
                )
        return {"": rows}
    column, names = best[0], best[1][rows]
    zones = {name: rows[names == name] for name in dict.fromkeys(names.tolist())}
    if SUM in wanted or column.title in chosen:
        return zones
    problem = (
        f"each time has a row for each zone in column {shown(column.title)} ({listed(zones)}): "
        f"give --zone {SUM} to add them up, or --zone NAME to take one"
    )
    if not may_repeat:
        raise InputError(problem)
    warn(f"treating zones as duplicates, though {problem}")
    return {"": rows}


def warn_of_total(zones: Sequence[str], demand: np.ndarray) -> None:
    """Operators often list the whole system among its zones."""
    for name, own in zip(zones, demand, strict=True):
        half = len(zones) > 2 and np.isclose(2 * own, demand.sum(axis=0), rtol=0.005).mean() > 0.9
        if half or re.search(r"total|^system$|^rto$", name, re.IGNORECASE):
            warn(f"{shown(name)} looks like a total, which the sum counts twice (see --zone)")


def _is_label(column: Column) -> bool:
    """Numbers are names only where they recur, unlike a forecast or a price."""
    named = _ZONE.search(column.key)
    recurs = 2 * len(set(column.cells)) <= len(column.cells)
    measured = re.search("forecast|price|mw|temp", column.words)
    return not any(map(is_number, column.cells[:50])) or (bool(named or recurs) and not measured)


def _mostly_repeated(when: np.ndarray) -> bool:
    counts = np.unique(when, return_counts=True)[1]
    return bool(2 * counts[counts > 1].sum() > len(when))


def _distinct(when: np.ndarray, names: np.ndarray) -> int:
    return len(set(zip(when.tolist(), names.tolist(), strict=True)))
