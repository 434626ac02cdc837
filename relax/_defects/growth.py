"""Energies to a stated accuracy: larger and larger sizes, until the estimated error is small enough.

docs/method/sizes.md gives the method.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, Generic, TypeVar

import numpy as np

from .._base import Progress, TooLargeError
from .._hosts.host import Host
from ..potentials._interface import Array
from ..structures._interface import Placement, distances, select_region, supercell_matrix
from .displacements import Displacements
from .embeddings import Size, choose_embedding
from .embeddings.regions import with_foci
from .estimate import SIZES_COMPARED, SIZES_JUDGED, estimate_error, is_converging
from .minimiser import HARMONIC_LIMIT, Log, opened

Result = TypeVar("Result")

_GROWTH = 2.0  # Each size has about so many times the ions of the last.
# Regions that may fail. If 16 times the ions do not help, the size is not at fault.
_MOST_FAILURES = 5
_MOST_IONS = 50_000  # For an engine whose need of memory is unknown.
# In mean spacings between ions:
_FIRST_RADIUS = 2.1  # About 40 ions around each member of the defect.
_FAR_MOVE = 0.3  # An ion that moves further is as much a centre of strain as the defect is.
_SAME_FOCUS = 0.5


@dataclass(frozen=True, eq=False)
class Trial(Generic[Result]):
    """A calculation at one size.

    Attributes:
        result: What the caller wants back. It must not hold the embedded defect, whose memory is needed.
        energies: In eV, the quantities that are to be accurate, such as a defect energy or two barriers.
        runs: The structures behind them, such as one minimum, or two minima and a saddle.
        converged: Whether all of those were found.
        may_need_room: Whether a failure is of a kind that a small size can cause, even one that holds.
    """

    result: Result
    energies: Sequence[float]
    runs: Sequence[Displacements]
    converged: bool
    may_need_room: bool = False

    @property
    def n_ions(self) -> int:
        return self.runs[0].n_ions

    @property
    def harmonic(self) -> bool:
        """Whether the ions outside the free region stayed where their harmonic response holds."""
        return max(run.outer_push for run in self.runs) <= HARMONIC_LIMIT


@dataclass(frozen=True, eq=False)
class Grown(Generic[Result]):
    """The `result` of the last size, and its estimated distance in eV from the dilute limit if there is one.

    `notes` say why the tolerance was not met. `record` has an entry for each size, in JSON's types, unless a
    single one was asked for.
    """

    result: Result
    error: float | None = None
    notes: tuple[str, ...] = ()
    record: list[dict[str, Any]] = field(default_factory=list)


def grow(
    host: Host,
    placement: Placement,
    size: Size,
    compute: Callable[[Size, Trial[Result] | None], Trial[Result]],
    logfile: Log = None,
) -> Grown[Result]:
    """Call `compute` at growing sizes until `size.tolerance` is met; without one, once at `size` itself.

    `compute` is given a definite size, and the last trial that converged, from which it should start.
    """
    tolerance = size.tolerance
    if tolerance is None:
        return Grown(compute(size, None).result)
    larger = _larger_cell if choose_embedding(size).periodic else _larger_region
    size = first_size(host, size)
    trials, record = [compute(size, None)], []
    while True:
        error = _error(host, trials)
        record.append(_logged(trials[-1], error, logfile))
        if ending := _ending(host, trials, error, tolerance):
            return replace(ending, record=record)
        good = _converged(trials)
        try:
            if trials[-1].n_ions * _GROWTH > _MOST_IONS:
                raise TooLargeError
            size = larger(host, placement, size, trials[-1])
            with Progress(title=f"size {len(trials) + 1}"):
                trials.append(compute(size, good[-1] if good else None))
        except (TooLargeError, MemoryError):
            return replace(_out_of_memory(host, good or trials, tolerance), record=record)


def _converged(trials: Sequence[Trial[Result]]) -> list[Trial[Result]]:
    return [trial for trial in trials if trial.converged]


def _error(host: Host, trials: Sequence[Trial[Any]]) -> float | None:
    """That of the last of the trials, or None if it did not converge."""
    if not trials[-1].converged:
        return None
    good = _converged(trials)
    counts, energies = [trial.n_ions for trial in good], np.array([trial.energies for trial in good])
    return estimate_error(host, counts, energies, good[-1].runs)


def _ending(
    host: Host, trials: Sequence[Trial[Result]], error: float | None, tolerance: float
) -> Grown[Result] | None:
    """What to return after these trials, the last with this `error`; None if a larger size should follow."""
    if error is None:
        return _after_failure(trials)
    last, good = trials[-1], _converged(trials)
    if error <= tolerance and last.harmonic and len(good) >= SIZES_COMPARED:
        return Grown(last.result, error)
    if not is_converging(np.array([trial.energies for trial in good]), tolerance):
        return _unsettled(host, good, tolerance, error)
    return None


def _after_failure(trials: Sequence[Trial[Result]]) -> Grown[Result] | None:
    """The last trial, which failed, unless its size may be at fault."""
    last, failures = trials[-1], [trial for trial in trials if not trial.converged]
    if len(failures) == _MOST_FAILURES:
        note = f"{_MOST_FAILURES} ever larger regions failed, so the model may have no minimum here."
        return Grown(last.result, notes=(note,))
    if not last.harmonic:  # The region gave way.
        return None
    is_first_of_its_kind = sum(failure.harmonic for failure in failures) == 1
    return None if last.may_need_room and is_first_of_its_kind else Grown(last.result)


def _unsettled(host: Host, good: Sequence[Trial[Result]], tolerance: float, estimate: float) -> Grown[Result]:
    """The last of some trials whose energies do not converge. Its error covers all that they wandered."""
    recent = good[-SIZES_JUDGED:]
    spread = float(np.ptp([trial.energies for trial in recent], axis=0).max())
    rearrangement = max(
        smaller_run.largest_difference(larger_run)
        for smaller, larger in pairwise(recent)
        for smaller_run, larger_run in zip(smaller.runs, larger.runs, strict=True)
    )
    if rearrangement > _FAR_MOVE * host.spacing:
        cause = f"the sizes relax to different structures, whose ions lie up to {rearrangement:.1f} Å apart"
    else:
        cause = "the structure stays the same, but its distortion does not fade as in a harmonic crystal"
    note = (
        f"The tolerance of {tolerance:g} eV is not met, since the energy does not converge with the size: "
        f"{cause}. From {recent[0].n_ions} to {recent[-1].n_ions} free ions it varies by {spread:.2g} eV, "
        "and the dilute limit may lie further away still."
    )
    return Grown(good[-1].result, max(estimate, spread), (note,))


def first_size(host: Host, size: Size) -> Size:
    """The definite size at which the growth to a tolerance starts; without one, the size itself."""
    if size.tolerance is None:
        return size
    radius = None if choose_embedding(size).periodic else _FIRST_RADIUS * host.spacing
    return replace(size, tolerance=None, radius=radius)


def _larger_region(host: Host, placement: Placement, size: Size, last: Trial[Any]) -> Size:
    """A region of whole shells that holds the last, and extends from wherever its ions moved far."""
    foci = size.foci
    if last.converged:  # The ions of a region that gave way are where no ion belongs.
        ends = np.vstack([run.far_ends(_FAR_MOVE * host.spacing) for run in last.runs])
        foci = _with_new(foci, ends, placement.centres, _SAME_FOCUS * host.spacing)
    doubled = select_region(host.atoms, with_foci(placement, foci), round(_GROWTH * last.n_ions))
    # New foci alone may double the count, but the surroundings of the other centres must be tested too.
    radius = max(float(doubled.distances.max()), 1.1 * (size.radius or 0.0))
    return replace(size, foci=foci, radius=radius)


def _with_new(foci: Array, candidates: Array, members: Array, apart: float) -> Array:
    """The `foci`, and those `candidates` that lie over `apart` Å from them and from the `members`."""
    known = np.vstack([members, foci])
    return np.vstack([foci, candidates[distances(candidates, known).min(axis=1) > apart]])


def _larger_cell(host: Host, placement: Placement, size: Size, last: Trial[Any]) -> Size:
    """A supercell with edges in the same directions, lengthened where they are shortest."""
    assert size.supercell is not None
    matrix = supercell_matrix(size.supercell)
    repeats = np.gcd.reduce(matrix, axis=1)
    directions, target = matrix // repeats[:, None], 0.85 * _GROWTH * repeats.prod()
    periods = np.linalg.norm(directions @ host.atoms.cell.array, axis=1)
    while repeats.prod() < target:
        # Edges that are nearly equal grow together, which keeps the cell's shape.
        lengths = (repeats + 0.5) * periods
        repeats = repeats + (lengths < 1.1 * lengths.min())
    return replace(size, supercell=directions * repeats[:, None])


def _logged(trial: Trial[Any], error: float | None, logfile: Log) -> dict[str, Any]:
    """A size's entry in the record. The log gets the same as a sentence."""
    with opened(logfile) as log:
        if log:
            verdict = "converged" if trial.converged else "not converged"
            verdict += "" if error is None else f", with an estimated error of {error:.2g} eV"
            print(f"With {trial.n_ions} free ions: {verdict}\n", file=log, flush=True)
    energies = [float(energy) for energy in trial.energies] if trial.converged else None
    return {"free_ions": trial.n_ions, "energies": energies, "error": None if error == np.inf else error}


def _out_of_memory(host: Host, trials: Sequence[Trial[Result]], tolerance: float) -> Grown[Result]:
    """The last of the `trials`, when no larger size fits."""
    best = trials[-1]
    note = f"The tolerance of {tolerance:g} eV cannot be met within memory"
    if (error := _error(host, trials)) is not None:
        note += f": the largest size, {best.n_ions} free ions, has an estimated error of {error:.2g} eV"
        if len(trials) < SIZES_COMPARED or not best.harmonic:
            note += ", and that estimate is rough"
    return Grown(best.result, error, (f"{note}.",))
