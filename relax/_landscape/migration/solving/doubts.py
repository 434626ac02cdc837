"""Reasons to distrust the barriers of a hop that was found."""

import numpy as np

from ...._base import Note, NoteKind
from ...._defects.embeddings import EmbeddedDefect
from ...._hosts.host import Host
from ....structures._interface import Placement
from ..hop_result import HopPath
from ..planning.planned_hop import PlannedHop
from .search import FoundPath

_OFF_CENTRE = 0.2  # In mean spacings between ions. A dopant that only leans towards a vacancy moves less.

_SADDLE_BELOW_END = NoteKind(
    "saddle below an end", "The corrections put a saddle below an end of its hop; use a larger supercell."
)
_SPANS_HALF_THE_CELL = NoteKind(
    "hop spans half of the cell", "A hop spans over half of the supercell; use a larger one."
)
_FIXED_ION_OFF_CENTRE = NoteKind(
    "fixed ion off centre",
    "The fixed {ion} relaxes far from its place. If it can do so in several directions, each hop has taken "
    "one of them, and the others may have other barriers.",
)
_ANGLES_CROSS_CUTOFFS = NoteKind(
    "angles cross cutoffs",
    "The energy jumps where angles cross their cutoffs, so the barriers depend on those cutoffs.",
)


def doubts_about_size(planned: PlannedHop, embedded: EmbeddedDefect, path: HopPath) -> tuple[Note, ...]:
    """A note if a supercell is plainly too small for a hop."""
    if path.highest_saddle.energy < max(path.start.energy, path.end.energy):
        return (_SADDLE_BELOW_END(),)
    if planned.distance > embedded.boundary.shortest_period / 2:
        return (_SPANS_HALF_THE_CELL(),)
    return ()


def doubts_about_fixed_ions(
    host: Host, fixed: Placement | None, planned: PlannedHop, embedded: EmbeddedDefect, found: FoundPath
) -> tuple[Note, ...]:
    """A note on each fixed ion that relaxes far from where it was put, as a small dopant does."""
    if fixed is None:
        return ()
    notes = []
    first_fixed = len(embedded.atoms) - len(planned.moving) - len(fixed.added)
    for atom, (ion_type, _) in enumerate(fixed.added, first_fixed):
        unrelaxed = embedded.atoms.positions[atom]
        moves = [end.x.reshape(-1, 3)[atom] - unrelaxed for end in (found.start, found.end)]
        if np.linalg.norm(moves, axis=1).max() > _OFF_CENTRE * host.spacing:
            notes.append(_FIXED_ION_OFF_CENTRE(ion=ion_type))
    return tuple(notes)


def doubts_about_angles(host: Host, planned: PlannedHop) -> tuple[Note, ...]:
    """A note if a moving ion has angles that begin and end at cutoffs, as those outside molecules do."""
    bonds = host.engine.bonds
    has_angles = any(bonds.involve(ion_type) for ion_type in planned.moving.before.types.tolist())
    if has_angles and bonds.molecules(host.atoms) is None:
        return (_ANGLES_CROSS_CUTOFFS(),)
    return ()
