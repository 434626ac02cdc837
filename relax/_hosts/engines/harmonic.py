"""The bulk response of a perfect crystal, from a force field's analytic second derivatives.

H is the Hessian of all cores and shells, q their charges, e the strain and V the cell's volume.
docs/method/hosts.md defines each property.
"""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from math import gcd
from typing import Self

import numpy as np
from ase import Atoms, units
from ase.formula import Formula
from ase.geometry import minkowski_reduce

from ..._base.crystals import (
    SYMMETRY_TOLERANCE,
    compact_cell,
    find_primitive_cell,
    ion_types,
    site_kinds,
    symmetry,
)
from ...potentials import ForceField
from ...potentials._interface import (
    COULOMB,
    Array,
    CellSurface,
    CutoffSteps,
    Lattice,
    LatticeDynamics,
    Particles,
    eliminate,
    soft_mode,
)
from ..bulk import COULOMB_PER_SQUARE_METRE, VOIGT_STRAINS, VOLUME_CURVATURE, Properties, wavenumbers

_SAME_SITE = 1e-5  # Å. A cell is taken as a repetition only if it is one to this, as a relaxed host is.
_SLIGHT_STRAIN = 1e-4  # Far above round-off, and small enough for the response to change linearly.
_ZERO_FREQUENCY = 0.01  # cm⁻¹. Round-off gives the translations imaginary frequencies below this.
_DECIMALS = 6  # A cell in Å, or a wave vector, is rounded to so many where round-off must not show.


@dataclass(frozen=True, eq=False)
class _Derivatives:
    """A cell's energy and its derivatives in eV and Å, for n particles with the shells relaxed."""

    energy: float
    gradient: Array  # (n, 3)
    virial: Array  # (3, 3)
    hessian: Array  # (3n, 3n)
    position_strain: Array  # (3n, 6) E_xe
    strain_strain: Array  # (6, 6) E_ee
    field_forces: Array  # (3n, 3) q, the forces of a unit field along each axis


class HarmonicCrystal:
    """The crystal `atoms` under a `pressure` in GPa, with its cores and relaxed shells at `x` (n, 3).

    It is the `BulkResponse` of a force field, and `Properties` gives the units and shapes. All is computed on
    first use.
    """

    def __init__(self, model: ForceField, atoms: Atoms, x: Array, pressure: float) -> None:
        self.model = model
        self.atoms = atoms
        self.pressure = pressure
        self.formula = _formula_unit(atoms)
        self._x = x
        self._volume = atoms.cell.volume
        self._cores = slice(3 * len(atoms))
        self._shells = slice(3 * len(atoms), x.size)

    @cached_property
    def _primitive_cell(self) -> tuple[list[str], Array, Array]:
        return _primitive_cell(self.atoms, self.model, self._x)

    @cached_property
    def cutoff_steps(self) -> CutoffSteps:
        """The jumps in the energy at the model's far cutoffs, which defect energies leave out."""
        return CutoffSteps(self.model, *self._primitive_cell)

    @cached_property
    def lattice(self) -> Lattice:
        """The infinite crystal, under the model without its `cutoff_steps`."""
        return Lattice(self.cutoff_steps.continuous, *self._primitive_cell)

    @cached_property
    def _derivatives(self) -> _Derivatives:
        surface = CellSurface(self.model, ion_types(self.atoms), self.atoms.cell.array)
        point = surface.at(self._x)
        position_strain, strain_strain = point.strain_blocks()
        return _Derivatives(
            energy=point.energy,
            gradient=point.gradient,
            virial=point.virial(),
            hessian=point.hessian(),
            position_strain=position_strain @ VOIGT_STRAINS,
            strain_strain=VOIGT_STRAINS.T @ strain_strain @ VOIGT_STRAINS,
            field_forces=np.kron(surface.particles.charges[:, None], np.eye(3)).astype(float),
        )

    def _displacements(self, forces: Array) -> Array:
        """H⁻¹f for columns of forces (3n, k) that do not push the crystal as a whole."""
        # H is singular along the translations, which these forces do not excite, so any stiffness will do.
        translations = np.tile(np.eye(3), (len(self._x), 1))
        held = self._derivatives.hessian + translations @ translations.T / len(self._x)
        try:
            return np.asarray(np.linalg.solve(held, forces))
        except np.linalg.LinAlgError:
            message = "Some atoms of the crystal are not bound; check the cell and the cutoff."
            raise ValueError(message) from None

    def _dielectric(self, dipoles: Array) -> Array:
        """1 + p/(ε₀V), for the cell's dipoles p (3, 3) in a unit field along each axis."""
        return np.asarray(np.eye(3) + 4 * np.pi * COULOMB / self._volume * dipoles)

    @cached_property
    def _internal_strain(self) -> Array:
        """(3n, 6) −H⁻¹E_xe: how the particles move within the cell under each strain."""
        return -self._displacements(self._derivatives.position_strain)

    @cached_property
    def _core_hessian(self) -> Array:
        """(3N, 3N) the Hessian of the atoms, with the shells following them."""
        return eliminate(self._derivatives.hessian, self._shells)

    @cached_property
    def _frequencies(self) -> Array:
        return wavenumbers(self.atoms, self._core_hessian)

    @property
    def lattice_energy(self) -> float:
        n_formula_units = len(self.atoms) // len(self.formula)
        return self._derivatives.energy / n_formula_units

    @property
    def enthalpy(self) -> float:
        volume = self._volume * len(self.formula) / len(self.atoms)
        return float(self.lattice_energy + self.pressure * units.GPa * volume)

    @property
    def stress(self) -> Array:
        return np.asarray(self._derivatives.virial / self._volume / units.GPa)

    @cached_property
    def slightly_strained(self) -> tuple[tuple[Array, Self], ...]:
        """Each of the six Voigt strains (3, 3), made slight, and the crystal at rest under it."""
        crystals = []
        for unit_strain, moves in zip(VOIGT_STRAINS.T, self._internal_strain.T, strict=True):
            strain = _SLIGHT_STRAIN * unit_strain.reshape(3, 3)
            deformation = np.eye(3) + strain
            x = (self._x + _SLIGHT_STRAIN * moves.reshape(-1, 3)) @ deformation
            atoms = self.atoms.copy()
            atoms.cell = atoms.cell.array @ deformation
            atoms.positions = x[: len(atoms)]
            crystals.append((strain, type(self)(self.model, atoms, x, self.pressure)))
        return tuple(crystals)

    @cached_property
    def elastic(self) -> Array:
        """(E_ee − E_ex H⁻¹ E_xe + P·V_ee)/V, the curvature of the enthalpy."""
        curvature = (
            self._derivatives.strain_strain + self._derivatives.position_strain.T @ self._internal_strain
        )
        of_energy = (curvature + curvature.T) / 2 / self._volume / units.GPa
        return np.asarray(of_energy + self.pressure * VOLUME_CURVATURE)

    @cached_property
    def static_dielectric(self) -> Array:
        """1 + qᵀH⁻¹q/(ε₀V)."""
        field_forces = self._derivatives.field_forces
        return self._dielectric(field_forces.T @ self._displacements(field_forces))

    @cached_property
    def piezoelectric(self) -> Array:
        """−qᵀH⁻¹E_xe/V."""
        dipoles = self._derivatives.field_forces.T @ self._internal_strain
        return np.asarray(dipoles / self._volume * COULOMB_PER_SQUARE_METRE)

    @cached_property
    def _softest_phonon(self) -> tuple[Array, float] | None:
        """The wave vector in the `lattice` and the curvature of the most unstable one away from Γ, if any."""
        return soft_mode(LatticeDynamics(self.lattice))

    @cached_property
    def instabilities(self) -> tuple[str, ...]:
        """A sentence each for an unstable mode at Γ, strain, and phonon away from Γ."""
        found = []
        lowest = self._frequencies[0]
        if lowest < -_ZERO_FREQUENCY:
            found.append(f"A mode at Γ has the imaginary frequency {-lowest:.1f}i cm⁻¹.")
        softest = np.linalg.eigvalsh(self.elastic)[0]
        if softest <= 0:
            found.append(f"The elastic constants have the eigenvalue {softest:.3g} GPa.")
        if self._softest_phonon is not None:
            primitive_k, curvature = self._softest_phonon
            k = np.round(self.atoms.cell.array @ self.lattice.inverse @ primitive_k, _DECIMALS)
            components = ", ".join(f"{value:z.3g}" for value in k)
            found.append(f"A phonon at k = ({components}) has the curvature {curvature:.3g} eV/Å².")
        return tuple(found)

    @cached_property
    def properties(self) -> Properties:
        atoms = self.atoms
        hessian = self._derivatives.hessian
        on_cores = self._derivatives.field_forces[self._cores]
        on_shells = self._derivatives.field_forces[self._shells]
        # In a unit field with the cores held: where the shells go, and the forces on the cores.
        shell_moves = np.linalg.solve(hessian[self._shells, self._shells], on_shells)
        core_forces = on_cores - hessian[self._cores, self._shells] @ shell_moves
        return Properties(
            formula=str(self.formula),
            space_group=symmetry(atoms).symbol,
            model=self.model.name,
            cell=atoms.cell.cellpar(),
            lattice_energy=self.lattice_energy,
            pressure=self.pressure,
            enthalpy=self.enthalpy,
            # Copies, so that whatever the user does with them changes no later defect's energy.
            elastic=self.elastic.copy(),
            static_dielectric=self.static_dielectric.copy(),
            high_frequency_dielectric=self._dielectric(on_shells.T @ shell_moves),
            piezoelectric=self.piezoelectric.copy(),
            born_charges=core_forces.reshape(-1, 3, 3).transpose(0, 2, 1),
            frequencies=self._frequencies,
            largest_force=float(np.linalg.norm(self._derivatives.gradient, axis=1).max()),
            largest_stress=float(np.abs(self.stress + self.pressure * np.eye(3)).max()),
            instabilities=self.instabilities,
            _atoms=atoms.copy(),
            _hessian=self._core_hessian,
        )


def _formula_unit(atoms: Atoms) -> Formula:
    """The smallest that holds a whole number of ions of each type."""
    by_element, n_by_element = atoms.symbols.formula.reduce()
    n_by_type = gcd(*Counter(ion_types(atoms)).values())
    formula: Formula = by_element if n_by_type == n_by_element else by_element * (n_by_element // n_by_type)
    return formula


def _primitive_cell(atoms: Atoms, model: ForceField, x: Array) -> tuple[list[str], Array, Array]:
    """The ion types, the particles and the most compact primitive cell of `atoms` with particles at `x`."""
    types = np.array(ion_types(atoms))
    found = find_primitive_cell(
        compact_cell(atoms.cell.array), atoms.positions, site_kinds(atoms), SYMMETRY_TOLERANCE
    )
    if found.misfit <= _SAME_SITE:
        cell = found.cell
        is_kept = np.isin(np.arange(len(atoms)), found.atoms)
    else:  # The crystal repeats within spglib's wide tolerance, but not exactly.
        cell = atoms.cell.array
        is_kept = np.ones(len(atoms), bool)
    owner = Particles(model, types.tolist()).owner
    # Several cells may be equally compact, and round-off must not choose among them.
    to_compact = minkowski_reduce(cell.round(_DECIMALS))[1]
    return types[is_kept].tolist(), x[is_kept[owner]], np.asarray(to_compact @ cell)
