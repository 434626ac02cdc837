"""`minim-relax survey`: every distinct defect of a host."""

from argparse import Namespace

from .._landscape.survey.workflow import survey
from . import output
from .console import Console, Status
from .inputs import calculator_charges, conditions, given, read_inputs, supercell

_OPTIONS = (
    *("interstitials", "split_interstitials", "antisites", "dopants"),
    *("pair_distance", "paired", "cluster_size", "search", "budget", "distortions", "rattle", "seed"),
    *("neighbours", "radius", "tolerance", "embedding", "fmax", "steps", "workers", "scheduler"),
)


def run(arguments: Namespace, console: Console) -> Status:
    host, model, job = read_inputs(arguments)
    if job is not None and (job.defects or job.radius):
        console.note(f"A survey takes only the structure and the model from {arguments.host}.")
    folder = output.chosen_folder(arguments, "survey")
    with output.resumable_folder(folder, "defects", console):
        result = survey(
            host,
            model,
            vacancies=not arguments.no_vacancies,
            out=folder,
            overwrite=arguments.overwrite,
            **conditions(arguments, job),
            **calculator_charges(arguments),
            **supercell(arguments),
            **given(arguments, *_OPTIONS),
        )
    text = f"{result.summary().rstrip()}\n\nWritten to {folder}"
    console.result(text, result.to_dict() | {"files": [str(path) for path in result.files]})
    return Status.SUCCESS if result.converged else Status.NO_MINIMUM
