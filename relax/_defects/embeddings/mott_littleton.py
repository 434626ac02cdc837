"""Free ions in an infinite crystal that responds harmonically. docs/method/embedding.md has the energy."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..._base.crystals import SHELL_WIDTH
from ..._hosts.host import Host
from ..._records.size import Size
from ...potentials._interface import (
    Array,
    Embedded,
    GreensFunction,
    IndefiniteError,
    Sites,
    check_size,
    mott_littleton,
    needed_span,
)
from ...structures._interface import Placement, check_length
from .cluster import Cluster, FreeRegion
from .displacements import Displacements
from .embedded import EmbeddedDefect
from .estimate import SIZES_COMPARED, anharmonic_energy, errors_from_changes
from .protocol import DEFAULT_TOLERANCE

# The outer radius, in mean spacings between ions:
_BUFFER_WIDTH = 1.7  # By default it lies so far beyond the free ions, and holds their near neighbours.
_DEFAULT_LEAST_OUTER = 4.0  # Beyond it the defect acts as charges and dipoles alone, which needs distance.
_LEAST_OUTER = 3.0  # The same limit for an outer radius that the user gives.
_HUGE_RADIUS = 1e6  # Å. No such sphere fits in memory, and the cube of a larger one might overflow.
_SPAN_STEP = 4.0  # Å. Spans are rounded up to this, so that similar defects share a Green's function.
_WIDENING = 1.4  # A span that proves too narrow grows by this factor,
_MOST_WIDENING = 2.5  # until it has grown by this. It then takes 16 times the memory.
_DENSE_VARIABLES = 2400  # The Hessian is dense in any case, so factorising it pays up to this size.
# Margins on the two parts of the estimated error. They were chosen on benchmarks/accuracy.py.
_MARGIN_ON_CHANGES = 1.5
_MARGIN_ON_STRAIN = 2.0


@dataclass(frozen=True, eq=False)
class _Buffer:
    """The `ions` within `radius` Å that are not free, and the `span` in Å of the Green's function needed."""

    ions: Sites
    radius: float
    span: float


@dataclass(frozen=True, eq=False, kw_only=True)
class MottLittleton(Cluster):
    """The cluster whose surroundings respond to it.

    Attributes:
        least_span: The reach in Å of a Green's function that several defects share.
    """

    name = "mott-littleton"
    title = "Mott-Littleton embedding"

    least_span: float = 0.0

    @classmethod
    def check(cls, size: Size) -> None:
        """It takes every argument of a cluster."""

    @classmethod
    def settled(cls, host: Host, size: Size) -> Self:
        """With no size at all, it grows to the default tolerance."""
        given = (size.neighbours, size.radius, size.outer_radius, size.tolerance)
        if all(value is None for value in given):
            size = replace(size, tolerance=DEFAULT_TOLERANCE)
        return super().settled(host, size)

    def embed(self, placement: Placement) -> EmbeddedDefect:
        region = self.free_region(placement)
        buffer = self._buffer(region)
        defect = self.cluster_defect(placement, region, self._embedded(placement, region, buffer))
        return replace(
            defect,
            sizes={**defect.sizes, "outer_radius": buffer.radius, "buffer_ions": len(buffer.ions)},
            solver="dense" if defect.system.start.size <= _DENSE_VARIABLES else "auto",
        )

    def prepared(self, placements: Sequence[Placement], margin: float) -> Self:
        spans = [self._buffer(self.free_region(placement)).span for placement in placements]
        span = margin + max(spans)
        self._greens_function(span)  # The crystal keeps it.
        return replace(self, least_span=span)

    def error(self, counts: Sequence[int], energies: Array, runs: Sequence[Displacements]) -> float:
        from_changes = errors_from_changes(counts, energies)
        from_strain = max(anharmonic_energy(self.host, run) for run in runs)
        # With fewer sizes to compare, the strain has to stand in for them.
        from_strain *= SIZES_COMPARED - len(from_changes)
        return max(_MARGIN_ON_CHANGES * max(from_changes, default=0.0), _MARGIN_ON_STRAIN * from_strain)

    def _buffer(self, region: FreeRegion) -> _Buffer:
        lattice = self.infinite_crystal.lattice
        radius = self._outer_radius(region, lattice.spacing)
        # First from the volume of one sphere, so that a huge radius is refused before its ions are listed.
        volume = 4 / 3 * np.pi * min(radius, _HUGE_RADIUS) ** 3
        check_size(volume * len(lattice.x) / lattice.volume)
        ions = lattice.ions_near(region.centres, radius + SHELL_WIDTH)
        check_size(len(lattice.particles_of(ions)))
        span = needed_span(lattice, region.centres, radius)
        return _Buffer(ions.without(region.free + region.removed), radius, span)

    def _outer_radius(self, region: FreeRegion, spacing: float) -> float:
        if self.size.outer_radius is None:
            return float(max(region.radius + _BUFFER_WIDTH * spacing, _DEFAULT_LEAST_OUTER * spacing))
        radius = check_length("outer_radius", self.size.outer_radius)
        least = max(region.radius, _LEAST_OUTER * spacing)
        if radius < least:
            raise ValueError(
                f"outer_radius must be at least {np.ceil(100 * least) / 100:g} Å for these free ions, not "
                f"{radius:g}; leave it out for the default."
            )
        return radius

    def _embedded(self, placement: Placement, region: FreeRegion, buffer: _Buffer) -> Embedded:
        """A soft host such as quartz reaches its long-wave form late, and may need a wider span."""
        span = max(buffer.span, self.least_span)
        while True:
            green = self._greens_function(span)
            try:
                return mott_littleton(
                    green,
                    region.free,
                    region.removed,
                    placement.added,
                    buffer.ions,
                    region.centres,
                    buffer.radius,
                )
            except IndefiniteError:
                if span > _MOST_WIDENING * buffer.span:
                    raise
            span *= _WIDENING

    def _greens_function(self, span: float) -> GreensFunction:
        if self.host.instability:
            raise ValueError(
                f"{self.host.instability} It has no harmonic response, so use another model or host, or free "
                "it of any constraint or fixed cell that keeps it from its stable phase."
            )
        return self.infinite_crystal.greens_function(_SPAN_STEP * np.ceil(span / _SPAN_STEP))
