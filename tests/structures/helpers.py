"""Other descriptions of the same crystal, and fingerprints that do not depend on the description."""

import numpy as np
from ase import Atoms
from ase.build import make_supercell
from scipy.spatial.distance import pdist
from scipy.spatial.transform import Rotation


def redescribed(host, seed, matrix=((1, 2, 0), (0, 1, -1), (1, 2, 2))):
    """The crystal in a skewed supercell, moved, turned, shuffled and wrapped, without its labels."""
    rng = np.random.default_rng(seed)
    big = make_supercell(host, matrix)
    turn = Rotation.from_rotvec(rng.normal(size=3)).as_matrix()
    order = rng.permutation(len(big))
    positions = (big.positions + rng.normal(size=3) + rng.normal(scale=1e-7, size=(len(big), 3))) @ turn
    atoms = Atoms(big.numbers[order], positions[order], cell=big.cell.array @ turn, pbc=True)
    atoms.wrap()
    return atoms


def shape(points):
    """All distances between the points, sorted: the same for congruent sets."""
    return np.sort(pdist(points))
