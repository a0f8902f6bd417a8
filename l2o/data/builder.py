"""Solving sampled days until the budget is spent."""

from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout
from omegaconf import DictConfig

from l2o.data.dataset import Dataset
from l2o.data.identity import dataset_directory, dataset_settings, require_same_settings
from l2o.data.journal import Journal
from l2o.data.labelling import Recipe, label, needed_fields
from l2o.data.manifest import MANIFEST
from l2o.data.progress import BuildProgress
from l2o.data.scenarios import Scenarios, load_scenarios
from l2o.data.store import Store
from l2o.errors import InputError
from l2o.keys import Keys
from l2o.runtime.progress import say
from l2o.runtime.workers import Workers, open_workers, worker_count

_HOPELESS = 20  # skipped days, with none solved, after which a build gives up
_LOCK_SECONDS = 0.5
_ROUNDING_SECONDS = 1e-6


def build_dataset(
    config: DictConfig,
    budget_seconds: float,
    workers: int | None = None,
    seed: int = 0,
    cluster: str | None = None,
) -> Dataset:
    """Spend what earlier runs left of the budget, and return the samples finished within it."""
    keys, workers = Keys.of(config, "data."), worker_count(workers)
    scenarios = load_scenarios(config)
    settings = dataset_settings(keys, scenarios, seed)
    directory = dataset_directory(keys, settings)

    lock, waiting = FileLock(directory / ".lock"), False
    while (store := _open(directory, settings)) is None or not _spent(store, budget_seconds):
        directory.mkdir(parents=True, exist_ok=True)
        try:
            held = lock.acquire(timeout=_LOCK_SECONDS)
        except Timeout:
            if not waiting:
                say(f"Waiting for another run that is building {directory}")
            waiting = True
            continue
        with held:
            store = _open(directory, settings) or Store.create(
                directory, settings, scenarios.training_templates, needed_fields(scenarios)
            )
            if not _spent(store, budget_seconds):
                _extend(store, scenarios, budget_seconds, workers, cluster)
    return _finished(store, budget_seconds)


def _open(directory: Path, settings: dict[str, Any]) -> Store | None:
    if not (directory / MANIFEST).exists():
        return None
    store = Store.open(directory)
    require_same_settings(store, settings)
    return store


def _spent(store: Store, budget_seconds: float) -> bool:
    return store.manifest.spent_seconds >= budget_seconds - _ROUNDING_SECONDS


def _extend(
    store: Store, scenarios: Scenarios, budget_seconds: float, count: int, cluster: str | None
) -> None:
    store.verify()
    for leftover in store.directory.glob(f".{MANIFEST}.*.partial"):
        leftover.unlink()
    if cluster is None:
        from l2o.solver.warmup import compiling_notice, load_kernels

        load_kernels(lambda: say(compiling_notice()), grid=scenarios.base.on_grid)
    settings = store.manifest.settings
    recipe = Recipe(
        scenarios,
        settings["seed"],
        settings["gap"],
        settings["sample_time_limit"],
        store.record_type,
    )
    left = budget_seconds - store.manifest.spent_seconds
    say(
        f"Building {store.directory}: {store.manifest.samples:,} samples so far, {left:,.0f} s left"
    )
    journal = Journal(store)
    with open_workers(count, cluster) as workers:
        try:
            _solve_days(workers, recipe, journal, budget_seconds)
        except KeyboardInterrupt:
            _commit(journal)
            say(f"Kept {journal.store.manifest.samples:,} samples; the same command carries on")
            raise
        except Exception:
            _commit(journal)
            raise
        _commit(journal)


def _solve_days(workers: Workers, recipe: Recipe, journal: Journal, budget_seconds: float) -> None:
    samples, skipped = journal.store.manifest.samples, 0
    with BuildProgress(samples, journal.spent_seconds, budget_seconds) as progress:

        def tick() -> bool:
            journal.commit_if_due()
            progress.show(journal.spent_seconds)
            return journal.spent_seconds >= budget_seconds

        for outcome in workers.run(label, recipe, journal.indices(), tick):
            journal.add(outcome)
            progress.count(outcome)
            samples += outcome.record is not None
            skipped += outcome.record is None
            if outcome.record is None and skipped == 1:
                say(f"Skipping {outcome.reason}")
            if not samples and skipped >= _HOPELESS:
                raise InputError(
                    f"none of {skipped} sampled days has a schedule, so no dataset can be built. "
                    f"The last was {outcome.reason}"
                )


def _commit(journal: Journal) -> None:
    try:
        journal.commit()
    except OSError as error:
        store = journal.store
        raise OSError(
            error.errno,
            f"{error.strerror}; {store.manifest.samples:,} samples are safe, "
            "and the same command carries on",
            str(store.directory),
        ) from error


def _finished(store: Store, budget_seconds: float) -> Dataset:
    dataset, manifest = Dataset(store, budget_seconds), store.manifest
    skipped = f"{manifest.infeasible:,} infeasible and {manifest.unsolved:,} unsolved days skipped"
    if not len(dataset):
        hopeless = manifest.infeasible + manifest.unsolved and not manifest.samples
        raise InputError(
            f"{store.directory}: no day was solved within budget={budget_seconds:g}s; "
            + (f"{skipped}, so check the fleet and its demand" if hopeless else "give it longer")
        )
    say(
        f"Dataset {store.directory}: {len(dataset):,} samples, of which {dataset.missed_gap:,} "
        f"missed the {100 * manifest.settings['gap']:g}% gap; {skipped}"
    )
    return dataset
