"""A Mott-Littleton energy depends on where the ions are, and not on which of them started where."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from relax import defect_cluster, prepare_host
from relax._hosts.host import host_for
from relax.potentials import load
from relax.potentials._lattice import compliance
from relax.potentials._surfaces import cluster_sums
from relax.structures import Interstitial, Vacancy, crystal

from .helpers import embedded, ignore_split_shells, relaxed

pytestmark = ignore_split_shells


@pytest.fixture(scope="module")
def fluorite():
    return prepare_host(crystal("CaF2"), load("caf2-rigid"))


def test_a_frenkel_pair_that_heals_leaves_the_perfect_crystal(fluorite):
    """A chain of three ions moves up by one site each."""
    result = relaxed(fluorite, [Vacancy("F"), Interstitial("F", (1.5, 0.5, 0.5))], fmax=1e-4)
    assert (np.linalg.norm(result.displacements, axis=1) > 2).sum() == 3
    assert result.defect_energy == pytest.approx(0, abs=1e-6)


def test_an_interstitial_has_one_energy_from_any_start(fluorite):
    energies = [
        relaxed(fluorite, Interstitial("F", start), neighbours=58, fmax=1e-4).defect_energy
        for start in [(0.5, 0.5, 0.5), (0.53, 0.48, 0.51)]
    ]
    assert energies[0] == pytest.approx(energies[1], abs=1e-3)


@pytest.mark.parametrize("host", ["shell_magnesia", "argon"])
def test_like_ions_may_change_places(request, host):
    host = request.getfixturevalue(host)
    atoms = defect_cluster(host, Vacancy(0), host.model, neighbours=18)
    atoms.rattle(0.03, seed=1)
    energy, forces = atoms.get_potential_energy(), atoms.get_forces()
    order, like = np.arange(len(atoms)), np.flatnonzero(atoms.numbers == atoms.numbers[-1])
    order[like] = like[::-1]
    atoms.positions = atoms.positions[order]
    assert atoms.get_potential_energy() == pytest.approx(energy, abs=1e-7)
    assert_allclose(atoms.get_forces(), forces[order], atol=1e-6)


def with_ions_between_sites(defect):
    """Flat positions with three ions on their way to the vacancy, and a direction."""
    x, owner, random = defect.system.start.copy(), defect.system.owner, np.random.default_rng(0)
    # Round-off orders the vacancy's six neighbours, so the three behind it are chosen by their positions.
    move = np.array([1.1, 1.9, 1.4])
    for ion, share in zip(np.argsort(x[:6] @ move), [0.3, 0.4, 0.6], strict=False):
        x[np.flatnonzero(owner == ion)] += share * move
    x[: len(owner)] += random.normal(0, 0.02, (len(owner), 3))
    return (x + random.normal(0, 0.003, x.shape)).ravel(), random.normal(size=x.size)


def test_the_derivatives_are_exact_while_ions_leave_their_sites(shell_magnesia):
    defect = embedded(shell_magnesia, Vacancy("Mg"), neighbours=18, outer_radius=6.4)
    problem, (x, v), h = defect.system.problem, with_ions_between_sites(defect), 1e-6
    gradient, product, hessian = problem.evaluate(x)[1], problem.hessian_operator(x)(v), problem.hessian(x)
    ahead, behind = problem.evaluate(x + h * v), problem.evaluate(x - h * v)
    assert (ahead[0] - behind[0]) / (2 * h) == pytest.approx(gradient @ v, abs=1e-5)
    assert_allclose((ahead[1] - behind[1]) / (2 * h), product, atol=1e-5)
    assert_allclose(hessian @ v, product, atol=1e-8)


def test_transforms_and_a_mesh_give_what_dense_matrices_and_direct_sums_do(shell_magnesia, monkeypatch):
    settings = {"neighbours": 32, "outer_radius": 7.0}
    dense = embedded(shell_magnesia, Vacancy("Mg"), **settings)
    monkeypatch.setattr(compliance, "DENSE_SITES", 0)
    monkeypatch.setattr(cluster_sums, "MESH_ABOVE", 0)
    monkeypatch.setattr(cluster_sums, "_POINTS_PER_PAIR", np.inf)
    large = embedded(shell_magnesia, Vacancy("Mg"), **settings)
    x, v = with_ions_between_sites(dense)
    expected, found = (defect.system.problem.evaluate(x) for defect in (dense, large))
    assert 0 < abs(found[0] + large.offset - expected[0] - dense.offset) < 3e-4
    assert_allclose(found[1], expected[1], atol=2e-3)
    problem, h = large.system.problem, 1e-6
    product, hessian = problem.hessian_operator(x)(v), problem.hessian(x)
    assert_allclose(
        (problem.evaluate(x + h * v)[1] - problem.evaluate(x - h * v)[1]) / (2 * h), product, atol=1e-3
    )
    assert_allclose(hessian @ v, product, atol=1e-2)


def test_a_factor_of_the_greens_function_takes_over_from_costly_iterations(fluorite, monkeypatch):
    host = host_for(fluorite, fluorite.model).infinite_crystal
    green, sites = host.greens_function(16.0), host.lattice.ions_near(np.zeros((1, 3)), 7.0)
    moves = np.random.default_rng(1).normal(size=3 * len(sites))
    expected = np.linalg.solve(green.between(sites), moves)
    for speed, has_factor in ((0, False), (1e9, True)):
        monkeypatch.setattr(compliance, "_FACTOR_SPEED", speed)
        convolved = compliance.ConvolvedCompliance(green, sites, near=np.arange(1))
        assert_allclose(convolved.forces(moves), expected, atol=1e-8)
        assert (convolved._factor is not None) == has_factor


def test_a_large_region_of_a_soft_host_gets_a_wider_span():
    """With the usual 28 Å, G is indefinite among these sites."""
    quartz = prepare_host(crystal("SiO2"), load("pedone2006"))
    embedded(quartz, Vacancy("O"), neighbours=10, outer_radius=18.0)
    assert list(host_for(quartz, quartz.model).infinite_crystal._by_span) == [28, 40]
