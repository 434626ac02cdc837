"""The Green's function of an infinite crystal: G(iL, jL') = ∫ d³k Φ(k)⁻¹ᵢⱼ exp(2πi k·(L − L'))."""

from collections.abc import Callable, Hashable, Iterable
from copy import copy
from functools import cached_property, partial

import numpy as np

from ..._base import require_memory
from ..._base.crystals import integer_triples
from .._model.forms import Array
from .._sums.arrays import Complex, Indices
from .._terms.coulomb import CoulombPotential
from .dynamics import LatticeDynamics, SmoothField
from .lattice import Lattice, Sites
from .symmetry import EquivalentWaves, Operation, exact_operations
from .zone import LongWaves, Meshes

_LONG_WAVES_FROM = 28.0, 5.0  # In Å and in cell lengths: the distance from which long waves are enough.
_MEMBERS_ROOM = 2.5  # The span over the distance between two members of a complex.
_BLEND = 0.55  # The fraction of the span at which long waves begin to take over from the meshes.
_SHARPNESS = 1.1  # α of a Gaussian charge, per spacing between ions. It is a point from 3 spacings on.
_BATCH = 10_000_000  # Complex numbers in a working array.
_KEPT_BYTES = 3e8  # The largest table of G that is kept for the next defect.


def needed_span(lattice: Lattice, centres: Array, radius: float) -> float:
    """The span in Å of the `GreensFunction` for the sites within `radius` of the `centres` (m, 3)."""
    far = max(_LONG_WAVES_FROM[0], _LONG_WAVES_FROM[1] * float(np.linalg.norm(lattice.cell, axis=1).max()))
    apart = np.linalg.norm(centres[:, None] - centres, axis=2)
    # The members of a complex interact far more than two edges of a region do, and need more room.
    return float(max(min(2 * radius + apart.max(), far), _MEMBERS_ROOM * apart[apart < far].max()))


class _Samples:
    """Φ(k)⁻¹ at the m wave vectors of a `rule` of integration. It holds `n_bytes`."""

    def __init__(
        self, dynamics: LatticeDynamics, rule: Meshes | LongWaves, operations: list[Operation]
    ) -> None:
        self.rule, self._lattice, size = rule, dynamics.lattice, dynamics.size
        self._waves = EquivalentWaves(rule.k, operations)
        k = rule.k[self._waves.distinct]
        require_memory(
            40.0 * len(k) * size**2,
            f"The response of a host with {size // 3} particles in its primitive cell",
            "use a supercell or the frozen embedding",
        )
        self._inverses = np.empty((len(k), size, size), complex)
        for batch, matrices in dynamics.matrices(k):
            try:
                np.linalg.cholesky(matrices)
            except np.linalg.LinAlgError:
                raise ValueError(
                    "The host is unstable under this model, so it has no harmonic response; "
                    "use another model or host, or the frozen embedding."
                ) from None
            self._inverses[batch] = np.linalg.inv(matrices)
        self.n_bytes = self._inverses.nbytes
        self._charges: dict[int, tuple[Complex, Complex]] = {}

    def blocks(self, particles: Indices) -> Complex:
        """(m, p, n, 3, 3): the blocks of Φ(k)⁻¹ between some `particles` (p,) and all."""
        return self._waves.blocks(self._inverses, particles)

    def charge_on(self, atom: int) -> tuple[Complex, Complex]:
        """B(k) and Φ(k)⁻¹B(k), each (m, 3n), of a unit Gaussian charge on an atom of the cell L = 0."""
        if atom not in self._charges:
            lattice, alpha = self._lattice, _SHARPNESS / self._lattice.spacing
            field = SmoothField(lattice.cell, CoulombPotential(), alpha, 2 * alpha * np.sqrt(np.log(1e8)))
            batches = []
            for k in np.array_split(self.rule.k, len(self.rule.k) // 256 + 1):
                vectors, coefficients = field.waves(k)
                of_k, of_g = field.phases(k, lattice.x - lattice.x[atom])
                # The weights are real, so they multiply real and imaginary parts side by side.
                weights = (coefficients[:, None] * vectors.swapaxes(1, 2)).reshape(3 * len(k), -1)
                sums = (weights @ np.ascontiguousarray(1j * of_g.T).view(float)).view(complex)
                sums = sums.reshape(len(k), 3, -1).swapaxes(1, 2)
                batches.append((sums * (of_k * lattice.particles.charges)[..., None]).reshape(len(k), -1))
            gradients = np.vstack(batches)
            self._charges[atom] = gradients, self._waves.products(self._inverses, gradients)
        return self._charges[atom]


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
        self.dynamics, self.lattice, self.span = dynamics, dynamics.lattice, span
        self._operations = exact_operations(self.lattice, symmetries)
        self._near = _Samples(dynamics, Meshes(self.lattice.cell, span), self._operations)
        self.n_bytes, self._is_unlimited = self._near.n_bytes, False
        self._kept: dict[Hashable, dict[tuple[int, ...], Array]] = {}

    @cached_property
    def unlimited(self) -> "GreensFunction":
        """The same for sites at any distance: towards the span, it passes over to its long-wave form."""
        other = copy(self)
        other._is_unlimited, other._kept = True, {}
        return other

    @cached_property
    def _far(self) -> _Samples:
        return _Samples(self.dynamics, LongWaves(self.lattice.cell), self._operations)

    def _integrate(self, integrand: Callable[[_Samples], Complex], cells: Indices) -> Array:
        """∫ d³k F(k) exp(2πi k·L) for the `cells` L (c, 3), as (c, columns). `integrand` gives F."""

        def by(samples: _Samples, chosen: Indices) -> Array:
            return samples.rule.integrate(integrand(samples).reshape(len(samples.rule.k), -1), chosen)

        distances = np.linalg.norm(cells @ self.lattice.cell, axis=1) / self.span
        t = np.clip((distances - _BLEND) / (1 - _BLEND), 0, 1)
        if not (self._is_unlimited and t.any()):
            return by(self._near, cells)
        share = (t * t * (3 - 2 * t))[:, None]  # Of the long waves.
        far = share[t > 0] * by(self._far, cells[t > 0])
        result = np.zeros((len(cells), far.shape[1]))
        result[t > 0] = far
        if (t < 1).any():
            result[t < 1] += (1 - share[t < 1]) * by(self._near, cells[t < 1])
        return result

    def table(self, cells: Indices) -> Array:
        """G(iL, j0) in Å²/eV, as (c, 3n, 3n), for the `cells` L (c, 3)."""
        size = self.dynamics.size
        table = np.empty((len(cells), size // 3, 3, size // 3, 3))
        # All the rows of a large cell's Φ⁻¹, at every wave vector, would not fit in memory.
        parts = min(len(self._near.rule.k) * size**2 // _BATCH + 1, size // 3)
        for particles in np.array_split(np.arange(size // 3), parts):
            blocks = self._integrate(partial(_Samples.blocks, particles=particles), cells)
            table[:, particles] = blocks.reshape(len(cells), len(particles), -1, 3, 3).swapaxes(2, 3)
        return table.reshape(-1, size, size)

    def between(self, sites: Sites) -> Array:
        """G (3m, 3m) in Å²/eV among the particles `sites`."""
        n, m = len(self.lattice.x), len(sites)
        cells, cell_of = _distinct(sites.cells)
        differences, row_of = _distinct((cells[:, None] - cells).reshape(-1, 3))
        table = self._remembered("G", self.table, differences)
        rows = row_of.reshape(len(cells), -1).take(cell_of, axis=0).take(cell_of, axis=1)
        # The table as triples: one for each cell, first particle, axis and second particle.
        first = (3 * sites.index[:, None] + np.arange(3)) * n
        places = (3 * n * n * rows + sites.index)[:, None] + first[..., None]
        return np.asarray(table.reshape(-1, 3).take(places, axis=0)).reshape(3 * m, 3 * m)

    def _remembered(self, name: Hashable, table: Callable[[Indices], Array], cells: Indices) -> Array:
        """`table(cells)`, whose rows are kept under a `name`: the defects of a host need nearly the same.

        A few cells cost as much as many, so a table that has to be extended gets the adjacent cells too.
        Together these save a quarter of a survey.
        """
        keys = list(map(tuple, cells.tolist()))
        known = self._kept.get(name, {})
        if missing := [key for key in keys if key not in known]:
            room = _KEPT_BYTES / (8 * self.dynamics.size**2)  # In cells of the largest table, which is G.
            if known:
                around = _distinct((cells[:, None] + integer_triples(1)).reshape(-1, 3))[0]
                wider = [key for key in map(tuple, around.tolist()) if key not in known]
                missing = wider if len(known) + len(wider) < room else missing
            known = known | dict(zip(missing, table(np.array(missing)), strict=True))
            if len(known) < room:
                self._kept[name] = known
        return np.array([known[key] for key in keys])

    def to_charges(self, sites: Sites, ions: Sites) -> tuple[Array, Array, Array]:
        """The response to a unit Gaussian charge at each of the p `ions`.

        With the energy uᵀBs of displacements u and charges s (p,), this returns B (3m, p) and GB (3m, p)
        on the particles `sites`, and BᵀGB (p, p), whose sums run over the whole crystal.
        """
        lattice, (cells, cell_of) = self.lattice, _distinct(sites.cells)

        def of_charge(atom: int, home: Indices) -> tuple[Array, Array]:
            def reactions(samples: _Samples) -> Complex:
                others = np.stack([samples.charge_on(other)[0] for other in ions.index.tolist()], axis=1)
                return np.asarray(np.einsum("kpa,ka->kp", others.conj(), samples.charge_on(atom)[1]))

            moves_in = partial(self._integrate, lambda samples: samples.charge_on(atom)[1])
            table = self._remembered(("charge", atom), moves_in, cells - home)
            moves = table.reshape(len(cells), -1, 3)[cell_of, sites.index]
            return moves.ravel(), self._integrate(reactions, ions.cells - home).diagonal()

        displaced, energies = zip(*map(of_charge, ions.index.tolist(), ions.cells), strict=True)
        d = lattice.positions(sites)[:, None] - lattice.positions(ions)
        squares = np.einsum("mpa,mpa->mp", d, d)
        slopes = CoulombPotential().smooth(squares.ravel(), 1.0, _SHARPNESS / lattice.spacing)[1]
        direct = d * (slopes.reshape(squares.shape) * lattice.particles.charges[sites.index, None])[..., None]
        return direct.swapaxes(1, 2).reshape(-1, len(ions)), np.column_stack(displaced), np.array(energies)


def _distinct(cells: Indices) -> tuple[Indices, Indices]:
    """The distinct rows of (c, 3) integers, and the place (c,) of each row among them."""
    low = cells.min(axis=0)
    keys = np.ravel_multi_index(tuple((cells - low).T), tuple(np.ptp(cells, axis=0) + 1))
    _, first, place = np.unique(keys, return_index=True, return_inverse=True)
    return cells[first], place
