"""The Hessian of a few ions that are cut out of their crystal, from which approximate Hessians are made."""

import numpy as np

from .._model.forms import Array
from .cell_sums import CellSums
from .particles import Particles


class IsolatedHessian:
    """The Hessian of some `particles` without their surroundings, on lists kept between calls."""

    def __init__(self, particles: Particles, backend: str) -> None:
        self._sums = CellSums(particles, np.zeros(3, bool))
        self._backend = backend

    def __call__(self, x: Array) -> Array:
        """(3n, 3n) in eV/Å², with the particles at `x` (n, 3)."""
        hessian = np.zeros((x.size, x.size))
        for total in self._sums.at(x, np.zeros((3, 3)), None, self._backend):
            total.add_hessian(hessian)
        return hessian
