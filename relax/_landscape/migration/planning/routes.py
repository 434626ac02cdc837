"""The routes of a hop. A path that bends to one side of a symmetry element has a twin on the other side.

Twins have the same barrier, and are only counted, unless a supercell lacks that element of the crystal. Then
each is computed as a hop of its own.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from ...._base.crystals import Symmetry
from ...._defects.configuration import Configuration
from ...._defects.points import Points, SymmetryOperation
from ...._hosts.host import Host
from ..hop_result import Hop, HopPath
from .planned_hop import PlannedHop
from .subgroup import Subgroup


def count_routes(host: Host, planned: PlannedHop, path: HopPath) -> int:
    """How many different paths the hop's own symmetries make of this one."""
    saddles = _saddles(host, planned, path)
    images = [saddles[0].moved(operation) for operation in planned.symmetries]
    n_on_same_path = sum(any(image.coincides_with(saddle) for saddle in saddles) for image in images)
    return round(len(images) / n_on_same_path)


def unequal_twins(
    host: Host, group: Subgroup, hops: Mapping[PlannedHop, Hop], fixed: Points
) -> list[PlannedHop]:
    """The twins of some `hops` that are equivalent to them in the crystal, but not under the `group`."""
    if group.is_whole:
        return []
    twins = []
    for planned, hop in hops.items():
        if not hop.has_barrier or hop.path is None:
            continue
        known_saddles = _saddles(host, planned, hop.path)
        highest = known_saddles[0]
        for operation in _symmetries_in_crystal(group.whole, planned, fixed):
            image = highest.moved(operation)
            if not _is_among(image, known_saddles, planned):
                known_saddles.append(image)
                twins.append(replace(planned, twin_of=planned, saddle_guess=image))
    return twins


def without_repeated_routes(host: Host, hops: Mapping[PlannedHop, Hop]) -> dict[PlannedHop, Hop]:
    """Each hop followed by its twins, less those whose search led back to a route that was found before."""
    families: dict[PlannedHop, list[PlannedHop]] = {}
    for planned in hops:
        families.setdefault(planned.twin_of or planned, []).append(planned)

    kept = {}
    for family in families.values():
        known_saddles: list[Configuration] = []
        for planned in family:
            hop = hops[planned]
            if len(family) > 1 and hop.has_barrier and hop.path is not None:
                saddles = _saddles(host, planned, hop.path)
                if _is_among(saddles[0], known_saddles, planned):
                    continue
                known_saddles += saddles
            kept[planned] = hop
    return kept


def _saddles(host: Host, planned: PlannedHop, path: HopPath) -> list[Configuration]:
    """Those of a path, the highest first."""
    highest_first = sorted(path.saddles, key=lambda saddle: -saddle.energy)
    return [planned.configuration_at(host, path, saddle) for saddle in highest_first]


def _symmetries_in_crystal(
    group: Symmetry, planned: PlannedHop, fixed: Points
) -> Iterator[SymmetryOperation]:
    """The operations of the host's whole `group` that leave a hop as it is, or reverse it."""
    start = planned.start.configuration
    end = planned.end.configuration
    for start_target, end_target in (start, end), (end, start):
        for operation in start.operations_onto(start_target, group):
            joins_same_ends = end.moved(operation).coincides_with(end_target)
            if joins_same_ends and planned.moving.sites.is_kept_by(operation) and fixed.is_kept_by(operation):
                yield operation


def _is_among(saddle: Configuration, known_saddles: list[Configuration], planned: PlannedHop) -> bool:
    """Whether a symmetry that the hop has in its supercell takes a saddle into one of the known ones."""
    images = (saddle.moved(operation) for operation in planned.symmetries)
    return any(image.coincides_with(known) for image in images for known in known_saddles)
