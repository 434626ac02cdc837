"""The routes of a hop that are equivalent in the crystal, but not in a supercell of lower symmetry."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from ..._hosts.host import Host
from ...potentials._interface import Array
from ...structures._interface import symmetry
from .arrangement import SAME_PLACE, Arrangement, Points
from .hop import arrangements
from .hop_result import Hop, HopPath
from .plan import Move
from .states import States


def unequal_routes(states: States, hops: Mapping[Move, Hop], fixed: Points) -> list[Move]:
    """The further moves that the `hops` of a supercell call for, beside the `fixed` defects.

    A path that bends to one side of a symmetry element of the crystal has a twin on the other side. Where
    the supercell lacks that element, the twin has a barrier of its own.
    """
    if len(states.group.rotations) == len(symmetry(states.host.atoms).rotations):
        return []
    in_crystal, twins = States(states.host, states.is_vacancy), []
    for move, hop in hops.items():
        if not (hop.has_barrier and hop.path):
            continue
        saddles = _saddles(states.host, move, hop.path)
        for rotation, shift in _symmetries_in_crystal(in_crystal, move, fixed):
            twin = saddles[0].moved(rotation, shift)
            if not _is_among(twin, saddles, move):
                saddles.append(twin)
                twins.append(replace(move, over=twin))
    return twins


def without_repeats(host: Host, hops: Mapping[Move, Hop]) -> dict[Move, Hop]:
    """The hops in the order of their moves, less the twins that proved to take a route found before."""
    by_ends: dict[Points, list[Move]] = {}  # A twin shares its `leaving` with the move that it is made from.
    for move in hops:
        by_ends.setdefault(move.leaving, []).append(move)
    kept = {}
    for routes in by_ends.values():
        known: list[Arrangement] = []
        for move in routes:
            hop = hops[move]
            if len(routes) > 1 and hop.has_barrier and hop.path:
                saddles = _saddles(host, move, hop.path)
                if _is_among(saddles[0], known, move):
                    continue
                known += saddles
            kept[move] = hop
    return kept


def _saddles(host: Host, move: Move, path: HopPath) -> list[Arrangement]:
    """Those of a path, the highest first."""
    saddles = arrangements(host, move, path, slice(1, None, 2))
    return [saddles[k] for k in np.argsort(-path.energies[list(path.stationary[1::2])])]


def _symmetries_in_crystal(in_crystal: States, move: Move, fixed: Points) -> Iterator[tuple[Array, Array]]:
    """The rotations and shifts that leave a move as it is, or reverse it."""

    def is_kept(points: Points, rotation: Array, shift: Array) -> bool:
        return not len(points) or points.moved(rotation, shift).nearest(points)[0].max() < SAME_PLACE

    for first, last in ((move.before, move.after), (move.after, move.before)):
        for operation, shift in in_crystal.matches(move.before, first):
            rotation = in_crystal.group.rotations[operation]
            joins_same_ends = move.after.moved(rotation, shift).agrees(last)
            if joins_same_ends and is_kept(move.sites, rotation, shift) and is_kept(fixed, rotation, shift):
                yield rotation, shift


def _is_among(saddle: Arrangement, known: list[Arrangement], move: Move) -> bool:
    """Whether the supercell's own symmetries of the move make one of the `known` saddles of this one."""
    images = (saddle.moved(rotation, shift) for rotation, shift in move.symmetries)
    return any(image.agrees(other) for image in images for other in known)
