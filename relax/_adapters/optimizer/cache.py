"""Giving a calculator back the results of an accepted point after trials have evicted them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from ase import Atoms
from ase.calculators.calculator import BaseCalculator

from ..._core.problem import Array

_RECENT = 4  # A line search accepts one of its last three points, or returns to its start.
# Calculators whose results are all that they remember of a structure.
_STATELESS = ("PairCalculator", "EMT", "LennardJones", "MorsePotential")


@dataclass(frozen=True, eq=False)
class _Visit:
    """A structure, and the calculator's `results` for it if it has any."""

    positions: Array
    cell: Array
    results: dict[str, Any] | None


class ResultCache:
    """The structures that were last evaluated, with their results. A key is the bytes of the core's x."""

    def __init__(self, atoms: Atoms) -> None:
        self._atoms = atoms
        self._recent: dict[bytes, _Visit] = {}  # Oldest first.
        self._pinned: dict[bytes, _Visit] = {}

    def store(self, key: bytes) -> None:
        """Remember the atoms as they are."""
        atoms = self._atoms
        results = getattr(atoms.calc, "results", None)
        results = _copied(results) if isinstance(results, dict) else None
        self._recent[key] = _Visit(atoms.positions.copy(), atoms.cell.array.copy(), results)
        if len(self._recent) > _RECENT:
            oldest = next(iter(self._recent))
            del self._recent[oldest]

    def clear(self) -> None:
        self._recent.clear()
        self._pinned.clear()

    def pin(self, *keys: bytes) -> None:
        """Keep these structures, and no others, beyond the recent ones."""
        known = self._pinned | self._recent
        self._pinned = {key: known[key] for key in keys if key in known}

    def restore(self, key: bytes) -> None:
        """Put the atoms exactly where they were and, if that is safe, the results in the calculator."""
        visit = self._pinned.get(key) or self._recent.get(key)
        if visit is None:
            return
        atoms = self._atoms
        atoms.positions[:] = visit.positions
        atoms.cell.array[:] = visit.cell
        calc = atoms.calc
        if not isinstance(calc, BaseCalculator) or visit.results is None or "forces" not in visit.results:
            return
        has_lost_them = calc.check_state(atoms) or "forces" not in calc.results
        if has_lost_them and self._is_safe(calc, visit.results):
            calc.atoms = atoms.copy()
            calc.results = _copied(visit.results)

    def _is_safe(self, calc: BaseCalculator, results: dict[str, Any]) -> bool:
        """A calculator may keep internal state, which belongs to the trial and would never be told so.

        Any later move of the atoms refreshes its positions, but not its cell. And a stress that it computes
        only on demand would come from that state.
        """
        if any(cls.__name__ in _STATELESS for cls in type(calc).__mro__):
            return True
        atoms = self._atoms
        lacks_stress = "stress" in calc.implemented_properties and "stress" not in results
        if lacks_stress and atoms.pbc.any():
            return False
        return all(np.array_equal(visit.cell, atoms.cell.array) for visit in self._recent.values())


def _copied(results: dict[str, Any]) -> dict[str, Any]:
    # Some calculators fill the same arrays again.
    return {name: value.copy() if isinstance(value, np.ndarray) else value for name, value in results.items()}
