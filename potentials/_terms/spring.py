"""The spring between a core and its shell: E = k·r²/2 + k₄·r⁴/24."""

import math
from dataclasses import dataclass

import numpy as np

from .._model.forms import Array, Derivatives
from .._model.kinds import Kind
from .._model.shell import Shell
from .term import Term

# An ion with a shell of up to this charge in e, on this spring in eV/Å², is rigid to a few 1e-4 eV in a
# defect's energy. With a far stiffer one, its polarisability would be lost in the errors of the crystal's
# Green's function.
_USUAL_CHARGE, _RIGID = 3.0, 1e6


def spring_constant(shell: Shell) -> float:
    """The k in eV/Å² that is computed with. A larger charge Y needs a larger k for the same Y²/k."""
    return min(shell.spring, _RIGID * max(1.0, (shell.charge / _USUAL_CHARGE) ** 2))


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
