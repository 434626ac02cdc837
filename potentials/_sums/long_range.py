"""Interactions qᵢqⱼφ(r) that are summed to infinity, and Ewald's split of them.

With a parameter α in 1/Å, φ = near + smooth. The near part is summed over pairs, and the smooth
part, which is finite at r = 0, over waves.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, Protocol, TypeAlias

import numpy as np

from .._model.forms import Array, Derivatives, product
from .._model.kinds import Kind
from .._model.tapered import quintic
from .neighbours import partners_within

Portion: TypeAlias = Literal["whole", "near", "minus smooth"]

_FADE = 0.95  # Of the cutoff, where the real-space kernel begins to fade.
_EFFECTIVE_RANGE = 0.96  # Of the cutoff. A kernel that fades has the error of one that is cut off here.
# In Å, and in particles within that radius. A shorter real-space sum would need too many waves.
_LEAST_RADIUS, _LEAST_NEIGHBOURS = 8.0, 60
_TYPICAL_PREFACTOR = 0.2  # 2√(ρ/r) in 1/Å², for 0.1 particles per Å³ and 10 Å.


class LongRange(Protocol):
    """A hashable potential φ. Its kernels give `strength` times (φ, a, b), as a `Kernel` does."""

    def charge(self, kind: Kind) -> float:
        """The q of a kind of particle."""

    def whole(self, s: Array, strength: float) -> Derivatives: ...

    def near(self, s: Array, strength: float, alpha: float) -> Derivatives: ...

    def smooth(self, s: Array, strength: float, alpha: float) -> Derivatives: ...

    def transform(self, squares: Array, alpha: float) -> Derivatives:
        """The smooth part's Fourier transform ŵ at k² > 0 in 1/Å², with dŵ/dk² and d²ŵ/d(k²)²."""

    def uniform(self, alpha: float) -> float:
        """What stands for ŵ at k = 0."""

    def __hash__(self) -> int: ...


@dataclass(frozen=True)
class Split:
    """The splitting parameter α and the reciprocal cutoff in 1/Å, and the real-space cutoff in Å."""

    alpha: float
    wavenumber: float
    cutoff: float


def choose_split(accuracy: float, charge: float, density: float, cutoff: float) -> Split:
    """Split for a force error of `accuracy` × C/Å², given the largest charge and the particles per Å³.

    The real-space sum is free out to the model's `cutoff`, and goes further only to take in enough
    neighbours. It grows in steps, so a cell, its supercells and its strained copies share a split.
    """
    radius = _LEAST_RADIUS
    while partners_within(radius, density) < _LEAST_NEIGHBOURS:
        radius *= math.sqrt(2)
    radius = max(radius, cutoff)
    # Both errors are near 2q²√(ρ/r) exp(−p²), for p = αr = k/2α (Kolafa and Perram, 1992).
    prefactor = max(_TYPICAL_PREFACTOR * charge**2, 1.0)
    p = math.sqrt(math.log(prefactor / accuracy))
    alpha = p / (_EFFECTIVE_RANGE * radius)
    return Split(alpha, 2 * p * alpha, radius)


@dataclass(frozen=True)
class LongRangeKernel:
    """A `portion` of a potential times `strength`, as a `Kernel`.

    It fades to zero over the last twentieth of a finite `cutoff`. A step there, however small, would
    spoil finite differences.
    """

    potential: LongRange
    strength: float
    portion: Portion = "whole"
    alpha: float = 0.0
    cutoff: float = math.inf

    @property
    def breaks(self) -> tuple[float, ...]:
        return (_FADE * self.cutoff,)

    def __call__(self, s: Array) -> Derivatives:
        if self.portion == "whole":
            return self.potential.whole(s, self.strength)
        if self.portion == "minus smooth":
            return self.potential.smooth(s, -self.strength, self.alpha)
        v, a, b = self.potential.near(s, self.strength, self.alpha)
        start = (_FADE * self.cutoff) ** 2
        tail = np.flatnonzero(s > start)
        # a and b are derivatives in s/2, so they follow the product rule.
        faded = product((v[tail], a[tail], b[tail]), fading(s[tail], start, self.cutoff**2))
        v[tail], a[tail], b[tail] = faded
        return v, a, b


def fading(s: Array, start: float, end: float) -> Derivatives:
    """(f, a, b) as for a `Kernel`, where f falls smoothly from 1 to 0 as s goes from `start` to `end` Å²."""
    f, slope, curvature = quintic(s, start, end)
    return f, 2 * slope, 4 * curvature


def transform_without_origin(potential: LongRange, squares: Array, alpha: float) -> Derivatives:
    """The potential's `transform` at k² = `squares` (…), with zeros where k = 0."""
    origin = squares == 0
    result = potential.transform(np.where(origin, 1.0, squares), alpha)
    for array in result:
        array[origin] = 0.0
    return result


def constant_energies(potential: LongRange, q: Array, alpha: float, volume: float) -> tuple[float, float]:
    """In eV: −½ smooth(0) Σq², which takes out each particle's own share, and the term of k = 0."""
    own = -_smooth_at_origin(potential, alpha) * float(q @ q) / 2
    return own, potential.uniform(alpha) * float(q.sum()) ** 2 / (2 * volume)


@lru_cache(maxsize=64)
def _smooth_at_origin(potential: LongRange, alpha: float) -> float:
    return float(potential.smooth(np.zeros(1), 1.0, alpha)[0][0])
