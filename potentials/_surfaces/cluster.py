"""The energy of free ions in an infinite crystal."""

from collections.abc import Iterable
from functools import partial

import numpy as np

from ..._base import cholesky, solve_with
from .._lattice.lattice import NO_SITES, Lattice, Sites
from .._model.forms import Array
from .._sums.arrays import Operator
from .._system.evaluation import Evaluation
from .._system.particles import Particles
from .._system.stiff_springs import StiffSprings
from .._system.surface import EnergySurface
from .cluster_sums import ClusterSums
from .condensed import Condenser
from .response import Response, ResponseAt


class ClusterSurface(EnergySurface):
    """The host ions `free` and the ions `added`, in a lattice from which the ions `removed` are gone.

    The variables are the `particles` of the free and the added ions, and then those of the `buffer`.

    Attributes:
        symbols: Those of the free and the added ions.
        start: (n, 3) the variables, undisplaced.
        response: The energy of surroundings that are not frozen.
        condenser: Gives cheap approximate Hessians in those surroundings.
    """

    def __init__(
        self,
        lattice: Lattice,
        free: Sites,
        removed: Sites = NO_SITES,
        added: Iterable[tuple[str, Array]] = (),
        buffer: Sites = NO_SITES,
    ) -> None:
        new = list(added)
        new_symbols = [symbol for symbol, _ in new]
        new_positions = np.reshape([position for _, position in new], (-1, 3))
        self.symbols, x = lattice.populate(free, new_symbols, new_positions)
        self.start: Array = np.vstack([x, lattice.positions(lattice.particles_of(buffer))])
        particles = Particles(lattice.model, self.symbols)
        self._sums = ClusterSums(lattice, particles, buffer, free + removed + buffer, self.start)
        super().__init__(particles, len(self.start), self._sums.terms, "auto")
        in_buffer = Particles(lattice.model, [lattice.symbols[ion] for ion in buffer.index])
        self.stiff_springs = StiffSprings.among(particles, in_buffer)
        self.response: Response | None = None
        self.condenser: Condenser | None = None
        self._shell_factor: Array | None = None

    def respond_with(self, response: Response, condenser: Condenser) -> None:
        """Add the energy of the surroundings."""
        self.response = response
        self.condenser = condenser
        if last := self._last:
            self._last = Evaluation(last.x, [*last.parts, ResponseAt(response, last.x)], last.contacts)

    def _evaluate(self, x: Array) -> Evaluation:
        contacts, others = self._sums.at(x, self.backend)
        for total in contacts:
            self._hazards.refuse_coincident(total)
        if self.response:
            others.append(ResponseAt(self.response, x))
        return Evaluation(x, [*contacts, *others], contacts)

    def relist(self, x: Array) -> None:
        # The buffer keeps its own, which the harmonic response holds too.
        n_free = len(self.particles)
        self._last = None
        self._sums.relist(np.vstack([x[:n_free], self.start[n_free:]]))

    def first_guess(self, positions: Array) -> Array:
        return self.start + self.carried(positions - self.start[: len(positions)])

    def crystal_preconditioner(self, x: Array) -> Operator | None:
        return self.condenser.preconditioner(x) if self.condenser else None

    def shell_preconditioner(self, x: Array) -> Operator:
        """The Hessian of the shells and the buffer at the first `x` serves for good."""
        if self._shell_factor is None:
            first = 3 * len(self.symbols)
            self._shell_factor = cholesky(self.at(x).hessian()[first:, first:])
        if self._shell_factor is None:
            return np.copy
        return partial(solve_with, self._shell_factor)
