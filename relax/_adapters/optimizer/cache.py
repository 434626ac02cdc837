"""Giving a calculator back the results of an accepted point after trials have evicted them."""

from typing import Any

import numpy as np
from ase import Atoms
from ase.calculators.calculator import BaseCalculator

_RECENT = 4  # a line search accepts one of its last three points
_STATELESS = ("PairCalculator", "EMT", "LennardJones", "MorsePotential")


class Cache:
    """Snapshots of the structure and of the calculator's results, keyed by the core's x."""

    def __init__(self, atoms: Atoms) -> None:
        self._atoms = atoms
        self._recent: dict[bytes, Any] = {}
        self._pinned: dict[bytes, Any] = {}

    def store(self, key: bytes) -> None:
        atoms = self._atoms
        results = getattr(atoms.calc, "results", None)
        results = _copied(results) if isinstance(results, dict) else None
        self._recent[key] = (atoms.positions.copy(), atoms.cell.array.copy(), results)
        if len(self._recent) > _RECENT:
            del self._recent[next(iter(self._recent))]

    def clear(self) -> None:
        self._recent, self._pinned = {}, {}

    def pin(self, *keys: bytes) -> None:
        """Keep these snapshots, and no others, beyond the recent ones."""
        known = self._pinned | self._recent
        self._pinned = {key: known[key] for key in keys if key in known}

    def restore(self, key: bytes) -> None:
        """Put the atoms exactly where they were and, if that is safe, the results in the calculator."""
        snapshot = self._pinned.get(key) or self._recent.get(key)
        if snapshot is None:
            return
        atoms, calc = self._atoms, self._atoms.calc
        atoms.positions[:], atoms.cell.array[:], results = snapshot
        if not isinstance(calc, BaseCalculator) or results is None or "forces" not in results:
            return
        if (calc.check_state(atoms) or "forces" not in calc.results) and self._is_safe(calc, results):
            calc.atoms = atoms.copy()
            calc.results = _copied(results)

    def _is_safe(self, calc: BaseCalculator, results: dict[str, Any]) -> bool:
        """A calculator may keep internal state, which belongs to the trial and would never be told so.

        Any later move of the atoms refreshes its positions, but not its cell. And a stress that it computes
        only on demand would come from that state.
        """
        if any(cls.__name__ in _STATELESS for cls in type(calc).__mro__):
            return True
        pending = "stress" in calc.implemented_properties and "stress" not in results
        cell_moved = any(
            not np.array_equal(cell, self._atoms.cell.array) for _, cell, _ in self._recent.values()
        )
        return not (cell_moved or (pending and self._atoms.pbc.any()))


def _copied(results: dict[str, Any]) -> dict[str, Any]:
    # Some calculators fill the same arrays again.
    return {name: value.copy() if isinstance(value, np.ndarray) else value for name, value in results.items()}
