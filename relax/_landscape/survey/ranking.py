"""From relaxations to distinct minima and their ranks."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from ase import Atoms

from ..._base.crystals import symmetry
from ..._defects.configuration import Configuration
from ..._defects.results.defect import DefectResult, end_state_of, has_own_reservoir, provenance_of
from ..._defects.results.reactions import (
    binding_energy,
    error_of,
    is_misnamed,
    net_change,
)
from ..._jobs import Finished
from ...structures._interface import place
from .plan import Job
from .result import SurveyEntry

Run: TypeAlias = Finished[Job, DefectResult]

NO_CHANGE = "none"
_SAME_ENERGY = 0.02  # eV. Two starts that match within the tolerance on positions differ by less.


@dataclass
class _Minimum:
    """One structure, and the runs that reached it. The first of those stands for all."""

    configuration: Configuration
    runs: list[Run]

    @property
    def energy(self) -> float:
        return self.runs[0].result.defect_energy


def _largest_displacement(result: DefectResult) -> float:
    return float(np.linalg.norm(result.displacements, axis=1).max())


def composition(result: DefectResult) -> str:
    """The ions gained and lost, such as "+Y -O -Zr", or "none"."""
    change = net_change([result])
    gained = [_counted("+", count, name) for name, count in sorted(change.items()) if count > 0]
    lost = [_counted("-", -count, name) for name, count in sorted(change.items()) if count < 0]
    return " ".join(gained + lost) or NO_CHANGE


def _counted(sign: str, count: int, name: str) -> str:
    return f"{sign}{name}" if count == 1 else f"{sign}{count}{name}"


def ranked(host: Atoms, runs: Sequence[Run]) -> tuple[list[SurveyEntry], list[str]]:
    """The distinct minima among verified runs, and the names of those that healed.

    Single defects come first, then complexes by their size, and each composition by rising energy.
    """
    groups, recombined = _distinct_minima(host, runs)
    lowest_by_name: dict[str, DefectResult] = {}
    for run in sorted(runs, key=lambda run: run.result.defect_energy):
        lowest_by_name.setdefault(run.job.candidate.name, run.result)
    entries = []
    for minima in groups:
        minima.sort(key=lambda minimum: (minimum.energy, not minimum.runs[0].job.candidate.is_searched))
        for rank, minimum in enumerate(minima, 1):
            entries.append(_entry(minimum.runs, rank, minima[0].energy, lowest_by_name))
    return sorted(entries, key=_place_in_table), sorted(recombined)


def _distinct_minima(host: Atoms, runs: Sequence[Run]) -> tuple[list[list[_Minimum]], list[str]]:
    """The minima of each composition and number of parts, and the names of healed runs."""
    groups: dict[tuple[int, str], list[_Minimum]] = defaultdict(list)
    recombined = []
    for run in sorted(runs, key=_how_far_moved):
        placement = place(host, run.job.candidate.members)
        found = Configuration.of_defect(host, placement, run.result.atoms, run.result.initial_positions)
        if found.is_perfect:
            recombined.append(run.job.name)
            continue
        minima = groups[len(run.job.candidate.parts), composition(run.result)]
        for known in minima:
            if _may_merge(known.runs[0], run) and known.configuration.is_equivalent_to(found, symmetry(host)):
                known.runs.append(run)
                break
        else:
            minima.append(_Minimum(found, [run]))
    return list(groups.values()), recombined


def _place_in_table(entry: SurveyEntry) -> tuple[int, float, str, int]:
    """Rounding keeps a composition's entries together, whatever the round-off in their lowest energy."""
    lowest = round(entry.defect_energy - entry.above_lowest, 6)
    return len(entry.parts), lowest, entry.composition, entry.rank


def _how_far_moved(run: Run) -> tuple[float, int]:
    """Of equal structures, the start that moved least stands for all: its region is the best centred."""
    return round(_largest_displacement(run.result), 2), run.job.distortion


def _may_merge(one: Run, other: Run) -> bool:
    """Starts of one candidate share a region or a tolerance, so the same minimum has the same energy.

    A search has compared its state with the others already.
    """
    if one.job.candidate.is_searched or other.job.candidate.is_searched:
        return False
    gap = abs(one.result.defect_energy - other.result.defect_energy)
    errors = sum(run.result.error or 0.0 for run in (one, other))
    return one.job.candidate != other.job.candidate or gap < _SAME_ENERGY + errors


def _entry(
    merged: list[Run], rank: int, least: float, lowest_by_name: dict[str, DefectResult]
) -> SurveyEntry:
    """The row for runs that reached one structure. `least` is the lowest energy of its composition."""
    run = merged[0]
    result = run.result
    candidate = run.job.candidate
    apart = candidate.ground_states or candidate.parts
    parts = [lowest_by_name[name] for name in apart if name in lowest_by_name]
    has_binding = parts and len(parts) == len(candidate.parts) and not is_misnamed(result)
    binding = binding_energy(result, parts) if has_binding else None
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
        description=result.description,
        positions=end_state_of(result).fractional_positions(provenance_of(result).enlargement),
        changed_identity=result.changed_identity,
        formation_energy=result.formation_energy() if has_own_reservoir(result) else None,
    )
