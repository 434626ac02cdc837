"""The terms of three and four ions: angles, torsions and distances from a plane."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from itertools import permutations
from typing import ClassVar

from ..term_parameters import TermParameters
from ..validation import cutoff_radius, real, reals, shown
from .molecules import require_molecules, species_list


@dataclass(frozen=True)
class GroupTerm(TermParameters):
    """An energy for each group of ions of some `species`. The groups are listed once, at the start.

    Without `cutoffs` their ions are joined by the bonds of the model's `Molecules`. With them, each of the
    `links` lies between its entries of `rmins` and `cutoffs`, in Å between cores, and with `intra` all of
    the ions are in one molecule too.
    """

    species: tuple[str, ...]
    cutoffs: tuple[float, ...] = field(default=(), kw_only=True)
    rmins: tuple[float, ...] = field(default=(), kw_only=True)
    intra: bool = field(default=False, kw_only=True)

    # Pairs of places in the group. The first n − 1 are its bonds, and lead outwards from one centre.
    links: ClassVar[tuple[tuple[int, int], ...]]
    # The other orders of a group's ions that have the same energy.
    symmetries: ClassVar[tuple[tuple[int, ...], ...]]

    def __post_init__(self) -> None:
        form = type(self).__name__
        size = len(self.symmetries[0])
        object.__setattr__(self, "species", species_list(self.species, size, form))
        for item in fields(self):
            name = item.name
            value = getattr(self, item.name)
            if item.type is float:
                object.__setattr__(self, name, real(value, f"{form}'s {name}"))
            elif item.type is bool and not isinstance(value, bool):
                raise TypeError(f"{form}'s {name} must be True or False, not {shown(value)}.")
        self._check_ranges(form, sorted({size - 1, len(self.links)}))
        # One spelling for all orders of the species, so that they have one fingerprint.
        spellings = [(self.species, self.cutoffs, self.rmins), *map(self._reordered, self.symmetries)]
        for name, value in zip(("species", "cutoffs", "rmins"), min(spellings), strict=True):
            object.__setattr__(self, name, value)

    def _check_ranges(self, form: str, counts: list[int]) -> None:
        cutoffs = reals(self.cutoffs, f"{form}'s cutoffs")
        rmins = reals(self.rmins, f"{form}'s rmins")
        if cutoffs and len(cutoffs) not in counts:
            raise ValueError(f"{form} takes {' or '.join(map(str, counts))} cutoffs, not {len(cutoffs)}.")
        for cutoff in cutoffs:
            cutoff_radius(cutoff, f"Each of {form}'s cutoffs")
        if rmins and not (
            len(rmins) == len(cutoffs)
            and all(0 <= low < high for low, high in zip(rmins, cutoffs, strict=True))
        ):
            raise ValueError(f"{form}'s rmins must be one for each cutoff, and lie between 0 and it.")
        object.__setattr__(self, "cutoffs", cutoffs)
        object.__setattr__(self, "rmins", rmins if any(rmins) else ())
        object.__setattr__(self, "intra", self.intra and bool(cutoffs))

    def _reordered(
        self, order: tuple[int, ...]
    ) -> tuple[tuple[str, ...], tuple[float, ...], tuple[float, ...]]:
        """The species, cutoffs and rmins with the ions in another `order`."""
        places = [set(link) for link in self.links]
        sources = [places.index({order[a], order[b]}) for a, b in self.links]
        cutoffs, rmins = (
            tuple(values[link] for link in sources[: len(values)]) for values in (self.cutoffs, self.rmins)
        )
        return tuple(self.species[place] for place in order), cutoffs, rmins

    def named_species(self) -> tuple[str, ...]:
        return self.species

    def check_among(self, terms: Sequence[TermParameters]) -> None:
        if self.intra or not self.cutoffs:
            reason = "with intra=True" if self.intra else "without cutoffs"
            require_molecules(terms, f"The {self.form} {'-'.join(self.species)} {reason}")


@dataclass(frozen=True)
class Angle(GroupTerm, form="angle"):
    """The energy k·δ²/2 + k3·δ³/6 + k4·δ⁴/24 of an angle θ, where δ is θ − theta0 in radians.

    The groups of ions are listed once, from the structure that a calculation starts with.

    Attributes:
        species: Three species, with the vertex in the middle.
        k: In eV/rad².
        theta0: The angle at rest, in degrees.
        k3: In eV/rad³.
        k4: In eV/rad⁴.
        cosine: Whether δ is cos θ − cos theta0 instead.
        cutoffs: The longest distances in Å between cores: of the two bonds and, optionally, of the ends.
            Without them the term acts on the bonds of the model's `Molecules`.
        rmins: The shortest of each of those distances, in Å. By default they are zero.
        intra: Whether ions within the `cutoffs` must also be in one molecule.
    """

    k: float
    theta0: float
    k3: float = field(default=0.0, kw_only=True)
    k4: float = field(default=0.0, kw_only=True)
    cosine: bool = field(default=False, kw_only=True)

    links = ((1, 0), (1, 2), (0, 2))
    symmetries = ((2, 1, 0),)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not math.pi < self.theta0 <= 180:
            raise ValueError(f"Angle's theta0 must be in degrees, from 4 to 180, not {self.theta0:g}.")


@dataclass(frozen=True)
class Torsion(GroupTerm, form="torsion"):
    """The energy k·(1 + cos(n·φ − phase)) of a dihedral angle φ, which is zero for cis.

    The groups of ions are listed once, from the structure that a calculation starts with.

    Attributes:
        species: The four species of a chain.
        k: In eV.
        n: A whole number from 1 to 12.
        phase: 0 or 180, in degrees.
        cutoffs: The longest distances in Å between cores: of the three bonds and, optionally, of the ends.
            Without them the term acts on the bonds of the model's `Molecules`.
        rmins: The shortest of each of those distances, in Å. By default they are zero.
        intra: Whether ions within the `cutoffs` must also be in one molecule.
    """

    k: float
    n: int
    phase: float = 0.0

    links = ((1, 0), (1, 2), (2, 3), (0, 3))
    symmetries = ((3, 2, 1, 0),)

    def __post_init__(self) -> None:
        super().__post_init__()
        if real(self.n, "Torsion's n") not in range(1, 13):
            raise ValueError(f"Torsion's n must be a whole number from 1 to 12, not {self.n:g}.")
        if self.phase % 180:
            raise ValueError(f"Torsion's phase must be 0 or 180 degrees, not {self.phase:g}.")
        object.__setattr__(self, "n", int(self.n))
        object.__setattr__(self, "phase", self.phase % 360)


@dataclass(frozen=True)
class OutOfPlane(GroupTerm, form="out-of-plane"):
    """The energy k·d² + k4·d⁴, for the distance d of an ion from the plane of three others.

    The groups of ions are listed once, from the structure that a calculation starts with.

    Attributes:
        species: That ion's species, and then the other three.
        k: In eV/Å².
        k4: In eV/Å⁴.
        cutoffs: The longest distances in Å from that ion's core to the other three.
            Without them the term acts on the bonds of the model's `Molecules`.
        rmins: The shortest of each of those distances, in Å. By default they are zero.
        intra: Whether ions within the `cutoffs` must also be in one molecule.
    """

    k: float
    k4: float = 0.0

    links = ((0, 1), (0, 2), (0, 3))
    symmetries = tuple((0, *ends) for ends in permutations((1, 2, 3)))[1:]
