"""The neighbour search against ASE's, and the reuse of its lists."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk
from ase.neighborlist import neighbor_list
from numpy.testing import assert_allclose

from relax.potentials import ForceField, LennardJones, PairCalculator
from relax.potentials._interface import find_neighbours

from ..systems import NEUTRAL, RIGID, magnesia


@pytest.mark.parametrize("seed", range(16))
def test_random_cells(seed):
    rng = np.random.default_rng(seed)
    n, pbc = (3, 130)[seed // 8], np.array([seed & 1, seed & 2, seed & 4], dtype=bool)
    cell = (np.diag(rng.uniform(1.5, 4, 3)) + rng.normal(0, 0.5, (3, 3))) * n ** (1 / 3)
    atoms = Atoms(numbers=[1] * n, scaled_positions=rng.uniform(-1, 2, (n, 3)), cell=cell, pbc=pbc)
    found = find_neighbours(atoms.positions, cell, pbc, 6.0)
    sites = atoms.positions[found.source] + found.shifts @ cell
    distances = np.linalg.norm(sites[found.i] - sites[found.j], axis=1)
    assert_allclose(np.sort(distances), np.sort(neighbor_list("d", atoms, 6.0))[::2])


@pytest.mark.parametrize(("model", "pbc"), [(RIGID, True), (NEUTRAL, (True, True, False)), (NEUTRAL, False)])
def test_a_reused_list_gives_what_a_new_one_does(model, pbc):
    rng, atoms, lists = np.random.default_rng(0), magnesia(model, pbc=pbc, repeat=(2, 2, 1)), []
    for _ in range(30):
        atoms.positions += rng.normal(0, 0.04, atoms.positions.shape) + 0.3
        atoms.set_cell(atoms.cell @ (0.995 * np.eye(3) + rng.normal(0, 0.005, (3, 3))), scale_atoms=True)
        fresh = PairCalculator(model, backend="numpy")
        assert atoms.get_potential_energy() == pytest.approx(fresh.get_potential_energy(atoms), abs=1e-9)
        lists.append(atoms.calc._relaxed(atoms)[1].contacts[0].pairs)
    assert 1 < len(set(lists)) < 15


@pytest.mark.parametrize("across_boundary", [False, True])
def test_a_list_outlives_the_long_moves_of_a_few_atoms_until_it_lacks_their_pair(across_boundary):
    model = ForceField(pairs={("Ar", "Ar"): LennardJones(0.0104, 3.4)}, cutoff=4.0, cutoff_mode="truncate")
    atoms = bulk("Ar", "sc", 6.0).repeat(4)
    atoms.calc = PairCalculator(model)
    # The two start 6 Å apart, beyond the list's 5 Å, and meet at the seventh step.
    second, sign = (3, -1) if across_boundary else (1, 1)
    lists = []
    for _ in range(7):
        fresh = PairCalculator(model).get_potential_energy(atoms)
        assert atoms.get_potential_energy() == pytest.approx(fresh, abs=1e-12)
        lists.append(atoms.calc._relaxed(atoms)[1].contacts[0].pairs)
        atoms.positions[[0, second], 2] += sign * np.array([0.19, -0.19])
    assert fresh < 0
    assert [pairs is lists[0] for pairs in lists] == 6 * [True] + [False]
