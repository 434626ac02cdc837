"""The Green's function of an infinite crystal: G(iL, jL') = ∫ d³k Φ(k)⁻¹ᵢⱼ exp(2πi k·(L − L'))."""

from collections.abc import Callable, Hashable, Iterable
from copy import copy
from functools import cached_property, partial

import numpy as np

from ..._base import require_memory
from ..._base.crystals import distances
from .._model.forms import Array
from .._sums.arrays import Complex, Indices
from .._terms.coulomb import CoulombPotential
from .dynamics import LatticeDynamics, SmoothField, are_positive_definite
from .equivalent_waves import EquivalentWaves, LatticeOperation, exact_operations
from .lattice import Lattice, Sites, distinct_rows, take_blocks
from .zone import LongWaves, Meshes

# Long waves alone give G beyond the larger of these two distances.
_LONG_WAVE_DISTANCE = 28.0  # Å
_LONG_WAVE_CELLS = 5.0  # Cell lengths.
_MEMBERS_ROOM = 2.5  # The span over the distance between two members of a complex.
_BLEND_FROM = 0.55  # The fraction of the span at which long waves begin to take over from the meshes.

_SHARPNESS = 1.1  # α of a Gaussian charge, per spacing between ions. It is a point from 3 spacings on.
_FAINTEST_WAVE = 1e-8  # The waves of a Gaussian charge are summed until exp(−K²/4α²) has fallen to this.

_WAVES_PER_BATCH = 256  # Of a charge's field, so that its working arrays stay in the cache.
_BATCH = 10_000_000  # Complex numbers in a working array of Φ⁻¹.
_BYTES_PER_ENTRY = 40.0  # Of Φ⁻¹ at the distinct wave vectors: 16 for itself, and the rest to work with it.
_KEPT_BYTES = 3e8  # The largest table of G that is kept for the next defect.


def needed_span(lattice: Lattice, centres: Array, radius: float) -> float:
    """The span in Å of the `GreensFunction` for the sites within `radius` of the `centres` (m, 3)."""
    cell_length = float(np.linalg.norm(lattice.cell, axis=1).max())
    far = max(_LONG_WAVE_DISTANCE, _LONG_WAVE_CELLS * cell_length)
    apart = distances(centres, centres)
    for_region = min(2 * radius + apart.max(), far)
    # The members of a complex interact far more than two edges of a region do, and need more room.
    for_members = _MEMBERS_ROOM * apart[apart < far].max()
    return float(max(for_region, for_members))


class _Samples:
    """Φ(k)⁻¹ at the m wave vectors of a `rule` of integration. It holds `n_bytes`."""

    def __init__(
        self, dynamics: LatticeDynamics, rule: Meshes | LongWaves, operations: list[LatticeOperation]
    ) -> None:
        self.rule = rule
        self._lattice = dynamics.lattice
        self._waves = EquivalentWaves(rule.k, operations)
        self._gradients: dict[int, Complex] = {}
        self._moves: dict[int, Complex] = {}

        k = rule.k[self._waves.distinct]
        require_memory(
            _BYTES_PER_ENTRY * len(k) * dynamics.size**2,
            f"The response of a host with {dynamics.size // 3} particles in its primitive cell",
            "use a supercell or the frozen embedding",
        )
        self._inverses = np.empty((len(k), dynamics.size, dynamics.size), complex)
        for batch, matrices in dynamics.matrices(k):
            if not are_positive_definite(matrices):
                raise ValueError(
                    "The host is unstable under this model, so it has no harmonic response; "
                    "its soft mode is too long to follow, so use another model or host."
                )
            self._inverses[batch] = np.linalg.inv(matrices)
        self.n_bytes = self._inverses.nbytes

    def blocks(self, particles: Indices) -> Complex:
        """(m, p, n, 3, 3): the blocks of Φ(k)⁻¹ between some `particles` (p,) and all."""
        return self._waves.blocks(self._inverses, particles)

    def gradients_of_charge(self, atom: int) -> Complex:
        """B(k) (m, 3n), the gradients due to a unit Gaussian charge on an atom of the cell L = 0."""
        if atom not in self._gradients:
            lattice = self._lattice
            alpha = _SHARPNESS / lattice.spacing
            wavenumber = 2 * alpha * np.sqrt(-np.log(_FAINTEST_WAVE))
            field = SmoothField(lattice.cell, CoulombPotential(), alpha, wavenumber)
            from_charge = lattice.x - lattice.x[atom]
            batches = np.array_split(self.rule.k, len(self.rule.k) // _WAVES_PER_BATCH + 1)
            self._gradients[atom] = np.vstack(
                [field.gradients(k, lattice.particles.charges, from_charge) for k in batches]
            )
        return self._gradients[atom]

    def response_to_charge(self, atom: int) -> Complex:
        """Φ(k)⁻¹B(k) (m, 3n), for the same charge."""
        if atom not in self._moves:
            self._moves[atom] = self._waves.products(self._inverses, self.gradients_of_charge(atom))
        return self._moves[atom]

    def interactions(self, atom: int, others: Indices) -> Complex:
        """(m, p) B(k)†Φ(k)⁻¹B(k), between charges on some `others` (p,) and one on an `atom`."""
        gradients = np.stack([self.gradients_of_charge(other) for other in others.tolist()], axis=1)
        return np.asarray(np.einsum("kpa,ka->kp", gradients.conj(), self.response_to_charge(atom)))


_Integrand = Callable[[_Samples], Complex]


def _integral(samples: _Samples, integrand: _Integrand, cells: Indices) -> Array:
    values = integrand(samples)
    return samples.rule.integrate(values.reshape(len(values), -1), cells)


class GreensFunction:
    """The harmonic response of a lattice between sites up to `span` Å apart.

    `symmetries` are Cartesian rotations (3, 3) with their translations (3,). They only save time and memory,
    and those that the lattice does not have exactly are passed over.

    Attributes:
        n_bytes: The memory that it holds, roughly.
    """

    def __init__(
        self, dynamics: LatticeDynamics, span: float, symmetries: Iterable[tuple[Array, Array]] = ()
    ) -> None:
        self.dynamics = dynamics
        self.lattice = dynamics.lattice
        self.span = span
        self._operations = exact_operations(self.lattice, symmetries)
        self._near = _Samples(dynamics, Meshes(self.lattice.cell, span), self._operations)
        self.n_bytes = self._near.n_bytes
        self._is_unlimited = False
        self._tables: dict[Hashable, dict[tuple[int, ...], Array]] = {}

    @cached_property
    def unlimited(self) -> "GreensFunction":
        """The same for sites at any distance: towards the span, it passes over to its long-wave form."""
        other = copy(self)
        other._is_unlimited = True
        other._tables = {}
        return other

    @cached_property
    def _far(self) -> _Samples:
        return _Samples(self.dynamics, LongWaves(self.lattice.cell), self._operations)

    def _long_wave_shares(self, cells: Indices) -> Array:
        """(c,) for each cell, from 0 to 1: a smooth step that ends at the span."""
        if not self._is_unlimited:
            return np.zeros(len(cells))
        in_spans = np.linalg.norm(cells @ self.lattice.cell, axis=1) / self.span
        t = np.clip((in_spans - _BLEND_FROM) / (1 - _BLEND_FROM), 0, 1)
        return np.asarray(t * t * (3 - 2 * t))

    def _integrate(self, integrand: _Integrand, cells: Indices) -> Array:
        """∫ d³k F(k) exp(2πi k·L) for the `cells` L (c, 3), as (c, columns). `integrand` gives F."""
        shares = self._long_wave_shares(cells)
        is_far = shares > 0
        if not is_far.any():
            return _integral(self._near, integrand, cells)
        of_long_waves = _integral(self._far, integrand, cells[is_far])
        result = np.zeros((len(cells), of_long_waves.shape[1]))
        result[is_far] = shares[is_far, None] * of_long_waves
        is_near = shares < 1
        if is_near.any():
            result[is_near] += (1 - shares[is_near, None]) * _integral(self._near, integrand, cells[is_near])
        return result

    def table(self, cells: Indices) -> Array:
        """G(iL, j0) in Å²/eV, as (c, 3n, 3n), for the `cells` L (c, 3)."""
        n = len(self.lattice.x)
        table = np.empty((len(cells), n, 3, n, 3))
        # All the rows of a large cell's Φ⁻¹, at every wave vector, would not fit in memory.
        n_batches = min(len(self._near.rule.k) * (3 * n) ** 2 // _BATCH + 1, n)
        for particles in np.array_split(np.arange(n), n_batches):
            blocks = self._integrate(partial(_Samples.blocks, particles=particles), cells)
            table[:, particles] = blocks.reshape(len(cells), len(particles), n, 3, 3).swapaxes(2, 3)
        return table.reshape(-1, 3 * n, 3 * n)

    def between(self, sites: Sites) -> Array:
        """G (3m, 3m) in Å²/eV among the particles `sites`."""
        cells, cell_of_site = distinct_rows(sites.cells)
        differences, difference_of_cells = distinct_rows((cells[:, None] - cells).reshape(-1, 3))
        difference_of_sites = difference_of_cells.reshape(len(cells), -1)[np.ix_(cell_of_site, cell_of_site)]
        table = self._cached("G", self.table, differences)
        blocks = take_blocks(table, difference_of_sites, sites.index[:, None], sites.index)
        return blocks.swapaxes(1, 2).reshape(3 * len(sites), -1)

    def _cached(self, name: Hashable, table: Callable[[Indices], Array], cells: Indices) -> Array:
        """`table(cells)`, whose rows are kept under a `name`.

        The defects of a host need nearly the same rows, so this saves a quarter of a survey of zirconia.
        """
        keys = list(map(tuple, cells.tolist()))
        known = self._tables.get(name, {})
        missing = [key for key in keys if key not in known]
        if missing:
            # A new dictionary, as another thread may be reading the old one.
            known = known | dict(zip(missing, table(np.array(missing)), strict=True))
            bytes_per_cell = 8 * self.dynamics.size**2  # In the largest table, which is G.
            if len(known) * bytes_per_cell < _KEPT_BYTES:
                self._tables[name] = known
        return np.array([known[key] for key in keys])

    def to_charges(self, sites: Sites, ions: Sites) -> tuple[Array, Array, Array]:
        """The response to a unit Gaussian charge at each of the p `ions`.

        With the energy uᵀBs of displacements u and charges s (p,), this returns B (3m, p) and GB (3m, p)
        on the particles `sites`, and BᵀGB (p, p), whose sums run over the whole crystal.
        """
        cells, cell_of_site = distinct_rows(sites.cells)
        responses = np.empty((3 * len(sites), len(ions)))
        energies = np.empty((len(ions), len(ions)))
        for place, (atom, own_cell) in enumerate(zip(ions.index.tolist(), ions.cells, strict=True)):
            response_in = partial(self._integrate, partial(_Samples.response_to_charge, atom=atom))
            by_cell = self._cached(("charge", atom), response_in, cells - own_cell)
            responses[:, place] = by_cell.reshape(len(cells), -1, 3)[cell_of_site, sites.index].ravel()
            interactions = partial(_Samples.interactions, atom=atom, others=ions.index)
            # Each ion's own column, in its own cell.
            energies[place] = self._integrate(interactions, ions.cells - own_cell).diagonal()
        return self._gradients_of_charges(sites, ions), responses, energies

    def _gradients_of_charges(self, sites: Sites, ions: Sites) -> Array:
        """B (3m, p), in real space."""
        lattice = self.lattice
        vectors = lattice.positions(sites)[:, None] - lattice.positions(ions)
        squares = np.einsum("mpa,mpa->mp", vectors, vectors)
        slopes = CoulombPotential().smooth(squares.ravel(), 1.0, _SHARPNESS / lattice.spacing)[1]
        strengths = slopes.reshape(squares.shape) * lattice.particles.charges[sites.index, None]
        return np.asarray(vectors * strengths[..., None]).swapaxes(1, 2).reshape(-1, len(ions))
