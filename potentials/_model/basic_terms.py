"""The terms that `ForceField` makes of its `charges`, `shells` and `pairs`, for its one list of terms."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from .forms import PairPotential
from .shell import Shell
from .term_parameters import TermParameters


@dataclass(frozen=True)
class IonCharge(TermParameters):
    """The total `charge` in e of an ion of some `species`, core and shell together."""

    species: str
    charge: float

    def named_species(self) -> tuple[str, ...]:
        return (self.species,)


@dataclass(frozen=True)
class IonShell(TermParameters):
    """The `shell` of an ion of some `species`."""

    species: str
    shell: Shell

    def named_species(self) -> tuple[str, ...]:
        return (self.species,)


@dataclass(frozen=True)
class ShortRange(TermParameters):
    """A short-range `potential` between two `species`. Several for the same two add up."""

    species: tuple[str, str]
    potential: PairPotential

    def named_species(self) -> tuple[str, ...]:
        """The two species."""
        return self.species


def basic_terms(
    charges: Mapping[str, float], shells: Mapping[str, Shell], pairs: Mapping[tuple[str, str], PairPotential]
) -> Iterator[TermParameters]:
    """One term for each charge, for each shell, and for each form in the potential of a pair."""
    for species, charge in charges.items():
        yield IonCharge(species, charge)
    for species, shell in shells.items():
        yield IonShell(species, shell)
    for pair, potential in pairs.items():
        for form in potential.terms:
            yield ShortRange(pair, form)


def as_keywords(terms: Iterable[TermParameters]) -> dict[str, Any]:
    """The `charges`, `shells`, `pairs` and `terms` with which a `ForceField` has this list of terms."""
    charges: dict[str, float] = {}
    shells: dict[str, Shell] = {}
    pairs: dict[tuple[str, str], PairPotential] = {}
    others: list[TermParameters] = []
    for term in terms:
        if isinstance(term, IonCharge):
            charges[term.species] = term.charge
        elif isinstance(term, IonShell):
            shells[term.species] = term.shell
        elif type(term) is ShortRange:  # A `MolecularPair` is written among the others.
            first, second = term.species
            pair = (second, first) if (second, first) in pairs else (first, second)
            pairs[pair] = pairs[pair] + term.potential if pair in pairs else term.potential
        else:
            others.append(term)
    return {"charges": charges, "shells": shells, "pairs": pairs, "terms": others}
