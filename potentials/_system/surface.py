"""What a minimiser is given: the energy over the positions of cores and shells."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._model.forms import Array
from .._sums.arrays import Operator
from .._terms.registry import Terms
from .evaluation import Evaluation
from .hazards import Hazards
from .kinks import HeldPairs, PairHold, Positions, Ramps, resting_pairs
from .local_inverse import compliances
from .particles import Particles
from .stiff_springs import StiffSprings

_FARTHEST = 1e9  # Å. Beyond, a double no longer places an atom to 1e-7 Å.


class _WithRamps(NamedTuple):
    """A `plain` evaluation, and the same with the jumps of some `held` pairs `rounded` off."""

    plain: Evaluation
    held: HeldPairs
    rounded: Evaluation


class EnergySurface(ABC):
    """The energy of `n_moving` particles: the `particles` of its atoms, and then any others that follow them.

    Positions and steps are (n, 3) or flat, in Å, and operators act on flat arrays. Bonds and angles stay as
    they were listed, unless the surface `follows_cutoffs`: then they are those of each point.

    Attributes:
        cell: (3, 3) in Å, or the unit matrix for a surface that has none.
        held: The pairs whose force has its jump at a cutoff rounded off.
        stiff_springs: Those of the ions that are all but rigid.
    """

    follows_cutoffs = False
    cell: Array = np.eye(3)
    held = HeldPairs()

    def __init__(self, particles: Particles, n_moving: int, terms: Terms, backend: str) -> None:
        self.model = particles.model
        self.particles = particles
        self.n_moving = n_moving
        self.backend = backend
        self._last: Evaluation | None = None
        self._last_held: _WithRamps | None = None
        self._hazards = Hazards(particles, terms)
        self.stiff_springs = StiffSprings.among(particles)

    def at(self, x: Array) -> Evaluation:
        """The energy and its derivatives with the particles at `x`."""
        if not self.held:
            self._last_held = None
            return self._settled(self._unrounded_at(x))
        plain = self._unrounded_at(x)
        last = self._last_held
        if last is None or last.plain is not plain or last.held is not self.held:
            last = _WithRamps(plain, self.held, self.with_ramps(plain, self.held))
            self._last_held = last
        return last.rounded

    def with_ramps(self, evaluation: Evaluation, pairs: HeldPairs) -> Evaluation:
        """An evaluation with the jumps of some more pairs rounded off."""
        return self._settled(evaluation.plus(Ramps(pairs, Positions(evaluation.x, self.cell))))

    def _settled(self, evaluation: Evaluation) -> Evaluation:
        if self.stiff_springs:
            self.stiff_springs.settle(evaluation.x, evaluation.gradient)
        return evaluation

    def _unrounded_at(self, x: Array) -> Evaluation:
        if self._last and x is self._last.x:
            return self._last
        x = np.reshape(x, (self.n_moving, 3))
        if self._last is None or not np.array_equal(x, self._last.x):
            self._last = None  # Frees its arrays before new ones are made.
            x = checked_rows(x, "positions")
            if self.follows_cutoffs:
                self.relist(x)
            self._last = self._evaluate(x)
        return self._last

    @abstractmethod
    def _evaluate(self, x: Array) -> Evaluation: ...

    @abstractmethod
    def relist(self, x: Array) -> None:
        """Replace the bonds and angles of the start by those that the particles have at `x` (n, 3)."""

    @abstractmethod
    def first_guess(self, positions: Array) -> Array:
        """(n, 3) for all particles, when nothing is known but the atoms' `positions` (N, 3)."""

    @abstractmethod
    def crystal_preconditioner(self, x: Array) -> Operator | None:
        """A positive definite approximation of the inverse Hessian from the crystal's response, if known."""

    def preconditioner(self, x: Array) -> Operator | None:
        """The same, or else a rougher one, if there is any."""
        return self.crystal_preconditioner(x)

    @abstractmethod
    def shell_preconditioner(self, x: Array) -> Operator:
        """The same for the particles after the cores, with the cores held still."""

    def carried(self, moves: Array) -> Array:
        """Moves (N, 3) of the atoms as moves (n, 3) of all particles, each shell going with its core."""
        carried = np.zeros((self.n_moving, 3))
        carried[: len(self.particles)] = moves[self.particles.owner]
        return carried

    def hazard(self, x: Array) -> str | None:
        """A sentence on a collapsed pair of ions or a runaway shell, if there is one."""
        return self._hazards.describe(self.at(x))

    def pair_on_cutoff(self, x: Array) -> str | None:
        """Words for the pair of a cell that rests on the largest jump of a force, if any pair does."""
        pairs = resting_pairs(self.at(x), self.cell)
        if not pairs:
            return None
        k = pairs.jumps.argmax()
        names = sorted(self.particles.symbols[atom] for atom in self.particles.owner[pairs.particles[k]])
        return (
            f"{'-'.join(names)} pairs rest on their cutoff of {pairs.cutoffs[k]:g} Å, where the force jumps "
            f"by {pairs.jumps[k]:.2g} eV/Å"
        )

    def safe_step(self, x: Array, step: Array) -> float:
        """The fraction of `step` that carries no pair of ions over its barrier."""
        return self._hazards.safe_fraction(self.at(x), step.reshape(-1, 3))


class SurfaceKinks:
    """The minimiser's `Kinks` for a surface, whose variables are all its particles."""

    def __init__(self, surface: EnergySurface) -> None:
        self._surface = surface

    def revised(
        self, hold: PairHold | None, x: Array, force: float, *, is_stuck: bool, ridges: bool
    ) -> PairHold:
        def eligible(pairs: HeldPairs) -> HeldPairs:
            return pairs if ridges else pairs.for_minimum()

        surface = self._surface
        return (hold or PairHold()).revised(surface.at(x), surface.cell, force, is_stuck, eligible)

    def springs(self, x: Array) -> Any:
        surface = self._surface
        count = self._surface.n_moving
        if not surface.held:
            return None
        return surface.held.springs(
            Positions(x.reshape(-1, 3), surface.cell), np.arange(count), np.zeros(count)
        )

    def springs_between_atoms(self, x: Array) -> Any:
        """The same for the cores alone, which all other particles follow."""
        surface = self._surface
        particles = self._surface.particles
        n_others = surface.n_moving - len(particles)
        owner = np.append(particles.owner, np.full(n_others, particles.n_atoms))
        compliance = np.append(compliances(particles), np.zeros(n_others))
        return surface.held.springs(Positions(x, surface.cell), owner, compliance)[:, : 3 * particles.n_atoms]

    def apply(self, hold: PairHold | None) -> None:
        self._surface.held = HeldPairs() if hold is None else hold.pairs


def checked_rows(rows: ArrayLike, what: str) -> Array:
    """A copy of (n, 3) coordinates that are fit to compute with."""
    array = np.array(rows, dtype=float)
    if not np.abs(array).max(initial=0.0) < _FARTHEST:
        row = int(np.argmin((np.abs(array) < _FARTHEST).all(axis=1)))
        raise ValueError(
            f"The {what} must be finite and within {_FARTHEST:.0e} Å, "
            f"but number {row} is {array[row].tolist()}."
        )
    return array
