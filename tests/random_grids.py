"""Small, awkward UnitCommitment.jl documents with every feature at once. Most are feasible."""

import numpy as np

from l2o.formats import ucjl


def random_grid_document(seed, buses=None, units=None, steps=None, extras=False):
    """Sizes that are not given are drawn. Plants behind a line add up to two buses and units.

    `extras` adds what UnitCommitment.jl lacks: hard lines, a hard balance and shut-down costs.
    """
    rng = np.random.default_rng(seed)
    drawn = rng.integers(2, 8), rng.integers(2, 6), rng.integers(2, 8)
    sizes = (given or int(size) for given, size in zip((buses, units, steps), drawn, strict=True))
    return _Draw(rng, extras, *sizes).document()


def random_grid(seed, **settings):
    return ucjl.from_json(random_grid_document(seed, **settings), f"grid {seed}")


class _Draw:
    def __init__(self, rng, extras, buses, units, steps):
        self.rng, self.extras, self.steps, self.units = rng, extras, steps, units
        self.per_hour = 2 if self.chance(0.25) else 1
        self.buses = [f"b{i}" for i in range(buses)]
        self.products = [f"r{i}" for i in range(self.pick(0, 1, 1, 2, 3))]

    def chance(self, probability):
        return bool(self.rng.random() < probability)

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def between(self, low, high, digits=1):
        return round(float(self.rng.uniform(low, high)), digits)

    def series(self, low, high, digits=1, varies=0.4):
        if self.chance(varies):
            return [self.between(low, high, digits) for _ in range(self.steps)]
        return self.between(low, high, digits)

    def some(self, probability, record):
        return {key: value for key, value in record.items() if self.chance(probability)}

    def document(self):
        cut = len(self.buses) // 2 if len(self.buses) > 3 and self.chance(0.35) else 0
        islands = [part for part in (self.buses[:cut], self.buses[cut:]) if part]
        homes = [islands[i % len(islands)] for i in range(self.units)]
        generators = {f"g{i}": self.thermal(self.pick(*home)) for i, home in enumerate(homes)}
        lines = [line for island in islands for line in self.mesh(island)]
        loads = {}
        for i in range(self.pick(0, 1, 1, 2)):
            plant, home = f"p{i}", self.pick(*islands)
            unit = generators[f"g{plant}"] = self.thermal(plant)
            size = np.max(unit["Production cost curve (MW)"][-1]) * self.between(0.4, 0.9)
            ends = self.rng.permutation([plant, self.pick(*home)]).tolist()
            lines.append(self.line(*ends) | {"Normal flow limit (MW)": round(float(size), 1)})
            loads[plant] = self.pick(0.0, self.series(0, 6, varies=0.8))
        for island in islands:
            loads |= self.loads(island, generators)
        if self.chance(0.08):
            lines = []
        for i in range(self.pick(0, 1, 2)):
            generators[f"w{i}"] = self.profiled()
        penalty = self.pick(1000.0, 1000.0, 60.0, self.series(25, 300, varies=1))
        if self.extras and self.chance(0.25):
            penalty = -1.0
        return {
            "Parameters": {
                "Version": "0.4",
                "Time horizon (min)": self.steps * 60 // self.per_hour,
                "Time step (min)": 60 // self.per_hour,
                "Power balance penalty ($/MW)": penalty,
            },
            "Buses": {bus: {"Load (MW)": loads[bus]} for bus in sorted(loads)},
            "Generators": generators,
            "Transmission lines": {f"l{i}": line for i, line in enumerate(lines)},
            "Contingencies": {
                f"c{i}": {"Affected lines": [f"l{i}"]}
                for i in range(len(lines))
                if _has_bypass(lines, i) and self.chance(0.7)
            },
            "Storage units": {f"s{i}": self.store() for i in range(self.pick(0, 1, 1, 2))},
            "Price-sensitive loads": {f"f{i}": self.flexible() for i in range(self.pick(0, 1, 2))},
            "Reserves": {name: self.product() for name in self.products},
        }

    def thermal(self, bus):
        low, span = self.pick(0, 5, 10, 20), self.pick(0, 7, 20, 30, 30, 45, 45, 60)
        low = low or (0 if span else 8)
        on = self.chance(0.6)
        tiers = self.pick(1, 2, 3)
        delays = np.sort(self.rng.choice([0, 1, 1.2, 2, 3, 4, 6], tiers, replace=False))
        unit = {
            "Bus": bus,
            "Type": "Thermal",
            **self.curve(low, span),
            "Initial status (h)": self.pick(1, 1, 2, 3, 8) * (1 if on else -1),
            "Initial power (MW)": round(low + span * self.pick(0, 0.3, 0.6), 1) * on,
            "Reserve eligibility": [name for name in self.products if self.chance(0.7)],
        }
        unit |= self.some(
            0.65,
            {
                "Ramp up limit (MW)": self.pick(3, 8, 15, 30),
                "Ramp down limit (MW)": self.pick(3, 8, 15, 30),
                "Startup limit (MW)": max(low + self.pick(-2, 0, 4, 12), 0),
                "Shutdown limit (MW)": max(low + self.pick(-2, 0, 0, 4, 12, 25), 0),
                "Minimum uptime (h)": self.pick(0, 1, 2, 3),
                "Minimum downtime (h)": self.pick(0, 1, 2, 3),
            },
        )
        if self.chance(0.85):
            unit["Startup delays (h)"] = delays.tolist()
            unit["Startup costs ($)"] = sorted(self.between(0, 200, 0) for _ in delays)
        if self.chance(0.1):
            choices = (None, None, None, True, False)
            unit["Commitment status"] = [self.pick(*choices) for _ in range(self.steps)]
        elif on and self.chance(0.15):
            unit["Must run?"] = self.pick(True, [self.chance(0.4) for _ in range(self.steps)])
        if self.extras and self.chance(0.5):
            unit["Shutdown cost ($)"] = self.between(0, 150, 0)
        return unit

    def curve(self, low, span):
        pieces = self.pick(1, 2, 3) if span else 0
        widths = (
            self.rng.dirichlet(np.full(pieces, 3.0))[:, None] * span if span else np.zeros((0, 1))
        )
        slopes = np.sort(self.rng.uniform(-2, 40, (pieces, 1)), axis=0)
        first = np.array([[low, self.between(0, 200)]]).T
        if changes := self.chance(0.3):
            widths = widths * self.rng.choice([1, 1, 0.7, 0.3], self.steps)
            slopes = slopes * self.rng.uniform(0.7, 1.4, self.steps)
            first = first * self.rng.choice([1, 1, 0.6, 1.3], (2, self.steps))
        widths = np.maximum(widths.round(1), 0.1)
        mw = np.vstack([first[:1], widths]).cumsum(axis=0).round(6)
        cost = np.vstack([first[1:], widths * slopes]).cumsum(axis=0).round(8)
        mw, cost = (table if changes else table[:, 0] for table in (mw, cost))
        return {
            "Production cost curve (MW)": mw.tolist(),
            "Production cost curve ($)": cost.tolist(),
        }

    def loads(self, island, generators):
        """A load that starts near what the island's units can give, and wanders."""
        local = [unit for unit in generators.values() if unit["Bus"] in island]
        capacity = sum(np.min(unit["Production cost curve (MW)"][-1]) for unit in local)
        level = max(sum(unit["Initial power (MW)"] for unit in local), 0.4 * capacity) + 8
        total = level * np.cumprod(self.rng.uniform(0.88, 1.25, self.steps))
        shares = self.rng.random(len(island)) * (self.rng.random(len(island)) < 0.75)
        shares[self.rng.integers(len(island))] += 0.3
        table = np.outer(shares / shares.sum(), total)
        if len(island) > 1 and self.chance(0.3):
            table[shares.argmin()] = self.rng.uniform(-5, 2, self.steps)
        return dict(zip(island, table.round(1).tolist(), strict=True))

    def mesh(self, island):
        pairs = [(bus, self.pick(*island[:i])) for i, bus in enumerate(island) if i]
        if not pairs:
            return []
        for _ in range(self.pick(0, 1, 2, 3, 4)):
            pairs.append(self.rng.choice(island, 2, replace=False).tolist())
        lines = [self.line(*pair) for pair in pairs]
        if self.chance(0.3):  # too weak to cancel any other
            lines.append(self.line(*self.pick(*pairs)) | {"Susceptance (S)": -0.37})
        return lines

    def line(self, source, target):
        scale = self.pick(8, 15, 30, 60)
        limits = {
            "Normal flow limit (MW)": self.series(0.7 * scale, scale, varies=0.25),
            "Emergency flow limit (MW)": self.series(0.8 * scale, 1.5 * scale, varies=0.25),
            "Flow limit penalty ($/MW)": self.pick(5.0, 40.0, 400.0, self.series(2, 90, varies=1)),
        }
        line = {"Source bus": source, "Target bus": target, "Susceptance (S)": self.between(1, 20)}
        line |= self.some(0.7, limits)
        if self.extras and self.chance(0.4):
            line["Flow limit penalty ($/MW)"] = -1.0
        return line

    def profiled(self):
        return {
            "Bus": self.pick(*self.buses),
            "Type": "Profiled",
            "Maximum power (MW)": self.series(3, 25, varies=0.8),
            "Cost ($/MW)": self.pick(0.0, self.series(-5, 35)),
        } | self.some(0.3, {"Minimum power (MW)": self.series(0, 3)})

    def flexible(self):
        return {
            "Bus": self.pick(*self.buses),
            "Demand (MW)": self.series(0, 20),
            "Revenue ($/MW)": self.series(5, 60),
        }

    def store(self):
        size = self.pick(8, 20, 50)
        store = {
            "Bus": self.pick(*self.buses),
            "Maximum level (MWh)": self.series(0.8 * size, size, varies=0.2),
            "Initial level (MWh)": self.between(0.2 * size, 0.7 * size),
            "Maximum charge rate (MW)": self.series(5, 15, varies=0.2),
            "Maximum discharge rate (MW)": self.series(5, 15, varies=0.2),
            "Charge cost ($/MW)": self.pick(0.0, self.series(0, 3)),
            "Discharge cost ($/MW)": self.pick(0.0, self.series(0, 3)),
        }
        continuous = {
            "Minimum level (MWh)": self.series(0, 0.2 * size, varies=0.2),
            "Charge efficiency": self.series(0.7, 1, 2),
            "Discharge efficiency": self.series(0.7, 1, 2),
            "Loss factor": self.series(0, 0.05, 3),
            "Last period minimum level (MWh)": self.between(0, 0.45 * size),
            "Last period maximum level (MWh)": self.between(0.5 * size, size),
        }
        discrete = {
            "Minimum charge rate (MW)": self.series(0, 5),
            "Minimum discharge rate (MW)": self.series(0, 5),
            "Allow simultaneous charging and discharging": self.pick(
                False, [self.chance(0.5) for _ in range(self.steps)]
            ),
        }
        return store | self.some(0.55, continuous) | self.some(self.pick(0, 0.6), discrete)

    def product(self):
        if self.chance(0.25):
            return {"Type": "spinning", "Amount (MW)": self.series(0, 3)}
        return {
            "Type": "spinning",
            "Amount (MW)": self.series(0, 15, varies=0.6),
            "Shortfall penalty ($/MW)": self.pick(0.0, 8.0, 50.0, 50.0, 500.0, 500.0),
        }


def _has_bypass(lines, lost):
    """Whether lines of positive susceptance still join the ends of the lost one."""
    ends = [{line["Source bus"], line["Target bus"]} for line in lines]
    others = [pair for i, pair in enumerate(ends) if i != lost and lines[i]["Susceptance (S)"] > 0]
    reached = {lines[lost]["Source bus"]}
    for _ in others:
        reached = reached.union(*(pair for pair in others if pair & reached))
    return ends[lost] <= reached


def untied_grid(seed, exact):
    """With no stores or shared reserves. If `exact`, with nothing else that steps overlook."""
    document = random_grid_document(seed, extras=True) | {"Storage units": {}}
    for unit in document["Generators"].values():
        if unit["Type"] == "Thermal":
            unit["Reserve eligibility"] = unit["Reserve eligibility"][:1]
        for key in ("Ramp up limit (MW)", "Ramp down limit (MW)") if exact else ():
            unit.pop(key, None)
    if exact:
        document["Contingencies"] = {}
        document["Parameters"]["Power balance penalty ($/MW)"] = -1.0
    return ucjl.from_json(document, f"grid {seed}")
