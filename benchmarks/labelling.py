"""How fast datasets are built: labelled days per core-hour, and two workers against one.

python benchmarks/labelling.py --budget 60 data=orlib200 data.root=DIR
"""

import argparse
import tempfile

import numpy as np

from l2o.config import compose
from l2o.data.builder import build_dataset


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--budget", type=float, default=60, help="seconds for each build")
    parser.add_argument("--workers", type=int, nargs="+", default=[1, 2])
    parser.add_argument("settings", nargs="*", metavar="KEY=VALUE", help="as for train.py")
    arguments = parser.parse_args()

    rows, first = [], None
    for workers in arguments.workers:
        with tempfile.TemporaryDirectory() as folder:
            config = compose("train", [*arguments.settings, f"data.dir={folder}"])
            dataset = build_dataset(config.data, arguments.budget, workers, config.seed)
            first = first or len(dataset)
            per_core_hour = 3600 * len(dataset) / (workers * arguments.budget)
            rows.append(
                f"| {workers} | {len(dataset):,} | {per_core_hour:,.0f} "
                f"| {len(dataset) / first:.2f} | {np.median(dataset.seconds):.3f} "
                f"| {dataset.missed_gap} | {dataset.gap.max():.3%} |"
            )
    print("| workers | days | per core-hour | speed-up | median s | missed the gap | worst gap |")
    print("|---|---|---|---|---|---|---|", *rows, sep="\n")


if __name__ == "__main__":
    main()
