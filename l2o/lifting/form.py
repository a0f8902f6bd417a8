"""A form that has cuts among its rows.

A cut may weigh two units or boxes at one bus differently. So each gets its *own* node, after the
form's: the units, the boxes that are at a node, and then the links' sources.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from l2o.coupling.boxes import Port
from l2o.coupling.layout import NONE
from l2o.coupling.limits import Limits
from l2o.coupling.rows import Entries, Rows, joined
from l2o.coupling.system import Duals
from l2o.kernel.form import StandardForm, zone_shares
from l2o.kernel.units import Units, curves_by_step


class Cut(NamedTuple):
    """`shift` times the supply at own nodes, `on_shift` times being on, and `overflow` times that
    of some `lines` together reach the `level`."""

    step: int
    shift: np.ndarray
    on_shift: np.ndarray
    level: float
    lines: np.ndarray
    overflow: np.ndarray


def set_apart(form: StandardForm) -> StandardForm:
    """The same rows and costs, ready for cuts. It is for column generation, and not for LPs."""
    coupling, (count, periods) = form.coupling, form.shape
    layout, boxes, rows = coupling.layout, coupling.boxes, coupling.rows
    placed, sources = boxes.kinds["discharge"].stop, boxes.ports[:1]
    was = [layout.zone_node[layout.zone], boxes.node[:placed], *(port.node for port in sources)]
    parent = np.concatenate([np.arange(len(layout.home)), *was])
    own, zone = np.arange(len(layout.home), len(parent)), np.arange(count)
    apart = replace(
        layout,
        island=layout.island[parent],
        load=np.pad(layout.load, ((0, len(own)), (0, 0))),
        zone=zone,
        zone_node=own[:count],
        zone_reserve=layout.zone_reserve[layout.zone],
        home=layout.home[parent],
    )
    boxes = replace(
        boxes,
        node=np.r_[own[count : count + placed], boxes.node[placed:]],
        ports=(*(Port(own[count + placed :], port.value) for port in sources), *boxes.ports[1:]),
    )
    rows = replace(rows, shift=rows.shift.take(parent, axis=1))
    coupling = replace(
        coupling,
        layout=apart,
        boxes=boxes,
        limits=Limits(rows, form.instance.grid, coupling.limits.screen, apart.home),
        zone_share=zone_shares(zone, form.units.limits, form.scales),
        strained=np.zeros((count, 2, periods), bool),
    )
    return replace(form, coupling=coupling, units=_by_step(form.units, periods), pockets=None)


def _by_step(units: Units, periods: int) -> Units:
    """With a zone for each, and a curve for each step."""
    limits = units.limits.copy()
    curves = curves_by_step(limits, periods).ravel()
    limits["zone"], limits["stride"] = np.arange(len(limits)), 1
    limits["curve"] = periods * limits["zone"]
    tables = "knots", "slopes", "base_cost", "opening_cost"
    return units._replace(limits=limits, **{name: getattr(units, name)[curves] for name in tables})


def with_cuts(
    form: StandardForm, duals: Duals, kept: np.ndarray, new: list[Cut]
) -> tuple[StandardForm, Duals]:
    """With those of its cuts that are `kept`, and the `new` ones at a price of nothing."""
    coupling, count = form.coupling, len(new)
    rows, old = coupling.rows, coupling.layout.cut_families
    parts = ((cut.step, cut.shift, cut.on_shift, cut.level) for cut in new)
    step, shift, on_shift, level = map(np.array, zip(*parts, strict=True))
    active = step[:, None] == np.arange(form.shape[1])
    shift = np.pad(shift, ((0, 0), (coupling.layout.zone_node[0], 0)))
    more = Rows(
        shift, active * level[:, None], active, np.zeros(count, bool),
        *np.full((3, count), NONE),
    )  # fmt: skip
    order = np.r_[
        : old.start,
        old.start + np.flatnonzero(kept),
        len(rows) : len(rows) + count,
        old.stop : len(rows),
    ]
    earlier, line, weight = (
        part[kept[coupling.cut_overflow.rows]] for part in coupling.cut_overflow
    )
    overflow = [Entries((kept.cumsum() - 1)[earlier], line, weight)]
    overflow += [
        Entries(np.full(len(cut.lines), number), cut.lines, cut.overflow)
        for number, cut in enumerate(new, start=int(kept.sum()))
    ]
    rows, layout = rows.extended(more), replace(coupling.layout, cuts=int(kept.sum()) + count)
    coupling = replace(
        coupling,
        layout=layout,
        limits=Limits(rows.taken(order), form.instance.grid, coupling.limits.screen, layout.home),
        first_broken=coupling.first_broken + layout.cut_families.stop - old.stop,
        on_shift=np.concatenate([coupling.on_shift[kept], on_shift]),
        cut_overflow=joined(overflow),
    )
    moved = coupling.duals(rows.padded(duals.rows)[order])
    return replace(form, coupling=coupling), replace(moved, expected=duals.expected)
