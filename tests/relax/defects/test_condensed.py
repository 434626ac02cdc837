"""The approximate Hessian of the ions near a defect may cost steps, but never changes where they end."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from relax._defects.minimiser import minimise
from relax._records.options import Options
from relax.structures import Interstitial, Vacancy

from .helpers import embedded, ignore_split_shells, relaxed

pytestmark = ignore_split_shells
SMALL = {"neighbours": 32, "outer_radius": 6.5}


@pytest.mark.parametrize("host", ["magnesia", "shell_magnesia", "argon"])
def test_without_a_defect_it_is_exact(request, host):
    """An ion is put back on its own site, and the region is too large for all its ions to count as near."""
    host = request.getfixturevalue(host)
    symbol, place = host.atoms.symbols[0], host.atoms.get_scaled_positions(wrap=False)[0]
    defect = embedded(host, [Vacancy(0), Interstitial(symbol, place)], neighbours=140)
    x = defect.system.start.ravel()
    forces = np.random.default_rng(0).normal(size=x.size)
    near = defect.condensed(x)
    assert len(near.hessian) < 3 * len(defect.system.owner)
    gradient, extend = near.condense(-forces)
    step = extend(np.linalg.solve(near.hessian, -gradient))
    assert_allclose(defect.system.problem.hessian_operator(x)(step), forces, atol=1e-5)


def test_as_a_preconditioner_it_is_symmetric_and_positive_on_a_saddle(magnesia):
    defect = embedded(magnesia, Interstitial("O", (0.25, 0.25, 0.0)), **SMALL)
    problem, x = defect.system.problem, defect.system.start.ravel()
    assert np.linalg.eigvalsh(defect.condensed(x).hessian)[0] < -1
    inverse = np.array(list(map(problem.preconditioner(x), np.eye(x.size))))
    assert_allclose(inverse, inverse.T, atol=1e-10)
    assert np.linalg.eigvalsh(inverse)[0] > 0


@pytest.mark.parametrize("factor", [1.0, 30.0, 0.03, -1.0, np.nan])
def test_a_wrong_one_leads_to_the_same_verified_minimum(magnesia, factor):
    defect = embedded(magnesia, Vacancy("O"), **SMALL)

    def wrong(x):
        model = defect.condensed(x)
        model.hessian *= factor
        return model

    exact, found = (
        minimise(replace(defect, condensed=each), defect.system.start, Options(1e-6))
        for each in (None, wrong)
    )
    assert (found.converged, found.verification, found.negative_modes) == (True, "exact", 0)
    assert found.energy == pytest.approx(exact.energy, abs=1e-9)


def test_a_saddle_that_it_hides_is_still_left(magnesia):
    defect = embedded(magnesia, Interstitial("Mg", (0.25, 0.25, 0.0)), neighbours=52, outer_radius=7.0)

    def stable(x):
        model = defect.condensed(x)
        values, modes = np.linalg.eigh(model.hessian)
        model.hessian = modes * np.maximum(np.abs(values), 3.0) @ modes.T
        return model

    found = minimise(replace(defect, condensed=stable), defect.system.start, Options(1e-6))
    assert any(step.negative_modes for step in found.history)
    assert found.converged
    assert np.linalg.eigvalsh(defect.system.problem.hessian(found.x))[0] > 0


def test_it_spares_a_large_region_half_of_its_steps(zirconia):
    """The perfect crystal's G alone, as the preconditioner, takes 20."""
    result = relaxed(zirconia, Vacancy("O1"), neighbours=70, outer_radius=13.5)
    assert result.verification == "iterative"
    assert result.defect_energy == pytest.approx(9.153257, abs=1e-5)
    assert len(result.history) - 1 <= 13
