"""The figures of a paper on one defect: its neighbourhood, its displacement field and its dilute limit.

python examples/defect_figures.py docs/images
"""

import sys
from pathlib import Path

from relax import size_series
from relax.potentials import load
from relax.report import plot_displacements, plot_neighbourhood, plot_size_series
from relax.structures import Vacancy, crystal

folder = Path(sys.argv[1] if len(sys.argv) > 1 else ".")
host, model = crystal("m-ZrO2"), load("pedone2006")
# In a frozen crystal the energy approaches its limit slowly, which shows the extrapolation at work.
series = size_series(host, Vacancy("O1"), model, neighbours=[70, 120, 199, 300], embedding="frozen")
print(series.summary())

largest = series.results[-1]
plot_size_series(series).savefig(folder / "series.png")
plot_displacements(largest).savefig(folder / "displacements.png")
plot_neighbourhood(largest).savefig(folder / "neighbourhood.png")
