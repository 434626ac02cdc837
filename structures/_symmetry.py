"""Space groups: finding them with spglib, and applying their operations."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from ase import Atoms

from ._geometry import Floats, Integers, compact_cell
from ._ion_types import type_numbers

Operations = tuple[Floats, Floats]
"""Rotations (m, 3, 3) and translations (m, 3) that act on fractional coordinates."""

KINDS = "site_kinds"
"""Name of a per-atom array that tells apart atoms of one element. It is negative for a negative moment."""

SYMMETRY_TOLERANCE = 0.01
"""Positions that agree to this (Å) count as equivalent: files hold coordinates to three or four digits."""

_NOT_FOUND = "The symmetry of the structure cannot be found; check it for coincident atoms."


@dataclass(frozen=True, eq=False)
class Symmetry:
    """The space group of a crystal, in Cartesian form, whichever cell described it.

    The operations are x → rotations[k] @ x + translations[k], (m, 3, 3) and (m, 3), each followed by any
    vector of the primitive `lattice` (3, 3). `orbit` (N,) is the first atom equivalent to each atom.
    """

    symbol: str
    number: int
    rotations: Floats
    translations: Floats
    lattice: Floats
    orbit: Integers
    hall_number: int

    def images(self, points: Floats) -> Floats:
        """Points (n, 3) under every operation, shape (m, n, 3)."""
        return np.asarray(points @ self.rotations.transpose(0, 2, 1) + self.translations[:, None])

    def lattice_part(self, offsets: Floats) -> Floats:
        """The lattice vector next to each of the offsets (..., 3), exact for offsets close to one."""
        return np.asarray(np.rint(offsets @ np.linalg.inv(self.lattice)) @ self.lattice)

    def mismatch(self, points: Floats, others: Floats) -> Floats:
        """The length of points − others (..., 3) once its lattice vector is taken out."""
        offsets = points - others
        return np.asarray(np.linalg.norm(offsets - self.lattice_part(offsets), axis=-1))


@contextmanager
def quiet_spglib() -> Iterator[None]:
    """Keep spglib's warnings and exceptions from the user.

    A global switch, which is not ours to set, decides how spglib fails. Either it returns None and warns
    about the switch at every call, or it raises an exception, which becomes a `ValueError` here.
    """
    import spglib

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Set OLD_ERROR_HANDLING", DeprecationWarning)
        try:
            yield
        except spglib.SpglibError as error:
            raise ValueError(_NOT_FOUND) from error


def _dataset(atoms: Atoms, hall_number: int = 0) -> Any:
    """What spglib finds for the cell as it is, in one setting or in any. None if it finds nothing."""
    import spglib

    structure = atoms.cell.array.tolist(), atoms.get_scaled_positions().tolist(), _kinds(atoms).tolist()
    with suppress(ValueError), quiet_spglib():
        return spglib.get_symmetry_dataset(structure, SYMMETRY_TOLERANCE, hall_number=hall_number)
    return None


def _kinds(atoms: Atoms) -> Integers:
    """(N,) a number that only like atoms share."""
    return np.asarray(atoms.arrays[KINDS], np.int64) if KINDS in atoms.arrays else type_numbers(atoms)


def symmetry(atoms: Atoms, either_spin: bool = False) -> Symmetry:
    """The space group of a periodic structure, in which ions of different types or `KINDS` are not alike.

    With `either_spin`, those that differ only in the sign of their magnetic moment are.
    """
    numbers = np.abs(_kinds(atoms)) if either_spin else _kinds(atoms)
    return _symmetry(atoms.cell.array.tobytes(), atoms.positions.tobytes(), numbers.tobytes())


@lru_cache(maxsize=16)
def _symmetry(cell_bytes: bytes, position_bytes: bytes, number_bytes: bytes) -> Symmetry:
    """The arrays come as bytes, which can be the key of a cache: one defect asks for the group many times."""
    import spglib

    cell = compact_cell(np.frombuffer(cell_bytes).reshape(3, 3))
    scaled = np.frombuffer(position_bytes).reshape(-1, 3) @ np.linalg.inv(cell)
    numbers = np.frombuffer(number_bytes, dtype=np.int64)
    structure = cell.tolist(), scaled.tolist(), numbers.tolist()
    with quiet_spglib():
        found = spglib.get_symmetry_dataset(structure, SYMMETRY_TOLERANCE)
    if found is None:
        raise ValueError(_NOT_FOUND)
    # A supercell may lack rotations that the crystal has, so they come from the standard setting. Its
    # coordinates are A x + p, in which (R, t) is the Cartesian operation (A⁻¹ R A, A⁻¹ (R p + t − p)).
    rotations, translations = setting_operations(found.hall_number)
    uncentred = np.sort(np.unique(rotations, axis=0, return_index=True)[1])
    rotations, translations = rotations[uncentred], translations[uncentred]
    to_standard = found.transformation_matrix @ np.linalg.inv(cell.T)
    to_cartesian = np.linalg.inv(to_standard)
    shifts = (rotations @ found.origin_shift + translations - found.origin_shift) @ to_cartesian.T
    _, first_atom, site = np.unique(found.crystallographic_orbits, return_index=True, return_inverse=True)
    return Symmetry(
        symbol=found.international,
        number=found.number,
        rotations=to_cartesian @ rotations @ to_standard,
        translations=shifts,
        lattice=compact_cell(np.asarray(found.primitive_lattice)),
        orbit=first_atom[site],
        hall_number=found.hall_number,
    )


def conventional_cell(atoms: Atoms) -> Floats:
    """(3, 3) the vectors of the standard cell, in the orientation that the crystal has."""
    found = _dataset(atoms)
    to_standard = np.eye(3) if found is None else found.transformation_matrix
    return np.asarray(np.linalg.solve(to_standard.T, atoms.cell.array), dtype=float)


def wyckoff_letters(atoms: Atoms) -> list[str]:
    """The Wyckoff letter of each atom. Of a group's two origins, the structure's own is used."""
    import spglib

    group = symmetry(atoms)
    with quiet_spglib():
        # spglib's table lists a group's second origin right after its first.
        following = spglib.get_spacegroup_type(min(group.hall_number + 1, 530))
    two_origins = following is not None and following.choice == "2"
    choices = [_dataset(atoms, group.hall_number + step) for step in range(1 + two_origins)]
    found = [choice for choice in choices if choice is not None]
    if not found:
        return ["?"] * len(atoms)
    least_shifted = min(found, key=lambda one: np.abs(one.origin_shift - one.origin_shift.round()).sum())
    return list(least_shifted.wyckoffs)


def setting_operations(hall_number: int) -> Operations:
    """The operations of one of spglib's 530 settings."""
    import spglib

    with quiet_spglib():
        found = spglib.get_symmetry_from_database(hall_number)
    assert found is not None
    rotations = np.array(found["rotations"], dtype=float)
    # Proper rotations first, as in the International Tables, so that atoms come in the usual order.
    order = np.argsort(np.linalg.det(rotations) < 0, kind="stable")
    return rotations[order], np.array(found["translations"], dtype=float)[order]
