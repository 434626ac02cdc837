"""From a survey's runs to its result: the ranked minima, the reaction energies and the notes."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from contextlib import suppress
from typing import Any

from ..._base import Note, NoteKind
from ..._base.crystals import ion_types
from ..._defects.results.defect import DefectResult, provenance_of
from ..._defects.results.formation import BULK_ENERGY_RECIPE, doubt_about_reservoir
from ..._defects.results.reactions import error_of, frenkel_energy, lost_ions, schottky_energy
from ..._hosts.host import Host
from .ranking import Run, ranked
from .result import SurveyEntry, SurveyFailure, SurveyResult

_NAMES_LISTED = 5

_OF_ONE_DEFECT = NoteKind("note of one defect", "{defect}: {note}")
_OF_SEVERAL_DEFECTS = NoteKind("note of several defects", "{defect}: {note} Likewise {others}.")
_NO_RESERVOIR = NoteKind(
    "no reservoir",
    "There is no Schottky energy, since {doubt}. To get it, call schottky_energy(vacancies, "
    "lattice_energy=...) with the lowest vacancy of each ion from the survey's results. The lattice energy "
    f"is {BULK_ENERGY_RECIPE}.",
)


def assemble(
    host: Host,
    inputs: dict[str, Any],
    runs: Sequence[Run],
    crashes: Sequence[SurveyFailure],
    notes: Sequence[Note],
) -> SurveyResult:
    """The report on all runs, which come in the order of the plan. Only verified minima count."""
    verified = [run for run in runs if run.result.verified]
    unverified = [_failure(run) for run in runs if not run.result.verified]
    entries, recombined = ranked(host.atoms, verified)
    results = {run.job.name: run.result for run in runs}

    singles = [entry for entry in entries if not entry.parts]
    lowest = {entry.composition: results[entry.name] for entry in singles if entry.rank == 1}
    types = list(dict.fromkeys(ion_types(host.atoms)))
    frenkel = {
        name: frenkel_energy(lowest[f"-{name}"], lowest[f"+{name}"])
        for name in types
        if f"-{name}" in lowest and f"+{name}" in lowest
    }
    schottky = _schottky(lowest, types)
    return SurveyResult(
        inputs=inputs,
        entries=tuple(entries),
        failures=(*unverified, *crashes),
        recombined=tuple(recombined),
        frenkel=frenkel,
        schottky=schottky,
        _frenkel_errors={name: error_of(energy) for name, energy in frenkel.items()},
        _schottky_error=error_of(schottky),
        notes=(
            *notes,
            *_notes_of_entries(verified, entries, notes),
            *_no_reservoir(verified),
        ),
        result_files={run.job.name: run.file for run in runs if run.file},
        results=results,
    )


def _failure(run: Run) -> SurveyFailure:
    doubt = "Not verified as a minimum. " if run.result.converged else ""
    return SurveyFailure(run.job.name, doubt + run.result.message, run.file)


def _schottky(lowest: dict[str, DefectResult], types: Sequence[str]) -> float | None:
    """From the `lowest` single defect of each composition, if every type of ion has a vacancy among them."""
    of_ions = [lowest[f"-{name}"] for name in types if f"-{name}" in lowest]
    of_molecules = [result for result in lowest.values() if len(lost_ions(result)) > 1]
    vacancies = of_ions + of_molecules
    if {name for result in vacancies for name in lost_ions(result)} != set(types):
        return None
    # The vacancies may not add up to a formula unit in just one way, or the host may be no perfect crystal.
    with suppress(ValueError):
        return schottky_energy(vacancies)
    return None


def _no_reservoir(runs: Sequence[Run]) -> list[Note]:
    """A note if the host cannot give the lattice energy that a Schottky energy needs."""
    doubt = doubt_about_reservoir(provenance_of(runs[0].result)) if runs else None
    return [_NO_RESERVOIR(doubt=doubt)] if doubt else []


def _notes_of_entries(
    runs: Sequence[Run], entries: Sequence[SurveyEntry], shared: Sequence[Note]
) -> list[Note]:
    """Those that are not `shared`. Of notes that differ only in their numbers, the first stands for all."""
    shown = {entry.name for entry in entries}
    by_topic: dict[Hashable, list[tuple[str, Note]]] = defaultdict(list)
    for run in runs:
        for note in run.result.notes:
            if run.job.name in shown and note not in shared:
                by_topic[note.topic].append((run.job.name, note))
    notes = []
    for (defect, note), *alike in by_topic.values():
        if alike:
            others = _first_few([other for other, _ in alike])
            notes.append(_OF_SEVERAL_DEFECTS(defect=defect, note=note, others=others))
        else:
            notes.append(_OF_ONE_DEFECT(defect=defect, note=note))
    return notes


def _first_few(names: Sequence[str]) -> str:
    listed = "; ".join(names[:_NAMES_LISTED])
    n_more = len(names) - _NAMES_LISTED
    return f"{listed}; and {n_more} more" if n_more > 0 else listed
