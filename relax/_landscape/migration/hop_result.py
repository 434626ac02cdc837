"""One hop of a defect: its barriers, its frequencies and its path."""

import math
from dataclasses import dataclass, field
from typing import Annotated

from ase import Atoms
from ase.calculators.singlepoint import SinglePointCalculator

from ..._base import Column, Table
from ..._base.codec import FieldError, FloatOrNaN, Shape
from ..._base.stored import Format, Stored
from ..._core import Step
from ..._defects.results.digits import with_error_text
from ..._records import upgrades
from ..._records.provenance import SizesUsed
from ..._records.structure import AtomsWithForces, Numbers, Vectors
from ...potentials._interface import Array


@dataclass(frozen=True, eq=False)
class HopPath:
    """Structures from a hop's start to its end. Energies are in eV above the start, and corrected.

    Attributes:
        atoms: The highest saddle, with its forces.
        positions, energies: (frames, N, 3) in Å and (frames,).
        stationary: The frames that are minima and saddles. They alternate, and start and end with a minimum.
        entropies: For each of those, −Σ ln ν over its stable modes, less that of the start; ν is in THz.
        replaced: (m, 3) the host's sites whose place the ions of a cluster take.
    """

    atoms: AtomsWithForces
    positions: Annotated[Array, Shape(None, None, 3)]
    energies: Numbers
    stationary: tuple[int, ...]
    entropies: Numbers
    replaced: Vectors

    def frame(self, number: int) -> Atoms:
        atoms: Atoms = self.atoms.copy()
        atoms.positions = self.positions[number]
        atoms.calc = SinglePointCalculator(atoms, energy=float(self.energies[number]))
        return atoms

    def __post_init__(self) -> None:
        if self.positions.shape[:2] != (len(self.energies), len(self.atoms)):
            raise FieldError("must have each atom in each frame", "positions")


@dataclass(frozen=True, eq=False, repr=False)
class Hop(Stored):
    """One of a set of equivalent hops. Energies are in eV, and are NaN unless it `has_barrier`.

    Attributes:
        start: The name of the site that the defect leaves. Each hop is listed in one direction only.
        end: The name of the site that it reaches.
        mechanism: "direct", "knock-on" or "rotation".
        vector: From the start to the end, in Å. It joins the host's sites for a vacancy, and the relaxed
            centres for an interstitial.
        multiplicity: The number of such hops from one site `start`.
        routes: The number of equivalent paths for one hop: over 1 if the saddle breaks the hop's symmetry.
        separations: The distances in Å of the start and the end from the nearest fixed defect, if any.
        via: The names of the minima on the way, unless there is a fixed defect.
        barrier: The height of the highest saddle above the start, with all corrections.
        reverse_barrier: Its height above the end.
        uncorrected_barrier: The barrier of the supercell itself; None for a cluster.
        error: The barriers' estimated distance from the dilute limit, or None for a size that was fixed.
        attempt_frequency: Vineyard's frequency in THz, from the start over the highest saddle.
        reverse_attempt_frequency: The same from the end.
        outcome: How the search ended, such as "converged", "forked" or "no minimum".
        message: The same as a sentence.
        negative_modes: Their number at the highest saddle, if it is known.
        history: The steps of the search for that saddle.
        sizes: The region or the supercell that was used, and the size that gave the frequencies.
        notes: Sentences on what a reader of the hop should know.
    """

    _FORMAT = Format("minim-relax-hop", [upgrades.hop_1_to_2])
    _DERIVED = ("distance", "converged")
    _FOREIGN = ("key", "provenance")  # In a folder, the file has the migration's provenance too.

    start: str
    end: str
    mechanism: str
    vector: tuple[float, ...]
    multiplicity: int
    separations: tuple[float, ...]
    outcome: str
    message: str
    routes: int = 1
    via: tuple[str, ...] = ()
    barrier: FloatOrNaN = math.nan
    reverse_barrier: FloatOrNaN = math.nan
    uncorrected_barrier: float | None = None
    error: float | None = None
    attempt_frequency: FloatOrNaN = math.nan
    reverse_attempt_frequency: FloatOrNaN = math.nan
    negative_modes: int | None = None
    history: list[Step] = field(default_factory=list)
    sizes: SizesUsed = field(default_factory=lambda: SizesUsed())
    notes: tuple[str, ...] = ()
    path: HopPath | None = None

    @property
    def converged(self) -> bool:
        """Whether verified saddles were found, from which the ways down end in the two states asked for."""
        return self.outcome == "converged"

    @property
    def has_barrier(self) -> bool:
        """Whether it has converged, or a way down forks and one of its branches ends as it should."""
        return self.outcome in ("converged", "forked")

    @property
    def distance(self) -> float:
        """The length of `vector`, in Å."""
        return math.hypot(*self.vector)

    @property
    def name(self) -> str:
        """Such as "O1 to O2, 2.557 Å"."""
        mechanism = "" if self.mechanism == "direct" else f", {self.mechanism}"
        return f"{self.start} to {self.end}, {self.distance:.3f} Å{mechanism}"

    @property
    def atoms(self) -> Atoms | None:
        """The free ions or the supercell at the highest saddle, if one was found."""
        return self.path.atoms if self.path else None

    @property
    def frames(self) -> list[Atoms]:
        """The structures along the path. Like the next two, each has its energy above the start."""
        return [self.path.frame(k) for k in range(len(self.path.energies))] if self.path else []

    @property
    def saddles(self) -> list[Atoms]:
        """Every saddle on the path, in order."""
        return [self.path.frame(k) for k in self.path.stationary[1::2]] if self.path else []

    @property
    def minima(self) -> list[Atoms]:
        """The start, any minima on the way, and the end."""
        return [self.path.frame(k) for k in self.path.stationary[::2]] if self.path else []

    def __repr__(self) -> str:
        found = f"barrier {with_error_text(self.barrier, self.error)}" if self.has_barrier else "no barrier"
        verdict = "" if self.converged else f", NOT CONVERGED ({self.outcome})"
        return f"<Hop {self.name}: {found}{verdict}>"

    def _repr_html_(self) -> str:
        rows = [("Outcome", self.outcome), ("Multiplicity", str(self.multiplicity))]
        if self.has_barrier:
            rows += [
                ("Barrier", with_error_text(self.barrier, self.error)),
                ("Reverse barrier", with_error_text(self.reverse_barrier, self.error)),
            ]
        if math.isfinite(self.attempt_frequency):
            rows.append(("Attempt frequency", f"{self.attempt_frequency:.3g} THz"))
        columns = [Column(align="left"), Column(align="left")]
        return Table(columns, rows, self.name, [self.message, *self.notes]).html()
