import numpy as np
import pytest
from ase.build import bulk

from relax.potentials import load
from relax.potentials._interface import (
    COULOMB,
    CellSurface,
    GreensFunction,
    Lattice,
    LatticeDynamics,
    Particles,
)


def lattice_of(atoms, name):
    model = load(name)
    x = atoms.positions[Particles(model, atoms.symbols).owner]
    return Lattice(model, list(atoms.symbols), x, atoms.cell.array)


def test_the_greens_function_inverts_the_force_constants():
    lattice = lattice_of(bulk("Ar", a=5.27), "argon")
    radius = lattice.particles.terms.cutoff + 0.1
    sites = lattice.ions_near(np.zeros((1, 3)), radius)
    x = lattice.positions(sites)
    centre = 3 * np.linalg.norm(x, axis=1).argmin() + np.arange(3)
    constants = (
        CellSurface(lattice.model, lattice.names(sites), np.zeros((3, 3)), False).at(x).hessian()[centre]
    )
    green = GreensFunction(LatticeDynamics(lattice), 2 * radius).between(sites)
    assert constants @ green == pytest.approx(np.eye(x.size)[centre], abs=1e-8)


@pytest.mark.parametrize(("apart", "span"), [(24.0, 70.0), (90.0, 20.0)], ids=["meshes", "long waves"])
def test_distant_charges_are_screened_by_the_static_dielectric_constant(apart, span):
    """GULP 6.1, example 65, has a = 4.22511 Å and ε = 7.790."""
    lattice = lattice_of(bulk("MgO", "rocksalt", a=4.22511), "mgo-rigid-gulp")
    ions = lattice.nearest_ions(np.array([[0.0, 0.0, 0.0], [apart, 0.5 * apart, 0.25 * apart]]))
    green = GreensFunction(LatticeDynamics(lattice), span)
    energies = (green if span > apart else green.unlimited).to_charges(ions, ions)[2]
    distance = np.linalg.norm(np.subtract(*lattice.positions(ions)))
    assert energies[0, 1] == pytest.approx(COULOMB * (1 - 1 / 7.790) / distance, rel=1e-3)
