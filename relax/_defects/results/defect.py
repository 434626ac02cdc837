"""The result of a defect's relaxation."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from ase import Atoms
from numpy.typing import ArrayLike

from ..._base import Column, Note, Table
from ..._base.codec import (
    STORED_IF_SET,
    FieldError,
    FloatOrNaN,
    check_not_negative,
    check_one_of,
    from_data,
    register,
    to_data,
)
from ..._base.stored import Format, Stored
from ..._core import Outcome, Step
from ..._records import upgrades
from ..._records.provenance import Provenance
from ..._records.structure import AtomsWithForces, Numbers, Tensor, Vectors, check_one_for_each_atom
from ...potentials._interface import Array
from ...structures import ion_types
from ..configuration import Configuration
from ..description import CHANGED_IDENTITY
from ..embeddings import EMBEDDINGS, Embedding
from ..periodic_cell import FreeIons
from .digits import counted, energy_text, error_text, with_error_text
from .formation import exchange_energy, needs_potentials
from .state import EndState

# After these outcomes the last energy is only how far the run had fallen when it was stopped.
FALLEN = ("collapsed", "unbounded", "non-finite")
SCREENED_ONLY_KIND = "screened only"  # Of the note by which a search marks such an alternative
_MOST_DECIMALS = 6
_DISPLACEMENTS_SHOWN = 3
_ALTERNATIVES_SHOWN = 5

Alternatives: TypeAlias = tuple["DefectResult", ...]


@dataclass(frozen=True, eq=False, repr=False)
class DefectResult(Stored):
    """A relaxed defect. Energies are in eV and lengths in Å.

    Attributes:
        name: That of the start, such as "O1 vacancy". The `description` says where it ended.
        defect_energy: Relative to the perfect crystal, with removed and added ions at infinity. A
            supercell's is corrected for its images. It is NaN after a collapse, unless it was read
            from a file of version 1, which stored how far the run had fallen.
        error: Its estimated distance from the dilute limit, or None for a size that was fixed.
        relaxation_energy: The defect energy less `unrelaxed_energy`.
        uncorrected_energy: A supercell's defect energy before the corrections; None for a cluster.
        corrections: What was added to that, by name: "charged images", or "elastic images" for a neutral
            defect, and "cutoff steps" under a truncated potential. The second counts as relaxation.
        elastic_dipole: (3, 3) minus the volume times the stress that the defect causes in a supercell.
        relaxation_volume: In Å³, by which that stress would swell a crystal that is free to strain.
        converged: Whether the forces are within the tolerance and no negative curvature was found, among
            the moves that are allowed. With `saddle=True`, whether any climb ended on a saddle.
        outcome: Why the run ended, such as "converged" or "collapsed".
        message: The same as a sentence, with advice.
        verification: How the curvature was checked: "exact", "iterative" or "none".
        negative_modes: The number of directions with a curvature below −`threshold`, if it is known.
            It is that of the whole structure, without any kept symmetry or fixed ion.
        holding_force: The largest force in eV/Å that fixed ions bear; zero where they would stay anyway.
        threshold: In eV/Å². A weaker negative curvature is taken for noise.
        charge: Relative to the perfect crystal, in e.
        added: The types of the ions that the defect adds.
        removed: The types of those that it removes.
        centres: (m, 3) the places of the defect's members.
        atoms: The free ions or the supercell, relaxed and with their forces. Added ions come last.
        initial_positions: (N, 3) of `atoms` before they moved.
        distances: (N,) from there to the nearest of the `centres`.
        history: A `Step` for the start and for each step, with defect energies. If the size grew, they are
            those of the last size.
        force_calls: Those of this defect, with its verification and without the host's.
        notes: Sentences on what a reader of the result should know.
        alternatives: The other minima that a search met, as results, lowest first. Empty without a search.
    """

    _FORMAT = Format("minim-relax-result", [upgrades.result_1_to_2, upgrades.result_2_to_3])

    name: str
    defect_energy: FloatOrNaN
    relaxation_energy: FloatOrNaN
    uncorrected_energy: float | None
    converged: bool
    negative_modes: int | None
    outcome: str
    message: str
    verification: str
    threshold: float | None
    charge: float
    added: tuple[str, ...]
    removed: tuple[str, ...]
    atoms: AtomsWithForces
    initial_positions: Vectors
    distances: Numbers
    centres: Vectors
    history: list[Step]
    notes: tuple[Note, ...]
    _provenance: Provenance
    error: float | None = None
    corrections: dict[str, float] = field(default_factory=dict)
    elastic_dipole: Tensor | None = None
    relaxation_volume: float | None = None
    force_calls: int = 0
    holding_force: float = field(default=0.0, metadata=STORED_IF_SET)
    alternatives: Alternatives = ()

    def __post_init__(self) -> None:
        for name in ("initial_positions", "distances"):
            check_one_for_each_atom(name, getattr(self, name), len(self.atoms))
        check_one_of("outcome", self.outcome, list(Outcome))
        check_one_of("verification", self.verification, ["exact", "iterative", "none"])
        check_one_of("provenance.sizes.method", self._provenance.sizes["method"], list(EMBEDDINGS))
        if not self.history:
            raise FieldError("must have the start at least", "history")
        if not len(self.centres):
            raise FieldError("must have one centre at least", "centres")
        check_not_negative("error", self.error)
        for name in ("defect_energy", "relaxation_energy"):
            if self.converged and math.isnan(getattr(self, name)):
                raise FieldError("must be a number, since the run converged", name)
        if math.isnan(self.defect_energy):  # JSON's null stands both for NaN and for None.
            object.__setattr__(self, "uncorrected_energy", embedding_of(self).uncorrected(math.nan))

    @property
    def verified(self) -> bool:
        """Whether the run converged on a minimum: its curvature was checked, and nothing has to hold it."""
        return self.converged and self.verification != "none" and not why_no_minimum(self)

    @property
    def description(self) -> str:
        """What has formed, with its point group, such as "Fe [110] dumbbell (D2h)".

        Directions are those of the host's standard cell, whichever cell was given.
        """
        if self.outcome in FALLEN:
            return f"no structure ({self.outcome})"
        return str(self._end.description)

    @property
    def point_group(self) -> str | None:
        """The Schoenflies symbol of what has formed, to 0.1 Å; None after a collapse."""
        return None if self.outcome in FALLEN else self._end.description.point_group

    @property
    def changed_identity(self) -> bool:
        """Whether an ion has changed its site, or a complex has come apart, rearranged or recombined.

        The `name` then describes only the start.
        """
        return self.outcome not in FALLEN and self._end.change is not None

    @cached_property
    def _end(self) -> EndState:
        host = self._provenance.relaxed_host.atoms()
        return EndState(host, self.atoms, self.initial_positions, self.centres, len(self.added), self.removed)

    @property
    def unrelaxed_energy(self) -> float:
        """The defect energy with every core and shell where it is in the perfect crystal."""
        return self.defect_energy - self.relaxation_energy

    @property
    def displacements(self) -> Array:
        """(N, 3) from the initial to the relaxed positions."""
        return np.asarray(self.atoms.positions - self.initial_positions)

    @property
    def provenance(self) -> dict[str, Any]:
        """The model, the host as given and relaxed, the defect, the settings, the sizes and the version.

        They are in JSON's types, as in the stored file. `provenance["sizes"]["growth"]` lists the sizes on
        the way to a tolerance.
        """
        return dict(to_data(self._provenance))

    def formation_energy(self, chemical_potentials: Mapping[str, float] | None = None) -> float:
        """The defect energy less Σ nμ, for the n atoms of each species that the defect gains.

        Args:
            chemical_potentials: μ in eV by species, from the model's own zero. For an ionic model that is
                the ion at infinity. A perfect crystal of one element needs none for that element.
        """
        if not self.converged:
            raise ValueError(f"The {self.name} did not converge, so its energy cannot be used.")
        if is_in_doubt(self):
            warnings.warn(f"The {self.name} is not a verified minimum, and may be a saddle.", stacklevel=2)
        exchanged = exchange_energy(self.added, self.removed, self._provenance, chemical_potentials)
        return self.defect_energy - exchanged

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
        host = self._provenance.relaxed_host.atoms()
        members = list(self._provenance.defect)
        ions = FreeIons(host, members, self.centres, self.atoms, self.initial_positions, len(self.added))
        enlargement = self._provenance.enlargement
        if supercell is not None and enlargement is not None:
            for note in enlargement.notes_on_supercell(supercell):
                warnings.warn(note, stacklevel=2)
            supercell = enlargement.host_supercell(supercell)
        return ions.in_supercell(supercell)

    def inputs(self) -> dict[str, Any]:
        """The arguments that repeat the run: `relax_defect(**result.inputs())`.

        An ASE calculator is left out, and so must be given again as `model=`.
        """
        return {"defect": self._provenance.given_defect, **self._provenance.calculation.arguments()}

    def summary(self) -> str:
        """The result as text."""
        table = _table(self)
        rows = [f"  {label:23}{text}" for label, text in table.rows]
        return "\n".join([table.title, *rows, *table.notes])

    def __repr__(self) -> str:
        energy = "no energy" if self.outcome in FALLEN else _energy_with_error(self, self.defect_energy)
        if self.converged:
            verdict = "verified minimum" if self.verified else why_no_minimum(self) or "NOT VERIFIED"
        else:
            verdict = f"NOT CONVERGED ({self.outcome})"
        notes = f", {counted(len(self.notes), 'note')}" if self.notes else ""
        subject = f"{self.name} in {self._provenance.bulk.formula}"
        if self.changed_identity:
            subject += f", now {self.description}"
        elif self.alternatives:  # The members of a search's lowest state say little.
            subject = f"{self.description} in {self._provenance.bulk.formula}"
        return f"<DefectResult {subject}: {energy}, {verdict}{notes}>"

    def _repr_html_(self) -> str:
        return _table(self).html()


# The codec cannot look up a class by its name.
register(
    Alternatives,
    lambda results: [result.to_dict() for result in results],
    lambda data: from_data(data, tuple[DefectResult, ...]),
)


def provenance_of(result: DefectResult) -> Provenance:
    """The typed record behind the dictionary that users get."""
    return result._provenance


def end_state_of(result: DefectResult) -> EndState:
    """The configuration and the features behind the `description`. It means nothing after a collapse."""
    return result._end


def configuration_of(result: DefectResult) -> Configuration:
    return result._end.configuration


def has_own_reservoir(result: DefectResult) -> bool:
    """Whether the host is a perfect crystal of one element, and the defect exchanges no other."""
    is_element = len(result._provenance.formula_unit) == 1
    return is_element and not needs_potentials(result.added, result.removed, result._provenance)


def have_one_state(one: DefectResult, other: DefectResult) -> bool:
    """Whether two sizes of a defect ended in the same state, or in equivalent ones."""
    return one.outcome not in FALLEN and other.outcome not in FALLEN and one._end.is_same_as(other._end)


def with_change_noted(result: DefectResult) -> DefectResult:
    """The result with a note on its change of identity, if it has had one and does not yet say so."""
    if any(map(CHANGED_IDENTITY.matches, result.notes)) or result.outcome in FALLEN:
        return result
    change = result._end.change
    return result if change is None else replace(result, notes=(*result.notes, change))


def energy_above(alternative: DefectResult, lowest: DefectResult) -> float:
    """In eV. An alternative that a search only screened is compared with the lowest at that smaller size."""
    screened = screening_of(alternative)
    return alternative.defect_energy - lowest.defect_energy if screened is None else screened


def screening_of(alternative: DefectResult) -> float | None:
    """The energy in eV above the lowest at the size of a search's screening, if it was taken no further."""
    gaps = (note.data["above_lowest"] for note in alternative.notes if note.kind == SCREENED_ONLY_KIND)
    return next(gaps, None)


def why_no_minimum(result: DefectResult) -> str:
    """What a result is that has converged, as it was asked to, on no minimum. Empty for any other."""
    if result.converged and result.holding_force:
        return f"held by {result.holding_force:.3g} eV/Å"
    if result.converged and result.negative_modes:
        at_least = "at least " if result.verification == "none" else ""
        return f"saddle with {at_least}{counted(result.negative_modes, 'negative mode')}"
    return ""


def is_in_doubt(result: DefectResult) -> bool:
    """Whether it is not known what kind of point a result is."""
    return not (result.verified or why_no_minimum(result))


def embedding_of(result: DefectResult) -> type[Embedding]:
    return EMBEDDINGS[result._provenance.sizes["method"]]


def _table(result: DefectResult) -> Table:
    provenance = result._provenance
    title = (
        f"{result.name} in {provenance.host_and_model()}, {len(result.atoms)} free ions, "
        f"{embedding_of(result).title}"
    )
    rows = [] if result.outcome in FALLEN else [("Ended as", result.description)]
    rows += [*_energy_rows(result), ("Charge", f"{result.charge:+g} e"), *_displacement_rows(result)]
    steps = f"{len(result.history) - 1} ({result.history[-1].evaluations} evaluations)"
    n_sizes = len(provenance.sizes.get("growth", ()))
    rows.append(("Steps", f"{steps} at the last of {n_sizes} sizes" if n_sizes > 1 else steps))
    if provenance.calculation.model.details.counts_force_calls:
        rows.append(("Force calls", str(result.force_calls)))
    instead = why_no_minimum(result)
    rows.append(("Verified minimum", "yes" if result.verified else f"no: {instead}" if instead else "no"))
    rows += _alternative_rows(result)
    notes = [result.message, *(f"Note: {note}" for note in with_change_noted(result).notes)]
    return Table([Column(align="left"), Column(align="left")], rows, title, notes)


def _energy_with_error(result: DefectResult, energy: float) -> str:
    return with_error_text(energy, result.error, _MOST_DECIMALS)


def _energy_rows(result: DefectResult) -> list[tuple[str, str]]:
    warning = "  (no minimum)" if why_no_minimum(result) else ""
    if is_in_doubt(result):
        warning = "  (NOT VERIFIED)" if result.converged else "  (NOT CONVERGED)"
    if result.outcome in FALLEN:
        return [("Defect energy", f"none: {result.outcome}{warning}")]

    rows = [("Defect energy", _energy_with_error(result, result.defect_energy) + warning)]
    if result.error is not None:
        error = error_text(result.error, _MOST_DECIMALS)
        rows.append(("Estimated error", f"{error} eV from the dilute limit"))
    elif result.converged:
        rows.append(("Estimated error", "unknown: this is the energy at this size, not the dilute limit"))
    if result._provenance.sizes.get("without_cutoff_steps"):
        rows.append(("Cutoff steps", "left out; LAMMPS and GULP count each pair that crosses a cutoff"))
    if result.uncorrected_energy is not None:
        rows.append(("Uncorrected", f"{result.uncorrected_energy:z.6f} eV"))
    exchanges_atoms = not is_in_doubt(result) and result.added != result.removed
    if exchanges_atoms and not needs_potentials(result.added, result.removed, result._provenance):
        rows.append(("Formation energy", _energy_with_error(result, result.formation_energy())))
    if result.elastic_dipole is not None:
        principal = " ".join(f"{value:z.3f}" for value in np.linalg.eigvalsh(result.elastic_dipole))
        rows.append(("Elastic dipole", f"{principal} eV (principal values)"))
    if result.relaxation_volume is not None:
        rows.append(("Relaxation volume", f"{result.relaxation_volume:z.3f} Å³"))
    relaxation = energy_text(result.relaxation_energy, result.error, _MOST_DECIMALS)
    return [*rows, ("Relaxation energy", f"{relaxation} eV")]


def _displacement_rows(result: DefectResult) -> list[tuple[str, str]]:
    moved = np.linalg.norm(result.displacements, axis=1)
    # Rounding keeps round-off from choosing among equivalent ions.
    farthest = np.argsort(-moved.round(6), kind="stable")[:_DISPLACEMENTS_SHOWN]
    types = ion_types(result.atoms)
    rows: list[tuple[str, str]] = []
    for ion in farthest:
        label = "" if rows else "Largest displacements"
        rows.append((label, f"{moved[ion]:.4f} Å  {types[ion]} at {result.distances[ion]:.2f} Å"))
    return rows


def _alternative_rows(result: DefectResult) -> list[tuple[str, str]]:
    lines = []
    for other in result.alternatives[:_ALTERNATIVES_SHOWN]:
        remark = "" if screening_of(other) is None else ", screened only"
        lines.append(f"{energy_above(other, result):+z.3f} eV  {other.description}{remark}")
    if len(result.alternatives) > _ALTERNATIVES_SHOWN:
        lines.append(f"and {len(result.alternatives) - _ALTERNATIVES_SHOWN} more")
    return [("" if number else "Other minima", line) for number, line in enumerate(lines)]
