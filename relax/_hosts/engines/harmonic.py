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

_SAME_SITE = 1e-5  # Å
_SLIGHT_STRAIN = 1e-4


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

    All is computed on first use.
    """

    def __init__(self, model: ForceField, atoms: Atoms, x: Array, pressure: float) -> None:
        self.model, self.atoms, self._x, self.pressure = model, atoms, x, pressure
        # A formula unit holds a whole number of ions of each type.
        formula, repeats = atoms.symbols.formula.reduce()
        multiple = repeats // gcd(*Counter(ion_types(atoms)).values())
        self.formula = formula * multiple if multiple > 1 else formula
        self._volume = atoms.cell.volume
        self._cores, self._shells = slice(3 * len(atoms)), slice(3 * len(atoms), x.size)

    @cached_property
    def _primitive_cell(self) -> tuple[list[str], Array, Array]:
        return _primitive_cell(self.atoms, self.model, self._x)

    @cached_property
    def cutoff_steps(self) -> CutoffSteps:
        return CutoffSteps(self.model, *self._primitive_cell)

    @cached_property
    def lattice(self) -> Lattice:
        """The infinite crystal, under the model without its `cutoff_steps`."""
        return Lattice(self.cutoff_steps.continuous, *self._primitive_cell)

    @cached_property
    def _cell(self) -> _Derivatives:
        surface = CellSurface(self.model, ion_types(self.atoms), self.atoms.cell.array)
        point = surface.at(self._x)
        position_strain, strain_strain = point.strain_blocks()
        return _Derivatives(
            point.energy,
            point.gradient,
            point.virial(),
            point.hessian(),
            position_strain @ VOIGT_STRAINS,
            VOIGT_STRAINS.T @ strain_strain @ VOIGT_STRAINS,
            np.kron(surface.particles.charges[:, None], np.eye(3)).astype(float),
        )

    def _displacements(self, forces: Array) -> Array:
        """H⁻¹f for columns of forces (3n, k) that do not push the crystal as a whole."""
        # H is singular along the translations, which these forces do not excite, so any stiffness will do.
        translations = np.tile(np.eye(3), (len(self._x), 1))
        held = self._cell.hessian + translations @ translations.T / len(self._x)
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
        return -self._displacements(self._cell.position_strain)

    @cached_property
    def _core_hessian(self) -> Array:
        """(3N, 3N) the Hessian of the atoms, with the shells following them."""
        return eliminate(self._cell.hessian, self._shells)

    @cached_property
    def _frequencies(self) -> Array:
        return wavenumbers(self.atoms, self._core_hessian)

    @property
    def lattice_energy(self) -> float:
        return self._cell.energy / (len(self.atoms) // len(self.formula))

    @property
    def enthalpy(self) -> float:
        volume = self._volume * len(self.formula) / len(self.atoms)
        return float(self.lattice_energy + self.pressure * units.GPa * volume)

    @property
    def stress(self) -> Array:
        return np.asarray(self._cell.virial / self._volume / units.GPa)

    @cached_property
    def slightly_strained(self) -> tuple[tuple[Array, Self], ...]:
        crystals = []
        for unit, moves in zip(VOIGT_STRAINS.T, self._internal_strain.T, strict=True):
            strain = _SLIGHT_STRAIN * unit.reshape(3, 3)
            x = (self._x + _SLIGHT_STRAIN * moves.reshape(-1, 3)) @ (np.eye(3) + strain)
            atoms = self.atoms.copy()
            atoms.cell, atoms.positions = atoms.cell.array @ (np.eye(3) + strain), x[: len(atoms)]
            crystals.append((strain, type(self)(self.model, atoms, x, self.pressure)))
        return tuple(crystals)

    @cached_property
    def elastic(self) -> Array:
        """(E_ee − E_ex H⁻¹ E_xe + P·V_ee)/V, the curvature of the enthalpy."""
        curvature = self._cell.strain_strain + self._cell.position_strain.T @ self._internal_strain
        of_energy = (curvature + curvature.T) / 2 / self._volume / units.GPa
        return np.asarray(of_energy + self.pressure * VOLUME_CURVATURE)

    @cached_property
    def static_dielectric(self) -> Array:
        """1 + qᵀH⁻¹q/(ε₀V)."""
        return self._dielectric(self._cell.field_forces.T @ self._displacements(self._cell.field_forces))

    @cached_property
    def piezoelectric(self) -> Array:
        """−qᵀH⁻¹E_xe/V."""
        dipoles = self._cell.field_forces.T @ self._internal_strain
        return np.asarray(dipoles / self._volume * COULOMB_PER_SQUARE_METRE)

    @cached_property
    def instabilities(self) -> tuple[str, ...]:
        """A sentence each for an unstable mode at Γ, strain, and phonon away from Γ."""
        found = []
        if (lowest := self._frequencies[0]) < -0.01:
            found.append(f"A mode at Γ has the imaginary frequency {-lowest:.1f}i cm⁻¹.")
        if (softest := np.linalg.eigvalsh(self.elastic)[0]) <= 0:
            found.append(f"The elastic constants have the eigenvalue {softest:.3g} GPa.")
        if mode := soft_mode(LatticeDynamics(self.lattice)):
            primitive_k, curvature = mode
            k = np.round(self.atoms.cell.array @ self.lattice.inverse @ primitive_k, 6)
            components = ", ".join(f"{value:z.3g}" for value in k)
            found.append(f"A phonon at k = ({components}) has the curvature {curvature:.3g} eV/Å².")
        return tuple(found)

    @cached_property
    def properties(self) -> Properties:
        atoms, cell, cores, shells = self.atoms, self._cell, self._cores, self._shells
        # In a unit field with the cores held: where the shells go, and the forces on the cores.
        shell_moves = np.linalg.solve(cell.hessian[shells, shells], cell.field_forces[shells])
        core_forces = cell.field_forces[cores] - cell.hessian[cores, shells] @ shell_moves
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
            high_frequency_dielectric=self._dielectric(cell.field_forces[shells].T @ shell_moves),
            piezoelectric=self.piezoelectric.copy(),
            born_charges=core_forces.reshape(-1, 3, 3).transpose(0, 2, 1),
            frequencies=self._frequencies,
            largest_force=float(np.linalg.norm(cell.gradient, axis=1).max()),
            largest_stress=float(np.abs(self.stress + self.pressure * np.eye(3)).max()),
            instabilities=self.instabilities,
            _atoms=atoms.copy(),
            _hessian=self._core_hessian,
        )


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
    to_compact = minkowski_reduce(cell.round(6))[1]
    return types[is_kept].tolist(), x[is_kept[owner]], np.asarray(to_compact @ cell)
