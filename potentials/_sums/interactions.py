"""What acts between two kinds of particle, as a function of their squared distance s = r².

A kernel φ returns (φ, a, b) with a = φ'/r and b = (φ'' − φ'/r)/r². For the vector d between
the two, its gradient is a·d and its Hessian a·I + b·d dᵀ.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from .._model.forms import Array, Derivatives, add
from .._model.kinds import Kind

ROUND_OFF = 1e-9  # eV and eV/Å. A smaller difference between the two sides of a break is none.
# Of a break's radius: far enough for r² to stay on its side, and too near for a slope to show.
_BESIDE = 1e-13


class Kernel(Protocol):
    """One term's share in an interaction. Equal kernels share their compiled table, so it is hashable."""

    @property
    def cutoff(self) -> float:
        """In Å. The kernel is zero from here on, and is not asked about such distances."""

    @property
    def breaks(self) -> tuple[float, ...]:
        """The distances in Å, short of the cutoff, at which it is not smooth."""

    def __call__(self, s: Array) -> Derivatives:
        """Return φ, a and b as three new arrays, for s (p,) in Å²."""

    def __hash__(self) -> int: ...


@dataclass(frozen=True)
class Interaction:
    """The sum of `kernels`, the longest first, which one pass over the pairs evaluates."""

    kernels: tuple[Kernel, ...]

    @property
    def cutoff(self) -> float:
        return self.kernels[0].cutoff

    @property
    def breaks(self) -> tuple[float, ...]:
        return tuple(r for kernel in self.kernels for r in (*kernel.breaks, kernel.cutoff))

    def __call__(self, s: Array) -> Derivatives:
        return _sum_within_cutoffs(self.kernels, s, np.sqrt(s))


Rule: TypeAlias = Callable[[Kind, Kind], Interaction | None]


def combine(kernels: Iterable[Kernel | None]) -> Interaction | None:
    """The interaction of those kernels that are there, if any is."""
    present = sorted(filter(None, kernels), key=lambda kernel: -kernel.cutoff)
    return Interaction(tuple(present)) if present else None


class Discontinuity(NamedTuple):
    """On the way outwards through a `radius` in Å, a function rises by `step` and its slope by `jump`."""

    radius: float
    step: float
    jump: float


def find_discontinuities(
    value_and_slope: Callable[[Array], tuple[Array, Array]], breaks: Iterable[float]
) -> list[Discontinuity]:
    """Compare a function of r on the two sides of each of its `breaks`. A jump within round-off is zero."""
    radii = np.unique([r for r in breaks if math.isfinite(r)])
    value_inside, slope_inside = value_and_slope(radii * (1 - _BESIDE))
    value_outside, slope_outside = value_and_slope(radii * (1 + _BESIDE))
    steps = value_outside - value_inside
    jumps = slope_outside - slope_inside
    jumps[np.abs(jumps) <= ROUND_OFF * np.maximum(np.abs(slope_inside), 1.0)] = 0.0
    return [Discontinuity(*row) for row in np.column_stack([radii, steps, jumps]).tolist()]


@lru_cache(maxsize=1024)
def discontinuities_of(interaction: Interaction) -> list[Discontinuity]:
    """The step of the energy in eV and the jump of dE/dr in eV/Å, at each break of an interaction."""

    def energy_and_slope(r: Array) -> tuple[Array, Array]:
        energy, a, _ = interaction(r**2)
        return energy, a * r

    return find_discontinuities(energy_and_slope, interaction.breaks)


def _sum_within_cutoffs(kernels: Sequence[Kernel], s: Array, r: Array) -> Derivatives:
    """Each kernel sees only the pairs within its cutoff, which are among those of the kernel before."""
    if r.max(initial=0.0) >= kernels[0].cutoff:
        inside = np.flatnonzero(r < kernels[0].cutoff)
        result = np.zeros(len(r)), np.zeros(len(r)), np.zeros(len(r))
        for array, part in zip(result, _sum_within_cutoffs(kernels, s[inside], r[inside]), strict=True):
            array[inside] = part
        return result
    total = kernels[0](s)
    return add(total, _sum_within_cutoffs(kernels[1:], s, r)) if len(kernels) > 1 else total
