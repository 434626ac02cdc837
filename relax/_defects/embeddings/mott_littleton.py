"""Free ions in an infinite crystal that responds harmonically. See docs/method/embedding.md."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._hosts.host import Host
from ...potentials._interface import (
    Embedded,
    GreensFunction,
    IndefiniteError,
    Lattice,
    Sites,
    check_size,
    mott_littleton,
    needed_span,
)
from ...structures._interface import SHELL_WIDTH, Placement, check_length
from .protocol import EmbeddedDefect, Embedding, Size
from .regions import FreeRegion, cluster_defect, free_region

# The default outer radius, in mean spacings between ions: its margin beyond the free ions, and its least
# value, beyond which the defect has to act as charges and dipoles alone.
_BUFFER_WIDTH, _LEAST_OUTER = 1.7, 4.0
_SPAN_STEP = 4.0  # Å. Spans are rounded up to this, so that similar defects share a Green's function.
_WIDER, _WIDEST = 1.4, 2.5  # A span that is too narrow grows by the first, until it has grown by the second.
_DENSE_VARIABLES = 2400  # The Hessian is dense in any case, so factorising it pays up to this size.


class MottLittleton(Embedding):
    name, title = "mott-littleton", "Mott-Littleton embedding"
    periodic, screens = False, True

    def embed(self, host: Host, placement: Placement, size: Size) -> EmbeddedDefect:
        region = free_region(host, placement, size)
        buffer = _buffer(host.crystal.lattice, region, size.outer_radius)
        span = max(buffer.span, size.least_span)
        defect = cluster_defect(host, placement, region, _embedded(host, placement, region, buffer, span))
        return replace(
            defect,
            sizes={**defect.sizes, "outer_radius": buffer.radius, "buffer_ions": len(buffer.ions)},
            solver="dense" if defect.system.start.size <= _DENSE_VARIABLES else "auto",
        )

    def prepare(self, host: Host, placements: Sequence[Placement], size: Size, margin: float) -> Size:
        regions = (free_region(host, placement, size) for placement in placements)
        span = margin + max(_buffer(host.crystal.lattice, r, size.outer_radius).span for r in regions)
        _greens_function(host, span)  # The host keeps it.
        return replace(size, least_span=span)


@dataclass(frozen=True, eq=False)
class _Buffer:
    """The `ions` within `radius` Å that are not free, and the `span` in Å of the Green's function needed."""

    ions: Sites
    radius: float
    span: float


def _buffer(lattice: Lattice, region: FreeRegion, radius: float | None) -> _Buffer:
    if radius is None:
        radius = max(region.radius + _BUFFER_WIDTH * lattice.spacing, _LEAST_OUTER * lattice.spacing)
    least = max(region.radius, 3 * lattice.spacing)
    if check_length("outer_radius", radius) < least:
        raise ValueError(
            f"outer_radius must be at least {np.ceil(100 * least) / 100:g} Å for these free ions, not "
            f"{radius:g}; leave it out for the default."
        )
    # First from the volume of one sphere, so that a huge radius is refused before its ions are listed.
    check_size(4 / 3 * np.pi * min(radius, 1e6) ** 3 * len(lattice.x) / lattice.volume)
    ions = lattice.ions_near(region.centres, radius + SHELL_WIDTH)
    check_size(len(lattice.particles_of(ions)))
    span = needed_span(lattice, region.centres, radius)
    return _Buffer(ions.without(region.free + region.removed), float(radius), span)


def _embedded(host: Host, placement: Placement, region: FreeRegion, buffer: _Buffer, span: float) -> Embedded:
    """A soft host such as quartz reaches its long-wave form late, and may need more than the `span`."""
    green = _greens_function(host, span)
    try:
        return mott_littleton(
            green, region.free, region.removed, placement.added, buffer.ions, region.centres, buffer.radius
        )
    except IndefiniteError:
        if span > _WIDEST * buffer.span:
            raise
    return _embedded(host, placement, region, buffer, _WIDER * span)


def _greens_function(host: Host, span: float) -> GreensFunction:
    if host.instability:
        raise ValueError(
            f"{host.instability} It has no harmonic response, so use another model or host, or the "
            "frozen embedding."
        )
    return host.crystal.greens_function(_SPAN_STEP * np.ceil(span / _SPAN_STEP))
