"""Kill one train.py command again and again, then let it finish, and audit its dataset.

    python benchmarks/kills.py --kills 20 --budget 60 [KEY=VALUE...]

Exits with 1 if a sample was lost, changed or stored twice, or if a worker outlived a kill.
"""

import argparse
import json
import random
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

from l2o.data.dataset import Dataset
from l2o.data.manifest import MANIFEST, Manifest
from l2o.solver import load_kernels

TRAIN = Path(__file__).resolve().parents[1] / "train.py"


def spent(folder: Path) -> float:
    return Manifest.read(folder).spent_seconds if (folder / MANIFEST).exists() else 0.0


def samples(folder: Path) -> list[tuple[int, float, bytes]]:
    if not (folder / MANIFEST).exists():
        return []
    dataset = Dataset.open(folder)  # which verifies every checksum
    labels = (row.tobytes() for row in dataset.packed_commitment)
    return list(zip(dataset.index.tolist(), dataset.cost.tolist(), labels, strict=True))


def require(holds: object, fault: str) -> None:
    if not holds:
        sys.exit(f"FAILED: {fault}")


def alive(process: psutil.Process) -> bool:
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def kill_once(command: list[str], folder: Path, delay: float, after_progress: bool) -> bool:
    """Whether the run was still going when its time came."""
    before = spent(folder)
    run = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    try:
        while after_progress and run.poll() is None and spent(folder) == before:
            time.sleep(0.02)
        with suppress(subprocess.TimeoutExpired):
            require(run.wait(delay) == 0, "a run that was not killed failed")
            return False
        descendants = psutil.Process(run.pid).children(recursive=True)
    finally:
        run.kill()
        run.wait()
    patience = time.monotonic() + 30
    while any(map(alive, descendants)):
        require(time.monotonic() < patience, "a process outlived its parent")
        time.sleep(0.02)
    return True


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=20)
    parser.add_argument("--budget", type=float, default=60, help="seconds")
    parser.add_argument("--seed", type=int, default=0, help="of the moments")
    parser.add_argument("--building-only", action="store_true", help="kill only while building")
    parser.add_argument("settings", nargs="*", metavar="KEY=VALUE", help="as for train.py")
    arguments = parser.parse_args()
    moments = random.Random(arguments.seed)
    load_kernels()

    with tempfile.TemporaryDirectory() as scratch:
        folder, checkpoint = Path(scratch, "dataset"), Path(scratch, "model")
        command = [sys.executable, str(TRAIN), *arguments.settings, f"budget={arguments.budget}s"]
        command += [f"data.dir={folder}", f"checkpoint={checkpoint}"]
        kept: list[tuple[int, float, bytes]] = []
        kills = building = 0
        while kills < arguments.kills:
            # Most kills come a random time after the build resumes, and the rest at any time.
            left = arguments.budget - spent(folder)
            resumed = left > 0 and (arguments.building_only or moments.random() < 0.7)
            share = max(2 * left / (arguments.kills - kills + 1) - 1, 0.0)
            longest = (0.3 if arguments.building_only else share) if resumed else 10.0
            if not kill_once(command, folder, moments.uniform(0, longest), resumed):
                continue
            kills, building = kills + 1, building + (spent(folder) < arguments.budget)
            now = samples(folder)
            require(now[: len(kept)] == kept, "a stored sample was lost or changed")
            kept = now
        subprocess.run(command, check=True)

        final, manifest = samples(folder), Manifest.read(folder)
        tried = len(final) + manifest.infeasible + manifest.unsolved + len(manifest.unfinished)
        summary = json.loads((checkpoint / "summary.json").read_text())
        require(final[: len(kept)] == kept, "a stored sample was lost or changed")
        require(len({index for index, *_ in final}) == len(final), "a sample was stored twice")
        require(tried == manifest.next_index, "a day is not accounted for")
        require(summary["samples"] == len(Dataset.open(folder, arguments.budget)), "wrong summary")
        print(
            f"{kills} kills, {building} before the dataset was complete: {len(final):,} samples, "
            f"none lost and none twice, in {manifest.spent_seconds:.1f} s of budget"
        )


if __name__ == "__main__":
    main()
