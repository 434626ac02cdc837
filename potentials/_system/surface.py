"""What a minimiser is given: the energy over the positions of cores and shells."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from .._model.forms import Array
from .._sums.arrays import Operator
from .._terms.registry import Terms
from .evaluation import Evaluation
from .hazards import Hazards
from .particles import Particles

_FARTHEST = 1e9  # Å


class EnergySurface(ABC):
    """The energy of `n_moving` particles: the `particles` of its atoms, and then any others that follow them.

    Positions and steps are (n, 3) or flat, in Å, and operators act on flat arrays. Bonds and angles stay as
    they were listed, unless the surface `follows_cutoffs`: then they are those of each point.
    """

    follows_cutoffs = False

    def __init__(self, particles: Particles, n_moving: int, terms: Terms, backend: str) -> None:
        self.model, self.particles, self.n_moving, self.backend = (
            particles.model,
            particles,
            n_moving,
            backend,
        )
        self._last: Evaluation | None = None
        self._hazards = Hazards(particles, terms)

    def at(self, x: Array) -> Evaluation:
        """The energy and its derivatives with the particles at `x`."""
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

    def safe_step(self, x: Array, step: Array) -> float:
        """The fraction of `step` that carries no pair of ions over its barrier."""
        return self._hazards.safe_fraction(self.at(x), step.reshape(-1, 3))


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
