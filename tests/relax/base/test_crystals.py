"""The symmetry of a cell, atom by atom, and what happens where spglib finds none."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, make_supercell

from relax._base.crystals import (
    central_images,
    conventional_cell,
    find_operations,
    find_primitive_cell,
    symmetrised,
    symmetry,
)

COINCIDENT = Atoms("Cu2", [(0, 0, 0), (0, 0, 1e-6)], cell=[3, 3, 3], pbc=True)
WURTZITE = bulk("ZnO", "wurtzite", a=3.25, c=5.2, u=0.38)


@pytest.fixture(params=["0", "1"], ids=["spglib raises", "spglib returns None"])
def error_handling(request, monkeypatch):
    monkeypatch.setenv("SPGLIB_OLD_ERROR_HANDLING", request.param)


@pytest.mark.usefixtures("error_handling")
@pytest.mark.parametrize("find", [symmetry, lambda atoms: find_operations(atoms, atoms.numbers, 1e-4)])
def test_a_failure_is_our_error(find):
    with pytest.raises(ValueError, match="check it for coincident atoms"):
        find(COINCIDENT)


@pytest.mark.usefixtures("error_handling")
def test_a_cell_without_symmetry_is_its_own_conventional_cell():
    np.testing.assert_array_equal(conventional_cell(COINCIDENT), COINCIDENT.cell)


def test_the_primitive_cell_of_a_skew_and_shuffled_supercell():
    atoms = make_supercell(WURTZITE, [[2, 1, 0], [0, 1, 1], [1, 0, 2]])
    atoms = atoms[np.random.default_rng(0).permutation(len(atoms))]
    atoms.positions[-1, 0] += 1e-3
    found = find_primitive_cell(atoms.cell.array, atoms.positions, atoms.numbers, 0.01)
    assert abs(np.linalg.det(found.cell)) == pytest.approx(WURTZITE.cell.volume)
    assert np.bincount(found.repeats).tolist() == [5, 5, 5, 5]
    assert (atoms.numbers[found.atoms][found.repeats] == atoms.numbers).all()
    assert found.misfit == pytest.approx(1e-3)
    assert len(find_primitive_cell(atoms.cell.array, atoms.positions, atoms.numbers, 1e-4).atoms) == len(
        atoms
    )


def test_a_symmetrised_cell_has_its_rough_operations_exactly():
    rough = WURTZITE.copy()
    rough.set_cell(rough.cell.array @ np.diag([1.0002, 1, 1]), scale_atoms=True)
    rough.rattle(5e-4, seed=1)
    assert len(find_operations(rough, rough.numbers, 1e-6).rotations) == 1
    exact = symmetrised(rough, find_operations(rough, rough.numbers, 0.01))
    group = find_operations(exact, exact.numbers, 1e-6)
    assert len(group.rotations) == 12
    for rotation, images in zip(group.rotations, group.images, strict=True):
        bonds = (exact.positions - exact.positions[0]) @ rotation.T
        between_images = exact.positions[images] - exact.positions[images[0]]
        assert central_images(bonds - between_images, exact.cell.array) == pytest.approx(0, abs=1e-6)
