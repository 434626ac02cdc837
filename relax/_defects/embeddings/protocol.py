"""What the workflows ask of an embedding."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import ClassVar, Self

import numpy as np

from ..._base import Note
from ..._base.crystals import symmetry
from ..._hosts.host import Host
from ..._records.size import Size
from ...potentials._interface import Array, Indices
from ...structures._interface import Placement
from .displacements import Displacements
from .embedded import EmbeddedDefect

DEFAULT_TOLERANCE = 0.02  # eV. It is less than kT at room temperature.
GROWTH = 2.0  # Each size has about so many times the ions of the last.


@dataclass(frozen=True, eq=False, kw_only=True)
class Embedding(ABC):
    """A way to surround the defects of a host, at one definite size.

    Attributes:
        host: The relaxed crystal.
        size: What the user asked for, with the defaults written out. Results and folders record it, and it
            stays as it is while the embedding grows. With a tolerance, the embedding starts at its smallest.
        notes: What the user is told of a size that was chosen for them.
        name: What the arguments and stored results call this kind of embedding.
        title: What a summary calls it.
        limit: The crystal whose energies it approaches as it grows. Energies can be combined only if they
            have the same limit.
    """

    name: ClassVar[str]
    title: ClassVar[str]
    limit: ClassVar[str] = "responding crystal"

    host: Host
    size: Size
    notes: tuple[Note, ...] = ()

    # Choosing the size

    @classmethod
    @abstractmethod
    def check(cls, size: Size) -> None:
        """Refuse arguments that this kind of embedding cannot take, in any host."""

    @classmethod
    @abstractmethod
    def settled(cls, host: Host, size: Size) -> Self:
        """The embedding of a size that has passed `check`, with defaults for all that it leaves open."""

    def for_complex(self) -> Self:
        """The embedding for a complex whose energy is to be compared with those of its members in this."""
        return self

    def for_hops(self) -> Self:
        """The embedding for hops, which treats both of a hop's sites alike."""
        return self

    def with_symmetry(self, rotations: Array) -> Self:
        """The embedding for a defect that is to keep its point group, which has the `rotations` (m, 3, 3)."""
        return self

    def with_tolerance(self, tolerance: float) -> Self:
        """The embedding that grows to another `tolerance` in eV. One of a fixed size stays as it is."""
        if self.size.tolerance is None:
            return self
        return replace(self, size=replace(self.size, tolerance=tolerance))

    # Using it

    @abstractmethod
    def embed(self, placement: Placement) -> EmbeddedDefect:
        """The defect in its surroundings."""

    @abstractmethod
    def check_room(self, placements: Sequence[Placement], pair_distance: float) -> None:
        """Refuse a size that cannot hold these defects, or pairs of them up to `pair_distance` Å apart."""

    def prepared(self, placements: Sequence[Placement], margin: float) -> Self:
        """The embedding once all is computed that these defects, and complexes `margin` Å wider, share."""
        return self

    def kept_operations(self) -> Indices:
        """The numbers of the host's symmetry operations that take a defect into one of the same energy."""
        return np.arange(len(symmetry(self.host.atoms).rotations))

    # Growing to a tolerance

    @abstractmethod
    def larger(self, placement: Placement, n_ions: int, runs: Sequence[Displacements]) -> Self:
        """The next size, after this one had `n_ions` free ions and reached the structures `runs`, if any."""

    @abstractmethod
    def error(self, counts: Sequence[int], energies: Array, runs: Sequence[Displacements]) -> float:
        """The estimated distance in eV from the dilute limit, or infinity if it cannot be told yet.

        It is that of the last of k sizes, which had `counts` (k,) of free ions and gave m `energies` each
        (k, m). `runs` are the structures of the last size.
        """

    # Reading results, which name only the kind of their embedding

    @staticmethod
    def size_power(charge: float) -> Fraction:
        """The power of 1/N as which the energy of a defect with a `charge` converges in an ionic crystal."""
        return Fraction(1)

    @staticmethod
    def shares_errors(per_member: bool) -> bool:
        """Whether a complex has the errors of its members at one size, so that they cancel.

        With `per_member`, each member has the free ions around it that it has alone.
        """
        return True

    @staticmethod
    def uncorrected(energy: float) -> float | None:
        """An `energy` before its corrections, as a result gives it: None where nothing is corrected."""
        return None
