"""The point group of an unrelaxed defect, and how it permutes the particles of a cluster or a supercell."""

from dataclasses import dataclass, replace

import numpy as np
from ase import Atoms
from scipy.spatial import KDTree

from .._base.crystals import SYMMETRY_TOLERANCE, CellOperations, distances, ion_types, symmetry
from ..potentials._interface import Array, Indices
from ..structures._interface import Placement, position_of
from .embeddings import EmbeddedDefect
from .points import Points

# Å. An operation takes a particle this close to its counterpart, even in a nearly symmetric host.
_COUNTERPART = 5 * SYMMETRY_TOLERANCE
_CENTRE = "centre"  # The type of a member's centre, among points that otherwise have the types of ions.


@dataclass(frozen=True, eq=False)
class DefectGroup:
    """The m operations of a host that take a defect into itself.

    Attributes:
        rotations: (m, 3, 3) Cartesian, about the `centre`.
        centre: (3,) in Å, a point that all of them leave in place.
    """

    rotations: Array
    centre: Array

    @staticmethod
    def of(host: Atoms, placement: Placement) -> "DefectGroup":
        """That of the ions which a placement removes and adds, to within `SYMMETRY_TOLERANCE`."""
        changes = _changes(host, placement)
        middle = changes.positions.mean(axis=0)  # An operation that permutes the points keeps their mean.
        space_group = symmetry(host)
        middles = space_group.images(middle[None])[:, 0]
        middles += space_group.lattice_part(middle - middles)

        def is_kept(rotation: Array, new_middle: Array) -> bool:
            moved = Points(changes.types, (changes.positions - middle) @ rotation.T + new_middle)
            misfits, _ = moved.nearest(changes)
            return bool(misfits.max() < SYMMETRY_TOLERANCE)

        kept = list(map(is_kept, space_group.rotations, middles))
        return DefectGroup(_orthogonal(space_group.rotations[kept]), middles[kept].mean(axis=0))

    def __len__(self) -> int:
        return len(self.rotations)

    def images(self, points: Array) -> Array:
        """(m, n, 3) the `points` (n, 3) under every operation."""
        return np.asarray((points - self.centre) @ self.rotations.transpose(0, 2, 1) + self.centre)

    def symmetrised(self, placement: Placement) -> Placement:
        """The placement with exactly this symmetry, which coordinates such as 0.333 have only nearly."""
        if len(self) == 1:
            return placement
        added = Points.added_by(placement)
        exact = zip(added.types.tolist(), self._exact(added.positions), strict=True)
        return replace(placement, added=tuple(exact), centres=self._exact(placement.centres))

    def _exact(self, points: Array) -> Array:
        """(n, 3) the mean of the images that fall on each of some nearly symmetric `points` (n, 3)."""
        images = self.images(points).reshape(-1, 3)
        falls_on = distances(points, images) < _COUNTERPART
        return np.asarray(falls_on @ images / falls_on.sum(axis=1, keepdims=True))

    def acting_on(self, defect: EmbeddedDefect) -> CellOperations:
        """The operations that a cluster or a supercell has too, with the images of all its particles."""
        n_atoms = len(defect.atoms)
        cores = defect.system.start[:n_atoms]
        outer = defect.system.start[len(defect.system.owner) :]
        shell_owners = defect.system.owner[n_atoms:]
        shell_of = np.zeros(n_atoms, dtype=np.int64)
        shell_of[shell_owners] = n_atoms + np.arange(len(shell_owners))

        core_gaps, core_images = defect.boundary.nearest(self.images(cores), cores)
        outer_gaps, outer_images = _nearest_outer(self.images(outer), outer)
        is_kept = (np.hstack([core_gaps, outer_gaps]) < _COUNTERPART).all(axis=1)
        is_kept &= defect.boundary.is_kept_by(self.rotations)
        shell_images = shell_of[core_images[:, shell_owners]]
        images = np.hstack([core_images, shell_images, len(defect.system.owner) + outer_images])
        return CellOperations(self.rotations[is_kept], images[is_kept])


def _changes(host: Atoms, placement: Placement) -> Points:
    """The ions that a defect adds, the sites that it empties, and the centres of its members."""
    host_types = ion_types(host)
    types = [f"no {host_types[atom]}" for atom, _ in placement.removed] + [_CENTRE] * len(placement.centres)
    sites = [position_of(host, ion) for ion in placement.removed]
    return Points.added_by(placement) + Points(np.array(types), np.vstack([*sites, placement.centres]))


def _orthogonal(rotations: Array) -> Array:
    """The nearest matrices (m, 3, 3) that keep all lengths. A relaxed cell has its symmetry only nearly."""
    left, _, right = np.linalg.svd(rotations)
    return np.asarray(left @ right)


def _nearest_outer(images: Array, outer: Array) -> tuple[Array, Indices]:
    """The distance (m, n) from each of the `images` (m, n, 3) to an `outer` particle (n, 3), and its index.

    A shell may lie on its core. It is then the later of the two, and a fourth coordinate sets it apart.
    """
    marks = np.zeros((len(outer), 1))
    marks[KDTree(outer).query_pairs(_COUNTERPART, output_type="ndarray")[:, 1]] = 1.0
    marks_of_images = np.broadcast_to(marks, (len(images), *marks.shape))
    gaps, indices = KDTree(np.hstack([outer, marks])).query(np.concatenate([images, marks_of_images], axis=2))
    return np.asarray(gaps), np.asarray(indices)
