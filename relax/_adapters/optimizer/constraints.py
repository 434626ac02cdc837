"""What ASE's constraints allow, and the curvature that they add."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
from ase import Atoms
from ase import constraints as ase
from ase.geometry import find_mic
from ase.stress import full_3x3_to_voigt_6_stress, voigt_6_to_full_3x3_stress
from scipy import sparse

from ..._core.free_coordinates import asymmetric
from ..._core.problem import Array, Sparse
from ..spring_network import SpringNetwork

# Types are matched exactly, because a subclass may mean something else.
_PER_ATOM = (ase.FixCartesian, ase.FixedPlane, ase.FixedLine, ase.FixScaled)
_CENTRES = (ase.FixCom, ase.FixSubsetCom)
_FORCES = (ase.Hookean, ase.ExternalForce)
_SCALE_WITH_CELL = (ase.FixAtoms, ase.FixSymmetry, *_CENTRES)
_KNOWN = (*_SCALE_WITH_CELL, *_PER_ATOM, *_FORCES, ase.FixBondLengths)

# Constraints are probed with displacements and forces of about unit size. What is left below these limits is
# round-off: of an entry, of a sum of squares, and of a vector that a constraint has solved for.
_ZERO_ENTRY = 1e-14
_ZERO_PENALTY = 1e-12
_ZERO_SQUARE = 1e-10
_SAME_FORCES = 1e-8
_NOTHING_NEW = 1e-7
_DIFFERENCE_STEP = 1e-6  # Å, for the curvature of a spring, whose force is exact.


def added_forces(constraint: Any, atoms: Atoms) -> Array:
    """The force (3N,) that a constraint adds of its own, as a spring does."""
    added = np.zeros((len(atoms), 3))
    constraint.adjust_forces(atoms, added)
    return added.ravel()


def kept_forces(constraint: Any, atoms: Atoms, forces: Array) -> Array:
    """What a constraint leaves of forces (3N,), without the force that it adds."""
    adjusted = forces.reshape(-1, 3).copy()
    constraint.adjust_forces(atoms, adjusted)
    return adjusted.ravel() - added_forces(constraint, atoms)


def is_projection(constraints: Sequence[Any], atoms: Atoms, tolerance: float) -> bool:
    """Whether applying some constraints twice leaves the same forces as applying them once."""

    def applied(forces: Array) -> Array:
        for constraint in constraints:
            forces = kept_forces(constraint, atoms, forces)
        return forces

    once = applied(asymmetric(3 * len(atoms)))
    return np.allclose(applied(once), once, rtol=0, atol=tolerance)


def constraint_state(constraint: Any, atoms: Atoms) -> tuple[object, ...]:
    """Changes when a constraint is edited: its settings if its type is known, and else its effect."""
    if type(constraint) in _KNOWN:
        # FixBondLengths stores its last forces, which are no setting.
        settings = [value for name, value in vars(constraint).items() if name != "constraint_forces"]
        arrays = [value for value in settings if isinstance(value, np.ndarray | list | tuple | Real)]
        return (id(constraint), *(np.asarray(value).tobytes() for value in arrays))
    forces = asymmetric(3 * len(atoms)).reshape(-1, 3)
    constraint.adjust_forces(atoms, forces)
    return id(constraint), forces.tobytes()


class Constraints:
    """The constraints of some atoms, as the core needs them. `frozen` (N,) marks further fixed atoms.

    Attributes:
        unknown: Those of other types than ASE's usual ones. They are probed for the forces that they remove.
        scale_with_cell: Whether all keep their meaning when the cell is deformed.
        curved: Whether a straight step may break one, as it does a fixed bond length.
        has_normals: Whether `normals` has any columns.
        add_curvature: Whether `curvature` may be other than zero.
    """

    def __init__(self, atoms: Atoms, frozen: Any = False) -> None:
        self._atoms = atoms
        self._all = list(atoms.constraints)
        self.unknown = [c for c in self._all if type(c) not in _KNOWN]
        self.scale_with_cell = all(type(c) in _SCALE_WITH_CELL for c in self._all)
        self.curved = bool(self._of(ase.FixBondLengths) or self.unknown)
        self.has_normals = self.curved or bool(self._of(*_CENTRES))
        self.add_curvature = self.curved or bool(self._of(*_FORCES))
        self._frozen = np.zeros(len(atoms), bool) | frozen
        for constraint in self._of(ase.FixAtoms):
            self._frozen[constraint.index] = True

    @property
    def are_projections(self) -> bool:
        """Whether each unknown constraint only adds forces and removes components, as true constraints do."""
        return all(is_projection([each], self._atoms, _SAME_FORCES) for each in self.unknown)

    def basis(self) -> Sparse | None:
        """Orthonormal columns (3N, m) for the constraints that act per atom or per orbit; None if none do.

        An orbit is a set of atoms that a fixed symmetry makes move together; without one, each atom is its
        own. An orbit has three candidate motions, and keeps the mixtures of them that no constraint hinders.
        """
        n = len(self._atoms)
        if not self._of(*_PER_ATOM, ase.FixSymmetry):
            if not self._frozen.any():
                return None
            free_coordinates = np.flatnonzero(~self._frozen.repeat(3))
            return sparse.eye_array(3 * n, format="csc")[:, free_coordinates]
        orbit, motions = self._symmetric_motions()

        hindrances, mixtures = _diagonalised_per_orbit(orbit, motions, self._penalties())
        is_unhindered = hindrances < _ZERO_PENALTY
        motions = motions @ (mixtures * is_unhindered[:, None, :])

        squared_lengths, mixtures = _diagonalised_per_orbit(orbit, motions, np.eye(3))
        is_nonzero = squared_lengths > _ZERO_SQUARE
        to_unit_length = is_nonzero / np.sqrt(np.where(is_nonzero, squared_lengths, 1.0))
        motions = motions @ (mixtures * to_unit_length[:, None, :])

        # Each motion that is left of an orbit's three becomes one column.
        atom, axis, motion = np.nonzero(np.abs(motions) > _ZERO_ENTRY)
        distinct, columns = np.unique(3 * orbit[atom] + motion, return_inverse=True)
        rows = 3 * atom + axis
        return sparse.csc_array((motions[atom, axis, motion], (rows, columns)), shape=(3 * n, len(distinct)))

    def normals(self) -> Array:
        """The gradients (3N, k) of fixed centres of mass, fixed bond lengths and unknown constraints."""
        _, _, bond_normals = self._bonds()
        columns = [bond_normals, *map(self._probed_normals, self.unknown)]
        for constraint in self._of(*_CENTRES):
            masses = np.zeros(len(self._atoms))
            masses[constraint.index] = self._atoms.get_masses()[constraint.index]
            columns.append((masses[:, None, None] * np.eye(3)).reshape(-1, 3))
        return np.hstack(columns)

    def curvature(self) -> Sparse:
        """What the constraints add to the calculator's Hessian (3N, 3N) at the present positions."""
        atoms = self._atoms
        n = len(atoms)
        total = sparse.csr_array((3 * n, 3 * n))
        for constraint in self._of(*_FORCES):
            total = total + self._spring_curvature(constraint)
        if self.curved:
            forces = atoms.get_forces(apply_constraint=False)
            for constraint in self._of(*_FORCES):
                constraint.adjust_forces(atoms, forces)
            pairs, vectors, normals = self._bonds()
            free = ~self._frozen.repeat(3)
            # A rod under a tension t resists sideways motion with a stiffness t/r.
            tension = np.linalg.lstsq(normals[free], forces.ravel()[free], rcond=None)[0]
            rods = SpringNetwork(n, pairs[:, 0], pairs[:, 1], vectors)
            total = total + rods.hessian(along=0.0, across=tension / rods.lengths)
        return total

    def allowed_strains(self, strains: Array) -> Array:
        """The parts of symmetric tensors (k, 3, 3) that keep a fixed symmetry."""
        for constraint in self._of(ase.FixSymmetry):
            voigt = full_3x3_to_voigt_6_stress(strains)
            for row in voigt:
                constraint.adjust_stress(self._atoms, row)
            strains = voigt_6_to_full_3x3_stress(voigt)
        return strains

    def _of(self, *types: type) -> list[Any]:
        return [constraint for constraint in self._all if type(constraint) in types]

    def _penalties(self) -> Array:
        """P (N, 3, 3), where dᵀPd is the square of what the constraints take from an atom's move d."""
        atoms = self._atoms
        penalties: Array = self._frozen[:, None, None] * np.eye(3)
        for constraint in self._of(*_PER_ATOM):
            taken = np.empty((len(atoms), 3, 3))
            for axis, step in enumerate(np.eye(3)):
                allowed = atoms.positions + step
                constraint.adjust_positions(atoms, allowed)
                taken[:, :, axis] = atoms.positions + step - allowed
            penalties = penalties + taken.transpose(0, 2, 1) @ taken
        return penalties

    def _probed_normals(self, constraint: Any) -> Array:
        """The span (3N, k) of what a constraint takes from random forces, drawn until none is new."""
        normals = np.empty((3 * len(self._atoms), 0))
        while True:
            forces = asymmetric(len(normals), seed=normals.shape[1])
            removed = forces - kept_forces(constraint, self._atoms, forces)
            for _ in range(2):  # Once leaves round-off along the earlier ones.
                removed -= normals @ (normals.T @ removed)
            length = np.linalg.norm(removed)
            if length < _NOTHING_NEW:
                return normals
            normals = np.column_stack([normals, removed / length])

    def _symmetric_motions(self) -> tuple[Any, Array]:
        """The first atom (N,) of each atom's orbit, and each atom's motion (N, 3, 3) as that one is pushed.

        The last index is the axis of the push.
        """
        n = len(self._atoms)
        motions = np.tile(np.eye(3), (n, 1, 1))
        symmetries = self._of(ase.FixSymmetry)
        if not symmetries:
            return np.arange(n), motions
        symmetry = symmetries[0]
        orbit = np.min(symmetry.symm_map, axis=0)
        orbit_sizes = np.bincount(orbit)[orbit]
        for axis in range(3):
            # Symmetrising shares a push out among the orbit, so it starts so many times as large.
            push = np.zeros((n, 3))
            push[orbit, axis] = orbit_sizes
            symmetry.adjust_forces(self._atoms, push)
            motions[:, :, axis] = push
        return orbit, motions

    def _bonds(self) -> tuple[Any, Array, Array]:
        """The fixed pairs (k, 2), their vectors (k, 3), and the gradients (3N, k) of their lengths."""
        atoms = self._atoms
        listed = [pair for constraint in self._of(ase.FixBondLengths) for pair in constraint.pairs]
        pairs = np.array(listed, int).reshape(-1, 2)
        first, second = pairs.T
        vectors = atoms.positions[second] - atoms.positions[first]
        normals = np.zeros((len(atoms), 3, len(pairs)))
        if len(pairs):
            vectors, lengths = find_mic(vectors, atoms.cell, atoms.pbc)
            directions = vectors / lengths[:, None]
            bond = np.arange(len(pairs))
            normals[second, :, bond] = directions
            normals[first, :, bond] = -directions
        return pairs, vectors, normals.reshape(3 * len(atoms), len(pairs))

    def _spring_curvature(self, constraint: Any) -> Sparse:
        """Central differences (3N, 3N) of a constraint's own force, which call no calculator."""
        atoms = self._atoms
        n = len(atoms)
        scratch = Atoms(atoms.numbers, atoms.positions, cell=atoms.cell, pbc=atoms.pbc)
        indices = constraint.indices if hasattr(constraint, "indices") else constraint.index
        involved = np.atleast_1d(indices) % n  # An index may count from the end.
        coordinates = (3 * involved[:, None] + np.arange(3)).ravel()
        size = len(coordinates)
        block = np.zeros((size, size))
        for column, coordinate in enumerate(coordinates):
            atom, axis = divmod(coordinate, 3)
            for sign in (1, -1):
                scratch.positions = atoms.positions
                scratch.positions[atom, axis] += sign * _DIFFERENCE_STEP
                forces = added_forces(constraint, scratch)
                block[:, column] -= sign * forces[coordinates] / (2 * _DIFFERENCE_STEP)
        symmetric = (block + block.T) / 2
        rows = coordinates.repeat(size)
        columns = np.tile(coordinates, size)
        return sparse.csr_array((symmetric.ravel(), (rows, columns)), shape=(3 * n, 3 * n))


def _diagonalised_per_orbit(orbit: Any, motions: Array, weights: Array) -> tuple[Array, Array]:
    """The eigenvalues (N, 3) and eigenvectors (N, 3, 3) of MᵀWM, summed over each atom's orbit.

    M (N, 3, 3) are the `motions`, and W the `weights`: one matrix, or one for each atom.
    """
    sums = np.zeros_like(motions)
    np.add.at(sums, orbit, motions.transpose(0, 2, 1) @ weights @ motions)
    values, vectors = np.linalg.eigh(sums)
    return values[orbit], vectors[orbit]
