"""A structure as a record, with all that a calculator can see of it."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any, TypeAlias

import numpy as np
from ase import Atoms
from ase.calculators.singlepoint import SinglePointCalculator
from ase.cell import Cell
from ase.constraints import dict2constraint
from ase.data import atomic_numbers
from ase.io.jsonio import decode, encode, object_hook

from .._base.codec import STORED_IF_SET, FieldError, FloatOrNaN, Shape, from_data, register, to_data
from .._base.crystals import TYPES, ion_types, set_ion_types
from ..potentials._interface import Array
from ..structures._interface import LABELS

Vectors: TypeAlias = Annotated[Array, Shape(None, 3)]
Tensor: TypeAlias = Annotated[Array, Shape(3, 3)]
Numbers: TypeAlias = Annotated[Array, Shape(None)]
AtomsWithForces: TypeAlias = Annotated[Atoms, "stored with their energy and forces"]

# What is no entry of `arrays` or `info` below, since it has a field of its own.
_STORED_APART = ("numbers", "positions", "masses", "initial_magmoms", LABELS, TYPES)
_UNSTORABLE = "not stored: "


@dataclass(frozen=True, eq=False)
class StoredStructure:
    """ASE's `Atoms` without their calculator. Constraints, arrays and `info` are in ASE's JSON."""

    symbols: tuple[str, ...]
    positions: Vectors
    cell: Tensor
    pbc: tuple[bool, bool, bool]
    labels: tuple[str, ...] | None = field(default=None, metadata=STORED_IF_SET)
    ion_types: tuple[str, ...] | None = field(default=None, metadata=STORED_IF_SET)
    magnetic_moments: Array | None = field(default=None, metadata=STORED_IF_SET)
    constraints: str | None = field(default=None, metadata=STORED_IF_SET)
    masses: Numbers | None = field(default=None, metadata=STORED_IF_SET)
    arrays: dict[str, str] | None = field(default=None, metadata=STORED_IF_SET)
    info: dict[str, str] | None = field(default=None, metadata=STORED_IF_SET)

    def __post_init__(self) -> None:
        if unknown := set(self.symbols) - atomic_numbers.keys():
            raise FieldError(f"has {min(unknown)!r}, which is no element", "symbols")
        for name in ("positions", "labels", "ion_types", "magnetic_moments", "masses"):
            check_one_for_each_atom(name, getattr(self, name), len(self.symbols))

    @staticmethod
    def of(atoms: Atoms) -> "StoredStructure":
        symbols = tuple(atoms.get_chemical_symbols())
        types = tuple(ion_types(atoms))
        moments = atoms.get_initial_magnetic_moments()
        constraints = [constraint.todict() for constraint in atoms.constraints]
        return StoredStructure(
            symbols=symbols,
            positions=atoms.get_positions(),
            cell=atoms.cell.array.copy(),
            pbc=tuple(atoms.pbc.tolist()),
            labels=tuple(atoms.arrays[LABELS].tolist()) if atoms.has(LABELS) else None,
            ion_types=types if types != symbols else None,
            magnetic_moments=moments if moments.any() else None,
            constraints=encode(constraints) if constraints else None,
            masses=atoms.get_masses() if atoms.has("masses") else None,
            arrays=_as_texts(atoms.arrays),
            info=_as_texts(atoms.info),
        )

    @property
    def types(self) -> tuple[str, ...]:
        """The ion type of each atom."""
        return self.ion_types or self.symbols

    @property
    def lost_entries(self) -> list[str]:
        """The names of the arrays and of the entries of `info` that JSON could not hold."""
        texts = (self.arrays or {}) | (self.info or {})
        return [name for name, text in texts.items() if text.startswith(_UNSTORABLE)]

    def atoms(self) -> Atoms:
        atoms = Atoms(self.symbols, self.positions, cell=self.cell, pbc=self.pbc)
        if self.labels is not None:
            atoms.new_array(LABELS, np.array(self.labels))
        if self.ion_types is not None:
            set_ion_types(atoms, self.ion_types)
        if self.magnetic_moments is not None:
            atoms.set_initial_magnetic_moments(self.magnetic_moments)
        if self.constraints is not None:
            atoms.set_constraint([dict2constraint(entry) for entry in decode(self.constraints)])
        if self.masses is not None:
            atoms.set_masses(self.masses)
        for name, array in _from_texts(self.arrays or {}).items():
            atoms.new_array(name, array)
        atoms.info = _from_texts(self.info or {})
        return atoms


def check_one_for_each_atom(name: str, entries: Any, n_atoms: int) -> None:
    """Refuse a field of another length. One that is None has no length."""
    if entries is not None and len(entries) != n_atoms:
        raise FieldError(f"must have an entry for each of {n_atoms} atoms, not {len(entries)}", name)


@dataclass(frozen=True, eq=False, kw_only=True)
class _EvaluatedStructure(StoredStructure):
    energy: FloatOrNaN
    forces: Vectors


def _write_evaluated(atoms: Atoms) -> Any:
    results = atoms.calc.results
    structure = vars(StoredStructure.of(atoms))
    return to_data(_EvaluatedStructure(**structure, energy=results["energy"], forces=results["forces"]))


def _read_evaluated(data: object) -> Atoms:
    stored = from_data(data, _EvaluatedStructure)
    check_one_for_each_atom("forces", stored.forces, len(stored.symbols))
    atoms = stored.atoms()
    energy = stored.energy
    atoms.calc = SinglePointCalculator(atoms, energy=energy, free_energy=energy, forces=stored.forces)
    return atoms


register(AtomsWithForces, _write_evaluated, _read_evaluated)


def _as_texts(entries: Mapping[Any, object]) -> dict[str, str] | None:
    return {str(key): _as_text(value) for key, value in entries.items() if key not in _STORED_APART} or None


def _from_texts(texts: Mapping[str, str]) -> dict[str, Any]:
    return {key: _from_text(text) for key, text in texts.items() if not text.startswith(_UNSTORABLE)}


def _as_text(value: object) -> str:
    """A value in ASE's JSON, which keeps arrays and NaN. One that would not come back is only described."""
    try:
        text: str = encode(value)
        return text if _is_equal(value, _from_text(text)) else _UNSTORABLE + text
    except (TypeError, ValueError, RecursionError):
        return _UNSTORABLE + re.sub(r" at 0x[0-9a-fA-F]+", "", repr(value))


def _from_text(text: str) -> Any:
    """ASE's own `decode` would turn the key "1" into a number, as in the occupancies of a CIF."""
    return json.loads(text, object_hook=object_hook)


def _is_equal(value: Any, read: Any) -> bool:
    """Whether a value equals what was `read` back, with arrays compared whole and NaN equal to NaN."""
    if isinstance(read, dict):  # An object such as a CIF's Spacegroup comes back as a dict too.
        if not isinstance(value, dict):
            return False
        return value.keys() == read.keys() and all(_is_equal(value[key], read[key]) for key in value)
    if isinstance(value, list):
        return all(map(_is_equal, value, read))
    if isinstance(value, np.ndarray | Cell):
        return _is_equal(np.asarray(value).tolist(), np.asarray(read).tolist())
    is_nan = isinstance(value, float | np.floating) and np.isnan(value)
    return bool(is_nan or value == read)
