"""The molecules of a host. A model decides what they are, and a workflow notes them in the host's arrays."""

from collections import Counter
from collections.abc import Iterable

import numpy as np
from ase import Atoms
from numpy.typing import ArrayLike

from .._base.crystals import Array, Indices, Ions, check_type, element_of, ion_types, unique_ions

# (N, 4): each atom's molecule or −1, and the lattice translation that takes it to the rest of that molecule.
MOLECULES = "molecule_table"

_LARGEST_MOLECULE = 100.0  # Å from its centre. More is a mistake of units.

Shape = tuple[tuple[str, float, float, float], ...]
"""The atoms of a molecule: each one's type, and its offset from their centre in Å."""


def with_molecules(host: Atoms, table: ArrayLike | None) -> Atoms:
    """A copy of a host that knows its molecules; the host itself if there is no `table`."""
    if table is None:
        return host
    copy: Atoms = host.copy()
    copy.arrays[MOLECULES] = np.asarray(table)
    return copy


def molecule_numbers(host: Atoms) -> Indices:
    """(N,) the molecule of each atom, or −1."""
    return np.asarray(host.arrays[MOLECULES][:, 0]) if MOLECULES in host.arrays else np.full(len(host), -1)


def whole_molecules(host: Atoms, index: Indices, cells: Indices) -> Ions:
    """The ions `index` (n,) in `cells` (n, 3), and all others that share a molecule with one."""
    numbers = molecule_numbers(host)
    indices = [index]
    translations = [cells]
    for number in np.unique(numbers[index]):
        if number < 0:
            continue
        atoms = np.flatnonzero(numbers == number)
        is_given = numbers[index] == number
        shifts = host.arrays[MOLECULES][:, 1:]
        # The cell of the image of the molecule to which each given ion belongs
        origins = cells[is_given] - shifts[index[is_given]]
        indices.append(np.tile(atoms, len(origins)))
        translations.append((origins[:, None] + shifts[atoms]).reshape(-1, 3))
    return unique_ions(host, np.concatenate(indices), np.concatenate(translations))


def formula_of(names: Iterable[str]) -> str:
    """A molecule's formula as chemists mostly write it, with hydrogen and then oxygen last."""
    counts = Counter(map(element_of, names))
    order = sorted(counts, key=lambda element: (element == "O", element == "H", element))
    formula = "".join(f"{element}{counts[element] if counts[element] > 1 else ''}" for element in order)
    return "OH" if formula == "HO" else formula


def shape_of(molecule: Atoms | Iterable[Iterable[object]]) -> Shape:
    """Check a molecule, given as `Atoms` or as the rows of a `Shape`."""
    if isinstance(molecule, Atoms):
        offsets = molecule.positions - molecule.positions.sum(axis=0) / max(len(molecule), 1)
        molecule = [(name, *offset) for name, offset in zip(ion_types(molecule), offsets, strict=True)]
    rows = [list(row) for row in molecule]
    offsets = np.array([row[1:] for row in rows], dtype=float)
    if offsets.shape[1:] != (3,) or not (np.abs(offsets) < _LARGEST_MOLECULE).all():
        raise ValueError(
            f"A molecule needs at least one atom, and all within {_LARGEST_MOLECULE:g} Å of its centre."
        )
    return tuple((check_type(row[0]), x, y, z) for row, (x, y, z) in zip(rows, offsets.tolist(), strict=True))


def offsets_to_centres(host: Atoms) -> Array:
    """(N, 3) in Å from each atom to the centre of its molecule; zero for an atom that is in none."""
    numbers = molecule_numbers(host)
    offsets = np.zeros((len(host), 3))
    for number in np.unique(numbers[numbers >= 0]):
        atoms = numbers == number
        joined = host.positions[atoms] + host.arrays[MOLECULES][atoms, 1:] @ host.cell.array
        offsets[atoms] = joined.mean(axis=0) - joined
    return offsets
