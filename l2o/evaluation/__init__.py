"""Experiments on held-out days, and their report."""

from collections.abc import Sequence


def main(overrides: Sequence[str]) -> None:
    """`l2o evaluate KEY=VALUE...`"""
    # Workers import this package too, and need neither Hydra nor matplotlib.
    from l2o.evaluation.experiment import evaluate

    evaluate(overrides)
