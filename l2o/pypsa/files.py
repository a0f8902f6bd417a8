"""Networks on disk: a NetCDF file, or a folder of CSV files."""

from __future__ import annotations

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from l2o.errors import InputError
from l2o.pypsa import require_pypsa
from l2o.runtime.atomic import replacing

if TYPE_CHECKING:
    import pypsa


def is_network(path: Path) -> bool:
    return path.suffix.lower() == ".nc" or (path / "buses.csv").is_file()


def read_network(path: Path) -> pypsa.Network:
    require_pypsa()
    import pypsa

    # PyPSA would otherwise ask the internet for its latest version.
    with _quietly(), pypsa.option_context("general.allow_network_requests", False):
        network = pypsa.Network()
        load = network.import_from_csv_folder if path.is_dir() else network.import_from_netcdf
        try:
            load(path.resolve())
        except Exception as error:  # its readers raise whatever their parsers do
            cause = str(error).strip().partition("\n")[0] or type(error).__name__
            raise InputError(f"{path}: PyPSA cannot read it: {cause}") from None
    return network


def write_network(path: Path, network: pypsa.Network) -> None:
    try:
        with _quietly(), replacing(path) as scratch:
            network.export_to_netcdf(scratch)
    except (OSError, RuntimeError) as error:  # NetCDF reports a full disk as the second
        raise InputError(f"{path}: cannot be written: {error}") from None


@contextmanager
def _quietly() -> Iterator[None]:
    """A new network sets up logging for the whole process, unless there is a handler already."""
    log, placeholder = logging.getLogger("pypsa"), logging.NullHandler()
    level = log.level
    logging.root.addHandler(placeholder)
    log.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore", category=FutureWarning):  # for programmers
            yield
    finally:
        log.setLevel(level)
        logging.root.removeHandler(placeholder)
