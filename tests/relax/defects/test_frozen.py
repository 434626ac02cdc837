import io

import numpy as np
import pytest
from ase.io import read
from ase.optimize import LBFGS

from relax import MINIM, defect_cluster, relax_defect
from relax.potentials import PairCalculator
from relax.structures import Interstitial, Substitution, Vacancy

from .helpers import ignore_split_shells, relaxed

pytestmark = ignore_split_shells


def test_the_oxygen_vacancy_matches_lammps(zirconia):
    """LAMMPS 22 Jul 2025: supercells with the same 70 ions free, extrapolated to infinite size."""
    result = relaxed(zirconia, Vacancy("O1"), neighbours=70, embedding="frozen")
    assert len(result.atoms) == 70
    assert result.unrelaxed_energy == pytest.approx(15.2693, abs=0.001)
    assert result.relaxation_energy == pytest.approx(-4.860, abs=0.003)


@pytest.mark.parametrize(("site", "steps"), [("O1", 4), ("O2", 4), ("Zr", 6)])
def test_vacancies_in_zirconia_take_few_steps(zirconia, site, steps):
    """Newton's method without the correction for third derivatives takes five for O1 and O2."""
    result = relaxed(zirconia, Vacancy(site), neighbours=70, embedding="frozen")
    assert len(result.history) - 1 <= steps
    assert np.linalg.norm(result.atoms.get_forces(), axis=1).max() < 1e-6


@pytest.mark.parametrize("site", ["Mg", "O"])
def test_vacancies_in_magnesia_take_at_most_five_steps(magnesia, site):
    assert len(relaxed(magnesia, Vacancy(site), neighbours=70, embedding="frozen").history) - 1 <= 5


def test_a_neutral_complex_matches_a_periodic_cell_with_the_same_ions_moved(magnesia):
    """Two vacancies of each ion on a square have no charge and no dipole, so their images hardly count."""
    cell = magnesia.atoms * 6
    a = magnesia.atoms.cell[0, 0]
    square = a / 2 * np.array([(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0)])
    gone = [int(np.linalg.norm(cell.positions - corner, axis=1).argmin()) for corner in square]
    defect = [Vacancy(i % 8, tuple(np.unravel_index(i // 8, (6, 6, 6)))) for i in gone]
    result = relaxed(magnesia, defect, radius=3.2, embedding="frozen")
    cell.calc = PairCalculator(magnesia.model)
    perfect = cell.get_potential_energy()
    for start, move in zip(result.initial_positions, result.displacements, strict=True):
        offsets = (cell.positions - start + 3 * a) % (6 * a) - 3 * a
        cell.positions[np.linalg.norm(offsets, axis=1).argmin()] += move
    del cell[gone]
    assert cell.get_potential_energy() - perfect == pytest.approx(result.defect_energy, abs=2e-3)


@pytest.mark.parametrize("embedding", ["frozen", "mott-littleton"])
def test_any_optimizer_relaxes_the_cluster_to_the_same_energy(magnesia, embedding):
    settings = {"neighbours": 18, "embedding": embedding}
    expected = relaxed(magnesia, Vacancy("O"), **settings).defect_energy
    for optimizer in (MINIM, LBFGS):
        atoms = defect_cluster(magnesia, Vacancy("O"), magnesia.model, **settings)
        assert optimizer(atoms, logfile=None).run(fmax=1e-4, steps=100)
        assert atoms.get_potential_energy() == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("embedding", ["frozen", "mott-littleton"])
def test_forces_and_hessian_are_derivatives_of_the_energy(shell_magnesia, embedding):
    defect = [Substitution("Mg", "Li"), Vacancy("O"), Interstitial("O", (0.25, -0.25, -0.75))]
    atoms = defect_cluster(
        shell_magnesia, defect, shell_magnesia.model, neighbours=12, embedding=embedding, outer_radius=None
    )
    atoms.rattle(0.04, seed=1)
    x, direction = atoms.get_positions(), np.random.default_rng(2).normal(size=(len(atoms), 3))
    forces, hessian = atoms.get_forces(), atoms.calc.get_hessian(atoms)
    sides = []
    for h in (1e-6, -1e-6):
        atoms.positions = x + h * direction
        sides.append(np.append(atoms.get_forces(), atoms.get_potential_energy()))
    change = np.subtract(*sides) / 2e-6
    assert change[-1] == pytest.approx(-np.vdot(forces, direction), abs=1e-4)
    assert -change[:-1] == pytest.approx(hessian @ direction.ravel(), abs=1e-3)


def test_the_energy_does_not_depend_on_the_path_of_an_ion(zirconia):
    def energy(*moves):
        atoms = defect_cluster(zirconia, Vacancy("O1"), zirconia.model, neighbours=10, embedding="frozen")
        start = atoms.get_positions()
        for move in moves:
            atoms.positions[0] = start[0] + move
            atoms.get_potential_energy()
        return atoms.get_potential_energy()

    assert energy((0.3, 0, 0), (0, 4, 0), (0.6, 0, 0)) == pytest.approx(energy((0.6, 0, 0)), abs=1e-9)


def test_the_calculator_refuses_other_ions(magnesia):
    atoms = defect_cluster(magnesia, Vacancy("O"), magnesia.model, neighbours=6, embedding="frozen")
    del atoms[0]
    with pytest.raises(ValueError, match="its own ions only"):
        atoms.get_forces()


def test_a_split_shell_is_told(magnesia):
    with pytest.warns(UserWarning, match="splits a shell.*6 or 18") as caught:
        result = relaxed(magnesia, Vacancy("O"), neighbours=10, embedding="frozen")
    assert "splits a shell" in result.summary()
    assert caught[0].filename.endswith("helpers.py")


def test_an_unfinished_run_warns_and_keeps_its_log_and_trajectory(magnesia, tmp_path):
    log, path = io.StringIO(), tmp_path / "run.traj"
    with pytest.warns(UserWarning, match="did not converge"):
        result = relax_defect(
            magnesia, Vacancy("O"), magnesia.model, embedding="frozen", steps=2, logfile=log, trajectory=path
        )
    assert (result.converged, result.outcome) == (False, "step limit")
    assert "NOT CONVERGED" in result.summary()
    energies = [step.energy for step in result.history]
    assert energies[0] == pytest.approx(result.unrelaxed_energy)
    assert [float(row.split()[2]) for row in log.getvalue().splitlines()[1:]] == pytest.approx(energies)
    assert [frame.get_potential_energy() for frame in read(path, ":")] == pytest.approx(energies)


def test_an_interstitial_inside_a_barrier_is_a_collapse(magnesia):
    with pytest.warns(UserWarning, match="Collapsed"):
        result = relax_defect(
            magnesia, Interstitial("O", (0.5, 0.5, 0.56)), magnesia.model, embedding="frozen"
        )
    assert (result.converged, result.outcome) == (False, "collapsed")
