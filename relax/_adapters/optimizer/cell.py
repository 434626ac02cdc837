"""Atoms and their cell, under ASE's cell filters."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from ase import Atoms
from ase.filters import FrechetCellFilter, StrainFilter, UnitCellFilter
from ase.stress import full_3x3_to_voigt_6_strain, voigt_6_to_full_3x3_stress
from scipy import sparse
from scipy.special import exprel

from ..._core import Problem
from ..._core.free_coordinates import orthonormal
from ..._core.problem import Array, Sparse
from ..memory import require_dense
from .bonds import bond_model
from .constraints import Constraints
from .hessians import HessianOption, find_provider, is_fixed_matrix
from .positions import rigid_motions
from .surface import FILTER_SLOPE_TOLERANCE, OptimizableSurface

_BOND = 2.5  # Å. A strain counts against maxstep by what it does to a bond of this length.
_CELL = 9  # The last variables of x are the entries of the cell's deformation.
# Under a cell filter there are no products with the Hessian, and the cost of factorising it grows as N³. With
# more atoms than this, forces alone are used.
_DENSE_ATOMS = 400
# Springs that give an atom the stiffness k give a strain about this share of k, in the units of x.
_STRAIN_STIFFNESS = 0.2
_SYMMETRIC = 1e-13  # A deformation with less asymmetry has only round-off.
_STRAINS = voigt_6_to_full_3x3_stress(np.eye(6))  # The six of Voigt's, as tensors (6, 3, 3).


def _mask(cell_filter: Any) -> Array:
    """The filter's mask as a matrix (3, 3), with 1 for each strain that is free."""
    mask = np.asarray(cell_filter.mask)
    return np.asarray(voigt_6_to_full_3x3_stress(mask) if mask.shape == (6,) else mask, dtype=float)


def _is_closed(mask: Array) -> bool:
    """Whether two deformations within the mask make a third, as for the masks of the lattice systems."""
    return np.array_equal(mask @ mask > 0, mask)


def free_strains(cell_filter: Any) -> Array | None:
    """The strains (k, 3, 3) that the filter frees, or None if its end point is not set by their stresses."""
    mask = _mask(cell_filter)
    is_symmetric_choice = np.array_equal(mask, mask.T > 0)  # Only zeros and ones, the same for ij and ji.
    if getattr(cell_filter, "constant_volume", False) or not is_symmetric_choice:
        return None
    if type(cell_filter) is UnitCellFilter and not _is_closed(mask):
        return None
    if getattr(cell_filter, "hydrostatic_strain", False):
        return np.eye(3)[None] if mask.diagonal().all() else None
    return np.asarray(_STRAINS * mask)


class CellFilterSurface(OptimizableSurface):
    """x is (q, L·F): positions r = F q, with F the symmetric deformation of the cell `reference`.

    The filters' own variables are scaled in ways that would skew curvatures, and two of them have inexact
    gradients. These have an exact gradient and no rotations, and L = 2.5 Å·√N makes a strain about as stiff
    as an atom. The filter still supplies the enthalpy, and the forces that are compared with fmax.
    """

    coordinates = "positions and cell"
    atoms: Atoms

    def __init__(self, optimizable: Any, cell_filter: Any, strains: Array, reference: Array | None) -> None:
        atoms = cell_filter.atoms
        super().__init__(optimizable, atoms)
        if atoms.cell.rank < 3:
            raise ValueError("A cell filter needs a cell with three vectors.")
        self._filter = cell_filter
        self._mask = _mask(cell_filter)
        self._only_strain = isinstance(cell_filter, StrainFilter)  # The atoms then just follow the cell.
        self._length = _BOND * math.sqrt(max(len(atoms), 1))
        self.reference: Array = atoms.cell.array.copy() if reference is None else reference
        self.constraints = Constraints(atoms, frozen=self._only_strain)
        allowed_strains = self.constraints.allowed_strains(strains)
        self._cell_basis, _ = orthonormal(allowed_strains.reshape(-1, _CELL).T)

    def read(self) -> Array:
        cell = self.atoms.cell.array
        if np.array_equal(self.reference, cell):  # Solving would add round-off.
            f = np.eye(3)
            q = self.atoms.positions
        else:
            f = np.linalg.solve(self.reference, cell).T
            q = np.linalg.solve(f, self.atoms.positions.T).T
        return np.concatenate([q.ravel(), self._length * f.ravel()])

    def problem(self, hessian: HessianOption) -> Problem:
        if is_fixed_matrix(hessian):
            raise ValueError(
                "A fixed matrix as hessian= needs a fixed cell: pass a function of the atoms instead."
            )
        problem = self._problem_of_forces()
        if hessian is None and len(self.atoms) > _DENSE_ATOMS:
            return problem
        if hessian is None and self._source is not None and not self._source.dense_only:
            return replace(problem, hessian=self._hessian)
        provider = find_provider(self.atoms, hessian)
        if provider is None:
            return problem

        def hessian_of_positions(x: Array) -> Array:
            self.place(x)
            return _deformed(provider.dense(), self._deformation(x))

        return replace(problem, hessian=hessian_of_positions, differenced=_CELL)

    def _problem_of_forces(self) -> Problem:
        constraints = self.constraints
        atom_basis = constraints.basis()
        if atom_basis is None:
            atom_basis = sparse.eye_array(3 * len(self.atoms))
        return Problem(
            self.evaluate,
            block=3,
            basis=sparse.block_diag([atom_basis, self._cell_basis], "csc"),
            null_space=(lambda x: _padded(constraints.normals())) if constraints.has_normals else None,
            symmetries=self._symmetries,
            model=self._model,
            hazard=self._hazard(),
            kinks=self._kinks(),
            require_dense=require_dense,
            force_norm=self._force_norm,
            step_norm=self._step_norm,
            # Under other masks the free stresses vanish a little way from the least enthalpy.
            slope_tolerance=None if _is_closed(self._mask) else FILTER_SLOPE_TOLERANCE,
        )

    def _setup(self) -> tuple[object, ...]:
        return (*super()._setup(), self._pressure(), np.asarray(self._filter.mask).tobytes())

    def _pressure(self) -> float:
        """In eV/Å³."""
        return float(getattr(self._filter, "scalar_pressure", 0.0))

    def _deformation(self, x: Array) -> Array:
        """F (3, 3)."""
        return x[-_CELL:].reshape(3, 3) / self._length

    def _write(self, x: Array) -> None:
        f = self._deformation(x)
        self.atoms.cell.array[:] = self.reference @ f.T
        self.atoms.positions[:] = _of_atoms(x) @ f.T
        if self._only_strain:  # A StrainFilter keeps its own record of the strain.
            total = np.linalg.solve(self._filter.origcell, self.atoms.cell.array)
            self._filter.strain[:] = full_3x3_to_voigt_6_strain(total)

    def _gradient(self, x: Array) -> Array:
        """The enthalpy's derivatives are −Fᵀ·force in q, and V(σ + p)F⁻ᵀ in F."""
        atoms = self.atoms
        f = self._deformation(x)
        stress = (atoms.get_stress(voigt=False) + self._pressure() * np.eye(3)) * self._mask
        forces = np.zeros((len(atoms), 3)) if self._only_strain else atoms.get_forces()
        by_atoms = -(forces @ f).ravel()
        by_cell = atoms.cell.volume * np.linalg.solve(f, stress).T.ravel() / self._length
        by_free_strains = self._cell_basis @ (self._cell_basis.T @ by_cell)
        return np.concatenate([by_atoms, by_free_strains])

    def _force_norm(self, x: Array, g: Array) -> float:
        """The largest of the filter's own forces, so that fmax means what it does to other optimizers."""
        if not np.isfinite(g).all():
            return math.nan
        forces = _frechet_forces(self._filter) if type(self._filter) is FrechetCellFilter else None
        gradient = self.optimizable.get_gradient() if forces is None else forces.ravel()
        return float(self.optimizable.gradient_norm(gradient))

    def _step_norm(self, s: Array) -> float:
        """The longest move of an atom, or the change of a bond under the strain, in Å."""
        longest_move = np.linalg.norm(_of_atoms(s), axis=1).max(initial=0.0)
        longest_row = np.linalg.norm(s[-_CELL:].reshape(3, 3), axis=1).max()
        return float(max(longest_move, _BOND / self._length * longest_row))

    def _hessian(self, x: Array) -> Array:
        """From the calculator's derivatives in u = F δq and e = δF F⁻¹, with pV·det(I + e) added."""
        self.place(x)
        assert self._source is not None
        by_uu, by_ue, by_ee = self._source.strain_hessian()
        f = self._deformation(x)
        unit = np.eye(3)
        # The second derivative of det(I + e) by e_ij and e_kl is δ_ij δ_kl − δ_il δ_jk.
        of_determinant = np.einsum("ij,kl->ijkl", unit, unit) - np.einsum("il,jk->ijkl", unit, unit)
        by_ee = by_ee + self._pressure() * self.atoms.cell.volume * of_determinant.reshape(_CELL, _CELL)
        e_by_x = np.kron(unit, np.linalg.inv(f).T) / self._length
        atoms_block = _deformed(by_uu, f)
        mixed_block = (f.T @ by_ue.reshape(-1, 3, _CELL)).reshape(-1, _CELL) @ e_by_x
        cell_block = e_by_x.T @ by_ee @ e_by_x
        return np.block([[atoms_block, mixed_block], [mixed_block.T, cell_block]])

    def _model(self, x: Array) -> Sparse:
        self.place(x)
        bonds = bond_model(self.atoms)
        strains = _STRAIN_STIFFNESS * bonds.diagonal().mean() * sparse.eye_array(_CELL)
        return sparse.block_diag([bonds, strains], "csr")

    def _symmetries(self, x: Array, g: Array) -> tuple[Array, Array]:
        modes, images = rigid_motions(_of_atoms(x), _of_atoms(g), rotations=False)
        return _padded(modes), _padded(images)


def _frechet_forces(cell_filter: Any) -> Array | None:
    """The filter's forces (N + 3, 3) if its deformation is symmetric, and else None.

    Avoiding the filter's own logm saves 20 to 30% of relaxing a unit cell, such as zirconia's or copper's.
    """
    atoms = cell_filter.atoms
    f = cell_filter.deform_grad()
    stretches, axes = np.linalg.eigh(f)
    if np.abs(f - f.T).max() > _SYMMETRIC or stretches[0] <= 0:
        return None
    virial = -atoms.cell.volume * (atoms.get_stress(voigt=False) + cell_filter.scalar_pressure * np.eye(3))
    if cell_filter.hydrostatic_strain:
        virial = virial.trace() / 3 * np.eye(3)
    # Along the axes of F the derivative of exp, times F⁻¹, scales entry ij by (eᵘ - 1)/u, with u = ln(λi/λj).
    weights = exprel(np.log(stretches[:, None] / stretches))
    along_axes = axes.T @ (virial * cell_filter.mask) @ axes
    by_cell = axes @ (weights * along_axes) @ axes.T
    return np.vstack([atoms.get_forces() @ f, by_cell / cell_filter.exp_cell_factor])


def _of_atoms(v: Array) -> Array:
    """The part (N, 3) of a vector like x that belongs to the atoms."""
    return v[:-_CELL].reshape(-1, 3)


def _padded(columns: Array) -> Array:
    """Columns (3N, k) for the atoms, with zeros for the cell."""
    return np.vstack([columns, np.zeros((_CELL, columns.shape[1]))])


def _deformed(hessian: Array, f: Array) -> Array:
    """The Hessian (3N, 3N) in q from that in r = F q: each block B of two atoms becomes FᵀBF."""
    n = len(hessian)
    times_f = hessian.reshape(-1, 3) @ f
    return np.asarray((f.T @ times_f.reshape(-1, 3, n)).reshape(n, n))
