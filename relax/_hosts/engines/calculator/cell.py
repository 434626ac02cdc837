"""The enthalpy of a primitive cell: its minimum and its second derivatives, by symmetry."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from ase import Atoms, units
from scipy.linalg import block_diag, null_space, orth

from ...._core import Problem, Settings, start
from ....potentials._interface import Array
from ...bulk import VOIGT_STRAINS
from ...force_constants import derivative_by_symmetry, probing_directions
from ..system import SAFE_MAXSTEP
from .driver import Driver, strained
from .symmetry import operations

_STEP_LIMIT = 500  # A host needs tens of steps, or a few hundred if it changes phase.
_LEAST_FMAX = 1e-6  # eV/Å. A defect's far field would feel forces that the host was left with.
_FMAX_PER_NOISE = 4.0  # The largest force in a small cell seldom has more noise than so many deviations.
_KINK_ALLOWANCE = 100.0  # A kink in a tabulated potential may stall the run at so many times its tolerance.
_BETWEEN_0_AND_1 = 0.5  # A projector's singular values are 0 or 1, but for round-off.


@dataclass(frozen=True, eq=False)
class Curvatures:
    """The second derivatives of a cell of n atoms.

    Attributes:
        modes: (3n − 3,) the eigenvalues of the atoms' Hessian H in eV/Å², rising, without the translations.
        compliance: (3n, 3n) H⁻¹, for forces that do not push the crystal as a whole.
        internal_strain: (3n, 6) how the atoms move within the cell under each Voigt strain, in Å.
        elastic: (6, 6) in GPa, with the atoms relaxed.
    """

    modes: Array
    compliance: Array
    internal_strain: Array
    elastic: Array


class CellEnthalpy:
    """E + PV of a cell of n `atoms` under a `pressure` in GPa, as a function of x (3n + 9,).

    x holds the displacements u of the atoms and then `length` times the symmetric strain e, for positions
    (I + e)(r + u). The length, √V with V in Å³, makes a strain about as stiff as a displacement.
    """

    def __init__(self, driver: Driver, atoms: Atoms, pressure: float) -> None:
        self.atoms = atoms
        self.length = math.sqrt(atoms.cell.volume)
        self.origin = np.zeros(3 * len(atoms) + 9)
        self._driver = driver
        self._pressure = pressure * units.GPa
        self._moves = slice(3 * len(atoms))
        self._strains = slice(3 * len(atoms), None)
        self._group = operations(atoms)

    def _strain(self, x: Array) -> Array:
        strain = x[self._strains].reshape(3, 3) / self.length
        return (strain + strain.T) / 2

    def structure(self, x: Array) -> Atoms:
        """The displaced and strained cell."""
        moved: Atoms = self.atoms.copy()
        moved.positions += x[self._moves].reshape(-1, 3)
        return strained(moved, self._strain(x))

    def evaluate(self, x: Array) -> tuple[float, Array]:
        """The enthalpy in eV, and its gradient (3n + 9,) in eV/Å."""
        atoms = self.structure(x)
        deformation = np.eye(3) + self._strain(x)
        energy, forces, virial = self._driver.ask_with_virial(atoms)
        work = self._pressure * atoms.cell.volume
        by_strain = (virial + work * np.eye(3)) @ np.linalg.inv(deformation) / self.length
        gradient = np.vstack([-forces @ deformation, (by_strain + by_strain.T) / 2])
        return energy + work, gradient.ravel()

    def gradient(self, x: Array) -> Array:
        """(3n + 9,) in eV/Å."""
        _, gradient = self.evaluate(x)
        return gradient

    def _orbit(self, x: Array) -> Array:
        """(m, 3n + 9) the images of a displacement and strain under the m operations."""
        rotations = self._group.rotations
        moves = self._group.turned(x[self._moves].reshape(-1, 3))
        strains = rotations @ x[self._strains].reshape(3, 3) @ rotations.transpose(0, 2, 1)
        return np.hstack([moves, strains]).reshape(len(rotations), -1)

    @cached_property
    def internal(self) -> Array:
        """(3n, 3n − 3) orthonormal displacements that do not move the crystal as a whole."""
        return np.asarray(null_space(np.tile(np.eye(3), len(self.atoms))))

    def _space(self, fixed_cell: bool) -> Array:
        """(3n + 9, k) orthonormal columns that span all that may change."""
        strains = VOIGT_STRAINS / np.linalg.norm(VOIGT_STRAINS, axis=0)
        if fixed_cell:
            strains = np.zeros((9, 0))
        return np.asarray(block_diag(self.internal, strains))

    def _symmetric_part(self, basis: Array) -> Array:
        """Orthonormal columns that span those changes within a `basis` that keep the cell's symmetry."""
        projected = np.column_stack([self._orbit(column).mean(axis=0) for column in basis.T])
        if np.linalg.norm(projected) <= _BETWEEN_0_AND_1:
            return np.zeros((len(basis), 0))
        return np.asarray(orth(projected, rcond=_BETWEEN_0_AND_1))

    def relaxed(self, noise: float, fixed_cell: bool, keep_symmetry: bool, name: str) -> Atoms:
        """A stationary point of the same symmetry, or else a verified minimum. `name` is the calculator's."""
        basis = self._space(fixed_cell)
        if keep_symmetry and basis.size:
            basis = self._symmetric_part(basis)
        if not basis.size:
            return self.atoms

        def evaluate(x: Array) -> tuple[float, Array]:
            enthalpy, gradient = self.evaluate(x)
            return enthalpy, basis @ (basis.T @ gradient)

        settings = Settings(maxstep=SAFE_MAXSTEP, check_curvature=not keep_symmetry)
        minimiser = start(Problem(evaluate, basis=basis, block=3), self.origin, settings)
        fmax = max(_LEAST_FMAX, _FMAX_PER_NOISE * noise)
        *_, last = minimiser.run(fmax, _STEP_LIMIT)
        solution = minimiser.solution()
        is_close_enough = solution.outcome == "stalled" and last.fmax < _KINK_ALLOWANCE * fmax
        if not (solution.converged or is_close_enough):
            raise ValueError(f"The host does not relax under {name}. {solution.message}")
        return self.structure(solution.x)

    def hessian(self, step: float) -> Array:
        """(3n + 9, 3n + 9) at the origin, by central differences over `step` Å: two calls for fcc."""

        def slope(v: Array) -> Array:
            t = step / np.linalg.norm(v.reshape(-1, 3), axis=1).max()
            return np.asarray((self.gradient(t * v) - self.gradient(-t * v)) / (2 * t))

        directions = probing_directions(self._orbit, self._space(fixed_cell=False))
        hessian = derivative_by_symmetry(slope, directions, self._orbit, self._orbit)
        if not np.isfinite(hessian).all():
            raise ValueError("The calculator gives NaN or infinity for the perfect crystal.")
        return (hessian + hessian.T) / 2

    def curvatures(self, step: float) -> Curvatures:
        """From differences over `step` Å."""
        hessian = self.hessian(step)
        strains = self.length * VOIGT_STRAINS
        internal = self.internal.T @ hessian[self._moves, self._moves] @ self.internal
        compliance = self.internal @ np.linalg.pinv(internal) @ self.internal.T
        coupling = hessian[self._moves, self._strains] @ strains
        internal_strain = -compliance @ coupling
        clamped = strains.T @ hessian[self._strains, self._strains] @ strains
        relaxed = clamped + coupling.T @ internal_strain
        elastic = relaxed / self.atoms.cell.volume / units.GPa
        return Curvatures(np.linalg.eigvalsh(internal).astype(float), compliance, internal_strain, elastic)
