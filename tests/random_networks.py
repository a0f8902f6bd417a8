"""Small random PyPSA networks that use everything that l2o models."""

from functools import cache

import numpy as np
import pandas as pd
import pypsa
from solver_support import PLAIN_SEARCH

OPTIONS = {"mip_rel_gap": 0.0, "mip_abs_gap": 0.0, "threads": 1, "output_flag": False}
OPTIONS |= PLAIN_SEARCH


def pypsa_optimum(network, snapshots=None, branch_outages=()):
    """Solves the network in place. None if it is infeasible."""
    settings = {"solver_options": OPTIONS, "io_api": "direct", "log_to_console": False}
    if len(branch_outages):
        status, _ = network.optimize.optimize_security_constrained(
            snapshots,
            branch_outages,
            model_kwargs={"include_objective_constant": False},
            **OPTIONS,
            io_api="direct",
        )
    else:
        status, _ = network.optimize(snapshots, include_objective_constant=False, **settings)
    return network.objective if status == "ok" else None


class _Draw:
    def __init__(self, seed):
        self.rng, self.network = np.random.default_rng(seed), pypsa.Network()
        self.steps = int(self.rng.choice([1, 3, 5, 6, 8]))
        self.network.set_snapshots(pd.date_range("2030-01-01", periods=self.steps, freq="h"))
        self.buses = [f"b{i}" for i in range(self.rng.choice([1, 2, 3, 4, 5]))]

    def chance(self, share):
        return bool(self.rng.random() < share)

    def number(self, low, high):
        return round(float(self.rng.uniform(low, high)), 2)

    def series(self, low, high, share=0.3):
        if not self.chance(share):
            return self.number(low, high)
        return pd.Series(self.rng.uniform(low, high, self.steps).round(2), self.network.snapshots)

    def some(self, share, **attributes):
        return {key: value for key, value in attributes.items() if self.chance(share)}

    def add(self, kind, name, **attributes):
        if "bus0" not in attributes:
            attributes.setdefault("bus", str(self.rng.choice(self.buses)))
        # PyPSA fails on an inactive generator that has a budget.
        active = not self.chance(0.08) or any(key.startswith("e_sum") for key in attributes)
        self.network.add(kind, name, **({"active": active} | attributes))

    def pair(self):
        return dict(zip(("bus0", "bus1"), self.rng.permutation(self.buses).tolist(), strict=False))


def random_network(seed):
    """The network, and the lines that may be lost."""
    network, outages = _drawn(seed)
    return network.copy(), list(outages)


@cache  # PyPSA copies a network far faster than it builds one
def _drawn(seed):
    draw = _Draw(seed)
    network = draw.network
    network.add("Carrier", ["coal", "gas", "wind"], co2_emissions=[0.34, 0.2, 0.0])
    carrier = "DC" if draw.chance(0.15) else "AC"
    for bus in draw.buses:
        network.add("Bus", bus, v_nom=draw.rng.choice([110.0, 220.0]), carrier=carrier)
        draw.add("Load", bus, bus=bus, p_set=draw.series(10, 90, 0.9))
        if draw.chance(0.93):
            network.add("Generator", f"{bus} shed", bus=bus, p_nom=200, marginal_cost=500)
        if draw.chance(0.6):
            dump = {"p_min_pu": -1, "p_max_pu": 0, "marginal_cost": -40}
            network.add("Generator", f"{bus} dump", bus=bus, p_nom=200, **dump)
    if draw.chance(0.5):
        for column in network.snapshot_weightings:
            network.snapshot_weightings[column] = draw.series(0.5, 3, 0.7)
    outages = _add_branches(draw)
    _add_generators(draw)
    _add_storage(draw)
    if draw.chance(0.35):
        sense = draw.rng.choice(["<=", "<=", "<=", ">="])
        network.add(
            "GlobalConstraint", "co2", sense=sense, constant=draw.steps * draw.number(5, 50)
        )
    return network, outages


def _add_branches(draw):
    def rating():
        return {"s_nom": draw.number(15, 80), **draw.some(0.3, s_max_pu=draw.series(0.5, 1, 0.7))}

    buses, outages = draw.buses, []
    if len(buses) > 2 and draw.chance(0.7):
        for i in range(3):
            ends = {"bus0": buses[i], "bus1": buses[(i + 1) % 3], "active": True}
            make = {"x": draw.number(5, 30), "r": draw.number(1, 5)}
            if draw.chance(0.2):
                make = {"type": "Al/St 240/40 2-bundle 220.0", "length": draw.number(20, 90)}
            draw.add("Line", f"l{i}", **ends, **make, **rating())
        outages = ["l0", "l2"] if draw.chance(0.3) else []
    if len(buses) > 1:
        if draw.chance(0.4):
            draw.add("Line", "spur", **draw.pair(), x=draw.number(5, 30), r=2, **rating())
        if draw.chance(0.4):
            make = {"x": 0.05, "r": 0.01, **draw.some(0.5, tap_ratio=1.1, b=0.01)}
            draw.add("Transformer", "l0", **draw.pair(), **make, **rating())
        for i in range(draw.rng.integers(3)):
            extras = draw.some(
                0.5, efficiency=draw.series(0.6, 1), p_min_pu=-1, marginal_cost=draw.series(0, 5)
            )
            draw.add("Link", f"k{i}", **draw.pair(), p_nom=draw.number(10, 60), **extras)
    return outages


def _add_generators(draw):
    rng = draw.rng
    for i in range(rng.choice([0, 2, 3, 4, 5])):
        size, committable = draw.number(30, 120), draw.chance(0.8)
        extras = draw.some(
            0.45,
            ramp_limit_up=draw.number(0.1, 0.8),
            ramp_limit_down=draw.number(0.1, 0.8),
            ramp_limit_start_up=draw.number(0.2, 1),
            ramp_limit_shut_down=draw.number(0.2, 1),
            p_init=size * draw.number(0.3, 0.7),
            p_max_pu=draw.series(0.3 if committable else 0.6, 1.1, 0.7),
            start_up_cost=draw.series(0, 600),
            shut_down_cost=draw.series(0, 300),
            stand_by_cost=draw.series(-20, 200),
            min_up_time=rng.integers(5),
            min_down_time=rng.integers(5),
            up_time_before=rng.integers(3),
            down_time_before=rng.integers(3),
            efficiency=draw.number(0.3, 0.6),
        )
        extras |= draw.some(
            0.15,
            e_sum_max=size * draw.steps * draw.number(0.2, 0.8),
            e_sum_min=size * draw.steps * draw.number(0, 0.2),
        )
        draw.add(
            "Generator",
            f"g{i}",
            committable=committable,
            carrier=rng.choice(["coal", "gas"]),
            p_nom=size,
            p_min_pu=draw.series(0, 0.5 if committable else 0.2),
            marginal_cost=draw.series(10, 60),
            **extras,
        )
    for i in range(rng.integers(3)):
        extras = draw.some(0.3, marginal_cost=draw.series(-5, 30), e_sum_max=15.0 * draw.steps)
        draw.add(
            "Generator", f"w{i}", carrier="wind", p_nom=60, p_max_pu=draw.series(0, 1, 1), **extras
        )


def _add_storage(draw):
    def common():
        return draw.some(
            0.4,
            standing_loss=draw.series(0, 0.1),
            marginal_cost=draw.series(0, 5),
            marginal_cost_storage=draw.series(0, 1),
        )

    for i in range(draw.rng.integers(3)):
        extras = draw.some(
            0.5,
            cyclic_state_of_charge=True,
            state_of_charge_initial=draw.number(0, 20),
            efficiency_store=draw.series(0.7, 1),
            efficiency_dispatch=draw.series(0.7, 1),
            inflow=draw.series(-1, 40, 0.8),
            spill_cost=draw.series(0, 3),
            p_min_pu=draw.series(-1, 0),
            max_hours=draw.number(1, 4),
        )
        draw.add("StorageUnit", f"s{i}", p_nom=draw.number(10, 40), **extras, **common())
    if draw.chance(0.4):
        extras = draw.some(
            0.5,
            e_cyclic=True,
            e_initial=draw.number(0, 30),
            e_min_pu=draw.series(-0.3, 0.2),
            e_max_pu=draw.series(0.5, 1),
        )
        draw.add("Store", "s0", e_nom=draw.number(20, 80), **extras, **common())
