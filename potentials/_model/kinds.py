"""A model as the sums see it: kinds of particle, and the radial potential between two of them."""

import warnings
import weakref
from dataclasses import dataclass
from typing import TypeVar

from .basic_terms import ShortRange
from .bonded.molecules import acts_between_molecules
from .embedded_atom.parameters import EmbeddedPair
from .force_field import ForceField
from .ion_types import species_named
from .radial import Radial
from .term_parameters import TermParameters, ion_types_of
from .validation import ForceFieldWarning

_Term = TypeVar("_Term", bound=TermParameters)

# Each living model's radials, by the model's id: two Python functions may differ where the
# fingerprint does not sample them, so equal models must not share an entry.
_RADIALS: dict[int, dict[frozenset["Kind"], Radial | None]] = {}


@dataclass(frozen=True)
class Kind:
    """A kind of particle: the core or the shell of a species, with its own charge in e."""

    species: str
    shell: bool
    charge: float


def kinds_of(model: ForceField, species: str) -> tuple[Kind, ...]:
    """The core of a species, followed by its shell if it has one."""
    species = species_named(model, species)
    charge = model.charges[species]
    shell = model.shells.get(species)
    if shell is None:
        return (Kind(species, shell=False, charge=charge),)
    core = Kind(species, shell=False, charge=charge - shell.charge)
    return core, Kind(species, shell=True, charge=shell.charge)


def kind_named(model: ForceField, name: str) -> Kind:
    """The kind that a term acts on: for "O" the shell if there is one, and for "O core" the core."""
    species, _, part = name.partition(" ")
    return kinds_of(model, species)[0 if part == "core" else -1]


def kinds_in(model: ForceField, term: TermParameters) -> tuple[Kind, ...]:
    """The kind of each species that a term names."""
    return tuple(kind_named(model, name) for name in term.named_species())


def terms_between(model: ForceField, of_class: type[_Term], first: Kind, second: Kind) -> list[_Term]:
    """The model's terms of a class that act between two kinds, in either order."""
    return [term for term in model.terms_of(of_class) if set(kinds_in(model, term)) == {first, second}]


def radial_between(model: ForceField, first: Kind, second: Kind) -> Radial | None:
    """The short-range potential between two kinds of particle on ions that no bonds join, if there is one.

    A model always returns the same object for a pair, and warns of a missing term once.
    """
    if id(model) not in _RADIALS:
        _RADIALS[id(model)] = {}
        weakref.finalize(model, _RADIALS.pop, id(model), None)
    radials = _RADIALS[id(model)]
    pair = frozenset((first, second))
    if pair not in radials:
        terms = filter(acts_between_molecules, terms_between(model, ShortRange, first, second))
        forms = tuple(form for term in terms for form in term.potential.terms)
        radials[pair] = Radial(forms, model.cutoff, model.cutoff_mode) if forms else None
        is_outermost = all(kind == kind_named(model, kind.species) for kind in pair)
        if not forms and is_outermost:
            _warn_if_missing(model, first.species, second.species)
    return radials[pair]


def _warn_if_missing(model: ForceField, a: str, b: str) -> None:
    """Like charges often have no term on purpose; other ions would fall into each other."""
    short_range = model.terms_of(ShortRange)
    if not short_range:  # Point charges, or a file of embedded atoms, leave a pair out on purpose.
        return
    given = [ion_types_of(term) for term in (*short_range, *model.terms_of(EmbeddedPair))]
    if {a, b} in given:
        return
    product = model.charges[a] * model.charges[b]
    if product < 0 or (product == 0 and a != b):
        consequence = "so nothing keeps them apart"
    elif {a} in given and {b} in given:
        consequence = f"though it has {a}-{a} and {b}-{b}; add one for a mixed crystal"
    else:
        return
    message = f"The model {model.name} has no short-range term between {a} and {b}, {consequence}."
    warnings.warn(message, ForceFieldWarning, stacklevel=2)
