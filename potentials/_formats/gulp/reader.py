"""Read a whole GULP file: scan it, then make its structure and its model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from ..._model import ForceField
from .model import Parameters
from .scan import Scan
from .structure import Structure, read_structure, split_structures
from .vocabulary import MOVING_KEYWORDS, NO_FLAGS_KEYWORDS, OTHER_JOB_KEYWORDS


@dataclass(frozen=True)
class GulpFile:
    """What a GULP file holds, and `notes` on what was skipped. A library has an empty `structure`.

    With `transition`, it asks for a saddle of its defect.
    """

    model: ForceField | None
    structure: Structure
    fixed_cell: bool
    transition: bool
    notes: tuple[str, ...]


def read_gulp(
    text: str,
    path: Path,
    species: Sequence[str] = (),
    with_model: bool = True,
    choose: Callable[[list[str]], int] | None = None,
    as_job: bool = False,
) -> GulpFile:
    """Read a library or an input. `species` are the labels to use where an element has several.

    `choose` takes the names of the file's structures and gives the number of the one to read. Without it,
    the model covers the ions of them all. `as_job` refuses keywords that ask for more than a relaxation.
    """
    scan = Scan(text, path, libraries=with_model)
    notes = scan.notes
    job_errors = []
    for keyword, line in scan.keywords.items():
        if keyword == "fit":
            if with_model:
                notes.append(line.say("no fit is made: these are its starting parameters, not fitted ones."))
                advice = "take the fitted parameters from GULP's dump file, or remove 'fit'"
                job_errors.append(line.error(f"GULP's 'fit' is not supported; {advice}."))
        elif keyword in OTHER_JOB_KEYWORDS:
            job_errors.append(line.error(f"GULP's '{keyword}' is not supported; a job here is a relaxation."))
    keywords = scan.keywords.keys()
    has_flags = not keywords.isdisjoint(MOVING_KEYWORDS) and keywords.isdisjoint(NO_FLAGS_KEYWORDS)
    if {"conp", "conv"} <= keywords:
        job_errors.append(scan.keywords["conv"].error("'conp' and 'conv' contradict each other; keep one."))
    if as_job and job_errors:
        raise job_errors[0]
    names, parts = split_structures(scan.blocks)
    if choose:
        structure = read_structure(parts[choose(names)], has_flags, notes)
    else:
        structure, *others = (read_structure(part, has_flags, notes) for part in parts)
        structure.sites += [site for other in others for site in other.sites]
    transition = scan.keywords.get("transition")
    if as_job and transition and not structure.defects:
        raise transition.error("GULP's 'transition' is supported only for a defect, and this job has none.")
    model = Parameters(scan.blocks, keywords, structure, path, notes).model(species) if with_model else None
    return GulpFile(model, structure, "conv" in keywords, transition is not None, tuple(dict.fromkeys(notes)))
