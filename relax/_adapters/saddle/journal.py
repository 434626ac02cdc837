"""The restart file of a path: every energy and gradient so far, from which the same steps follow again."""

import hashlib
import os
import time

import numpy as np
from ase.parallel import world

from ..._core.problem import Array, Problem
from ..optimizer.surface import CalculatorKinks
from ..restart import ForceCall, PathRestart, SystemSignature, read_restart, write_restart

# A self-consistent field repeats no better than this, in eV and eV/Å.
_SAME_ENERGY = 1e-5
_SAME_FORCE = 1e-3
# The file is written whole, so cheap results wait until writing it takes no more than a tenth of the time.
_TIME_BETWEEN_WRITES = 10  # In units of the time that the last one took.
_KEY_DIGITS = 32  # 128 bits of the hash, which no two points will share.


class Journal:
    """A problem's `evaluate`, with its results kept in a file and taken from there when asked for again.

    A result serves only for the very same x. Where another release or machine rounds a step differently, the
    search goes on from there with new force calls.
    """

    def __init__(self, problem: Problem, path: str | os.PathLike[str], system: SystemSignature) -> None:
        self._evaluate = problem.evaluate
        self._kinks = problem.kinks
        self._path = path
        self._system = system
        self._calls: dict[str, ForceCall] = {}
        self._unwritten: Array | None = None  # The last x, if the file lacks it.
        self._next_write = 0.0  # On the clock of `time.perf_counter`.
        if os.path.isfile(path):
            saved = read_restart(path, PathRestart, "path", system)
            if self._still_holds(saved):
                self._calls = saved.force_calls

    def __call__(self, x: Array) -> tuple[float, Array]:
        if isinstance(self._kinks, CalculatorKinks) and self._kinks.is_applied:
            return self._evaluate(x)  # These are not the true results at x.
        key = _key(x)
        if key not in self._calls:
            self._calls[key] = ForceCall(*self._evaluate(x))
            if np.isfinite(self._calls[key].energy):
                self._unwritten = x
            if time.perf_counter() >= self._next_write:
                self._write()
        call = self._calls[key]
        return call.energy, call.gradient

    def close(self) -> None:
        """Bring the file up to date."""
        self._write()

    def _still_holds(self, saved: PathRestart) -> bool:
        """Repeat the last call. The results are of no use if the calculator or a constraint has changed."""
        energy, gradient = self._evaluate(saved.x)
        last_call = saved.force_calls[_key(saved.x)]
        same_energy = abs(energy - last_call.energy) < _SAME_ENERGY
        return same_energy and np.allclose(gradient, last_call.gradient, rtol=0, atol=_SAME_FORCE)

    def _write(self) -> None:
        if world.rank != 0 or self._unwritten is None:
            return
        start = time.perf_counter()
        record = PathRestart(task="path", system=self._system, x=self._unwritten, force_calls=self._calls)
        write_restart(self._path, record)
        self._unwritten = None
        self._next_write = start + _TIME_BETWEEN_WRITES * (time.perf_counter() - start)


def _key(x: Array) -> str:
    return hashlib.sha256(x.tobytes()).hexdigest()[:_KEY_DIGITS]
