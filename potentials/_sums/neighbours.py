"""Neighbour search, with periodic images as extra sites."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from ase.geometry import minkowski_reduce
from numpy.typing import NDArray

from ..._base import require_memory
from .._model.forms import Array
from .arrays import Indices
from .errors import CollapseError

PairFinder: TypeAlias = Callable[[Array, float, int], tuple[Indices, Indices]]

ROUNDED_UP = 1 + 1e-12  # On a squared radius, so that round-off loses no pair.
_LEAF = 48  # Sites whose distances to their candidates come from one matrix product.
_BYTES_PER_PAIR = 125  # At the peak: the list, two evaluations' coefficients and a Hessian operator.
_BYTES_PER_IMAGE = 200  # At the peak, as the images are listed.
_FLAT = 1e-9  # A cell's thickness over its length, below which its vectors are dependent but for round-off.
_ON_FACE = 1e-9  # In cell vectors. A particle this near a face is on it, whichever way it was rounded.
_SHORTEST_VECTOR = 0.3  # Å; under half of the shortest bond.
_LEAST_VOLUME = 0.2  # Å³ per atom; diamond has 5.7.


def require_pairs(count: float, radius: float, bytes_per_pair: float = _BYTES_PER_PAIR) -> None:
    """Refuse a list of `count` pairs within `radius` Å that cannot fit in memory."""
    if math.isfinite(radius):
        what = f"The pairs within {radius:.3g} Å"
        advice = "use a shorter cutoff or fewer atoms"
    else:
        what = "The Coulomb sum over all pairs of a cluster"
        advice = "use fewer ions or a periodic cell"
    require_memory(count * bytes_per_pair, what, advice)


def partners_within(radius: float, density: float) -> float:
    """About how many of the `density` sites per Å³ lie within `radius` Å of one of them."""
    return 4 / 3 * math.pi * radius**3 * density


def find_pairs(x: Array, radius: float, n_first: int | None = None) -> tuple[Indices, Indices]:
    """The pairs i < j of the points `x` (m, 3) that lie within `radius`, with i below `n_first` if given.

    Pairs with the same i are adjacent, as a `PairList` wants them. A k-d tree's are not, and with
    the sort it takes several times as long. Pairs beyond `radius` by round-off may be included.
    """
    rows = np.arange(len(x) if n_first is None else n_first)
    if not len(rows):
        return np.zeros(0, np.int32), np.zeros(0, np.int32)
    if not math.isfinite(radius):
        require_pairs(len(rows) * (len(x) - len(rows) / 2), radius)
    components = np.ascontiguousarray(x.T)
    firsts = []
    seconds = []
    n_pairs = n_rows = n_checked = 0
    for leaf, candidates in _leaves(components, rows, np.arange(len(x)), radius):
        i, j = _pairs_of_leaf(components, leaf, candidates, radius)
        firsts.append(i)
        seconds.append(j)
        n_pairs += len(i)
        n_rows += len(leaf)
        if n_pairs > 2 * n_checked:  # Each time that the list has doubled.
            # With i < j, the rows so far may have twice their share of the pairs.
            require_pairs(max(n_pairs, n_pairs / n_rows * len(rows) / 2), radius)
            n_checked = n_pairs
    require_pairs(n_pairs, radius)
    return np.concatenate(firsts), np.concatenate(seconds)


def _pairs_of_leaf(x: Array, leaf: Indices, candidates: Indices, radius: float) -> tuple[Indices, Indices]:
    """The pairs i < j within `radius`, with i in the `leaf` and j among the ascending `candidates`."""
    leaf = leaf.astype(np.int32)
    candidates = candidates[np.searchsorted(candidates, leaf.min()) :].astype(np.int32)
    is_pair = candidates > leaf[:, None]
    if math.isfinite(radius):
        origin = x[:, leaf[:1]]
        is_pair &= _are_within((x.take(leaf, 1) - origin).T, x.take(candidates, 1) - origin, radius)
    places = np.flatnonzero(is_pair)
    row_starts = len(candidates) * np.arange(len(leaf) + 1)
    counts = np.diff(np.searchsorted(places, row_starts))
    return leaf.repeat(counts), candidates.take(places - row_starts[:-1].repeat(counts))


def _are_within(p: Array, q: Array, radius: float) -> NDArray[np.bool_]:
    """(a, b) whether 2p·q + (radius² − p²) − q² ≥ 0, as one product, for p (a, 3) and q (3, b)."""
    pp, qq = np.einsum("ia,ia->i", p, p), np.einsum("aj,aj->j", q, q)
    round_off = 1e-14 * qq.max()  # Of the product, which must lose no pair.
    left = np.column_stack([2 * p, radius**2 + round_off - pp, -np.ones(len(p))])
    return np.asarray(left @ np.vstack([q, np.ones(len(qq)), qq]) >= 0)


def _leaves(x: Array, rows: Indices, candidates: Indices, radius: float) -> Iterator[tuple[Indices, Indices]]:
    """Halve `rows` of x (3, m) along their longest side; yield each small set with the sites near its box."""
    inside, outside = x.take(rows, axis=1), x.take(candidates, axis=1)
    low, high = inside.min(axis=1, keepdims=True), inside.max(axis=1, keepdims=True)
    gaps = outside - np.minimum(np.maximum(outside, low), high)
    candidates = candidates[np.einsum("ij,ij->j", gaps, gaps) <= radius**2 * ROUNDED_UP]
    if len(rows) <= _LEAF:
        yield rows, candidates
    else:
        rows = rows[np.argsort(inside[np.argmax(high - low)], kind="stable")]
        yield from _leaves(x, rows[: len(rows) // 2], candidates, radius)
        yield from _leaves(x, rows[len(rows) // 2 :], candidates, radius)


def reduce_cell(cell: Array, pbc: NDArray[np.bool_], n_atoms: int) -> Array:
    """The (p, 3) integers that combine the rows of `cell` into the p shortest periodic vectors."""
    vectors = cell[pbc]
    if not len(vectors):
        return np.zeros((0, 3))
    if not vectors.any(axis=1).all():
        raise ValueError(
            "The atoms are periodic along a cell vector of zero length; set a cell, or pbc=False."
        )
    sizes = np.linalg.svd(vectors, compute_uv=False)
    largest = sizes[0]
    smallest = sizes[-1]
    is_flat = smallest <= _FLAT * largest
    is_crushed = len(vectors) == 3 and sizes.prod() < _LEAST_VOLUME * n_atoms
    if not (is_flat or is_crushed):
        is_compact = largest < 2 * smallest  # Then its own vectors are short enough.
        combinations = np.eye(3) if is_compact else minkowski_reduce(cell, pbc)[1]
        rows: Array = np.asarray(combinations, dtype=float)[pbc]
        if np.linalg.norm(rows @ cell, axis=1).min() >= _SHORTEST_VECTOR:
            return rows
    raise CollapseError(
        f"The cell has collapsed: it has less than {_LEAST_VOLUME} Å³ per atom, or repeats within "
        f"{_SHORTEST_VECTOR} Å; check the cell and its units (Å)."
    )


@dataclass(frozen=True)
class Neighbours:
    """All pairs `i`, `j` within a radius, each once, among the sites of `periodic_images`."""

    source: Indices
    shifts: Array
    i: Indices
    j: Indices


def find_neighbours(
    x: Array,
    cell: Array,
    pbc: NDArray[np.bool_],
    radius: float,
    owner: Indices | None = None,
    finder: PairFinder = find_pairs,
) -> Neighbours:
    """Find the pairs among particles at `x` (n, 3). Two with one `owner` (n,), a core, are not a pair."""
    n = len(x)
    owner = np.arange(n) if owner is None else owner
    source, shifts = periodic_images(x, cell, pbc, radius, owner, half=True)
    i, j = finder(x[source] + shifts @ cell, radius, n)
    shells = np.flatnonzero(owner != np.arange(n))
    if len(shells):
        core_of = np.full(len(source), -1, np.int32)
        core_of[shells] = owner[shells]
        apart = core_of.take(j) != i
        i, j = i[apart], j[apart]
    return Neighbours(source, shifts, i, j)


def periodic_images(
    x: Array, cell: Array, pbc: NDArray[np.bool_], radius: float, owner: Indices, *, half: bool
) -> tuple[Indices, Array]:
    """The n particles at `x`, wrapped into the cell, and then their images within `radius` of those.

    Returns each site's source (m,) and the whole cell vectors (m, 3) from there to the site. With `half`,
    only one of the translations t and −t is taken, so that each pair appears once.
    """
    combinations = reduce_cell(cell, pbc, int(owner.max(initial=-1)) + 1)
    source: Indices = np.arange(len(x))
    if not (len(combinations) and len(x)):
        return source, np.zeros((len(x), 3))
    dual = np.linalg.pinv(combinations @ cell)
    wrap = -np.floor(x @ dual + _ON_FACE)[owner]  # A shell stays with its core.
    fractions = x @ dual + wrap
    reach = radius * np.linalg.norm(dual, axis=0) * (1 + _ON_FACE)
    low = fractions.min(axis=0) - reach
    high = fractions.max(axis=0) + reach
    n_images = len(x) * np.prod(1 + 2 * reach) / (2 if half else 1)
    size = _BYTES_PER_IMAGE * n_images
    require_memory(size, f"The periodic images within {radius:.3g} Å", "use a shorter cutoff")
    steps = np.zeros_like(wrap)
    for axis in range(len(combinations)):
        # Each site so far is copied by every step but zero that keeps it between `low` and `high`.
        least = np.ceil(low[axis] - fractions[source, axis])
        most = np.floor(high[axis] - fractions[source, axis])
        if half:
            least[~steps.any(axis=1)] = 0  # The first step that is not zero is positive.
        counts = (most - least).astype(np.intp)
        parent = np.arange(len(source)).repeat(counts)
        first_copy = np.cumsum(counts) - counts
        step = least[parent] + np.arange(len(parent)) - first_copy[parent]
        step[step >= 0] += 1  # Zero is skipped.
        added = steps[parent]
        added[:, axis] = step
        source = np.concatenate([source, source[parent]])
        steps = np.vstack([steps, added])
    return source, (steps + wrap[source]) @ combinations
