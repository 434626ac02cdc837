"""G among many sites, by transforms and iteration, against the dense matrix."""

from unittest.mock import Mock

import numpy as np
import pytest
from numpy.testing import assert_allclose

from relax.potentials._interface import ConvolvedCompliance, GreensFunction, LatticeDynamics

from .crystals import lattice_and_symmetries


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


@pytest.mark.parametrize(("radius", "is_factorised"), [(5.0, True), (11.0, False)])
def test_a_factor_of_the_greens_function_takes_over_from_costly_iterations(radius, is_factorised):
    """Among few sites the factor costs less than the first solution by iteration, and among many, more."""
    lattice, symmetries = lattice_and_symmetries("CaF2", "caf2-rigid")
    green = GreensFunction(LatticeDynamics(lattice), 24.0, symmetries)
    sites = lattice.ions_near(np.zeros((1, 3)), radius)
    moves = np.random.default_rng(1).normal(size=3 * len(sites))
    expected = np.linalg.solve(green.between(sites), moves)
    green.between = Mock(wraps=green.between)  # Only the factor needs the dense matrix.
    assert_allclose(ConvolvedCompliance(green, sites, near=np.arange(1)).forces(moves), expected, atol=1e-8)
    assert green.between.called == is_factorised
