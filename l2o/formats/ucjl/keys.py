"""What the format calls the fields of the problem's types, with their defaults. None: required."""

NO_LIMIT = 1e8  # MW
HARD = -1.0  # a negative penalty forbids what it would price

CURVE_MW, CURVE_COST = "Production cost curve (MW)", "Production cost curve ($)"
DELAYS, STARTUP_COSTS = "Startup delays (h)", "Startup costs ($)"
STATUS = "Initial status (h)"
BALANCE_PENALTY, SHORTFALL_PENALTY = "Power balance penalty ($/MW)", "Shortfall penalty ($/MW)"
FLOW_PENALTY = "Flow limit penalty ($/MW)"
SIMULTANEOUS = "Allow simultaneous charging and discharging"

Keys = dict[str, tuple[str, float | None]]

UNIT_VALUES: Keys = {
    "ramp_up": ("Ramp up limit (MW)", NO_LIMIT),
    "ramp_down": ("Ramp down limit (MW)", NO_LIMIT),
    "startup_limit": ("Startup limit (MW)", NO_LIMIT),
    "shutdown_limit": ("Shutdown limit (MW)", NO_LIMIT),
    "initial_output": ("Initial power (MW)", None),
    "shutdown_cost": ("Shutdown cost ($)", 0.0),
}
UNIT_TIMES: Keys = {"min_up": ("Minimum uptime (h)", 1), "min_down": ("Minimum downtime (h)", 1)}
PROFILED_SERIES: Keys = {
    "minimum": ("Minimum power (MW)", 0.0),
    "maximum": ("Maximum power (MW)", None),
    "price": ("Cost ($/MW)", None),
}
FLEXIBLE_SERIES: Keys = {"maximum": ("Demand (MW)", None), "revenue": ("Revenue ($/MW)", None)}
LINE_LIMITS: Keys = {
    "normal_limit": ("Normal flow limit (MW)", NO_LIMIT),
    "emergency_limit": ("Emergency flow limit (MW)", NO_LIMIT),
}
STORAGE_VALUES: Keys = {
    "initial_level": ("Initial level (MWh)", 0.0),
    "final_minimum": ("Last period minimum level (MWh)", 0.0),
    "final_maximum": ("Last period maximum level (MWh)", NO_LIMIT),
}
STORAGE_SERIES: Keys = {
    "min_level": ("Minimum level (MWh)", 0.0),
    "max_level": ("Maximum level (MWh)", None),
    "min_charge": ("Minimum charge rate (MW)", 0.0),
    "max_charge": ("Maximum charge rate (MW)", None),
    "min_discharge": ("Minimum discharge rate (MW)", 0.0),
    "max_discharge": ("Maximum discharge rate (MW)", None),
    "charge_efficiency": ("Charge efficiency", 1.0),
    "discharge_efficiency": ("Discharge efficiency", 1.0),
    "loss": ("Loss factor", 0.0),
    "charge_price": ("Charge cost ($/MW)", None),
    "discharge_price": ("Discharge cost ($/MW)", None),
}
