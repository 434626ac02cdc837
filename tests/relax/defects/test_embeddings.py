"""What every embedding must do. One that is registered is tested here without a new test."""

import numpy as np
import pytest
from ase import Atoms
from ase.calculators.emt import EMT

from relax import relax_defect
from relax._defects.embeddings import EMBEDDINGS, Size, boundary_of, embedding_for
from relax._hosts.host import host_for
from relax.structures import Substitution, Vacancy, crystal
from relax.structures._interface import place


@pytest.mark.parametrize("name", EMBEDDINGS)
def test_the_problem_has_true_derivatives_which_the_calculator_shares(magnesia, name):
    host = host_for(magnesia, magnesia.model)
    size = Size(supercell=2) if name == "supercell" else Size(neighbours=6, embedding=name)
    embedding = embedding_for(host, size)
    assert type(embedding) is EMBEDDINGS[name]
    defect = embedding.embed(place(host.atoms, [Vacancy("O"), Substitution("Mg", "Mg")]))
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


@pytest.mark.parametrize(
    ("size", "settled"),
    [
        ({}, {"embedding": "mott-littleton", "tolerance": 0.02}),
        ({"embedding": "frozen"}, {"embedding": "frozen", "neighbours": 70}),
        ({"outer_radius": 9.0}, {"embedding": "mott-littleton", "neighbours": 70, "outer_radius": 9.0}),
        ({"supercell": 2, "embedding": "mott-littleton"}, {"supercell": 2}),
    ],
)
def test_the_defaults_are_written_out(magnesia, size, settled):
    embedding = embedding_for(host_for(magnesia, magnesia.model), Size(**size))
    assert vars(embedding.size) == vars(Size(**settled))


def test_the_default_region_is_not_blamed_for_a_split_shell_and_any_is_filled_for_a_hop(magnesia):
    """The shells around a site of MgO end at 56 and 80 ions."""
    host = host_for(magnesia, magnesia.model)
    vacancy = place(host.atoms, [Vacancy("O")])
    default, given = (embedding_for(host, Size(neighbours=n, embedding="frozen")) for n in (None, 70))
    assert not default.embed(vacancy).notes and "splits a shell" in given.embed(vacancy).notes[0]
    assert len(default.for_hops().embed(vacancy).atoms) == 80
    assert len(given.for_hops().embed(vacancy).atoms) == 80


def test_only_a_supercell_has_images_and_drifts():
    points, centres = np.array([[9.0, 0, 0], [5.5, 0, 0]]), np.array([[0.0, 0, 0], [4, 0, 0]])
    cell = boundary_of(Atoms(cell=[[10, 0, 0], [10, 7, 0], [0, 0, 12]], pbc=True))
    assert cell.around(points, centres) == pytest.approx(np.array([[-1, 0, 0], [5.5, 0, 0]]))
    assert cell.distances(points, centres) == pytest.approx([1, 1.5])
    assert cell.shortest_period == pytest.approx(7)
    assert cell.drift(points) == pytest.approx(np.array([[7.25, 0, 0]]))

    cluster = boundary_of(Atoms())
    assert cluster.around(points, centres) == pytest.approx(points)
    assert cluster.distances(points, centres) == pytest.approx([5, 1.5])
    assert cluster.shortest_period == np.inf and not cluster.drift(points).any()


@pytest.mark.parametrize("of_cluster", [{"embedding": "frozen"}, {"outer_radius": 9.0}])
def test_a_calculator_that_has_a_supercell_is_not_told_to_give_one(of_cluster):
    with pytest.raises(ValueError, match="A supercell has no embedding and no outer_radius"):
        relax_defect(crystal("Cu"), Vacancy(0), EMT(), supercell=2, **of_cluster)
