"""The names of the sites of a phase, in which one site of the given crystal may have become several."""

import numpy as np
from ase import Atoms

from ..._base.crystals import distances, ions_near, symmetry
from ...structures._interface import LABELS, labelled

_REACH = 2.0  # In mean spacings between ions. The neighbours within it tell two sites of one crystal apart.
_DECIMALS = 3  # Of a distance in Å, so that noise does not order sites.


def split_labels(phase: Atoms) -> np.ndarray:
    """(N,) the labels of a `phase` that carries those of the given crystal. O1 may split into O1 and O1_2.

    The site with most atoms keeps the label, and of several that with the nearest neighbours. So a label
    means the same site whichever domain was taken, and whatever the order of the atoms.
    """
    orbit = symmetry(phase).orbit
    reach = _REACH * float(np.cbrt(phase.cell.volume / len(phase)))

    def rank(first: int) -> tuple[int, list[float]]:
        centre = phase.positions[[first]]
        lengths = np.sort(distances(ions_near(phase, centre, reach).positions, centre)[:, 0])
        return -int((orbit == first).sum()), lengths.round(_DECIMALS).tolist()

    ranks = {first: rank(first) for first in np.unique(orbit).tolist()}
    order = np.array(sorted(range(len(phase)), key=lambda atom: ranks[orbit[atom]]))
    return np.asarray(labelled(phase[order]).arrays[LABELS][np.argsort(order)])
