"""The space group of a crystal, whichever cell describes it, and its standard cell and Wyckoff letters."""

from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from ase import Atoms

from .geometry import Array, Indices, central_images, compact_cell
from .spglib_calls import N_SETTINGS, Analysis, analyse, setting_names, setting_operations
from .types import type_numbers

KINDS = "site_kinds"
"""Name of a per-atom array that tells apart atoms of one element. It is negative for a negative moment."""

SYMMETRY_TOLERANCE = 0.01
"""Positions that agree to this (Å) count as equivalent: files hold coordinates to three or four digits."""


@dataclass(frozen=True, eq=False)
class Symmetry:
    """The space group of a crystal, in Cartesian form, whichever cell described it.

    The operations are x → rotations[k] @ x + translations[k], each followed by any vector of the `lattice`.

    Attributes:
        symbol: The short Hermann-Mauguin symbol.
        number: The group's number in the International Tables.
        rotations: (m, 3, 3) the point group.
        translations: (m, 3) in Å.
        lattice: (3, 3) a compact primitive cell in Å.
        orbit: (N,) the first atom that is equivalent to each atom.
        hall_number: spglib's number for the setting.
    """

    symbol: str
    number: int
    rotations: Array
    translations: Array
    lattice: Array
    orbit: Indices
    hall_number: int

    def images(self, points: Array) -> Array:
        """Points (n, 3) under every operation, shape (m, n, 3)."""
        return np.asarray(points @ self.rotations.transpose(0, 2, 1) + self.translations[:, None])

    def lattice_part(self, offsets: Array) -> Array:
        """The lattice vector next to each of the offsets (..., 3), exact for offsets close to one."""
        return np.asarray(np.rint(offsets @ np.linalg.inv(self.lattice)) @ self.lattice)

    def mismatch(self, points: Array, others: Array) -> Array:
        """The length of points − others (..., 3) once its lattice vector is taken out."""
        return np.asarray(np.linalg.norm(central_images(points - others, self.lattice), axis=-1))


def site_kinds(atoms: Atoms) -> Indices:
    """(N,) a number that only like atoms share: their `KINDS` if they have any, or else their types'."""
    if KINDS in atoms.arrays:
        return np.asarray(atoms.arrays[KINDS], np.int64)
    return type_numbers(atoms)


def symmetry(atoms: Atoms, either_spin: bool = False) -> Symmetry:
    """The space group of a periodic structure, in which ions of different types or `KINDS` are not alike.

    With `either_spin`, those that differ only in the sign of their magnetic moment are.
    """
    kinds = np.abs(site_kinds(atoms)) if either_spin else site_kinds(atoms)
    return _space_group(analyse(compact_cell(atoms.cell.array), atoms.positions, kinds, SYMMETRY_TOLERANCE))


@lru_cache(maxsize=16)
def _space_group(analysis: Analysis) -> Symmetry:
    dataset = analysis.dataset
    # A supercell may lack rotations that the crystal has, so they come from the standard setting.
    rotations, translations = setting_operations(dataset.hall_number)
    # A centred cell lists each rotation once for each of its lattice points.
    _, first_with_rotation = np.unique(rotations, axis=0, return_index=True)
    rotations = rotations[np.sort(first_with_rotation)]
    translations = translations[np.sort(first_with_rotation)]

    # The standard coordinates are A x + p, in which (R, t) is the Cartesian (A⁻¹ R A, A⁻¹ (R p + t − p)).
    to_standard = dataset.transformation_matrix @ np.linalg.inv(analysis.cell.T)
    to_cartesian = np.linalg.inv(to_standard)
    origin = dataset.origin_shift
    _, first_atom, site = np.unique(dataset.crystallographic_orbits, return_index=True, return_inverse=True)
    return Symmetry(
        symbol=dataset.international,
        number=dataset.number,
        rotations=to_cartesian @ rotations @ to_standard,
        translations=(rotations @ origin + translations - origin) @ to_cartesian.T,
        lattice=compact_cell(np.asarray(dataset.primitive_lattice)),
        orbit=first_atom[site],
        hall_number=dataset.hall_number,
    )


def _analysed_as_given(atoms: Atoms, hall_number: int = 0) -> Analysis:
    return analyse(atoms.cell.array, atoms.positions, site_kinds(atoms), SYMMETRY_TOLERANCE, hall_number)


def conventional_cell(atoms: Atoms) -> Array:
    """(3, 3) the standard cell, in the orientation that the crystal has. Without symmetry, the given cell."""
    try:
        to_standard = _analysed_as_given(atoms).dataset.transformation_matrix
    except ValueError:
        to_standard = np.eye(3)
    return np.asarray(np.linalg.solve(to_standard.T, atoms.cell.array), dtype=float)


def wyckoff_letters(atoms: Atoms) -> list[str]:
    """The Wyckoff letter of each atom. Of a group's two origins, the structure's own is used."""
    first = symmetry(atoms).hall_number
    hall_numbers = [first]
    # spglib's table lists a group's second origin right after its first.
    if first < N_SETTINGS and setting_names(first + 1).choice == "2":
        hall_numbers.append(first + 1)
    found = []
    for hall_number in hall_numbers:
        with suppress(ValueError):
            found.append(_analysed_as_given(atoms, hall_number).dataset)
    if not found:
        return ["?"] * len(atoms)
    least_shifted = min(found, key=lambda one: np.abs(one.origin_shift - one.origin_shift.round()).sum())
    return list(least_shifted.wyckoffs)
