"""One hop of a defect: its barriers, its frequencies and its path."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Self

import numpy as np
from ase import Atoms
from ase.calculators.singlepoint import SinglePointCalculator

from ..._base.stored_by_hand import Stored
from ..._core import Step
from ..._defects.results.defect import finite_or_none
from ..._defects.results.provenance import structure_from_dict, structure_to_dict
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

    atoms: Atoms
    positions: Array
    energies: Array
    stationary: tuple[int, ...]
    entropies: Array
    replaced: Array

    def frame(self, number: int) -> Atoms:
        atoms: Atoms = self.atoms.copy()
        atoms.positions = self.positions[number]
        atoms.calc = SinglePointCalculator(atoms, energy=float(self.energies[number]))
        return atoms

    def to_dict(self) -> dict[str, Any]:
        results = self.atoms.calc.results
        return {
            "atoms": structure_to_dict(self.atoms)
            | {k: finite_or_none(results[k]) for k in ("energy", "forces")},
            "stationary": list(self.stationary),
            **{name: finite_or_none(getattr(self, name)) for name in _ARRAYS},
        }

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        atoms = structure_from_dict(data["atoms"])
        energy, forces = (np.array(data["atoms"][key], dtype=float) for key in ("energy", "forces"))
        atoms.calc = SinglePointCalculator(atoms, energy=float(energy), forces=forces)
        positions, energies, entropies, replaced = (np.array(data[name], dtype=float) for name in _ARRAYS)
        positions = positions.reshape(len(energies), len(atoms), 3)
        return cls(atoms, positions, energies, tuple(data["stationary"]), entropies, replaced.reshape(-1, 3))


_ARRAYS = ("positions", "energies", "entropies", "replaced")
_NAN_IF_UNKNOWN = ("barrier", "reverse_barrier", "attempt_frequency", "reverse_attempt_frequency")


@dataclass(frozen=True, eq=False)
class Hop(Stored):
    """One of a set of equivalent hops. Energies are in eV, and are NaN unless it `has_barrier`.

    Attributes:
        start, end: The names of the defect's sites.
        mechanism: "direct", "knock-on" or "rotation".
        vector: From the start to the end, in Å. `distance` is its length.
        multiplicity: The number of such hops from one site `start`.
        separations: The distances in Å of the start and the end from the nearest fixed defect, if any.
        outcome, message: How the search ended, as a name and as a sentence.
        routes: The number of equivalent paths for one hop: over 1 if the saddle breaks the hop's symmetry.
        via: The names of the minima on the way, unless there is a fixed defect.
        barrier, reverse_barrier: The highest saddle above the start and the end, with all corrections.
        uncorrected_barrier: That of the supercell itself; None for a cluster.
        error: The barriers' estimated distance from the dilute limit, or None for a size that was fixed.
        attempt_frequency, reverse_attempt_frequency: Vineyard's, in THz, for the highest saddle.
        negative_modes, history: Those of the highest saddle and of the search for it.
        sizes: The region or the supercell that was used, and the size that gave the frequencies.
    """

    _FORMAT = "minim-relax-hop"
    _VERSION = 1

    start: str
    end: str
    mechanism: str
    vector: tuple[float, ...] = field(repr=False)
    multiplicity: int
    separations: tuple[float, ...] = field(repr=False)
    outcome: str
    message: str = field(repr=False)
    routes: int = 1
    via: tuple[str, ...] = ()
    barrier: float = math.nan
    reverse_barrier: float = math.nan
    uncorrected_barrier: float | None = None
    error: float | None = None
    attempt_frequency: float = math.nan
    reverse_attempt_frequency: float = math.nan
    negative_modes: int | None = None
    history: list[Step] = field(default_factory=list, repr=False)
    sizes: dict[str, Any] = field(default_factory=dict, repr=False)
    notes: tuple[str, ...] = field(default=(), repr=False)
    path: HopPath | None = field(default=None, repr=False)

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

    def _content(self) -> dict[str, Any]:
        return {
            **{name: list(value) if type(value) is tuple else value for name, value in vars(self).items()},
            **{name: finite_or_none(getattr(self, name)) for name in (*_NAN_IF_UNKNOWN, "error")},
            "distance": self.distance,
            "converged": self.converged,
            "history": [step.to_dict() for step in self.history],
            "path": self.path and self.path.to_dict(),
        }

    @classmethod
    def _from_content(cls, data: Mapping[str, Any]) -> Self:
        values = {item.name: data[item.name] for item in fields(cls)}
        values |= {name: tuple(data[name]) for name in ("vector", "separations", "via", "notes")}
        values |= {name: float(np.array(data[name], dtype=float)) for name in _NAN_IF_UNKNOWN}
        values["history"] = [Step.from_dict(step) for step in data["history"]]
        values["path"] = data["path"] and HopPath.from_dict(data["path"])
        return cls(**values)
