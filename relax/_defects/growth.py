"""Energies to a stated accuracy: larger and larger sizes, until the estimated error is small enough.

The embedding chooses each size and estimates its error, and this decides when to stop. docs/method/sizes.md
gives the method.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, Generic, TypeVar

import numpy as np

from .._base import Note, NoteKind, Progress, TooLargeError
from .._records.provenance import SizeTried
from ..potentials._interface import Array
from ..structures._interface import Placement
from .embeddings import FAR_MOVE, GROWTH, SIZES_COMPARED, Displacements, Embedding
from .logs import Log, opened
from .minimiser import HARMONIC_LIMIT

Result = TypeVar("Result")

_MOST_FAILURES = 5  # Of sizes that may fail. If 16 times the ions do not help, the size is not at fault.
_MOST_IONS = 50_000  # For an engine whose need of memory is unknown.
_SIZES_JUDGED = 5  # Before growth is called hopeless. One or two sizes may differ through a rearrangement.
_MOST_NEW_STATES = 2  # A defect that changes its state more often will not settle at a size that fits.
# Each size doubles the last, so a change of energy should be a quarter of the one two sizes before.
_TOO_SLOW = 0.5

_NOT_MET = "The tolerance of {tolerance:g} eV is not met, since the energy does not converge with the size: "
_VARIES = (
    "From {fewest} to {most} free ions it varies by {spread:.2g} eV, and the dilute limit may lie further "
    "away still."
)
_BEYOND_MEMORY = "The tolerance of {tolerance:g} eV cannot be met within memory"
_LARGEST_SIZE = ": the largest size, {n_ions} free ions, has an estimated error of {error:.2g} eV"

SIZES_DISAGREE = NoteKind(
    "sizes disagree",
    _NOT_MET + "the sizes relax to different structures, whose ions lie up to {gap:.1f} Å apart. " + _VARIES,
)
DISTORTION_PERSISTS = NoteKind(
    "distortion persists",
    _NOT_MET
    + "the structure stays the same, but its distortion does not fade as in a harmonic crystal. "
    + _VARIES,
)
EVERY_SIZE_FAILS = NoteKind(
    "every size fails", "{count} ever larger regions failed, so the model may have no minimum here."
)
OUT_OF_MEMORY = NoteKind("out of memory", _BEYOND_MEMORY + _LARGEST_SIZE + ".")
OUT_OF_MEMORY_ROUGH = NoteKind(
    "out of memory, rough estimate", _BEYOND_MEMORY + _LARGEST_SIZE + ", and that estimate is rough."
)
OUT_OF_MEMORY_NO_ESTIMATE = NoteKind("out of memory, no estimate", _BEYOND_MEMORY + ".")


@dataclass(frozen=True, eq=False)
class Trial(Generic[Result]):
    """A calculation at one size.

    Attributes:
        result: What the caller wants back. It must not hold the embedded defect, whose memory is needed.
        energies: In eV, the quantities that are to be accurate, such as a defect energy or two barriers.
        runs: The structures behind them, such as one minimum, or two minima and a saddle.
        converged: Whether all of those were found.
        may_need_room: Whether a failure is of a kind that a small size can cause, even one that holds.
        is_new_state: Whether it ended in another state than the last size that converged.
    """

    result: Result
    energies: Sequence[float]
    runs: Sequence[Displacements]
    converged: bool
    may_need_room: bool = False
    is_new_state: bool = False

    @property
    def n_ions(self) -> int:
        """The number of free ions."""
        return self.runs[0].n_ions

    @property
    def is_harmonic(self) -> bool:
        """Whether the ions outside the free region stayed where their harmonic response holds."""
        return max(run.outer_push for run in self.runs) <= HARMONIC_LIMIT


@dataclass(frozen=True, eq=False)
class Grown(Generic[Result]):
    """The end of the growth.

    Attributes:
        result: That of the last size, or of the last that converged if no larger one fits in memory.
        error: Its estimated distance in eV from the dilute limit, if there is an estimate.
        notes: Why the tolerance was not met.
        record: An entry for each size, in JSON's types, unless a single size was asked for.
    """

    result: Result
    error: float | None = None
    notes: tuple[Note, ...] = ()
    record: list[SizeTried] = field(default_factory=list)


def grow(
    embedding: Embedding,
    placement: Placement,
    compute: Callable[[Embedding, Trial[Result] | None], Trial[Result]],
    logfile: Log = None,
) -> Grown[Result]:
    """Call `compute` at growing sizes until the embedding's tolerance is met; without one, only once.

    `compute` is given the embedding at one size, and the last trial that converged, to start from.
    """
    trial = compute(embedding, None)
    if embedding.size.tolerance is None:
        return Grown(trial.result)
    trials = _Trials[Result](embedding, embedding.size.tolerance)
    record: list[SizeTried] = []
    while True:
        error = trials.add(trial)
        _log(trial, error, logfile)
        record.append(_entry(trial, error))
        ending = trials.ending()
        if ending is not None:
            return replace(ending, record=record)
        try:
            if trial.n_ions * GROWTH > _MOST_IONS:
                raise TooLargeError
            # The ions of a region that gave way are where no ion belongs, so they must not guide it.
            embedding = embedding.larger(placement, trial.n_ions, trial.runs if trial.converged else ())
            with Progress(title=f"size {len(record) + 1}"):
                trial = compute(embedding, trials.last_converged)
        except (TooLargeError, MemoryError):
            return replace(trials.out_of_memory(), record=record)


class _Trials(Generic[Result]):
    """The trials so far on the way to a `tolerance` in eV, and whether they should end."""

    def __init__(self, embedding: Embedding, tolerance: float) -> None:
        self._embedding = embedding
        self._tolerance = tolerance
        self._all: list[Trial[Result]] = []
        self._converged: list[Trial[Result]] = []
        self._in_last_state: list[Trial[Result]] = []  # Only their energies form one series.
        self._error = math.inf  # Of the last trial that converged.

    @property
    def last_converged(self) -> Trial[Result] | None:
        return self._converged[-1] if self._converged else None

    @property
    def _energies(self) -> Array:
        """(k, m) of the k trials that converged."""
        return np.array([trial.energies for trial in self._converged])

    @property
    def _is_error_reliable(self) -> bool:
        return len(self._in_last_state) >= SIZES_COMPARED and self._converged[-1].is_harmonic

    def add(self, trial: Trial[Result]) -> float | None:
        """Take in the next size, and return its estimated error in eV if it converged."""
        self._all.append(trial)
        if not trial.converged:
            return None
        self._converged.append(trial)
        self._in_last_state = [trial] if trial.is_new_state else [*self._in_last_state, trial]
        counts = [each.n_ions for each in self._in_last_state]
        energies = np.array([each.energies for each in self._in_last_state])
        self._error = self._embedding.error(counts, energies, trial.runs)
        return self._error

    def ending(self) -> Grown[Result] | None:
        """What to return now, or None if a larger size should follow."""
        last = self._all[-1]
        if not last.converged:
            return self._after_failure()
        if self._error <= self._tolerance and self._is_error_reliable:
            return Grown(last.result, self._error)
        n_new_states = sum(trial.is_new_state for trial in self._converged)
        if n_new_states > _MOST_NEW_STATES or not _is_converging(self._energies, self._tolerance):
            return self._unsettled()
        return None

    def _after_failure(self) -> Grown[Result] | None:
        """The last trial, which failed, unless its size may be at fault."""
        last = self._all[-1]
        failures = [trial for trial in self._all if not trial.converged]
        if len(failures) == _MOST_FAILURES:
            return Grown(last.result, notes=(EVERY_SIZE_FAILS(count=_MOST_FAILURES),))
        if not last.is_harmonic:  # The region gave way.
            return None
        in_regions_that_held = [failure for failure in failures if failure.is_harmonic]
        if last.may_need_room and len(in_regions_that_held) == 1:
            return None
        return Grown(last.result)

    def _unsettled(self) -> Grown[Result]:
        """The last trial, when the energies do not converge. Its error covers all that they wandered."""
        recent = self._converged[-_SIZES_JUDGED:]
        spread = float(np.ptp(self._energies[-_SIZES_JUDGED:], axis=0).max())
        rearrangement = max(
            smaller_run.largest_difference(larger_run)
            for smaller, larger in pairwise(recent)
            for smaller_run, larger_run in zip(smaller.runs, larger.runs, strict=True)
        )
        facts = {
            "tolerance": self._tolerance,
            "fewest": recent[0].n_ions,
            "most": recent[-1].n_ions,
            "spread": spread,
        }
        has_new_state = any(trial.is_new_state for trial in recent[1:])
        if has_new_state or rearrangement > FAR_MOVE * self._embedding.host.spacing:
            note = SIZES_DISAGREE(gap=rearrangement, **facts)
        else:
            note = DISTORTION_PERSISTS(**facts)
        return Grown(recent[-1].result, max(self._error, spread), (note,))

    def out_of_memory(self) -> Grown[Result]:
        """The best trial, when no larger size fits."""
        best = self.last_converged
        if best is None:
            return Grown(self._all[-1].result, notes=(OUT_OF_MEMORY_NO_ESTIMATE(tolerance=self._tolerance),))
        if self._error == math.inf:
            note = OUT_OF_MEMORY_NO_ESTIMATE(tolerance=self._tolerance)
        else:
            kind = OUT_OF_MEMORY if self._is_error_reliable else OUT_OF_MEMORY_ROUGH
            note = kind(tolerance=self._tolerance, n_ions=best.n_ions, error=self._error)
        return Grown(best.result, self._error, (note,))


def _is_converging(energies: Array, tolerance: float) -> bool:
    """Whether the `energies` (k, m) of k sizes may yet meet the tolerance.

    They will not if the last change, and one of the two before it, each exceeded it and failed to shrink.
    """
    if len(energies) < _SIZES_JUDGED:
        return True
    changes = np.abs(np.diff(energies, axis=0)).max(axis=1)
    setbacks = []
    for k in range(2, len(changes)):
        allowed = max(tolerance, _TOO_SLOW * max(changes[k - 2], changes[k - 1]))
        setbacks.append(changes[k] > allowed)
    *earlier, latest = setbacks
    return not (latest and any(earlier[-2:]))


def _log(trial: Trial[Any], error: float | None, logfile: Log) -> None:
    verdict = "converged" if trial.converged else "not converged"
    if trial.is_new_state:
        verdict += " to another state"
    if error is not None:
        verdict += f", with an estimated error of {error:.2g} eV"
    with opened(logfile) as log:
        if log:
            print(f"With {trial.n_ions} free ions: {verdict}\n", file=log, flush=True)


def _entry(trial: Trial[Any], error: float | None) -> SizeTried:
    """A size's entry in the record."""
    energies = [float(energy) for energy in trial.energies] if trial.converged else None
    return {"free_ions": trial.n_ions, "energies": energies, "error": None if error == math.inf else error}
