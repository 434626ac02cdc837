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
from .hessians import find_provider
from .positions import rigid_motions
from .surface import OptimizableSurface

_BOND = 2.5  # Å; a strain counts against maxstep by what it does to a bond of this length
_DENSE_ATOMS = 400
_STRAINS = voigt_6_to_full_3x3_stress(np.eye(6))


def _mask(cell_filter: Any) -> Array:
    mask = np.asarray(cell_filter.mask)
    return np.asarray(voigt_6_to_full_3x3_stress(mask) if mask.shape == (6,) else mask, dtype=float)


def _is_closed(mask: Array) -> bool:
    """Whether two deformations within the mask make a third, as for the masks of the lattice systems."""
    return np.array_equal(mask @ mask > 0, mask)


def free_strains(cell_filter: Any) -> Array | None:
    """The strains (k, 3, 3) that the filter frees, or None if its end point is not set by their stresses."""
    mask = _mask(cell_filter)
    if getattr(cell_filter, "constant_volume", False) or not np.array_equal(mask, mask.T > 0):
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
        self._filter, self._strains, self._mask = cell_filter, strains, _mask(cell_filter)
        self._rigid = isinstance(cell_filter, StrainFilter)
        self.reference: Array = atoms.cell.array.copy() if reference is None else reference
        if atoms.cell.rank < 3:
            raise ValueError("A cell filter needs a cell with three vectors.")
        self._length = _BOND * math.sqrt(max(len(atoms), 1))
        self.constraints = Constraints(atoms, self._rigid)

    def read(self) -> Array:
        if np.array_equal(self.reference, self.atoms.cell.array):
            return np.concatenate([self.atoms.positions.ravel(), self._length * np.eye(3).ravel()])
        f = np.linalg.solve(self.reference, self.atoms.cell.array).T
        return np.concatenate(
            [np.linalg.solve(f, self.atoms.positions.T).T.ravel(), self._length * f.ravel()]
        )

    def setup(self) -> tuple[object, ...]:
        return (*super().setup(), self._pressure(), np.asarray(self._filter.mask).tobytes())

    def _pressure(self) -> float:
        return float(getattr(self._filter, "scalar_pressure", 0.0))

    def _deformation(self, x: Array) -> Array:
        return x[-9:].reshape(3, 3) / self._length

    def _write(self, x: Array) -> None:
        f = self._deformation(x)
        self.atoms.cell.array[:] = self.reference @ f.T
        self.atoms.positions[:] = x[:-9].reshape(-1, 3) @ f.T
        if self._rigid:
            total = np.linalg.solve(self._filter.origcell, self.atoms.cell.array)
            self._filter.strain[:] = full_3x3_to_voigt_6_strain(total)

    def _gradient(self, x: Array) -> Array:
        atoms, f = self.atoms, self._deformation(x)
        stress = (atoms.get_stress(voigt=False) + self._pressure() * np.eye(3)) * self._mask
        forces = np.zeros((len(atoms), 3)) if self._rigid else atoms.get_forces()
        by_cell = atoms.cell.volume * np.linalg.solve(f, stress).T.ravel() / self._length
        return np.concatenate([-(forces @ f).ravel(), self._cell_basis @ (self._cell_basis.T @ by_cell)])

    def _force_norm(self, x: Array, g: Array) -> float:
        if not np.isfinite(g).all():
            return math.nan
        forces = _frechet_forces(self._filter) if type(self._filter) is FrechetCellFilter else None
        gradient = self.optimizable.get_gradient() if forces is None else forces.ravel()
        return float(self.optimizable.gradient_norm(gradient))

    def _step_norm(self, s: Array) -> float:
        rows = np.linalg.norm(s.reshape(-1, 3), axis=1)
        return float(max(rows[:-3].max(initial=0.0), _BOND / self._length * rows[-3:].max()))

    def problem(self, hessian: object) -> Problem:
        atoms, constraints, n = self.atoms, self.constraints, 3 * len(self.atoms)
        strains = constraints.allowed_strains(self._strains).reshape(-1, 9).T
        self._cell_basis = orthonormal(strains)[0]
        basis = constraints.basis()
        problem = Problem(
            self.evaluate,
            block=3,
            basis=sparse.block_diag(
                [sparse.eye_array(n) if basis is None else basis, self._cell_basis], "csc"
            ),
            null_space=(lambda x: _padded(constraints.normals())) if constraints.has_normals else None,
            symmetries=self._symmetries,
            model=self._model,
            hazard=self._hazard(),
            kinks=self._kinks(),
            require_dense=require_dense,
            force_norm=self._force_norm,
            step_norm=self._step_norm,
            # Under other masks the free stresses vanish a little way from the least enthalpy.
            slope_tolerance=None if _is_closed(self._mask) else 1.0,
        )
        if not (hessian is None or callable(hessian) or isinstance(hessian, str)):
            raise ValueError(
                "A fixed matrix as hessian= needs a fixed cell: pass a function of the atoms instead."
            )
        if hessian is None and len(atoms) > _DENSE_ATOMS:
            return problem
        if hessian is None and self._source is not None and not self._source.dense_only:
            return replace(problem, hessian=self._hessian)
        provider = find_provider(atoms, hessian)
        if provider is None:
            return problem

        def positions_only(x: Array) -> Array:
            self.place(x)
            return _deformed(provider.dense(), self._deformation(x))

        return replace(problem, hessian=positions_only, differenced=9)

    def _hessian(self, x: Array) -> Array:
        """From the derivatives in u = F δq and e = δF F⁻¹, with pV·det(I + e) added."""
        self.place(x)
        assert self._source is not None
        xx, xe, ee = self._source.strain_hessian()
        f, unit = self._deformation(x), np.eye(3)
        volume = np.einsum("ij,kl->ijkl", unit, unit) - np.einsum("il,jk->ijkl", unit, unit)
        ee = ee + self._pressure() * self.atoms.cell.volume * volume.reshape(9, 9)
        chain = np.kron(unit, np.linalg.inv(f).T) / self._length
        mixed = (f.T @ xe.reshape(-1, 3, 9)).reshape(-1, 9) @ chain
        return np.block([[_deformed(xx, f), mixed], [mixed.T, chain.T @ ee @ chain]])

    def _model(self, x: Array) -> Sparse:
        self.place(x)
        bonds = bond_model(self.atoms)
        # Springs that give an atom the stiffness k give a strain about k/5 in these units.
        return sparse.block_diag([bonds, 0.2 * bonds.diagonal().mean() * sparse.eye_array(9)], "csr")

    def _symmetries(self, x: Array, g: Array) -> tuple[Array, Array]:
        modes, images = rigid_motions(x[:-9].reshape(-1, 3), g[:-9].reshape(-1, 3), rotations=False)
        return _padded(modes), _padded(images)


def _frechet_forces(cell_filter: Any) -> Array | None:
    """The filter's forces if its deformation is symmetric. Its own logm takes longer than a step."""
    atoms, f = cell_filter.atoms, cell_filter.deform_grad()
    stretches, axes = np.linalg.eigh(f)
    if np.abs(f - f.T).max() > 1e-13 or stretches[0] <= 0:
        return None
    virial = -atoms.cell.volume * (atoms.get_stress(voigt=False) + cell_filter.scalar_pressure * np.eye(3))
    if cell_filter.hydrostatic_strain:
        virial = virial.trace() / 3 * np.eye(3)
    # Along the axes of F the derivative of exp, times F⁻¹, scales entry ij by (eᵘ - 1)/u, with u = ln(λi/λj).
    weights = exprel(np.log(stretches[:, None] / stretches))
    by_cell = axes @ (weights * (axes.T @ (virial * cell_filter.mask) @ axes)) @ axes.T
    return np.vstack([atoms.get_forces() @ f, by_cell / cell_filter.exp_cell_factor])


def _padded(columns: Array) -> Array:
    return np.vstack([columns, np.zeros((9, columns.shape[1]))])


def _deformed(hessian: Array, f: Array) -> Array:
    """The Hessian in q from that in r = F q."""
    n = len(hessian)
    return np.asarray((f.T @ (hessian.reshape(-1, 3) @ f).reshape(-1, 3, n)).reshape(n, n))
