"""Springs so stiff that their ions are all but rigid, as when a model gives 999999 eV/Å²."""

from dataclasses import dataclass

import numpy as np

from .._model.forms import Array
from .._sums.arrays import Indices
from .._terms.spring import spring_constant
from .particles import Particles

_STIFF = 2000.0  # eV/Å². The springs of ions that are meant to polarise are softer.
_LIKE_A_BOND = 100.0  # eV/Å². No stiffer than this, a spring does not shorten the steps of a descent.
_LAST_DIGITS = 2  # The units in the last place by which a core and its shell together may be out.


@dataclass(frozen=True, eq=False)
class StiffSprings:
    """The k such springs of a system.

    Attributes:
        cores: The numbers (k,) of the particles at one end.
        shells: Those (k,) at the other.
        constants: (k, 1) in eV/Å².
    """

    cores: Indices
    shells: Indices
    constants: Array

    @staticmethod
    def among(*groups: Particles) -> "StiffSprings":
        """Those of some groups of particles, which are numbered one after the other."""
        cores = []
        shells = []
        constants = []
        first = 0
        for group in groups:
            cores.append(first + group.shell_owner)
            shells.append(first + np.arange(group.n_atoms, len(group)))
            for core in group.shell_owner:
                constants.append(spring_constant(group.model.shells[group.symbols[core]]))
            first += len(group)
        springs = np.array(constants, dtype=float)
        is_stiff = springs > _STIFF
        return StiffSprings(
            np.concatenate(cores)[is_stiff], np.concatenate(shells)[is_stiff], springs[is_stiff, None]
        )

    def __len__(self) -> int:
        return len(self.shells)

    def settle(self, x: Array, gradient: Array) -> None:
        """Pass to its core any `gradient` (n, 3) on a shell that would move it only beyond the last digit.

        A spring of 1e6 turns the rounding of the positions `x` (n, 3) into 1e-9 eV/Å, which no step removes.
        """
        on_shells = gradient[self.shells]
        rounding = _LAST_DIGITS * self.constants * np.spacing(np.abs(x).max())
        passed = np.where(np.abs(on_shells) <= rounding, on_shells, 0.0)
        gradient[self.cores] += passed
        gradient[self.shells] -= passed

    def softened(self, gradient: Array) -> Array:
        """A flat gradient, with the part that stretches each spring scaled as if it were an ordinary bond."""
        rows = gradient.reshape(-1, 3).copy()
        stretching = (rows[self.shells] - rows[self.cores]) / 2
        excess = stretching * (1 - _LIKE_A_BOND / self.constants)
        rows[self.cores] += excess
        rows[self.shells] -= excess
        return rows.ravel()
