"""What the workflows ask of an engine."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

from ase import Atoms
from ase.calculators.calculator import BaseCalculator, Calculator
from ase.formula import Formula

from ..._core import Problem
from ..._records.conditions import Conditions
from ...potentials import ForceField
from ...potentials._interface import Array, GreensFunction, Indices, Lattice
from ..bulk import Properties

Model: TypeAlias = ForceField | BaseCalculator | Callable[[], BaseCalculator]


@dataclass(frozen=True, eq=False)
class System:
    """An energy to minimise over the positions of n particles.

    Attributes:
        problem: The energy and its derivatives, as functions of the flattened positions.
        start: (n, 3) in Å: the atoms, then their shells, then any particles of the surroundings.
        owner: The atom that each core and shell belongs to. The surroundings have no entry.
        virial: x → the stress times the volume of a periodic cell, (3, 3) in eV, or None if there is none.
        steps: x → the steps in eV at the model's cutoffs, which the problem of a periodic cell leaves out.
        included_steps: x → the steps crossed since the start that the problem cannot leave out, as a
            calculator's cannot; None if they cannot be measured.
        calls: The number of force calls so far, where that is more than the minimiser's own count.
        fmax, maxstep: The force tolerance in eV/Å, and the longest step in Å, that suit the engine.
        doubt: x → a sentence on why the energy there may not be the model's, or None.
        out_of_range: x → a sentence if the energy there is extrapolated beyond a table. A run may pass
            through such points, as from an unrelaxed interstitial, but not end on one.
        relist: x → whether other angles are within their cutoffs there. If so, the problem now has those.
        start_path: x → make the problem fit for a path from there. It keeps the molecules that it has at x,
            and without molecules it lists its angles at every point.
    """

    problem: Problem
    start: Array
    owner: Indices
    virial: Callable[[Array], Array | None] = lambda x: None
    calls: Callable[[], int] | None = None
    fmax: float = 1e-6
    maxstep: float = 0.2
    doubt: Callable[[Array], str | None] = lambda x: None
    out_of_range: Callable[[Array], str | None] = lambda x: None
    relist: Callable[[Array], bool] = lambda x: False
    start_path: Callable[[Array], None] = lambda x: None
    steps: Callable[[Array], float] = lambda x: 0.0
    included_steps: Callable[[Array], float | None] = lambda x: 0.0


@dataclass(frozen=True, eq=False)
class PerfectCell:
    """A supercell without a defect: its energy, its virial (3, 3) if known, both in eV, and any doubts.

    `steps` is the part of the energy that a `System` would leave out.
    """

    energy: float
    virial: Array | None
    notes: tuple[str, ...] = ()
    steps: float = 0.0


class Crystal(Protocol):
    """A perfect crystal under an engine. Each quantity is computed when it is first read.

    `Properties` gives the units and shapes of the bulk quantities. The `stress` (3, 3) is in GPa, and
    `noise` is that of the forces in eV/Å.
    """

    atoms: Atoms
    formula: Formula
    noise: float

    @property
    def primitive(self) -> "Crystal":
        """The same crystal in a primitive cell, where its response is cheapest to find."""

    @property
    def lattice_energy(self) -> float: ...
    @property
    def enthalpy(self) -> float: ...
    @property
    def instabilities(self) -> tuple[str, ...]: ...
    @property
    def elastic(self) -> Array: ...
    @property
    def stress(self) -> Array: ...
    @property
    def static_dielectric(self) -> Array | None: ...
    @property
    def piezoelectric(self) -> Array | None: ...
    @property
    def properties(self) -> Properties: ...

    @property
    def slightly_strained(self) -> Sequence[tuple[Array, "Crystal"]]:
        """Each of the six Voigt strains (3, 3), and the crystal under it. Only charged cells need them."""

    @property
    def lattice(self) -> Lattice:
        """The sites of the infinite crystal, in which a cluster is embedded."""

    def greens_function(self, span: float) -> GreensFunction:
        """The harmonic response between sites of `lattice` that are up to `span` Å apart."""

    def perfect_cell(self, cell: Array) -> PerfectCell:
        """The perfect crystal in a supercell (3, 3). What its defects share is computed now."""

    def exchanged_steps(self, added: Iterable[str], removed: Iterable[str]) -> float:
        """The steps in eV at the model's cutoffs that come and go with a defect's ions."""

    def with_arrays(self, atoms: Atoms, n_added: int) -> Atoms:
        """A copy of the `atoms` of `periodic_system`, with the crystal's per-atom arrays and `info`."""

    def periodic_system(self, atoms: Atoms, n_added: int) -> System:
        """The energy of a supercell whose `atoms` are on the crystal's sites, but for the last `n_added`."""


class Engine(Protocol):
    """A source of energies and forces."""

    @property
    def no_clusters(self) -> str | None:
        """Why it cannot embed a cluster, if it cannot."""

    @property
    def suits_metals(self) -> bool:
        """Whether it has no charges and is more than pairs, so that a survey tries a metal's defects too."""

    @property
    def calls(self) -> int | None:
        """The number of force calls so far, if they are what the engine costs."""

    @property
    def model(self) -> Model:
        """What the user gave."""

    @property
    def name(self) -> str: ...

    def describe(self, added: Iterable[str] = ()) -> dict[str, Any]:
        """The `model`, `model_name` and `model_fingerprint` of a result's provenance, in JSON's types.

        They identify the model for the host and for the `added` species.
        """

    def gave(self, record: Mapping[str, Any]) -> bool:
        """Whether a record from `describe` is of this model."""

    def attach(self, atoms: Atoms) -> float:
        """Give any structure a calculator, and return the force tolerance in eV/Å that suits the two."""

    def adopt(self, engine: "Engine", crystal: Crystal, vouched: bool) -> Crystal | None:
        """The `crystal` of another `engine` as one of this engine's, or None if their models differ.

        Where noise leaves that in doubt, it matters whether the user has `vouched` that they are one.
        """

    def check_host(self, atoms: Atoms) -> None:
        """Refuse a crystal that cannot be a host."""

    def ion_types(self, atoms: Atoms) -> list[str]:
        """The type of each atom, as the engine names it."""

    def ion_type(self, name: str) -> str:
        """The engine's name for an element or type that the user gives, which must not be ambiguous."""

    def kinds(self, atoms: Atoms) -> Indices | None:
        """(N,) the array `KINDS`, if the engine tells apart atoms of one type by their other arrays."""

    def distinguishing_arrays(self, atoms: Atoms) -> list[str]:
        """The names of the arrays behind the `kinds`."""

    def molecules(self, atoms: Atoms) -> Indices | None:
        """(N, 4) each atom's molecule or −1, and its translation to the rest; None without molecules."""

    def has_fixed_bonds(self, name: str) -> bool:
        """Whether an ion of this type can have bonds or angles that are listed at the start."""

    def changed_bond(self, before: Atoms, after: Atoms) -> tuple[str, int, int] | None:
        """A fixed bond that only one of two structures has: "break" or "make", and its two atoms."""

    def check_species(self, symbols: Iterable[str]) -> None:
        """Refuse species that the engine does not cover, and warn of those that nothing keeps apart."""

    def charge(self, symbols: Iterable[str]) -> float:
        """The total charge of these ions, in e."""

    def calculator(self) -> Calculator:
        """An ASE calculator for the user to keep."""

    def crystal(self, atoms: Atoms, pressure: float) -> Crystal:
        """The perfect crystal `atoms` as it is given, under a `pressure` in GPa."""

    def relaxed(self, atoms: Atoms, conditions: Conditions) -> Crystal:
        """The crystal in equilibrium under the conditions, with the same atoms in the same order."""
