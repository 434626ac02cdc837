"""The host crystal: its relaxation, and all that its defects have in common."""

import sys
import warnings
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
from ase import Atoms
from ase.constraints import FixSymmetry

from .._base import one_thread
from .._records.conditions import Conditions, asked_conditions, shows_conditions
from ..potentials._interface import Indices
from ..structures._interface import (
    KINDS,
    MOLECULES,
    AnyStructure,
    Placement,
    as_atoms,
    check_structure,
    ion_types,
    labelled,
    set_ion_types,
    symmetry,
    with_molecules,
)
from .bulk import Properties
from .engines import Charges, Engine, Model, checked_charges, choose_engine, is_calculator

_RELAXED_UNDER = "host_relaxed"  # The key in `atoms.info` under which `relax_host` notes its conditions.
_FAR_MOVE, _FAR_STRAIN = 0.6, 0.15  # In Å and as a fraction: more than a refinement of one structure.


class Host:
    """A crystal relaxed under an `engine` and some `conditions`, as the workflows use it.

    Attributes:
        given, atoms: The crystal before and after it relaxed, with site labels and the engine's names of
            the ion types. Neither is to be changed. The second knows its molecules and its kinds of atom.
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

        self.crystal = engine.crystal(self.given, conditions, relax=True)
        self.infinite_crystal = None if engine.harmonic is None else engine.harmonic(self.crystal)
        relaxed = _with_kinds(self.crystal.atoms, kinds.numbers)
        self.atoms = with_molecules(relaxed, engine.bonds.molecules(relaxed))
        self.spacing = float(np.cbrt(self.atoms.cell.volume / len(self.atoms)))

    @cached_property
    @one_thread()
    def instability(self) -> str | None:
        """Sentences on how the host can lower its energy, if it can."""
        if not self.crystal.primitive.instabilities:
            return None
        # The wave vectors are those of the cell that the user gave.
        return f"The host is unstable under {self.engine.name}. {' '.join(self.crystal.instabilities)}"

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """Sentences on a change of phase or an instability; none for a sound host."""
        change = _phase_change(self.given, self.crystal.atoms, self.engine.name, self.conditions.pressure)
        return tuple(filter(None, [change, self.instability]))

    @property
    def site_notes(self) -> tuple[str, ...]:
        """Sentences on why the sites may not be those that the user knows."""
        arrays = tuple(
            f"Atoms of one element are told apart by the host's array {name!r}; delete it if they are alike."
            for name in self._distinguishing_arrays
        )
        return self.notes + arrays

    @property
    def has_cutoff_steps(self) -> bool:
        """Whether the perfect crystal's energy is known to have steps at the model's cutoffs."""
        crystal = self.infinite_crystal
        return crystal is not None and crystal.exchanged_steps(ion_types(self.atoms), ()) != 0

    def relaxed_copy(self) -> Atoms:
        """The relaxed crystal with the ion types that the user gave, which may suit other models too."""
        copy: Atoms = self.atoms.copy()
        set_ion_types(copy, self._given_types)
        copy.arrays.pop(MOLECULES, None)
        copy.arrays.pop(KINDS, None)
        return copy

    def exchanged(self, placement: Placement) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """The types of the ions that a defect adds, and of those that it removes."""
        added = tuple(symbol for symbol, _ in placement.added)
        types = ion_types(self.atoms)
        return added, tuple(types[atom] for atom, _ in placement.removed)

    def charge(self, placement: Placement) -> float:
        """A defect's charge in e. Rounding leaves a neutral one exactly +0."""
        added, removed = self.exchanged(placement)
        return round(self.engine.species.charge(added) - self.engine.species.charge(removed), 12) + 0.0

    def under(self, engine: Engine, is_claimed: bool = False) -> "Host | None":
        """This host with all that is known of it, for an engine with the same model; None for another."""
        crystal = engine.adopt(self.engine, self.crystal, is_claimed)
        if crystal is None or crystal is self.crystal:
            return None if crystal is None else self
        other = copy(self)  # Two calculators that agree on the host may still differ on a dopant.
        other.engine, other.crystal = engine, crystal
        return other

    def warn(self) -> None:
        """Give the notes as warnings to whoever called the public function that calls this."""
        for note in self.notes:
            warnings.warn(note, stacklevel=3)


class PreparedHost:
    """A host relaxed under a model, which keeps its harmonic response from one defect to the next.

    Attributes:
        model: The force field, or the calculator or its function.
        notes: Sentences on a change of phase or an instability; none for a sound host.
    """

    def __init__(self, host: Host) -> None:
        self._host, self.model, self.notes = host, host.engine.model, host.notes

    @property
    def atoms(self) -> Atoms:
        """A copy of the relaxed host."""
        return self._host.relaxed_copy()

    @property
    @one_thread()
    def properties(self) -> Properties:
        """The relaxed host's bulk properties."""
        return self._host.crystal.properties


@shows_conditions(of_prepared_host=False)
def prepare_host(
    atoms: AnyStructure, model: Model, *, charges: Charges = None, **conditions: Any
) -> PreparedHost:
    """Relax and examine a host once, as `relax_host` does; `relax_defect` takes the result as its host.

    Whether an ASE calculator leaves cells charged is found out. Where it cannot be, `charges` settles it:
    the ions' fixed charges by element, such as {"Mg": 2, "O": -2}, or "neutral".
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
    """Return a copy of a crystal with its cell and positions at a verified minimum, and a calculator.

    The cell is under a hydrostatic `pressure` in GPa. With `fixed_cell` it stays as given, and only the
    ions move. Warns if the crystal changes phase, or if the minimum is unstable in a larger cell.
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
    """The elastic, dielectric and vibrational properties and the stability of a crystal, as it is given.

    Pass it through `relax_host` first for the model's equilibrium values. If that had a `pressure` in
    GPa, give it here too: the enthalpy and the elastic constants depend on it.
    """
    atoms = as_atoms(atoms)
    engine = choose_engine(model)
    types = _host_types(atoms, engine)
    _check_free(atoms)
    typed: Atoms = atoms.copy()
    set_ion_types(typed, types)
    conditions = asked_conditions({"pressure": pressure}) or Conditions()
    return engine.crystal(typed, conditions, relax=False).properties


_last_host: tuple[object, Host] | None = None


def host_for(
    host: AnyStructure | PreparedHost,
    model: Model,
    asked: Conditions | None = None,
    charges: Charges = None,
) -> Host:
    """The `Host` of a workflow's arguments. The last is remembered, as defects mostly come in a row."""
    global _last_host
    conditions = asked or Conditions()
    if isinstance(host, PreparedHost):
        if charges is not None and checked_charges(charges) != host._host.charges:
            raise ValueError(f"The host was prepared with charges={host._host.charges!r}; prepare it again.")
        # A function's calculator is ours alone, whereas the user may have changed one that was given.
        unchanged = model is host._host.engine.model and not is_calculator(model)
        same = (
            host._host
            if unchanged
            else host._host.under(choose_engine(model, host._host.charges), is_claimed=True)
        )
        if same is None:
            name = host._host.engine.name
            raise ValueError(f"The host was prepared with another model, {name}; prepare it again.")
        host._host = same
        if asked is not None and conditions != host._host.conditions:
            raise ValueError(
                f"The host was prepared {host._host.conditions}, not {conditions}; prepare it again."
            )
        return host._host
    host = as_atoms(host)
    engine = choose_engine(model, charges)
    _host_types(host, engine)
    _check_free(host)
    if _RELAXED_UNDER in host.info and asked is None:
        warnings.warn(
            f"The host was relaxed {host.info[_RELAXED_UNDER]}, but is now relaxed again at zero pressure; "
            "give pressure= or fixed_cell= here too.",
            stacklevel=4,  # Past `set_up` and the workflow
        )
    if host.constraints:  # They cannot be compared.
        return Host(host, engine, conditions, charges)
    key = engine.name, conditions, _contents(host)
    last = _last_host  # Read once, since another thread may replace it.
    found = last[1].under(engine) if last is not None and last[0] == key else None
    last = _last_host = key, found or Host(host, engine, conditions, charges)
    return last[1]


def _with_kinds(atoms: Atoms, kinds: Indices | None) -> Atoms:
    """A copy whose sites are told apart by these `kinds` too, if there are any."""
    marked: Atoms = atoms.copy()
    if kinds is not None:
        marked.arrays[KINDS] = kinds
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


def _phase_change(before: Atoms, after: Atoms, name: str, pressure: float) -> str | None:
    old, new = symmetry(before), symmetry(after)
    shifts = after.get_scaled_positions(wrap=False) - before.get_scaled_positions(wrap=False)
    farthest = np.linalg.norm((shifts - shifts.mean(axis=0)) @ after.cell.array, axis=1).max()
    deformation = np.linalg.solve(before.cell.array, after.cell.array)
    if pressure:  # It may compress the cell evenly by any amount.
        deformation /= np.cbrt(np.linalg.det(deformation))
    strain = np.abs(np.linalg.svd(deformation, compute_uv=False) - 1).max()
    if old.number != new.number:
        change = f"its space group goes from {old.symbol} to {new.symbol}"
    elif farthest > _FAR_MOVE or strain > _FAR_STRAIN:
        change = f"it stays {old.symbol}, but ions move by {farthest:.2f} Å and the cell by {strain:.0%}"
    else:
        return None
    return f"The host changes phase under {name}: {change}. Results are for the new structure."
