import numpy as np
import pytest

from relax import prepare_host
from relax.potentials import load
from relax.potentials._lattice.compliance import ConvolvedCompliance
from relax.potentials._lattice.dynamics import LatticeDynamics
from relax.potentials._lattice.green import GreensFunction
from relax.potentials._lattice.lattice import Lattice
from relax.potentials._lattice.symmetry import EquivalentWaves, exact_operations
from relax.structures import crystal
from relax.structures._interface import symmetry


def lattice_and_symmetries(host, model):
    relaxed = prepare_host(crystal(host), load(model))._host.crystal
    group = symmetry(relaxed.atoms)
    return relaxed.lattice, list(zip(group.rotations, group.translations, strict=True))


@pytest.mark.parametrize(
    ("host", "model", "order"),
    [("m-ZrO2", "pedone2006", 4), ("SiO2", "sanders1984", 6), ("UO2", "uo2-shell", 48)],
    ids=["a glide and a screw", "no centre of inversion", "cubic"],
)
def test_equivalent_waves_have_the_force_constants_that_are_summed_directly(host, model, order):
    lattice, symmetries = lattice_and_symmetries(host, model)
    operations = exact_operations(lattice, symmetries)
    assert len(operations) == 2 * order
    k = np.indices((4, 4, 4)).reshape(3, -1).T / 4 - 0.25
    direct = np.concatenate([batch for _, batch in LatticeDynamics(lattice).matrices(k)])
    waves, particles = EquivalentWaves(k, operations), np.arange(len(lattice.x))
    assert len(waves.distinct) < len(k) / 2
    blocks = waves.blocks(direct[waves.distinct], particles[1:])
    np.testing.assert_allclose(
        blocks.swapaxes(2, 3).reshape(direct[:, 3:].shape), direct[:, 3:], rtol=0, atol=1e-6
    )
    vectors = np.random.default_rng(0).normal(size=(len(k), lattice.x.size, 2)) @ [1, 1j]
    products = np.einsum("kab,kb->ka", direct, vectors)
    assert waves.products(direct[waves.distinct], vectors) == pytest.approx(products, abs=1e-5)


def test_a_symmetry_that_holds_only_roughly_is_not_used():
    lattice, symmetries = lattice_and_symmetries("MgO", "mgo-rigid")
    polar = Lattice(lattice.model, lattice.symbols, lattice.x + np.outer([0, 1], [0, 0, 1e-4]), lattice.cell)
    assert len(exact_operations(polar, symmetries)) == 2 * 8
    stretched = np.diag([1, 1, 1.0001])
    tetragonal = Lattice(lattice.model, lattice.symbols, lattice.x @ stretched, lattice.cell @ stretched)
    assert len(exact_operations(tetragonal, symmetries)) == 2 * 16


def test_a_sphere_in_a_skew_lattice_meets_no_image_in_its_narrow_box():
    lattice, symmetries = lattice_and_symmetries("MgO", "mgo-rigid")
    sites, dynamics = lattice.ions_near(np.zeros((1, 3)), 7.0), LatticeDynamics(lattice)
    forces = np.random.default_rng(0).normal(size=(3 * len(sites), 1))
    convolved = ConvolvedCompliance(GreensFunction(dynamics, 16.0, symmetries), sites, np.array([0, 5, 77]))
    green = GreensFunction(dynamics, 16.0).between(sites)
    assert convolved.displacements(forces) == pytest.approx(green @ forces, abs=1e-8)
    assert convolved.near_rows == pytest.approx(green[np.r_[0:3, 15:18, 231:234]], abs=1e-8)

    # Columns that are zero, tiny or repeat each other must not upset the directions that they share.
    columns = np.hstack([forces, 0 * forces, 2 * forces, 1e-9 * forces[::-1]])
    residuals = green @ convolved.approximate_forces(columns) - columns
    assert (np.abs(residuals).max(axis=0) <= 1.01e-4 * np.abs(columns).max(axis=0)).all()


def test_a_kept_table_gives_what_a_new_one_does():
    lattice, symmetries = lattice_and_symmetries("MgO", "mgo-rigid")
    used, new = (GreensFunction(LatticeDynamics(lattice), 12.0, symmetries) for _ in range(2))
    for centre, radius in (([0, 0, 0], 2.5), ([2, 0, 0], 3.5), ([9, 1, 1], 5.5)):
        sites, ions = lattice.ions_near(np.array([centre]), radius), lattice.nearest_ions(np.array([centre]))
        found = used.between(sites), *used.to_charges(sites, ions)
    for kept, fresh in zip(found, (new.between(sites), *new.to_charges(sites, ions)), strict=True):
        assert kept == pytest.approx(fresh, abs=1e-12)
