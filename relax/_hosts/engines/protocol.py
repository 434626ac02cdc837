"""What the workflows ask of an engine, and of the perfect crystals that it makes."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Literal, Protocol, TypeAlias

from ase import Atoms
from ase.calculators.calculator import BaseCalculator, Calculator
from ase.formula import Formula

from ..._base import Note
from ..._records.conditions import Conditions
from ..._records.model import ModelRecord
from ...potentials import ForceField
from ...potentials._interface import Array, GreensFunction, Indices, Lattice
from ..bulk import Properties
from .modes import SoftMode
from .system import PeriodicSystem

Model: TypeAlias = ForceField | BaseCalculator | Callable[[], BaseCalculator]
DefectFamily: TypeAlias = Literal["antisites", "split_interstitials"]

DEFECTS_OF_METALS: frozenset[DefectFamily] = frozenset(["antisites", "split_interstitials"])


class Engine(Protocol):
    """A source of energies and forces: one of our force fields, or any ASE calculator."""

    @property
    def model(self) -> Model:
        """What the user gave."""

    @property
    def name(self) -> str:
        """What messages call the model."""

    @property
    def species(self) -> "Species":
        """What it makes of ions."""

    @property
    def bonds(self) -> "Bonds":
        """The bonds that it lists once and then keeps. An engine that lists none has `NoBonds`."""

    @property
    def harmonic(self) -> "Callable[[Crystal], InfiniteCrystal] | None":
        """Extends one of its crystals to the infinite one around a cluster; None if it has only cells."""

    def describe(self, added: Iterable[str] = ()) -> ModelRecord:
        """What identifies the model, for the host and for the `added` species."""

    def crystal(self, atoms: Atoms, conditions: Conditions, *, relax: bool) -> "Crystal":
        """A perfect crystal, relaxed under the `conditions` or as it is given. Its atoms keep their order."""

    def stationary(self, atoms: Atoms, conditions: Conditions) -> "Crystal":
        """Another phase of its host, at rest within the exact symmetry of `atoms`. It may be a saddle."""

    def adopt(self, engine: "Engine", crystal: "Crystal", is_claimed: bool) -> "Crystal | None":
        """The `crystal` of another `engine` as one of this engine's, or None if their models differ.

        Where noise leaves that in doubt, it `is_claimed` if the user has said that the two are one model.
        """

    def calculator(self) -> Calculator:
        """An ASE calculator for the user to keep."""

    def attach(self, atoms: Atoms) -> float:
        """Give any structure a calculator, and return the force tolerance in eV/Å that suits the two."""


@dataclass(frozen=True, eq=False)
class Kinds:
    """What sets apart the atoms of one type in a host, such as their magnetic moments.

    Attributes:
        numbers: (N,) the array `KINDS`, or None if all atoms of each type are alike.
        arrays: The names of the host's arrays in which they differ.
        have_directions: Whether they carry vectors, such as non-collinear moments, which a rotation changes.
    """

    numbers: Indices | None = None
    arrays: tuple[str, ...] = ()
    have_directions: bool = False


class Species(Protocol):
    """The names and the charges that an engine gives to ions."""

    def in_host(self, atoms: Atoms) -> list[str]:
        """The ion type of each atom of a crystal. One that cannot be a host is refused, at no force call."""

    def kinds(self, atoms: Atoms) -> Kinds:
        """Which atoms of one type the engine tells apart in a host."""

    def named(self, name: str) -> str:
        """The ion type for an element or type that the user gives, which must not be ambiguous."""

    def check(self, types: Iterable[str]) -> None:
        """Refuse ion types that the engine does not cover, and warn of those that nothing keeps apart."""

    def charge(self, types: Iterable[str]) -> float:
        """The total charge of these ions, in e."""

    @property
    def likely_defects(self) -> frozenset[DefectFamily]:
        """The defects that are worth trying in the host, beyond vacancies and ions in its voids."""


class Bonds(Protocol):
    """The bonds and angles that a model lists at the start of a run, and that cannot break."""

    def molecules(self, atoms: Atoms) -> Indices | None:
        """(N, 4) each atom's molecule or −1, and its translation to the rest; None without molecules."""

    def involve(self, ion_type: str) -> bool:
        """Whether an ion of this type can have such a bond or angle."""

    def changed(self, before: Atoms, after: Atoms) -> tuple[str, int, int] | None:
        """A bond that only one of two structures has: "break" or "make", and its two atoms."""


class NoBonds:
    """The `Bonds` of an engine whose energy follows from the positions alone."""

    def molecules(self, atoms: Atoms) -> None:
        return None

    def involve(self, ion_type: str) -> bool:
        return False

    def changed(self, before: Atoms, after: Atoms) -> None:
        return None


class BulkResponse(Protocol):
    """A perfect crystal's energy, and its response to a uniform strain or field.

    `Properties` gives the units and the shapes. Each quantity is computed when it is first read.
    """

    atoms: Atoms
    formula: Formula
    noise: float

    @property
    def lattice_energy(self) -> float: ...
    @property
    def enthalpy(self) -> float: ...
    @property
    def elastic(self) -> Array: ...
    @property
    def static_dielectric(self) -> Array | None: ...
    @property
    def piezoelectric(self) -> Array | None: ...
    @property
    def instabilities(self) -> tuple[str, ...]: ...

    @property
    def stress(self) -> Array:
        """(3, 3) in GPa."""

    @property
    def slightly_strained(self) -> Sequence[tuple[Array, "BulkResponse"]]:
        """Each of the six Voigt strains (3, 3), and the response under it. Only charged cells need them."""


@dataclass(frozen=True, eq=False)
class PerfectCell:
    """A supercell without a defect: its energy and its virial (3, 3) if known, in eV, and any doubts."""

    energy: float
    virial: Array | None
    notes: tuple[Note, ...] = ()


class Crystal(Protocol):
    """A perfect crystal under an engine, and the supercells that are made of it.

    Attributes:
        atoms: The crystal in the cell that the user gave.
        noise: The standard deviation of a force, in eV/Å.
    """

    atoms: Atoms
    noise: float

    @property
    def primitive(self) -> BulkResponse:
        """Its response, which is cheapest to find in a primitive cell."""

    @property
    def instabilities(self) -> tuple[str, ...]:
        """A sentence for each way in which it can lower its energy, with wave vectors of the given cell."""

    @property
    def properties(self) -> Properties:
        """All that the user is told of it."""

    def soft_modes(self, with_strains: bool) -> tuple[SoftMode, ...]:
        """The waves and, if wanted, the strains to follow. A stable crystal has none, at no further cost."""

    def perfect_cell(self, cell: Array) -> PerfectCell:
        """The perfect crystal in a supercell (3, 3). What its defects share is computed now."""

    def defect_cell(self, atoms: Atoms, added: Sequence[str], removed: Sequence[str]) -> PeriodicSystem:
        """The energy of a supercell that lacks ions of the types `removed`.

        Its `atoms` are on the crystal's sites, but for those of the types `added`, which come last.
        """


class InfiniteCrystal(Protocol):
    """The harmonic crystal in which a cluster is embedded."""

    @property
    def lattice(self) -> Lattice:
        """Its sites."""

    def greens_function(self, span: float) -> GreensFunction:
        """The harmonic response between sites that are up to `span` Å apart."""

    def exchanged_steps(self, added: Iterable[str], removed: Iterable[str]) -> float:
        """The steps in eV at the model's cutoffs that come and go with ions of these types."""
