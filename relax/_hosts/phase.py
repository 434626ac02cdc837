"""Whether a host is still the phase that the user gave, once it has relaxed."""

import numpy as np
from ase import Atoms

from .._base import Note, NoteKind
from .._base.crystals import symmetry

# More than these is more than the refinement of one structure.
_FAR_MOVE = 0.6  # Å
_FAR_STRAIN = 0.15

NEW_SPACE_GROUP = NoteKind(
    "host changes space group",
    "The host changes phase under {model}: its space group goes from {before} to {after}. Results are for "
    "the new structure.",
)
NEW_STRUCTURE = NoteKind(
    "host changes structure",
    "The host changes phase under {model}: it stays {space_group}, but ions move by {move:.2f} Å and the "
    "cell by {strain:.0%}. Results are for the new structure.",
)


def phase_change(before: Atoms, after: Atoms, model_name: str, pressure: float) -> Note | None:
    """A note if a crystal has become another as it relaxed under a `pressure` in GPa."""
    old_group = symmetry(before)
    new_group = symmetry(after)
    if old_group.number != new_group.number:
        return NEW_SPACE_GROUP(model=model_name, before=old_group.symbol, after=new_group.symbol)
    move = _longest_move(before, after)
    strain = _largest_strain(before, after, ignore_volume=bool(pressure))
    if move > _FAR_MOVE or strain > _FAR_STRAIN:
        return NEW_STRUCTURE(model=model_name, space_group=old_group.symbol, move=move, strain=strain)
    return None


def _longest_move(before: Atoms, after: Atoms) -> float:
    """In Å, within the cell and apart from any shift of the whole crystal."""
    shifts = after.get_scaled_positions(wrap=False) - before.get_scaled_positions(wrap=False)
    moves = (shifts - shifts.mean(axis=0)) @ after.cell.array
    return float(np.linalg.norm(moves, axis=1).max())


def _largest_strain(before: Atoms, after: Atoms, ignore_volume: bool) -> float:
    """The largest principal strain of the cell. A pressure may compress it evenly by any amount."""
    deformation = np.linalg.solve(before.cell.array, after.cell.array)
    if ignore_volume:
        deformation /= np.cbrt(np.linalg.det(deformation))
    stretches = np.linalg.svd(deformation, compute_uv=False)
    return float(np.abs(stretches - 1).max())
