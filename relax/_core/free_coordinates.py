"""The directions in which a step may go: what the constraints allow, less the zero modes."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .problem import Array, Problem, Sparse

SEED = 1972


@dataclass(frozen=True, eq=False)
class FreeCoordinates:
    """The span of `basis` (n, m), or everything, less the orthonormal columns `removed` (m, k).

    Reduced vectors (m,) are coefficients of the basis. `leak` bounds the curvature of the removed modes.
    """

    basis: Sparse | None
    removed: Array
    leak: float = 0.0
    declared: Array | None = None  # The problem's `null_space` that these were made from.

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
        removed = orthonormal(free.reduce(null[:, lengths > 0] / lengths[lengths > 0]))[0]
        return replace(free, removed=np.asfortranarray(removed), declared=null)

    @property
    def dimension(self) -> int:
        return int(self.removed.shape[0] - self.removed.shape[1])

    def reduce(self, v: Array) -> Array:
        return v if self.basis is None else np.asarray(self.basis.T @ v)

    def expand(self, u: Array) -> Array:
        """The full vector of a reduced one, without its removed part."""
        if self.removed.size:
            u = u - self.removed @ (self.removed.T @ u)
        return u if self.basis is None else np.asarray(self.basis @ u)

    def project(self, v: Array) -> Array:
        return self.expand(self.reduce(v))

    def without(self, directions: Array) -> Self:
        """These coordinates less the span of some full vectors (n, k)."""
        unit = directions / np.linalg.norm(directions, axis=0)
        return replace(
            self, removed=np.hstack([self.removed, orthonormal(self.reduce(self.project(unit)))[0]])
        )

    def beyond(self, earlier: Self) -> Array:
        """The orthonormal directions (n, k) that have been removed since the `earlier` coordinates."""
        return earlier.expand(self.removed[:, earlier.removed.shape[1] :])


def orthonormal(columns: Array) -> tuple[Array, Array]:
    """An orthonormal basis Q of columns of similar lengths, and the M for which Q = columns @ M."""
    if columns.size == 0:
        return columns[:, :0], np.empty((columns.shape[1], 0))
    left, values, right = np.linalg.svd(columns, full_matrices=False)
    kept = values > 1e-7 * max(values[0], 1.0)
    return left[:, kept], right[kept].T / values[kept]


def asymmetric(n: int, seed: int = SEED) -> Array:
    """Standard normal numbers (n,), the same in every run: a start that has no symmetry."""
    return np.random.default_rng(seed).standard_normal(n)
