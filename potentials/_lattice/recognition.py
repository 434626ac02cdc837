"""Recognition of the perfect crystal that underlies a supercell with defects and distortions.

Symmetry finders need every atom to map onto another. Here most have to, and only roughly. The result only
guides a preconditioner, so a failure costs steps and never changes an energy.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..._base.crystals import central_images
from .._model.forms import Array
from .._sums.arrays import Indices
from .cell_transform import half_grid_waves

_ON_SITE = 0.75  # Å. An atom this near to a site is on it; no two atoms are so near to each other.
_MOST_SITES = 250  # In a unit cell. Larger blocks of Φ(k) would cost more than they save.
_FEWEST_CELLS = 4  # With fewer, a defect's atoms cannot be outvoted by those of the other cells.
_MOST_OFF_SITE = 0.2  # The share of the atoms that may be on no site.

# The numbers of neighbours whose vectors are tried as translations. A second try survives a first atom that
# is beside a defect, and the last finds long unit cells.
_NEIGHBOURS_TRIED = (30, 150, 600)
_RAREST_SHARE = 0.05  # A family with fewer of the atoms may be all dopants, so it gives no translations.
_SCREENING_ATOMS = 40  # Each translation is tried on so many,
_REFINING_ATOMS = 50  # and the chosen three are improved on so many,
_REFINING_SHARE = 0.01  # and on this share of all besides, as their errors add up across a large cell.

# A translation's miss is the distance within which it takes three quarters of the atoms to others.
_MATCHED_SHARE = 0.75
_WORST_MISS = 0.6  # Å. A vector that is no translation at all misses by more.
# A distorted structure nearly has the translations of its parent, but fits its own far better. So a miss may
# be only so many times the least one, and so many Å more.
_MISS_RATIO = 1.5
_MISS_MARGIN = 0.1
_THINNEST_SHARE = 0.4  # Of the cell's shortest vector. It replaces `_ON_SITE` in a cell that is thinner.

_SPARE_SEEDS = 20  # Tries at finding a site, beyond two for each that is expected.


@dataclass(frozen=True)
class RecognisedCrystal:
    """A unit cell, and the place of each of N atoms in the supercell made of it.

    Attributes:
        unit: (3, 3) the unit cell.
        steps, shape: Another basis of its lattice, whose multiples `shape` span the supercell.
        sites: (b, 3) the mean positions of the atoms of the unit cell.
        site: (N,) each atom's site, or −1 for an atom that is on none.
        cell: (N,) each atom's cell, as a flat index into `shape`.
    """

    unit: Array
    steps: Array
    shape: tuple[int, ...]
    sites: Array
    site: Indices
    cell: Indices

    def wave_vectors(self) -> Array:
        """(waves, 3) those of the transform over the cells, in the reciprocal vectors of `unit`."""
        return np.asarray(half_grid_waves(self.shape) @ self.unit_in_steps.T)

    @property
    def unit_in_steps(self) -> Indices:
        """(3, 3) the vectors of `unit` as whole multiples of the `steps`."""
        return np.asarray(np.rint(self.unit @ np.linalg.inv(self.steps)), dtype=int)


def recognise(x: Array, family: Indices, cell: Array) -> RecognisedCrystal | None:
    """Find the crystal in a reduced `cell`. Atoms at `x` (N, 3) of one `family` (N,) may share a site."""
    if len(x) < 2 * _FEWEST_CELLS:
        return None
    finder = _TranslationFinder(x, family, cell)
    for n_neighbours in _NEIGHBOURS_TRIED:
        rough_unit = finder.unit_cell(n_neighbours)
        repeats = np.rint(cell @ np.linalg.inv(rough_unit))
        n_cells = round(abs(np.linalg.det(repeats)))
        # A site must be filled in over half of the cells, so there are at most two cells for each atom.
        if _FEWEST_CELLS <= n_cells <= 2 * len(x) and len(x) <= _MOST_SITES * n_cells:
            crystal = _assign_sites(x, family, np.linalg.inv(repeats) @ cell, repeats.astype(int))
            if crystal is not None:
                return crystal
    return None


class _TranslationFinder:
    """Tests translations on a sample of the atoms."""

    def __init__(self, x: Array, family: Indices, cell: Array) -> None:
        from scipy.spatial import KDTree

        self._x = x
        self._family = family
        self._cell = cell
        self._lengths = np.linalg.norm(cell, axis=1)
        self._random = np.random.default_rng(0)
        # The tree needs a rectangular box. A reduced cell is near enough to one to find a close atom.
        self._to_box = np.linalg.inv(cell) * self._lengths
        inside = x @ self._to_box % self._lengths % self._lengths  # The first may round up to the length.
        # It is asked little, so it is built in the quickest way.
        self._tree = KDTree(
            inside, boxsize=self._lengths, leafsize=32, balanced_tree=False, compact_nodes=False
        )

    def unit_cell(self, n_neighbours: int) -> Array:
        """The three shortest independent translations, among those from one atom to some of its like."""
        trials, misses = self._refined(self._to_neighbours(n_neighbours), _SCREENING_ATOMS)
        moves_atoms = np.linalg.norm(trials, axis=1) > _ON_SITE
        least_miss = misses[moves_atoms].min(initial=np.inf)
        fits = misses < min(_MISS_RATIO * least_miss + _MISS_MARGIN, _WORST_MISS)
        translations = np.vstack([trials[moves_atoms & fits], self._cell])

        least_height = min(_ON_SITE, _THINNEST_SHARE * self._lengths.min())
        chosen = _shortest_independent(translations, least_height)
        if chosen is None:
            return self._cell
        return self._refined(chosen, _REFINING_ATOMS + int(_REFINING_SHARE * len(self._x)))[0]

    def _to_neighbours(self, count: int) -> Array:
        """(count, 3) from a random atom of the rarest family to the nearest others of that family."""
        sizes = np.bincount(self._family)
        rarest = np.argmin(np.where(sizes > _RAREST_SHARE * len(self._x), sizes, np.inf))
        alike = self._x[self._family == rarest]
        vectors = central_images(alike - self._random.choice(alike), self._cell)
        by_length = np.argsort(np.linalg.norm(vectors, axis=1))
        return np.asarray(vectors[by_length[1 : count + 1]])  # The first is the atom itself.

    def _refined(self, trials: Array, n_atoms: int) -> tuple[Array, Array]:
        """Translations (m, 3) improved on a sample of `n_atoms`, and the miss (m,) of each in Å."""
        sample = self._random.permutation(len(self._x))[:n_atoms]
        targets = self._x[sample] + trials[:, None]
        _, nearest = self._tree.query(targets @ self._to_box)
        offsets = central_images(self._x[nearest] - targets, self._cell)
        corrections = np.median(offsets, axis=1)
        lengths = np.linalg.norm(offsets - corrections[:, None], axis=2)
        lengths[self._family[nearest] != self._family[sample]] = np.inf
        return trials + corrections, np.sort(lengths, axis=1)[:, int(_MATCHED_SHARE * len(sample))]


def _shortest_independent(vectors: Array, least_height: float) -> Array | None:
    """The shortest three of (m, 3) `vectors`, each `least_height` Å out of the span of those before it."""
    chosen = []
    off_span = np.eye(3)  # Projects out the directions of those chosen.
    for vector in vectors[np.argsort(np.linalg.norm(vectors, axis=1), kind="stable")]:
        across = vector @ off_span
        if np.linalg.norm(across) > least_height:
            chosen.append(vector)
            if len(chosen) == 3:
                return np.array(chosen)
            off_span = off_span - np.outer(across, across) / (across @ across)
    return None


def _assign_sites(x: Array, family: Indices, unit: Array, repeats: Indices) -> RecognisedCrystal | None:
    """Fold the atoms into `unit`, and take as sites the places that over half of the cells have filled."""
    steps, shape = _diagonal_basis(unit, repeats)
    n_cells = math.prod(shape)
    fractions = x @ np.linalg.inv(unit)
    unit_in_steps = unit @ np.linalg.inv(steps)
    random = np.random.default_rng(0)

    sites: list[Array] = []
    site = np.full(len(x), -1)
    cell = np.zeros(len(x), np.intp)
    unplaced = np.arange(len(x))
    for _ in range(2 * len(x) // n_cells + _SPARE_SEEDS):
        if 2 * len(unplaced) <= n_cells:
            break
        seed = unplaced[random.integers(len(unplaced))]
        alike = unplaced[family[unplaced] == family[seed]]
        centre, members, translations = _pile_around(fractions[seed] % 1, fractions[alike], unit)
        in_steps = np.rint(translations @ unit_in_steps).astype(np.intp)
        # Of two atoms on one site, one stays without.
        cells, first = np.unique(np.ravel_multi_index(tuple(in_steps.T), shape, "wrap"), return_index=True)
        if 2 * len(cells) > n_cells:
            placed = alike[members[first]]
            site[placed] = len(sites)
            cell[placed] = cells
            sites.append(centre @ unit)
            unplaced = unplaced[site[unplaced] < 0]
    if len(unplaced) > _MOST_OFF_SITE * len(x):
        return None
    return RecognisedCrystal(unit, steps, shape, np.array(sites), site, cell)


def _pile_around(centre: Array, fractions: Array, unit: Array) -> tuple[Array, Indices, Array]:
    """The pile of atoms near a fractional `centre` (3,), once their `fractions` (m, 3) are folded.

    Returns:
        Its mean (3,), its members (p,), and the whole translations (p, 3) from the mean to each.
    """
    for _ in range(2):  # The first centre is one atom, which may lie at the pile's edge.
        translations = np.rint(fractions - centre)
        folded = fractions - translations
        offsets = (folded - centre) @ unit
        members = np.flatnonzero(np.einsum("ia,ia->i", offsets, offsets) < _ON_SITE**2)
        centre = folded[members].mean(axis=0)
    return centre, members, translations[members]


def _diagonal_basis(unit: Array, repeats: Indices) -> tuple[Array, tuple[int, ...]]:
    """A basis of the lattice of `unit` in which the supercell `repeats @ unit` is a plain repetition.

    This is Euclid's algorithm on rows and columns in turn, as for Smith's normal form. Combining rows gives
    other vectors for the same supercell, and combining columns gives another basis.
    """
    matrix = repeats.copy()
    basis = unit.copy()
    for k in range(2):
        while matrix[k, k + 1 :].any() or matrix[k + 1 :, k].any():
            # Bring the smallest entry that is not 0 to the diagonal.
            sizes = np.abs(matrix[k:, k:])
            row, column = k + np.argwhere(sizes == sizes[sizes > 0].min())[0]
            matrix[[k, row]] = matrix[[row, k]]
            matrix[:, [k, column]] = matrix[:, [column, k]]
            basis[[k, column]] = basis[[column, k]]
            # Leave only remainders in its column and its row.
            for other in range(k + 1, 3):
                matrix[other] -= matrix[other, k] // matrix[k, k] * matrix[k]
                multiple = matrix[k, other] // matrix[k, k]
                matrix[:, other] -= multiple * matrix[:, k]
                basis[k] += multiple * basis[other]
    return basis, tuple(np.abs(np.diag(matrix)).tolist())
