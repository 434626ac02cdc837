"""Conjugate gradients, for Newton steps and as a search for negative curvature, and Ritz pairs."""

from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.linalg import norm

from .factors import Array

Operator: TypeAlias = Callable[[Array], Array]

MISS_PROBABILITY = 1e-3
"""The chance that `find_negative_curvature` overlooks a negative mode."""

# Earlier directions are kept for the Ritz pairs, as many as fit in this many numbers, within two limits.
_MOST_KEPT_NUMBERS = 4_000_000
_FEWEST_KEPT = 4
_MOST_KEPT = 200
# The least squared length of a mixture of unit vectors, which magnifies the errors of their products:
_INDEPENDENT = 1e-10  # if those are round-off,
_INDEPENDENT_IF_INEXACT = 1e-5  # and if they may be those of finite differences.


@dataclass(frozen=True, eq=False)
class Modes:
    """A symmetric matrix H within a subspace, where it is diagonal: VᵀHV = diag(λ).

    Attributes:
        values: The curvatures λ (k,). `ritz` gives them in ascending order.
        vectors: The modes V (n, k).
    """

    values: Array
    vectors: Array

    @property
    def lowest(self) -> Array:
        """The mode (n,) of the lowest curvature."""
        return self.vectors[:, self.values.argmin()]


@dataclass(frozen=True, eq=False)
class KrylovResult:
    """Where conjugate gradients stopped.

    Attributes:
        solution: The approximate s (n,) with (H + τI)s = b.
        finished: False if the iterations ran out first, or met NaN.
        negative: If a curvature below −τ was met, the modes of H among the directions tried; else None.
    """

    solution: Array
    finished: bool
    negative: Modes | None = None


class _SearchDirection(NamedTuple):
    """A search direction p, with Ap and pᵀAp for A = H + τI."""

    vector: Array
    image: Array
    curvature: float


def conjugate_gradients(
    product: Operator,
    precondition: Operator,
    b: Array,
    *,
    tolerance: float,
    limit: int,
    shift: float = 0.0,
    reconjugate: bool = False,
    enough: Callable[[Array], bool] | None = None,
) -> KrylovResult:
    """Solve (H + τI)s = b, or stop at a direction of negative curvature, which SciPy's solver does not.

    Args:
        product: v → Hv.
        precondition: A symmetric positive definite approximation of v → H⁻¹v.
        b: The right-hand side (n,).
        tolerance: The length of the residual at which to stop.
        limit: The most products.
        shift: τ.
        reconjugate: Make each direction conjugate to all that are kept, and not only to the last. That is
            worth its cost when products are dear, and necessary when they are inexact.
        enough: s → whether to stop although the residual is still large.
    """
    s = np.zeros_like(b)
    residual = b.copy()
    capacity = min(max(_MOST_KEPT_NUMBERS // b.size, _FEWEST_KEPT), _MOST_KEPT)
    kept: deque[_SearchDirection] = deque(maxlen=capacity)
    for _ in range(limit):
        if norm(residual) <= tolerance or (enough is not None and enough(s)):
            return KrylovResult(s, finished=True)
        p = precondition(residual)
        if kept:
            p = _conjugate(p, kept if reconjugate else [kept[-1]])
        if not p.any():
            break
        image = product(p) + shift * p
        if reconjugate:
            # Inexact products are not symmetric. Unless q·Ap vanishes too, the residual stops shrinking.
            for earlier in kept:
                share = (earlier.vector @ image) / earlier.curvature
                p = p - share * earlier.vector
                image = image - share * earlier.image
        curvature = float(p @ image)
        if np.isnan(curvature):
            break
        if curvature <= 0:
            vectors = np.column_stack([p, s, *(earlier.vector for earlier in kept)])
            images = np.column_stack([image, b - residual, *(earlier.image for earlier in kept)])
            modes = ritz(vectors, images, _INDEPENDENT_IF_INEXACT)
            if not modes.values[0] < 0:
                modes = ritz(p[:, None], image[:, None])
            return KrylovResult(s, finished=True, negative=Modes(modes.values - shift, modes.vectors))
        length = (p @ residual) / curvature
        s = s + length * p
        residual = residual - length * image
        kept.append(_SearchDirection(p, image, curvature))
    return KrylovResult(s, finished=bool(norm(residual) <= tolerance))


def _conjugate(p: Array, directions: Iterable[_SearchDirection]) -> Array:
    """The part of p (n,) for which pᵀAq = 0 along each of the directions q."""
    for earlier in directions:
        p = p - (earlier.image @ p) / earlier.curvature * earlier.vector
    return p


def find_negative_curvature(
    product: Operator,
    precondition: Operator,
    b: Array,
    *,
    threshold: float,
    limit: int,
    reconjugate: bool = False,
    weight: float = 1.0,
) -> KrylovResult:
    """Look for a curvature below -threshold, from a standard normal b (n,).

    This is the Lanczos process in the form of conjugate gradients on A = H + threshold·I, which gives it a
    stopping rule with a guarantee. While all Ritz values are positive, the residual polynomial is at least
    1 at any eigenvalue λ ≤ 0 of the preconditioned A. So along such an eigenvector u the residual never
    shrinks: |r| ≥ |u·r| ≥ |u·b|. As u·b is standard normal, |r| ≤ ε happens with a probability below ε,
    whatever the preconditioner and however soft the mode. If b is known to hold such a mode with a
    smaller standard deviation, that is its `weight`.
    """
    tolerance = weight * MISS_PROBABILITY
    return conjugate_gradients(
        product, precondition, b, shift=threshold, tolerance=tolerance, limit=limit, reconjugate=reconjugate
    )


def ritz(vectors: Array, images: Array, independence: float = _INDEPENDENT) -> Modes:
    """The orthonormal modes of H within the span of some vectors V (n, j), given their images HV.

    Mixtures whose squared length is below `independence` are dropped, as they magnify the errors in HV.
    """
    lengths = norm(vectors, axis=0)
    is_nonzero = lengths > 0
    vectors = vectors[:, is_nonzero] / lengths[is_nonzero]
    images = images[:, is_nonzero] / lengths[is_nonzero]
    squares, mixing = np.linalg.eigh(vectors.T @ vectors)
    is_independent = squares > independence * squares[-1]
    mixing = mixing[:, is_independent] / np.sqrt(squares[is_independent])
    projected = mixing.T @ (vectors.T @ images) @ mixing
    values, rotation = np.linalg.eigh((projected + projected.T) / 2)
    return Modes(values, vectors @ (mixing @ rotation))
