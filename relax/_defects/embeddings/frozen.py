"""Free ions in an infinite crystal that does not move. docs/method/embedding.md derives the energy."""

import math
from collections.abc import Sequence
from fractions import Fraction

from ..._records.size import Size
from ...potentials._interface import Array, frozen
from ...structures._interface import Placement
from .cluster import Cluster
from .displacements import Displacements
from .embedded import EmbeddedDefect


class Frozen(Cluster):
    """The cluster whose surroundings stay on their sites."""

    name = "frozen"
    title = "frozen embedding"
    limit = "frozen crystal"

    @classmethod
    def check(cls, size: Size) -> None:
        if size.tolerance is not None:
            raise ValueError(
                f"The {cls.title} leaves out the crystal's response, so no size that fits would meet a "
                "tolerance; leave out one of the two."
            )
        if size.outer_radius is not None:
            raise ValueError(f"The {cls.title} has no outer_radius; leave it out.")

    def embed(self, placement: Placement) -> EmbeddedDefect:
        region = self.free_region(placement)
        embedded = frozen(self.infinite_crystal.lattice, region.free, region.removed, placement.added)
        return self.cluster_defect(placement, region, embedded)

    def error(self, counts: Sequence[int], energies: Array, runs: Sequence[Displacements]) -> float:
        """No size shows how much the crystal's response would add."""
        return math.inf

    @staticmethod
    def size_power(charge: float) -> Fraction:
        """The polarisation beyond the free ions is missing, and a charge's falls as 1/radius."""
        return Fraction(1, 3) if charge else Fraction(1)

    @staticmethod
    def shares_errors(per_member: bool) -> bool:
        """Members that share one count of neighbours get fewer each, and nothing else responds for them."""
        return per_member
