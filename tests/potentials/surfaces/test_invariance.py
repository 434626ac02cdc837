"""Seeded properties that every energy must have, and sums that are known exactly."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, make_supercell
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from relax.potentials import Buckingham, ForceField, InversePower, PairCalculator
from relax.potentials._interface import COULOMB

from ..systems import NEUTRAL, RIGID, SHELL, magnesia

every_model = pytest.mark.parametrize("model", [RIGID, SHELL, NEUTRAL], ids=["rigid", "shell", "neutral"])


def results(atoms, model, **options):
    atoms.calc = PairCalculator(model, **{"accuracy": 1e-12, **options})
    hessian = atoms.calc.get_hessian(atoms).reshape(len(atoms), 3, len(atoms), 3)
    return atoms.get_potential_energy(), atoms.get_forces(), atoms.get_stress(voigt=False), hessian


def assert_same(first, second):
    for a, b in zip(first, second, strict=True):
        assert_allclose(a, b, rtol=0, atol=1e-8)


@every_model
@pytest.mark.parametrize("pbc", [True, False])
@pytest.mark.parametrize("seed", range(2))
def test_rotation_translation_and_order(model, pbc, seed):
    rng = np.random.default_rng(seed)
    atoms = magnesia(model, pbc=pbc, repeat=(2, 2, 1), vacancy=True, seed=seed)
    energy, forces, stress, hessian = results(atoms, model)
    r, order = Rotation.from_rotvec(rng.normal(size=3)).as_matrix(), rng.permutation(len(atoms))
    other = atoms[order]
    other.positions = other.positions @ r.T + rng.normal(0, 30, 3)
    other.cell = atoms.cell.array @ r.T
    turned = np.einsum("ab,ibjc,dc->iajd", r, hessian[order][:, :, order], r)
    assert_same(results(other, model), (energy, forces[order] @ r.T, r @ stress @ r.T, turned))


@every_model
@pytest.mark.parametrize("basis", [[[1, 0, 0], [7, 1, 0], [-40, 13, 1]], [[0, 1, 0], [1, 0, 0], [0, 0, 1]]])
def test_skewed_and_left_handed_cells_and_unwrapped_atoms(model, basis):
    atoms = magnesia(model, repeat=(3, 1, 1), vacancy=True)
    other = atoms.copy()
    other.cell = basis @ atoms.cell.array
    other.positions += np.random.default_rng(0).integers(-5, 5, (len(atoms), 3)) @ atoms.cell
    assert_same(results(other, model), results(atoms, model))


@every_model
def test_energy_is_extensive_even_at_a_loose_accuracy(model):
    atoms = magnesia(model, accuracy=1e-4)
    large = make_supercell(atoms, [[2, 1, 0], [0, 2, 0], [1, 0, 2]])
    large.calc = PairCalculator(model, accuracy=1e-4)
    assert large.get_potential_energy() == pytest.approx(8 * atoms.get_potential_energy(), abs=1e-9)


def test_the_ewald_split_does_not_matter():
    def model(cutoff):  # The Mg-Mg term is nothing, but its cutoff moves the split.
        pairs = {("Mg", "O"): Buckingham(821.6, 0.3242), ("Mg", "Mg"): InversePower(0.0, 6, cutoff=cutoff)}
        return ForceField({"Mg": 2, "O": -2}, pairs, {"O": SHELL.shells["O"]}, cutoff=6)

    atoms = magnesia(RIGID, repeat=(2, 2, 1), vacancy=True)
    assert_same(results(atoms, model(6)), results(atoms, model(17)))


@pytest.mark.parametrize(
    ("structure", "a", "distance", "madelung"),
    [
        ("rocksalt", 5.0, 2.5, 1.747564594633),
        ("cesiumchloride", 4.0, 12**0.5, 1.762674773071),
        ("rocksalt", 400.0, 200.0, 1.747564594633),
    ],
)
def test_madelung_constants(structure, a, distance, madelung):
    atoms = bulk("NaCl", structure, a)
    atoms.calc = PairCalculator(ForceField({"Na": 1, "Cl": -1}), accuracy=1e-13)
    assert atoms.get_potential_energy() == pytest.approx(-madelung * COULOMB / distance, rel=1e-11)


def test_one_charge_in_its_background():
    """The Wigner energy of a simple cubic lattice."""
    atoms = Atoms("Na", cell=[7, 7, 7], pbc=True, calculator=PairCalculator(ForceField({"Na": 1})))
    assert atoms.get_potential_energy() == pytest.approx(-2.8372974795 * COULOMB / 14, abs=1e-7)
    assert_allclose(atoms.get_stress()[:3], -atoms.get_potential_energy() / (3 * 7**3), atol=1e-8)


def test_a_cluster_has_no_coulomb_cutoff():
    atoms = Atoms("MgO", [[0, 0, 0], [3000, 4000, 0]], calculator=PairCalculator(RIGID))
    assert atoms.get_potential_energy() == pytest.approx(-4 * COULOMB / 5000, rel=1e-12)
