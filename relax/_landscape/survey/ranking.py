"""From relaxations to distinct minima, their ranks and reaction energies. Only verified minima count."""

import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
from ase import Atoms

from ..._defects.configuration import Configuration
from ..._defects.results.defect import DefectResult, provenance_of
from ..._defects.results.formation import BULK_ENERGY_RECIPE, doubt_about_reservoir
from ..._defects.results.reactions import (
    binding_energy,
    error_of,
    frenkel_energy,
    net_change,
    schottky_energy,
)
from ..._jobs import Finished
from ...structures._interface import ion_types, place, symmetry
from .plan import Job
from .result import SurveyEntry, SurveyFailure, SurveyResult

Run: TypeAlias = Finished[Job, DefectResult]

_SAME_ENERGY = 0.02  # eV
_CHANGED_SITE = 0.6  # A displacement in mean spacings between ions.


def _largest_displacement(result: DefectResult) -> float:
    return float(np.linalg.norm(result.displacements, axis=1).max())


def composition(result: DefectResult) -> str:
    """The ions gained and lost, such as "+Y -O -Zr", or "none"."""
    change = net_change([result])
    gained_then_lost = sorted((count < 0, symbol, abs(count)) for symbol, count in change.items() if count)
    terms = [f"{'-' if lost else '+'}{n if n > 1 else ''}{symbol}" for lost, symbol, n in gained_then_lost]
    return " ".join(terms) or "none"


def assemble(
    host: Atoms,
    inputs: dict[str, Any],
    runs: Sequence[Run],
    crashes: Sequence[SurveyFailure],
    notes: Sequence[str],
) -> SurveyResult:
    """The report on all runs, which come in the order of the plan."""
    good = [run for run in runs if run.result.verified]
    entries, recombined = ranked(host, good)
    lowest = {
        entry.composition: next(run.result for run in good if run.job.name == entry.name)
        for entry in entries
        if entry.rank == 1 and not entry.parts
    }
    types = list(dict.fromkeys(ion_types(host)))
    vacancies = {symbol: lowest[f"-{symbol}"] for symbol in types if f"-{symbol}" in lowest}
    molecules = [result for result in lowest.values() if len(result.removed) > 1 and not result.added]
    unverified = [_failure(run) for run in runs if not run.result.verified]
    frenkel = {
        symbol: frenkel_energy(vacancy, lowest[f"+{symbol}"])
        for symbol, vacancy in vacancies.items()
        if f"+{symbol}" in lowest
    }
    schottky = _schottky([*vacancies.values(), *molecules], types)
    return SurveyResult(
        inputs=inputs,
        entries=tuple(entries),
        failures=(*unverified, *crashes),
        recombined=tuple(recombined),
        frenkel=frenkel,
        schottky=schottky,
        _frenkel_errors={symbol: error_of(energy) for symbol, energy in frenkel.items()},
        _schottky_error=error_of(schottky),
        notes=(
            *notes,
            *_own_notes(good, entries, notes),
            *_changed_sites(host, entries),
            *_no_reservoir(good),
        ),
        result_files={run.job.name: run.file for run in runs if run.file},
        results={run.job.name: run.result for run in runs},
    )


def _schottky(vacancies: Sequence[DefectResult], types: Sequence[str]) -> float | None:
    """From the lowest vacancy of each lone ion and each molecule, if no type is without one."""
    is_complete = {name for result in vacancies for name in result.removed} == set(types)
    # The vacancies may not add up to a formula unit in just one way, or the host may be no perfect crystal.
    with suppress(ValueError):
        return schottky_energy(vacancies) if is_complete else None
    return None


def _no_reservoir(runs: Sequence[Run]) -> list[str]:
    """A note if the host cannot give the lattice energy that a Schottky energy needs."""
    doubt = doubt_about_reservoir(provenance_of(runs[0].result)) if runs else None
    advice = (
        "To get it, call schottky_energy(vacancies, lattice_energy=...) with the lowest vacancy of each ion "
        f"from the survey's results. The lattice energy is {BULK_ENERGY_RECIPE}"
    )
    return [f"There is no Schottky energy, since {doubt}. {advice}."] if doubt else []


def _failure(run: Run) -> SurveyFailure:
    doubt = "Not verified as a minimum. " if run.result.converged else ""
    return SurveyFailure(run.job.name, doubt + run.result.message, run.file)


def _first_few(names: Sequence[str]) -> str:
    return "; ".join(names[:5]) + (f"; and {len(names) - 5} more" if len(names) > 5 else "")


def _own_notes(runs: Sequence[Run], entries: Sequence[SurveyEntry], shared: Sequence[str]) -> list[str]:
    """The notes of the entries' results. Of those that differ only in their numbers, one stands for all."""
    shown = {entry.name for entry in entries}
    alike: dict[str, list[tuple[str, str]]] = defaultdict(list)
    for run in runs:
        for note in run.result.notes:
            if run.job.name in shown and note not in shared:
                alike[re.sub(r"[\d.]+", "", note)].append((run.job.name, note))
    return [
        f"{name}: {note}" + (f" Likewise {_first_few([other for other, _ in rest])}." if rest else "")
        for (name, note), *rest in alike.values()
    ]


def _changed_sites(host: Atoms, entries: Sequence[SurveyEntry]) -> list[str]:
    """A note on the pairs in which an ion went most of the way to another site."""
    far = _CHANGED_SITE * np.cbrt(host.cell.volume / len(host))
    names = [entry.name for entry in entries if entry.parts and entry.largest_displacement > far]
    note = f"An ion moved over {far:.1f} Å in these pairs, so their names describe only the start"
    return [f"{note}: {_first_few(names)}."] if names else []


def ranked(host: Atoms, runs: Sequence[Run]) -> tuple[list[SurveyEntry], list[str]]:
    """The distinct minima among verified runs, and the names of those that healed.

    Single defects come before pairs, and each composition by rising energy.
    """
    # For pairs or singles of each composition: each distinct structure, with the runs that reached it.
    groups: dict[tuple[bool, str], list[tuple[Configuration, list[Run]]]] = defaultdict(list)
    recombined = []
    for run in sorted(runs, key=_how_far_moved):
        result, candidate = run.result, run.job.candidate
        placement = place(host, candidate.members)
        found = Configuration.of_defect(host, placement, result.atoms, result.initial_positions)
        if found.is_perfect:
            recombined.append(run.job.name)
            continue
        minima = groups[bool(candidate.parts), composition(result)]
        for known, merged in minima:
            if _may_merge(merged[0], run) and known.is_equivalent_to(found, symmetry(host)):
                merged.append(run)
                break
        else:
            minima.append((found, [run]))
    lowest_by_name: dict[str, DefectResult] = {}
    for run in sorted(runs, key=lambda run: run.result.defect_energy):
        lowest_by_name.setdefault(run.job.candidate.name, run.result)
    entries = []
    for minima in groups.values():
        ordered = sorted((merged for _, merged in minima), key=lambda merged: merged[0].result.defect_energy)
        least = ordered[0][0].result.defect_energy
        entries += [_entry(merged, rank, least, lowest_by_name) for rank, merged in enumerate(ordered, 1)]
    entries.sort(
        key=lambda e: (bool(e.parts), round(e.defect_energy - e.above_lowest, 6), e.composition, e.rank)
    )
    return entries, sorted(recombined)


def _how_far_moved(run: Run) -> tuple[int, int]:
    """Of equal structures, the start that moved least stands for all: its region is the best centred."""
    return round(100 * _largest_displacement(run.result)), run.job.distortion


def _may_merge(one: Run, other: Run) -> bool:
    """Starts of one candidate share a region or a tolerance, so the same minimum has the same energy."""
    gap = abs(one.result.defect_energy - other.result.defect_energy)
    errors = sum(run.result.error or 0.0 for run in (one, other))
    return one.job.candidate != other.job.candidate or gap < _SAME_ENERGY + errors


def _entry(
    merged: list[Run], rank: int, least: float, lowest_by_name: dict[str, DefectResult]
) -> SurveyEntry:
    """The row for runs that reached one structure. `least` is the lowest energy of its composition."""
    run, result, candidate = merged[0], merged[0].result, merged[0].job.candidate
    parts = [lowest_by_name[name] for name in candidate.parts if name in lowest_by_name]
    binding = binding_energy(result, parts) if len(parts) == 2 else None
    return SurveyEntry(
        name=run.job.name,
        composition=composition(result),
        rank=rank,
        charge=round(result.charge, 9) + 0.0,
        defect_energy=result.defect_energy,
        above_lowest=result.defect_energy - least,
        relaxation_energy=result.relaxation_energy,
        largest_displacement=_largest_displacement(result),
        merged=tuple(other.job.name for other in merged[1:]),
        parts=candidate.parts,
        separation=candidate.separation,
        binding_energy=None if binding is None else float(binding),
        file=run.file,
        error=result.error,
        binding_error=error_of(binding),
    )
