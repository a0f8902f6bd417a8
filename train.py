"""Build a dataset and fit a model: python train.py model=deep budget=48h"""

import sys

from l2o.cli import main

if __name__ == "__main__":
    main(["train", *sys.argv[1:]])
