"""Recognition of the perfect crystal that underlies a supercell with defects and distortions.

Symmetry finders need every atom to map onto another. Here most have to, and only roughly.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._model.forms import Array
from .._sums.arrays import Indices
from .cell_transform import CellTransform

_ROUGH = 0.6  # Å. A translation takes three quarters of the atoms this close to others.
_ON_SITE = 0.75  # Å
_MOST_SITES = 250
_FEWEST_CELLS = 4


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

    @cached_property
    def transform(self) -> CellTransform:
        """The Fourier transform over the cells."""
        return CellTransform(self.shape)

    def cell_index(self, cells: Indices) -> Indices:
        """The flat index into `shape` of each translation by `cells` (m, 3) vectors of `unit`."""
        return _cell_index(cells @ self.unit, self.steps, self.shape)

    def wave_vectors(self) -> Array:
        """(waves, 3) those of the transform, in the reciprocal vectors of `unit` and within ±½."""
        k = np.indices(self.transform.half).reshape(3, -1).T / self.shape
        k = k @ np.rint(self.unit @ np.linalg.inv(self.steps)).T
        return np.asarray(k - np.rint(k))


def _cell_index(translations: Array, steps: Array, shape: tuple[int, ...]) -> Indices:
    """The flat index into `shape` of each of the (m, 3) lattice translations."""
    counts = np.rint(translations @ np.linalg.inv(steps)).astype(np.intp)
    return np.asarray(np.ravel_multi_index(tuple(counts.T), shape, mode="wrap"))


def recognise(x: Array, family: Indices, cell: Array) -> RecognisedCrystal | None:
    """Find the crystal in a reduced `cell`. Atoms at `x` (N, 3) of one `family` (N,) may share a site."""
    if len(x) < 2 * _FEWEST_CELLS:
        return None
    matcher = _Matcher(x, family, cell)
    # A second try survives a first atom that is beside a defect; the later ones find long unit cells.
    for count in (30, 150, 600):
        unit = matcher.translations(count)
        repeats = np.rint(cell @ np.linalg.inv(unit))
        n_cells = round(abs(np.linalg.det(repeats)))
        if _FEWEST_CELLS <= n_cells <= 2 * len(x) and len(x) <= _MOST_SITES * n_cells:
            crystal = _assign(x, family, np.linalg.inv(repeats) @ cell, repeats.astype(int))
            if crystal:
                return crystal
    return None


class _Matcher:
    """Tests translations on a sample of the atoms."""

    def __init__(self, x: Array, family: Indices, cell: Array) -> None:
        from scipy.spatial import KDTree

        self._x, self._family, self._cell = x, family, cell
        self._lengths = np.linalg.norm(cell, axis=1)
        # The tree needs a rectangular box. A reduced cell is near enough to one to find a close atom.
        self._to_box = np.linalg.inv(cell) * self._lengths
        inside = x @ self._to_box % self._lengths % self._lengths  # The first may round up to the length.
        self._tree = KDTree(
            inside, boxsize=self._lengths, leafsize=32, balanced_tree=False, compact_nodes=False
        )
        self._random = np.random.default_rng(0)

    def _refine(self, trials: Array, size: int) -> tuple[Array, Array]:
        """Improve (m, 3) translations on `size` atoms. Also give the miss that three quarters are within."""
        sample = self._random.permutation(len(self._x))[:size]
        targets = self._x[sample] + trials[:, None]
        nearest = self._tree.query(targets @ self._to_box)[1]
        misses = shortest(self._x[nearest] - targets, self._cell)
        correction = np.median(misses, axis=1)
        lengths = np.linalg.norm(misses - correction[:, None], axis=2)
        lengths[self._family[nearest] != self._family[sample]] = np.inf
        return trials + correction, np.sort(lengths, axis=1)[:, 3 * len(sample) // 4]

    def translations(self, count: int) -> Array:
        """The three shortest independent translations, among those from one atom to `count` of its like."""
        counts = np.bincount(self._family)
        rarest = np.argmin(np.where(counts > len(self._x) / 20, counts, np.inf))
        alike = self._x[self._family == rarest]
        vectors = shortest(alike - self._random.choice(alike), self._cell)
        trials, misses = self._refine(vectors[np.argsort(np.linalg.norm(vectors, axis=1))[1 : count + 1]], 40)
        # A distorted structure nearly has the translations of its parent, but fits its own far better.
        proper = np.linalg.norm(trials, axis=1) > _ON_SITE
        best = misses[proper].min(initial=np.inf)
        good = trials[proper & (misses < min(1.5 * best + 0.1, _ROUGH))]
        good = np.vstack([good, self._cell])
        chosen, normal = [], np.eye(3)  # `normal` projects out the directions of those chosen.
        for vector in good[np.argsort(np.linalg.norm(good, axis=1), kind="stable")]:
            across = vector @ normal
            if np.linalg.norm(across) > min(_ON_SITE, 0.4 * self._lengths.min()):
                chosen.append(vector)
                normal = normal - np.outer(across, across) / (across @ across)
                if len(chosen) == 3:
                    return self._refine(np.array(chosen), len(self._x) // 100 + 50)[0]
        return self._cell


def shortest(vectors: Array, cell: Array) -> Array:
    """The images of `vectors` (…, 3) in the cell that is centred on the origin."""
    return np.asarray(vectors - np.rint(vectors @ np.linalg.inv(cell)) @ cell)


def _assign(x: Array, family: Indices, unit: Array, repeats: Indices) -> RecognisedCrystal | None:
    """Fold the atoms into `unit`, and take as sites the places where they pile up."""
    steps, shape = _diagonal_basis(unit, repeats)
    n_cells = int(np.prod(shape))
    site, cell, left = np.full(len(x), -1), np.zeros(len(x), np.intp), np.arange(len(x))
    sites: list[Array] = []
    random, fractions = np.random.default_rng(0), x @ np.linalg.inv(unit)
    for _ in range(2 * len(x) // n_cells + 20):
        if 2 * len(left) <= n_cells:
            break
        # Start from an atom without a site, and move twice to the mean of those that fold near it.
        seed = left[random.integers(len(left))]
        alike = left[family[left] == family[seed]]
        centre, members = fractions[seed] % 1, fractions[alike]
        for _ in range(2):
            translations = np.rint(members - centre)
            folded = members - translations
            near = np.square((folded - centre) @ unit) @ np.ones(3) < _ON_SITE**2
            centre = near @ folded / near.sum()
        # Of two atoms on one site, one stays without.
        cells, first = np.unique(_cell_index(translations[near] @ unit, steps, shape), return_index=True)
        if 2 * len(cells) > n_cells:
            placed = alike[near][first]
            site[placed], cell[placed] = len(sites), cells
            sites.append(centre @ unit)
            left = left[site[left] < 0]
    if len(left) > 0.2 * len(x):
        return None
    return RecognisedCrystal(unit, steps, shape, np.array(sites), site, cell)


def _diagonal_basis(unit: Array, repeats: Indices) -> tuple[Array, tuple[int, ...]]:
    """A basis of the lattice of `unit` in which the supercell `repeats @ unit` is a plain repetition.

    Euclid's algorithm on rows and columns in turn, as for Smith's normal form.
    """
    matrix, basis = repeats.copy(), unit.copy()
    for k in range(2):
        while matrix[k, k + 1 :].any() or matrix[k + 1 :, k].any():
            rest = np.abs(matrix[k:, k:])
            row, column = k + np.argwhere(rest == rest[rest > 0].min())[0]
            matrix[[k, row]] = matrix[[row, k]]
            matrix[:, [k, column]], basis[[k, column]] = matrix[:, [column, k]], basis[[column, k]]
            for other in range(k + 1, 3):
                matrix[other] -= matrix[other, k] // matrix[k, k] * matrix[k]
                multiple = matrix[k, other] // matrix[k, k]
                matrix[:, other] -= multiple * matrix[:, k]
                basis[k] += multiple * basis[other]
    return basis, tuple(np.abs(np.diag(matrix)).tolist())
