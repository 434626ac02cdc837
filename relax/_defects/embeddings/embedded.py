"""A defect in its surroundings, ready for the minimiser, and the energies that follow from a structure."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
from ase import Atoms
from ase.calculators.calculator import Calculator

from ..._base import Note
from ..._core.solvers.condensed import Condensed
from ..._hosts.engines import System
from ..._records.provenance import SizesUsed
from ...potentials._interface import Array
from .boundary import Boundary, boundary_of


@dataclass(frozen=True, eq=False, kw_only=True)
class Corrected:
    """The energies of one structure of a defect in eV, and what else `DefectResult` has of the same names.

    `late_shift` is the part of the defect energy that was not known while the ions moved, since it depends
    on where they end. It counts as a part of their relaxation.
    """

    defect_energy: float
    relaxation_energy: float
    uncorrected_energy: float | None = None
    corrections: Mapping[str, float] = field(default_factory=dict)
    late_shift: float = 0.0
    elastic_dipole: Array | None = None
    relaxation_volume: float | None = None
    notes: tuple[Note, ...] = ()


@dataclass(frozen=True, eq=False, kw_only=True)
class EmbeddedDefect:
    """A defect that is ready for the minimiser. As it stands it is a cluster, which needs no correction.

    Attributes:
        atoms: The N free ions, unrelaxed. Added ions come last.
        masses: (N,) theirs in u. The host's own may be those of isotopes.
        distances: (N,) from each to the nearest member of the defect, in Å.
        system: The energy of their particles, and of any in the surroundings that move too.
        offset: Added to the system's energy, it gives the defect energy before the `corrections`, in eV.
        unrelaxed: That defect energy with nothing displaced.
        corrections: Those that hold wherever the ions are, in eV by name. `corrected` gives them all.
        sizes: The sizes that were used, for the record.
        calculator: Makes an ASE calculator for `atoms`.
        notes: Doubts about the size or the perfect crystal.
        solver: The minimiser's `Settings.solver`.
        condensed: Flat x → a cheap approximate Hessian near the defect, for a dense solver's first steps.
        spacing: The mean distance between the host's ions in Å, if any outside the free region move.
    """

    atoms: Atoms
    masses: Array
    distances: Array
    system: System
    offset: float
    unrelaxed: float
    corrections: Mapping[str, float] = field(default_factory=dict)
    sizes: SizesUsed
    calculator: Callable[[], Calculator]
    notes: tuple[Note, ...] = ()
    solver: str = "auto"
    condensed: Callable[[Array], Condensed] | None = None
    spacing: float = math.inf

    @property
    def boundary(self) -> Boundary:
        """What lies beyond the free ions."""
        return boundary_of(self.atoms)

    def outer_push(self, x: Array) -> float:
        """How far, in spacings, the flat positions `x` have moved any particle outside the free region."""
        moves = x.reshape(-1, 3) - self.system.start
        outer_moves = moves[len(self.system.owner) :]
        return float(np.linalg.norm(outer_moves, axis=1).max(initial=0.0)) / self.spacing

    def frame_energy(self, x: Array, energy: float) -> float:
        """What `calculator` gives in eV at the flat positions `x`, where the system has this `energy`."""
        return energy + self.offset

    def corrected(
        self, x: Array, energy: float, is_stationary: bool = True, net_force: Array | None = None
    ) -> Corrected:
        """The energies at the flat positions `x`, where the system has this `energy`, or NaN for none.

        Corrections that follow from the stress are made only at a minimum or a saddle. `net_force` (3,) is
        that in eV/Å on any ions that are fixed.
        """
        defect_energy = energy + self.offset
        return Corrected(defect_energy=defect_energy, relaxation_energy=defect_energy - self.unrelaxed)
