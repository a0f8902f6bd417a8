"""The stages that make a network model, in order."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch

from l2o.errors import InputError
from l2o.models.storage import prefixed
from l2o.training.commitment_stages import fleet_stage, unit_stage
from l2o.training.fitting import Stage, fit_stage
from l2o.training.journal import Journal
from l2o.training.price_stages import bound_stage, label_stage
from l2o.training.samples import Samples, Survey
from l2o.training.settings import NetworkSettings, TrainingSettings


def check_device(device: str) -> None:
    present = {"cuda": torch.cuda.is_available(), "mps": torch.backends.mps.is_available()}
    if not present.get(device, True):
        raise InputError(f"fit.device={device}: torch finds no such device on this machine")


def fit_networks(
    samples: Samples,
    survey: Survey,
    network: NetworkSettings,
    settings: TrainingSettings,
    journal: Journal,
) -> dict[str, np.ndarray]:
    recipe = settings.recipe

    def fit(stage: Stage) -> dict[str, np.ndarray]:
        fit_stage(stage, settings, journal)
        return stage.network.arrays()

    with _torch_prepared() as threads:
        torch.manual_seed(recipe.seed)
        labels = label_stage(samples, survey, recipe.seed)
        fit(labels)
        prices = fit(bound_stage(samples, labels, recipe.seed))
        arrays = prefixed("prices", prices)

        torch.manual_seed(recipe.seed)
        stage: Stage | None
        if recipe.model == "unitwise":
            stage = unit_stage(samples, prices, network, recipe.seed, settings.other_seconds / 2)
        else:
            torch.set_num_threads(min(settings.workers or threads, threads))
            stage, cells = fleet_stage(samples, survey, network, settings.custom, recipe.seed)
            arrays |= prefixed("cells", cells)
        return arrays if stage is None else arrays | prefixed("commitment", fit(stage))


@contextmanager
def _torch_prepared() -> Iterator[int]:
    """Set torch's global state for fitting, and yield the caller's threads, which it gets back."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)  # small networks gain nothing by more, and crawl if a core is busy
    torch.set_flush_denormal(True)  # confident outputs leave gradients that are slow to multiply
    try:
        with torch.random.fork_rng(devices=[]):
            yield threads
    finally:
        torch.set_flush_denormal(False)
        torch.set_num_threads(threads)
