"""A user's defect, located in the relaxed host."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._base import Note, NoteKind
from .._base.crystals import ion_types, ions_near, typed_atoms
from .._hosts.host import Host
from ..structures import Interstitial, Vacancy
from ..structures._interface import LABELS, Defect, Placement, members, other_than, place

_MAX_EXTENT = 200.0  # Å. The Green's function across more would not fit in memory.
_LONGEST_BOND = 5.0  # Å. No covalent bond is as long.

_BONDED_TO_HOST = NoteKind(
    "added ion bonded to the host",
    "The added {added} starts in one molecule with the host's {site}, and stays bonded so. If it should not, "
    "move it, or take that bond out of the model.",
)


def place_in(host: Host, defect: Defect | Sequence[Defect]) -> Placement:
    """Locate a defect in the relaxed host, and refuse one that cannot be relaxed."""
    parts = [_in_engine_names(host, member) for member in members(defect)]
    try:
        placement = place(host.atoms, parts, host.given_cell)
    except ValueError as error:
        raise ValueError(" ".join([str(error), *host.site_notes])) from None
    host.charge(placement)  # Refuses an added ion that the engine does not cover.
    if np.ptp(placement.centres, axis=0).max() > _MAX_EXTENT:
        raise ValueError(
            f"The members of the complex are over {_MAX_EXTENT:g} Å apart; relax them one by one."
        )
    if any(isinstance(part, Interstitial) for part in parts):
        return replace(placement, notes=placement.notes + _bonds_to_host(host, placement))
    return placement


def _bonds_to_host(host: Host, placement: Placement) -> tuple[Note, ...]:
    """A note if an added ion starts in one molecule with an ion of the host, which may not be meant."""
    names = [name for name, _ in placement.added]
    if not any(map(host.engine.bonds.involve, names)):
        return ()
    points = np.array([point for _, point in placement.added])
    near = ions_near(host.atoms, points, _LONGEST_BOND)
    near = near[other_than(near, placement.removed)]
    types = names + np.array(ion_types(host.atoms))[near.index].tolist()
    table = host.engine.bonds.molecules(typed_atoms(types, positions=np.vstack([points, near.positions])))
    if table is None:
        return ()
    for neighbour, molecule in enumerate(table[len(names) :, 0]):
        # A molecule has the number of its first atom, and the added ones come first.
        if 0 <= molecule < len(names):
            site = host.atoms.arrays[LABELS][near.index[neighbour]]
            return (_BONDED_TO_HOST(added=names[molecule], site=str(site)),)
    return ()


def _in_engine_names(host: Host, member: Defect) -> Defect:
    """A defect whose ion types have the names that the relaxed host has."""
    if isinstance(member, Interstitial) and member.molecule:
        return replace(
            member, molecule=tuple((host.engine.species.named(n), x, y, z) for n, x, y, z in member.molecule)
        )
    if not isinstance(member, Vacancy):
        member = replace(member, symbol=host.engine.species.named(member.symbol))
    if isinstance(member, Interstitial) or member.site in host.atoms.arrays[LABELS].tolist():
        return member
    return replace(member, site=host.renamed[member.site]) if member.site in host.renamed else member
