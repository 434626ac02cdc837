"""What every embedding must do. One that is registered is tested here without a new test."""

import numpy as np
import pytest

from relax._defects.embeddings import EMBEDDINGS, Size, embedding_for
from relax._defects.placement import place_in
from relax._hosts.host import host_for
from relax.structures import Substitution, Vacancy


@pytest.mark.parametrize("name", EMBEDDINGS)
def test_the_problem_has_true_derivatives_which_the_calculator_shares(magnesia, name):
    host = host_for(magnesia, magnesia.model)
    size = Size(supercell=2) if name == "supercell" else Size(neighbours=6, embedding=name)
    embedding = embedding_for(host, size)
    assert type(embedding) is EMBEDDINGS[name]
    defect = embedding.embed(place_in(host, [Vacancy("O"), Substitution("Mg", "Mg")]))
    problem, start = defect.system.problem, defect.system.start
    assert defect.atoms.pbc.all() == (name == "supercell")
    assert start[: len(defect.atoms)] == pytest.approx(defect.atoms.positions)

    direction = np.random.default_rng(0).normal(size=start.size)
    x = start.ravel() + 0.02 * direction
    (above, gradient_above), (below, gradient_below) = (
        problem.evaluate(x + h * direction) for h in (1e-6, -1e-6)
    )
    assert (above - below) / 2e-6 == pytest.approx(problem.evaluate(x)[1] @ direction, rel=1e-6)
    assert (gradient_above - gradient_below) / 2e-6 == pytest.approx(problem.hessian(x) @ direction, abs=1e-4)

    if len(start) == len(defect.atoms):  # Otherwise the calculator relaxes the surroundings.
        forces = defect.calculator().get_forces(defect.atoms)
        assert forces.ravel() == pytest.approx(-problem.evaluate(start.ravel())[1], abs=1e-9)
