"""Long supercells, in whose middle a disturbed plane of ions is felt only through its electric field."""

from dataclasses import dataclass

import numpy as np
from ase import Atoms

from ....._base.crystals import compact_cell
from .....potentials._interface import COULOMB, Array, Indices
from ...inherited import repeated
from ..driver import Driver
from .far_ions import probe

# Of a compact cell, two vectors in each of six planes and one out of it. The normals fix a symmetric tensor.
_PLANES = np.array(
    [
        [(0, 1, 0), (0, 0, 1), (1, 0, 0)],
        [(0, 0, 1), (1, 0, 0), (0, 1, 0)],
        [(1, 0, 0), (0, 1, 0), (0, 0, 1)],
        [(1, -1, 0), (0, 0, 1), (1, 0, 0)],
        [(0, 1, -1), (1, 0, 0), (0, 1, 0)],
        [(-1, 0, 1), (0, 1, 0), (0, 0, 1)],
    ]
)
_WIDTH = 6.5  # Å. In a narrower column, a vacancy's field is too strong for shells to respond linearly.
_FAR = 11.0  # Å. A far plane is beyond the short-range forces of the disturbed one,
_FAR_PERIODS = 1.5  # and so many periods of the plane away, where the ripple of its field has died out.
_TIE_BREAK = 1e-6  # In planes. It puts whole planes in order where two are equally far.
_SHIFT = 0.03  # Å. Its field is well above the error of an Ewald sum, and still linear.


@dataclass(frozen=True, eq=False)
class CrystalColumn:
    """A supercell that suits a primitive cell of n atoms, and that cell under any small strain.

    Attributes:
        matrix: (3, 3) its vectors in the primitive ones.
        miller: (3,) the indices of the planes across it, of which it has `n_planes`.
        ion: The atom that is disturbed, which has one index in both cells.
        plane: Its copies at the same height.
        far: For each of the n sublattices, its atoms in the two planes that are farthest from that ion.
    """

    matrix: Indices
    miller: Indices
    n_planes: int
    ion: int
    plane: Indices
    far: list[Indices]

    def normal(self, primitive: Atoms) -> Array:
        """(3,) the unit vector along the column."""
        across = _across(primitive, self.miller)
        return np.asarray(across / np.linalg.norm(across))

    def forces_of_vacancy(self, driver: Driver, primitive: Atoms) -> tuple[Array, Array]:
        """Without the ion, the far forces on each sublattice lie on a line along the column.

        This gives the lines' slopes per Å and their values at mid-height, each (n, 3) and times the volume.
        """
        atoms = repeated(primitive, self.matrix)
        across = _across(primitive, self.miller)
        levels = (atoms.positions - atoms.positions[self.ion]) @ across % self.n_planes
        heights = (levels - self.n_planes / 2) / np.linalg.norm(across)
        del atoms[self.ion]
        forces = np.insert(probe(driver, atoms).forces, self.ion, 0.0, axis=0) * atoms.cell.volume
        lines = np.array([np.polyfit(heights[rows], forces[rows], deg=1) for rows in self.far])
        return lines[:, 0], lines[:, 1]

    def forces_of_shift(self, driver: Driver, primitive: Atoms) -> Array:
        """(n, 3) the far force on each sublattice when the ion's plane shifts along the column.

        It is per Å of the shift and per shifted ion, and times the volume.
        """
        atoms = repeated(primitive, self.matrix)
        forces = []
        for shift in _SHIFT, -_SHIFT:
            shifted = atoms.copy()
            shifted.positions[self.plane] += shift * self.normal(primitive)
            forces.append(probe(driver, shifted).forces)
        change = (forces[0] - forces[1]) / (2 * _SHIFT * len(self.plane) / atoms.cell.volume)
        return np.array([change[rows].mean(axis=0) for rows in self.far])

    def squared_charge(self, driver: Driver, primitive: Atoms) -> float:
        """In e², the ion's Born charge times the largest, over ε∞. It vanishes without long-range forces."""
        return float(np.abs(self.forces_of_shift(driver, primitive)).max() / (4 * np.pi * COULOMB))


def columns(primitive: Atoms, ion: int, width: float = _WIDTH) -> list[CrystalColumn]:
    """Those along six directions, each at least `width` Å across."""
    cell = primitive.cell.array
    compact = np.rint(compact_cell(cell) @ np.linalg.inv(cell)).astype(np.int64)
    return [_column(primitive, plane @ compact, ion, width) for plane in _PLANES]


def _column(primitive: Atoms, vectors: Indices, ion: int, width: float) -> CrystalColumn:
    """The column whose planes hold the first two of three primitive `vectors` (3, 3)."""
    cell = primitive.cell.array
    miller = np.cross(vectors[0], vectors[1])
    spacing = 1 / np.linalg.norm(_across(primitive, miller))
    sides = np.linalg.norm(vectors[:2] @ cell, axis=1)
    periods = primitive.cell.volume / spacing / sides[::-1]  # Between the rows of ions in a plane.
    far_distance = max(_FAR, _FAR_PERIODS * periods.max())
    n_planes = 2 + int(np.ceil(2 * far_distance / spacing))  # Two planes are that far from both ends.
    repeats = np.array([*np.maximum(np.ceil(width / periods), 1), n_planes])
    compact = compact_cell(repeats[:, None] * vectors @ cell)
    right_handed = np.sign(np.linalg.det(compact)) * compact
    matrix = np.rint(right_handed @ np.linalg.inv(cell)).astype(np.int64)

    positions = repeated(primitive, matrix).positions
    levels = (positions - positions[ion]) @ _across(primitive, miller) % n_planes
    per_plane = int(repeats[0] * repeats[1])
    sublattices = np.arange(len(positions)).reshape(-1, len(primitive)).T
    far: list[Indices] = []
    for rows in sublattices:
        from_middle = np.abs(levels[rows] - n_planes / 2 + _TIE_BREAK)
        far.append(rows[np.argsort(from_middle)[: 2 * per_plane]])
    copies = sublattices[ion]
    plane = copies[np.rint(levels[copies]) % n_planes == 0]
    return CrystalColumn(matrix, miller, n_planes, ion, plane, far)


def _across(primitive: Atoms, miller: Indices) -> Array:
    """(3,) the normal to the planes, divided by their spacing."""
    return np.asarray(np.linalg.inv(primitive.cell.array) @ miller)
