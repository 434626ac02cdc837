"""The directions in which a step may go: what the constraints allow, less the zero modes."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .problem import Array, Problem, Sparse

SEED = 1972

# A singular value below this share of the largest is round-off: it is about the square root of the precision.
_RANK_TOLERANCE = 1e-7


@dataclass(frozen=True, eq=False)
class FreeCoordinates:
    """The span of `basis` (n, m), or everything, less the orthonormal columns `removed` (m, k).

    Full vectors have the shape (n,). Reduced vectors (m,) are coefficients of the basis. `leak` bounds the
    curvature of the removed modes. `declared` is the problem's `null_space` that these were made from.
    """

    basis: Sparse | None
    removed: Array
    leak: float = 0.0
    declared: Array | None = None

    @classmethod
    def at(cls, problem: Problem, x: Array, earlier: Self | None = None) -> Self:
        """The coordinates that the constraints and the declared zero modes leave at x.

        Those of an `earlier` call serve again if the problem gives the very same array of modes.
        """
        size = x.size if problem.basis is None else problem.basis.shape[1]
        free = cls(problem.basis, np.empty((size, 0)))
        if problem.null_space is None:
            return free
        null = np.asarray(problem.null_space(x), dtype=float)
        if earlier is not None and null is earlier.declared:
            return earlier
        lengths = np.linalg.norm(null, axis=0)
        is_nonzero = lengths > 0
        removed, _ = orthonormal(free.reduce(null[:, is_nonzero] / lengths[is_nonzero]))
        return replace(free, removed=np.asfortranarray(removed), declared=null)

    @property
    def dimension(self) -> int:
        """The number of free directions."""
        return int(self.removed.shape[0] - self.removed.shape[1])

    def reduce(self, v: Array) -> Array:
        """The reduced vector of a full one."""
        return v if self.basis is None else np.asarray(self.basis.T @ v)

    def expand(self, u: Array) -> Array:
        """The full vector of a reduced one, without its removed part."""
        if self.removed.size:
            u = u - self.removed @ (self.removed.T @ u)
        return u if self.basis is None else np.asarray(self.basis @ u)

    def project(self, v: Array) -> Array:
        """The free part of a full vector."""
        return self.expand(self.reduce(v))

    def without(self, directions: Array) -> Self:
        """These coordinates less the span of some full vectors (n, k)."""
        unit = directions / np.linalg.norm(directions, axis=0)
        newly_removed, _ = orthonormal(self.reduce(self.project(unit)))
        return replace(self, removed=np.hstack([self.removed, newly_removed]))

    def beyond(self, earlier: Self) -> Array:
        """The orthonormal directions (n, k) that have been removed since the `earlier` coordinates."""
        removed_before = earlier.removed.shape[1]
        return earlier.expand(self.removed[:, removed_before:])


def orthonormal(columns: Array) -> tuple[Array, Array]:
    """An orthonormal basis Q of columns of similar lengths, and the M for which Q = columns @ M."""
    if columns.size == 0:
        return columns[:, :0], np.empty((columns.shape[1], 0))
    left, values, right = np.linalg.svd(columns, full_matrices=False)
    kept = values > _RANK_TOLERANCE * max(values[0], 1.0)
    return left[:, kept], right[kept].T / values[kept]


def asymmetric(n: int, seed: int = SEED) -> Array:
    """Standard normal numbers (n,), the same in every run: a start that has no symmetry."""
    return np.random.default_rng(seed).standard_normal(n)
