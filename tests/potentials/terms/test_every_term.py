"""Every registered term, on its own, through every use of an energy.

A term is tried with the first model in samples/ under which it has an energy, so a new term needs a
sample there and no test. The host is the .extxyz file of the same name, or else a rock salt.
"""

from pathlib import Path

import ase.io
import numpy as np
import pytest
from ase.build import bulk
from numpy.testing import assert_allclose

from relax import prepare_host, relax_defect
from relax.potentials import load
from relax.potentials._interface import (
    NO_SITES,
    TERMS,
    CellSurface,
    ClusterSurface,
    Lattice,
    LatticeDynamics,
    Particles,
    Sites,
    SiteSum,
)
from relax.structures import Vacancy

from ..systems import difference

SAMPLES = sorted((Path(__file__).parent / "samples").glob("*.toml"))


def noise(shape, size=1.0, seed=0):
    return np.random.default_rng(seed).normal(0, size, shape)


def surface_of(lattice, repeats=(1, 1, 1), pbc=True):
    """A supercell's surface, its positions and its ions."""
    cells = np.indices(repeats).reshape(3, -1).T
    n = len(lattice.symbols)
    ions = Sites(np.tile(np.arange(n), len(cells)), cells.repeat(n, axis=0))
    symbols, x = lattice.populate(ions, [], np.zeros((0, 3)))
    cell = np.array(repeats)[:, None] * lattice.cell
    return CellSurface(lattice.model, symbols, cell, pbc, accuracy=1e-11), x, ions


def host_and_model(path):
    model, file = load(path), path.with_suffix(".extxyz")
    return ase.io.read(file) if file.exists() else bulk("".join(model.species[:2]), "rocksalt", 4.6), model


# A step exerts no force, so it has no derivatives to try. test_cutoff_steps.py has its energy.
WITH_FORCES = [term for term in TERMS if term.__name__ != "StepTerm"]


@pytest.fixture(params=WITH_FORCES, ids=lambda term: term.__name__)
def only_term(request):
    """One term, while no other is registered."""
    registered = TERMS.copy()
    TERMS[:] = [request.param]
    yield request.param
    TERMS[:] = registered


@pytest.fixture
def sample(only_term):
    """The term's host, as a lattice with no symmetry left."""
    for path in SAMPLES:
        host, model = host_and_model(path)
        x, strain = host.positions[Particles(model, host.symbols).owner], np.eye(3) + noise((3, 3), 0.01)
        lattice = Lattice(model, list(host.symbols), (x + noise(x.shape, 0.04)) @ strain, host.cell @ strain)
        if surface_of(lattice)[0].at(lattice.x).energy:
            return lattice
    pytest.fail(f"No model in samples/ has an energy from {only_term.__name__}; add one.")


def check_derivatives(surface, x):
    """The gradient, the Hessian and its products against finite differences."""
    here, v = surface.at(x), noise(x.shape)
    hessian, product = here.hessian(), here.operator()(v.ravel())
    assert np.abs(product).max() > 0.01
    assert difference(lambda u: surface.at(x + u).energy, v) == pytest.approx(
        np.vdot(here.gradient, v), abs=2e-6
    )
    assert_allclose(product, difference(lambda u: surface.at(x + u).gradient.ravel(), v), atol=1e-5)
    assert_allclose(hessian @ v.ravel(), product, atol=1e-6)
    assert_allclose(hessian, hessian.T, atol=1e-9)
    # Every fast path gives what follows from the force constants alone.
    for part in (part for part in here.parts if isinstance(part, SiteSum)):
        fast, plain, moves = np.zeros_like(hessian), np.zeros_like(hessian), v[: part.n_moving]
        part.add_hessian(fast)
        SiteSum.add_hessian(part, plain)
        assert_allclose(fast, plain, atol=1e-6)
        assert_allclose(part.operator()(moves), SiteSum.operator(part)(moves), atol=1e-6)


@pytest.mark.parametrize("pbc", [True, False])
def test_forces_hessian_and_products(sample, pbc):
    surface, x, _ = surface_of(sample, (2, 1, 2), pbc)
    check_derivatives(surface, x + noise(x.shape, 0.03, 1))


def test_stress_and_strain_blocks(sample):
    surface, x, _ = surface_of(sample, (2, 1, 1))
    cell, here = surface.cell, surface.at(x)
    virial, (mixed, pure) = here.virial(), here.strain_blocks()

    def strained(e):
        """The energy, and its derivatives in u and e, for the positions (I + e)(x + u)."""
        deformation = np.eye(3) + e
        surface.set_cell(cell @ deformation.T)
        there = surface.at(x @ deformation.T)
        return np.r_[
            there.energy,
            np.ravel(there.gradient @ deformation),
            np.ravel(there.virial() @ np.linalg.inv(deformation).T),
        ]

    e = noise((3, 3), 0.3)
    expected = np.r_[np.vdot(virial, e), mixed @ e.ravel(), pure @ e.ravel()]
    assert_allclose(difference(strained, e), expected, atol=1e-6)


def test_a_supercell_is_its_cells_on_a_mesh_too(sample):
    unit, x, _ = surface_of(sample)
    surface, repeated, _ = surface_of(sample, (5, 5, 5) if len(x) < 8 else (3, 3, 3))
    one, many, count = unit.at(x), surface.at(repeated), len(repeated) // len(x)
    assert many.energy / count == pytest.approx(one.energy, abs=1e-7)
    assert_allclose(many.virial() / count, one.virial(), atol=1e-6)
    v = noise(repeated.size)
    assert_allclose(many.operator()(v), many.hessian() @ v, atol=1e-4)


def test_lists_follow_ions_that_move_or_are_wrapped(sample):
    surface, x, _ = surface_of(sample, (2, 2, 1))
    energy, owner = surface.at(x).energy, surface.particles.owner
    assert surface.at(x + np.outer(owner == 1, surface.cell[0])).energy == pytest.approx(energy, abs=1e-9)
    if not any(term.bonded for term in surface.particles.terms.many_body):
        moved = x + np.outer(owner == 1, [1.1, 1.0, 0.9])
        fresh = surface_of(sample, (2, 2, 1))[0]
        assert surface.at(moved).energy == pytest.approx(fresh.at(moved).energy, abs=1e-9)


def test_the_dynamical_matrices_are_the_transform_of_a_supercells_hessian(sample):
    lattice, repeats = sample, (3, 2, 1)
    surface, x, ions = surface_of(lattice, repeats)
    sites, hessian = lattice.particles_of(ions), surface.at(x).hessian()
    k = np.indices(repeats).reshape(3, -1).T / repeats
    matrices = np.concatenate([batch for _, batch in LatticeDynamics(lattice).matrices(k - np.rint(k))])
    for wave, matrix in zip(k, matrices, strict=True):
        phases = np.exp(2j * np.pi * sites.cells @ wave) / np.sqrt(len(k))
        bloch = np.kron((sites.index[:, None] == np.arange(len(lattice.x))) * phases[:, None], np.eye(3))
        assert_allclose(matrix, bloch.conj().T @ hessian @ bloch, atol=1e-5)


def smooth_ewald_sum(potential, split, cell, q, x):
    """(1/2V) Σ ŵ(k²) |S(k)|² over all waves, less each charge's own share."""
    limits = np.floor(split.wavenumber * np.linalg.norm(cell, axis=1) / (2 * np.pi)).astype(int)
    indices = np.indices(2 * limits + 1).reshape(3, -1).T - limits
    k = indices[: len(indices) // 2] @ (2 * np.pi * np.linalg.inv(cell).T)  # One of each k and −k.
    k = k[np.linalg.norm(k, axis=1) < split.wavenumber]
    weights = potential.transform(np.square(k).sum(axis=1), split.alpha)[0]
    waves = 2 * weights @ np.abs(np.exp(1j * k @ x.T) @ q) ** 2
    uniform = potential.uniform(split.alpha) * q.sum() ** 2
    own = potential.smooth(np.zeros(1), 1.0, split.alpha)[0][0] * (q @ q)
    return ((waves + uniform) / abs(np.linalg.det(cell)) - own) / 2


def energy_with_images(lattice, cell, cluster, x, buffer, replaced):
    """Of the charges by which a cluster differs from the lattice: their Ewald sum less their direct one."""
    split, energy, gone = lattice.split(), 0.0, lattice.particles_of(replaced)
    points = np.vstack([x, lattice.positions(gone)])
    for potential in lattice.particles.terms.long_range:
        of_sites = lattice.particles.charges_in(potential)
        q = np.r_[cluster.particles.charges_in(potential), of_sites[buffer.index], -of_sites[gone.index]]
        i, j = np.triu_indices(len(q), 1)
        direct = potential.smooth(np.square(points[i] - points[j]).sum(axis=1), 1.0, split.alpha)[0]
        energy += smooth_ewald_sum(potential, split, cell, q, points) - q[i] * q[j] @ direct
    return energy


@pytest.mark.parametrize("outer_radius", [0.0, 3.5], ids=["frozen", "buffer"])
def test_a_cluster_changes_its_energy_as_a_supercell_does(sample, outer_radius):
    """An ion is taken out and a neighbour replaced by one off its site, while all others move.

    The buffer moves alike with the defect and without, so the energy that a cluster leaves out cancels.
    """
    lattice = sample
    repeats = np.ceil(18 / np.linalg.norm(lattice.cell, axis=1)).astype(int)
    _, _, ions = surface_of(lattice, repeats)
    centre, cell = lattice.x[:1] + repeats // 2 @ lattice.cell, repeats[:, None] * lattice.cell
    inner = lattice.ions_near(centre, 2.8)
    buffer = lattice.ions_near(centre, outer_radius).without(inner) if outer_radius else NO_SITES
    neighbour = inner.without(lattice.locate(centre))
    removed = lattice.locate(centre) + Sites(neighbour.index[:1], neighbour.cells[:1])
    added = [(lattice.names(removed)[1], lattice.positions(removed)[1] + 0.1)]
    outer, rest = lattice.particles_of(buffer), ions.without(inner + buffer)
    in_clusters, in_supercells = [], []
    for cluster in (
        ClusterSurface(lattice, inner, buffer=buffer),
        ClusterSurface(lattice, inner.without(removed), removed, added, buffer),
    ):
        n_free = len(cluster.particles)
        x = cluster.start + np.vstack([noise((n_free, 3), 0.05, n_free), noise((len(outer), 3), 0.05)])
        in_clusters.append(cluster.at(x).energy)
        # A supercell has all its cores before its shells.
        others, n_cores = Particles(lattice.model, lattice.names(buffer + rest)), len(cluster.symbols)
        is_shell = np.r_[np.arange(n_free) >= n_cores, outer.index >= len(lattice.symbols)]
        fixed = lattice.particles_of(rest)
        order = np.argsort(np.r_[is_shell, fixed.index >= len(lattice.symbols)], kind="stable")
        supercell = CellSurface(lattice.model, cluster.symbols + others.symbols, cell, accuracy=1e-10)
        supercell.at(np.vstack([cluster.start, lattice.positions(fixed)])[order])  # Fixes the bonds.
        energy = supercell.at(np.vstack([x, lattice.positions(fixed)])[order]).energy
        in_supercells.append(energy - energy_with_images(lattice, cell, cluster, x, outer, inner + buffer))
    assert abs(np.diff(in_clusters)) > 1e-3
    assert np.diff(in_clusters) == pytest.approx(np.diff(in_supercells), abs=1e-5)
    check_derivatives(cluster, x)


def test_a_cluster_follows_an_ion_that_moves_far(sample):
    """Its lists are made anew on the way, and an ion that starts at the end finds the same neighbours."""
    lattice = sample
    if any(term.bonded for term in lattice.particles.terms.many_body):
        pytest.skip("Bonds depend on the start.")
    site, symbol = lattice.locate(lattice.x[:1]), lattice.symbols[0]
    start, end = (
        ClusterSurface(lattice, NO_SITES, site, [(symbol, lattice.x[0] + u)]) for u in (0.0, [3.3, 3.4, 1.2])
    )
    start.at(start.start)
    assert start.at(end.start).energy == pytest.approx(end.at(end.start).energy, abs=1e-9)


@pytest.mark.parametrize("path", SAMPLES, ids=lambda path: path.stem)
def test_mott_littleton_finds_the_supercells_vacancy(path):
    """With all of a sample's terms, since a term alone holds no crystal together."""
    host, model = host_and_model(path)
    prepared = prepare_host(host, model)
    embedded = relax_defect(prepared, Vacancy(0), model, radius=4.2)
    periodic = relax_defect(
        prepared, Vacancy(0), model, supercell=np.ceil(18 / host.cell.lengths()).astype(int)
    )
    assert embedded.converged
    assert embedded.defect_energy == pytest.approx(
        periodic.defect_energy, abs=0.01
    )  # Both are within a few meV of the dilute limit.
