"""The three parts of an embedded-atom model, E = Σᵢ F(ρᵢ) + ½ Σᵢⱼ φ(rᵢⱼ) with ρᵢ = Σⱼ f(rᵢⱼ)."""

from dataclasses import dataclass

from ..forms import PairPotential
from ..term_parameters import TermParameters
from ..user_function import check_derivatives
from ..validation import shown
from .table import EvenTable


@dataclass(frozen=True)
class Density(TermParameters, form="density"):
    """The density f(r) that an atom gives to its neighbours, in an embedded-atom model. Several add up.

    Attributes:
        species: The atom that gives it. As in a pair, `"O"` is the shell of an ion that has one, and
            `"O core"` its core.
        function: Any pair form. It ends at its cutoff as a pair potential does.
        at: The one species that gets this density. By default all do.
    """

    species: str
    function: PairPotential | EvenTable
    at: str | None = None

    def __post_init__(self) -> None:
        _check_function(self.function, "A Density")

    def named_species(self) -> tuple[str, ...]:
        return (self.species,) if self.at is None else (self.species, self.at)


@dataclass(frozen=True)
class EmbeddingEnergy(TermParameters, form="embedding-energy"):
    """The energy F(ρ) of an atom in the density ρ of its neighbours. Several add up.

    Attributes:
        species: The atom, written as in a pair.
        function: F in eV: any pair form with ρ in the place of r, such as `PowerLaw(-1.0, 0.5)` for −√ρ.
            It acts at every density, unless it has an `rmin` or a `cutoff` of its own.
    """

    species: str
    function: PairPotential | EvenTable

    def __post_init__(self) -> None:
        _check_function(self.function, "An EmbeddingEnergy")

    def named_species(self) -> tuple[str, ...]:
        return (self.species,)


@dataclass(frozen=True)
class EmbeddedPair(TermParameters, form="embedded-pair"):
    """The pair energy that a file tabulates with its densities, as r·φ(r) in eV·Å, for two `species`."""

    species: tuple[str, ...]
    r_times_energy: EvenTable

    def __post_init__(self) -> None:
        if not isinstance(self.species, tuple | list) or [type(name) for name in self.species] != [str, str]:
            raise TypeError(f"An EmbeddedPair needs two species, not {shown(self.species)}.")
        if not isinstance(self.r_times_energy, EvenTable):
            raise TypeError(f"An EmbeddedPair needs an even table, not {shown(self.r_times_energy)}.")
        object.__setattr__(self, "species", tuple(sorted(self.species)))

    def named_species(self) -> tuple[str, ...]:
        return self.species


def _check_function(function: object, what: str) -> None:
    if not isinstance(function, PairPotential | EvenTable):
        raise TypeError(f"{what} needs a function such as InversePower or PowerLaw, not {shown(function)}.")
    if isinstance(function, PairPotential):
        check_derivatives(function)
