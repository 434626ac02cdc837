import numpy as np
import pytest
from numpy.testing import assert_allclose

from relax._hosts import host_for
from relax.potentials import load
from relax.potentials._lattice.compliance import ConvolvedCompliance
from relax.structures import crystal


@pytest.mark.parametrize(("radius", "has_factor"), [(5.0, True), (11.0, False)])
def test_a_factor_of_the_greens_function_takes_over_from_costly_iterations(radius, has_factor):
    """Among few sites the factor costs less than the first solution by iteration, and among many, more."""
    fluorite = host_for(crystal("CaF2"), load("caf2-rigid")).infinite_crystal
    green, sites = fluorite.greens_function(24.0), fluorite.lattice.ions_near(np.zeros((1, 3)), radius)
    moves = np.random.default_rng(1).normal(size=3 * len(sites))
    convolved = ConvolvedCompliance(green, sites, near=np.arange(1))
    assert_allclose(convolved.forces(moves), np.linalg.solve(green.between(sites), moves), atol=1e-8)
    assert (convolved._factor is not None) == has_factor
