"""How a sampled day differs from the instance that it is based on."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from l2o.data.initial_state import merit_order_state, with_state
from l2o.keys import Keys, Span
from l2o.problem import Instance

SPREADS = ("cost_spread", "bus_spread", "level_spread")
_CORRELATION_HOURS = 8.0


@dataclass(frozen=True, eq=False)
class Changes:
    """All that is needed to rebuild a day from its template. None means unchanged.

    `initial_hours` is positive for a unit that was on and negative for one that was off. On a
    network, loads and reserve products follow `load_factor` and `bus_factor`, and not `demand`.
    """

    demand: np.ndarray
    reserve: np.ndarray
    outage: np.ndarray | None = None
    cost_factor: np.ndarray | None = None
    renewable_factor: np.ndarray | None = None
    initial_hours: np.ndarray | None = None
    initial_output: np.ndarray | None = None
    load_factor: np.ndarray | None = None
    bus_factor: np.ndarray | None = None

    def apply(self, template: Instance) -> Instance:
        fleet, fixed, sources = template.fleet, template.fixed, template.renewables
        demand, network, products = self.demand, template.network, template.reserves
        curves = template.step_curves
        if network is not None and self.load_factor is not None:
            load = network.load * self.load_factor
            load = load if self.bus_factor is None else load * self.bus_factor[:, None]
            network, demand = replace(network, load=load), load.sum(axis=0)
            products = replace(products, amount=products.amount * self.load_factor)
        if self.cost_factor is not None:
            factor = self.cost_factor[:, None]
            fleet = replace(
                fleet,
                curve_cost=fleet.curve_cost * factor,
                startup_cost=fleet.startup_cost * factor,
            )
            curves = replace(curves, cost=curves.cost * factor[curves.units, None])
        if self.renewable_factor is not None:
            factor = self.renewable_factor
            sources = replace(
                sources, minimum=sources.minimum * factor, maximum=sources.maximum * factor
            )
        if self.initial_hours is not None and self.initial_output is not None:
            fleet = with_state(fleet, self.initial_hours, self.initial_output)
        if self.outage is not None:
            # A unit that is out was already off, or its ramps could forbid the outage.
            out = self.outage
            fixed = np.where(out[:, None], 0, fixed)
            fleet = replace(
                fleet,
                must_run=fleet.must_run & ~out,
                initial_on=fleet.initial_on & ~out,
                initial_output=np.where(out, 0.0, fleet.initial_output),
            )
        return replace(
            template,
            fleet=fleet,
            demand=demand,
            reserve=self.reserve,
            renewables=sources,
            fixed=fixed,
            network=network,
            reserves=products,
            step_curves=curves,
        )

    def in_single_precision(self) -> "Changes":
        """As the store keeps it, so that the day that is solved is the day that is stored."""
        floats = {
            name: values.astype(np.float32)
            for name, values in vars(self).items()
            if values is not None and values.dtype.kind == "f"
        }
        return replace(self, **floats)


@dataclass(frozen=True)
class Variation:
    """The ranges from which each day's changes are drawn. A spread of 0.05 is uniform in ±5%."""

    demand_noise: Span
    outages: Span
    repriced: Span
    price_factor: Span
    renewable_factor: Span
    renewable_noise: Span
    initial_state: Literal["given", "merit", "random"]
    cost_spread: float = 0.0
    bus_spread: float = 0.0
    level_spread: float = 0.0

    @classmethod
    def read(cls, keys: Keys) -> "Variation":
        variation = cls(
            demand_noise=keys.span("demand_noise", 0, 0.3),
            outages=keys.span("outages", 0, 1),
            repriced=keys.span("repriced", 0, 1),
            price_factor=keys.span("price_factor", 0.01, 100),
            renewable_factor=keys.span("renewable_factor", 0, 100),
            renewable_noise=keys.span("renewable_noise", 0, 1),
            initial_state=keys.choice("initial_state", ("given", "merit", "random")),
            **{key: keys.number(key, 0, 0.9) for key in SPREADS if keys.given(key)},
        )
        if variation.price_factor != (1, 1) and variation.repriced == (0, 0):
            keys.refuse("repriced", f"a share above 0, for {keys.prefix}price_factor to act on")
        return variation

    def draw(
        self, template: Instance, demand: np.ndarray, reserve: np.ndarray, rng: np.random.Generator
    ) -> Changes:
        units, hours = template.fixed.shape
        # A stream for each, so that switching one on leaves the others as they were.
        load, failures, fuel, weather, history, level, buses, costs = rng.spawn(8)
        step = template.step_hours
        swing = 1 + load.uniform(*self.demand_noise) * smooth_noise(load, hours, step)
        swing *= 1 + self.level_spread * level.uniform(-1, 1)
        changes = Changes(demand * swing, reserve * swing)
        if template.network is not None:
            changes = replace(changes, load_factor=swing)
        if template.network is not None and self.bus_spread:
            size = np.abs(template.network.load).sum(axis=1) + 1e-9
            factor = 1 + self.bus_spread * buses.uniform(-1, 1, len(size))
            changes = replace(changes, bus_factor=factor / np.average(factor, weights=size))
        if self.outages != (0, 0):
            changes = replace(changes, outage=_some(failures, units, self.outages))
        if self.repriced != (0, 0):
            chosen = _some(fuel, units, self.repriced)
            factor = np.where(chosen, fuel.uniform(*self.price_factor), 1.0)
            changes = replace(changes, cost_factor=factor)
        if self.cost_spread:
            drift = costs.uniform(1 - self.cost_spread, 1 + self.cost_spread, size=(units,))
            drift *= 1.0 if changes.cost_factor is None else changes.cost_factor
            changes = replace(changes, cost_factor=drift)
        if self.renewable_factor != (1, 1) or self.renewable_noise != (0, 0):
            gusts = 1 + weather.uniform(*self.renewable_noise) * smooth_noise(weather, hours, step)
            factor = weather.uniform(*self.renewable_factor) * np.maximum(gusts, 0)
            changes = replace(changes, renewable_factor=factor)
        if self.initial_state != "given" and not template.classic:
            shuffle = history if self.initial_state == "random" else None
            held, output = merit_order_state(changes.apply(template), shuffle)
            changes = replace(changes, initial_hours=held, initial_output=output)
        return changes


def smooth_noise(rng: np.random.Generator, steps: int, step_hours: float = 1.0) -> np.ndarray:
    """Gaussian noise of variance about 1 that drifts over hours, cut off at 2.5."""
    width = _CORRELATION_HOURS / step_hours
    reach = int(3 * width)
    kernel = np.exp(-((np.arange(-reach, reach + 1) / width) ** 2))
    white = rng.standard_normal(steps + 2 * reach)
    return np.convolve(white, kernel / np.linalg.norm(kernel), "valid").clip(-2.5, 2.5)


def _some(rng: np.random.Generator, units: int, share: Span) -> np.ndarray:
    return rng.permutation(units) < round(rng.uniform(*share) * units)
