"""The ions that are free to move around a defect: a region of the infinite crystal, or a supercell."""

from dataclasses import dataclass

import numpy as np
from ase import Atoms
from numpy.typing import ArrayLike

from .._base import Note, NoteKind
from .._base.crystals import (
    SHELL_WIDTH,
    Array,
    Indices,
    Ions,
    central_images,
    compact_cell,
    distances,
    ion_types,
    ions_near,
    nearest_ions,
    shell_numbers,
    typed_atoms,
    unique_ions,
)
from ._checks import COINCIDENT, check_count, check_length, check_size
from ._defects import Placement, other_than, position_of
from ._molecules import MOLECULES, whole_molecules
from ._ties import break_tie

_HUGE_RADIUS = 1e6  # Å. It is refused like any larger one, whose cube might overflow.
_ROUND_OFF = 1e-9  # Of a fractional coordinate

SPLIT_SHELL = NoteKind(
    "split shell",
    "{neighbours} neighbours splits a shell: {free} of the {size} ions at {distance:.3f} Å {verb} free. "
    "Use {fewer} or {more} to keep it whole.",
)
SPLIT_FIRST_SHELL = NoteKind(
    "split first shell",
    "{neighbours} neighbours splits a shell: {free} of the {size} ions at {distance:.3f} Å {verb} free. "
    "Use {size} to keep it whole.",
)


@dataclass(frozen=True, eq=False)
class Region(Ions):
    """Host ions by rising `distances` (n,), in Å, from the nearest centre of a defect.

    There is a `note` for the user if the region ends inside a shell of equally distant ions.
    """

    distances: Array
    note: Note | None


def select_region(
    host: Atoms,
    placement: Placement,
    neighbours: int | None = None,
    radius: float | None = None,
    per_defect: bool = False,
) -> Region:
    """The `neighbours` host ions nearest to a defect, or those within `radius` of it, less the removed ones.

    With `per_defect`, each member of a complex gets the `neighbours` that it would have alone, as it always
    does with a radius. The errors of a finite region then cancel in a binding energy. A molecule that the
    region touches is in it whole, since one that is held by some of its atoms cannot turn.
    """
    if (neighbours is None) == (radius is None):
        raise ValueError("Give the size of the region either as neighbours or as radius.")
    note = None
    if neighbours is None:
        ions = _within(host, placement, check_length("radius", radius))
    else:
        count = check_count("neighbours", neighbours)
        check_size(count, "The region")
        if per_defect and len(placement.centres) > 1:
            ions, note = _nearest_to_each(host, placement, count)
        else:
            ions, note = _nearest(host, placement, count)
    if MOLECULES in host.arrays:
        ions = _with_whole_molecules(host, placement, ions)
    length = distances(ions.positions, placement.centres).min(axis=1)
    # Within a shell the order is that of the atoms and their cells, since round-off must not decide it.
    order = np.lexsort([*ions.cells.T[::-1], ions.index, shell_numbers(length)])
    return Region(ions.index[order], ions.cells[order], ions.positions[order], length[order], note)


def _with_whole_molecules(host: Atoms, placement: Placement, ions: Ions) -> Ions:
    """The ions, and what is left of every molecule that they or the removed ones belong to."""
    index = np.array([*ions.index, *(atom for atom, _ in placement.removed)])
    cells = np.array([*ions.cells, *(cell for _, cell in placement.removed)])
    whole = whole_molecules(host, index, cells)
    return whole[other_than(whole, placement.removed)]


def _nearest_to_each(host: Atoms, placement: Placement, count: int) -> tuple[Ions, Note | None]:
    """The union of the `count` nearest ions of each member alone, and the first note on a split shell."""
    regions = [_nearest(host, _alone(host, placement, n), count) for n in range(len(placement.centres))]
    index = np.concatenate([ions.index for ions, _ in regions])
    cells = np.concatenate([ions.cells for ions, _ in regions])
    union = unique_ions(host, index, cells)
    first_note = next((note for _, note in regions if note), None)
    return union[other_than(union, placement.removed)], first_note


def _alone(host: Atoms, placement: Placement, number: int) -> Placement:
    """The member `number` of a complex as a defect of its own, for choosing its region."""
    centre = placement.centres[[number]]
    on_centre = [
        ion for ion in placement.removed if np.linalg.norm(position_of(host, ion) - centre) < SHELL_WIDTH
    ]
    removed = placement.molecules.get(number, on_centre)
    return Placement(placement.name, tuple(removed), (), centre, placement.added_numbers[[number]])


def _within(host: Atoms, placement: Placement, radius: float) -> Ions:
    volume = 4 / 3 * np.pi * min(radius, _HUGE_RADIUS) ** 3
    check_size(volume * len(host) / host.cell.volume, f"A region of {radius:g} Å")
    ions = ions_near(host, placement.centres, radius + SHELL_WIDTH)
    ions = ions[other_than(ions, placement.removed)]
    if not len(ions):
        nearest = select_region(host, placement, neighbours=1).distances[0]
        raise ValueError(
            f"No ion lies within {radius:g} Å of the defect; the nearest is {nearest:.2f} Å away, so give a "
            "larger radius."
        )
    return ions


def _nearest(host: Atoms, placement: Placement, count: int) -> tuple[Ions, Note | None]:
    """The `count` nearest ions, and a note if they end inside a shell."""
    ions = nearest_ions(host, placement.centres, count, lambda found: other_than(found, placement.removed))
    length = distances(ions.positions, placement.centres).min(axis=1)
    shell = shell_numbers(length)
    last_shell = np.sort(shell)[count - 1]
    inside = np.flatnonzero(shell < last_shell)
    tied = np.flatnonzero(shell == last_shell)
    wanted = count - len(inside)
    if wanted == len(tied):
        return ions[np.concatenate([inside, tied])], None
    chosen = tied[break_tie(host, placement.centres, placement.added_numbers, ions.positions[tied], wanted)]
    kind = SPLIT_SHELL if len(inside) else SPLIT_FIRST_SHELL
    note = kind(
        neighbours=count,
        free=wanted,
        size=len(tied),
        distance=float(length[tied[0]]),
        verb="is" if wanted == 1 else "are",
        fewer=len(inside),
        more=len(inside) + len(tied),
    )
    return ions[np.concatenate([inside, chosen])], note


def supercell_matrix(repeats: ArrayLike) -> Indices:
    """One whole number, three, or a 3×3 matrix of them, as the matrix M of the supercell M @ cell."""
    try:
        given = np.asarray(repeats)
    except ValueError:
        given = np.empty(0)
    is_whole = given.dtype.kind in "iuf" and (given == given // 1).all()
    if not is_whole or given.shape not in ((), (3,), (3, 3)):
        raise ValueError(
            f"supercell must be one whole number, three, or a 3×3 matrix of them, not {repeats!r}."
        )
    if given.ndim < 2:
        if (given < 1).any():
            raise ValueError(f"The repeats of a supercell must be positive, not {repeats!r}.")
        given = np.diag(np.broadcast_to(given, 3))
    check_size(np.abs(given).max(), "The supercell")
    if round(np.linalg.det(given)) == 0:
        raise ValueError(f"The supercell matrix {given.tolist()} has no volume; give independent rows.")
    return given.astype(np.int64)


def supercell(host: Atoms, placement: Placement, repeats: ArrayLike) -> Atoms:
    """The periodic defect cell: atoms in the order of `host.repeat`, less the removed, then the added."""
    matrix = supercell_matrix(repeats)
    check_size(abs(np.linalg.det(matrix)) * len(host), "The supercell")
    # The diagonal of a triangular basis spans a box of host cells that holds each cell of the supercell once.
    basis = _triangular(matrix)
    shape = np.diag(basis)
    cells = np.indices(tuple(shape)).reshape(3, -1).T
    keep = np.ones((*shape, len(host)), dtype=bool)
    for index, translation in placement.removed:
        cell = np.array(translation)
        for axis in range(3):  # Bring the translation into the box.
            cell -= cell[axis] // shape[axis] * basis[axis]
        if not keep[(*cell, index)]:
            raise ValueError(
                "Two members of the complex fall on one site of this supercell; use a larger one."
            )
        keep[(*cell, index)] = False
    # The box of cells tiles the crystal, but only lies inside the supercell if the matrix is diagonal.
    cells -= np.floor(cells @ np.linalg.inv(matrix) + _ROUND_OFF).astype(np.int64) @ matrix
    positions = ((cells @ host.cell.array)[:, None] + host.positions).reshape(-1, 3)[keep.ravel()]
    types = np.tile(ion_types(host), len(cells))[keep.ravel()].tolist()
    atoms = typed_atoms(
        [*types, *(symbol for symbol, _ in placement.added)],
        positions=np.vstack([positions, *(position for _, position in placement.added)]),
        cell=matrix @ host.cell.array,
        pbc=True,
    )
    if not len(atoms):
        raise ValueError("The defect leaves no atom in this supercell; use a larger one.")
    compact = compact_cell(atoms.cell.array)
    for _, position in placement.added:
        gaps = np.linalg.norm(central_images(atoms.positions - position, compact), axis=1)
        if np.count_nonzero(gaps < COINCIDENT) > 1:  # One is the ion itself.
            raise ValueError("The complex overlaps its image in this supercell; use a larger one.")
    return atoms


def _triangular(matrix: Indices) -> Indices:
    """An upper triangular basis with a positive diagonal for the rows' lattice, by Euclid's algorithm."""
    rows = matrix.copy()
    for axis in range(3):
        for other in range(axis + 1, 3):
            while rows[other, axis]:
                rows[axis] -= rows[axis, axis] // rows[other, axis] * rows[other]
                rows[[axis, other]] = rows[[other, axis]]
        rows[axis] *= np.sign(rows[axis, axis])
    return rows
