"""The stated accuracy of both reciprocal sums, against a far tighter one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from relax.potentials import PairCalculator
from relax.potentials._interface import COULOMB

from ..systems import RIGID, SHELL, difference, magnesia


def rms(vectors):
    return np.sqrt(3 * np.mean(np.square(vectors)))


@pytest.fixture(scope="module", params=[1, 2], ids=["waves", "mesh"])
def exact(request):
    """A charged triclinic cell, its results summed wave by wave, and a product with its Hessian.

    A cell that is large enough for a mesh is two copies of one that is not, which gives its results.
    """
    copies = request.param
    atoms = magnesia(RIGID, repeat=(4, 4, 4), vacancy=True, accuracy=1e-13, backend="numpy")
    v = np.random.default_rng(0).normal(size=3 * len(atoms))
    product = atoms.calc.curvature_source(atoms).hessian_operator()(v)
    results = {
        "energy": copies * atoms.get_potential_energy(),
        "forces": np.tile(atoms.get_forces(), (copies, 1)),
        "stress": atoms.get_stress(),
    }
    return atoms * (1, 1, copies), results, np.tile(v, copies), np.tile(product, copies)


@pytest.mark.parametrize("accuracy", [1e-4, 1e-6, 1e-8, 1e-10])
def test_the_accuracy_asked_for_is_reached(exact, accuracy):
    atoms, reference = exact[0].copy(), exact[1]
    atoms.calc = PairCalculator(RIGID, accuracy=accuracy)
    bound = accuracy * COULOMB
    assert rms(atoms.get_forces() - reference["forces"]) < bound
    assert abs(atoms.get_potential_energy() - reference["energy"]) < bound * len(atoms)
    assert_allclose(atoms.get_stress(), reference["stress"], rtol=0, atol=2 * bound)
    assert_allclose(atoms.get_forces().sum(axis=0), 0, atol=1e-10)


def test_hessian_products(exact):
    atoms, _, v, reference = exact
    atoms = atoms.copy()
    calculator = PairCalculator(RIGID)
    product = calculator.curvature_source(atoms).hessian_operator()
    assert rms(product(v) - reference) < 1e-5 * rms(v)
    assert v @ product(reference) == pytest.approx(reference @ product(v), rel=1e-12)
    assert_allclose(calculator.get_hessian(atoms) @ v, reference, atol=1e-4)


def test_shells_on_a_mesh():
    atoms = magnesia(SHELL, repeat=(4, 4, 4), vacancy=True)
    v = np.random.default_rng(0).normal(size=(len(atoms), 3))

    def results(move):
        other = atoms.copy()
        other.positions += move
        return np.append(-atoms.calc.get_forces(other), atoms.calc.get_potential_energy(other))

    numerical = difference(results, v, 3e-5)
    assert numerical[-1] == pytest.approx(-np.vdot(atoms.get_forces(), v), abs=1e-3)
    assert rms(
        atoms.calc.curvature_source(atoms).hessian_operator()(v.ravel()) - numerical[:-1]
    ) < 1e-5 * rms(v)


def test_a_supercell_on_a_mesh_has_the_energy_of_its_unit_cell():
    """Defect energies subtract one from the other, so an error per atom would grow with the cell."""
    unit = magnesia(RIGID, repeat=(1, 1, 1))
    energy = unit.get_potential_energy()
    assert unit.calc.get_potential_energy(unit.repeat((6, 7, 8))) == pytest.approx(336 * energy, abs=1e-6)
