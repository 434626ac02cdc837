"""Which member of a defect moves, and the starts whose relaxation finds its states."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from ...._base import Note, NoteKind
from ...._base.crystals import ion_types
from ...._defects.configuration import Configuration
from ...._defects.placement import place_in
from ...._defects.points import SAME_PLACE, Points
from ...._defects.results.defect import DefectResult, configuration_of
from ...._hosts.host import Host
from ....structures import Interstitial, Substitution, Vacancy
from ....structures._interface import Defect, Placement, members, voids
from ...search import OUT_OF_BUDGET, SCREENED_ONLY
from .states import States
from .subgroup import Subgroup

Start: TypeAlias = Vacancy | Interstitial

_MOST_MISPLACED_IONS = 20  # More are no longer one point defect.
_FRACTION_DECIMALS = 6  # Round-off in a start's position must not change the name of its stored result.

_LEAVES_ITS_SITE = NoteKind(
    "vacancy leaves its site", "The {defect} does not stay on its site, but becomes {state}."
)
_LOWER_AS_COMPLEX = NoteKind(
    "lower as a complex",
    "The defect is lower with an atom on an unlike site ({state}). These hops are those of its higher form.",
)


def split_defect(host: Host, defect: Defect | Sequence[Defect]) -> tuple[Start, Placement | None]:
    """The first vacancy or interstitial, which moves, and the placement of any other members, which stay."""
    parts = members(defect)
    whole = place_in(host, defect)
    may_move = {number: part for number, part in enumerate(parts) if not isinstance(part, Substitution)}
    if whole.fixed:
        raise ValueError("A migration holds no ion still; leave fixed= out of its interstitials.")
    if not may_move:
        raise ValueError("Only a vacancy or an interstitial hops; add one beside the substitution.")
    if any(part.molecule for part in may_move.values()):
        raise ValueError(
            "A migration moves single ions. For a whole molecule, give both ends to find_saddle."
        )

    # The members before the mobile one are substitutions. Each has removed one ion and added one, so the
    # mobile member's number is also its place in those two lists.
    number = min(may_move)
    mobile = may_move[number]
    removed = list(whole.removed)
    added = list(whole.added)
    if isinstance(mobile, Interstitial):
        ion_type, _ = added.pop(number)
        mobile = replace(mobile, symbol=ion_type)
    else:
        atom, cell = removed.pop(number)
        mobile = Vacancy(atom, cell)
    if len(parts) == 1:
        return mobile, None
    centres = np.delete(whole.centres, number, axis=0)
    added_numbers = np.delete(whole.added_numbers, number)
    return mobile, Placement(whole.name, tuple(removed), tuple(added), centres, added_numbers)


def fixed_members(fixed: Placement | None) -> Points:
    """The members that stay, each with the type of the ion that it adds. A vacancy has the type ""."""
    if fixed is None:
        return Points(np.zeros(0, dtype=str), np.zeros((0, 3)))
    added_types = iter(ion_type for ion_type, _ in fixed.added)
    types = [next(added_types) if atomic_number else "" for atomic_number in fixed.added_numbers]
    return Points(np.array(types), fixed.centres)


def starts_like(host: Host, mobile: Start, group: Subgroup) -> list[Start]:
    """The defect itself, then a vacancy on each other site of its type, or an interstitial in each void.

    Two places count as one if the `group` takes one into the other.
    """
    starts = [mobile]
    if isinstance(mobile, Interstitial):
        starts += [replace(mobile, position=void.position) for void in voids(host.atoms)]
    else:
        assert isinstance(mobile.site, int)
        orbit = group.whole.orbit
        types = ion_types(host.atoms)
        other_sites = [atom for atom in np.unique(orbit).tolist() if atom != orbit[mobile.site]]
        starts += [Vacancy(atom) for atom in other_sites if types[atom] == types[mobile.site]]
    if not group.is_whole:
        starts += [image for start in starts for image in _images_outside(group, host, start)]
    return list(dict.fromkeys(starts))


def _images_outside(group: Subgroup, host: Host, start: Start) -> list[Start]:
    """The starts that are equivalent to this one in the crystal, but not under the `group`."""
    place = place_in(host, start).centres[0]
    distinct_places = [place]
    for image in group.whole.images(place[None])[:, 0]:
        covered = group.kept.images(np.array(distinct_places))
        if group.kept.mismatch(covered, image).min() > SAME_PLACE:
            distinct_places.append(image)

    images: list[Start] = []
    for other_place in distinct_places[1:]:
        if isinstance(start, Interstitial):
            fractions = host.atoms.cell.scaled_positions(other_place).round(_FRACTION_DECIMALS)
            images.append(replace(start, position=fractions))
        else:
            atom = group.whole.mismatch(host.atoms.positions, other_place).argmin()
            images.append(Vacancy(int(atom)))
    return images


def find_states(
    host: Host,
    starts: Sequence[Start],
    relaxed: Mapping[Start, DefectResult],
    lowest: DefectResult | None,
    group: Subgroup,
) -> tuple[States, dict[int, float], list[Note]]:
    """The distinct states that the `starts` lead to, their energies, and notes on vacancies that moved.

    `relaxed` has the results of those that converged. Any other is taken as it stands, and its hops try to
    relax it again. For an interstitial that is worth while only where the user put it. The energies are in
    eV, by the numbers of those states that were relaxed. `lowest` is the ground state that a search has
    found, if any.
    """
    states = States(host, group, is_vacancy=isinstance(starts[0], Vacancy))
    energies: dict[int, float] = {}
    notes = []
    for start in starts:
        placement = place_in(host, start)
        if start in relaxed:
            configuration = _relaxed_configuration(host, placement, relaxed[start])
            image = states.identify(configuration)
            energies.setdefault(image.state, relaxed[start].defect_energy)
            has_moved = np.linalg.norm(image.position - placement.centres[0]) > configuration.site_radius
            if states.is_vacancy and has_moved:
                notes.append(_LEAVES_ITS_SITE(defect=placement.name, state=states[image.state].name))
        elif states.is_vacancy or start is starts[0]:
            states.identify(unrelaxed_configuration(host, placement))
    if lowest is not None:
        energies.setdefault(states.identify(configuration_of(lowest)).state, lowest.defect_energy)
    states.add_other_orientations()
    return states, energies, notes


def lowest_mobile_state(searched: DefectResult) -> tuple[DefectResult | None, list[Note]]:
    """The lowest minimum of a search that is a form of the same defect, and notes on the search.

    One with an antisite is a complex, of which the antisite would stay behind.
    """
    notes = [note for note in searched.notes if isinstance(note, Note) and OUT_OF_BUDGET.matches(note)]
    if not searched.converged:
        return None, notes
    if has_antisite(configuration_of(searched)):
        notes.append(_LOWER_AS_COMPLEX(state=searched.description))
    for result in [searched, *searched.alternatives]:
        configuration = configuration_of(result)
        is_comparable = not any(map(SCREENED_ONLY.matches, result.notes))
        if is_comparable and is_point_defect(configuration) and not has_antisite(configuration):
            return result, notes
    return None, notes


def _relaxed_configuration(host: Host, placement: Placement, result: DefectResult) -> Configuration:
    """Raises a ValueError if no point defect is left."""
    configuration = Configuration.of_defect(host.atoms, placement, result.atoms, result.initial_positions)
    if configuration.is_perfect:
        raise ValueError(f"The {placement.name} leaves no site empty once it has relaxed, so it has no hop.")
    if not is_point_defect(configuration):
        fault = f"The crystal rearranges around the {placement.name}, which has no site to hop from."
        raise ValueError(" ".join([fault, *host.notes]))
    return configuration


def is_point_defect(configuration: Configuration) -> bool:
    """Whether the crystal has neither healed nor rearranged."""
    return not configuration.is_perfect and len(configuration.misplaced_ions) <= _MOST_MISPLACED_IONS


def has_antisite(configuration: Configuration) -> bool:
    """Whether an ion has taken the site of an unlike one."""
    to_vacated_sites = configuration.misplaced_ions.distances_to(configuration.vacated_sites.positions)
    return bool((to_vacated_sites < configuration.site_radius).any())


def unrelaxed_configuration(host: Host, placement: Placement) -> Configuration:
    """That of a defect as it is put into the perfect crystal."""
    ions = Points.added_by(placement)
    return Configuration.of_defect(host.atoms, placement, ions.as_atoms(), ions.positions)
