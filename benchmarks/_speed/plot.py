"""Time and memory against the number of atoms, at 1e-6 eV/Å."""

from collections.abc import Callable
from pathlib import Path

from relax.report._style import add_legend, colour, dashes, marker, new_figure, styled

from .cases import ARGON, ASE, CASES, LAMMPS, Case
from .race import Run

_SERIES: dict[str, Callable[[Run], bool]] = {
    "relax_defect, numba": lambda run: run.contestant == "relax_defect" and run.backend == "numba",
    "relax_defect, NumPy": lambda run: run.contestant == "relax_defect" and run.backend == "numpy",
    "MINIM(atoms), numba": lambda run: run.contestant == "MINIM" and run.backend == "numba",
    "best of ASE, numba": lambda run: run.contestant in ASE and run.backend == "numba",
    "best of LAMMPS": lambda run: run.contestant in LAMMPS,
}


def plot_scaling(runs: list[Run], path: Path) -> None:
    """Save the figure, if any supercell was run. Each point is the fastest converged run of its series."""
    cells = [case for case in CASES if case.repeats and case.fmax == 1e-6]
    ionic = [case for case in cells if case.system != ARGON]
    series = {label: _points(ionic, runs, belongs) for label, belongs in _SERIES.items()}
    argon = [case for case in cells if case.system == ARGON]
    series["relax_defect, argon"] = _points(argon, runs, _SERIES["relax_defect, numba"])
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


def _points(cases: list[Case], runs: list[Run], belongs: Callable[[Run], bool]) -> list[tuple]:
    points = []
    for case in cases:
        finished = [run for run in runs if run.case == case.name and run.converged and belongs(run)]
        if finished:
            best = min(finished, key=lambda run: run.seconds)
            points.append((case.atoms, best.seconds, best.megabytes))
    return sorted(points)
