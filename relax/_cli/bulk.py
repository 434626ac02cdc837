"""`minim-relax bulk`: the relaxed crystal and its properties."""

from argparse import Namespace
from contextlib import nullcontext

from .._hosts.host import properties, relax_host
from . import output
from .console import Console, Status
from .inputs import conditions, read_inputs


def run(arguments: Namespace, console: Console) -> Status:
    atoms, model, job = read_inputs(arguments)
    state = conditions(arguments, job)
    folder = arguments.out
    with output.output_folder(folder, arguments, console) if folder else nullcontext() as stage:
        if not arguments.no_relax:
            atoms = relax_host(atoms, model, **state)
        found = properties(atoms, model, pressure=state.get("pressure", 0.0))
        if stage:
            output.save_result(found.to_dict(), found.summary(), stage)
            if not arguments.no_relax:
                output.save_structure(atoms, stage)
    output.report(console, found.summary(), found.to_dict(), folder)
    return Status.SUCCESS if found.stable else Status.NO_MINIMUM
