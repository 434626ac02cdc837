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

    Those of `unknown` types are probed for the forces that they remove.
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
        return all(is_projection([each], self._atoms, 1e-8) for each in self.unknown)

    def basis(self) -> Sparse | None:
        """Orthonormal columns (3N, m) for the constraints that act per atom or per orbit; None if none do.

        Each orbit of a symmetry, or else each atom, has three candidate displacements. The other
        constraints are probed for the part of a displacement that they would take away.
        """
        atoms, n = self._atoms, len(self._atoms)
        if not self._of(*_PER_ATOM, ase.FixSymmetry):
            if not self._frozen.any():
                return None
            return sparse.eye_array(3 * n, format="csc")[:, np.flatnonzero(~self._frozen.repeat(3))]
        orbit, candidates = self._symmetric_displacements()
        penalty = self._frozen[:, None, None] * np.eye(3)
        for constraint in self._of(*_PER_ATOM):
            taken = np.empty((n, 3, 3))
            for axis, step in enumerate(np.eye(3)):
                new = atoms.positions + step
                constraint.adjust_positions(atoms, new)
                taken[:, :, axis] = atoms.positions + step - new
            penalty = penalty + taken.transpose(0, 2, 1) @ taken

        def per_orbit(weight: Array) -> tuple[Array, Array]:
            total = np.zeros((n, 3, 3))
            np.add.at(total, orbit, candidates.transpose(0, 2, 1) @ weight @ candidates)
            values, vectors = np.linalg.eigh(total)
            return values[orbit], vectors[orbit]

        values, vectors = per_orbit(penalty)
        candidates = candidates @ (vectors * (values < 1e-12)[:, None, :])
        values, vectors = per_orbit(np.eye(3))
        kept = values > 1e-10
        candidates = candidates @ (vectors * (kept / np.sqrt(np.where(kept, values, 1.0)))[:, None, :])
        atom, component, column = np.nonzero(np.abs(candidates) > 1e-14)
        used, index = np.unique(3 * orbit[atom] + column, return_inverse=True)
        return sparse.csc_array(
            (candidates[atom, component, column], (3 * atom + component, index)), shape=(3 * n, len(used))
        )

    def normals(self) -> Array:
        """The gradients (3N, k) of fixed centres of mass, fixed bond lengths and unknown constraints."""
        columns = [self._bonds()[2], *map(self._probed_normals, self.unknown)]
        for constraint in self._of(*_CENTRES):
            masses = np.zeros(len(self._atoms))
            masses[constraint.index] = self._atoms.get_masses()[constraint.index]
            columns.append((masses[:, None, None] * np.eye(3)).reshape(-1, 3))
        return np.hstack(columns)

    def curvature(self) -> Sparse:
        """What the constraints add to the calculator's Hessian (3N, 3N) at the present positions."""
        atoms, n = self._atoms, len(self._atoms)
        total = sparse.csr_array((3 * n, 3 * n))
        for constraint in self._of(*_FORCES):
            total = total + self._spring_curvature(constraint)
        if self.curved:
            forces = atoms.get_forces(apply_constraint=False)
            for constraint in self._of(*_FORCES):
                constraint.adjust_forces(atoms, forces)
            pairs, d, normals = self._bonds()
            free = ~self._frozen.repeat(3)
            # A rod under a tension t resists sideways motion with a stiffness t/r.
            tension = np.linalg.lstsq(normals[free], forces.ravel()[free], rcond=None)[0]
            rods = SpringNetwork(n, pairs[:, 0], pairs[:, 1], d)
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

    def _probed_normals(self, constraint: Any) -> Array:
        """The span (3N, k) of what a constraint takes from random forces, drawn until none is new."""
        normals = np.empty((3 * len(self._atoms), 0))
        while True:
            forces = asymmetric(len(normals), seed=normals.shape[1])
            removed = forces - kept_forces(constraint, self._atoms, forces)
            for _ in range(2):
                removed -= normals @ (normals.T @ removed)
            if (length := np.linalg.norm(removed)) < 1e-7:
                return normals
            normals = np.column_stack([normals, removed / length])

    def _symmetric_displacements(self) -> tuple[Any, Array]:
        """Each atom's orbit (N,), and its motion (N, 3, 3) as the orbit's first atom moves on each axis."""
        n = len(self._atoms)
        orbit, candidates = np.arange(n), np.tile(np.eye(3), (n, 1, 1))
        for constraint in self._of(ase.FixSymmetry)[:1]:
            orbit = np.min(constraint.symm_map, axis=0)
            for axis in range(3):
                push = np.zeros((n, 3))
                push[orbit, axis] = np.bincount(orbit)[orbit]
                constraint.adjust_forces(self._atoms, push)
                candidates[:, :, axis] = push
        return orbit, candidates

    def _bonds(self) -> tuple[Any, Array, Array]:
        """The fixed pairs (k, 2), their vectors (k, 3), and the gradients (3N, k) of their lengths."""
        atoms = self._atoms
        pairs = np.array([pair for c in self._of(ase.FixBondLengths) for pair in c.pairs], int).reshape(-1, 2)
        d = atoms.positions[pairs[:, 1]] - atoms.positions[pairs[:, 0]]
        normals = np.zeros((len(atoms), 3, len(pairs)))
        if len(pairs):
            d, r = find_mic(d, atoms.cell, atoms.pbc)
            normals[pairs[:, 1], :, np.arange(len(pairs))] = d / r[:, None]
            normals[pairs[:, 0], :, np.arange(len(pairs))] = -d / r[:, None]
        return pairs, d, normals.reshape(3 * len(atoms), len(pairs))

    def _spring_curvature(self, constraint: Any) -> Sparse:
        """Central differences of a constraint's own force, which call no calculator."""
        scratch = Atoms(
            self._atoms.numbers, self._atoms.positions, cell=self._atoms.cell, pbc=self._atoms.pbc
        )
        n, h = len(scratch), 1e-6
        involved = (
            np.atleast_1d(constraint.indices if hasattr(constraint, "indices") else constraint.index) % n
        )
        rows = (3 * involved[:, None] + np.arange(3)).ravel()
        block = np.zeros((len(rows), len(rows)))
        for column, row in enumerate(rows):
            for sign in (1, -1):
                scratch.positions = self._atoms.positions
                scratch.positions[divmod(row, 3)] += sign * h
                forces = np.zeros((n, 3))
                constraint.adjust_forces(scratch, forces)
                block[:, column] -= sign * forces.ravel()[rows] / (2 * h)
        entries = ((block + block.T).ravel() / 2, (rows.repeat(len(rows)), np.tile(rows, len(rows))))
        return sparse.csr_array(entries, shape=(3 * n, 3 * n))
