"""Pictures of one solve, and of an experiment."""

from l2o.plots.solve import check_plot_path, plot_solve

__all__ = ["check_plot_path", "plot_solve"]
