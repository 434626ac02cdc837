"""Every term's sums for free ions in an infinite crystal.

They give the energy of the crystal with the free ions, less its energy without them. The free ions meet
each other and the buffer's ions, which move too, directly. The rest of the crystal stays on its sites.
Its long-range potential is the perfect lattice's Ewald sum, less that of the replaced sites.

In a large cluster, only the near part of a long-range potential is summed over pairs, and a mesh has the
rest. That takes in the buffer's smooth energy with itself, which is harmonic and so cancels in a defect's.
"""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ..._base import require_memory
from .._compiled.backend import in_waves_like, pair_finder, stencil_like, sum_pairs
from .._lattice.lattice import NO_SITES, Lattice, Sites
from .._model.forms import Array
from .._sums.arrays import COLUMN, ROW, VOIGT, Indices, Operator, longest, most_closing
from .._sums.contributions import Contribution, ExternalField, SiteSum
from .._sums.ewald import Waves
from .._sums.interactions import Rule
from .._sums.long_range import LongRange, Split
from .._sums.neighbourhood import Neighbourhood
from .._sums.neighbours import find_pairs, partners_within, require_pairs
from .._sums.pair_sum import PairSum
from .._sums.pairs import PairList
from .._system.hazards import RUNAWAY
from .._system.particles import Particles
from .._terms.term import Term
from .cluster_mesh import OpenMesh, OpenMeshSum, padded_points

_MOVE = 0.7  # Å, by which a particle may move before its neighbours are listed anew.
_SKIN = 1.2  # Å, by which two particles that move may close in before that.
# Replaced particles. With fewer, direct sums are as fast and have a cheap Hessian. With 1,000 free ions of
# zirconia, a mesh saves two fifths of the relaxation.
MESH_ABOVE = 800
_POINTS_PER_PAIR = 4.0  # So many points of a mesh's transforms take as long as one more direct pair.
_MESH_RANGE, _MESH_ACCURACY = 10.0, 1e-6  # Of the split for a mesh: the least cutoff in Å, and the error.
# A mesh keeps waves up to this many times a split's wavenumber, so the lattice's potential has to as well.
_SHORT_WAVES = 1.25
_BYTES_PER_CUBE = 500  # Of listing a sphere of ions, for each cube of their spacing in its radius cubed.


class ClusterSums:
    """The sums for the `free` particles, in a `lattice` whose ions `replaced` are not on their sites.

    The particles that move start at `start` (n, 3): the free ones, and then those of the ions `buffer`.

    Attributes:
        terms: Those of the free ions and the lattice together.
    """

    def __init__(
        self, lattice: Lattice, free: Particles, buffer: Sites, replaced: Sites, start: Array
    ) -> None:
        self._lattice = lattice
        self._free = free
        self._replaced = replaced
        all_species = Particles(free.model, {*lattice.symbols, *free.symbols})
        self.terms = all_species.terms
        self._kinds = all_species.kinds
        self._free_kind, self._lattice_kind = (
            np.array([self._kinds.index(kind) for kind in each.kinds], int)[each.kind]
            for each in (free, lattice.particles)
        )
        self._buffer = lattice.particles_of(buffer)
        self._gone = lattice.particles_of(replaced)
        self._replaced_x = lattice.positions(self._gone)
        for_mesh = lattice.split(_MESH_RANGE, _MESH_ACCURACY)
        self._on_mesh = self._suits_mesh(for_mesh)
        if self._on_mesh:
            self._split = replace(for_mesh, wavenumber=_SHORT_WAVES * for_mesh.wavenumber)
        else:
            self._split = lattice.split()
        self._direct_split = self._split if self._on_mesh else None
        radius = self.terms.pair_range(self._split) + _MOVE
        require_pairs(len(free) * partners_within(radius, len(lattice.x) / lattice.volume) / 2, radius)

        self._list_moving_neighbours(start)
        self._list_fixed_neighbours(start[: len(free)])
        self._within_ions = free.core_shell_pairs(self._direct_split)
        # The particles that feel the lattice's smooth potential: the free ones, and any others on a mesh.
        self._in_field = self._buffer if self._on_mesh else NO_SITES
        self._potentials = []
        for each in self.terms.long_range:
            charges = np.append(
                free.charges_in(each), lattice.particles.charges_in(each)[self._in_field.index]
            )
            self._potentials.append(_LatticePotential(lattice, self._split, each, charges))
        self._meshes: dict[LongRange, OpenMesh] = {}
        self.relist(start)

    def _suits_mesh(self, split: Split) -> bool:
        """The choice must not depend on the defect, whose energy is a difference from the perfect one's."""
        n_replaced = len(self._gone)
        if not self.terms.long_range or n_replaced <= MESH_ABOVE:
            return False
        n_pairs = n_replaced * (n_replaced - len(self._buffer))
        return padded_points(self._replaced_x, split.alpha) < _POINTS_PER_PAIR * n_pairs

    def relist(self, x: Array) -> None:
        """Bind the many-body terms to the moving particles at `x` (n, 3)."""
        self._bound = {term: self._bind(term, x) for term in self.terms.many_body}

    def _kind_with(self, others: Sites) -> Indices:
        """The kinds of the free particles, followed by those of some particles of the lattice."""
        return np.concatenate([self._free_kind, self._lattice_kind[others.index]])

    def _pairs(self, rule: Rule, others: Sites, i: Indices, j: Indices, n_moving: int) -> PairList:
        return PairList(rule, self._kinds, self._kind_with(others), i, j, n_moving=n_moving)

    def _fixed_near(self, x: Array, radius: float) -> Sites:
        """The fixed particles in spheres that hold all those within `radius` of any of `x` (m, 3)."""
        lattice = self._lattice
        ions = NO_SITES
        for group in _separate(x, radius):
            middle = (group.max(axis=0) + group.min(axis=0)) / 2
            extent = longest(group - middle) + radius + RUNAWAY
            advice = "keep the free ions together, or use a shorter cutoff"
            require_memory(_BYTES_PER_CUBE * (extent / lattice.spacing) ** 3, "The fixed ions", advice)
            ions += lattice.ions_near(middle[None], extent).without(ions)
        return lattice.particles_of(ions.without(self._replaced))

    def _list_moving_neighbours(self, x: Array) -> None:
        radius = self.terms.pair_range(self._direct_split) + _SKIN
        i, j = pair_finder("auto", radius)(x, radius, len(self._free))
        ion = np.append(self._free.owner, np.full(len(self._buffer), -1)).astype(np.int32)
        apart = ion[i] != ion[j]
        rule = self.terms.between_ions(self._direct_split)
        self._direct = self._pairs(rule, self._buffer, i[apart], j[apart], len(x))
        self._paired_at = x

    def _list_fixed_neighbours(self, free_x: Array) -> None:
        radius = self.terms.pair_range(self._split) + _MOVE
        n_free = len(free_x)
        fixed = self._fixed_near(free_x, radius)
        self._fixed_x = self._lattice.positions(fixed)
        self._listed_at = free_x
        i, j = pair_finder("auto", radius)(np.vstack([free_x, self._fixed_x]), radius, n_free)
        outside = j >= n_free
        self._with_fixed = self._pairs(
            self.terms.between_ions(self._split), fixed, i[outside], j[outside], n_free
        )

    @cached_property
    def _with_replaced(self) -> PairList:
        """Takes the replaced sites out of the lattice's smooth potential."""
        n = len(self._free) + len(self._in_field)
        rule = self.terms.minus_smooth(self._split)
        require_pairs(n * len(self._gone), np.inf)
        i, j = np.indices((n, len(self._gone)), np.int32).reshape(2, -1)
        return self._pairs(rule, self._in_field + self._gone, i, j + n, n)

    @cached_property
    def _smooth_among_moving(self) -> PairList:
        """Minus the smooth energy of all pairs of moving particles."""
        n = len(self._free) + len(self._buffer)
        rule = self.terms.minus_smooth(self._split)
        return self._pairs(rule, self._buffer, *find_pairs(np.zeros((n, 3)), np.inf), n)

    def _add_smooth_hessian(self, x: Array, backend: str, hessian: Array) -> None:
        """That of all the meshes together, by direct sums."""
        sum_pairs(self._with_replaced, np.concatenate([x, self._replaced_x]), backend).add_hessian(hessian)
        _Negated(sum_pairs(self._smooth_among_moving, x, backend)).add_hessian(hessian)

    def _on_meshes(self, x: Array, like: PairSum, backend: str) -> list[Contribution]:
        sums: list[Contribution] = []
        for field in self._potentials:
            potential = field.potential
            if potential not in self._meshes or not self._meshes[potential].holds(x):
                of_sites = self._lattice.particles.charges_in(potential)[self._gone.index]
                self._meshes[potential] = OpenMesh(
                    potential, self._split.alpha, x, self._replaced_x, of_sites
                )
            add_hessian = None if sums else partial(self._add_smooth_hessian, x, backend)
            sums.append(
                OpenMeshSum(self._meshes[potential], field.charges, x, stencil_like(like), add_hessian)
            )
        return sums

    def _bind(self, term: Term, x: Array) -> "_TermDifference":
        """The centres are the sites within reach of a free one, and theirs reach as far again."""
        from scipy.spatial import KDTree  # Slow to import, and pair models do without.

        lattice = self._lattice
        n_free = len(self._free)
        skin = 0.0 if term.bonded else 2 * _MOVE
        reach = term.reach + skin
        fixed = self._fixed_near(x[:n_free], 2 * reach)
        others = self._buffer + fixed
        positions = np.vstack([x, lattice.positions(fixed)])
        kind = self._kind_with(others)
        ion_and_cell = np.column_stack([lattice.particles.owner[others.index], others.cells])
        _, ion_of_others = np.unique(ion_and_cell, axis=0, return_inverse=True)
        ion = np.append(self._free.owner, n_free + ion_of_others)

        to_nearest_free, _ = KDTree(x[:n_free]).query(positions)
        is_centre = to_nearest_free <= reach
        is_neighbour = ~is_centre & (to_nearest_free <= 2 * reach)
        chosen = np.append(np.flatnonzero(is_centre), np.flatnonzero(is_neighbour))

        def neighbourhood(sites: Indices) -> Neighbourhood:
            return Neighbourhood(
                kinds=self._kinds,
                kind=kind[sites],
                ion=ion[sites],
                x=positions[sites],
                n_centres=int(is_centre[sites].sum()),
                skin=skin,
                source=np.minimum(sites, len(x)),
                n_moving=len(x),
            )

        return _TermDifference(term, x, around=neighbourhood(chosen), without=neighbourhood(chosen[n_free:]))

    def at(self, x: Array, backend: str) -> tuple[list[PairSum], list[Contribution]]:
        """The sums in which ions can meet, and the others, with the moving particles at `x` (n, 3)."""
        free_x = x[: len(self._free)]
        if longest(free_x - self._listed_at) > _MOVE:
            self._list_fixed_neighbours(free_x)
        closing = most_closing(x - self._paired_at)
        if closing > _SKIN and np.isfinite(self.terms.pair_range(self._direct_split)):
            self._list_moving_neighbours(x)
        contacts = [
            sum_pairs(self._direct, x, backend),
            sum_pairs(self._with_fixed, np.concatenate([free_x, self._fixed_x]), backend),
        ]
        in_field = x if self._on_mesh else free_x
        others: list[Contribution] = [potential.at(in_field, contacts[0]) for potential in self._potentials]
        if self._on_mesh:
            others += self._on_meshes(x, contacts[0], backend)
        elif self._potentials:
            others.append(sum_pairs(self._with_replaced, np.concatenate([free_x, self._replaced_x]), backend))
        if self._within_ions:
            others.append(sum_pairs(self._within_ions, free_x, backend))
        for term in self.terms.many_body:
            if not term.bonded and longest(x - self._bound[term].listed_at) > _MOVE:
                self._bound[term] = self._bind(term, x)
            others += self._bound[term].at(x)
        return contacts, others


def _separate(x: Array, gap: float) -> list[Array]:
    """The points `x` (m, 3) in groups, which are over `gap` apart along some axis."""
    for coordinates in x.T:
        ordered = np.sort(coordinates)
        before_gaps = ordered[:-1][np.diff(ordered) > gap]
        if len(before_gaps):
            is_below = coordinates <= before_gaps[0]
            return _separate(x[is_below], gap) + _separate(x[~is_below], gap)
    return [x]


class _LatticePotential:
    """The smooth part of a perfect lattice's potential, Re Σ amplitude·exp(ik·x), on some `charges` (n,)."""

    def __init__(self, lattice: Lattice, split: Split, potential: LongRange, charges: Array) -> None:
        waves = Waves(lattice.cell, split, potential)
        self._waves = waves
        self.potential = potential
        self.charges = charges
        sources = lattice.particles.charges_in(potential)
        self._mean = potential.uniform(split.alpha) * sources.sum() / lattice.volume
        ik = 1j * waves.k.T
        amplitudes = 2 * waves.weights * (np.exp(-ik.T @ lattice.x.T) @ sources)
        # Those of the potential, its gradient and the six components of its second derivative.
        self._factors = np.vstack([np.ones(len(amplitudes)), ik, ik[ROW] * ik[COLUMN]]) * amplitudes

    def at(self, x: Array, like: PairSum) -> ExternalField:
        sums = self.charges[:, None] * in_waves_like(like)(self._waves, self._factors, x)
        energy = sums[:, 0].sum() + self._mean * self.charges.sum()
        return ExternalField(energy, gradient=sums[:, 1:4], blocks=sums[:, 4:][:, VOIGT])


class _TermDifference:
    """A many-body term on the sites `around` the free ions, less the same term on those sites `without` them.

    What the free ions do not change cancels, so the difference is the same for any larger set of centres.
    """

    def __init__(self, term: Term, x: Array, around: Neighbourhood, without: Neighbourhood) -> None:
        self.listed_at = x
        self._around = around
        self._without = without
        self._sum_around = term.bind(around)
        self._sum_without = term.bind(without)
        self._constant: ExternalField | None = None
        if (without.source == without.n_moving).all():  # There is no buffer.
            self._constant = ExternalField(
                -self._sum_without(without.x).energy, np.zeros((0, 3)), np.zeros((0, 3, 3))
            )

    def at(self, x: Array) -> list[Contribution]:
        def positions(sites: Neighbourhood) -> Array:
            moving = sites.source < len(x)
            result = sites.x.copy()
            result[moving] = x[sites.source[moving]]
            return result

        subtracted = self._constant or _Negated(self._sum_without(positions(self._without)))
        return [self._sum_around(positions(self._around)), subtracted]


class _Negated:
    def __init__(self, total: SiteSum) -> None:
        self._total = total
        self.energy = -total.energy
        self.gradient = -total.gradient

    def add_hessian(self, hessian: Array) -> None:
        # −(−H + H') needs no second matrix.
        np.negative(hessian, out=hessian)
        self._total.add_hessian(hessian)
        np.negative(hessian, out=hessian)

    def operator(self) -> Operator:
        product = self._total.operator()
        return lambda v: -product(v)
