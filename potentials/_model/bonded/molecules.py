"""Molecules: what counts as a bond, and the pair terms that depend on how two ions are bonded."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

from ..basic_terms import ShortRange
from ..forms import PairPotential
from ..term_parameters import TermParameters
from ..user_function import check_derivatives
from ..validation import cutoff_radius, ion_type, real, shown, suggestion


class Relation(IntEnum):
    """How two ions are bonded."""

    BONDED = 0
    COMMON_NEIGHBOUR = 1
    FARTHER_IN_MOLECULE = 2
    APART = 3


# The relations in which a term of each scope acts. The names are GULP's: x13 leaves out 1-2 and 1-3 pairs.
SCOPES = {
    name: frozenset(map(Relation, relations))
    for name, relations in {
        "all": (0, 1, 2, 3),
        "bond": (0,),
        "intra": (0, 1, 2),
        "intra x12": (1, 2),
        "intra x13": (2,),
        "inter": (3,),
        "x12": (1, 2, 3),
        "x13": (2, 3),
    }.items()
}
# Those that a potential which is summed to infinity can have.
UNBOUNDED_SCOPES = tuple(name for name, relations in SCOPES.items() if Relation.APART in relations)


@dataclass(frozen=True)
class Molecules(TermParameters, form="molecules"):
    """Groups the ions into molecules, by their distances in the structure that a calculation starts from.

    Attributes:
        bonds: Rows such as ("S", "O", 2.0): two species, and the longest bond between their cores in Å.
        coulomb: Where the Coulomb energy acts: "inter" (between molecules only), "x13" (except between
            ions that are one or two bonds apart), "x12" (except along bonds) or "all".
        size: In Å, the diameter of a sphere about its centre that holds any molecule.
    """

    bonds: tuple[tuple[str, str, float], ...]
    coulomb: str = "inter"
    size: float = 8.0

    def __post_init__(self) -> None:
        rows: object = self.bonds
        if not isinstance(rows, list | tuple) or not all(
            isinstance(row, list | tuple) and len(row) == 3 for row in rows
        ):
            raise TypeError(f"The bonds must be a list of rows such as ('S', 'O', 2.0), not {shown(rows)}.")
        lengths: dict[tuple[str, str], float] = {}
        for first, second, length in rows:
            a, b = sorted(map(ion_type, (first, second)))
            if (a, b) in lengths:
                raise ValueError(f"The bond {a}-{b} is given twice; give it once.")
            lengths[a, b] = cutoff_radius(length, f"The length of the bond {a}-{b}")
        object.__setattr__(self, "bonds", tuple((*pair, lengths[pair]) for pair in sorted(lengths)))
        object.__setattr__(self, "size", cutoff_radius(self.size, "The size of a molecule"))
        check_scope(self.coulomb, "The Coulomb energy", UNBOUNDED_SCOPES)

    def named_species(self) -> tuple[str, ...]:
        return tuple(name for a, b, _ in self.bonds for name in (a, b))

    def check_among(self, terms: Sequence[TermParameters]) -> None:
        if sum(isinstance(term, Molecules) for term in terms) > 1:
            raise ValueError("A model takes one Molecules; give it all the bonds.")


@dataclass(frozen=True)
class MolecularPair(ShortRange, form="molecular-pair"):
    """A pair potential that depends on how two ions are bonded. The model needs `Molecules`.

    One that acts only within molecules is never cut off: its own `rmin` and `cutoff` choose the pairs at
    the start.

    Attributes:
        species: The two species, written as in a pair.
        potential: Any pair form, or a sum of them.
        scope: Where it acts: `"bond"` (along bonds), `"intra"` (within molecules) or `"inter"` (between
            them). `"x12"` is everywhere but along bonds, and `"x13"` also leaves out ions with a common
            neighbour. `"intra x12"` and `"intra x13"` are the same within molecules only.
    """

    scope: str

    def __post_init__(self) -> None:
        object.__setattr__(self, "species", tuple(sorted(species_list(self.species, 2, "MolecularPair"))))
        if not isinstance(self.potential, PairPotential):
            raise TypeError(
                f"A MolecularPair needs a potential such as Morse(D, a, r0), not {shown(self.potential)}."
            )
        check_derivatives(self.potential)
        check_scope(self.scope, "A MolecularPair", [name for name in SCOPES if name != "all"])

    def check_among(self, terms: Sequence[TermParameters]) -> None:
        require_molecules(terms, f"The {self.scope!r} pair {'-'.join(self.species)}")


@dataclass(frozen=True)
class Dispersion(TermParameters, form="dispersion"):
    """The energy −C/r⁶ between two species, summed to infinity.

    Attributes:
        species: The two species, written as in a pair.
        C: In eV·Å⁶.
        rmin: The distance in Å below which it is zero.
        scope: `"all"`, or with `Molecules` one of `"inter"`, `"x12"` and `"x13"`, as for a `MolecularPair`.
    """

    species: tuple[str, str]
    C: float
    rmin: float = 0.0
    scope: str = "all"

    def __post_init__(self) -> None:
        object.__setattr__(self, "species", tuple(sorted(species_list(self.species, 2, "Dispersion"))))
        object.__setattr__(self, "C", real(self.C, "Dispersion's C"))
        object.__setattr__(self, "rmin", cutoff_radius(self.rmin, "Dispersion's rmin") if self.rmin else 0.0)
        check_scope(self.scope, "A Dispersion", UNBOUNDED_SCOPES)

    def named_species(self) -> tuple[str, ...]:
        return self.species

    def check_among(self, terms: Sequence[TermParameters]) -> None:
        if self.scope != "all":
            require_molecules(terms, f"The {self.scope!r} dispersion {'-'.join(self.species)}")


def acts_between_molecules(term: ShortRange) -> bool:
    """Whether a pair's potential acts between two ions that no bonds join."""
    return not isinstance(term, MolecularPair) or Relation.APART in SCOPES[term.scope]


def check_scope(scope: object, what: str, choices: Sequence[str]) -> None:
    if not isinstance(scope, str) or scope not in choices:
        raise ValueError(f"{what} cannot have the scope {shown(scope)}{suggestion(str(scope), choices)}")


def require_molecules(terms: Sequence[TermParameters], what: str) -> None:
    if not any(isinstance(term, Molecules) for term in terms):
        raise ValueError(f"{what} depends on bonds; add Molecules(bonds) to the model's terms.")


def species_list(names: object, count: int, form: str) -> tuple[str, ...]:
    """Return `names` as a tuple of `count` strings."""
    if (
        not isinstance(names, list | tuple)
        or len(names) != count
        or not all(isinstance(name, str) for name in names)
    ):
        raise TypeError(f"{form}'s species must be a tuple of {count} names, not {shown(names)}.")
    return tuple(names)
