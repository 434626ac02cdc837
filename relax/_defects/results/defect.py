"""The result of a defect's relaxation."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from ase import Atoms
from ase.calculators.singlepoint import SinglePointCalculator
from numpy.typing import ArrayLike

from ..._base.stored_by_hand import Stored
from ..._core import Step
from ...potentials._interface import Array
from ...structures import ion_types
from ...structures._interface import defect_from_data
from ..periodic_cell import FreeIons
from .digits import energy_text, error_text, with_error_text
from .formation import exchange_energy, needs_potentials
from .provenance import conditions_of, embedding_of, inputs, structure_from_dict, structure_to_dict

# The attributes that JSON holds as they are.
_PLAIN = ("name", "converged", "negative_modes", "outcome", "message", "verification", "threshold", "charge")
_ENERGIES = ("defect_energy", "relaxation_energy", "uncorrected_energy")
# After these outcomes the last energy is only how far the run had fallen when it was stopped.
FALLEN = ("collapsed", "unbounded", "non-finite")
_MOST_DECIMALS = 6


@dataclass(frozen=True, eq=False)
class DefectResult(Stored):
    """A relaxed defect. Energies are in eV and lengths in Å.

    Attributes:
        name: Such as "O1 vacancy".
        defect_energy: Relative to the perfect crystal, with removed and added ions at infinity. A
            supercell's is corrected for its images. It is NaN after a collapse, unless it was read
            from a file of version 1, which stored how far the run had fallen.
        error: Its estimated distance from the dilute limit, or None for a size that was fixed.
        relaxation_energy: The defect energy less `unrelaxed_energy`.
        uncorrected_energy: A supercell's defect energy before the corrections; None for a cluster.
        converged: Whether the forces are within the tolerance and no negative curvature was found.
        negative_modes: The number of directions with a curvature below −`threshold` eV/Å², if known.
        outcome, message: Why the run ended, as a name and as a sentence with advice.
        verification: How the curvature was checked: "exact", "iterative" or "none".
        charge: Relative to the perfect crystal, in e.
        added, removed: The types of the ions that make the defect.
        atoms: The free ions or the supercell, with their forces. Added ions come last.
        initial_positions: (N, 3) of `atoms` before they moved.
        distances: (N,) from there to the nearest of the `centres` (m, 3), the members of the defect.
        history: A `Step` for the start and for each step, with defect energies.
        notes: What a reader of the result should know.
        provenance: The model, the host, the defect, the settings, the sizes and the package's version.
        corrections: By name. They add up to `defect_energy` less `uncorrected_energy`.
        elastic_dipole: (3, 3) minus the volume times the stress that the defect causes in a supercell.
        relaxation_volume: In Å³, by which that stress would swell a crystal that is free to strain.
        force_calls: Those of this defect, with its verification and without the host's.
    """

    _FORMAT = "minim-relax-result"
    _VERSION = 2

    name: str
    defect_energy: float
    relaxation_energy: float
    uncorrected_energy: float | None
    converged: bool
    negative_modes: int | None
    outcome: str
    message: str = field(repr=False)
    verification: str
    threshold: float | None = field(repr=False)
    charge: float
    added: tuple[str, ...] = field(repr=False)
    removed: tuple[str, ...] = field(repr=False)
    atoms: Atoms = field(repr=False)
    initial_positions: Array = field(repr=False)
    distances: Array = field(repr=False)
    centres: Array = field(repr=False)
    history: list[Step] = field(repr=False)
    notes: tuple[str, ...]
    provenance: dict[str, Any] = field(repr=False)
    error: float | None = None
    corrections: dict[str, float] = field(default_factory=dict, repr=False)
    elastic_dipole: Array | None = field(default=None, repr=False)
    relaxation_volume: float | None = field(default=None, repr=False)
    force_calls: int = field(default=0, repr=False)

    @property
    def verified(self) -> bool:
        """Whether the run converged and its curvature was checked, so that it ended on no saddle."""
        return self.converged and self.verification != "none"

    @property
    def unrelaxed_energy(self) -> float:
        """The defect energy with every core and shell where it is in the perfect crystal."""
        return self.defect_energy - self.relaxation_energy

    @property
    def displacements(self) -> Array:
        """(N, 3) from the initial to the relaxed positions."""
        return np.asarray(self.atoms.positions - self.initial_positions)

    def formation_energy(self, chemical_potentials: Mapping[str, float] | None = None) -> float:
        """The defect energy less Σ nμ, for the n atoms of each species that the defect gains.

        The `chemical_potentials` μ are in eV, from the model's own zero. An elemental host has its own.
        """
        if not self.converged:
            raise ValueError(f"The {self.name} did not converge, so its energy cannot be used.")
        if not self.verified:
            warnings.warn(f"The {self.name} is not a verified minimum, and may be a saddle.", stacklevel=2)
        return self.defect_energy - exchange_energy(
            self.added, self.removed, self.provenance, chemical_potentials
        )

    def in_supercell(self, supercell: ArrayLike | None = None) -> Atoms:
        """The relaxed defect within a periodic cell of the host, for a viewer or as a start for DFT.

        The free ions are where they relaxed to, and all others on their sites in the relaxed host. The atoms
        have the host's ion types, site labels, masses and magnetic moments, and are in the order that
        `relax_defect(..., supercell=...)` gives. They stand in the host's frame, so the defect may lie at a
        corner of the cell. The result of a supercell gives a copy of its own atoms.

        Args:
            supercell: Repeats of the host's cell: one whole number, three, or a 3×3 matrix of them. By
                default, the smallest nearly cubic cell in which the free ions do not overlap their images.
                A smaller cell gets the displacements within its Wigner-Seitz cell around the defect.

        Returns:
            Periodic atoms without a calculator.
        """
        host = structure_from_dict(self.provenance["relaxed_host"])
        members = defect_from_data(self.provenance["defect"])
        ions = FreeIons(host, members, self.centres, self.atoms, self.initial_positions, len(self.added))
        return ions.in_supercell(supercell)

    def inputs(self) -> dict[str, Any]:
        """The arguments that repeat the run: `relax_defect(**result.inputs())`. A calculator is left out."""
        return inputs(self.provenance)

    def summary(self) -> str:
        """The result as text."""
        bulk, sizes = self.provenance["bulk"], self.provenance["sizes"]
        moved = np.linalg.norm(self.displacements, axis=1)
        largest = [
            f"{moved[i]:.4f} Å  {ion_types(self.atoms)[i]} at {self.distances[i]:.2f} Å"
            for i in np.argsort(-moved.round(6), kind="stable")[:3]
        ]
        warning = "" if self.verified else "  (NOT VERIFIED)" if self.converged else "  (NOT CONVERGED)"
        rows = [("Defect energy", with_error_text(self.defect_energy, self.error, _MOST_DECIMALS) + warning)]
        if self.error is not None:
            rows.append(
                ("Estimated error", f"{error_text(self.error, _MOST_DECIMALS)} eV from the dilute limit")
            )
        elif self.converged:
            rows.append(("Estimated error", "unknown: this is the energy at this size, not the dilute limit"))
        if sizes.get("without_cutoff_steps"):
            rows.append(("Cutoff steps", "left out; LAMMPS and GULP count each pair that crosses a cutoff"))
        if self.uncorrected_energy is not None:
            rows.append(("Uncorrected", f"{self.uncorrected_energy:z.6f} eV"))
        if (
            self.verified
            and self.added != self.removed
            and not needs_potentials(self.added, self.removed, self.provenance)
        ):
            rows.append(
                ("Formation energy", with_error_text(self.formation_energy(), self.error, _MOST_DECIMALS))
            )
        if self.elastic_dipole is not None:
            principal = " ".join(f"{value:z.3f}" for value in np.linalg.eigvalsh(self.elastic_dipole))
            rows.append(("Elastic dipole", f"{principal} eV (principal values)"))
        if self.relaxation_volume is not None:
            rows.append(("Relaxation volume", f"{self.relaxation_volume:z.3f} Å³"))
        rows.append(
            ("Relaxation energy", f"{energy_text(self.relaxation_energy, self.error, _MOST_DECIMALS)} eV")
        )
        if self.outcome in FALLEN:
            rows = [("Defect energy", f"none: {self.outcome}{warning}")]
        steps = f"{len(self.history) - 1} ({self.history[-1].evaluations} evaluations)"
        if len(sizes.get("growth", ())) > 1:
            steps += f" at the last of {len(sizes['growth'])} sizes"
        rows += [
            ("Charge", f"{self.charge:+g} e"),
            *zip(("Largest displacements", "", ""), largest, strict=False),
            ("Steps", steps),
            *([("Force calls", str(self.force_calls))] if "calculator" in self.provenance["model"] else []),
            ("Verified minimum", "yes" if self.verified else "no"),
        ]
        conditions = conditions_of(self.provenance)
        state = f" {conditions}" if conditions.settings() else ""
        title = (
            f"{self.name} in {bulk['formula']} ({bulk['space_group']}){state}, "
            f"model {self.provenance['model_name']}, "
            f"{sizes['free_ions']} free ions, {embedding_of(self.provenance).title}"
        )
        lines = [f"  {label:23}{text}" for label, text in rows]
        return "\n".join([title, *lines, self.message, *(f"Note: {note}" for note in self.notes)])

    def _content(self) -> dict[str, Any]:
        results = self.atoms.calc.results
        return {
            **{name: getattr(self, name) for name in _PLAIN},
            **{name: finite_or_none(getattr(self, name)) for name in _ENERGIES},
            **{name: list(getattr(self, name)) for name in ("added", "removed", "notes")},
            "error": finite_or_none(self.error),
            "corrections": self.corrections,
            "elastic_dipole": finite_or_none(self.elastic_dipole),
            "relaxation_volume": self.relaxation_volume,
            "force_calls": self.force_calls,
            "provenance": self.provenance,
            "history": [step.to_dict() for step in self.history],
            "atoms": structure_to_dict(self.atoms)
            | {key: finite_or_none(results[key]) for key in ("energy", "forces")},
            "initial_positions": self.initial_positions.tolist(),
            "distances": self.distances.tolist(),
            "centres": self.centres.tolist(),
        }

    @classmethod
    def _from_content(cls, data: Mapping[str, Any]) -> Self:
        atoms = structure_from_dict(data["atoms"])
        energy, forces = _number(data["atoms"]["energy"]), np.array(data["atoms"]["forces"], dtype=float)
        atoms.calc = SinglePointCalculator(atoms, energy=energy, free_energy=energy, forces=forces)
        embedding = embedding_of(data["provenance"])
        history, dipole = [Step.from_dict(step) for step in data["history"]], data.get("elastic_dipole")
        # Version 1 knew one correction, and counted calls only in its history.
        charged = _number(data["defect_energy"]) - _number(data["uncorrected_energy"])
        corrections = {"charged images": charged} if data["charge"] and math.isfinite(charged) else {}
        calls = sum(step.evaluations + step.check_evaluations for step in history[-1:])
        return cls(
            **{name: data[name] for name in _PLAIN},
            defect_energy=_number(data["defect_energy"]),
            relaxation_energy=_number(data["relaxation_energy"]),
            uncorrected_energy=embedding.uncorrected(_number(data["uncorrected_energy"])),
            added=tuple(data["added"]),
            removed=tuple(data["removed"]),
            notes=tuple(data["notes"]),
            atoms=atoms,
            initial_positions=np.array(data["initial_positions"], dtype=float).reshape(len(atoms), 3),
            distances=np.array(data["distances"], dtype=float).reshape(len(atoms)),
            centres=np.array(data["centres"], dtype=float).reshape(-1, 3),
            history=history,
            provenance=dict(data["provenance"]),
            error=None if data.get("error") is None else float(data["error"]),
            corrections=dict(data.get("corrections", corrections)),
            elastic_dipole=None if dipole is None else np.array(dipole, dtype=float).reshape(3, 3),
            relaxation_volume=data.get("relaxation_volume"),
            force_calls=int(data.get("force_calls", calls)),
        )


def finite_or_none(value: Array | float | None) -> Any:
    """JSON has no NaN or infinity, so those become None."""
    array = np.array(value, dtype=float)
    return np.where(np.isfinite(array), array, np.array(None)).tolist()


def _number(value: float | None) -> float:
    return math.nan if value is None else float(value)
