"""What the workflows ask of an embedding."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from numbers import Real
from typing import Any, Protocol

import numpy as np
from ase import Atoms
from ase.calculators.calculator import Calculator
from numpy.typing import ArrayLike

from ..._core.solvers.condensed import Condensed
from ..._hosts.engines import System
from ..._hosts.host import Host
from ...potentials._interface import Array
from ...structures._interface import Placement


@dataclass(frozen=True, eq=False)
class Size:
    """The arguments of `relax_defect` that choose the free ions and their surroundings.

    Four fields are not the user's. `least_span` is the reach in Å of a Green's function that several defects
    share. `foci` (k, 3) are places where ions move far: the `radius` extends from them too.
    `notes` tell of a size that was chosen for the user, and `is_default` that `neighbours` was.
    """

    neighbours: int | None = None
    radius: float | None = None
    supercell: ArrayLike | None = None
    embedding: str | None = None
    outer_radius: float | None = None
    per_defect: bool = False
    least_span: float = 0.0
    tolerance: float | None = None
    foci: Array = field(default_factory=lambda: np.zeros((0, 3)))
    notes: tuple[str, ...] = ()
    is_default: bool = False

    def __post_init__(self) -> None:
        given = [name for name in ("neighbours", "radius", "supercell") if getattr(self, name) is not None]
        if len(given) > 1:
            raise ValueError(f"Give one size, not {' and '.join(given)}.")
        if self.tolerance is not None:
            self._check_tolerance()

    def _check_tolerance(self) -> None:
        if isinstance(self.tolerance, bool) or not isinstance(self.tolerance, Real):
            raise TypeError(f"tolerance must be an energy in eV, not {self.tolerance!r}.")
        if not 0 < float(self.tolerance) < math.inf:
            raise ValueError(f"tolerance must be a positive, finite energy in eV, not {self.tolerance}.")
        for name in ("neighbours", "radius", "outer_radius"):
            if getattr(self, name) is not None:
                raise ValueError(f"A tolerance chooses the size; give tolerance or {name}, not both.")

    def settings(self) -> dict[str, Any]:
        """The arguments, for a result's provenance."""
        left_out = ["least_span", "foci", "notes", "is_default"] + ["tolerance"] * (self.tolerance is None)
        return {item.name: getattr(self, item.name) for item in fields(self) if item.name not in left_out}


@dataclass(frozen=True, eq=False)
class Corrected:
    """What takes a stationary point of a defect to the dilute limit. `DefectResult` describes each."""

    corrections: Mapping[str, float] = field(default_factory=dict)
    elastic_dipole: Array | None = None
    relaxation_volume: float | None = None
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class EmbeddedDefect:
    """A defect that is ready for the minimiser. Energies are in eV.

    Attributes:
        atoms: The free ions, unrelaxed. Added ions come last.
        system: The energy of their particles, and of any in the surroundings that move too.
        offset: Added to the system's energy, it gives the defect energy before the `corrections`.
        unrelaxed: That energy with nothing displaced.
        distances: (N,) from each atom to the nearest member of the defect, in Å.
        sizes: The sizes that were used, for the record.
        calculator: Makes an ASE calculator for `atoms`.
        corrections: Those that hold wherever the ions are, by name. `corrected` gives them all.
        strain_field: Flat x → what follows from the stress at a stationary point, if that is known.
        crossed_steps: Flat x → what pairs that have crossed a cutoff would add to a supercell's energy.
        solver: The minimiser's `Settings.solver`.
        condensed: Flat x → a cheap approximate Hessian near the defect, for a dense solver's first steps.
        spacing: The mean distance between the host's ions in Å, if any outside the free region move.
    """

    atoms: Atoms
    system: System
    offset: float
    unrelaxed: float
    distances: Array
    sizes: Mapping[str, Any]
    calculator: Callable[[], Calculator]
    corrections: Mapping[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    solver: str = "auto"
    condensed: Callable[[Array], Condensed] | None = None
    spacing: float = math.inf
    strain_field: Callable[[Array], Corrected] = lambda x: Corrected()
    crossed_steps: Callable[[Array], float] = lambda x: 0.0

    def outer_push(self, x: Array) -> float:
        """How far, in spacings, the flat positions `x` have moved any particle outside the free region."""
        moves = (x.reshape(-1, 3) - self.system.start)[len(self.system.owner) :]
        return float(np.linalg.norm(moves, axis=1).max(initial=0.0)) / self.spacing

    def corrected(self, x: Array) -> Corrected:
        """All corrections at a minimum or a saddle, whose sum is added to the energy and `offset`."""
        found = self.strain_field(x.ravel())
        return replace(found, corrections={**self.corrections, **found.corrections})


class Embedding(Protocol):
    """A way to surround a defect.

    Attributes:
        name, title: What the arguments and stored results call it, and what a summary does.
        periodic: Whether the defect has periodic images.
        screens: Whether energies include the crystal's polarisation out to infinity. Those that do
            and those that do not cannot be combined, and approach the dilute limit by different laws.
    """

    name: str
    title: str
    periodic: bool
    screens: bool

    def embed(self, host: Host, placement: Placement, size: Size) -> EmbeddedDefect:
        """The defect in its surroundings."""

    def prepare(self, host: Host, placements: Sequence[Placement], size: Size, margin: float) -> Size:
        """Compute now what these defects, and complexes `margin` Å wider, can share. Return the size to use.

        By default they share nothing.
        """
        return size
