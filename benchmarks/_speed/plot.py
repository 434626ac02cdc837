"""Time and memory against the number of atoms, at 1e-6 eV/Å."""

from collections.abc import Callable
from pathlib import Path
from statistics import median

from relax._base.figures import add_legend, colour, dashes, marker, new_figure, styled

from .cases import ARGON, ASE, LAMMPS, Case, Entry
from .race import Run

_SERIES: dict[str, Callable[[Entry], bool]] = {
    "relax_defect, numba": Entry("relax_defect", "numba").__eq__,
    "relax_defect, NumPy": Entry("relax_defect", "numpy").__eq__,
    "MINIM(atoms), numba": Entry("MINIM", "numba").__eq__,
    "best of ASE, numba": lambda entry: entry.contestant in ASE and entry.backend == "numba",
    "best of LAMMPS": lambda entry: entry.contestant in LAMMPS,
}


def plot_scaling(results: dict[Case, list[Run]], path: Path) -> None:
    """Save the figure, if any supercell was run. Each point is the least median time of its series."""
    cells = [case for case in results if case.repeats and case.fmax == 1e-6]
    ionic = [case for case in cells if case.system != ARGON]
    series = {label: _points(ionic, results, belongs) for label, belongs in _SERIES.items()}
    argon = [case for case in cells if case.system == ARGON]
    series["relax_defect, argon"] = _points(argon, results, _SERIES["relax_defect, numba"])
    if not any(series.values()):
        return
    with styled():
        figure = new_figure(4.6)
        time, memory = figure.subplots(2, 1, sharex=True)
        for i, (label, points) in enumerate(series.items()):
            if points:
                atoms, seconds, megabytes = zip(*points, strict=True)
                style = {"color": colour(i), "marker": marker(i), "linestyle": dashes(i)}
                time.loglog(atoms, seconds, label=label, **style)
                memory.loglog(atoms, megabytes, **style)
        time.set_ylabel("Time (s)")
        memory.set(xlabel="Atoms", ylabel="Peak memory (MB)")
        add_legend(figure, *time.get_legend_handles_labels())
        figure.savefig(path)


def _points(cases: list[Case], results: dict[Case, list[Run]], belongs: Callable[[Entry], bool]) -> list:
    points = []
    for case in cases:
        if finished := [run for run in results[case] if run.converged and belongs(run.entry)]:
            points.append((case.atoms, *min((median(run.times), run.megabytes) for run in finished)))
    return sorted(points)
