"""Giving a calculator back the results of an accepted point after trials have evicted them."""

from typing import Any

import numpy as np
from ase import Atoms
from ase.calculators.calculator import BaseCalculator

_RECENT = 4  # a line search accepts one of its last three points


class Cache:
    """Snapshots of the structure and of the calculator's results, keyed by the core's x."""

    def __init__(self, atoms: Atoms) -> None:
        self._atoms = atoms
        self._recent: dict[bytes, Any] = {}
        self._pinned: dict[bytes, Any] = {}

    def store(self, key: bytes) -> None:
        atoms = self._atoms
        results = getattr(atoms.calc, "results", None)
        if isinstance(results, dict):
            # Some calculators fill the same arrays again.
            results = {k: v.copy() if isinstance(v, np.ndarray) else v for k, v in results.items()}
        self._recent[key] = (atoms.get_positions(), atoms.cell.array.copy(), results)
        if len(self._recent) > _RECENT:
            del self._recent[next(iter(self._recent))]

    def pin(self, *keys: bytes) -> None:
        """Keep these snapshots, and no others, beyond the recent ones."""
        known = self._pinned | self._recent
        self._pinned = {key: known[key] for key in keys if key in known}

    def restore(self, key: bytes) -> None:
        """Put the atoms exactly where they were and, where that is safe, the results back in the calculator."""
        snapshot = self._pinned.get(key) or self._recent.get(key)
        if snapshot is None:
            return
        atoms, calc = self._atoms, self._atoms.calc
        atoms.positions[:], atoms.cell.array[:], results = snapshot
        if self._is_safe(calc, results) and (calc.check_state(atoms) or "forces" not in calc.results):
            calc.atoms = atoms.copy()
            calc.results = {k: v.copy() if isinstance(v, np.ndarray) else v for k, v in results.items()}

    def _is_safe(self, calc: Any, results: Any) -> bool:
        if not isinstance(calc, BaseCalculator) or not isinstance(results, dict) or "forces" not in results:
            return False
        # A stress computed later on demand might come from the internal state of another geometry.
        pending = (
            "stress" in calc.implemented_properties and "stress" not in results and self._atoms.pbc.any()
        )
        return not pending or hasattr(calc, "_hessian_operator")
