"""One hop of a defect: its barriers, its frequencies and its path."""

import math
from dataclasses import dataclass, field
from typing import Annotated

from ase import Atoms
from ase.calculators.singlepoint import SinglePointCalculator

from ..._base import Column, Table
from ..._base.codec import STORED_IF_SET, FieldError, FloatOrNaN, Shape, check_not_negative
from ..._base.crystals import Direction, direction_text
from ..._base.stored import Format, Stored
from ..._core import Step
from ..._defects.results.digits import counted, with_error_text
from ..._records import upgrades
from ..._records.provenance import SizesUsed
from ..._records.structure import AtomsWithForces, Numbers, Vectors
from ...potentials._interface import Array
from .wells import Surroundings


@dataclass(frozen=True)
class StationaryPoint:
    """A minimum or a saddle on the path of a hop.

    Attributes:
        frame: Its number among the path's frames.
        energy: In eV above the start, with all corrections.
        entropy: −Σ ln(ν/THz) over its stable modes, less that of the start; NaN if it is not known.
        surroundings: Its real energy profiles, where it is nearly flat.
    """

    frame: int
    energy: float
    entropy: float
    surroundings: Surroundings


@dataclass(frozen=True, eq=False)
class HopPath:
    """The structures from a hop's start to its end.

    Attributes:
        atoms: The highest saddle, with its forces.
        positions: (frames, N, 3) in Å.
        energies: (frames,) in eV above the start, with all corrections.
        stationary: The frames that are minima and saddles. They alternate, and start and end with a minimum.
        entropies: For each of those, as in `StationaryPoint`.
        replaced: (m, 3) the host's sites whose place the ions of a cluster take, in Å.
        surroundings: For each stationary point, as in `StationaryPoint`; None if all count as harmonic.
    """

    atoms: AtomsWithForces
    positions: Annotated[Array, Shape(None, None, 3)]
    energies: Numbers
    stationary: tuple[int, ...]
    entropies: Numbers
    replaced: Vectors
    surroundings: tuple[Surroundings, ...] | None = field(default=None, metadata=STORED_IF_SET)

    def __post_init__(self) -> None:
        if self.positions.shape[:2] != (len(self.energies), len(self.atoms)):
            raise FieldError("must have each atom in each frame", "positions")
        are_frames = all(0 <= frame < len(self.energies) for frame in self.stationary)
        if not are_frames or len(self.stationary) < 3 or len(self.stationary) % 2 == 0:
            raise FieldError("must be the frames of a minimum, a saddle, a minimum and so on", "stationary")
        if len(self.entropies) != len(self.stationary):
            raise FieldError("must have one for each stationary point", "entropies")
        if self.surroundings is not None and len(self.surroundings) != len(self.stationary):
            raise FieldError("must have one for each stationary point", "surroundings")

    def __repr__(self) -> str:
        return f"<HopPath: {counted(len(self.energies), 'frame')}, {counted(len(self.saddles), 'saddle')}>"

    @property
    def minima(self) -> list[StationaryPoint]:
        """The start, any minima on the way, and the end."""
        return self._stationary_points()[0::2]

    @property
    def saddles(self) -> list[StationaryPoint]:
        """In order. Saddle k lies between the minima k and k + 1."""
        return self._stationary_points()[1::2]

    @property
    def start(self) -> StationaryPoint:
        """The first minimum."""
        return self.minima[0]

    @property
    def end(self) -> StationaryPoint:
        """The last minimum."""
        return self.minima[-1]

    @property
    def minima_on_the_way(self) -> list[StationaryPoint]:
        """Those between the start and the end."""
        return self.minima[1:-1]

    @property
    def highest_saddle(self) -> StationaryPoint:
        """The one that sets the barriers."""
        return max(self.saddles, key=lambda saddle: saddle.energy)

    def frame(self, number: int) -> Atoms:
        """The structure of one frame, with its energy in eV above the start."""
        atoms: Atoms = self.atoms.copy()
        atoms.positions = self.positions[number]
        atoms.calc = SinglePointCalculator(atoms, energy=float(self.energies[number]))
        return atoms

    def _stationary_points(self) -> list[StationaryPoint]:
        surroundings = self.surroundings or [Surroundings()] * len(self.stationary)
        return [
            StationaryPoint(frame, float(self.energies[frame]), float(entropy), around)
            for frame, entropy, around in zip(self.stationary, self.entropies, surroundings, strict=True)
        ]


def hop_name(start: str, end: str, distance: float, mechanism: str) -> str:
    """Such as "O1 to O2, 2.557 Å". The mechanism follows, unless it is direct."""
    name = f"{start} to {end}, {distance:.3f} Å"
    return name if mechanism == "direct" else f"{name}, {mechanism}"


@dataclass(frozen=True, eq=False, repr=False)
class Hop(Stored):
    """One of a set of equivalent hops. Its barriers and frequencies are NaN unless it `has_barrier`.

    Attributes:
        start: The name of the site that the defect leaves. Each hop is listed in one direction only.
        end: The name of the site that it reaches.
        mechanism: "direct", "knock-on", "rotation", or "exchange" if an unlike atom fills a vacancy.
        vector: From the start to the end, in Å. It joins the host's sites for a vacancy, and the relaxed
            centres for an interstitial.
        multiplicity: The number of such hops from one site `start`.
        separations: The distances in Å of the start and the end from the nearest fixed defect, if any.
        outcome: How the search ended, such as "converged", "forked" or "elsewhere".
        message: The same as a sentence, with the cause of a failure.
        direction: That of `vector` as (u, v, w) in the standard cell, the same for all equivalent hops; None
            for a rotation.
        routes: The number of equivalent paths for one hop: over 1 if the saddle breaks the hop's symmetry.
        via: The names of the minima on the way, unless there is a fixed defect.
        barrier: The highest saddle above the start, in eV, with all corrections.
        reverse_barrier: The same saddle above the end.
        uncorrected_barrier: The barrier of the supercell itself, in eV; None for a cluster.
        error: The barriers' estimated distance in eV from the dilute limit; None for a fixed size.
        attempt_frequency: Vineyard's, in THz, from the start over the highest saddle.
        reverse_attempt_frequency: The same from the end.
        negative_modes: The number of directions of negative curvature at the highest saddle, if it is known.
        history: A `Step` for each step of the search for that saddle.
        sizes: The region or the supercell that was used, and the size that gave the frequencies.
        notes: What a reader of this hop should know.
        path: The arrays behind `frames`, `saddles` and `minima`; None if no saddle was found.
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
    direction: Direction | None = None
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

    def __post_init__(self) -> None:
        if len(self.vector) != 3:
            raise FieldError("must have three components", "vector")
        if len(self.separations) not in (0, 2):
            raise FieldError("must have one for each end, or none", "separations")
        check_not_negative("error", self.error)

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
        return hop_name(self.start, self.end, self.distance, self.mechanism)

    @property
    def atoms(self) -> Atoms | None:
        """The free ions or the supercell at the highest saddle, if one was found."""
        return self.path.atoms if self.path else None

    @property
    def frames(self) -> list[Atoms]:
        """The structures along the path, each with its energy in eV above the start."""
        if self.path is None:
            return []
        return [self.path.frame(number) for number in range(len(self.path.energies))]

    @property
    def saddles(self) -> list[Atoms]:
        """Every saddle on the path, in order, each with its energy in eV above the start."""
        if self.path is None:
            return []
        return [self.path.frame(saddle.frame) for saddle in self.path.saddles]

    @property
    def minima(self) -> list[Atoms]:
        """The start, any minima on the way, and the end, each with its energy in eV above the start."""
        if self.path is None:
            return []
        return [self.path.frame(minimum.frame) for minimum in self.path.minima]

    def __repr__(self) -> str:
        found = f"barrier {with_error_text(self.barrier, self.error)}" if self.has_barrier else "no barrier"
        verdict = "" if self.converged else f", NOT CONVERGED ({self.outcome})"
        return f"<Hop {self.name}: {found}{verdict}>"

    def _repr_html_(self) -> str:
        rows = [("Outcome", self.outcome), ("Multiplicity", str(self.multiplicity))]
        if self.direction is not None:
            rows.append(("Direction", direction_text(self.direction)))
        if self.has_barrier:
            rows += [
                ("Barrier", with_error_text(self.barrier, self.error)),
                ("Reverse barrier", with_error_text(self.reverse_barrier, self.error)),
            ]
        if math.isfinite(self.attempt_frequency):
            rows.append(("Attempt frequency", f"{self.attempt_frequency:.3g} THz"))
        columns = [Column(align="left"), Column(align="left")]
        return Table(columns, rows, self.name, [self.message, *self.notes]).html()
