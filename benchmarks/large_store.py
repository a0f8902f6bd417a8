"""Opening and fitting a store of a million samples, with the time and memory that it takes.

python benchmarks/large_store.py --samples 1000000 data=orlib200 data.root=DIR

The samples are copies of those that 20 s of solving gives: this measures size, and not quality.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

from l2o.config import compose
from l2o.data.builder import build_dataset
from l2o.data.store import Store

_BUDGET = 48 * 3600.0
_AT_ONCE = 10_000


def fill(store: Store, samples: int) -> Store:
    solved = np.concatenate(store.records(np.inf))
    each = (_BUDGET - store.manifest.spent_seconds) / (samples - len(solved))
    while (first := store.manifest.samples) < samples:
        records = np.resize(solved, min(_AT_ONCE, samples - first))
        records["index"], records["budget_seconds"] = first + np.arange(len(records)), 0.999 * each
        store = store.append(records, next_index=first + len(records))
    return store.append(solved[:0], open_seconds=_BUDGET)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=1_000_000)
    parser.add_argument("settings", nargs="*", metavar="KEY=VALUE", help="as for train.py")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        home = Path(folder)
        keys = [*arguments.settings, f"data.dir={home / 'dataset'}", f"checkpoint={home}"]
        build_dataset(compose("train", keys).data, 20, 1)
        store = fill(Store.open(home / "dataset"), arguments.samples)
        command = [sys.executable, "-m", "l2o", "train", *keys, "budget=48h", "wandb.mode=disabled"]
        began, own = time.perf_counter(), 0
        with psutil.Popen(command, stdout=sys.stderr) as child:
            while child.poll() is None:
                with suppress(psutil.Error):  # the store's mapped pages are the system's to drop
                    memory = child.memory_info()
                    own = max(own, memory.rss - getattr(memory, "shared", 0))
                time.sleep(0.1)
        if child.returncode:
            raise subprocess.CalledProcessError(child.returncode, command)
        seconds, summary = time.perf_counter() - began, (home / "summary.json").read_text()
        size = store.manifest.samples * store.record_type.itemsize
        print("| samples stored | GB stored | samples read | seconds | peak memory, GB |")
        print(f"|---|---|---|---|---|\n| {store.manifest.samples:,} | {size / 1e9:.1f} ", end="")
        print(f"| {json.loads(summary)['samples']:,} | {seconds:.0f} | {own / 1e9:.2f} |")


if __name__ == "__main__":
    main()
