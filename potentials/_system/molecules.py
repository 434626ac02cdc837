"""What the workflows need to know of a model's bonds: its molecules, and whether they still hold."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from ase import Atoms
from numpy.typing import NDArray

from ..._base import Note, NoteKind
from .._model import ForceField
from .._model.bonded.groups import GroupTerm
from .._model.bonded.molecules import Molecules
from .._model.forms import Array
from .._model.ion_types import species_of
from .._model.term_parameters import ion_types_of
from .._sums.arrays import Indices
from .._sums.errors import BondError
from .._sums.neighbours import find_neighbours
from .._terms.bonded.bonds import bond_lengths
from .cell_sums import BoundTerm
from .particles import Particles
from .surface import EnergySurface

_SAME_ENERGY = 1e-6  # eV. Two lists that differ by less are the same but for round-off.

_BEYOND_BONDS = NoteKind(
    "beyond the bonds", "The bonds are those of the start, and the ions have moved beyond them. {cause}"
)
_OTHER_BONDS = NoteKind(
    "other bonds at the end",
    "Ions have moved across the cutoffs of bonds or angles since those were listed. The ones of the final "
    "structure would change its energy by {change:+.3f} eV.",
)


def bonded_species(model: ForceField) -> set[str]:
    """The species that can be in a bond, an angle or another group that is listed at the start."""
    terms = [*model.terms_of(Molecules), *model.terms_of(GroupTerm)]
    return {species for term in terms for species in ion_types_of(term)}


def angles_go_by_cutoffs(model: ForceField) -> bool:
    """Whether the model has angles or other groups but no molecules, so that an ion may change its groups."""
    return bool(model.terms_of(GroupTerm)) and not model.terms_of(Molecules)


def _find_bonds(
    model: ForceField, symbols: Sequence[str], x: Array, cell: Array, pbc: NDArray[np.bool_]
) -> Indices:
    """(p, 5) the two atoms of each bond of the model's `Molecules`, and the cell of the second."""
    particles = Particles(model, symbols)
    lengths = bond_lengths(model.terms_of(Molecules)[0], particles.kinds)
    kind = particles.kind
    found = find_neighbours(x, cell, pbc, lengths.max())
    i, j = found.source[found.i], found.source[found.j]
    shifts = np.rint(found.shifts[found.j] - found.shifts[found.i]).astype(int)
    is_bond = np.linalg.norm(x[j] + shifts @ cell - x[i], axis=1) <= lengths[kind[i], kind[j]]
    return np.column_stack([i[is_bond], j[is_bond], shifts[is_bond]])


def changed_bond(model: ForceField, before: Atoms, after: Atoms) -> tuple[str, int, int] | None:
    """A bond that only one of two structures has: "break" or "make", and its two atoms."""
    if not model.terms_of(Molecules):
        return None
    symbols = species_of(model, before)
    cell = before.cell.array
    pbc = before.pbc

    def bonds_at(x: Array) -> set[tuple[int, int]]:
        ends = _find_bonds(model, symbols, x, cell, pbc)[:, :2]
        return {(min(i, j), max(i, j)) for i, j in ends.tolist()}

    old = bonds_at(before.positions)
    new = bonds_at(after.positions)
    if broken := old - new:
        return "break", *min(broken)
    if made := new - old:
        return "make", *min(made)
    return None


def find_molecules(
    model: ForceField, symbols: Sequence[str], x: Array, cell: Array, pbc: NDArray[np.bool_]
) -> Indices | None:
    """(N, 4) for atoms at `x` (N, 3): each one's molecule, and the cell vectors that take it to the rest.

    A molecule has the number of its first atom, and an ion that is alone or in an endless network has −1.
    None if the model has no `Molecules`.
    """
    if not model.terms_of(Molecules):
        return None
    bonds = _find_bonds(model, symbols, x, cell, pbc)
    partners = defaultdict(list)
    for (a, b), shift in zip(bonds[:, :2].tolist(), bonds[:, 2:], strict=True):
        partners[a].append((b, shift))
        partners[b].append((a, -shift))

    table = np.tile([-1, 0, 0, 0], (len(x), 1))
    seen = set[int]()
    for first in sorted(partners):
        if first in seen:
            continue
        cells = {first: np.zeros(3, int)}
        queue = [first]
        is_finite = True
        for atom in queue:  # It grows as the bonds are followed.
            for partner, shift in partners[atom]:
                if partner not in cells:
                    cells[partner] = cells[atom] + shift
                    queue.append(partner)
                is_finite &= np.array_equal(cells[partner], cells[atom] + shift)
        seen.update(cells)
        if is_finite:
            table[queue] = [(first, *cells[atom]) for atom in queue]
    return table


class BondWatch:
    """Whether the bonds and angles that a `surface` listed at its `start` (n, 3) are still those of its ions.

    Without a `cell`, a doubt concerns only those among the free ions.
    """

    def __init__(self, surface: EnergySurface, start: Array, cell: Array | None) -> None:
        self._surface = surface
        self._listed_at = start
        self._pbc = np.full(3, cell is not None)
        self._cell = np.zeros((3, 3)) if cell is None else cell

    def _change(self, x: Array) -> float:
        """By how much the energy at `x` would change, in eV, if they were listed there."""
        particles = self._surface.particles
        change = 0.0
        before, now = (np.reshape(each, (-1, 3))[: len(particles)] for each in (self._listed_at, x))
        for term in particles.terms.bonded:
            for sign, at in ((-1, before), (1, now)):
                bound = BoundTerm(term, particles, at, self._cell, self._pbc, 0.0, "numpy")
                change += sign * bound.at(now, self._cell).energy
        return change if abs(change) > _SAME_ENERGY else 0.0

    def relist(self, x: Array) -> bool:
        """List the angles anew at `x`, and say whether they changed. With molecules, the lists stay."""
        surface = self._surface
        if not angles_go_by_cutoffs(surface.model):
            return False
        self._listed_at = np.reshape(x, (-1, 3))
        before = surface.at(x).energy
        surface.relist(self._listed_at)
        return abs(surface.at(x).energy - before) > _SAME_ENERGY

    def start_path(self, x: Array) -> None:
        """Keep the molecules that there are at `x`. Without molecules, give each point its own angles."""
        if bonded_species(self._surface.model):
            self._listed_at = np.reshape(x, (-1, 3))
            self._surface.relist(self._listed_at)
            self._surface.follows_cutoffs = angles_go_by_cutoffs(self._surface.model)

    def doubt(self, x: Array) -> Note | None:
        """A note if a new start from `x` would have other bonds or angles."""
        if self._surface.follows_cutoffs:
            return None
        try:
            change = self._change(x)
        except BondError as error:
            return _BEYOND_BONDS(cause=str(error))
        return _OTHER_BONDS(change=change) if change else None
