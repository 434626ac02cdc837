"""The larger cell that a soft host needs, and what the user's cell means in it.

Users name sites, translations, positions and supercells in the cell that they gave. All other code works in
the cell of the relaxed host, so the public calls translate once on the way in, and records on the way out.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import count
from typing import TypeAlias

import numpy as np
from ase import Atoms
from numpy.typing import ArrayLike

from .._base import Note, NoteKind
from .._base.crystals import Array, Indices
from ..structures import Interstitial
from ..structures._interface import Defect, place, supercell, supercell_matrix

Row: TypeAlias = tuple[int, int, int]

_DECIMALS = 12  # Of a fraction, so that one which goes there and back is what it was.

_LONGER_SUPERCELL = NoteKind(
    "longer supercell",
    "The host's new phase does not repeat in supercell={asked}, so supercell={taken} is used.",
)


@dataclass(frozen=True)
class Enlargement:
    """The relaxed host's cell as a supercell of the given one. Its atom i repeats the given atom i mod N.

    Attributes:
        repeats: Its three vectors in those of the given cell.
        n_given: N. The first N atoms are the given ones.
    """

    repeats: tuple[Row, Row, Row]
    n_given: int

    def __post_init__(self) -> None:
        supercell_matrix(self.repeats)

    @staticmethod
    def of(matrix: Indices, n_given: int) -> "Enlargement":
        a, b, c = (tuple(row) for row in matrix.tolist())
        return Enlargement((a, b, c), n_given)

    @property
    def n_cells(self) -> int:
        return round(abs(float(np.linalg.det(self._matrix))))

    @property
    def _matrix(self) -> Indices:
        return np.array(self.repeats)

    def _in_host_vectors(self, vectors: ArrayLike) -> Array:
        return np.asarray((np.asarray(vectors) @ np.linalg.inv(self._matrix)).round(_DECIMALS) + 0.0)

    def _origins(self) -> Indices:
        """(n_cells, 3) where each copy of the given cell is, in its vectors."""
        point = Atoms("H", cell=np.eye(3), pbc=True)
        return np.asarray(np.rint(supercell(point, place(point, []), self._matrix).positions), dtype=np.int64)

    def host_ion(self, atom: int, cell: Row) -> tuple[int, Row]:
        """The atom and the translation in the host's cell, for an `atom` moved by given cell vectors."""
        copy, source = divmod(atom, self.n_given)
        origins = self._origins()
        translations = self._in_host_vectors(origins[copy] + cell - origins)
        copy = int(np.flatnonzero(~(translations % 1).any(axis=1))[0])
        i, j, k = translations[copy].astype(int).tolist()
        return copy * self.n_given + source, (i, j, k)

    def host_position(self, position: Sequence[float]) -> Array:
        """(3,) fractions of the host's cell, for those of the given one."""
        return self._in_host_vectors(position)

    def given_position(self, position: ArrayLike) -> Array:
        """(…, 3) fractions of the given cell, for those of the host's."""
        return np.asarray((np.asarray(position) @ self._matrix).round(_DECIMALS - 2) + 0.0)

    def host_supercell(self, repeats: ArrayLike) -> Indices:
        """(3, 3) a supercell of the given cell in the host's vectors. An edge is lengthened until it fits."""
        rows = []
        for edge in supercell_matrix(repeats):
            n_steps = np.gcd.reduce(edge)
            longer = (self._in_host_vectors(edge // n_steps * n) for n in count(n_steps))
            rows.append(next(row for row in longer if not (row % 1).any()))
        return np.array(rows).astype(np.int64)

    def notes_on_supercell(self, repeats: ArrayLike) -> tuple[Note, ...]:
        """One if `host_supercell` has to lengthen a supercell of the given cell."""
        taken = self.given_supercell(self.host_supercell(repeats))
        if np.array_equal(supercell_matrix(taken), supercell_matrix(repeats)):
            return ()
        return (_LONGER_SUPERCELL(asked=np.asarray(repeats).tolist(), taken=taken),)

    def given_supercell(self, repeats: ArrayLike) -> list[int] | list[list[int]]:
        """A supercell of the host's cell in the given vectors: three repeats if it is that, or a matrix."""
        matrix = supercell_matrix(repeats) @ self._matrix
        is_diagonal = np.array_equal(matrix, np.diag(np.abs(matrix.diagonal())))
        as_lists: list[int] | list[list[int]] = (matrix.diagonal() if is_diagonal else matrix).tolist()
        return as_lists

    def given_member(self, member: Defect) -> Defect:
        """A member of a defect in the host's cell, as the user would name it."""
        if isinstance(member, Interstitial):
            return replace(member, position=self.given_position(member.position).tolist())
        if isinstance(member.site, str) and member.cell is None:
            return member
        site = member.site
        cell = np.array(member.cell or (0, 0, 0)) @ self._matrix
        if isinstance(site, int):
            copy, site = divmod(site, self.n_given)
            cell += self._origins()[copy]
        return replace(member, site=site, cell=tuple(cell) if cell.any() or member.cell else None)
