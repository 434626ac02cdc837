"""The energy of listed groups of ions, each a function of the squared distances within its group.

The functions are written as plain arithmetic on a `Jet`, which carries their derivatives along.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy import sparse

from ..._model.forms import Array, Derivatives
from ..._sums.arrays import Indices, Mask
from ..._sums.distance_sum import DistanceSum, Sparse
from ..._sums.neighbourhood import Neighbourhood


@dataclass(frozen=True)
class Jet:
    """A quantity of each of p groups, with its derivatives in the group's d squared distances.

    `value` is (p,), `slopes` (d, p) and `curvatures` (d, d, p). The last axis of a constant has length 1.
    """

    value: Array
    slopes: Array
    curvatures: Array

    def __add__(self, other: "Jet") -> "Jet":
        return Jet(self.value + other.value, self.slopes + other.slopes, self.curvatures + other.curvatures)

    def __sub__(self, other: "Jet") -> "Jet":
        return self + other * -1.0

    def __mul__(self, other: "Jet | float") -> "Jet":
        if not isinstance(other, Jet):
            return Jet(self.value * other, self.slopes * other, self.curvatures * other)
        cross = self.slopes[:, None] * other.slopes
        return Jet(
            self.value * other.value,
            self.slopes * other.value + self.value * other.slopes,
            self.curvatures * other.value + cross + cross.swapaxes(0, 1) + self.value * other.curvatures,
        )

    def __pow__(self, n: float) -> "Jet":
        power = self.value**n
        x = self.value
        return self.through((power, n * power / x, n * (n - 1) * power / x**2))

    def through(self, function: Derivatives) -> "Jet":
        """The chain rule, given f, f' and f'' at the `value`."""
        f, slope, curvature = function
        return Jet(
            f, slope * self.slopes, slope * self.curvatures + curvature * self.slopes[:, None] * self.slopes
        )


class Geometry:
    """The shapes of p groups of `size` ions, from the squared distances (d, p) of each two in turn."""

    def __init__(self, size: int, squares: Array) -> None:
        unit = np.eye(len(squares))[:, :, None]
        flat = np.zeros((len(squares), len(squares), 1))
        pairs = combinations(range(size), 2)
        self._squares = {pair: Jet(squares[n], unit[n], flat) for n, pair in enumerate(pairs)}

    def square(self, a: int, b: int) -> Jet:
        """The squared distance between the ions in the places a and b."""
        return self._squares[min(a, b), max(a, b)]

    def dot(self, origin: int, a: int, b: int) -> Jet:
        """The scalar product of the vectors from one ion to two others, by the law of cosines."""
        return (self.square(origin, a) + self.square(origin, b) - self.square(a, b)) * 0.5


@dataclass(frozen=True, eq=False)
class Groups:
    """Groups of sites `members` (p, size), each of which has `weights` (p,) times an `energy` in eV."""

    members: Indices
    weights: Array
    energy: Callable[[Geometry], Jet]

    def where(self, chosen: Mask) -> "Groups":
        return Groups(self.members[chosen], self.weights[chosen], self.energy)

    def pairs(self) -> Indices:
        """(2, d·p) the two sites of each squared distance."""
        places = np.array(list(combinations(range(self.members.shape[1]), 2))).T
        return np.reshape(self.members.T[places], (2, -1))


def listed_sum(sites: Neighbourhood, lists: Sequence[Groups]) -> Callable[[Array], DistanceSum]:
    """The energy of all the groups, as a function of the (m, 3) positions of the `sites`."""
    # Most of a cluster's groups never move, and most sites are in no other.
    moves = [np.min(sites.source[groups.members], axis=1) < sites.n_moving for groups in lists]
    moving = [groups.where(chosen) for groups, chosen in zip(lists, moves, strict=True)]
    fixed = [groups.where(~chosen) for groups, chosen in zip(lists, moves, strict=True)]
    constant = _ListedSum(sites, fixed, _pairs_of(fixed), 0.0, sites.x).energy
    used, pairs = np.unique(_pairs_of(moving), return_inverse=True)
    used_sites = replace(
        sites, kind=sites.kind[used], ion=sites.ion[used], x=sites.x[used], source=sites.source[used]
    )
    return lambda x: _ListedSum(used_sites, moving, pairs.reshape(2, -1), constant, x[used])


def _pairs_of(lists: Sequence[Groups]) -> Indices:
    return np.hstack([np.zeros((2, 0), int), *(groups.pairs() for groups in lists)])


class _ListedSum(DistanceSum):
    def __init__(
        self, sites: Neighbourhood, lists: Sequence[Groups], pairs: Indices, constant: float, x: Array
    ) -> None:
        self._lists = [groups for groups in lists if len(groups.members)]
        self._constant = constant
        super().__init__(sites, pairs[0], pairs[1], x)

    def energy_and_slopes(self, s: Array) -> tuple[float, Array]:
        energy = self._constant
        slopes = np.empty(len(s))
        start = 0
        self._blocks: list[tuple[Indices, Array]] = []  # Places in s (d, p), and curvatures (d, d, p).
        for groups in self._lists:
            count, size = groups.members.shape
            places = start + np.arange(size * (size - 1) // 2 * count).reshape(-1, count)
            with np.errstate(all="ignore"):  # The pair sum names ions that coincide.
                jet = groups.energy(Geometry(size, s[places]))
            energy += float(groups.weights @ jet.value)
            slopes[places] = groups.weights * jet.slopes
            self._blocks.append((places, groups.weights * jet.curvatures))
            start += places.size
        self._size = len(s)
        return energy, slopes

    def curvatures(self) -> Sparse:
        total = sparse.csr_array((self._size, self._size))
        for places, block in self._blocks:
            rows, columns = np.broadcast_arrays(places[:, None], places)
            total += sparse.csr_array((block.ravel(), (rows.ravel(), columns.ravel())), shape=total.shape)
        return total
