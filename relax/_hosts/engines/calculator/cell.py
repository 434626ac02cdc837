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
from .driver import Driver, strained
from .symmetry import operations

_STEPS = 500
_MAXSTEP = 0.2  # Å
_LEAST_FMAX = 1e-6  # eV/Å. A defect's far field would feel forces that the host was left with.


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
        self.atoms, self.length = atoms, math.sqrt(atoms.cell.volume)
        self.origin = np.zeros(3 * len(atoms) + 9)
        self._driver, self._pressure = driver, pressure * units.GPa
        self._group = operations(atoms)

    def _strain(self, x: Array) -> Array:
        strain = x[-9:].reshape(3, 3) / self.length
        return (strain + strain.T) / 2

    def structure(self, x: Array) -> Atoms:
        moved: Atoms = self.atoms.copy()
        moved.positions += x[:-9].reshape(-1, 3)
        return strained(moved, self._strain(x))

    def evaluate(self, x: Array) -> tuple[float, Array]:
        atoms, deformation = self.structure(x), np.eye(3) + self._strain(x)
        energy, forces, virial = self._driver.ask_with_virial(atoms)
        work = self._pressure * atoms.cell.volume
        by_strain = (virial + work * np.eye(3)) @ np.linalg.inv(deformation) / self.length
        return energy + work, np.vstack([-forces @ deformation, (by_strain + by_strain.T) / 2]).ravel()

    def _orbit(self, x: Array) -> Array:
        """(m, 3n + 9) the images of a displacement and strain under the m operations."""
        rotations, rows = self._group.rotations, x.reshape(-1, 3)
        strains = rotations @ rows[-3:] @ rotations.transpose(0, 2, 1)
        return np.hstack([self._group.turned(rows[:-3]), strains]).reshape(len(rotations), -1)

    @cached_property
    def internal(self) -> Array:
        """(3n, 3n − 3) orthonormal displacements that do not move the crystal as a whole."""
        return np.asarray(null_space(np.tile(np.eye(3), len(self.atoms))))

    def _space(self, fixed_cell: bool) -> Array:
        """(3n + 9, k) orthonormal columns that span all that may change."""
        strains = VOIGT_STRAINS / np.linalg.norm(VOIGT_STRAINS, axis=0)
        return np.asarray(block_diag(self.internal, strains[:, :0] if fixed_cell else strains))

    def relaxed(self, noise: float, fixed_cell: bool, keep_symmetry: bool, name: str) -> Atoms:
        """A stationary point of the same symmetry, or else a verified minimum. `name` is the calculator's."""
        basis = self._space(fixed_cell)
        if keep_symmetry and basis.size:
            symmetric = np.column_stack([self._orbit(column).mean(axis=0) for column in basis.T])
            basis = orth(symmetric, rcond=0.5) if np.linalg.norm(symmetric) > 0.5 else basis[:, :0]
        if not basis.size:
            return self.atoms

        def evaluate(x: Array) -> tuple[float, Array]:
            enthalpy, gradient = self.evaluate(x)
            return enthalpy, basis @ (basis.T @ gradient)

        settings = Settings(maxstep=_MAXSTEP, check_curvature=not keep_symmetry)
        minimiser = start(Problem(evaluate, basis=basis, block=3), self.origin, settings)
        fmax = max(_LEAST_FMAX, 4 * noise)
        *_, last = minimiser.run(fmax, _STEPS)
        solution = minimiser.solution()
        # A kink in a tabulated potential may stop the run a little short.
        if not (solution.converged or (solution.outcome == "stalled" and last.fmax < 100 * fmax)):
            raise ValueError(f"The host does not relax under {name}. {solution.message}")
        return self.structure(solution.x)

    def hessian(self, step: float) -> Array:
        """(3n + 9, 3n + 9) at the origin, by central differences over `step` Å: two calls for fcc."""

        def slope(v: Array) -> Array:
            t = step / np.linalg.norm(v.reshape(-1, 3), axis=1).max()
            return np.asarray((self.evaluate(t * v)[1] - self.evaluate(-t * v)[1]) / (2 * t))

        directions = probing_directions(self._orbit, self._space(fixed_cell=False))
        hessian = derivative_by_symmetry(slope, directions, self._orbit, self._orbit)
        if not np.isfinite(hessian).all():
            raise ValueError("The calculator gives NaN or infinity for the perfect crystal.")
        return (hessian + hessian.T) / 2

    def curvatures(self, step: float) -> Curvatures:
        """From differences over `step` Å."""
        hessian, strains = self.hessian(step), self.length * VOIGT_STRAINS
        internal = self.internal.T @ hessian[:-9, :-9] @ self.internal
        compliance = self.internal @ np.linalg.pinv(internal) @ self.internal.T
        coupling = hessian[:-9, -9:] @ strains
        internal_strain = -compliance @ coupling
        relaxed = strains.T @ hessian[-9:, -9:] @ strains + coupling.T @ internal_strain
        elastic = relaxed / self.atoms.cell.volume / units.GPa
        return Curvatures(np.linalg.eigvalsh(internal).astype(float), compliance, internal_strain, elastic)
