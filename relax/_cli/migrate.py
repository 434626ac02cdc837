"""`minim-relax migrate`: the hops of a vacancy or an interstitial, and its diffusivity."""

from argparse import Namespace

from .._landscape.migration.workflow import migration
from . import output
from .console import Console, Status
from .inputs import calculator_charges, conditions, given, read_defects, read_inputs, supercell

_OPTIONS = (
    *(
        "max_distance",
        "to",
        "search",
        "neighbours",
        "radius",
        "tolerance",
        "embedding",
        "outer_radius",
        "vibrating",
    ),
    *("fmax", "steps", "workers", "scheduler"),
)


def run(arguments: Namespace, console: Console) -> Status:
    settings = supercell(arguments) | given(arguments, *_OPTIONS)
    host, model, job = read_inputs(arguments)
    defects = read_defects(arguments, host, job)
    if job is not None and job.radius:
        console.note(f"A migration does not take the size of its regions from {arguments.host}.")
    if job is not None and job.saddle and not arguments.defects:
        raise ValueError(
            f"{arguments.host} has 'transition', so its defect is the start of a saddle and not a state that "
            "hops; run it with minim-relax defect, or name the defect that hops with --vacancy or "
            "--interstitial."
        )
    words = [word for kind, rest in arguments.defects for word in (kind, *rest)]
    folder = output.chosen_folder(arguments, "migration", *words)
    with output.resumable_folder(folder, "hops", console):
        result = migration(
            host,
            defects,
            model,
            out=folder,
            overwrite=arguments.overwrite,
            **conditions(arguments, job),
            **calculator_charges(arguments),
            **settings,
        )
    text = f"{result.summary()}\n\nWritten to {folder}"
    console.result(text, result.to_dict() | {"files": [str(path) for path in result.files]})
    return Status.NO_MINIMUM if result.failures else Status.SUCCESS
