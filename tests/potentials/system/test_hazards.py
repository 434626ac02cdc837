"""Collapse, refusals, and the calculator's edge cases."""

import copy
import pickle
from dataclasses import replace

import ase.io
import numpy as np
import pytest
from ase import Atoms
from ase.calculators.calculator import PropertyNotImplementedError
from scipy.optimize import brentq

from relax import relax_defect
from relax.potentials import Buckingham, CollapseError, ForceField, PairCalculator, load
from relax.potentials._interface import COULOMB, CellSurface, ClusterSurface, Lattice, LatticeDynamics
from relax.structures import Vacancy, crystal

from ..systems import NEUTRAL, RIGID, SHELL, magnesia

# Where the force of the whole O-O interaction vanishes.
BARRIER = brentq(
    lambda r: -22764 / 0.149 * np.exp(-r / 0.149) + 6 * 27.88 / r**7 - 4 * COULOMB / r**2, 0.3, 1
)


def dimer(symbols, r, model=RIGID):
    return Atoms(symbols, [[0, 0, 0], [r, 0, 0]], calculator=PairCalculator(model))


def hazard(atoms):
    return atoms.calc.curvature_source(atoms).hazard()


def test_either_side_of_the_barrier():
    assert hazard(dimer("OO", BARRIER + 1e-4)) is None
    message = hazard(dimer("OO", BARRIER - 1e-4))
    assert "O 0 and O 1" in message
    assert f"barrier of their interaction at {BARRIER:.3f} Å" in message


def test_coulomb_attraction_makes_a_barrier_and_a_power_law_removes_it():
    assert "Mg 0 and O 1 are 0.150 Å apart" in hazard(dimer("MgO", 0.15))
    assert hazard(dimer("MgO", 0.3)) is None
    assert hazard(dimer("ZrO", 0.05, load("pedone2006"))) is None
    assert "no repulsive barrier" in hazard(dimer("MgO", 0.3, ForceField({"Mg": 2, "O": -2})))


@pytest.mark.parametrize("model", [RIGID, SHELL], ids=["rigid", "shell"])
def test_collapse_through_the_cell_boundary(model):
    atoms = magnesia(model, repeat=(2, 2, 2))
    assert hazard(atoms) is None
    atoms.positions[7] = atoms.positions[1] + 3 * atoms.cell[0] + [0.3, 0, 0]
    assert "O 1 and O 7" in hazard(atoms)


def test_a_safe_step_neither_lands_inside_a_barrier_nor_passes_through():
    atoms = dimer("OO", 2.0)
    for length in (1.6, 4.0):
        fraction = atoms.calc.curvature_source(atoms).safe_step(np.array([[length, 0, 0], [0, 0, 0]]))
        assert 2.0 - fraction * length == pytest.approx(0.8 * BARRIER + 0.4, abs=1e-5)
    for step in ([-4, 0, 0], [0, 4, 0], [0.5, 0, 0]):
        assert atoms.calc.curvature_source(atoms).safe_step(np.array([step, [0, 0, 0]], dtype=float)) == 1


@pytest.mark.parametrize("model", [RIGID, SHELL, NEUTRAL], ids=["rigid", "shell", "neutral"])
@pytest.mark.parametrize("pbc", [True, False])
def test_no_atoms_one_atom_and_coincident_atoms(model, pbc):
    calculator = PairCalculator(model)
    empty = Atoms(cell=[5, 5, 5], pbc=pbc, calculator=calculator)
    assert empty.get_potential_energy() == 0
    assert empty.get_forces().shape == (0, 3)
    assert not empty.get_stress().any()
    assert calculator.get_hessian(empty).shape == (0, 0)
    single = Atoms("O", cell=[5, 5, 5], pbc=pbc, calculator=calculator)
    assert np.abs(single.get_forces()).max() < 1e-12
    assert np.abs(calculator.get_hessian(single)).max() < 1e-10
    assert calculator.curvature_source(single).hazard() is None
    with pytest.raises(CollapseError, match="O 0 and O 1 are at the same place"):
        calculator.get_forces(single + single)


@pytest.mark.parametrize(
    "cell",
    [
        1e-3 * np.eye(3),
        np.diag([30, 30, 0.01]),
        [[5, 0, 0], [0, 5, 0], [5, 5, 1e-12]],
        [[5, 0, 0], [5, 0.1, 0], [0, 0, 90]],
    ],
)
def test_a_collapsed_cell_is_refused_at_once(cell):
    atoms = magnesia(RIGID)
    energy, original = atoms.get_potential_energy(), atoms.cell.copy()
    atoms.cell = cell
    with pytest.raises(CollapseError, match="cell has collapsed"):
        atoms.get_potential_energy()
    atoms.cell = original
    assert atoms.get_potential_energy() == pytest.approx(energy, abs=1e-10)


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("pbc", (True, True, False), "only 2 of 3 directions"),
        ("pbc", (False, True, False), "only 1 of 3 directions"),
        ("cell", np.zeros((3, 3)), "cell vector of zero length"),
        ("cell", np.diag([5, np.nan, 5]), "cell vectors must be finite"),
        ("positions", np.diag([1, 1, np.inf])[[0, 1, 2, 2]], "positions must be finite .* number 2"),
        ("symbols", "MgOMgXe", "no parameters for Xe"),
    ],
)
def test_bad_structures(name, value, message):
    atoms = magnesia(RIGID)
    atoms.get_forces()
    setattr(atoms, name, value)
    for _ in range(2):
        with pytest.raises(ValueError, match=message):
            atoms.get_forces()


def test_bad_arguments():
    with pytest.raises(TypeError, match="needs a ForceField"):
        PairCalculator("pedone2006")
    with pytest.raises(TypeError, match="not cutoff"):
        PairCalculator(RIGID).set(cutoff=3)
    for accuracy in (0, 1, np.nan):
        with pytest.raises(ValueError, match="accuracy"):
            PairCalculator(RIGID, accuracy=accuracy)
    with pytest.raises(PropertyNotImplementedError):
        dimer("MgO", 2).get_stress()


def test_what_cannot_fit_is_refused_with_an_estimate(monkeypatch):
    monkeypatch.setattr("relax._base.memory.memory_limit", lambda: 1e8)
    far = ForceField(pairs={("Mg", "O"): Buckingham(800, 0.3)}, cutoff=900)
    with pytest.raises(ValueError, match=r"images within 901 Å would take about .* GB .* shorter cutoff"):
        magnesia(far).get_forces()
    with pytest.raises(ValueError, match="pairs within 11 Å would take"):
        magnesia(RIGID, repeat=(16, 16, 16)).get_forces()
    with pytest.raises(ValueError, match="all pairs of a cluster would take"):
        magnesia(RIGID, pbc=False, repeat=(8, 8, 8)).get_forces()
    atoms = magnesia(NEUTRAL, repeat=(9, 9, 9))
    with pytest.raises(ValueError, match=r"dense Hessian of 1458 particles would take .* MINIM"):
        atoms.calc.get_hessian(atoms)


@pytest.mark.parametrize("size", [{}, {"embedding": "frozen"}, {"supercell": 2}])
def test_a_cutoff_of_99_angstroms_is_refused_before_any_sum(size, monkeypatch):
    monkeypatch.setattr(CellSurface, "at", None)
    with pytest.raises(
        ValueError, match=r"cutoff of 99 Å each ion .* meets about 6\.\de\+05 .* shorter cutoff"
    ):
        relax_defect(crystal("MgO"), Vacancy("O"), replace(load("mgo-shell"), cutoff=99), **size)


def test_the_pairs_of_a_cluster_and_of_the_phonons_are_refused_too(monkeypatch):
    monkeypatch.setattr("relax._base.memory.memory_limit", lambda: 1e8)
    model, x = replace(SHELL, cutoff=60), np.array([[0.0, 0, 0], [2.1, 0, 0]] * 2)
    lattice = Lattice(model, ["Mg", "O"], x, 2.1 * (1 - np.eye(3)))
    with pytest.raises(ValueError, match=r"pairs within 60 Å would take .* shorter cutoff"):
        LatticeDynamics(lattice)
    with pytest.raises(ValueError, match=r"pairs within 60.7 Å would take .* shorter cutoff"):
        ClusterSurface(lattice, lattice.ions_near(x[:1], 3.0))


def test_settings_copies_and_trajectories(tmp_path):
    atoms = magnesia(SHELL, accuracy=1e-3)
    rough = atoms.get_potential_energy()
    atoms.calc.set(accuracy=1e-10)
    assert 1e-7 < abs(atoms.get_potential_energy() - rough) < 0.1
    ase.io.write(tmp_path / "a.traj", atoms)
    assert ase.io.read(tmp_path / "a.traj").get_potential_energy() == atoms.get_potential_energy()
    clones = copy.deepcopy(atoms.calc), pickle.loads(pickle.dumps(atoms.calc))
    atoms.rattle(0.01)
    for clone in clones:
        assert clone.get_potential_energy(atoms) == pytest.approx(atoms.get_potential_energy(), abs=1e-9)
