"""Clusters of three or more defects, each grown by one member from the lowest of those a size smaller."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from ase import Atoms
from numpy.typing import NDArray

from ..._base.crystals import SHELL_WIDTH, Symmetry, distances, shell_numbers, symmetry
from ..._defects.configuration import removed_sites
from ..._defects.points import SAME_PLACE, Points, SymmetryOperation
from ..._defects.results.reactions import net_change
from ...potentials._interface import Array
from ...structures import Interstitial
from ...structures._interface import CLOSEST_INTERSTITIALS, Defect, equivalent_defects, place
from .plan import PARENTS, Candidate, check_jobs
from .ranking import Run, composition, ranked

_EMPTIED = ""  # The type that marks a site which has lost its ion


@dataclass(frozen=True)
class _Parent:
    """A relaxed `cluster`, and the relaxed single defects of one composition that may be `added` to it."""

    cluster: Run
    added: Sequence[Run]

    @property
    def energy(self) -> float:
        """That of the two far apart, in eV. It ranks all parents that lead to the same parts."""
        return self.cluster.result.defect_energy + min(run.result.defect_energy for run in self.added)


def larger_clusters(
    host: Atoms, runs: Sequence[Run], singles: Sequence[Candidate], size: int, distance: float
) -> list[Candidate]:
    """The distinct clusters of `size` defects that add one of the `singles` to a smaller one in the `runs`.

    The new member is within `distance` Å of an earlier one. Each choice of parts grows from its `PARENTS`
    lowest parents.
    """
    found: list[Candidate] = []
    for parents in _parents_by_parts(host, runs, singles, size):
        lowest = sorted(parents, key=lambda parent: parent.energy)[:PARENTS]
        grown = [
            cluster
            for parent in lowest
            for single in parent.added
            for cluster in _grown(host, parent.cluster.job.candidate, single.job.candidate, distance)
        ]
        found += _distinct(host, grown)
        check_jobs(len(found))
    return _numbered(found)


def extent(host: Atoms, cluster: Candidate) -> float:
    """The distance in Å between the two members that are furthest apart."""
    centres = place(host, cluster.members).centres
    return float(distances(centres, centres).max())


def _parents_by_parts(
    host: Atoms, runs: Sequence[Run], singles: Sequence[Candidate], size: int
) -> list[list[_Parent]]:
    """The ways to reach each choice of `size` parts. Parts count as alike if their compositions are."""
    verified = [run for run in runs if run.result.verified]
    run_of_single = {run.job.candidate.name: run for run in verified if run.job.candidate in singles}
    by_composition: dict[str, list[Run]] = defaultdict(list)
    for run in run_of_single.values():
        by_composition[composition(run.result)].append(run)

    smaller = {run.job.name: run for run in verified if len(run.job.candidate.parts) == size - 1}
    parents: dict[tuple[str, ...], list[_Parent]] = defaultdict(list)
    for entry in ranked(host, list(smaller.values()))[0]:
        cluster = smaller[entry.name]
        for added in by_composition.values():
            parts = [*(run_of_single[name] for name in cluster.job.candidate.parts), added[0]]
            if not _would_recombine(parts):
                compositions = tuple(sorted(composition(part.result) for part in parts))
                parents[compositions].append(_Parent(cluster, added))
    return list(parents.values())


def _would_recombine(parts: Sequence[Run]) -> bool:
    """Whether two of the parts undo each other, as a vacancy and an interstitial of one element do."""
    pairs = combinations([part.result for part in parts], 2)
    return any(not any(net_change(pair).values()) for pair in pairs)


def _grown(host: Atoms, parent: Candidate, single: Candidate, distance: float) -> list[Candidate]:
    """The parent with the single defect on each distinct place within `distance` Å of a member."""
    parts = tuple(sorted([*parent.parts, single.name]))
    additions = _distinct_additions(host, parent.members, single.members[0], distance)
    return [Candidate(" + ".join(parts), (*parent.members, member), parts) for member in additions]


def _numbered(clusters: Sequence[Candidate]) -> list[Candidate]:
    seen: Counter[str] = Counter()
    found = []
    for cluster in clusters:
        seen[cluster.name] += 1
        found.append(replace(cluster, name=f"{cluster.name}, arrangement {seen[cluster.name]}"))
    return found


def _distinct_additions(
    host: Atoms, members: Sequence[Defect], defect: Defect, distance: float
) -> Iterator[Defect]:
    """The `defect` on each free place that the cluster's symmetry leaves distinct, the nearest first.

    Interstitial sites can lie much closer together than ions can. Those that overlap count as one.
    """
    group = symmetry(host)
    centres = place(host, members).centres
    middle = centres.mean(axis=0)
    radius = float(np.linalg.norm(centres - middle, axis=1).max()) + distance + SHELL_WIDTH
    options = equivalent_defects(host, group, defect, middle, radius)
    points: Array = np.reshape([point for _, point in options], (-1, 3))
    gaps = distances(points, centres).min(axis=1)

    shape = _shape(host, members)
    is_emptied = shape.types == _EMPTIED
    if isinstance(defect, Interstitial):
        taken, same_place = shape[~is_emptied].positions, CLOSEST_INTERSTITIALS
    else:
        taken, same_place = np.vstack([shape[is_emptied].positions, centres]), SAME_PLACE
    is_new = (gaps < distance + SHELL_WIDTH) & _are_clear_of(points, taken, same_place)
    operations = list(_operations_between(group, shape, shape))
    # Of places at one gap, the nearest to the middle makes the most compact cluster.
    to_middle = np.linalg.norm(points - middle, axis=1)
    for k in np.lexsort((shell_numbers(to_middle), shell_numbers(gaps))):
        if is_new[k]:
            yield options[k][0]
            images = np.array([operation.apply(points[k]) for operation in operations])
            is_new &= _are_clear_of(points, images, same_place)


def _are_clear_of(points: Array, others: Array, gap: float) -> NDArray[np.bool_]:
    return np.asarray((distances(points, others) > gap).all(axis=1))


def _distinct(host: Atoms, clusters: Sequence[Candidate]) -> list[Candidate]:
    """The first of each set of clusters that a symmetry of the host takes into each other."""
    group = symmetry(host)
    found: dict[Candidate, Points] = {}
    for cluster in clusters:
        shape = _shape(host, cluster.members)
        if not any(any(_operations_between(group, shape, known)) for known in found.values()):
            found[cluster] = shape
    return list(found)


def _shape(host: Atoms, members: Sequence[Defect]) -> Points:
    """The sites that a cluster empties, and the ions that it adds."""
    placement = place(host, members)
    emptied = removed_sites(host, placement)
    return Points(np.full(len(emptied), _EMPTIED), emptied) + Points.added_by(placement)


def _operations_between(group: Symmetry, one: Points, other: Points) -> Iterator[SymmetryOperation]:
    """The operations of a space group that take one shape into the other."""
    if len(one) != len(other):
        return
    target = other.positions.mean(axis=0)
    middles = group.images(one.positions.mean(axis=0, keepdims=True))[:, 0]
    for number in np.flatnonzero(group.mismatch(middles, target) < SAME_PLACE).tolist():
        shift = group.translations[number] + group.lattice_part(target - middles[number])
        operation = SymmetryOperation(number, group.rotations[number], shift)
        misfits, _ = one.moved(operation).nearest(other)
        if (misfits < SAME_PLACE).all():
            yield operation
