"""What every embedding must do. One that is registered is tested here without a new test."""

import numpy as np
import pytest

from relax._defects.embeddings import EMBEDDINGS, Size, choose_embedding
from relax._defects.relaxation import place_in
from relax._hosts.host import host_for
from relax.structures import Substitution, Vacancy


@pytest.mark.parametrize("embedding", EMBEDDINGS.values(), ids=EMBEDDINGS)
def test_the_problem_has_true_derivatives_which_the_calculator_shares(magnesia, embedding):
    host = host_for(magnesia, magnesia.model)
    size = Size(supercell=2) if embedding.periodic else Size(neighbours=6, embedding=embedding.name)
    assert choose_embedding(size) is embedding
    defect = embedding.embed(host, place_in(host, [Vacancy("O"), Substitution("Mg", "Mg")]), size)
    problem, start = defect.system.problem, defect.system.start
    assert defect.atoms.pbc.all() == embedding.periodic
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
