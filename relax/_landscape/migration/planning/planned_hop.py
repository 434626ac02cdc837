"""A hop that is still to be computed."""

from dataclasses import dataclass

from ...._defects.configuration import Configuration
from ...._defects.points import Points, SymmetryOperation
from ...._hosts.host import Host
from ....potentials._interface import Array
from ..hop_result import Hop, HopPath, StationaryPoint, hop_name
from .mechanisms import MovingIons
from .states import StateImage, States


@dataclass(frozen=True, eq=False)
class HopEnd:
    """The state in which a hop starts or ends: its `name`, which `image` it is, and its `configuration`."""

    name: str
    image: StateImage
    configuration: Configuration


@dataclass(frozen=True, eq=False)
class PlannedHop:
    """One of a set of equivalent hops, with all that a worker needs to compute it.

    Attributes:
        start, end: The states that it joins.
        mechanism, multiplicity, separations: As in `Hop`.
        moving: The ions that move.
        symmetries: The operations that leave the hop as it is, or reverse it.
        twin_of: The hop between the same ends whose route this one mirrors, in a supercell of low symmetry.
        saddle_guess: Where the search for the saddle starts, for a twin or for a hop that was met by chance.
        detour: The moving ions halfway along a path that bends past an ion in the way.
    """

    start: HopEnd
    end: HopEnd
    mechanism: str
    multiplicity: int
    separations: tuple[float, ...]
    moving: MovingIons
    symmetries: list[SymmetryOperation]
    twin_of: "PlannedHop | None" = None
    saddle_guess: Configuration | None = None
    detour: Points | None = None

    @property
    def distance(self) -> float:
        """From the start to the end, in Å."""
        return self.start.image.distance_to(self.end.image)

    @property
    def middle(self) -> Array:
        """(3,) halfway from the start to the end, in Å."""
        return (self.start.image.position + self.end.image.position) / 2

    @property
    def name(self) -> str:
        """As in `Hop`."""
        return hop_name(self.start.name, self.end.name, self.distance, self.mechanism)

    def ends_in(self, states: States, image: StateImage) -> bool:
        """Whether an image of one of the `states` is the start or the end of this hop."""
        return states.are_same(image, self.start.image) or states.are_same(image, self.end.image)

    def with_outcome(self, outcome: str, message: str) -> Hop:
        """The result of this hop with its geometry and its outcome, and with no path or energies."""
        vector = self.end.image.position - self.start.image.position
        return Hop(
            start=self.start.name,
            end=self.end.name,
            mechanism=self.mechanism,
            vector=tuple(vector.tolist()),
            multiplicity=self.multiplicity,
            separations=self.separations,
            outcome=outcome,
            message=message,
        )

    def configuration_at(self, host: Host, path: HopPath, point: StationaryPoint) -> Configuration:
        """That of a minimum or a saddle on the `path` that was found for this hop."""
        return Configuration.of(host.atoms, path.frame(point.frame), path.replaced, near=self.middle)
