"""The sum of interactions over a pair list, in NumPy. It is the reference for the compiled one."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from .._model.forms import Array
from .arrays import COLUMN, ROW, VOIGT, Operator, add_diagonal
from .contributions import ExternalField, ForceConstants, SiteSum
from .pairs import Chunk, PairList


class PairSum(SiteSum):
    """The sum over `pairs` with the sites at `x` (m, 3), which it keeps without a copy.

    The gradient on fixed sites is left out, so only a sum without them has a virial.

    Attributes:
        closest: (groups,) the least squared distance in each group of pairs.
    """

    compiled = False

    def __init__(self, pairs: PairList, x: Array) -> None:
        self.pairs = pairs
        self.x = np.ascontiguousarray(x, dtype=float).reshape(pairs.n_sites, 3)
        energy, on_sites, self.closest = self._sum()
        super().__init__(self.x, pairs.source, pairs.n_moving, energy, on_sites)

    def _sum(self) -> tuple[float, Array, Array]:
        """The energy, its gradient on the sites, and `closest`. It keeps each pair's a and b."""
        energy = 0.0
        gradient = np.zeros((3, self.pairs.n_sites))
        closest = np.full(len(self.pairs.groups), np.inf)
        self._a, self._b = np.empty((2, len(self.pairs)))
        with np.errstate(all="ignore"):  # Coincident sites show in `closest` and in the energy.
            for chunk, d in self.vectors():
                s = d[0] * d[0] + d[1] * d[1] + d[2] * d[2]
                closest[chunk.index] = min(closest[chunk.index], s.min())
                v, self._a[chunk.pairs], self._b[chunk.pairs] = chunk.group.interaction(s)
                energy += float(v.sum())
                d *= self._a[chunk.pairs]
                chunk.scatter(d, gradient, -1)
        return energy, gradient.T, closest

    def fold(self, values: Array) -> Array:
        return super().fold(values) if self.pairs.has_images else values[: self.n_moving].copy()

    def vectors(self) -> Iterator[tuple[Chunk, Array]]:
        """Yield each chunk with a new (3, pairs) array of its vectors d = xᵢ − xⱼ."""
        components = np.ascontiguousarray(self.x.T)
        for chunk in self.pairs.chunks:
            yield chunk, chunk.differences(components)

    def _blocks(self, chunk: Chunk, d: Array) -> Array:
        """The (6, pairs) components of a chunk's blocks a·I + b·d dᵀ."""
        bd = d * self._b[chunk.pairs]
        blocks = np.empty((6, d.shape[1]))
        for out, row, column in zip(blocks, ROW, COLUMN, strict=True):
            np.multiply(bd[row], d[column], out=out)
        blocks[:3] += self._a[chunk.pairs]
        return blocks

    def force_constants(self) -> Iterator[ForceConstants]:
        for chunk, d in self.vectors():
            yield ForceConstants(
                chunk.first_sites, chunk.j, -self._blocks(chunk, d)[VOIGT].transpose(2, 0, 1)
            )

    def _moments(self) -> Array:
        """With six components to a block, and by runs. That saves a fifth of relaxing zirconia's cell."""
        moments = np.zeros((18, self.pairs.n_sites))
        for chunk, d in self.vectors():
            chunk.scatter((self._blocks(chunk, d)[:, None] * d).reshape(18, -1), moments, -1)
        return moments.T.reshape(-1, 6, 3)[:, VOIGT]

    @cached_property
    def _field(self) -> ExternalField:
        """The same sum, if all partners are fixed."""
        return ExternalField(self.energy, self.gradient, self._own_blocks())

    def _own_blocks(self) -> Array:
        """(n, 3, 3) the blocks on the diagonal of the Hessian. With fixed partners it has no others."""
        own = np.zeros((6, self.pairs.n_sites))
        for chunk, d in self.vectors():
            chunk.scatter(self._blocks(chunk, d), own, +1)
        return self.fold(own.T)[:, VOIGT]

    def add_hessian(self, hessian: Array) -> None:
        n_rows, n_columns = hessian.shape
        if not hessian.flags.c_contiguous or n_rows != n_columns or n_rows < 3 * self.n_moving:
            raise ValueError("The Hessian must be square, C-contiguous and large enough for the particles.")
        if self.pairs.all_partners_fixed:
            self._field.add_hessian(hessian)
        elif len(self.pairs):
            self._add_hessian(hessian)

    def _add_hessian(self, hessian: Array) -> None:
        """Beside the sparse matrix of a `SiteSum`, this saves two fifths of relaxing a defect's region."""
        n = self.n_moving
        # In a cluster the free ions come first, and each pair has one, so the rows may end early.
        n_rows = int(self.source[self.pairs.i].max()) + 1
        between = np.zeros((6, n_rows, n + 1))  # The last column collects the fixed sites.
        for chunk, d in self.vectors():
            places = (n + 1) * self.source[chunk.first_sites] + self.source[chunk.j]
            for total, component in zip(between.reshape(6, -1), self._blocks(chunk, d), strict=True):
                np.add.at(total, places, component)
        for (a, b), component in np.ndenumerate(VOIGT):
            hessian[a : 3 * n_rows : 3, b : 3 * n : 3] -= between[component, :, :n]
            hessian[b : 3 * n : 3, a : 3 * n_rows : 3] -= between[component, :, :n].T
        own = between[:, :, :n].sum(axis=1)
        own[:, :n_rows] += between.sum(axis=2)
        add_diagonal(hessian, own.T[:, VOIGT])

    def operator(self) -> Operator:
        if not len(self.pairs):
            return np.zeros_like
        return self._field.operator() if self.pairs.all_partners_fixed else self._operator()

    def _operator(self) -> Operator:
        """Beside the sparse matrix of a `SiteSum`, this saves over half of relaxing a large cell."""
        pairs = self.pairs
        n = self.n_moving
        components = np.empty((6, len(pairs)))
        own = np.zeros((6, pairs.n_sites))
        for chunk, d in self.vectors():
            blocks = self._blocks(chunk, d)
            components[:, chunk.pairs] = blocks
            chunk.scatter(blocks, own, +1)
        diagonal = self.fold(own.T)[:, VOIGT]
        # One sparse matrix per component, with a row per run and a last column for the fixed sites.
        rows = self.source[pairs.i]
        columns = self.source.astype(np.uint32).take(pairs.j)
        upper = [pairs.by_runs(component, columns, n + 1) for component in components]
        lower = [matrix.T for matrix in upper]

        def product(v: Array) -> Array:
            result: Array = np.einsum("iab,ib->ia", diagonal, v)
            by_column = np.pad(v.T, ((0, 0), (0, 1)))
            by_row = v.T[:, rows]
            for a, row in enumerate(VOIGT):
                along_rows = np.add.reduce([upper[c] @ by_column[b] for b, c in enumerate(row)])
                along_columns = np.add.reduce([lower[c] @ by_row[b] for b, c in enumerate(row)])
                result[:, a] -= np.bincount(rows, along_rows, n) + along_columns[:n]
            return result

        return product
