"""Which member of a defect moves, and the relaxations that find its states."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from ase import Atoms

from ..._defects.placement import place_in
from ..._defects.results.defect import DefectResult
from ..._hosts.host import Host
from ...potentials._interface import Array, Indices
from ...structures import Interstitial, Substitution, Vacancy
from ...structures._interface import (
    Defect,
    Placement,
    ion_types,
    members,
    symmetry,
    typed_atoms,
    voids,
)
from .arrangement import SAME_PLACE, Arrangement, Points, arrangement
from .states import States

Start = Vacancy | Interstitial

_MOST_ASTRAY = 20  # Ions off their sites. More are no longer one point defect.


def split_defect(host: Host, defect: Defect | Sequence[Defect]) -> tuple[Start, Placement | None]:
    """The first vacancy or interstitial, which moves, and the placement of any other members."""
    parts, whole = members(defect), place_in(host, defect)
    number = next((k for k, part in enumerate(parts) if not isinstance(part, Substitution)), None)
    if number is None:
        raise ValueError("Only a vacancy or an interstitial hops; add one beside the substitution.")
    if any(not isinstance(part, Substitution) and part.molecule for part in parts):
        raise ValueError(
            "A migration moves single ions. For a whole molecule, give both ends to find_saddle."
        )
    mobile, removed, added = parts[number], list(whole.removed), list(whole.added)
    if isinstance(mobile, Interstitial):
        mobile = replace(mobile, symbol=added.pop(number)[0])  # Each earlier member has added one ion.
    else:
        mobile = Vacancy(*removed.pop(number))  # Each has removed one, too.
    if len(parts) == 1:
        return mobile, None
    centres, numbers = np.delete(whole.centres, number, axis=0), np.delete(whole.added_numbers, number)
    return mobile, Placement(whole.name, tuple(removed), tuple(added), centres, numbers)


def fixed_points(fixed: Placement | None) -> Points:
    """The fixed members, each with the type of the ion that it adds, or none."""
    if fixed is None:
        return Points(np.zeros(0, dtype=str), np.zeros((0, 3)))
    names = iter(name for name, _ in fixed.added)
    return Points(np.array([next(names) if number else "" for number in fixed.added_numbers]), fixed.centres)


def starts_like(host: Host, mobile: Start, operations: Indices) -> list[Start]:
    """The defect itself, then a vacancy on each other site of its type, or an interstitial in each void.

    Places are alike if one of these `operations` of the host takes one into the other.
    """
    starts: list[Start]
    if isinstance(mobile, Interstitial):
        starts = [mobile, *(replace(mobile, position=void.position) for void in voids(host.atoms))]
    else:
        assert isinstance(mobile.site, int)
        orbit, types = symmetry(host.atoms).orbit, ion_types(host.atoms)
        others = [atom for atom in np.unique(orbit).tolist() if atom != orbit[mobile.site]]
        starts = [mobile, *(Vacancy(atom) for atom in others if types[atom] == types[mobile.site])]
    images = [image for start in starts for image in _unlike_images(host, start, operations)]
    return list(dict.fromkeys([*starts, *images]))


def _unlike_images(host: Host, start: Start, operations: Indices) -> list[Start]:
    """The starts that are like this one in the crystal, but not under the `operations` alone."""
    group = symmetry(host.atoms)
    if len(operations) == len(group.rotations):
        return []
    place = place_in(host, start).centres[0]
    distinct = [place]
    for image in group.images(place[None])[:, 0]:
        if group.mismatch(group.images(np.array(distinct))[operations], image).min() > SAME_PLACE:
            distinct.append(image)
    if isinstance(start, Interstitial):
        return [replace(start, position=host.atoms.cell.scaled_positions(x).round(6)) for x in distinct[1:]]
    return [Vacancy(int(group.mismatch(host.atoms.positions, x).argmin())) for x in distinct[1:]]


def find_states(
    host: Host, starts: Sequence[Start], results: Mapping[Start, DefectResult], operations: Indices
) -> tuple[States, list[str]]:
    """The distinct states among the relaxed `starts`, and a note on each vacancy that has left its site.

    A start without a converged result is taken as it stands, and its hops try to relax it again. For an
    interstitial that is worth while only where the user put it. `operations` are those of `starts_like`.
    """
    states, notes = States(host, isinstance(starts[0], Vacancy), operations), []
    for start in starts:
        placement, result = place_in(host, start), results.get(start)
        if result is not None and result.converged:
            free = result.initial_positions[: len(result.atoms) - len(placement.added)]
            found = _arrangement(host, placement, result.atoms, free)
            if not len(found.astray + found.empty):
                raise ValueError(
                    f"The {placement.name} leaves no site empty once it has relaxed, so it has no hop."
                )
            if len(found.astray) > _MOST_ASTRAY:
                fault = f"The crystal rearranges around the {placement.name}, which has no site to hop from."
                raise ValueError(" ".join([fault, *host.notes]))
            image = states.identify(found)
            if states.is_vacancy and np.linalg.norm(image.position - placement.centres[0]) > host.spacing / 4:
                notes.append(
                    f"The {placement.name} does not stay on its site, but becomes {states[image.state].name}."
                )
        elif states.is_vacancy or start is starts[0]:
            ions = typed_atoms(
                [name for name, _ in placement.added], positions=placement.centres[: len(placement.added)]
            )
            states.identify(_arrangement(host, placement, ions, np.zeros((0, 3))))
    states.add_other_orientations()
    return states, notes


def _arrangement(host: Host, placement: Placement, atoms: Atoms, free: Array) -> Arrangement:
    """That of a single defect whose `atoms` began on the sites `free` (n, 3)."""
    replaced = np.vstack([free, placement.centres[: len(placement.removed)]])
    return arrangement(host, atoms, replaced, placement.centres[0])
