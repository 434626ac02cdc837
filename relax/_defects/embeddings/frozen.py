"""Free ions in an infinite crystal that does not move. docs/method/embedding.md derives the energy."""

from ..._hosts.host import Host
from ...potentials._interface import frozen
from ...structures._interface import Placement
from .protocol import EmbeddedDefect, Embedding, Size
from .regions import cluster_defect, free_region


class Frozen(Embedding):
    name, title = "frozen", "frozen embedding"
    periodic, screens = False, False

    def embed(self, host: Host, placement: Placement, size: Size) -> EmbeddedDefect:
        if size.outer_radius is not None:
            raise ValueError("The frozen embedding has no outer_radius; leave it out.")
        region = free_region(host, placement, size)
        embedded = frozen(host.crystal.lattice, region.free, region.removed, placement.added)
        return cluster_defect(host, placement, region, embedded)
