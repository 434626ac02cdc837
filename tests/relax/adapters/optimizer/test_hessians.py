"""Every source and shape of Hessian."""

import numpy as np
import pytest
from ase.build import bulk
from ase.filters import FrechetCellFilter
from scipy import sparse
from threadpoolctl import threadpool_info, threadpool_limits

from relax import MINIM
from relax._adapters.optimizer import make_surface
from relax._base import threads_for

from .systems import (
    LINE,
    Analytic,
    Forces,
    cluster,
    copper,
    lennard_jones,
    magnesia,
    random_positions,
    relaxed,
)

SHAPES = {
    "sparse": lambda h, n: sparse.csr_matrix(h),
    "np.matrix": lambda h, n: sparse.csr_matrix(h).todense(),
    "MACE": lambda h, n: h.reshape(3 * n, n, 3),
    "committee": lambda h, n: [0.5 * h.reshape(3 * n, n, 3), 1.5 * h.reshape(3 * n, n, 3)],
    "by atom": lambda h, n: h.reshape(n, 3, n, 3),
    "by pair": lambda h, n: h.reshape(n, 3, n, 3).transpose(0, 2, 1, 3),
    "lists": lambda h, n: h.tolist(),
    "float32": lambda h, n: h.astype(np.float32),
}


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("n", [3, 4])
def test_shapes(shape, n):
    class Shaped(Analytic):
        def get_hessian(self, atoms):
            return SHAPES[shape](super().get_hessian(atoms), n)

    reference = relaxed(cluster(random_positions(n)))
    optimizer = relaxed(cluster(random_positions(n), Shaped))
    assert optimizer.verification == "exact"
    assert [r.energy for r in optimizer.history] == pytest.approx(
        [r.energy for r in reference.history], abs=1e-4
    )


@pytest.mark.parametrize("switched_on", [True, False])
def test_a_hessian_among_the_results(switched_on):
    class LikeMatgl(Forces):
        implemented_properties = (*Forces.implemented_properties, "hessian")

        def calculate(self, atoms, *args):
            super().calculate(atoms, *args)
            if switched_on:
                self.results["hessian"] = lennard_jones(atoms.positions)[2]

    atoms = cluster(LINE, LikeMatgl)
    assert relaxed(atoms).verification == ("exact" if switched_on else "iterative")
    assert len(set(atoms.calc.visited)) == len(atoms.calc.visited)


def test_a_hessian_that_is_not_implemented():
    class Refusing(Forces):
        def get_hessian(self, atoms):
            raise NotImplementedError

    assert relaxed(cluster(LINE, Refusing)).verification == "iterative"


def test_the_users_function_comes_first_and_is_called_once_a_point():
    class Wrong(Forces):
        def get_hessian(self, atoms):
            raise AssertionError

    points = []

    def hessian(atoms):
        points.append(atoms.positions.tobytes())
        return lennard_jones(atoms.positions)[2]

    optimizer = relaxed(cluster(LINE, Wrong), hessian=hessian)
    assert (
        len(points) == len(set(points)) == optimizer.history[-1].hessian_evaluations == optimizer.nsteps + 1
    )


def test_a_fixed_matrix_guides_the_steps_but_verifies_nothing():
    atoms = cluster(LINE, Forces)
    assert relaxed(atoms, hessian=70 * np.eye(9)).verification == "iterative"
    assert atoms.get_potential_energy() == pytest.approx(-3)


def test_a_wrong_shape_is_refused():
    with pytest.raises(ValueError, match=r"shape \(4, 4\).*\(9, 9\)"):
        MINIM(cluster(LINE), logfile=None, hessian=lambda atoms: np.eye(4)).run()


def test_a_hessian_of_the_wrong_sign_is_not_believed():
    atoms = cluster(random_positions(4))
    optimizer = MINIM(atoms, logfile=None, hessian=lambda atoms: -lennard_jones(atoms.positions)[2])
    with pytest.warns(RuntimeWarning):
        assert not optimizer.run(1e-6, steps=2000)
    assert optimizer.outcome in ("saddle", "stalled")


@pytest.mark.parametrize(
    ("repeat", "cell", "verification"), [(2, False, "exact"), (2, True, "exact"), (4, False, "iterative")]
)
def test_matscipy(repeat, cell, verification):
    pair_potential = pytest.importorskip("matscipy.calculators.pair_potential")
    atoms = bulk("Ar", "fcc", a=1.55, cubic=True).repeat(repeat)[1:]
    atoms.rattle(0.01, seed=0)
    atoms.calc = pair_potential.PairPotential({(18, 18): pair_potential.LennardJonesQuadratic(1, 1, 1.5)})
    assert relaxed(FrechetCellFilter(atoms) if cell else atoms).verification == verification


def test_large_cells_switch_to_products_and_reach_the_same_minimum():
    iterative, dense = magnesia((4, 3, 3), 0.02)[1:], magnesia((4, 3, 3), 0.02)[1:]
    iterative.calc = dense.calc = magnesia().calc
    assert relaxed(iterative).verification == "iterative"
    optimizer = relaxed(dense, hessian=dense.calc.get_hessian)
    assert optimizer.verification == "exact"
    assert optimizer.history[-1].hessian_evaluations < optimizer.nsteps
    assert iterative.get_potential_energy() == pytest.approx(dense.get_potential_energy(), abs=1e-8)


def test_a_dense_hessian_that_cannot_fit_is_refused_before_any_force_call():
    atoms = cluster(np.random.default_rng(0).random((300_000, 3)), Forces)
    with pytest.raises(ValueError, match="GB"):
        MINIM(atoms, logfile=None, hessian="finite-difference").run()
    assert not atoms.calc.visited


@pytest.mark.parametrize("atoms", [copper(), cluster(LINE), cluster([(0, 0, 0)]), bulk("Cu"), magnesia()])
def test_the_bond_model_is_positive_definite(atoms):
    problem = make_surface(atoms.__ase_optimizable__()).problem("model")
    model = problem.model(atoms.positions.ravel()).toarray()
    assert model == pytest.approx(model.T)
    assert np.linalg.eigvalsh(model)[0] > 0


def test_only_a_large_guessed_hessian_is_kept_to_one_thread(monkeypatch):
    """Each row stands for 500, since OpenBLAS crashes only at sizes that are too large for a test."""
    seen, eigh = [], np.linalg.eigh

    def spy(matrix):
        seen.append(min(info["num_threads"] for info in threadpool_info() if info["user_api"] == "blas"))
        return eigh(matrix)

    monkeypatch.setattr(np.linalg, "eigh", spy)
    monkeypatch.setattr("relax._adapters.optimizer.hessians.threads_for", lambda n: threads_for(500 * n))
    with threadpool_limits(2):
        for count in (1, 11):
            atoms = cluster(random_positions(count), Forces)
            MINIM(atoms, logfile=None, hessian=np.eye(3 * count)).log()
    assert seen == [2, 1]
