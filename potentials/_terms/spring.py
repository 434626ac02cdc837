"""The spring between a core and its shell: E = k·r²/2 + k₄·r⁴/24."""

import math
from dataclasses import dataclass

import numpy as np

from .._model.forms import Array, Derivatives
from .._model.kinds import Kind
from .._model.shell import Shell
from .term import Term

# eV/Å². An ion on this spring is rigid to 1e-4 eV in a defect's energy. With a far stiffer one, its
# compliance would be lost in the errors of the crystal's Green's function.
_RIGID = 1e6


def spring_constant(shell: Shell) -> float:
    """The k in eV/Å² that is computed with."""
    return min(shell.spring, _RIGID)


@dataclass(frozen=True)
class SpringKernel:
    """k in eV/Å², and k4 in eV/Å⁴."""

    k: float
    k4: float

    cutoff = math.inf
    breaks = ()

    def __call__(self, s: Array) -> Derivatives:
        return s * (self.k / 2 + self.k4 / 24 * s), self.k + self.k4 / 6 * s, np.full_like(s, self.k4 / 3)


class SpringTerm(Term):
    def within_ion(self, core: Kind, shell: Kind) -> SpringKernel:
        parameters = self.model.shells[core.species]
        return SpringKernel(spring_constant(parameters), parameters.quartic)
