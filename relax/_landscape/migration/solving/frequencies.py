"""Which size gives a hop its attempt frequencies, and whether they have settled."""

from dataclasses import dataclass

import numpy as np

from ...._base import Note, NoteKind
from ...._defects.embeddings import EmbeddedDefect
from ...._hosts.vibrations import Vibrations
from ....potentials._interface import Array
from ..wells import Surroundings
from .flat_modes import atoms_around_hop, path_surroundings
from .path import stationary_points
from .search import FoundPath
from .vineyard import path_entropies

_UNSETTLED_RATIO = 2.0  # Between the frequencies of two sizes. Ordinary hops differ by about a fifth.

_UNSETTLED_FREQUENCY = NoteKind(
    "unsettled frequency",
    "An attempt frequency changes {ratio:.2g}-fold from {smaller} to {larger} free ions, so neither it nor "
    "the size of the diffusivity is known. The barriers are.",
)


@dataclass(frozen=True, eq=False)
class PathEntropies:
    """The `entropies` and `surroundings` of a `HopPath` and `notes`, from a size with `n_ions` free ions."""

    entropies: Array
    surroundings: tuple[Surroundings, ...] | None
    notes: tuple[Note, ...]
    n_ions: int


def hop_entropies(
    embedded: EmbeddedDefect,
    found: FoundPath,
    *,
    vibrating: int | None,
    noise: float,
    spacing: float,
    has_equivalent_ends: bool,
    smaller: PathEntropies | None,
) -> PathEntropies:
    """Those of the minima and saddles of a path that joins its ends.

    Args:
        embedded: The hop in its surroundings.
        found: Its path.
        vibrating: As in `migration`.
        noise: That of the forces, in eV/Å.
        spacing: The mean distance between the host's ions, in Å.
        has_equivalent_ends: Whether the end is an image of the start, and so has the same entropy.
        smaller: Those of the same hop at the size before, if they can be trusted.
    """
    points = stationary_points(found.pathway)
    if smaller is not None and len(smaller.entropies) != len(points):  # The path has changed with the size.
        smaller = None
    vibrations = Vibrations.of_nearest(
        embedded.system, embedded.atoms, embedded.masses, embedded.distances, vibrating
    )
    if smaller is not None and vibrating is None and not vibrations.is_whole:
        # All atoms of a smaller size do better than a few of this one among others that are held still.
        return smaller

    distinct = slice(-1 if has_equivalent_ends else None)
    entropies, compliances, notes = path_entropies(
        vibrations, points[distinct], _on_cutoff(found)[distinct], noise, atoms_around_hop(embedded)
    )
    surroundings = None
    if np.isfinite(entropies).all():
        surroundings = path_surroundings(embedded.system, found.pathway, compliances, spacing)
    if has_equivalent_ends:
        entropies = np.append(entropies, 0.0)

    n_ions = len(embedded.atoms)
    if smaller is not None:
        changes_at_saddles = np.abs(entropies - smaller.entropies)[1::2]
        ratio = float(np.exp(changes_at_saddles.max()))
        if ratio > _UNSETTLED_RATIO:
            notes += (_UNSETTLED_FREQUENCY(ratio=ratio, smaller=smaller.n_ions, larger=n_ions),)
    return PathEntropies(entropies, surroundings, notes, n_ions)


def _on_cutoff(found: FoundPath) -> list[bool]:
    """For each stationary point, whether it has a pair on a cutoff. Minima on the way are not examined."""
    flags = [found.start.pairs_on_cutoffs > 0]
    for saddle in found.pathway.saddles:
        flags += [saddle.pairs_on_cutoffs > 0, False]
    flags[-1] = found.end.pairs_on_cutoffs > 0
    return flags
