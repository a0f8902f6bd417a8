"""Whatever would change PyPSA's answer, and is not modelled.

An input that is not listed here must be at its default. So one that a later PyPSA adds is refused
rather than overlooked.
"""

import re

import numpy as np
import pandas as pd
import pypsa

from l2o.errors import InputError
from l2o.pypsa.tables import Table

_BRANCH = "bus0 bus1 type x r g b s_nom s_max_pu num_parallel"
_MODELLED = {
    "Bus": "v_nom carrier",
    "Carrier": "co2_emissions",
    "Load": "bus p_set sign",
    "Generator": (
        "bus p_nom p_min_pu p_max_pu p_set p_init e_sum_min e_sum_max marginal_cost efficiency "
        "committable start_up_cost shut_down_cost stand_by_cost min_up_time min_down_time "
        "up_time_before down_time_before ramp_limit_up ramp_limit_down ramp_limit_start_up "
        "ramp_limit_shut_down"
    ),
    "Line": _BRANCH,
    "Transformer": f"{_BRANCH} model tap_ratio tap_side tap_position phase_shift",
    "Link": "bus0 bus1 efficiency p_nom p_set p_min_pu p_max_pu marginal_cost",
    "StorageUnit": (
        "bus p_nom p_min_pu p_max_pu spill_cost marginal_cost marginal_cost_storage max_hours "
        "state_of_charge_initial state_of_charge_set cyclic_state_of_charge efficiency_store "
        "efficiency_dispatch standing_loss inflow"
    ),
    "Store": (
        "bus e_nom e_min_pu e_max_pu e_initial e_cyclic e_set marginal_cost marginal_cost_storage "
        "standing_loss"
    ),
    "GlobalConstraint": "type carrier_attribute sense constant bus",
}
# These describe a component, or act only in power flows or with something that is refused.
_INERT = re.compile(
    r"name|active|type|carrier|control|unit|location|color|nice_name|weight|length|terrain_factor"
    r"|q_set|v_mag_pu_(set|min|max)|v_ang_min|[pse]_nom_(min|max|set)|(capital|overnight|fom)_cost"
    r"|discount_rate|build_year|lifetime|max_(relative_)?growth|\w+_per_period"
    r"|maintenance_(duration|pu|events)"
)
_INERT_IN = {
    "Bus": re.compile("x|y"),
    "Link": re.compile(
        r"(start_up|shut_down|stand_by)_cost|min_(up|down)_time|(up|down)_time_before|p_init"
        r"|efficiency\d+|cyclic_delay\d*|delay\d+"
    ),
}
_OUTSIDE_THE_MODEL = ("SubNetwork", "LineType", "TransformerType", "Shape", "ShuntImpedance")
_UNMODELLED = "which l2o does not model"


def refuse_structure(network: pypsa.Network) -> None:
    if not isinstance(network, pypsa.Network):
        raise InputError(f"a pypsa.Network is needed, not a {type(network).__name__}")
    if network.has_scenarios:
        raise InputError(f"Network: scenarios are set, {_UNMODELLED}")
    if isinstance(network.snapshots, pd.MultiIndex):
        raise InputError(f"Network: investment_periods are set, {_UNMODELLED}")
    if network.components["Bus"].static.empty:
        raise InputError("Network: there is no Bus")


def refuse_attributes(network: pypsa.Network, steps: np.ndarray) -> None:
    for kind in sorted(set(network.all_components).difference(_OUTSIDE_THE_MODEL)):
        if not len(table := Table(network, kind, steps)):
            continue
        if kind not in _MODELLED:
            raise InputError(f"{kind} {table.names[0]!r}: l2o does not model a {kind}")
        for attribute, curves in table.component.piecewise.items():
            if not curves.empty:
                given = table.names.isin(curves.columns.get_level_values("name"))
                table.refuse(attribute, given, f"is piecewise, {_UNMODELLED}")
        for attribute, default in _other_inputs(table).items():
            shown = "its default" if _unset(default) else f"its default of {default}"
            table.refuse(
                attribute, _off_default(table, attribute, default), f"is off {shown}, {_UNMODELLED}"
            )


def _other_inputs(table: Table) -> dict[str, object]:
    defaults = table.component.defaults
    inputs = defaults["default"][~defaults["status"].str.startswith("Output", na=False)].to_dict()
    inputs |= {
        port: "" for port in table.static if table.kind == "Link" and re.fullmatch(r"bus\d+", port)
    }
    modelled, inert = _MODELLED[table.kind].split(), _INERT_IN.get(table.kind, _INERT)
    return {
        name: default
        for name, default in inputs.items()
        if name not in modelled and not (_INERT.fullmatch(name) or inert.fullmatch(name))
    }


def _unset(value: object) -> bool:
    return bool(pd.isna(value)) or value == ""


def _off_default(table: Table, attribute: str, default: object) -> np.ndarray:
    def differs(values: pd.Series | pd.DataFrame) -> np.ndarray:
        return np.array(values.notna() & (values != "") if _unset(default) else values != default)

    off = np.zeros(len(table), bool)
    if attribute in table.static:
        off = differs(table.static[attribute])
    frame = table.varying(attribute)
    off[table.names.get_indexer(frame.columns)] = differs(frame).any(axis=0)
    return off
