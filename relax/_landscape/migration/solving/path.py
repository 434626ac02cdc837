"""From all the points that a search has passed to the frames and corrected energies that a hop keeps."""

from dataclasses import dataclass

import numpy as np

from ...._base import Note
from ...._core import Solution
from ...._core.saddles import Pathway
from ...._defects.configuration import sites_of_region
from ...._defects.embeddings import EmbeddedDefect
from ...._defects.minimiser import snapshot
from ...._hosts.host import Host
from ....potentials._interface import Array, Indices
from ....structures._interface import Placement
from ..hop_result import HopPath

# These two keep a hop's file small. The frames between the minima and saddles serve only for pictures.
_MOST_FRAMES = 40
_FRAME_DECIMALS = 4


@dataclass(frozen=True, eq=False)
class CorrectedPath:
    """A `path` that has no entropies yet, its `highest` saddle, and the `notes` on that one's corrections."""

    path: HopPath
    highest: Solution
    notes: tuple[Note, ...]


def stationary_points(pathway: Pathway) -> list[Array]:
    """The flat positions of the minima and the saddles, in the order in which they are passed."""
    points = [pathway.minima[0].x]
    for saddle, next_minimum in zip(pathway.saddles, pathway.minima[1:], strict=True):
        points += [saddle.x, next_minimum.x]
    return points


def corrected_path(
    host: Host, placement: Placement, embedded: EmbeddedDefect, pathway: Pathway
) -> CorrectedPath:
    """The record of a `pathway` that has at least one saddle."""
    stationary = []
    corrected = {}
    for x in stationary_points(pathway):
        index = _index_in(pathway, x)
        stationary.append(index)
        corrected[index] = embedded.corrected(x, pathway.points[index].f)

    # Corrections hold only where the forces vanish, and are interpolated between those points.
    known_shifts = [corrected[index].late_shift for index in stationary]
    shifts = np.interp(np.arange(len(pathway.points)), stationary, known_shifts)
    energies = np.array([point.f for point in pathway.points]) + shifts
    energies -= energies[stationary[0]]
    highest = max(pathway.saddles, key=lambda saddle: energies[_index_in(pathway, saddle.x)])

    n_atoms = len(embedded.atoms)
    positions = np.array([point.x.reshape(-1, 3)[:n_atoms] for point in pathway.points])
    positions -= embedded.boundary.drift(positions - highest.x.reshape(-1, 3)[:n_atoms])
    kept = _kept_points(positions, stationary)
    frames = positions.round(_FRAME_DECIMALS)
    frames[stationary] = positions[stationary]
    path = HopPath(
        atoms=snapshot(embedded, highest.x, highest.energy, highest.gradient),
        positions=frames[kept],
        energies=energies[kept],
        stationary=tuple(np.searchsorted(kept, stationary).tolist()),
        entropies=np.full(len(stationary), np.nan),
        replaced=sites_of_region(host.atoms, placement, embedded.atoms.positions),
    )
    return CorrectedPath(path, highest, corrected[_index_in(pathway, highest.x)].notes)


def _index_in(pathway: Pathway, x: Array) -> int:
    """Which of the pathway's points has the flat positions `x`."""
    return int(np.argmin([np.abs(point.x - x).max() for point in pathway.points]))


def _kept_points(positions: Array, stationary: list[int]) -> Indices:
    """Of the `positions` (points, N, 3), the `stationary` ones, and others at even distances between them."""
    step_lengths = np.linalg.norm(np.diff(positions, axis=0), axis=(1, 2))
    travelled = np.append(0.0, np.cumsum(step_lengths))
    marks = np.linspace(0, travelled[-1], _MOST_FRAMES)
    nearest_to_marks = np.abs(travelled[:, None] - marks).argmin(axis=0)
    is_between_ends = (nearest_to_marks > stationary[0]) & (nearest_to_marks < stationary[-1])
    return np.union1d(stationary, nearest_to_marks[is_between_ends])
