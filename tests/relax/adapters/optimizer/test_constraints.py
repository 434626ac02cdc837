"""Constraints are obeyed, and a mode that they forbid is not a negative mode."""

import numpy as np
import pytest
from ase.constraints import (
    ExternalForce,
    FixAtoms,
    FixBondLengths,
    FixCartesian,
    FixCom,
    FixedLine,
    FixedMode,
    FixedPlane,
    FixInternals,
    FixSymmetry,
    Hookean,
)
from ase.filters import Filter

from relax._adapters.optimizer import make_surface

from .systems import BOND, LINE, SQUARE, Analytic, Forces, cluster, random_positions, relaxed

pytestmark = pytest.mark.parametrize("calculator", [Analytic, Forces])


class Unknown:
    """Keeps all atoms on the x axis."""

    def adjust_positions(self, atoms, new):
        new[:, 1:] = 0

    def adjust_forces(self, atoms, forces):
        forces[:, 1:] = 0


CONSTRAINTS = {
    "FixAtoms": lambda: [FixAtoms([0, 3])],
    "one fixed atom": lambda: [FixAtoms([2])],
    "FixCartesian": lambda: [FixCartesian([0, 1, 2], (True, False, True))],
    "FixedPlane": lambda: [FixedPlane([0, 1, 2, 3], (1, 2, 3))],
    "FixedLine": lambda: [FixedLine([1, 4], (1, 1, 0))],
    "FixCom": lambda: [FixCom()],
    "FixBondLengths": lambda: [FixBondLengths([(0, 4), (1, 4), (2, 3)])],
    "FixedMode": lambda: [FixedMode(np.arange(15.0).reshape(5, 3) % 4)],
    "FixInternals": lambda: [FixInternals(bonds=[[None, [0, 4]]], epsilon=1e-12)],
    "Hookean": lambda: [Hookean(0, 4, k=5, rt=0.5), Hookean(1, (3, 0, 0), k=1, rt=0.1)],
    "Hookean plane": lambda: [Hookean(0, (0, 0, 1, 1), k=5), FixAtoms([1])],
    "ExternalForce": lambda: [ExternalForce(0, 4, 0.5)],
    "several": lambda: [FixAtoms([0]), FixedPlane([1], (0, 0, 1)), FixBondLengths([(2, 4)])],
}


@pytest.mark.parametrize("name", CONSTRAINTS)
def test_the_end_is_a_constrained_minimum(name, calculator):
    atoms = cluster(random_positions(5), calculator)
    atoms.set_masses([1, 2, 3, 5, 8])
    atoms.constraints = CONSTRAINTS[name]()
    start = atoms.get_positions()
    optimizer = relaxed(atoms)
    end, energy = atoms.get_positions(), atoms.get_potential_energy()
    assert len(set(atoms.calc.visited)) == len(atoms.calc.visited)
    if calculator is Analytic and name not in ("FixedMode", "FixInternals"):
        # Only the exact curvature, that of the constraints included, converges quadratically.
        assert optimizer.verification == "exact"
        assert sum(1e-6 < record.fmax < 1e-3 for record in optimizer.history) <= 3
    rng = np.random.default_rng(0)
    for _ in range(10):
        atoms.positions = end
        atoms.set_positions(end + rng.normal(0, 1e-3, end.shape))
        assert atoms.get_potential_energy() > energy
    # The constraints, asked to go from the start to the end, have nothing to correct.
    atoms.positions, atoms.constraints = start, CONSTRAINTS[name]()
    if name in ("FixBondLengths", "several", "FixInternals"):
        atoms.set_positions(start)
        atoms.positions = end
    atoms.set_positions(end)
    assert atoms.positions == pytest.approx(end, abs=1e-8)


@pytest.mark.parametrize(
    "constraint",
    [
        FixedLine([0, 1, 2], (1, 0, 0)),
        FixCartesian([0, 1, 2], (False, True, True)),
        [FixedPlane([0, 1, 2], (0, 1, 0)), FixedPlane([0, 1, 2], (0, 0, 1))],
        Unknown(),
    ],
)
def test_a_line_that_may_not_bend_is_a_minimum(constraint, calculator):
    atoms = cluster(LINE, calculator)
    atoms.set_constraint(constraint)
    assert relaxed(atoms).negative_modes == 0
    assert atoms.get_potential_energy() == pytest.approx(-2.0311, abs=1e-4)


@pytest.mark.parametrize(
    "constraint",
    [
        FixCom(),
        FixAtoms([1]),
        FixedPlane([0, 1, 2], (0, 0, 1)),
        FixBondLengths([(0, 1), (1, 2)]),
        FixedMode(np.eye(9)[2].reshape(3, 3)),
    ],
)
def test_a_line_that_may_bend_does(constraint, calculator):
    atoms = cluster(BOND * np.outer(range(3), [1, 0, 0]), calculator)
    atoms.set_constraint(constraint)
    relaxed(atoms)
    assert atoms.get_potential_energy() == pytest.approx(-3)


def test_a_fixed_symmetry_keeps_the_square(calculator):
    atoms = cluster(SQUARE, calculator)
    atoms.center(vacuum=5)
    atoms.set_constraint(FixSymmetry(atoms))
    assert relaxed(atoms).negative_modes == 0
    assert atoms.get_potential_energy() == pytest.approx(-4.4806, abs=1e-4)


def test_prescribed_bond_lengths_are_imposed(calculator):
    atoms = cluster(random_positions(3), calculator)
    atoms.set_constraint(FixBondLengths([(0, 1)], bondlengths=[1.4]))
    relaxed(atoms)
    assert atoms.get_distance(0, 1) == pytest.approx(1.4)


def test_a_plain_filter_hides_atoms(calculator):
    atoms = cluster(random_positions(5), calculator)
    start = atoms.get_positions()
    relaxed(Filter(atoms, indices=[1, 2, 4]))
    assert np.array_equal(atoms.positions[[0, 3]], start[[0, 3]])


def test_fixed_atoms_leave_the_problem(calculator):
    atoms = cluster(random_positions(7), calculator)
    atoms.set_constraint(FixAtoms(range(5)))
    assert make_surface(atoms.__ase_optimizable__()).problem(None).basis.shape == (21, 6)


@pytest.mark.parametrize("seed", range(3))
def test_a_rigid_molecule_is_a_minimum(calculator, seed):
    atoms = cluster(random_positions(3, seed), calculator)
    atoms.set_constraint(FixBondLengths([(0, 1), (1, 2), (0, 2)]))
    optimizer = relaxed(atoms)
    assert (optimizer.nsteps, optimizer.negative_modes) == (0, 0)
