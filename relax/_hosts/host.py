"""The host crystal: its relaxation, and all that its defects have in common."""

import sys
import warnings
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
from ase import Atoms
from ase.cell import Cell
from ase.constraints import FixSymmetry

from .._base import Note, NoteKind, one_thread
from .._base.crystals import KINDS, ion_types, set_ion_types
from .._records.conditions import Conditions, asked_conditions, shows_conditions
from .._records.enlargement import Enlargement
from ..potentials._interface import Indices
from ..structures._interface import (
    LABELS,
    MOLECULES,
    AnyStructure,
    Placement,
    as_atoms,
    check_structure,
    labelled,
    with_molecules,
)
from .bulk import UNSTABLE_HOST, Properties
from .engines import Charges, Engine, Model, checked_charges, choose_engine, is_calculator
from .phase import phase_change, soft_phase
from .soft import NO_STABLE_PHASE, SoftOutcome, follow_soft_modes, split_labels

_RELAXED_UNDER = "host_relaxed"  # The key in `atoms.info` under which `relax_host` notes its conditions.
_CHARGE_DECIMALS = 12  # A sum of charges is exact to so many, so that a neutral defect has exactly none.

TOLD_APART = NoteKind(
    "atoms told apart",
    "Atoms of one element are told apart by the host's array {array!r}; delete it if they are alike.",
)


class Host:
    """A crystal relaxed under an `engine` and some `conditions`, as the workflows use it.

    Attributes:
        given: The crystal before it relaxed, with site labels and the engine's names of the ion types.
        atoms: The same after it relaxed, which also knows its molecules and its kinds of atom. Neither is
            to be changed.
        enlargement: The cell of `atoms` in that of `given`, if soft modes have led to another phase.
        has_no_stable_phase: Whether it is unstable, and its soft modes were followed in vain.
        charges: What the user said of a calculator's charges.
        renamed: The engine's name for each ion type of the crystal that the user gave.
        crystal: The relaxed crystal's response, which is computed as it is needed and then kept.
        infinite_crystal: The same crystal as the surroundings of a cluster, if the engine allows one.
        spacing: The mean distance between ions, (volume per ion)^(1/3), in Å.
    """

    @one_thread()
    def __init__(self, atoms: Atoms, engine: Engine, conditions: Conditions, charges: Charges = None) -> None:
        types = _host_types(atoms, engine)
        self.engine = engine
        self.conditions = conditions
        self.charges = checked_charges(charges)
        kinds = engine.species.kinds(atoms)
        self._distinguishing_arrays = kinds.arrays
        self._given_types = ion_types(atoms)
        self.renamed = dict(zip(self._given_types, types, strict=True))

        self.given = labelled(_with_kinds(atoms, kinds.numbers))
        self.given.arrays.pop(KINDS, None)
        set_ion_types(self.given, types)

        outcome = SoftOutcome(engine.crystal(self.given, conditions, relax=True))
        if not (atoms.constraints or kinds.have_directions):  # A constraint holds the phase.
            marked = _with_kinds(self.given, kinds.numbers)
            outcome = follow_soft_modes(marked, outcome.crystal, engine, conditions)
        self.crystal = outcome.crystal
        self.enlargement = None if outcome.repeats is None else Enlargement.of(outcome.repeats, len(atoms))
        self.has_no_stable_phase = outcome.is_stuck
        self._doubts = outcome.doubts
        self.infinite_crystal = None if engine.harmonic is None else engine.harmonic(self.crystal)

        relaxed = _with_kinds(self.crystal.atoms, kinds.numbers)
        if self.enlargement is not None:
            relaxed.arrays[LABELS] = split_labels(relaxed)
        self.atoms = with_molecules(relaxed, engine.bonds.molecules(relaxed))
        self.spacing = float(np.cbrt(self.atoms.cell.volume / len(self.atoms)))

    @cached_property
    @one_thread()
    def instability(self) -> Note | None:
        """How the host can lower its energy, if it can."""
        if not self.crystal.primitive.instabilities:
            return None
        # The wave vectors are those of the cell that the user gave.
        reasons = [*self.crystal.instabilities, *([NO_STABLE_PHASE] if self.has_no_stable_phase else [])]
        return UNSTABLE_HOST(model=self.engine.name, reasons=" ".join(reasons))

    @cached_property
    def notes(self) -> tuple[Note, ...]:
        """Those on a change of phase or an instability; none for a sound host."""
        name = self.engine.name
        if self.enlargement is None:
            change = phase_change(self.given, self.crystal.atoms, name, self.conditions.pressure)
        else:
            change = soft_phase(self.given, self.atoms, self.enlargement, name, self.conditions.pressure)
        return tuple(note for note in (change, *self._doubts, self.instability) if note is not None)

    @property
    def site_notes(self) -> tuple[Note, ...]:
        """Why the sites may not be those that the user knows."""
        return self.notes + tuple(TOLD_APART(array=name) for name in self._distinguishing_arrays)

    @property
    def has_cutoff_steps(self) -> bool:
        """Whether the perfect crystal's energy is known to have steps at the model's cutoffs."""
        crystal = self.infinite_crystal
        return crystal is not None and crystal.exchanged_steps(ion_types(self.atoms), ()) != 0

    @property
    def given_cell(self) -> Cell:
        """The user's cell as it has relaxed. Fractions that a user gives or reads are of this one."""
        repeats = np.eye(3) if self.enlargement is None else self.enlargement.repeats
        return Cell(np.linalg.solve(repeats, self.atoms.cell.array))

    def relaxed_copy(self) -> Atoms:
        """The relaxed crystal with the ion types that the user gave, which may suit other models too."""
        atoms: Atoms = self.atoms.copy()
        set_ion_types(atoms, self._given_types * (len(atoms) // len(self.given)))
        atoms.set_constraint(self.given.copy().constraints)  # A phase that was held stays held.
        atoms.arrays.pop(MOLECULES, None)
        atoms.arrays.pop(KINDS, None)
        return atoms

    def exchanged(self, placement: Placement) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """The types of the ions that a defect adds, and of those that it removes."""
        added = tuple(symbol for symbol, _ in placement.added)
        types = ion_types(self.atoms)
        return added, tuple(types[atom] for atom, _ in placement.removed)

    def charge(self, placement: Placement) -> float:
        """A defect's charge in e. Rounding leaves a neutral one exactly +0."""
        added, removed = self.exchanged(placement)
        species = self.engine.species
        charge = round(species.charge(added) - species.charge(removed), _CHARGE_DECIMALS)
        return charge + 0.0  # This turns −0 into +0.

    def under(self, engine: Engine, is_claimed: bool = False) -> "Host | None":
        """This host with all that is known of it, for an engine with the same model; None for another.

        `is_claimed` is that of `Engine.adopt`.
        """
        crystal = engine.adopt(self.engine, self.crystal, is_claimed)
        if crystal is None:
            return None
        if crystal is self.crystal:
            return self
        other = copy(self)  # Two calculators that agree on the host may still differ on a dopant.
        other.engine = engine
        other.crystal = crystal
        return other

    def warn(self) -> None:
        """Give the notes as warnings to whoever called the public function that calls this."""
        for note in self.notes:
            warnings.warn(note, stacklevel=3)


class PreparedHost:
    """A host relaxed under a model, which keeps its harmonic response from one defect to the next.

    `prepare_host` makes one. Every call that takes a host takes it too, with the same model, and then works
    at the pressure or in the fixed cell that it was prepared with. It can be pickled. Positions, translations
    and supercells refer to the cell that was given, even if a soft mode has made that of `atoms` larger.

    Attributes:
        model: The force field, or the calculator or the function that makes it.
        notes: Sentences on a change of phase or an instability; none for a sound host.
    """

    def __init__(self, host: Host) -> None:
        self._host = host
        self.model = host.engine.model
        self.notes = host.notes

    def __repr__(self) -> str:
        host = self._host
        return f"<PreparedHost {host.atoms.symbols.formula:metal} under {host.engine.name} {host.conditions}>"

    @property
    def atoms(self) -> Atoms:
        """A copy of the relaxed host, without a calculator."""
        return self._host.relaxed_copy()

    @property
    @one_thread()
    def properties(self) -> Properties:
        """The relaxed host's bulk properties, which are computed when they are first read."""
        return self._host.crystal.properties


@shows_conditions(of_prepared_host=False)
def prepare_host(
    atoms: AnyStructure, model: Model, *, charges: Charges = None, **conditions: Any
) -> PreparedHost:
    """Relax and examine a host once, so that several calculations can share the work.

    It relaxes and warns as `relax_host` does.

    Args:
        atoms: The perfect crystal in any cell, as `Atoms`, a pymatgen `Structure` or `PhonopyAtoms`.
        model: A force field, an ASE calculator, or a function that returns one.
        charges: For a calculator only. Whether it leaves a cell charged is found out by probing it, and
            where that settles nothing, this does. `{"Mg": 2, "O": -2}` gives its ions' fixed charges in e.
            A host without initial charges gets them, and charges that the probes contradict are refused.
            `{"Li": 1}` gives a dopant's, which a calculator needs if it reads its charges from the host's
            arrays. With `"neutral"` no cell is charged, no lone atom is computed, and the calculator's
            energy is taken as it is.
        **conditions: As in `relax_host`.

    Returns:
        A host for `relax_defect`, `survey`, `migration` and the other calls that take one.

    Raises:
        ValueError: If the host is not neutral, does not relax, or has a constraint other than
            `FixSymmetry`.
    """
    atoms = as_atoms(atoms)
    engine = choose_engine(model, charges)
    _host_types(atoms, engine)
    _check_free(atoms)
    host = Host(atoms, engine, asked_conditions(conditions) or Conditions(), charges)
    host.warn()
    return PreparedHost(host)


@shows_conditions(of_prepared_host=False)
def relax_host(atoms: AnyStructure, model: Model, **conditions: Any) -> Atoms:
    """Relax a crystal's cell and positions to a verified minimum.

    Symmetry is not imposed. A phase that is unstable under the model follows its soft modes, in a larger cell
    if they need one, and becomes the lowest stable phase that they lead to. This warns if the phase changes,
    if an ion moves by over 0.6 Å or the cell by over 15%, or if no stable phase is found.

    Args:
        atoms: The crystal, as `Atoms`, a pymatgen `Structure` or `PhonopyAtoms`. ASE's `FixSymmetry` holds
            its phase. Under a force field it may have other constraints, unless they keep it from
            equilibrium. A crystal with any constraint never gets a larger cell.
        model: A force field, an ASE calculator, or a function that returns one.
        **conditions: What holds the cell. `pressure` is a hydrostatic pressure in GPa, zero by default. With
            `fixed_cell=True` the cell stays as it is given instead, and only the ions in it relax.

    Returns:
        New atoms with a calculator, in the same order and with the same site labels. A larger cell goes on
        with further copies of them in that order, and the parts of a site that splits are O1, O1_2 and so on.

    Raises:
        ValueError: If the crystal is not neutral, does not relax, or comes to rest with some neighbours
            exactly on a cutoff, where it has no harmonic response.
    """
    host = Host(as_atoms(atoms), choose_engine(model), asked_conditions(conditions) or Conditions())
    host.warn()
    relaxed = host.relaxed_copy()
    relaxed.calc = host.engine.calculator()
    relaxed.info.pop(_RELAXED_UNDER, None)
    if host.conditions.changed():
        relaxed.info[_RELAXED_UNDER] = str(host.conditions)
    return relaxed


@one_thread()
def properties(atoms: AnyStructure, model: Model, *, pressure: float = 0.0) -> Properties:
    """Compute the elastic, dielectric and vibrational properties and the stability of a crystal.

    Args:
        atoms: The crystal, as `Atoms`, a pymatgen `Structure` or `PhonopyAtoms`. It is examined as it is
            given, so pass it through `relax_host` first for the model's equilibrium values.
        model: A force field, or an ASE calculator or a function that returns one. A calculator's
            properties come from finite differences.
        pressure: The pressure in GPa at which the crystal was relaxed. The enthalpy and the elastic
            constants depend on it.

    Returns:
        The properties, with tensors in the Cartesian axes of `atoms`.
    """
    atoms = as_atoms(atoms)
    engine = choose_engine(model)
    types = _host_types(atoms, engine)
    _check_free(atoms)
    typed: Atoms = atoms.copy()
    set_ion_types(typed, types)
    conditions = asked_conditions({"pressure": pressure}) or Conditions()
    return engine.crystal(typed, conditions, relax=False).properties


_last_host: tuple[object, Host | None] = (None, None)


def host_for(
    host: AnyStructure | PreparedHost,
    model: Model,
    asked: Conditions | None = None,
    charges: Charges = None,
) -> Host:
    """The `Host` of a workflow's arguments. The conditions that were `asked` for are None if none were."""
    if isinstance(host, PreparedHost):
        return _prepared_for(host, model, asked, charges)
    atoms = as_atoms(host)
    engine = choose_engine(model, charges)
    _host_types(atoms, engine)
    _check_free(atoms)
    if _RELAXED_UNDER in atoms.info and asked is None:
        warnings.warn(
            f"The host was relaxed {atoms.info[_RELAXED_UNDER]}, but is now relaxed again at zero pressure; "
            "give pressure= or fixed_cell= here too.",
            stacklevel=4,  # Past `set_up` and the workflow
        )
    return _remembered_or_new(atoms, engine, asked or Conditions(), charges)


def _prepared_for(
    prepared: PreparedHost, model: Model, conditions: Conditions | None, charges: Charges
) -> Host:
    """The `Host` of a prepared one, which must suit the `model` and any `conditions` and `charges`."""
    host = prepared._host
    if charges is not None and checked_charges(charges) != host.charges:
        raise ValueError(f"The host was prepared with charges={host.charges!r}; prepare it again.")
    # A function's calculator is ours alone, whereas the user may have changed one that was given.
    if model is not host.engine.model or is_calculator(model):
        adopted = host.under(choose_engine(model, host.charges), is_claimed=True)
        if adopted is None:
            raise ValueError(
                f"The host was prepared with another model, {host.engine.name}; prepare it again."
            )
        host = adopted
        prepared._host = adopted
    if conditions is not None and conditions != host.conditions:
        raise ValueError(f"The host was prepared {host.conditions}, not {conditions}; prepare it again.")
    return host


def _remembered_or_new(atoms: Atoms, engine: Engine, conditions: Conditions, charges: Charges) -> Host:
    """The last host is remembered, since the defects of one host mostly come in a row."""
    global _last_host
    if atoms.constraints:  # They cannot be compared.
        return Host(atoms, engine, conditions, charges)
    key = (engine.name, conditions, _contents(atoms))
    last_key, last_host = _last_host  # Read once, since another thread may replace it.
    host = None
    if last_host is not None and last_key == key:
        host = last_host.under(engine)
    if host is None:
        host = Host(atoms, engine, conditions, charges)
    _last_host = (key, host)
    return host


def _with_kinds(atoms: Atoms, kinds: Indices | None) -> Atoms:
    """A copy whose sites are told apart by the `kinds` of the given atoms too, if there are any."""
    marked: Atoms = atoms.copy()
    if kinds is not None:
        marked.arrays[KINDS] = np.resize(kinds, len(atoms))
    return marked


def _contents(atoms: Atoms) -> str:
    """All that an engine can see of a crystal, in full."""
    with np.printoptions(threshold=sys.maxsize, floatmode="unique"):
        return repr((atoms.cell.array, atoms.arrays, atoms.info))


def _host_types(atoms: Atoms, engine: Engine) -> list[str]:
    """The engine's ion type for each atom. A crystal that cannot be a host is refused."""
    check_structure(atoms)
    return engine.species.in_host(atoms)


def _check_free(atoms: Atoms) -> None:
    """Refuse constraints that only `relax_host` can obey. `FixSymmetry` merely holds the host's phase."""
    names = {type(each).__name__ for each in atoms.constraints if not isinstance(each, FixSymmetry)}
    if names:
        raise ValueError(
            f"The host's constraints ({', '.join(sorted(names))}) cannot be obeyed, since every ion responds "
            "to a defect, a strain or a field; remove them with atoms.set_constraint(). To hold ions in a "
            "cell of your own, relax it with MINIM."
        )
