"""`minim-relax defect`: one defect or complex, at one size or a series of sizes."""

from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .._base import write_text
from .._base.stored import RESULT_FILE
from .._landscape.defect import relax_defect, size_series
from ..report import plot_convergence, plot_size_series, save_history
from . import output, values
from .console import Console, Status
from .inputs import calculator_charges, conditions, given, read_defects, read_inputs, supercell

_STARTS = "search"  # The subfolder in which a search keeps its relaxations.
_SIZES: dict[str, Callable[[str], Any]] = {
    "neighbours": values.count,
    "radius": values.positive,
    "supercell": values.repeats,
}


def run(arguments: Namespace, console: Console) -> Status:
    settings = _size(arguments)
    settings |= given(arguments, "tolerance", "embedding", "outer_radius", "fmax", "steps", "rattle", "seed")
    settings |= given(arguments, "budget", "workers", "scheduler")
    host, model, job = read_inputs(arguments)
    settings |= conditions(arguments, job) | calculator_charges(arguments)
    settings |= given(arguments, "keep_symmetry", "saddle")
    defects = read_defects(arguments, host, job)
    if job is not None and job.saddle and not arguments.defects:
        settings["saddle"] = True
    if (
        job is not None
        and job.radius
        and not (arguments.calculator or settings.keys() & {*_SIZES, "tolerance"})
    ):
        settings["radius"] = job.radius
    defect = defects[0] if len(defects) == 1 else defects
    words = [word for kind, rest in arguments.defects for word in (kind, *rest)]
    folder = output.chosen_folder(arguments, *words or ["defect"])
    with output.output_folder(folder, arguments, console) as stage:
        settings["logfile"] = console.logfile
        if arguments.series:
            result: Any = size_series(host, defect, model, search=arguments.search, **settings)
        elif arguments.search:
            starts = folder / _STARTS
            with output.resumable_folder(starts, "starts", console):
                settings |= {"out": starts, "overwrite": arguments.overwrite}
                result = relax_defect(host, defect, model, search=True, **settings)
        else:
            result = relax_defect(host, defect, model, trajectory=stage / output.TRAJECTORY, **settings)
        _write(result, bool(arguments.series), stage)
    output.report(console, result.summary(), result.to_dict(), folder)
    return Status.SUCCESS if result.converged else Status.NO_MINIMUM


def _size(arguments: Namespace) -> dict[str, Any]:
    """The one size keyword asked for, if any; for a series, its value is a list."""
    if arguments.series:
        kind, *sizes = arguments.series
        kind = kind.replace("neighbors", "neighbours")
        if kind not in _SIZES:
            raise ValueError(
                "--series starts with neighbours, radius or supercell, as in --series neighbours 70 150 300."
            )
        return {kind: [values.converted(_SIZES[kind], size, "--series") for size in sizes]}
    return supercell(arguments) or given(arguments, "neighbours", "radius")


def _write(result: Any, series: bool, stage: Path) -> None:
    """The result first, so that it is kept if a figure fails. A series keeps its largest run's structure."""
    result.save(stage / RESULT_FILE)
    write_text(stage / output.SUMMARY, result.summary() + "\n")
    largest = result.results[-1] if series else result
    output.save_structure(largest.atoms, stage)
    save_history(largest, stage / output.HISTORY)
    output.save_figure(plot_convergence(result), stage / "convergence")
    if series:
        output.save_figure(plot_size_series(result), stage / "series")
