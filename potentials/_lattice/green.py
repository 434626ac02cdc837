"""The Green's function of an infinite crystal: G(iL, jL') = ∫ d³k Φ(k)⁻¹ᵢⱼ exp(2πi k·(L − L')).

The integrand diverges as 1/k² at Γ, where the elastic and dielectric responses lie. A uniform mesh
would give a supercell's response, with an error in 1/L. The mesh here crowds towards Γ instead.
"""

import numpy as np

from .._engine.ewald import Complex
from .._engine.interactions import Coulomb
from .._engine.memory import require_memory
from .._engine.particles import COULOMB
from .._forms import Array
from .dynamics import LatticeDynamics, SmoothField
from .lattice import Sites

_STRETCH = 2.0
_MARGIN = 24.0
_LEAST = 16
_BETA = 0.5


def axis_rule(count: int) -> tuple[Array, Array]:
    """Nodes in (−½, ½) and weights for a periodic function that is singular at 0."""
    t = 2 * np.pi * ((np.arange(count) + 0.5) / count - 0.5)
    a = 1 + _BETA / 3
    return (t - a * np.sin(t) + (a - 1) / 2 * np.sin(2 * t)) / (2 * np.pi), (1 - a * np.cos(t) + (a - 1) * np.cos(2 * t)) / count


class GreensFunction:
    """The harmonic response of a lattice between sites up to `span` Å apart."""

    def __init__(self, dynamics: LatticeDynamics, span: float) -> None:
        self.lattice, self.span, size = dynamics.lattice, span, dynamics.size
        counts = np.maximum(2 * np.ceil((_STRETCH * span + _MARGIN) / self.lattice.heights / 2), _LEAST)
        rules = [axis_rule(int(count)) for count in counts]
        # Φ(−k) is the conjugate of Φ(k): half of the mesh, counted twice, gives the real part.
        nodes, weights = rules[0]
        rules[0] = nodes[nodes > 0], 2 * weights[nodes > 0]
        self._rules = rules
        self._shape = tuple(len(nodes) for nodes, _ in rules)
        self._k = np.stack(np.meshgrid(*(nodes for nodes, _ in rules), indexing="ij"), axis=-1).reshape(-1, 3)
        require_memory(
            20.0 * len(self._k) * size**2,
            f"The response of a host with {size // 3} particles in its primitive cell",
            "use a supercell or the frozen embedding",
        )
        self._inverses = np.empty((len(self._k), size, size), complex)
        for batch, matrices in dynamics.matrices(self._k):
            try:
                np.linalg.cholesky(matrices)
            except np.linalg.LinAlgError:
                raise ValueError(
                    "The host is unstable under this model, so it has no harmonic response; "
                    "use another model or host, or the frozen embedding."
                ) from None
            self._inverses[batch] = np.linalg.inv(matrices)

    def _integrate(self, values: Complex, low: Array, high: Array) -> Array:
        """∫ d³k values(k) exp(2πi k·L) for every L from `low` to `high`, as (cells, …)."""
        table = values.reshape(*self._shape, -1)
        for axis in (2, 1, 0):
            nodes, weights = self._rules[axis]
            phases = weights * np.exp(2j * np.pi * np.outer(np.arange(low[axis], high[axis] + 1), nodes))
            table = phases @ table.reshape(*self._shape[: axis + 1], -1)
        return np.ascontiguousarray(table.real).reshape(-1, *values.shape[1:])

    def between(self, sites: Sites) -> Array:
        """G (3m, 3m) in Å²/eV among the particles `sites`."""
        n, m = len(self.lattice.x), len(sites)
        reach = np.ptp(sites.cells, axis=0)
        shape = 2 * reach + 1
        # The row of a table is linear in L − L'.
        offset = sites.cells @ np.array([shape[1] * shape[2], shape[2], 1])
        rows = 3 * n * (offset + shape.prod() // 2)[:, None] + 3 * sites.index[:, None] + np.arange(3)
        green = np.empty((m, 3, 3 * m))
        for particle in np.unique(sites.index).tolist():
            columns = self._inverses[:, :, 3 * particle : 3 * particle + 3]
            table = np.ascontiguousarray(self._integrate(columns, -reach, reach).reshape(-1, 3).T)
            for site in np.flatnonzero(sites.index == particle).tolist():
                table.take(rows.ravel() - 3 * n * offset[site], axis=1, out=green[site], mode="clip")
        return green.reshape(3 * m, 3 * m)

    def to_sources(self, sites: Sites, centres: Array, alpha: float) -> tuple[Array, Array, Array]:
        """The response to a unit Gaussian charge and three unit dipoles at each of the `centres` (p, 3).

        With the energy uᵀBs of displacements u and source strengths s (4p,), this returns B (3m, 4p) and
        GB (3m, 4p) on the particles `sites`, and BᵀGB (4p, 4p), whose sums run over the whole crystal.
        """
        lattice = self.lattice
        field = SmoothField(lattice, alpha, 2 * alpha * np.sqrt(np.log(1e9)))
        sources = np.empty((len(self._k), len(lattice.x), 3, len(centres), 4), complex)
        for start in range(0, len(self._k), 256):
            k = self._k[start : start + 256]
            vectors, coefficients = field.waves(k)
            moments = np.concatenate([np.ones((*coefficients.shape, 1)), -1j * vectors], axis=2)
            factors = (1j * coefficients[..., None] * vectors)[..., None] * moments[:, :, None]
            for number, centre in enumerate(centres):
                of_k, of_g = field.phases(k, lattice.x - centre)
                sums = of_g @ factors.reshape(len(k), -1, 12) * (of_k * lattice.particles.charges)[..., None]
                sources[start : start + 256, :, :, number] = sums.reshape(len(k), -1, 3, 4)
        sources = sources.reshape(len(self._k), lattice.x.size, -1)
        responses = self._inverses @ sources
        low, high = sites.cells.min(axis=0), sites.cells.max(axis=0)
        table = self._integrate(responses, low, high).reshape(*(high - low + 1), len(lattice.x), 3, -1)
        on_sites = table[*(sites.cells - low).T, sites.index].reshape(3 * len(sites), -1)
        energies = self._integrate(sources.conj().transpose(0, 2, 1) @ responses, np.zeros(3), np.zeros(3))[0]
        return self._direct(sites, centres, alpha), on_sites, energies

    def _direct(self, sites: Sites, centres: Array, alpha: float) -> Array:
        d = self.lattice.positions(sites)[:, None] - centres
        _, a, b = Coulomb("-erf", alpha)(np.einsum("mpa,mpa->mp", d, d).ravel(), -COULOMB)
        a, b = a.reshape(*d.shape[:2], 1, 1), b.reshape(*d.shape[:2], 1, 1)
        coupling = np.concatenate([a * d[..., None], -a * np.eye(3) - b * d[..., None] * d[:, :, None]], axis=3)
        coupling *= self.lattice.particles.charges[sites.index, None, None, None]
        return coupling.transpose(0, 2, 1, 3).reshape(3 * len(sites), -1)
