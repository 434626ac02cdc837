"""The record of a perfect crystal's properties."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from ase import Atoms, units
from numpy.typing import ArrayLike

from .._version import __version__
from ..potentials._interface import COULOMB, VOIGT, Array
from ..structures._interface import ion_types, symmetry

# √(eV/Å²/amu) in cm⁻¹.
_WAVENUMBER = np.sqrt(units._e / units._amu) * 1e10 / (2 * np.pi * units._c * 100)
COULOMB_PER_SQUARE_METRE = units._e * 1e20  # One e/Å².
_RELAXED_FORCE, _RELAXED_STRESS = 1e-3, 0.01  # eV/Å and GPa
VOIGT_IDENTITY = np.array([1.0, 1, 1, 0, 0, 0])
# (9, 6): the strain tensor of each Voigt strain. Half of an engineering shear goes to either side.
VOIGT_STRAINS = (VOIGT.reshape(9, 1) == np.arange(6)) / np.array([1, 1, 1, 2, 2, 2])
# (6, 6) V_ee/V, the second derivative of det(I + e) with the Voigt strains.
VOLUME_CURVATURE = np.outer(VOIGT_IDENTITY, VOIGT_IDENTITY) - VOIGT_STRAINS.T @ VOIGT_STRAINS


@dataclass(frozen=True, eq=False)
class Properties:
    """Bulk properties, with tensors in the Cartesian axes of the structure. See docs/method/hosts.md.

    With an ASE calculator, the four that describe the response to a field are None.

    Attributes:
        formula: The formula unit.
        space_group: Its international symbol.
        cell: (6,) a, b, c in Å and α, β, γ in degrees.
        lattice_energy: In eV per formula unit, relative to the ions at infinity.
        pressure: The external one, in GPa.
        enthalpy: The lattice energy plus pressure times volume, in eV per formula unit.
        elastic: (6, 6) stress per strain in GPa and Voigt order, with the ions and shells relaxed.
        static_dielectric, high_frequency_dielectric: (3, 3).
        piezoelectric: (3, 6) in C/m², the polarisation per strain at zero field.
        born_charges: (N, 3, 3) in e; the polarisation's axis comes before the displacement's.
        frequencies: (3N,) at Γ with no macroscopic field, in cm⁻¹, ascending; imaginary ones are negative.
        largest_force, largest_stress: In eV/Å and GPa; both vanish for a crystal relaxed at `pressure`.
        instabilities: A sentence for each way in which the crystal can lower its energy.
        notes: Why a calculator's elastic constants or frequencies are NaN, if they are.
    """

    formula: str
    space_group: str
    model: str
    cell: Array
    lattice_energy: float
    pressure: float
    enthalpy: float
    elastic: Array
    static_dielectric: Array | None
    high_frequency_dielectric: Array | None
    piezoelectric: Array | None
    born_charges: Array | None
    frequencies: Array
    largest_force: float
    largest_stress: float
    instabilities: tuple[str, ...]
    _atoms: Atoms
    _hessian: Array
    notes: tuple[str, ...] = ()

    @property
    def stable(self) -> bool:
        """Whether no strain and no vibration, at Γ or away from it, has negative curvature."""
        return not self.instabilities

    @property
    def bulk_modulus(self) -> float:
        """The stiffness against hydrostatic pressure, in GPa."""
        return float(1 / np.linalg.inv(self.elastic)[:3, :3].sum())

    @property
    def masses(self) -> Array:
        """(N,) the masses in amu on which the frequencies rest."""
        return np.asarray(self._atoms.get_masses())

    def frequencies_along(self, direction: ArrayLike) -> Array:
        """(3N,) frequencies in cm⁻¹ of long waves along a Cartesian `direction`, with their field.

        The field adds (q·Z)ᵀ(q·Z) / (ε₀V q·ε∞·q) to the Hessian, for the Born charges Z and the direction q.
        """
        q = np.array(direction, dtype=float)
        if q.shape != (3,) or not 0 < np.abs(q).max() < np.inf:
            raise ValueError(f"A direction is three finite numbers, not all zero, but this is {direction!r}.")
        if self.born_charges is None or self.high_frequency_dielectric is None:
            raise ValueError("An ASE calculator gives no Born charges, so the field of a wave is not known.")
        dipoles = (q @ self.born_charges).ravel()
        field = 4 * np.pi * COULOMB / self._atoms.cell.volume / (q @ self.high_frequency_dielectric @ q)
        return wavenumbers(self._atoms, self._hessian + field * np.outer(dipoles, dipoles))

    def to_dict(self) -> dict[str, Any]:
        """The properties in JSON's types."""
        public = (item.name for item in fields(self) if not item.name.startswith("_"))
        names = (*public, "masses", "bulk_modulus", "stable")
        values = {name: np.asarray(getattr(self, name)).tolist() for name in names}
        return {"format": "minim-relax-bulk", "version": 1, "package_version": __version__, **values}

    def summary(self) -> str:
        """The properties as text."""
        a, b, c, alpha, beta, gamma = self.cell
        enthalpy = f"Enthalpy        {self.enthalpy:.6f} eV per {self.formula} at {self.pressure:g} GPa"
        lines = [
            f"{self.formula}, {self.space_group}, model {self.model}",
            f"Cell            {a:.6f} {b:.6f} {c:.6f} Å, {alpha:.4f} {beta:.4f} {gamma:.4f}°",
            f"Lattice energy  {self.lattice_energy:.6f} eV per {self.formula}",
            *([enthalpy] if self.pressure else ()),
            f"Bulk modulus    {self.bulk_modulus:.2f} GPa",
            *_table("Elastic constants (GPa)", self.elastic, 3),
            *self._response_to_a_field(),
            "Frequencies at Γ (cm⁻¹; no macroscopic field)",
            *(_row(self.frequencies[i : i + 6], 2) for i in range(0, len(self.frequencies), 6)),
        ]
        if self.largest_force > _RELAXED_FORCE or self.largest_stress > _RELAXED_STRESS:
            lines.append(
                f"The structure is not relaxed: forces reach {self.largest_force:.3g} eV/Å and stresses "
                f"{self.largest_stress:.3g} GPa."
            )
        lines += self.notes
        verdict = "UNSTABLE. " + " ".join(self.instabilities)
        lines.append(
            "Stable against strain and vibration, at Γ and away from it." if self.stable else verdict
        )
        return "\n".join(lines)

    def _response_to_a_field(self) -> list[str]:
        static, optical = self.static_dielectric, self.high_frequency_dielectric
        piezoelectric, born = self.piezoelectric, self.born_charges
        if static is None or optical is None or piezoelectric is None or born is None:
            return []
        distinct, types = np.unique(symmetry(self._atoms).orbit), ion_types(self._atoms)
        return [
            *_table("Static dielectric tensor", static, 5),
            *_table("High-frequency dielectric tensor", optical, 5),
            *(
                _table("Piezoelectric tensor (C/m²)", piezoelectric, 4)
                if is_piezoelectric(piezoelectric)
                else ()
            ),
            "Born charges (e; xx, yy, zz)",
            *(f"  {f'{types[i]} {i}':8}{_row(born[i].diagonal(), 4)}" for i in distinct),
        ]


def _row(values: Array, digits: int) -> str:
    return "".join(f"{value:z11.{digits}f}" for value in values)


def _table(title: str, matrix: Array, digits: int) -> list[str]:
    return [title, *(_row(row, digits) for row in matrix)]


def is_piezoelectric(tensor: Array) -> bool:
    """Whether a piezoelectric tensor in C/m² is more than round-off."""
    return bool(np.abs(tensor).max() > 1e-5)


def wavenumbers(atoms: Atoms, hessian: Array) -> Array:
    """(3N,) ascending frequencies in cm⁻¹ of a crystal's Hessian (3N, 3N); imaginary ones are negative."""
    weights = atoms.get_masses().repeat(3) ** -0.5
    squares = np.linalg.eigvalsh(weights[:, None] * hessian * weights)
    squares[np.argsort(np.abs(squares))[:3]] = 0.0  # The translations, but for round-off.
    return np.sort(np.sign(squares) * np.sqrt(np.abs(squares)) * _WAVENUMBER)
