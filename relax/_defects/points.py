"""Sets of ions or of sites, which are compared type by type, and the symmetry operations that move them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from ase import Atoms
from numpy.typing import NDArray
from scipy.spatial import KDTree

from .._base.crystals import distances, ion_types, ions_near, typed_atoms
from ..potentials._interface import Array, Indices
from ..structures._interface import Placement

SAME_PLACE = 0.15
"""Positions agree if they are this close, in Å. Different regions relax one defect a little differently."""

_FEW_POSITIONS = (
    30  # For more, a search tree is quicker than all distances, and a large region's fit in memory.
)


@dataclass(frozen=True, eq=False)
class SymmetryOperation:
    """x → rotation @ x + shift: the operation `number` of a space group, and then any lattice translation.

    Attributes:
        number: Its place among the group's rotations.
        rotation: (3, 3), Cartesian.
        shift: (3,) in Å.
    """

    number: int
    rotation: Array
    shift: Array

    def apply(self, positions: Array) -> Array:
        """The images of one position (3,) or of several (n, 3)."""
        return positions @ self.rotation.T + self.shift


@dataclass(frozen=True, eq=False)
class Points:
    """Ions or sites, with their `types` (n,) and `positions` (n, 3) in Å."""

    types: NDArray[np.str_]
    positions: Array

    @staticmethod
    def of(atoms: Atoms) -> "Points":
        """The atoms as they are, without any periodic images."""
        return Points(np.array(ion_types(atoms), dtype=str), atoms.positions)

    @staticmethod
    def near(crystal: Atoms, centres: Array, radius: float) -> "Points":
        """The ions of a periodic structure that lie within `radius` Å of any of the `centres` (m, 3)."""
        ions = ions_near(crystal, centres, radius)
        return Points(Points.of(crystal).types[ions.index], ions.positions)

    @staticmethod
    def added_by(placement: Placement) -> "Points":
        """The ions that a defect adds, where it puts them."""
        types = np.array([ion_type for ion_type, _ in placement.added], dtype=str)
        return Points(types, np.reshape([position for _, position in placement.added], (-1, 3)))

    def as_atoms(self) -> Atoms:
        """A structure with an ion on each point, and no cell."""
        return typed_atoms(self.types.tolist(), positions=self.positions)

    def __len__(self) -> int:
        return len(self.types)

    def __getitem__(self, rows: Indices | NDArray[np.bool_] | slice) -> "Points":
        return Points(self.types[rows], self.positions[rows])

    def __add__(self, other: "Points") -> "Points":
        return Points(np.concatenate([self.types, other.types]), np.vstack([self.positions, other.positions]))

    def moved(self, operation: SymmetryOperation) -> "Points":
        """The image under a symmetry operation."""
        return Points(self.types, operation.apply(self.positions))

    def is_kept_by(self, operation: SymmetryOperation) -> bool:
        """Whether the operation takes each point to one of the same type."""
        misfits, _ = self.moved(operation).nearest(self)
        return bool((misfits < SAME_PLACE).all())

    def distances_to(self, positions: Array) -> Array:
        """(n,) in Å from each point to the nearest of some `positions` (m, 3); infinite if there are none."""
        if len(positions) > _FEW_POSITIONS:
            return np.asarray(KDTree(positions).query(self.positions)[0])
        return np.asarray(distances(self.positions, positions).min(axis=1, initial=np.inf))

    def each(self) -> "list[Points]":
        """Each point on its own."""
        return [self[row : row + 1] for row in range(len(self))]

    def nearest_first(self, position: Array) -> "Points":
        """The points by rising distance from a `position` (3,)."""
        return self[np.argsort(self.distances_to(position[None]), kind="stable")]

    def without(self, positions: Array) -> "Points":
        """The points that are not at any of the `positions` (m, 3)."""
        return self[self.distances_to(positions) > SAME_PLACE]

    def nearest(self, others: "Points") -> tuple[Array, Indices]:
        """For each point, the distance in Å to the nearest of the `others` of its type, and that one's index.

        Where the others have none of that type, the distance is infinite and the index means nothing.
        """
        separations = np.full(len(self), np.inf)
        indices = np.zeros(len(self), dtype=np.int64)
        for name, (rows, tree) in others._trees.items():
            is_alike = self.types == name
            separations[is_alike], in_tree = tree.query(self.positions[is_alike])
            indices[is_alike] = rows[in_tree]
        return separations, indices

    def snapped(self, others: "Points", reach: float) -> "Points":
        """Each point, put on the nearest of the `others` of its type if that is closer than `reach` Å."""
        separations, indices = self.nearest(others)
        is_close = separations < reach
        positions = self.positions.copy()
        positions[is_close] = others.positions[indices[is_close]]
        return Points(self.types, positions)

    @cached_property
    def _trees(self) -> dict[str, tuple[Indices, KDTree]]:
        """For each type, the indices of its points and a search tree of their positions."""
        rows_by_type = {name: np.flatnonzero(self.types == name) for name in set(self.types.tolist())}
        return {name: (rows, KDTree(self.positions[rows])) for name, rows in rows_by_type.items()}
