"""python evaluate.py experiment=time_to_gap checkpoint=DIR    (see docs/experiments.md)"""

import sys

from l2o.cli import main

if __name__ == "__main__":
    sys.exit(main(["evaluate", *sys.argv[1:]]))
