"""Building a dataset and fitting a model to it."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from l2o.training.run import main, train

__all__ = ["main", "train"]


def __getattr__(name: str) -> Any:
    """Loaded on first use, so that evaluation can track a run without scikit-learn."""
    if name not in __all__:
        raise AttributeError(f"module 'l2o.training' has no attribute {name!r}")
    from l2o.training import run

    return getattr(run, name)
