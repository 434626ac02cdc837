"""The record of a perfect crystal's properties."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from ase import Atoms, units
from numpy.typing import ArrayLike

from .._base import NoteKind
from .._base.crystals import ion_types, symmetry
from .._base.stored import Format
from .._base.tables import Column, Table
from .._version import __version__
from ..potentials._interface import COULOMB, VOIGT, Array

# √(eV/Å²/amu) in cm⁻¹.
_WAVENUMBER = np.sqrt(units._e / units._amu) * 1e10 / (2 * np.pi * units._c * 100)
COULOMB_PER_SQUARE_METRE = units._e * 1e20  # One e/Å².
# Below these a crystal counts as relaxed. Usual relaxations by other codes reach them.
_RELAXED_FORCE = 1e-3  # eV/Å
_RELAXED_STRESS = 0.01  # GPa
_LEAST_PIEZOELECTRIC = 1e-5  # C/m². Less is round-off.
_FREQUENCIES_IN_A_ROW = 6
_FORMAT = Format("minim-relax-bulk")
VOIGT_IDENTITY = np.array([1.0, 1, 1, 0, 0, 0])
# (9, 6): the strain tensor of each Voigt strain. Half of an engineering shear goes to either side.
VOIGT_STRAINS = (VOIGT.reshape(9, 1) == np.arange(6)) / np.array([1, 1, 1, 2, 2, 2])
# (6, 6) V_ee/V, the second derivative of det(I + e) with the Voigt strains.
VOLUME_CURVATURE = np.outer(VOIGT_IDENTITY, VOIGT_IDENTITY) - VOIGT_STRAINS.T @ VOIGT_STRAINS

UNSTABLE_HOST = NoteKind("unstable host", "The host is unstable under {model}. {reasons}")


@dataclass(frozen=True, eq=False, repr=False)
class Properties:
    """The bulk properties of a crystal of N atoms, with tensors in the Cartesian axes of its structure.

    With an ASE calculator, the four that describe the response to an electric field are None.

    Attributes:
        formula: The formula unit.
        space_group: Its international symbol.
        model: The name of the force field or calculator.
        cell: (6,) a, b, c in Å and α, β, γ in degrees.
        lattice_energy: In eV per formula unit, relative to the ions at infinity.
        pressure: The external pressure, in GPa.
        enthalpy: The lattice energy plus pressure times volume, in eV per formula unit.
        elastic: (6, 6) stress per strain in GPa and Voigt order, at zero field and with the ions and shells
            relaxed. It includes the term of the `pressure`, but none for any other stress.
        static_dielectric: (3, 3) the relative permittivity at fixed strain.
        high_frequency_dielectric: (3, 3) the same with only the shells moving, which is 1 for rigid ions.
        piezoelectric: (3, 6) in C/m², the polarisation per strain at zero field.
        born_charges: (N, 3, 3) in e. The axis of the polarisation comes before that of the displacement.
        frequencies: (3N,) at Γ with no macroscopic field, in cm⁻¹ and ascending. An imaginary one is given
            as negative. A cell that is not primitive has the folded modes among them.
        largest_force: In eV/Å. It vanishes for a relaxed crystal.
        largest_stress: In GPa, beyond the `pressure`. It vanishes for a crystal that was relaxed under that.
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

    def __repr__(self) -> str:
        verdict = "stable" if self.stable else "unstable"
        return (
            f"<Properties of {self.formula}, {self.space_group}, under {self.model}: "
            f"{self.lattice_energy:.3f} eV per {self.formula}, {verdict}>"
        )

    def _repr_html_(self) -> str:
        columns = [Column(align="left"), Column(align="left")]
        return Table(columns, self._headline_rows(), self._title, self._verdicts()).html()

    @property
    def stable(self) -> bool:
        """Whether no strain and no vibration, at Γ or away from it, has negative curvature."""
        return not self.instabilities

    @property
    def bulk_modulus(self) -> float:
        """The stiffness against hydrostatic pressure (the Reuss value), in GPa."""
        return float(1 / np.linalg.inv(self.elastic)[:3, :3].sum())

    @property
    def masses(self) -> Array:
        """(N,) the masses in amu on which the frequencies rest."""
        return np.asarray(self._atoms.get_masses())

    def frequencies_along(self, direction: ArrayLike) -> Array:
        """The frequencies of long waves along a direction, with the splitting of the longitudinal modes.

        Their field adds (q·Z)ᵀ(q·Z) / (ε₀V q·ε∞·q) to the Hessian, for the Born charges Z.

        Args:
            direction: The Cartesian direction q of the waves, of any length.

        Returns:
            (3N,) ascending frequencies in cm⁻¹.

        Raises:
            ValueError: With an ASE calculator, which gives no Born charges.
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
        """The properties in JSON's types, with `masses`, `bulk_modulus` and `stable`."""
        names = [item.name for item in fields(self) if not item.name.startswith("_")]
        names += ["masses", "bulk_modulus", "stable"]
        values = {name: np.asarray(getattr(self, name)).tolist() for name in names}
        return _FORMAT.with_header({"package_version": __version__, **values})

    def summary(self) -> str:
        """The properties as text."""
        lines = [self._title]
        lines += [f"{label:16}{value}" for label, value in self._headline_rows()]
        lines += _matrix("Elastic constants (GPa)", self.elastic, digits=3)
        lines += self._response_to_a_field()
        lines.append("Frequencies at Γ (cm⁻¹; no macroscopic field)")
        for first in range(0, len(self.frequencies), _FREQUENCIES_IN_A_ROW):
            lines.append(_row(self.frequencies[first : first + _FREQUENCIES_IN_A_ROW], digits=2))
        return "\n".join(lines + self._verdicts())

    @property
    def _title(self) -> str:
        return f"{self.formula}, {self.space_group}, model {self.model}"

    def _headline_rows(self) -> list[tuple[str, str]]:
        a, b, c, alpha, beta, gamma = self.cell
        rows = [
            ("Cell", f"{a:.6f} {b:.6f} {c:.6f} Å, {alpha:.4f} {beta:.4f} {gamma:.4f}°"),
            ("Lattice energy", f"{self.lattice_energy:.6f} eV per {self.formula}"),
        ]
        if self.pressure:
            rows.append(("Enthalpy", f"{self.enthalpy:.6f} eV per {self.formula} at {self.pressure:g} GPa"))
        rows.append(("Bulk modulus", f"{self.bulk_modulus:.2f} GPa"))
        return rows

    def _verdicts(self) -> list[str]:
        """Sentences on whether the crystal is relaxed, whether its numbers are known, and its stability."""
        lines = []
        if self.largest_force > _RELAXED_FORCE or self.largest_stress > _RELAXED_STRESS:
            lines.append(
                f"The structure is not relaxed: forces reach {self.largest_force:.3g} eV/Å and stresses "
                f"{self.largest_stress:.3g} GPa."
            )
        lines += self.notes
        if self.stable:
            lines.append("Stable against strain and vibration, at Γ and away from it.")
        else:
            lines.append("UNSTABLE. " + " ".join(self.instabilities))
        return lines

    def _response_to_a_field(self) -> list[str]:
        lines = []
        if self.static_dielectric is not None:
            lines += _matrix("Static dielectric tensor", self.static_dielectric, digits=5)
        if self.high_frequency_dielectric is not None:
            lines += _matrix("High-frequency dielectric tensor", self.high_frequency_dielectric, digits=5)
        if self.piezoelectric is not None and is_piezoelectric(self.piezoelectric):
            lines += _matrix("Piezoelectric tensor (C/m²)", self.piezoelectric, digits=4)
        if self.born_charges is not None:
            lines.append("Born charges (e; xx, yy, zz)")
            types = ion_types(self._atoms)
            for atom in np.unique(symmetry(self._atoms).orbit):
                label = f"{types[atom]} {atom}"
                lines.append(f"  {label:8}{_row(self.born_charges[atom].diagonal(), digits=4)}")
        return lines


def _row(values: Array, digits: int) -> str:
    return "".join(f"{value:z11.{digits}f}" for value in values)


def _matrix(title: str, matrix: Array, digits: int) -> list[str]:
    return [title, *(_row(row, digits) for row in matrix)]


def is_piezoelectric(tensor: Array) -> bool:
    """Whether a piezoelectric tensor in C/m² is more than round-off."""
    return bool(np.abs(tensor).max() > _LEAST_PIEZOELECTRIC)


def wavenumbers(atoms: Atoms, hessian: Array) -> Array:
    """(3N,) ascending frequencies in cm⁻¹ of a crystal's Hessian (3N, 3N); imaginary ones are negative."""
    weights = atoms.get_masses().repeat(3) ** -0.5
    squares = np.linalg.eigvalsh(weights[:, None] * hessian * weights)
    translations = np.argsort(np.abs(squares))[:3]
    squares[translations] = 0.0  # They differ from it only by round-off.
    return np.sort(np.sign(squares) * np.sqrt(np.abs(squares)) * _WAVENUMBER)
