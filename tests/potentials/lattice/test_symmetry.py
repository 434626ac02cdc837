"""Symmetry and kept tables save work in a Green's function, and change nothing in it."""

import numpy as np
import pytest

from relax.potentials._interface import GreensFunction, Lattice, LatticeDynamics

from .crystals import lattice_and_symmetries


def share_of_memory(lattice, symmetries, tolerance):
    """That of G with the symmetries over that of G without, once their values are found to be the same."""
    dynamics = LatticeDynamics(lattice)
    reduced, direct = GreensFunction(dynamics, 8.0, symmetries), GreensFunction(dynamics, 8.0)
    centre = np.array([[0.3, 0.2, 0.1]])
    sites, ions = lattice.particles_of(lattice.ions_near(centre, 4.0)), lattice.nearest_ions(centre)
    found, expected = ((green.between(sites), *green.to_charges(sites, ions)) for green in (reduced, direct))
    for one, other in zip(found, expected, strict=True):
        np.testing.assert_allclose(one, other, rtol=0, atol=tolerance)
    return reduced.n_bytes / direct.n_bytes


@pytest.mark.parametrize(
    ("host", "model", "share"),
    [("m-ZrO2", "pedone2006", 0.6), ("SiO2", "sanders1984", 0.6), ("UO2", "uo2-shell", 0.25)],
    ids=["a glide and a screw", "no centre of inversion", "cubic"],
)
def test_equivalent_waves_give_the_response_that_all_waves_do(host, model, share):
    assert share_of_memory(*lattice_and_symmetries(host, model), tolerance=1e-7) < share


def test_a_symmetry_that_holds_only_roughly_is_not_used():
    cubic, symmetries = lattice_and_symmetries("MgO", "mgo-rigid")
    polar = Lattice(cubic.model, cubic.symbols, cubic.x + np.outer([0, 1], [0, 0, 1e-4]), cubic.cell)
    stretched = np.diag([1, 1, 1.0001])
    tetragonal = Lattice(cubic.model, cubic.symbols, cubic.x @ stretched, cubic.cell @ stretched)
    with_all = share_of_memory(cubic, symmetries, tolerance=1e-9)
    for lattice in polar, tetragonal:  # Each still has some.
        assert with_all < share_of_memory(lattice, symmetries, tolerance=1e-9) < 1


def test_a_kept_table_gives_what_a_new_one_does():
    lattice, symmetries = lattice_and_symmetries("MgO", "mgo-rigid")
    used, new = (GreensFunction(LatticeDynamics(lattice), 12.0, symmetries) for _ in range(2))
    for centre, radius in (([0, 0, 0], 2.5), ([2, 0, 0], 3.5), ([9, 1, 1], 5.5)):
        sites, ions = lattice.ions_near(np.array([centre]), radius), lattice.nearest_ions(np.array([centre]))
        found = used.between(sites), *used.to_charges(sites, ions)
    for kept, fresh in zip(found, (new.between(sites), *new.to_charges(sites, ions)), strict=True):
        assert kept == pytest.approx(fresh, abs=1e-12)
