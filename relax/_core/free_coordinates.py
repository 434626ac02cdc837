"""The directions in which a step may go: what the constraints allow, less the zero modes."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .objective import norm
from .problem import ORDINARY_SADDLE, Array, Operator, Point, Problem, Sparse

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

    def without_symmetries(
        self,
        problem: Problem,
        point: Point,
        product: Operator,
        tolerance: float,
        fmax: float,
        noise: float = 0.0,
    ) -> Self:
        """Remove those candidate modes under which the function proves invariant.

        Invariance along c shows in the gradient, g·c = 0, and in the Hessian: Hc = 0 for a translation and
        Hc = Wg for a rotation c = Wx. The second test is the one that tells a free cluster from a
        tethered one at equilibrium. `tolerance` is the curvature that still counts as zero. `noise` bounds
        the error of one component of a product.
        """
        if problem.symmetries is None:
            return self
        modes, images = self._allowed(*problem.symmetries(point.x, point.g))
        count = modes.shape[1]
        if count == 0:
            return self

        def misfit(mixture: Array) -> Array:
            residual = self.project(product(modes @ mixture) - images @ mixture)
            if not noise:
                return residual
            # The net forces and torques count in full, and the many other components by their mean square.
            return np.concatenate([modes.T @ residual, residual / math.sqrt(self.dimension)])

        # One mixture of all candidates settles the usual case, in which all are symmetries, in one product.
        weights = np.cos(1.0 + np.arange(count)) + 2.0
        blur = noise * norm(weights)
        leak = norm(misfit(weights)) if blur < 2 * ORDINARY_SADDLE else math.inf
        if leak > tolerance + blur:
            residuals = np.column_stack([misfit(mixture) for mixture in np.eye(count)])
            _, leaks, mixtures = np.linalg.svd(residuals, full_matrices=False)
            kept = leaks <= tolerance + 2 * noise
            # Under noise, one or two modes out of several may look flat by chance; three will not.
            if kept.sum() < (min(3, count) if noise else 1):
                return self
            modes, leak = modes @ mixtures[kept].T, float(leaks[kept].max())
        # A uniform field has no curvature either. Its pull must stay in the problem if it matters.
        pull = modes.T @ point.g
        if problem.largest(modes @ pull) > max(0.3 * fmax, 0.1 * noise, 1e-6 * point.fmax, 1e-7 * tolerance):
            modes = modes @ np.linalg.svd(pull[None, :])[2][1:].T
        return replace(self, removed=np.hstack([self.removed, self.reduce(modes)]), leak=leak)

    def _allowed(self, modes: Array, images: Array) -> tuple[Array, Array]:
        """Orthonormal mixtures of the modes that lie inside these coordinates, and their images."""
        if modes.shape[1] == 0:
            return modes, images
        modes, mixing = orthonormal(modes)
        images = images @ mixing
        if self.basis is not None or self.removed.size:
            outside = modes - self.project(modes)
            squares, mixtures = np.linalg.eigh(outside.T @ outside)
            inside = mixtures[:, squares < 1e-12]
            modes, images = self.project(modes @ inside), images @ inside
        return modes, images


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
