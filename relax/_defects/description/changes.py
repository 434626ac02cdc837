"""Whether a defect is still the one that its name says: no ion has changed its site, and no pair its form."""

from collections.abc import Sequence

import numpy as np
from ase import Atoms

from ..._base import Note, NoteKind
from ..._base.crystals import Array, SiteFinder, ion_types
from ...structures._interface import molecule_numbers, offsets_to_centres
from ..configuration import SITE_RADIUS, mean_spacing
from ..points import SAME_PLACE
from .features import Feature
from .occupancy import SITE_REACH
from .wording import Description, separations

CHANGED_IDENTITY = NoteKind(
    "changed identity", "The name describes only the start, since {event}. It has become: {description}."
)


def has_large_moves(host: Atoms, displacements: Array) -> bool:
    """Whether any of the `displacements` (N, 3) could change a defect. It spares describing most of them."""
    return bool(np.linalg.norm(displacements, axis=1).max() > SITE_RADIUS * mean_spacing(host))


def change_of_identity(
    host: Atoms, before: Sequence[Feature], after: Description, atoms: Atoms, start: Array, n_added: int
) -> Note | None:
    """A note on what has happened, unless the defect has only relaxed.

    Args:
        host: The relaxed perfect crystal.
        before: The features of the defect before it relaxed.
        after: What has formed.
        atoms: The free ions, relaxed. The last `n_added` are those that the defect adds.
        start: (N, 3) in Å, where they started.
    """
    reach = SITE_REACH * mean_spacing(host)
    events = [_regrouping(before, after.features, reach), _site_change(host, atoms, start, n_added, reach)]
    if not any(events):
        return None
    return CHANGED_IDENTITY(event=" and ".join(filter(None, events)), description=str(after))


def _regrouping(before: Sequence[Feature], after: Sequence[Feature], reach: float) -> str | None:
    """What has happened to the members of a complex, if they have merged or moved by over `reach` Å."""
    if before and not after:
        return "its members have recombined"
    if len(before) < 2:
        return None
    if len(after) < len(before):
        return "its members have combined"
    if len(after) > len(before) or _on_sites(before) != _on_sites(after):
        return "its members have rearranged"
    old, new = separations(before), separations(after)
    most = np.abs(new - old).argmax()
    # Between sites a separation changes in steps, however small. An interstitial may slide within its hole.
    has_interstitial = any(feature.kind == "interstitial" for feature in before)
    if abs(new[most] - old[most]) < (reach if has_interstitial else SAME_PLACE):
        return None
    way = "come apart" if new[most] > old[most] else "drawn together"
    return f"its members have {way} from {old[most]:.2f} to {new[most]:.2f} Å"


def _on_sites(features: Sequence[Feature]) -> list[str]:
    return [feature.name for feature in features if feature.kind != "interstitial"]


def _site_change(host: Atoms, atoms: Atoms, start: Array, n_added: int, reach: float) -> str | None:
    """Which ions have moved by over `reach` Å, if any."""
    moves = np.linalg.norm(_without_turns(host, atoms.positions - start, start, n_added), axis=1)
    n_far = np.count_nonzero(moves > reach)
    if not n_far:
        return None
    if n_far == 1:
        return f"one {ion_types(atoms)[moves.argmax()]} has changed its site (by {moves.max():.1f} Å)"
    return f"{n_far} ions have changed their sites (by up to {moves.max():.1f} Å)"


def _without_turns(host: Atoms, moves: Array, start: Array, n_added: int) -> Array:
    """(N, 3) the `moves`, with that of its molecule's centre for each atom of a molecule of the host."""
    sites = start[: len(start) - n_added]
    atoms = SiteFinder(host)(sites)
    rows = np.flatnonzero(molecule_numbers(host)[atoms] >= 0)
    centres = sites[rows] + offsets_to_centres(host)[atoms[rows]]
    shifts = moves.copy()
    for row, centre in zip(rows, centres, strict=True):
        shifts[row] = moves[rows[np.linalg.norm(centres - centre, axis=1) < SAME_PLACE]].mean(axis=0)
    return shifts
