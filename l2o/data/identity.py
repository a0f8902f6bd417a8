"""What makes two datasets the same one: every setting and every number that shapes a sample."""

import hashlib
import json
import re
from dataclasses import asdict, fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from l2o.data.manifest import fingerprint
from l2o.data.scenarios import Scenarios
from l2o.data.store import Store
from l2o.data.variation import SPREADS
from l2o.errors import InputError
from l2o.keys import Keys

# Stored datasets are found by a digest of these, in this order, so neither list may change.
# A field that is added later must be hashed apart, and only where an instance makes use of it.
_FLEET_FIELDS = (
    *("names", "min_output", "max_output", "ramp_up", "ramp_down", "startup_limit"),
    *("shutdown_limit", "min_up", "min_down", "curve_mw", "curve_cost", "startup_lag"),
    *("startup_cost", "must_run", "initial_on", "initial_hours", "initial_output"),
)
_RENEWABLE_FIELDS = ("names", "minimum", "maximum")


def dataset_settings(keys: Keys, scenarios: Scenarios, seed: int) -> dict[str, Any]:
    """Files count by their contents, so moving them changes nothing, and editing them does."""
    seeds = keys if keys.given("seed") else Keys({"seed": seed})
    variation = asdict(scenarios.training_variation)
    variation = {key: value for key, value in variation.items() if value or key not in SPREADS}
    settings = {
        "units": len(scenarios.base.fleet),
        "hours": scenarios.base.periods,
        "formulation": scenarios.base.formulation,
        "fleet_and_demand": _digest(scenarios),
        "seed": seeds.integer("seed", 0),
        "gap": keys.number("gap", 0, 1),
        "sample_time_limit": keys.duration("sample_time_limit"),
        "validation_share": scenarios.validation_share,
        **{f"train.{key}": value for key, value in variation.items()},
    }
    return json.loads(json.dumps(settings))  # as they will read back


def dataset_directory(keys: Keys, settings: dict[str, Any]) -> Path:
    if keys.given("dir"):
        return keys.folder("dir")
    name = re.sub(r"[^\w-]+", "-", keys.text("name", "a name"))
    return Path("datasets") / f"{name}-{fingerprint(settings)}"


def require_same_settings(store: Store, settings: dict[str, Any]) -> None:
    stored = store.manifest.settings
    differences = [
        "the fleet or its training days differ"
        if key == "fleet_and_demand"
        else f"{key} was {stored.get(key)} and is now {settings.get(key)}"
        for key in stored | settings
        if stored.get(key) != settings.get(key)
    ]
    if differences:
        raise InputError(
            f"{store.directory} was built under other settings: {'; '.join(differences)}. "
            "Use those settings, or another data.dir"
        )


def _in_full(part: Any) -> list[Any]:
    if not is_dataclass(part):
        return [part]
    return [value for field in fields(part) for value in _in_full(getattr(part, field.name))]


def _digest(scenarios: Scenarios) -> str:
    digest = hashlib.sha256()
    parts: list[Any] = []
    for template in scenarios.training_templates:
        parts += [getattr(template.fleet, name) for name in _FLEET_FIELDS]
        parts += [getattr(template.renewables, name) for name in _RENEWABLE_FIELDS]
        parts.append(template.fixed)
        parts += _in_full(template) if template.on_grid else []
    for days in (scenarios.history.train, scenarios.history.validation):
        parts.append(len(days))
        parts += [part for d in days for part in (d.week, d.template, d.demand, d.reserve)]
    for part in parts:
        digest.update(part.tobytes() if isinstance(part, np.ndarray) else json.dumps(part).encode())
    return digest.hexdigest()[:16]
