"""Recognition of the crystal under a defect cell, and what its Green's function does for a solver."""

import numpy as np
import pytest
from ase.build import bulk, make_supercell
from scipy.sparse.linalg import LinearOperator, cg

from relax import MINIM
from relax.potentials import ForceField, LennardJones, PairCalculator, load
from relax.potentials._interface import recognise
from relax.structures import crystal

from ..systems import RIGID, SHELL, magnesia

ARGON = ForceField(pairs={("Ar", "Ar"): LennardJones(0.0104, 3.4)}, cutoff=8.5)
CRYSTALS = {
    "monoclinic": (load("pedone2006"), crystal("m-ZrO2"), [[3, 1, 0], [-1, 2, 1], [0, 1, 3]], 12),
    "shells": (SHELL, bulk("MgO", "rocksalt", 4.25, cubic=True), np.diag([2, 2, 3]), 2),
    "argon": (ARGON, bulk("Ar", "fcc", 5.3, cubic=True), np.diag([4, 5, 1]), 1),
}


def iterations(atoms, model):
    """How many conjugate gradients solve for random forces to 1e-5."""
    source, size, steps = PairCalculator(model).curvature_source(atoms), 3 * len(atoms), []
    forces = np.random.default_rng(0).normal(size=(len(atoms), 3))
    hessian = LinearOperator((size, size), source.hessian_operator(), dtype=float)
    inverse = LinearOperator((size, size), source.preconditioner(), dtype=float)
    _, failed = cg(
        hessian, np.ravel(forces - forces.mean(axis=0)), M=inverse, rtol=1e-5, callback=steps.append
    )
    assert not failed
    return len(steps)


@pytest.mark.parametrize("name", CRYSTALS)
def test_a_perfect_crystal_is_inverted_and_a_vacancy_nearly(name):
    """The counts of docs/method/force-fields.md."""
    model, unit, repeats, _ = CRYSTALS[name]
    atoms = make_supercell(unit, repeats)
    assert iterations(atoms, model) <= 3  # Not 1, as every mode gets 1e-4 of the mean stiffness.
    del atoms[5]
    assert iterations(atoms, model) <= 6
    atoms.rattle(0.02)
    # Only the ions near the vacancy get their own, rattled Hessian. They are a sixth of a small cell:
    # half of it would bring this to 10, but costs more time than the two iterations do.
    assert iterations(atoms, model) <= 12


def test_the_ions_around_defects_get_their_own_hessian():
    """A Frenkel pair whose members lie across the cell's boundary from each other.

    The perfect crystal's inverse alone takes 27 iterations.
    """
    atoms = bulk("MgO", "rocksalt", 4.25, cubic=True).repeat(3)
    atoms.positions[0] = np.array([2.25, 1.75, 1.25]) * 4.25
    atoms.calc = PairCalculator(RIGID)
    MINIM(atoms, logfile=None).run(0.01)
    assert iterations(atoms, RIGID) < 0.75 * 27


@pytest.mark.parametrize("name", CRYSTALS)
def test_recognition_through_noise_defects_and_disorder_of_the_list(name):
    _, unit, repeats, n_sites = CRYSTALS[name]
    rng, atoms = np.random.default_rng(0), make_supercell(unit, repeats)
    atoms.rattle(0.08)
    atoms = atoms[rng.permutation(len(atoms))[3:]]
    atoms += atoms[0]
    atoms.positions[-1] += 0.6
    found = recognise(
        atoms.positions + 77.7, (atoms.numbers == 8) * 1, atoms.cell.minkowski_reduce()[0].array
    )
    assert len(found.sites) == n_sites
    assert np.flatnonzero(found.site < 0).tolist() == [len(atoms) - 1]


@pytest.mark.parametrize("model", [RIGID, SHELL], ids=["rigid", "shell"])
@pytest.mark.parametrize("case", ["interstitial", "unstable", "cluster", "small"])
def test_it_is_always_symmetric_and_positive(model, case):
    repeat = {"cluster": (2, 1, 1), "small": (1, 1, 1)}.get(case, (3, 3, 2))
    atoms = magnesia(model, pbc=case != "cluster", repeat=repeat)
    if case == "interstitial":
        atoms += atoms[0]
        atoms.positions[-1] += 4.25 / 4
    elif case == "unstable":
        atoms.set_cell(1.25 * atoms.cell.array, scale_atoms=True)
    surface, point = atoms.calc.curvature_source(atoms).relaxed()
    assert (atoms.calc.curvature_source(atoms).preconditioner() is None) == (case in ("cluster", "small"))
    inverses = {point.x.size: surface.preconditioner(point.x)}
    if model.shells:
        inverses[3 * len(atoms)] = surface.shell_preconditioner(point.x)
    for size, inverse in inverses.items():
        matrix = np.apply_along_axis(inverse, 0, np.eye(size))
        assert np.abs(matrix - matrix.T).max() < 1e-9 * np.abs(matrix).max()
        assert np.linalg.eigvalsh(matrix).min() > 0


def test_a_gas_is_no_crystal():
    x = np.random.default_rng(0).uniform(0, 15, (300, 3))
    assert recognise(x, np.zeros(300, int), 15 * np.eye(3)) is None
