"""The force field: charges, shells, short-range pair potentials and further terms."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from types import MappingProxyType
from typing import Any, TypeVar

from ..._base import write_text
from . import schema
from .basic_terms import basic_terms
from .forms import PairPotential
from .radial import CUTOFF_MODES, CutoffMode
from .shell import Shell
from .term_parameters import TermParameters
from .user_function import check_derivatives
from .validation import cutoff_radius, ion_type, real, shown, suggestion

_Parameters = TypeVar("_Parameters", bound=TermParameters)


class _Pairs(Mapping[tuple[str, str], PairPotential]):
    """A read-only mapping that finds a pair in either order."""

    def __init__(self, pairs: dict[tuple[str, str], PairPotential]) -> None:
        self._pairs = pairs

    def __getitem__(self, key: tuple[str, str]) -> PairPotential:
        if isinstance(key, tuple) and key[::-1] in self._pairs:
            return self._pairs[key[::-1]]
        return self._pairs[key]

    def __iter__(self) -> Iterator[tuple[str, str]]:
        return iter(self._pairs)

    def __len__(self) -> int:
        return len(self._pairs)

    def __repr__(self) -> str:
        return repr(self._pairs)


@dataclass(frozen=True, eq=False, repr=False)
class ForceField:
    """An immutable model. Two are equal when their physics is, whatever their names.

    Attributes:
        charges: The total charge of each species, in e. It may be left out if none is charged. A species
            is an element, or an ion type such as `"Ce_3+"`, whose suffix must not start with a letter.
        pairs: The short-range potential of each pair of species, such as `{("Mg", "O"): Buckingham(…)}`.
            A pair is found in either order. It acts on the shell of an ion that has one; write `"O core"`
            for the core instead.
        shells: The `Shell` of each polarisable species.
        cutoff: The range in Å of the forms that have none of their own.
        cutoff_mode: How a form ends: `"taper"` (smoothly, over the last tenth of its range), `"shift"`
            (the energy is moved to be zero at the cutoff) or `"truncate"`.
        name: A name for reports.
        source: Where the parameters come from.
        terms: The energies beyond charges, shells and pairs, such as an `Angle` or a `Density`.
    """

    charges: Mapping[str, float] = field(default_factory=dict)
    pairs: Mapping[tuple[str, str], PairPotential] = field(default_factory=dict)
    shells: Mapping[str, Shell] = field(default_factory=dict)
    cutoff: float = 10.0
    cutoff_mode: CutoffMode = "taper"
    name: str = "custom"
    source: str = ""
    terms: Sequence[TermParameters] = ()

    def __post_init__(self) -> None:
        for name in ("name", "source", "cutoff_mode"):
            if not isinstance(getattr(self, name), str):
                raise TypeError(f"A model's {name} must be text, not {shown(getattr(self, name))}.")
        if self.cutoff_mode not in CUTOFF_MODES:
            advice = suggestion(self.cutoff_mode, CUTOFF_MODES)
            raise ValueError(f"There is no cutoff_mode {shown(self.cutoff_mode)}{advice}")
        object.__setattr__(self, "cutoff", cutoff_radius(self.cutoff, "The model's cutoff"))
        shells = {ion_type(symbol): shell for symbol, shell in _items(self.shells, "shells")}
        for symbol, shell in shells.items():
            if not isinstance(shell, Shell):
                raise TypeError(f"The shell of {symbol} must be a Shell(charge, spring), not {shown(shell)}.")
        object.__setattr__(self, "shells", MappingProxyType(shells))
        object.__setattr__(self, "pairs", self._checked_pairs())
        object.__setattr__(self, "terms", self._checked_terms())
        object.__setattr__(self, "charges", MappingProxyType(self._checked_charges()))

    def _checked_pairs(self) -> _Pairs:
        pairs: dict[tuple[str, str], PairPotential] = {}
        for key, potential in _items(self.pairs, "pairs"):
            if not isinstance(key, tuple) or len(key) != 2:
                raise TypeError(f"A pair must be two species such as ('Zr', 'O'), not {shown(key)}.")
            a, b = self._pair_member(key[0]), self._pair_member(key[1])
            if not isinstance(potential, PairPotential):
                raise TypeError(
                    f"The pair {a}-{b} needs a potential such as Buckingham(A, rho), not {shown(potential)}."
                )
            if (a, b) in pairs or (b, a) in pairs:
                raise ValueError(f"The pair {a}-{b} is given twice; give it once and add its terms with +.")
            for term in potential.terms:
                if term.rmin >= (term.cutoff or self.cutoff):
                    raise ValueError(f"A term of {a}-{b} starts at {term.rmin:g} Å, beyond its cutoff.")
            check_derivatives(potential, self.cutoff)
            pairs[a, b] = potential
        return _Pairs(pairs)

    def _checked_terms(self) -> tuple[TermParameters, ...]:
        if not isinstance(self.terms, list | tuple):
            raise TypeError(f"A model's terms must be a list, not {shown(self.terms)}.")
        for term in self.terms:
            if not (isinstance(term, TermParameters) and hasattr(term, "form")):
                advice = "; a pair potential belongs in pairs" if isinstance(term, PairPotential) else ""
                raise TypeError(f"A model's terms cannot hold {shown(term)}{advice}.")
            for name in term.named_species():
                self._pair_member(name)
            term.check_among(self.terms)
        return tuple(self.terms)

    def _pair_member(self, name: str) -> str:
        """Spell a member of a pair as "O", or as "O core" for the core under a shell."""
        if not isinstance(name, str):
            raise TypeError(f"A species must be a chemical symbol such as 'O', not {shown(name)}.")
        symbol, _, part = name.partition(" ")
        ion_type(symbol)
        if part not in ("", "core", "shell"):
            raise ValueError(f"Cannot read {shown(name)} in a term; write '{symbol}' or '{symbol} core'.")
        if part == "shell" and symbol not in self.shells:
            raise ValueError(f"A term names the shell of {symbol}, which has none; add it to the shells.")
        return name if part == "core" and symbol in self.shells else symbol

    def _checked_charges(self) -> dict[str, float]:
        charges = {ion_type(s): real(q, f"The charge of {s}") for s, q in _items(self.charges, "charges")}
        ionic = any(charges.values()) or bool(self.shells)
        terms = (*basic_terms({}, self.shells, self.pairs), *self.terms)
        for symbol in (name.split()[0] for term in terms for name in term.named_species()):
            if ionic and symbol not in charges:
                raise ValueError(
                    f"The model has terms for {symbol} but no charge; give one, 0 if it is neutral."
                )
            charges.setdefault(symbol, 0.0)
        if not charges:
            raise ValueError("The model is empty; give it charges, pairs or both.")
        return charges

    @property
    def species(self) -> tuple[str, ...]:
        """The ion types that the model covers."""
        return tuple(self.charges)

    @cached_property
    def _all_terms(self) -> tuple[TermParameters, ...]:
        """The model's one list. `charges`, `shells` and `pairs` are short ways to write its first entries."""
        return (*basic_terms(self.charges, self.shells, self.pairs), *self.terms)

    def terms_of(self, kind: type[_Parameters]) -> list[_Parameters]:
        """Pick the model's terms of one class.

        Args:
            kind: A class such as `Angle`.

        Returns:
            Those terms, in the order in which they were given.
        """
        if kind not in self._terms_by_class:
            self._terms_by_class[kind] = [term for term in self._all_terms if isinstance(term, kind)]
        return self._terms_by_class[kind].copy()

    @cached_property
    def _terms_by_class(self) -> dict[type, list[Any]]:
        """What `terms_of` has found. Every pair of kinds asks, and a library has hundreds of terms."""
        return {}

    @cached_property
    def fingerprint(self) -> str:
        """A hash of the parameters that ignores the name, the source and the order of entries."""
        return schema.fingerprint_of(self.to_dict())

    def to_dict(self) -> dict[str, Any]:
        """Describe the model in JSON's types, in the layout of its TOML file.

        Returns:
            The description. A `UserFunction` appears as its name and some of its values.
        """
        settings = {name: getattr(self, name) for name in schema.SETTINGS}
        return schema.describe(settings, self._all_terms)

    @staticmethod
    def from_dict(data: Mapping[str, Any]) -> "ForceField":
        """Rebuild a model.

        Args:
            data: What `to_dict` gives, or gave in an earlier release.

        Returns:
            The model.

        Raises:
            ValueError: A key is unknown or missing, a value is wrong, or the model had a `UserFunction`.
        """
        return ForceField(**schema.model_arguments(data))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model as a TOML file that `load` reads.

        Args:
            path: The file, which is replaced if it exists.

        Raises:
            ValueError: The model has a `UserFunction`, which no file can hold.
        """
        import tomli_w

        data = self.to_dict()
        for entry in (*data["pairs"], *data["terms"]):
            if schema.holds_function(entry):
                species = entry["species"]
                names = species if isinstance(species, str) else "-".join(species)
                raise ValueError(
                    f"Cannot save the Python function of the term for {names}; "
                    "replace it by Tabulated(r, energies)."
                )
        # An empty list would keep a user from adding entries under [[pairs]] or [[terms]].
        write_text(path, tomli_w.dumps({key: value for key, value in data.items() if value != []}))

    def __eq__(self, other: object) -> bool:
        return self.fingerprint == other.fingerprint if isinstance(other, ForceField) else NotImplemented

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    def __reduce__(self) -> tuple[type["ForceField"], tuple[object, ...]]:
        values = (getattr(self, item.name) for item in fields(self))
        return ForceField, tuple(dict(value) if isinstance(value, Mapping) else value for value in values)

    def __repr__(self) -> str:
        shells = f"; shells on {', '.join(self.shells)}" if self.shells else ""
        return f"<ForceField {self.name}: {', '.join(self.species)}{shells}>"


def _items(mapping: object, what: str) -> list[tuple[Any, Any]]:
    """The items of an argument that must be a dictionary or None."""
    if mapping is None:
        return []
    if not isinstance(mapping, Mapping):
        raise TypeError(f"A model's {what} must be a dictionary, not {shown(mapping)}.")
    return list(mapping.items())
