"""The restart file of a path: every energy and gradient so far, from which the same steps follow again."""

import hashlib
import os
import time
from typing import Any

import numpy as np
from ase.parallel import world

from ..._core.problem import Array, Problem
from ..optimizer.restart import read_restart_for, write_restart
from ..optimizer.surface import CalculatorKinks

_SAME_ENERGY, _SAME_FORCE = 1e-5, 1e-3  # eV and eV/Å; a self-consistent field repeats no better
_WAIT = 10  # times as long as the last writing took


class Journal:
    """A problem's `evaluate`, with its results kept in a file and taken from there when asked for again.

    The file is written whole, so cheap results wait until writing takes a small share of the time.
    """

    def __init__(self, problem: Problem, path: str | os.PathLike[str], system: dict[str, Any]) -> None:
        self._evaluate, self._kinks = problem.evaluate, problem.kinks
        self._path, self._system = path, system
        self._results: dict[str, tuple[float, Array]] = {}
        self._unwritten: Array | None = None  # the last x, if the file lacks it
        self._due = 0.0
        if os.path.isfile(path):
            saved = read_restart_for(path, "path", system)
            # The results are of no use if the calculator or a constraint has changed since.
            (f, g), (saved_f, saved_g) = self._evaluate(saved["x"]), saved["results"][_key(saved["x"])]
            if abs(f - saved_f) < _SAME_ENERGY and np.allclose(g, saved_g, rtol=0, atol=_SAME_FORCE):
                self._results = saved["results"]

    def __call__(self, x: Array) -> tuple[float, Array]:
        if isinstance(self._kinks, CalculatorKinks) and self._kinks.is_applied:
            return self._evaluate(x)  # These are not the true results at x.
        if (key := _key(x)) not in self._results:
            self._results[key] = self._evaluate(x)
            if np.isfinite(self._results[key][0]):
                self._unwritten = x
            if time.perf_counter() >= self._due:
                self.close()
        f, g = self._results[key]
        return f, g

    def close(self) -> None:
        """Bring the file up to date."""
        if world.rank == 0 and self._unwritten is not None:
            start = time.perf_counter()
            content = {"task": "path", "system": self._system, "x": self._unwritten, "results": self._results}
            write_restart(self._path, content)
            self._unwritten, self._due = None, start + _WAIT * (time.perf_counter() - start)


def _key(x: Array) -> str:
    return hashlib.sha256(x.tobytes()).hexdigest()[:32]
