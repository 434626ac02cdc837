"""The weights of wells and saddles that are nearly flat. See docs/method/migration.md."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.sparse.csgraph import connected_components
from scipy.special import erf

from ..._base.codec import FieldError, Shape
from ...potentials._interface import Array, Indices

# Where each side of a profile is sampled, as shares of its length. Even steps in the logarithm resolve the
# thermal distribution at any temperature.
_SAMPLES = np.geomspace(1e-7, 1.0, 800)


@dataclass(frozen=True, eq=False)
class EnergyProfile:
    """The energy along one coordinate q through a stationary point, while the other coordinates relax.

    Attributes:
        stiffness: Its curvature at q = 0, in eV/Å².
        offsets: (n,) values of q in Å, rising and without 0. The first and the last are where the point's
            basin ends. There are none if the profile is taken to be harmonic.
        energies: (n,) there, in eV above the point.
    """

    stiffness: float
    offsets: Annotated[Array, Shape(None)]
    energies: Annotated[Array, Shape(None)]

    def __post_init__(self) -> None:
        if not self.stiffness > 0:
            raise FieldError("must be positive", "stiffness")
        if len(self.energies) != len(self.offsets) or not (self.energies >= 0).all():
            raise FieldError("must have one for each offset, and none below zero", "energies")
        if not self.is_measured:
            return
        has_both_sides = self.offsets[0] < 0 < self.offsets[-1]
        if not (has_both_sides and self.offsets.all() and (np.diff(self.offsets) > 0).all()):
            raise FieldError("must rise from below zero to above it, and leave zero out", "offsets")

    @property
    def is_measured(self) -> bool:
        return len(self.offsets) > 0

    def entropy_change(self, kT: float) -> float:
        """ln of ∫exp(−V/kT) dq over its harmonic value, for kT in eV."""
        if not self.is_measured:
            return 0.0
        _, weights = self._thermal_distribution(kT)
        return float(np.log(weights.sum() / np.sqrt(2 * np.pi * kT / self.stiffness)))

    def bound_share(self, depth: float, kT: float) -> float:
        """The share of the time in which the potential and kinetic energy of q are below `depth` eV."""
        energies, weights = self._thermal_distribution(kT)
        is_slow_enough = erf(np.sqrt(np.maximum(depth - energies, 0.0) / kT))  # By Maxwell's distribution.
        return float(np.average(is_slow_enough, weights=weights))

    def _thermal_distribution(self, kT: float) -> tuple[Array, Array]:
        """V and exp(−V/kT) dq at many points. V/q² is interpolated, so that the bottom stays harmonic."""
        middle = np.searchsorted(self.offsets, 0.0)
        half_curvature = PchipInterpolator(
            np.insert(self.offsets, middle, 0.0),
            np.insert(self.energies / self.offsets**2, middle, self.stiffness / 2),
        )
        q = np.outer(self.offsets[[0, -1]], _SAMPLES)
        dq = np.abs(q) * np.log(_SAMPLES[1] / _SAMPLES[0])
        dq[:, -1] /= 2  # The trapezoidal rule.
        energies = half_curvature(q) * q**2
        return energies, np.exp(-energies / kT) * dq


@dataclass(frozen=True, eq=False)
class WayOut:
    """The `profile` of a well towards a saddle that lies `barrier` eV above it."""

    barrier: float
    profile: EnergyProfile


@dataclass(frozen=True, eq=False)
class Surroundings:
    """What the weight of a minimum or a saddle needs, beside its energy and its frequencies.

    Attributes:
        way_out: That of a minimum over its lowest saddle; None for a saddle.
        across: The profiles of the flat coordinates across the path. An ordinary point has none.
    """

    way_out: WayOut | None = None
    across: tuple[EnergyProfile, ...] = ()

    def entropy_change_across(self, kT: float) -> float:
        """In units of k, what the real profiles across the path add to the harmonic entropy."""
        return sum(profile.entropy_change(kT) for profile in self.across)

    def entropy_change(self, kT: float) -> float:
        """The same for all profiles."""
        along = 0.0 if self.way_out is None else self.way_out.profile.entropy_change(kT)
        return along + self.entropy_change_across(kT)


def with_lowest_way_out(seen: Sequence[Surroundings]) -> Surroundings:
    """Of the surroundings that several hops have seen of one well, those that know best where it ends."""
    with_way_out = [(one.way_out.barrier, one) for one in seen if one.way_out is not None]
    return min(with_way_out, key=lambda pair: pair[0])[1] if with_way_out else Surroundings()


@dataclass(frozen=True)
class Overflow:
    """A `well` spills into the basin of a lower one, the `floor`, at `depth` eV above its own bottom."""

    well: int
    floor: int
    depth: float


def overflows(well_energies: Array, ends: Indices, saddle_energies: Array) -> list[Overflow]:
    """That of each well from which a lower one can be reached, by flooding the landscape.

    Args:
        well_energies: (n,) in eV.
        ends: (m, 2) the wells on either side of each saddle.
        saddle_energies: (m,) in eV.
    """
    n_wells = len(well_energies)
    lowest_first = np.argsort(well_energies, kind="stable")
    found: dict[int, Overflow] = {}
    for level in np.unique(saddle_energies):
        are_joined = np.zeros((n_wells, n_wells), dtype=bool)
        are_joined[tuple(ends[saddle_energies <= level].T)] = True
        _, lake = connected_components(are_joined, directed=False)
        for well in range(n_wells):
            floor = int(lowest_first[lake[lowest_first] == lake[well]][0])
            if floor != well and well not in found:
                found[well] = Overflow(well, floor, float(level - well_energies[well]))
    return list(found.values())


def share_kept_on_merging(
    overflow: Overflow, entropies: Array, surroundings: Sequence[Surroundings], kT: float
) -> float:
    """The share of its weight that a shallow well keeps, once merged with the basin that it spills into.

    The states that the well binds keep their weight. The others only pass through it, and are given no more
    room across the path than the floor of the basin has.

    Args:
        overflow: That of the well.
        entropies: (n,) the harmonic ones of all wells, in units of k.
        surroundings: Those of all wells.
        kT: In eV.
    """
    way_out = surroundings[overflow.well].way_out
    way_out_of_floor = surroundings[overflow.floor].way_out
    if way_out is None or way_out_of_floor is None or not way_out.profile.is_measured:
        return 1.0

    def entropy_across(well: int, along: EnergyProfile) -> float:
        """Up to a constant. The coordinate along the path has given the well −½ ln(stiffness)."""
        harmonic = entropies[well] + np.log(along.stiffness) / 2
        return float(harmonic + surroundings[well].entropy_change_across(kT))

    of_well = entropy_across(overflow.well, way_out.profile)
    of_floor = entropy_across(overflow.floor, way_out_of_floor.profile)
    bound = way_out.profile.bound_share(overflow.depth, kT)
    return float(bound + (1 - bound) * np.exp(min(of_floor - of_well, 0.0)))
