"""The energy and its derivatives at one set of positions."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import cast

import numpy as np

from ..._base import require_memory
from .._model.forms import Array
from .._sums.arrays import Operator
from .._sums.contributions import CellContribution, Contribution, SiteSum
from .._sums.mesh import MeshSum
from .._sums.pair_sum import PairSum


class Evaluation:
    """The sum of `parts` at the positions `x` (n, 3), with its `energy` and (n, 3) `gradient`.

    The rest is computed when asked for. Only a cell's evaluation has a virial and strain blocks.

    Args:
        contacts: Those of the parts in which ions can meet.
        without_mesh: If a part is a mesh, gives parts of the same total that have dense blocks.
    """

    def __init__(
        self,
        x: Array,
        parts: Sequence[Contribution | MeshSum],
        contacts: Sequence[PairSum],
        without_mesh: Callable[[], Sequence[Contribution]] | None = None,
    ) -> None:
        self.x = x
        self.parts = parts
        self.contacts = contacts
        self._without_mesh = without_mesh
        self.energy = math.fsum(part.energy for part in parts)
        self.gradient = self._total(part.gradient for part in parts)

    def plus(self, part: Contribution) -> "Evaluation":
        """This with one more part."""
        parts = [*self.parts, part]
        without_mesh = self._without_mesh
        if without_mesh is None:
            return Evaluation(self.x, parts, self.contacts)
        return Evaluation(self.x, parts, self.contacts, lambda: [*without_mesh(), part])

    @property
    def out_of_range(self) -> str | None:
        """Why the energy is an extrapolation, if it is. That may lead to a minimum, but is no result."""
        for part in self.parts:
            if isinstance(part, SiteSum) and part.out_of_range:
                return part.out_of_range
        return None

    def _total(self, pieces: Iterable[Array]) -> Array:
        """Add up arrays that each cover some of the first particles."""
        total = np.zeros(self.x.shape)
        for piece in pieces:
            total[: len(piece)] += piece
        return total

    def _dense_parts(self) -> Sequence[CellContribution]:
        return cast(Sequence[CellContribution], self._without_mesh() if self._without_mesh else self.parts)

    def add_hessian(self, hessian: Array) -> None:
        """Add d²E/dx² in eV/Å² to a C-contiguous (3n, 3n) array."""
        for part in self._dense_parts():
            part.add_hessian(hessian)

    def hessian(self) -> Array:
        """(3n, 3n) d²E/dx² in eV/Å²."""
        require_memory(
            2 * 8.0 * self.x.size**2,  # Itself, and as much again while it is summed.
            f"The dense Hessian of {len(self.x)} particles",
            "use fewer atoms, or MINIM, which needs only its products with vectors",
        )
        hessian = np.zeros((self.x.size, self.x.size))
        self.add_hessian(hessian)
        return hessian

    def operator(self) -> Operator:
        """Return the function that multiplies a (3n,) displacement by the Hessian."""
        products = [(part.operator(), len(part.gradient)) for part in self.parts]

        def product(v: Array) -> Array:
            moves = np.ascontiguousarray(v, dtype=float).reshape(-1, 3)
            return self._total(apply(moves[:count]) for apply, count in products).ravel()

        return product

    def virial(self) -> Array:
        """(3, 3) dE/de in eV: the stress times the volume."""
        virial: Array = np.sum([cast(CellContribution, part).virial() for part in self.parts], axis=0)
        return (virial + virial.T) / 2

    def strain_blocks(self) -> tuple[Array, Array]:
        """d²E/du de (3n, 9) and d²E/de² (9, 9), for positions (I + e)(x + u) and a cell strained alike."""
        mixed, strain = zip(*(part.strain_blocks() for part in self._dense_parts()), strict=True)
        return np.sum(mixed, axis=0).reshape(-1, 9), np.sum(strain, axis=0).reshape(9, 9)
