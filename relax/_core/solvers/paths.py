"""Candidate steps as a function of the permitted length."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, TypeAlias

import numpy as np

from ..free_coordinates import asymmetric
from ..problem import Array

Measure: TypeAlias = Callable[[Array], float]

# How hard a negative mode is pushed when the gradient does not push it, as a share of |λ|·radius.
_KICK = 0.3
_NO_SLOPE = 1e-6  # A slope below this share of the kick is round-off.
_DEGENERATE = 1e-6  # The relative difference of two curvatures that symmetry makes equal.


@dataclass(frozen=True, eq=False)
class TrialStep:
    """A step s of the given length, with the model's sᵀHs. `limited` means that the radius cut it short."""

    s: Array
    length: float
    curvature: float
    limited: bool
    method: str

    def expected_change(self, g: Array) -> Array:
        """The model's Hs (n,) for a step from the gradient g along Newton's direction, where Hs ∥ g."""
        return self.curvature / float(g @ self.s or 1.0) * g


class StepPath(Protocol):
    def __call__(self, radius: float) -> TrialStep:
        """The best step that is no longer than the radius."""


@dataclass(frozen=True, eq=False)
class StraightPath:
    """A straight line to the model's minimum at s. The `curvature` sᵀHs is -g·s unless it is given."""

    s: Array
    slope: float
    length: float
    method: str = "newton"
    curvature: float | None = None

    def __call__(self, radius: float) -> TrialStep:
        t = 1.0 if self.length <= radius else radius / self.length
        curvature = -self.slope if self.curvature is None else self.curvature
        return TrialStep(t * self.s, t * self.length, t * t * curvature, t < 1, self.method)


class Curve:
    """Steps Σ cᵢvᵢ over modes vᵢ (n, k) that diagonalise the Hessian, with curvatures λᵢ (k,).

    cᵢ = -gᵢ / (max(λᵢ, 0) + μ), with the least μ ≥ 0 that keeps the step within the radius. Stable modes
    thus make damped Newton progress while the unstable ones are followed downhill to the radius. On a
    symmetric saddle their gᵢ vanish, so each is raised to a floor, with a seeded sign where it has none.

    Forces that have yet to relax make free motions, such as the rotation of a fragment, look unstable. So a
    mode with no slope and a curvature above -`bending` is left alone for now.
    """

    def __init__(
        self, values: Array, modes: Array, g: Array, threshold: float, measure: Measure, bending: float = 0.0
    ) -> None:
        self._values, self._modes, self._measure = values, modes, measure
        self._slopes = modes.T @ g
        self._method = "curvature" if (values < -threshold).any() else "newton"
        idle = (values > -bending) & (np.abs(self._slopes) < -0.01 * values)
        self._negative = (values < -threshold) & ~idle
        self._stiffness = np.where(self._negative, 0.0, np.maximum(np.abs(values), threshold))
        self._kick = np.zeros_like(values)
        if self._negative.any():
            # Projecting one fixed vector makes the choice independent of the basis of degenerate modes.
            unstable = modes[:, self._negative]
            mixture = unstable.T @ asymmetric(len(g)) / np.linalg.norm(unstable, axis=0)
            self._kick[self._negative] = (
                _KICK * -values[self._negative] * mixture / measure(unstable @ mixture)
            )

    def _at_least(self, kick: Array) -> Array:
        """The slopes, raised to the size of the `kick`, whose direction they take if they have none.

        Degenerate modes are raised together, since round-off chooses their basis.
        """
        gaps = np.diff(self._values, prepend=self._values[0])
        level = np.cumsum(np.abs(gaps) > _DEGENERATE * np.abs(self._values))

        def size(vector: Array) -> Array:
            return np.asarray(np.sqrt(np.bincount(level, vector**2))[level])

        direction = np.where(size(self._slopes) > _NO_SLOPE * size(kick), self._slopes, kick)
        wanted, present = np.maximum(size(self._slopes), size(kick)), size(direction)
        return np.asarray(direction * np.divide(wanted, present, out=np.ones_like(wanted), where=present > 0))

    def __call__(self, radius: float) -> TrialStep:
        unstable = bool(self._negative.any())
        kick = radius * self._kick if unstable else self._kick
        slopes = self._at_least(kick) if unstable else self._slopes
        shift = 0.0
        if unstable:
            shift = self._measure(self._modes @ np.where(self._negative, slopes, 0.0)) / radius
        low, high = 0.0, math.inf
        for _ in range(40):
            c = -slopes / (self._stiffness + shift)
            s = self._modes @ c
            length = self._measure(s)
            if length == 0 or 0.95 * radius <= length <= 1.02 * radius or (shift == 0 and length <= radius):
                break
            low, high = (shift, high) if length > radius else (low, shift)
            # Newton's method on 1/|c|, which is nearly linear in μ (Hebden, Moré).
            shift += (length / radius - 1) * float(c @ c) / float(c @ (c / (self._stiffness + shift)))
            if not low < shift < high:
                shift = (low + high) / 2 if high < math.inf else 2 * low
        t = min(1.0, radius / length) if length else 1.0
        curvature = t * t * float(self._values @ (c * c))
        return TrialStep(t * s, t * length, curvature, shift > 0, self._method)


def ritz(vectors: Array, images: Array, independence: float = 1e-10) -> tuple[Array, Array]:
    """Curvatures (k,) and orthonormal modes (n, k) within the span of vectors V (n, j), given HV.

    Mixtures whose squared length is below `independence` are dropped, as they magnify the errors in HV.
    """
    lengths = np.linalg.norm(vectors, axis=0)
    vectors, images = (
        vectors[:, lengths > 0] / lengths[lengths > 0],
        images[:, lengths > 0] / lengths[lengths > 0],
    )
    squares, mixing = np.linalg.eigh(vectors.T @ vectors)
    kept = squares > independence * squares[-1]
    mixing = mixing[:, kept] / np.sqrt(squares[kept])
    projected = mixing.T @ (vectors.T @ images) @ mixing
    values, rotation = np.linalg.eigh((projected + projected.T) / 2)
    return values, vectors @ (mixing @ rotation)
