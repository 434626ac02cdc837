"""Candidate steps as a function of the permitted length."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Protocol, Self, TypeAlias

import numpy as np

from ..._base import Modes
from ..free_coordinates import asymmetric
from ..problem import Array, Operator

Measure: TypeAlias = Callable[[Array], float]

NEWTON_REACH = 3.0
"""For atoms, a Newton step of up to so many radii is merely shortened, which spares finding the modes."""

# Forces that have yet to relax lower the curvature of a free motion by up to this times their size.
_BENDING = 3.0  # 1/Å
# How hard a negative mode is pushed when the gradient does not push it, as a share of |λ|·radius.
_PUSH = 0.3
_NO_SLOPE = 1e-6  # A slope below this share of the push is round-off.
_AT_TOP = 0.01  # Å. Within this of the top of its parabola, a mode has no slope to speak of.
_DEGENERATE = 1e-6  # The relative difference of two curvatures that symmetry makes equal.
# The damping is adjusted until the step is between these multiples of the radius, which takes a few tries.
_SHORTEST = 0.95
_LONGEST = 1.02
_MOST_ADJUSTMENTS = 40


@dataclass(frozen=True, eq=False)
class TrialStep:
    """A step that has yet to be accepted.

    Attributes:
        s: The move (n,).
        length: Its size, in the measure of the radius.
        curvature: The model's sᵀHs.
        limited: Whether the radius cut it short.
        method: Its name in the history.
    """

    s: Array
    length: float
    curvature: float
    limited: bool
    method: str

    def expected_change(self, g: Array) -> Array:
        """The model's Hs (n,) for a step from the gradient g along Newton's direction, where Hs ∥ g."""
        return self.curvature / float(g @ self.s or 1.0) * g


class StepPath(Protocol):
    """The steps on offer from one point."""

    def __call__(self, radius: float) -> TrialStep:
        """The best step that is no longer than the radius."""


@dataclass(frozen=True, eq=False)
class StraightPath:
    """A straight line to the model's minimum at s (n,), with the `slope` g·s and the `curvature` sᵀHs."""

    s: Array
    slope: float
    curvature: float
    length: float
    method: str = "newton"

    @classmethod
    def to_minimum(cls, s: Array, g: Array, measure: Measure, method: str = "newton") -> Self:
        """For a model in which s = −H⁻¹g."""
        slope = float(g @ s)
        return cls(s, slope, -slope, measure(s), method)

    def __call__(self, radius: float) -> TrialStep:
        t = 1.0 if self.length <= radius else radius / self.length
        return TrialStep(t * self.s, t * self.length, t * t * self.curvature, t < 1, self.method)


class CurvedPath:
    """Steps Σ cᵢvᵢ over the modes vᵢ of the Hessian, with the curvatures λᵢ and the slopes gᵢ.

    cᵢ = -gᵢ / (max(λᵢ, 0) + μ), with the least damping μ ≥ 0 that keeps the step within the radius. Stable
    modes thus make damped Newton progress while the unstable ones are followed downhill to the radius. On a
    symmetric saddle their gᵢ vanish, so each is raised to a floor, with a seeded sign where it has none.

    A mode is unstable if its curvature is below -`threshold`. But forces that have yet to relax make free
    motions, such as the rotation of a fragment, look unstable. So a mode with no slope and a curvature
    above -`bending` is left alone for now.
    """

    def __init__(
        self, modes: Modes, g: Array, threshold: float, measure: Measure, bending: float = 0.0
    ) -> None:
        values = modes.values
        self._values = values
        self._vectors = modes.vectors
        self._measure = measure
        self._slopes = modes.vectors.T @ g
        is_negative = values < -threshold
        is_only_bent = (values > -bending) & (np.abs(self._slopes) < -_AT_TOP * values)
        self._method = "curvature" if is_negative.any() else "newton"
        self._is_unstable = is_negative & ~is_only_bent
        self._stiffness = np.where(self._is_unstable, 0.0, np.maximum(np.abs(values), threshold))
        self._push_per_radius = np.zeros_like(values)
        if self._is_unstable.any():
            # Projecting one fixed vector makes the choice independent of the basis of degenerate modes.
            unstable = modes.vectors[:, self._is_unstable]
            mixture = unstable.T @ asymmetric(len(g)) / np.linalg.norm(unstable, axis=0)
            push = _PUSH * -values[self._is_unstable] * mixture
            self._push_per_radius[self._is_unstable] = push / measure(unstable @ mixture)

    @classmethod
    def along_lowest(cls, modes: Modes, g: Array, threshold: float, measure: Measure) -> Self:
        """For modes of which the lowest is known to be unstable, even if it is within the `threshold`."""
        return cls(modes, g, min(threshold, -modes.values[0] / 2), measure)

    def __call__(self, radius: float) -> TrialStep:
        slopes = self._slopes
        damping = 0.0
        if self._is_unstable.any():
            slopes = self._raised_slopes(radius * self._push_per_radius)
            # With this damping, the unstable modes alone reach the radius.
            damping = self._measure(self._vectors @ np.where(self._is_unstable, slopes, 0.0)) / radius
        too_low = 0.0
        too_high = math.inf
        for _ in range(_MOST_ADJUSTMENTS):
            c = -slopes / (self._stiffness + damping)
            s = self._vectors @ c
            length = self._measure(s)
            fits_undamped = damping == 0 and length <= radius
            if fits_undamped or length == 0 or _SHORTEST * radius <= length <= _LONGEST * radius:
                break
            if length > radius:
                too_low = damping
            else:
                too_high = damping
            # Newton's method on 1/|c|, which is nearly linear in μ (Hebden, Moré), or else bisection.
            damping += (length / radius - 1) * float(c @ c) / float(c @ (c / (self._stiffness + damping)))
            if not too_low < damping < too_high:
                damping = (too_low + too_high) / 2 if too_high < math.inf else 2 * too_low
        t = min(1.0, radius / length) if length else 1.0
        curvature = t * t * float(self._values @ (c * c))
        return TrialStep(t * s, t * length, curvature, damping > 0, self._method)

    def _raised_slopes(self, push: Array) -> Array:
        """The slopes (k,), raised to the size of the `push`, whose direction they take if they have none.

        The modes of a degenerate level are raised together, since round-off chooses their basis.
        """
        gaps = np.diff(self._values, prepend=self._values[0])
        level = np.cumsum(np.abs(gaps) > _DEGENERATE * np.abs(self._values))

        def size_in_level(components: Array) -> Array:
            return np.asarray(np.sqrt(np.bincount(level, components**2))[level])

        has_slope = size_in_level(self._slopes) > _NO_SLOPE * size_in_level(push)
        direction = np.where(has_slope, self._slopes, push)
        wanted = np.maximum(size_in_level(self._slopes), size_in_level(push))
        present = size_in_level(direction)
        return np.asarray(direction * np.divide(wanted, present, out=np.ones_like(wanted), where=present > 0))


class NewtonPath:
    """From a factorised Hessian: Newton's step while it is nearly short enough, and else the curved path.

    Args:
        g: The gradient (n,).
        solve: v → H⁻¹v, or None unless H is positive definite.
        low_modes: Computes the modes for the curved path, which are dear and seldom needed.
        threshold: As for `CurvedPath`.
        measure: The size of a step.
        force: The largest force on an atom, in eV/Å, or zero for a general function.
        reach: The longest Newton step that is merely shortened, in radii.

    Attributes:
        straight: The line to Newton's step, if there is one.
    """

    def __init__(
        self,
        g: Array,
        solve: Operator | None,
        low_modes: Callable[[], Modes],
        threshold: float,
        measure: Measure,
        force: float = 0.0,
        reach: float = NEWTON_REACH,
    ) -> None:
        self.straight = None if solve is None else StraightPath.to_minimum(-solve(g), g, measure)
        self._reach = reach
        bending = _BENDING * force if solve is None else 0.0
        self._curved = cache(lambda: CurvedPath(low_modes(), g, threshold, measure, bending))

    def __call__(self, radius: float) -> TrialStep:
        if self.straight is not None and self.straight.length <= self._reach * radius:
            return self.straight(radius)
        return self._curved()(radius)
