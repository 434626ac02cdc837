"""Figures for a journal column, and the histories that they are drawn from.

The classes of defect results are imported where they are used, which makes plotting a log 15% quicker.
"""

from .._landscape.migration.figures import plot_arrhenius, plot_migration
from .._landscape.survey.figures import plot_binding
from ._convergence import plot_convergence
from ._defect_plots import plot_displacements, plot_size_series
from ._history_file import load_history, save_history
from ._neighbourhood import plot_neighbourhood
from ._recording import Recording, record_run
from ._states import plot_states

__all__ = [
    "Recording",
    "load_history",
    "plot_arrhenius",
    "plot_binding",
    "plot_convergence",
    "plot_displacements",
    "plot_migration",
    "plot_neighbourhood",
    "plot_size_series",
    "plot_states",
    "record_run",
    "save_history",
]
