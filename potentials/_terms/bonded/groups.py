"""Angles, torsions and distances from a plane: which groups of ions have them, and their energies."""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Generic, TypeVar

import numpy as np
from numpy.polynomial.chebyshev import cheb2poly
from scipy import sparse

from ..._model.bonded.groups import Angle, GroupTerm, OutOfPlane, Torsion
from ..._model.bonded.molecules import Molecules
from ..._model.forms import Array, horner
from ..._model.kinds import kinds_in
from ..._sums.arrays import Indices, Mask
from ..._sums.contributions import SiteSum
from ..._sums.neighbourhood import Neighbourhood
from ..term import Term
from .bonds import BondGraph, bond_lengths, cores_of, reach_of
from .listed import Geometry, Groups, Jet, listed_sum

_Parameters = TypeVar("_Parameters", bound=GroupTerm)
_ROUND_OFF = 1e-9  # Å, so that a bond of just the longest length is found.
_NO_DIHEDRAL = 1e-8  # A chain whose |cos θ| is this near 1 is straight.
_STRAIGHT = 1e-12  # The sin² of an angle that counts as straight. It keeps 0/0 out of the derivatives.


class _ListedTerm(Term, Generic[_Parameters]):
    """The energy of all groups that a class of `parameters` describes."""

    parameters: type[_Parameters]
    bonded = True

    @staticmethod
    def energy(row: _Parameters, geometry: Geometry) -> Jet:
        raise NotImplementedError

    @staticmethod
    def is_defined(x: Array) -> Mask:
        """(p,) whether each group, with its ions starting at `x` (p, size, 3), has this energy."""
        return np.full(len(x), True)

    @cached_property
    def _rows(self) -> list[tuple[_Parameters, list[int]]]:
        """The model's parameters whose species are all present, with the index of each one's kind."""
        rows = []
        for row in self.model.terms_of(self.parameters):
            kinds = kinds_in(self.model, row)
            if set(kinds) <= set(self.kinds):
                rows.append((row, [self.kinds.index(kind) for kind in kinds]))
        return rows

    def _bond_limits(self, row: GroupTerm, kinds: list[int]) -> list[float]:
        """In Å, the longest that each bond of a group can be."""
        if row.cutoffs:
            return list(row.cutoffs[: len(kinds) - 1])
        lengths = bond_lengths(self.model.terms_of(Molecules)[0], self.kinds)
        return [lengths[kinds[a], kinds[b]] for a, b in row.links[: len(kinds) - 1]]

    @property
    def reach(self) -> float:
        span = 0.0
        for row, kinds in self._rows:
            from_centre = {row.links[0][0]: 0.0}
            for (a, b), limit in zip(row.links, self._bond_limits(row, kinds), strict=False):
                from_centre[b] = from_centre[a] + limit
            span = max(span, *from_centre.values())
            if row.intra:
                molecules = self.model.terms_of(Molecules)[0]
                span = max(span, molecules.size + bond_lengths(molecules, self.kinds).max())
        return reach_of(span, self.kinds)

    def bind(self, sites: Neighbourhood) -> Callable[[Array], SiteSum]:
        from scipy.spatial import KDTree  # Slow to import, and pair models do without.

        molecules = self.model.terms_of(Molecules)
        bonds = BondGraph(sites, molecules[0]) if molecules else None
        cores = sites.x[cores_of(sites)]
        longest_bond = max(max(self._bond_limits(row, kinds)) for row, kinds in self._rows)
        i, j = KDTree(cores).query_pairs(longest_bond + _ROUND_OFF, output_type="ndarray").T
        both_ways = np.append(i, j), np.append(j, i)
        near = sparse.csr_array((np.ones(2 * len(i)), both_ways), shape=(len(cores), len(cores)))
        lists = []
        for row, kinds in self._rows:
            members, weights = _GroupFinder(row, kinds, sites, cores, bonds).among(near)
            groups = Groups(members, weights, partial(self.energy, row))
            lists.append(groups.where(self.is_defined(cores[members])))
        return listed_sum(sites, lists)


class _GroupFinder:
    """Finds the groups of `sites` that fit a `row` of parameters. `cores` (m, 3) is where their ions are."""

    def __init__(
        self, row: GroupTerm, kinds: list[int], sites: Neighbourhood, cores: Array, bonds: BondGraph | None
    ) -> None:
        self._row = row
        self._kinds = kinds
        self._sites = sites
        self._cores = cores
        self._bonds = bonds

    def among(self, near: sparse.csr_array) -> tuple[Indices, Array]:
        """The groups (p, size) around the centres and their weights (p,), given which sites are `near`."""
        row = self._row
        size = len(self._kinds)
        centre = self._row.links[0][0]
        centres = np.flatnonzero(self._sites.kind[: self._sites.n_centres] == self._kinds[centre])
        groups = centres[:, None].repeat(size, axis=1)
        for link, (a, b) in enumerate(row.links[: size - 1]):
            parent, neighbour = near[groups[:, a]].nonzero()
            groups = groups[parent]
            groups[:, b] = neighbour
            groups = groups[self._link_fits(groups, link)]
        groups = groups[self._fits(groups)]

        # A group that also fits in another order has been found twice, and must count once.
        is_first = np.ones(len(groups), bool)
        weights = np.ones(len(groups))
        for order in row.symmetries:
            twins = groups[:, order]
            if order[centre] == centre:
                first_difference = np.arange(len(groups)), (twins != groups).argmax(axis=1)
                twin_sorts_first = twins[first_difference] < groups[first_difference]
                is_first &= ~(self._fits(twins) & twin_sorts_first)
            else:  # The twin belongs to another centre.
                weights[self._fits(twins)] /= 2
        return groups[is_first], weights[is_first]

    def _link_fits(self, groups: Indices, link: int) -> Mask:
        """(p,) whether a link has the right kinds at its ends, and the right length or a bond."""
        row = self._row
        a, b = self._row.links[link]
        i, j = groups[:, a], groups[:, b]
        fits = (self._sites.kind[i] == self._kinds[a]) & (self._sites.kind[j] == self._kinds[b])
        if row.cutoffs:
            length = np.linalg.norm(self._cores[i] - self._cores[j], axis=1)
            shortest = row.rmins[link] if row.rmins else 0.0
            fits &= (shortest <= length) & (length <= row.cutoffs[link])
        elif self._bonds:
            fits &= self._bonds.are_bonded(i, j)
        if self._bonds and row.intra:
            fits &= self._bonds.molecule[i] == self._bonds.molecule[j]
        return np.asarray(fits)

    def _fits(self, groups: Indices) -> Mask:
        """(p,) whether a group's ions are distinct, and all of its links fit."""
        distinct = np.diff(np.sort(self._sites.ion[groups], axis=1), axis=1).all(axis=1)
        links = range(len(self._row.cutoffs) or len(self._kinds) - 1)
        return np.asarray(np.all([distinct, *(self._link_fits(groups, link) for link in links)], axis=0))


def _floored(square: Jet, scale: Jet) -> Jet:
    """The square of an area, kept above zero where its three ions fall in a line."""
    return square + scale * _STRAIGHT


class AngleTerm(_ListedTerm[Angle]):
    parameters = Angle

    @staticmethod
    def energy(row: Angle, geometry: Geometry) -> Jet:
        """k·δ²/2 + k₃·δ³/6 + k₄·δ⁴/24, where δ is θ − θ₀ or cos θ − cos θ₀."""
        cosine = geometry.dot(1, 0, 2) * (geometry.square(1, 0) * geometry.square(1, 2)) ** -0.5
        coefficients = (0, 0, row.k / 2, row.k3 / 6, row.k4 / 24)
        theta0 = math.radians(row.theta0)
        if row.cosine:
            return cosine.through(horner(coefficients, cosine.value - math.cos(theta0)))
        theta = np.arccos(np.clip(cosine.value, _STRAIGHT / 2 - 1, 1 - _STRAIGHT / 2))
        energy, slope, curvature = horner(coefficients, theta - theta0)
        sine = np.sin(theta)  # dθ/d(cos θ) is −1/sin θ.
        return cosine.through((energy, -slope / sine, (curvature - slope / np.tan(theta)) / sine**2))


class TorsionTerm(_ListedTerm[Torsion]):
    parameters = Torsion

    @staticmethod
    def is_defined(x: Array) -> Mask:
        """A chain with a straight angle has no dihedral angle. GULP leaves it out too."""
        bonds = np.diff(x, axis=1)
        bonds /= np.linalg.norm(bonds, axis=2, keepdims=True)
        cosines = np.einsum("pba,pba->pb", bonds[:, 1:], bonds[:, :-1])
        return np.asarray((np.abs(cosines) < 1 - _NO_DIHEDRAL).all(axis=1))

    @staticmethod
    def energy(row: Torsion, geometry: Geometry) -> Jet:
        """k·(1 ± cos nφ), where cos nφ is Chebyshev's polynomial of cos φ.

        With u, v and w from the second ion to the first, third and fourth, φ lies between v×u and v×w.
        """
        uu, vv, ww = (geometry.square(1, end) for end in (0, 2, 3))
        uv = geometry.dot(1, 0, 2)
        uw = geometry.dot(1, 0, 3)
        vw = geometry.dot(1, 2, 3)
        normals = _floored(uu * vv - uv * uv, uu * vv) * _floored(ww * vv - vw * vw, ww * vv)
        cosine = (vv * uw - uv * vw) * normals**-0.5
        series = np.zeros(row.n + 1)
        series[0] = row.k
        series[row.n] = -row.k if row.phase else row.k
        return cosine.through(horner(tuple(cheb2poly(series)), cosine.value))


class OutOfPlaneTerm(_ListedTerm[OutOfPlane]):
    parameters = OutOfPlane

    @staticmethod
    def energy(row: OutOfPlane, geometry: Geometry) -> Jet:
        """k·d² + k₄·d⁴.

        With u, v and w from the second ion to the first, third and fourth, d = u·(v×w)/|v×w|. The square
        of that volume is the determinant of their scalar products.
        """
        uu, vv, ww = (geometry.square(1, end) for end in (0, 2, 3))
        uv = geometry.dot(1, 0, 2)
        uw = geometry.dot(1, 0, 3)
        vw = geometry.dot(1, 2, 3)
        area_squared = vv * ww - vw * vw
        volume_squared = uu * area_squared + uv * uw * vw * 2 - vv * uw * uw - ww * uv * uv
        height_squared = volume_squared * _floored(area_squared, vv * ww) ** -1
        return height_squared.through(horner((0, row.k, row.k4), height_squared.value))
