"""A Mott-Littleton energy depends on where the ions are, and not on which of them started where."""

from unittest.mock import Mock, call

import numpy as np
import pytest
from numpy.testing import assert_allclose

from relax import defect_cluster, prepare_host
from relax._hosts.host import host_for
from relax.potentials import load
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


def test_a_mesh_gives_what_direct_sums_do(shell_magnesia):
    """A frozen region of 1,100 particles has a mesh. While its outer ions stay, it is the small region."""
    small, large = (
        embedded(shell_magnesia, Vacancy("Mg"), radius=radius, embedding="frozen") for radius in (5.0, 12.0)
    )
    # Shells start on their cores, and come after them.
    inner = [np.flatnonzero(large.system.owner == ion) for ion in range(len(small.atoms))]
    rows = np.array(sorted(np.concatenate(inner)))
    assert_allclose(large.system.start[rows], small.system.start, atol=1e-9)
    x, _ = with_ions_between_sites(small)
    large_x = large.system.start.copy()
    large_x[rows] = x.reshape(-1, 3)

    expected, found = small.system.problem.evaluate(x), large.system.problem.evaluate(large_x.ravel())
    assert 1e-8 < abs(found[0] + large.offset - expected[0] - small.offset) < 3e-4
    assert_allclose(found[1].reshape(-1, 3)[rows].ravel(), expected[1], atol=2e-3)


@pytest.mark.parametrize("size", [{"neighbours": 32, "outer_radius": 10.5}, {"radius": 9.3}])
def test_transforms_and_a_mesh_have_the_derivatives_of_dense_matrices(shell_magnesia, size):
    """Beyond 700 sites the forces come from transforms, and in the second region from a mesh as well.

    The Hessian as a matrix comes from the dense Green's function and direct sums in both.
    """
    defect = embedded(shell_magnesia, Vacancy("Mg"), **size)
    problem, (x, v), h = defect.system.problem, with_ions_between_sites(defect), 1e-6
    product = problem.hessian_operator(x)(v)
    ahead, behind = problem.evaluate(x + h * v), problem.evaluate(x - h * v)
    assert_allclose((ahead[1] - behind[1]) / (2 * h), product, atol=1e-3)
    assert_allclose(problem.hessian(x) @ v, product, atol=1e-2)


def test_a_large_region_of_a_soft_host_gets_a_wider_span(monkeypatch):
    """With the usual 28 Å, G is indefinite among these sites."""
    quartz = prepare_host(crystal("SiO2"), load("pedone2006"))
    surroundings = host_for(quartz, quartz.model).infinite_crystal
    watched = Mock(wraps=surroundings.greens_function)
    monkeypatch.setattr(surroundings, "greens_function", watched)
    embedded(quartz, Vacancy("O"), neighbours=10, outer_radius=18.0)
    assert watched.call_args_list == [call(28), call(40)]
