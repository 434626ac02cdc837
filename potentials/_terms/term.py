"""What one kind of energy supplies."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TypeAlias

from .._model import ForceField
from .._model.forms import Array
from .._model.kinds import Kind
from .._sums.contributions import SiteSum
from .._sums.interactions import Interaction, Kernel, discontinuities_of
from .._sums.long_range import LongRange
from .._sums.neighbourhood import Neighbourhood

# The distances in Å from a particle of the first kind to its neighbours of the second, in a perfect crystal.
Surroundings: TypeAlias = Mapping[tuple[Kind, Kind], Array]


class Term:
    """One kind of energy of a `model`, among particles of the given `kinds`.

    A term overrides the members that describe it, and leaves the others empty. None of them knows
    of cells, clusters or wave vectors, and all of those take their energy from here alone.
    """

    def __init__(self, model: ForceField, kinds: tuple[Kind, ...]) -> None:
        self.model = model
        self.kinds = kinds

    def between_ions(self, first: Kind, second: Kind) -> Kernel | None:
        """What acts, within a cutoff, between two particles of different ions."""
        return None

    def within_ion(self, core: Kind, shell: Kind) -> Kernel | None:
        """What acts between a core and its own shell."""
        return None

    def long_range(self) -> Sequence[LongRange]:
        """The potentials qᵢqⱼφ(r) that act between particles of different ions at any distance."""
        return ()

    @property
    def reach(self) -> float:
        """In Å, the farthest that a site can be from a centre whose energy it changes; 0 without `bind`."""
        return 0.0

    @property
    def bonded(self) -> bool:
        """Whether `bind` is called once, at the start, and not again when ions have found new neighbours."""
        return False

    def bind(self, sites: Neighbourhood) -> Callable[[Array], SiteSum]:
        """All other energy, as a function of the (m, 3) positions of the sites: the sum over the centres."""
        raise NotImplementedError

    def steps(self, first: Kind, second: Kind, surroundings: Surroundings) -> Iterator[tuple[float, float]]:
        """Each distance in Å at which a pair's energy may jump, and by how much in eV it is higher inside."""
        if kernel := self.between_ions(first, second):
            for found in discontinuities_of(Interaction((kernel,))):
                yield found.radius, -found.step
