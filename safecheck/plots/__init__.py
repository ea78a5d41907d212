"""Matplotlib plots. Each function draws on `ax`, or on a new figure, and returns the axes."""

from safecheck.plots.maps import plot_map
from safecheck.plots.paths import plot_exit, plot_paths
from safecheck.plots.tubes import plot_tube
from safecheck.plots.values import plot_bounds, plot_survival, plot_sweep

__all__ = ["plot_bounds", "plot_exit", "plot_map", "plot_paths", "plot_survival", "plot_sweep", "plot_tube"]
