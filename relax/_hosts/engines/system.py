"""The energy that an engine gives to the particles of one cluster or supercell."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

from ase import Atoms

from ..._base import Note
from ..._core import Problem, Step
from ...potentials._interface import Array, Indices

EXACT_FMAX = 1e-6  # eV/Å. The force tolerance where forces have no noise.
SAFE_MAXSTEP = 0.2  # Å. The longest step where nothing is known of the bonds.


class BondLists(Protocol):
    """The bonds and angles that a system listed at its start. Each method takes flat positions."""

    def doubt(self, x: Array) -> Note | None:
        """A sentence if a new start from `x` would have other bonds or angles."""

    def relist(self, x: Array) -> bool:
        """List the angles that are within their cutoffs at `x`, and say whether they changed."""

    def start_path(self, x: Array) -> None:
        """Keep the molecules that there are at `x`. Without molecules, give each point its own angles."""


class NoBondLists:
    """The `BondLists` of a system whose energy follows from the positions alone."""

    def doubt(self, x: Array) -> None:
        return None

    def relist(self, x: Array) -> bool:
        return False

    def start_path(self, x: Array) -> None:
        return None


@dataclass(frozen=True, eq=False, kw_only=True)
class System:
    """An energy to minimise over the positions of n particles.

    Attributes:
        problem: The energy and its derivatives, as functions of the flat positions x.
        start: (n, 3) in Å: the atoms, then their shells, then any particles of the surroundings.
        owner: The atom that each core and shell belongs to. The surroundings have no entry.
        fmax: The force tolerance in eV/Å that suits the engine.
        maxstep: The longest step in Å that suits it.
        bonds: The bonds and angles with which the problem is evaluated.
        out_of_range: x → a sentence if the energy there is extrapolated beyond a table. A run may pass
            through such points, as from an unrelaxed interstitial, but not end on one.
        force_calls: The last step of a run → the force calls so far. A calculator makes some that the
            minimiser does not see.
    """

    problem: Problem
    start: Array
    owner: Indices
    fmax: float = EXACT_FMAX
    maxstep: float = SAFE_MAXSTEP
    bonds: BondLists = field(default_factory=NoBondLists)
    out_of_range: Callable[[Array], str | None] = lambda x: None
    force_calls: Callable[[Step], int] = lambda last: last.evaluations + last.check_evaluations


@dataclass(frozen=True, eq=False)
class CellSteps:
    """The steps that truncated cutoffs put in the energy of a defect's supercell, in eV.

    Attributes:
        crossed: Flat x → those of the pairs that have crossed a cutoff, on the way from the perfect crystal
            to x; None if they cannot be measured.
        are_in_problem: Whether the problem's energy has the steps, as a calculator's does. A force field's
            problem is continuous.
        uncrossed: What a continuous problem lacks while no pair has crossed.
    """

    crossed: Callable[[Array], float | None] = lambda x: 0.0
    are_in_problem: bool = True
    uncrossed: float = 0.0


@dataclass(frozen=True, eq=False, kw_only=True)
class PeriodicSystem(System):
    """The `System` of a supercell.

    Attributes:
        atoms: Its unrelaxed atoms, with the host's per-atom arrays and `info`.
        virial: Flat x → the stress times the volume, (3, 3) in eV, or None if the engine gives no stress.
        steps: The steps at the model's cutoffs.
    """

    atoms: Atoms
    virial: Callable[[Array], Array | None]
    steps: CellSteps = field(default_factory=CellSteps)

    def energy_as_written(self, x: Array, energy: float) -> float:
        """The model's own energy in eV, steps and all, where the problem has this `energy`."""
        if self.steps.are_in_problem:
            return energy
        crossed = self.steps.crossed(x)
        assert crossed is not None  # Steps can be left out only by counting them.
        return energy + self.steps.uncrossed + crossed
