"""A training run: build the dataset, fit, assess, and only then replace the checkpoint."""

import hashlib
import json
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout
from omegaconf import DictConfig

from l2o.config import compose
from l2o.data.builder import build_dataset
from l2o.data.dataset import Dataset
from l2o.data.scenarios import load_scenarios
from l2o.errors import InputError
from l2o.models.model import MODEL_FILE, SUMMARY_FILE, VERSION, Description, Model, load_model
from l2o.models.storage import prefixed
from l2o.runtime.atomic import write_atomically
from l2o.runtime.blas import one_blas_thread
from l2o.solver.warmup import compiling_notice, load_kernels
from l2o.training.assessment import assess
from l2o.training.corrector_fit import fit_corrector
from l2o.training.journal import Journal
from l2o.training.neighbours import fit_neighbours
from l2o.training.samples import Samples, Survey
from l2o.training.settings import TrainingSettings
from l2o.training.tracking import tracked_run

_FINGERPRINT_VERSION = 1  # a change would have every finished model fitted again


def main(overrides: list[str]) -> None:
    summary = train(compose("train", overrides))
    print(
        f"{summary['model']} on {summary['samples']} samples, saved in {summary['checkpoint']}\n"
        f"validation log-loss {summary['validation_log_loss']:.4f}, "
        f"accuracy {summary['validation_accuracy']:.2%}\n"
        f"first-round bound, below the converged one: {summary['price_bound_gap']:.3%} from "
        f"predicted prices, {summary['merit_bound_gap']:.3%} from merit order"
    )


def train(cfg: DictConfig) -> dict[str, Any]:
    """Do what `cfg` (configs/train.yaml) asks, and return the contents of summary.json."""
    settings = TrainingSettings(cfg)
    recipe, folder = settings.recipe, settings.checkpoint
    if recipe.network is not None:
        _check_torch(settings.device)
    extra = [Dataset.open(directory) for directory in settings.extra_datasets]
    load_scenarios(cfg.data)  # so that wrong data settings leave no folder behind
    with _sole_writer(folder):
        dataset = build_dataset(
            cfg.data, settings.budget, settings.workers, recipe.seed, settings.cluster
        )
        samples = Samples(_distinct([dataset, *extra]), settings.other_seconds)
        custom = [asdict(settings.custom)] if settings.custom else []
        identity = json.dumps(
            [_FINGERPRINT_VERSION, asdict(recipe), samples.fingerprint(), *custom]
        )
        fingerprint = hashlib.sha256(identity.encode()).hexdigest()
        with tracked_run(cfg, folder, "train") as tracker:
            journal = Journal(folder, fingerprint, tracker)
            if summary := _finished_summary(settings, journal):
                journal.say(f"{folder} already holds the model for these settings and samples")
            else:
                with one_blas_thread():  # more crawl if a core is busy
                    summary = _fit(samples, settings, journal)
            summary["budget_seconds"] = settings.budget
            write_atomically(folder / SUMMARY_FILE, json.dumps(summary, indent=2) + "\n")
            journal.finish()
            tracker.summarise(summary)
    return summary | {"checkpoint": str(folder)}


def _fit(samples: Samples, settings: TrainingSettings, journal: Journal) -> dict[str, Any]:
    load_kernels(lambda: journal.say(compiling_notice()), grid=samples.base.on_grid)
    began, recipe = time.perf_counter(), settings.recipe
    any_fleet, custom = recipe.model == "unitwise", settings.custom
    journal.say(
        f"Fitting {recipe.model} on {len(samples.training)} samples, "
        f"and validating on {len(samples.validation)}"
    )
    survey = Survey(samples, any_fleet=any_fleet)
    if recipe.network is not None:
        from l2o.training.network_fit import fit_networks

        arrays = fit_networks(samples, survey, recipe.network, settings, journal)
    else:
        arrays = fit_neighbours(samples, survey, recipe.neighbours or 1)
    if not any_fleet:
        arrays |= {"roster.lowest": survey.lowest, "roster.highest": survey.highest}
    description = Description(
        model=recipe.model,
        periods=samples.base.periods,
        units=None if any_fleet else list(samples.base.fleet.names),
        formulations=sorted(survey.formulations),
        ranges=survey.ranges,
        fingerprint=journal.fingerprint,
        rows=[[*name, unit] for name, unit in samples.rows.items()],
        custom=asdict(custom) if custom else None,
    )
    model = Model(description, arrays, str(settings.checkpoint), settings.network)
    corrector = fit_corrector(model, samples, settings.other_seconds / 2, recipe.seed)
    arrays |= prefixed("corrector", corrector)
    model = Model(description, arrays, str(settings.checkpoint), settings.network)
    assessment = assess(model, samples, settings.other_seconds)
    journal.record_final(time.perf_counter() - began, assessment.validation_log_loss)
    model.description = replace(
        description,
        calibration=assessment.calibration,
        first_threshold=assessment.first_threshold,
        price_gap=assessment.price_bound_gap,
        schedule_gap=assessment.schedule_gap,
        rough_gap=assessment.rough_gap,
    )
    model.save(settings.checkpoint)
    return {
        "version": VERSION,
        "model": recipe.model,
        "samples": len(samples),
        "training_samples": len(samples.training),
        "validation_samples": len(samples.validation),
        "split": samples.split,
        "missed_gap": sum(dataset.missed_gap for dataset in samples.datasets),
        "build_core_seconds": samples.build_core_seconds,
        "fit_seconds": time.perf_counter() - began,
        "stopped_by": journal.stopped_by,
        **asdict(assessment),
        "datasets": [str(dataset.directory) for dataset in samples.datasets],
        "settings": asdict(recipe),
        "fingerprint": journal.fingerprint,
    }


def _finished_summary(settings: TrainingSettings, journal: Journal) -> dict[str, Any] | None:
    """The summary of an earlier run that did exactly this, if its model is still whole."""
    folder = settings.checkpoint
    try:
        summary = json.loads((folder / SUMMARY_FILE).read_bytes())
        if summary["fingerprint"] == journal.fingerprint and (folder / MODEL_FILE).exists():
            same = (
                load_model(folder, settings.network).description.fingerprint == journal.fingerprint
            )
            return summary if same else None
    except InputError as error:
        journal.say(f"{error}; fitting it again")
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        pass
    return None


def _distinct(datasets: list[Dataset]) -> list[Dataset]:
    folders = [dataset.directory.resolve() for dataset in datasets]
    for position, folder in enumerate(folders):
        if folder in folders[:position]:
            raise InputError(f"extra_datasets: {folder} is already among this run's datasets")
    return datasets


def _check_torch(device: str) -> None:
    if sys.platform == "darwin" and "faiss" in sys.modules and "torch" not in sys.modules:
        raise InputError(
            "this process has loaded FAISS, which can crash beside torch on macOS: "
            "train the network in a new process"
        )
    if device not in ("auto", "cpu"):
        from l2o.training.network_fit import check_device

        check_device(device)


@contextmanager
def _sole_writer(folder: Path) -> Iterator[None]:
    """Lock the folder, and clear what a killed run left half written."""
    folder.mkdir(parents=True, exist_ok=True)
    try:
        held = FileLock(folder / ".lock").acquire(blocking=False)
    except Timeout:
        raise InputError(f"{folder}: another run is training into this checkpoint") from None
    with held:
        for scratch in (*folder.glob(".*.partial"), *folder.glob("resume/.*.partial")):
            scratch.unlink(missing_ok=True)
        yield
