"""Keeps timed runs from sharing a core, whichever pool, cluster or command started them."""

import getpass
import os
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import psutil
from filelock import FileLock, Timeout
from threadpoolctl import threadpool_limits

# The threads of one Dask worker would share the interpreter lock, even on separate cores.
_THIS_PROCESS = threading.Lock()


def usable_cores() -> list[int]:
    """The physical cores that this process may use. Two hyperthreads of one core count once."""
    if not hasattr(os, "sched_getaffinity"):
        return list(range(psutil.cpu_count(logical=False) or 1))
    return sorted({_first_sibling(cpu) for cpu in os.sched_getaffinity(0)})


def _first_sibling(cpu: int) -> int:
    listing = Path(f"/sys/devices/system/cpu/cpu{cpu}/topology/thread_siblings_list")
    try:
        return int(listing.read_text().replace("-", ",").split(",")[0])
    except (OSError, ValueError):
        return cpu


def core_locks() -> list[FileLock]:
    user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
    folder = Path(tempfile.gettempdir())
    return [FileLock(folder / f"l2o-{user}-core-{core}.lock") for core in usable_cores()]


@contextmanager
def core_to_ourselves() -> Iterator[None]:
    """Wait until fewer timed runs than cores are under way here, and keep libraries to a thread.

    The locks are the operating system's, so a killed process gives its core back.
    """
    with _THIS_PROCESS:
        held = _first_free(core_locks())
        try:
            with threadpool_limits(1):
                yield
        finally:
            held.release()


def _first_free(locks: list[FileLock]) -> FileLock:
    while True:
        for lock in locks:
            try:
                lock.acquire(blocking=False)
            except Timeout:
                continue
            return lock
        time.sleep(0.05)
