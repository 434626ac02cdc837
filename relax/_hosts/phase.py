"""Whether a host is still the phase that the user gave, once it has relaxed."""

from collections.abc import Iterator

import numpy as np
from ase import Atoms

from .._base import Note, NoteKind
from .._base.crystals import symmetry
from .._records.enlargement import Enlargement
from ..structures._interface import LABELS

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
SOFT_PHASE = NoteKind(
    "host follows its soft modes",
    "The host changes phase under {model}: its space group goes from {before} to {after}, the lowest stable "
    "phase that its soft modes lead to. Results are for the new structure.{cell}{sites}",
)
_LARGER_CELL = (
    " Its cell has {n_atoms} atoms, and is supercell={repeats} of the given one, to which a defect's index, "
    "cell, position and supercell still refer."
)
_SPLIT_SITE = (
    " The site {label} splits into {parts}, in the ratio {ratio}. A defect's name says which it is on; give "
    "another label to choose that one."
)


def soft_phase(
    before: Atoms, after: Atoms, enlargement: Enlargement, model_name: str, pressure: float
) -> Note | None:
    """A note on the phase that a crystal's soft modes have led to, with its cell and its sites."""
    old_group, new_group = symmetry(before), symmetry(after)
    sites = "".join(_split_sites(before, after))
    cell = ""
    if enlargement.n_cells > 1:
        cell = _LARGER_CELL.format(n_atoms=len(after), repeats=enlargement.given_supercell(1))
    elif old_group.number == new_group.number and not sites:
        return phase_change(before, after, model_name, pressure)
    return SOFT_PHASE(
        model=model_name, before=old_group.symbol, after=new_group.symbol, cell=cell, sites=sites
    )


def _split_sites(before: Atoms, after: Atoms) -> Iterator[str]:
    """A sentence on each label whose atoms are no longer all alike."""
    old_labels = np.resize(before.arrays[LABELS], len(after))
    for label in dict.fromkeys(old_labels.tolist()):
        parts, counts = np.unique(after.arrays[LABELS][old_labels == label], return_counts=True)
        if len(parts) > 1:
            yield _SPLIT_SITE.format(
                label=label,
                parts=f"{', '.join(parts[:-1])} and {parts[-1]}",
                ratio=":".join(map(str, counts // np.gcd.reduce(counts))),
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
