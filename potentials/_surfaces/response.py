"""The energy of the harmonic crystal around a cluster. docs/method/embedding.md derives it:

    ½ vᵀ(G⁻¹ − H₀)v − g₀·v + vᵀ C s + ½ sᵀ R s

The displacements v of the sites and the strengths s of the sources both follow from the positions.
"""

from functools import cached_property

import numpy as np

from .._lattice.compliance import Compliance, DenseCompliance
from .._lattice.green import GreensFunction
from .._lattice.lattice import Sites
from .._model.forms import Array
from .._sums.arrays import Operator, add_diagonal
from .._system.evaluation import Evaluation
from .occupation import Occupation, SiteMap
from .sources import PointPotentials, Sources


class Response:
    """The crystal around the sites of a `site_map`, among which its Green's function is a `compliance`.

    `ideal` is the perfect cluster on those sites, whose gradient g₀ and Hessian H₀ are the share of the
    harmonic energy that the cluster's own sums count too.
    """

    def __init__(self, compliance: Compliance, site_map: SiteMap, ideal: Evaluation) -> None:
        self.compliance = compliance
        self.site_map = site_map
        self.ideal_gradient = ideal.gradient.ravel()
        self.sources: Sources | None = None
        self.coupling = np.zeros((ideal.x.size, 0))
        self.reaction = np.zeros((0, 0))
        self.is_dense = isinstance(compliance, DenseCompliance)
        self._ideal = ideal

    @cached_property
    def matrix(self) -> Array:
        """G⁻¹ − H₀."""
        matrix = self._ideal.hessian()
        return np.subtract(self.compliance.stiffness(), matrix, out=matrix)

    @cached_property
    def _ideal_product(self) -> Operator:
        return self._ideal.operator()

    def pull(self, v: Array) -> Array:
        """(G⁻¹ − H₀)v."""
        if self.is_dense:
            return self.matrix @ v
        return self.compliance.forces(v) - self._ideal_product(v)

    def add_sources(self, sources: Sources, green: GreensFunction, sites: Sites) -> None:
        """Find C and R, for sources that act on the ions beyond the `sites` alone.

        A source acts on the whole crystal through B, of which D is the part on the sites. With F = B − D
        and T = GF on the sites, C = G⁻¹T and R = TᵀG⁻¹T − FᵀGF. A site's displacement Z has B = ΦZ.
        """
        charges = sources.point_charges
        shifts = np.zeros((3 * len(sites), len(sources.fit)))
        shifts[: len(sources.dipoles)] = sources.dipoles
        direct, displaced, energies = green.to_charges(sites, sources.ions)
        direct = direct @ charges
        displaced = displaced @ charges
        energies = charges.T @ energies @ charges
        if self.is_dense:
            inner = slice(len(sources.dipoles))
            of_shifts = (self.compliance.stiffness()[inner] - self.matrix[inner]).T @ sources.dipoles
        else:
            of_shifts = np.column_stack([self._ideal_product(z) if z.any() else z for z in shifts.T])
        energies += shifts.T @ (direct + of_shifts) + direct.T @ shifts
        direct, displaced = direct + of_shifts, displaced + shifts

        from_beyond = displaced - self.compliance.displacements(direct)
        self.sources = sources
        self.coupling = self.compliance.approximate_forces(from_beyond)
        beyond = energies - direct.T @ from_beyond - displaced.T @ direct
        # Conjugate gradients leave a residual at right angles to C, so this is right to second order.
        within = self.coupling.T @ from_beyond
        reaction = within - beyond
        self.reaction = (reaction + reaction.T) / 2


class ResponseAt:
    """A `Response` with the particles at `x` (n, 3), as a `Contribution`."""

    def __init__(self, response: Response, x: Array) -> None:
        self._response = response
        self._occupation = Occupation(response.site_map, x)
        self._to_particles = self._occupation.jacobian_transpose()
        v = self._occupation.displacements.ravel()
        sources = response.sources
        n_free = response.site_map.n_free
        pull = response.pull(v)
        self.energy = float(v @ (pull / 2 - response.ideal_gradient))
        self._on_sites = pull - response.ideal_gradient
        on_free = np.zeros(3 * n_free)
        if sources:
            inner = slice(sources.of_sites.shape[1])
            self._potentials = PointPotentials(sources.points, sources.charges, x[:n_free])
            s = sources.fit @ self._potentials.values - sources.of_sites @ v[inner] + sources.constant
            on_sources = v @ response.coupling + response.reaction @ s
            self.energy += float(s @ (on_sources - response.reaction @ s / 2))
            self._on_sites += response.coupling @ s
            self._on_sites[inner] -= on_sources @ sources.of_sites
            self._on_points = on_sources @ sources.fit
            on_free = self._potentials.gradients(self._on_points[None])[0]
        self.gradient: Array = (self._to_particles @ self._on_sites).reshape(-1, 3)
        self.gradient[:n_free] += on_free.reshape(-1, 3)

    def _second_derivatives(self) -> tuple[Array, Array, Array]:
        """All of the Hessian but (dv/dx)ᵀ(G⁻¹ − H₀)(dv/dx), as blocks (n_free, 3, 3) + A S + (A S)ᵀ.

        S (s, 3 n_free) is ds/dx, and A is (3n, s).
        """
        response = self._response
        sources = self._response.sources
        n_free = self._response.site_map.n_free
        blocks = np.zeros((n_free, 3, 3))
        slopes = np.zeros((0, 3 * n_free))
        blocks[self._occupation.loose] = self._occupation.curvature(self._on_sites.reshape(-1, 3))
        coupling = self._to_particles @ response.coupling
        if sources:
            blocks += self._potentials.curvature(self._on_points)
            of_sites = np.zeros(response.coupling.shape)
            of_sites[: sources.of_sites.shape[1]] = sources.of_sites.T
            slopes = self._potentials.gradients(sources.fit) - (self._to_particles @ of_sites)[: 3 * n_free].T
            coupling[: 3 * n_free] += slopes.T @ response.reaction / 2
        return blocks, coupling, slopes

    def add_hessian(self, hessian: Array) -> None:
        matrix = self._response.matrix
        site_map = self._response.site_map
        n_free, n_inner = 3 * site_map.n_free, 3 * site_map.n_inner
        # With J = dv/dx this adds Jᵀ(G⁻¹ − H₀)J. The buffer's block of J is the identity.
        to_free = self._to_particles.tocsr()[:n_free, :n_inner]
        rows = to_free @ matrix[:n_inner]
        rows_of_free = np.hstack([(to_free @ rows[:, :n_inner].T).T, rows[:, n_inner:]])
        hessian[n_free:, n_free:] += matrix[n_inner:, n_inner:]

        blocks, coupling, slopes = self._second_derivatives()
        add_diagonal(hessian, blocks)
        mixed = slopes.T @ coupling.T
        rows_of_free += mixed
        rows_of_free[:, :n_free] += mixed[:, :n_free].T
        hessian[:n_free] += rows_of_free
        hessian[n_free:, :n_free] += rows_of_free[:, n_free:].T

    def operator(self) -> Operator:
        blocks, coupling, slopes = self._second_derivatives()
        to_particles = self._to_particles.tocsr()
        to_sites = self._to_particles.T.tocsr()
        n_free = len(blocks)
        pull = self._response.pull

        def product(moves: Array) -> Array:
            flat = moves.ravel()
            result: Array = to_particles @ pull(to_sites @ flat) + coupling @ (slopes @ flat[: 3 * n_free])
            result[: 3 * n_free] += (flat @ coupling) @ slopes + (blocks @ moves[:n_free, :, None]).ravel()
            return result.reshape(-1, 3)

        return product
