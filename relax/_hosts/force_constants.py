"""Second derivatives from differences of forces, with as few force calls as symmetry allows.

A Hessian H with the symmetry of a group gives H(gv) = g(Hv) for each operation g. So one displacement v
measures H along all its images.
"""

from collections.abc import Callable, Iterable
from functools import cached_property, partial

import numpy as np
from ase import Atoms

from .._base.crystals import CellOperations, Indices, SiteFinder
from .._core.free_coordinates import asymmetric
from ..potentials._interface import Array

Orbit = Callable[[Array], Array]
"""v (d,) → (m, d), its images gv under the m operations of a group."""

# The images of a probe count as spanning a direction if they reach this share as far along it as along their
# main one. A probe that only grazes a direction would magnify the noise in it.
_LEAST_REACH = 1e-2


def probing_directions(orbit: Orbit, space: Array) -> list[Array]:
    """Few vectors v (d,) whose images under a group span the orthonormal columns of `space` (d, k).

    They are scaled so that Σ_v Σ_g gv (gv)ᵀ projects on the space.
    """
    directions: list[Array] = []
    unspanned = space @ space.T  # A projector, so its trace is the number of directions that are left.
    while round(np.trace(unspanned)) > 0:
        v = unspanned @ asymmetric(len(space), seed=len(directions))
        _, reaches, axes = np.linalg.svd(orbit(v), full_matrices=False)
        is_spanned = reaches > _LEAST_REACH * reaches[0]
        spanned = axes[is_spanned]
        directions.append(spanned @ v / reaches[is_spanned] @ spanned)
        unspanned -= spanned.T @ spanned
    return directions


def derivative_by_symmetry(
    slope: Callable[[Array], Array], directions: Iterable[Array], orbit: Orbit, orbit_of_slope: Orbit
) -> Array:
    """(d, e) the derivative of a function with e components, as Σ_v Σ_g gv g(slope along v)ᵀ.

    Args:
        slope: v (d,) → (e,) the function's derivative along v, which is all that costs force calls.
        directions: From `probing_directions`, whose scaling leaves nothing to solve.
        orbit, orbit_of_slope: How the same operations act on the argument and on the function.
    """
    return np.asarray(sum(orbit(v).T @ orbit_of_slope(slope(v)) for v in directions))


class ProbingMoves:
    """The displacements of single atoms that give the force constants of a periodic cell of N `atoms`.

    The `group` acts on the first n atoms, and atom i is a lattice translate of atom i mod n. In a cell with a
    defect n is N. Only the atoms `among` (k,) get force constants; by default all do.
    """

    def __init__(self, atoms: Atoms, group: CellOperations, among: Indices | None = None) -> None:
        self._atoms = atoms
        self._group = group
        self._among = np.arange(len(atoms)) if among is None else among
        self._in_basis = self._among % group.images.shape[1]
        # For each of those atoms, the first that is equivalent to it. Only these are displaced.
        self._displaced = group.images.min(axis=0)[self._in_basis]

    def __len__(self) -> int:
        """What the force constants cost: one or two calls for each displacement."""
        return sum(map(len, self._directions.values()))

    @cached_property
    def _directions(self) -> dict[int, list[Array]]:
        """For each displaced atom, the directions (3,) in which it is moved."""
        return {
            atom: probing_directions(partial(np.matmul, self._site_rotations(atom)), np.eye(3))
            for atom in np.unique(self._displaced).tolist()
        }

    def _site_rotations(self, atom: int) -> Array:
        return np.asarray(self._group.rotations[self._group.images[:, atom] == atom])

    def force_constants(
        self, gradient: Callable[[Array], Array], at_origin: Callable[[], Array], step: float
    ) -> Array:
        """(3k, 3k) in eV/Å², from displacements of `step` Å.

        Args:
            gradient: The moves (N, 3) of the atoms in Å → the gradient (3N,) of the energy in eV/Å.
            at_origin: The gradient with no atom moved, which only sites with inversion need.
            step: The length of each displacement.
        """
        finder = SiteFinder(self._atoms)
        positions = self._atoms.positions

        def images(rotations: Array, atom: int, target: int) -> Indices:
            """Where each atom goes under rotations (…, 3, 3) that take one `atom` to a `target`."""
            return finder((positions - positions[atom]) @ rotations.swapaxes(-1, -2) + positions[target])

        constants = np.empty((len(self._among), 3, len(self._among), 3))
        for atom in self._directions:
            rotations = self._site_rotations(atom)
            site_group = CellOperations(rotations, images(rotations, atom, atom))
            blocks = self._blocks_of(atom, site_group, gradient, at_origin, step)
            turned = np.empty_like(blocks)
            for row in np.flatnonzero(self._displaced == atom):
                operation = np.argmax(self._group.images[:, atom] == self._in_basis[row])
                rotation = self._group.rotations[operation]
                turned[images(rotation, atom, self._among[row])] = rotation @ blocks @ rotation.T
                constants[row] = turned[self._among].swapaxes(0, 1)
        matrix = constants.reshape(3 * len(self._among), -1)
        return (matrix + matrix.T) / 2

    def _blocks_of(
        self,
        atom: int,
        site_group: CellOperations,
        gradient: Callable[[Array], Array],
        at_origin: Callable[[], Array],
        step: float,
    ) -> Array:
        """(N, 3, 3) the force constants of one `atom`, along the middle axis, with each of the others."""
        traces = np.trace(site_group.rotations, axis1=1, axis2=2)
        has_inversion = np.rint(traces).min() == -3

        def slope(v: Array) -> Array:
            t = step / np.linalg.norm(v)
            moves = np.zeros((len(self._atoms), 3))
            moves[atom] = t * v
            if has_inversion:  # The sum over the site's group then makes a one-sided difference central.
                change = (gradient(moves) - at_origin()) / t
            else:
                change = (gradient(moves) - gradient(-moves)) / (2 * t)
            by_atom = change.reshape(-1, 3)
            return np.ravel(by_atom - by_atom.mean(axis=0))  # Any net force is the calculator's error.

        def orbit_of_slope(flat: Array) -> Array:
            return site_group.turned(flat.reshape(-1, 3)).reshape(len(traces), -1)

        orbit = partial(np.matmul, site_group.rotations)
        rows = derivative_by_symmetry(slope, self._directions[atom], orbit, orbit_of_slope)
        return rows.reshape(3, -1, 3).swapaxes(0, 1)
