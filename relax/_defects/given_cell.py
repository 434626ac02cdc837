"""A user's defect and supercell, which refer to the given cell, in the cell of a soft host's stable phase."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from .._base import Note
from .._base.crystals import distances, ion_types
from .._hosts.host import Host
from .._records.size import Size
from ..structures import Interstitial, Substitution, Vacancy
from ..structures._interface import LABELS, Defect, find_site, members
from .placement import place_in

_DECIMALS = 4  # Of a distance in Å, so that round-off does not choose among equally near sites.


def size_in_host_cell(host: Host, size: Size) -> tuple[Size, tuple[Note, ...]]:
    """The `size` with any supercell in the relaxed host's vectors, and a note if that had to grow."""
    if host.enlargement is None or size.supercell is None:
        return size, ()
    matrix = host.enlargement.host_supercell(size.supercell)
    return replace(size, supercell=matrix.tolist()), host.enlargement.notes_on_supercell(size.supercell)


def distinct_supercells(host: Host, supercells: Sequence[ArrayLike]) -> list[ArrayLike]:
    """Those of a series, with only the first of any that are lengthened to one and the same cell.

    A size that counted twice would vouch for itself, and hide the error of the series.
    """
    if host.enlargement is None:
        return list(supercells)
    distinct: dict[bytes, ArrayLike] = {}
    for repeats in supercells:
        distinct.setdefault(host.enlargement.host_supercell(repeats).tobytes(), repeats)
    if len(distinct) == 1:
        taken = host.enlargement.given_supercell(host.enlargement.host_supercell(supercells[0]))
        raise ValueError(
            f"A series needs two different sizes, but all become supercell={taken} so that the host's new "
            "phase repeats in them; add a larger one."
        )
    return list(distinct.values())


def size_in_given_cell(host: Host, size: Size) -> Size:
    """The inverse of `size_in_host_cell`, for the record of a run."""
    if host.enlargement is None or size.supercell is None:
        return size
    return replace(size, supercell=host.enlargement.given_supercell(size.supercell))


def in_host_cell(host: Host, defect: Defect | Sequence[Defect]) -> Defect | Sequence[Defect]:
    """A defect as the user named it, in the terms of the relaxed host. Call it once, in the public call."""
    if host.enlargement is None:
        return defect
    parts = members(defect)
    is_pinned = any(map(_is_pinned, parts))
    located: list[Defect] = []
    for part in parts:
        if isinstance(part, Interstitial):
            located.append(replace(part, position=host.enlargement.host_position(part.position).tolist()))
        elif _is_pinned(part):
            located.append(_that_very_ion(host, part))
        elif is_pinned and not located and _given_atoms(host, part.site):
            # The other members were placed around the first atom of this site in the given cell.
            located.append(_first_free_atom(host, part, parts))
        else:
            located.append(_on_one_site(host, part, located))
    return located


def _is_pinned(member: Defect) -> bool:
    """Whether a member names one very place, and not a kind of site."""
    return isinstance(member, Interstitial) or isinstance(member.site, int) or member.cell is not None


def _given_atoms(host: Host, site: int | str) -> list[int]:
    """The atoms of the given cell that a site stands for. Empty if that cell has no such single site."""
    is_label = site in host.given.arrays[LABELS].tolist()
    name = host.renamed.get(site, site) if isinstance(site, str) and not is_label else site
    try:
        return [int(atom) for atom in find_site(host.given, name)]
    except ValueError:
        return []


def _that_very_ion(host: Host, member: Vacancy | Substitution) -> Vacancy | Substitution:
    assert host.enlargement is not None
    # The new phase has labels and indices of its own, beyond those of the given cell.
    atoms = _given_atoms(host, member.site) or find_site(host.atoms, member.site).tolist()
    atom, cell = host.enlargement.host_ion(atoms[0], member.cell or (0, 0, 0))
    return replace(member, site=atom, cell=cell if any(cell) else None)


def _first_free_atom(host: Host, member: Vacancy | Substitution, parts: Sequence[Defect]) -> Defect:
    """The `member` on the first atom of its site in the given cell that none of the other `parts` names."""
    pinned = [_that_very_ion(host, p) for p in parts if not isinstance(p, Interstitial) and _is_pinned(p)]
    taken = [other.site for other in pinned if other.cell is None]
    free = [atom for atom in _given_atoms(host, member.site) if atom not in taken]
    return replace(member, site=free[0]) if free else _on_one_site(host, member, [])


def _on_one_site(host: Host, member: Vacancy | Substitution, earlier: list[Defect]) -> Defect:
    """An element whose one site has split takes the first part, or the nearest to the `earlier` members."""
    atoms = _given_atoms(host, member.site)
    labels = host.atoms.arrays[LABELS]
    if not atoms or (member.site in labels.tolist() and member.site not in ion_types(host.atoms)):
        return member
    is_of_site = np.isin(np.arange(len(labels)) % len(host.given), atoms)
    choices = [replace(member, site=label) for label in sorted(set(labels[is_of_site].tolist()))]
    if len(choices) == 1:
        return member

    def remoteness(choice: Defect) -> float:
        centres = place_in(host, [*earlier, choice]).centres
        return float(distances(centres[:-1], centres[-1:]).sum().round(_DECIMALS))

    return min(choices, key=remoteness)
