"""Tiny data settings, and tasks that a worker process can import."""

import os
import time
from pathlib import Path

import psutil

from l2o.config import compose

TINY = ["data.units=12", "data.hours=8", "data.gap=0.05", "data.sample_time_limit=0.5s"]


def data_config(*overrides):
    return compose("train", list(overrides)).data


def wait_until(condition, seconds=120):
    """The limit only keeps a failure from hanging."""
    give_up = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < give_up, "the condition never came true"
        time.sleep(0.02)


def has_ended(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def die_once(folder, task):
    marker = Path(folder) / "died"
    if task == 2 and not marker.exists():
        marker.touch()
        os._exit(9)
    print("noise that must not reach the pipe")
    return task, os.environ["OMP_NUM_THREADS"]


def always_die(_, task):
    os._exit(9)


def announce_and_hang(folder, task):
    (Path(folder) / f"{os.getpid()}.pid").touch()
    time.sleep(600)
