import numpy as np
import pytest
from ase import Atoms
from ase.build import make_supercell
from scipy.spatial.distance import cdist

from relax.structures import Interstitial, Substitution, Vacancy, crystal
from relax.structures._interface import place, select_region, supercell

from .helpers import redescribed, shape

ZIRCONIA, MAGNESIA = crystal("m-ZrO2"), crystal("MgO")
VACANCY = place(MAGNESIA, Vacancy("Mg"))


def test_region_against_a_large_block_of_crystal():
    placement = place(ZIRCONIA, [Vacancy("O1"), Interstitial("O", (1.5, 0.5, 0))])
    block = ZIRCONIA.repeat(9).positions - 4 * ZIRCONIA.cell.array.sum(axis=0)
    expected = np.sort(cdist(block, placement.centres).min(axis=1))[1:]
    region = select_region(ZIRCONIA, placement, neighbours=300)
    assert region.distances == pytest.approx(expected[:300])
    assert region.positions == pytest.approx(ZIRCONIA.positions[region.index] + region.cells @ ZIRCONIA.cell)
    assert select_region(ZIRCONIA, placement, radius=7.5).distances == pytest.approx(
        expected[expected <= 7.5]
    )


def test_a_split_shell_is_reported():
    # Rock salt has shells of 6, 12, 8, 6, 24 and 24 ions.
    note = select_region(MAGNESIA, VACANCY, neighbours=70).note
    assert "14 of the 24 ions" in note and "56 or 80" in note
    assert select_region(MAGNESIA, VACANCY, neighbours=80).note is None
    assert len(select_region(MAGNESIA, VACANCY, radius=4.2112).index) == 32


@pytest.mark.parametrize(
    ("name", "defect"),
    [
        ("MgO", Vacancy("O")),
        ("CeO2", [Substitution("Ce", "Y"), Vacancy("O")]),
        ("UO2", [Vacancy("U"), Vacancy("O"), Substitution("O", "F")]),
        ("Al2O3", Vacancy("Al")),
        ("t-ZrO2", Vacancy("O")),
        ("m-ZrO2", Vacancy("O2")),
    ],
)
def test_ties_do_not_depend_on_cell_origin_orientation_or_order(name, defect):
    hosts = [crystal(name), redescribed(crystal(name), 1), redescribed(crystal(name), 2)]
    placements, split = [place(host, defect) for host in hosts], 0
    for count in (1, 3, 13, 29, 47, 52, 53, 54, 55, 56, 57, 70):
        shapes = []
        for host, placement in zip(hosts, placements, strict=True):
            region = select_region(host, placement, neighbours=count)
            assert len(region.index) == count
            shapes.append(shape(np.vstack([region.positions, placement.centres])))
        split += region.note is not None
        assert np.abs(np.array(shapes) - shapes[0]).max() < 1e-5
    assert split


def test_a_strongly_skewed_cell_gives_the_same_region():
    skewed = ZIRCONIA.copy()
    skewed.set_cell(np.array([[1, 0, 0], [40, 1, 0], [-70, 55, 1]]) @ ZIRCONIA.cell)
    one, other = (
        select_region(host, place(host, Vacancy("O1")), neighbours=70) for host in (ZIRCONIA, skewed)
    )
    assert shape(one.positions) == pytest.approx(shape(other.positions))


def test_per_defect_gives_each_member_its_own_region():
    members = [Vacancy(0), Substitution(4, "F", cell=(1, 0, 0))]

    def ions(defect, **options):
        region = select_region(MAGNESIA, place(MAGNESIA, defect), neighbours=70, **options)
        return {(index, tuple(cell)) for index, cell in zip(region.index, region.cells, strict=True)}

    union = (ions(members[0]) | ions(members[1])) - set(place(MAGNESIA, members).removed)
    assert ions(members, per_defect=True) == union


@pytest.mark.parametrize(
    ("size", "error", "message"),
    [
        ({"neighbours": 0}, ValueError, "positive"),
        ({"neighbours": 7.5}, TypeError, "whole number"),
        ({"neighbours": 10**12}, ValueError, "limit"),
        ({"radius": np.nan}, ValueError, "positive, finite"),
        ({"radius": 1e300}, ValueError, "limit"),
        ({"radius": 1.0}, ValueError, "nearest is 2.11 Å"),
        ({"radius": 5, "neighbours": 5}, ValueError, "either"),
    ],
)
def test_bad_size(size, error, message):
    with pytest.raises(error, match=message):
        select_region(MAGNESIA, VACANCY, **size)


def test_supercell_keeps_the_order_of_repeat():
    placement = place(ZIRCONIA, [Vacancy(4), Substitution(1, "Y", cell=(0, -1, 0))])
    expected = ZIRCONIA.repeat((1, 3, 2))
    del expected[[4, 4 * 12 + 1]]
    atoms = supercell(ZIRCONIA, placement, (1, 3, 2))
    assert atoms.get_chemical_symbols() == [*expected.symbols, "Y"]
    assert atoms.positions[:-1] == pytest.approx(expected.positions)
    assert atoms.cell.array == pytest.approx(expected.cell.array)


@pytest.mark.parametrize("matrix", [[[-1, 1, 1], [1, -1, 1], [1, 1, -1]], [[0, 2, 1], [3, 0, -1], [1, 1, 2]]])
def test_general_supercell_against_ase(matrix):
    placement = place(ZIRCONIA, Vacancy(7, cell=(5, -3, 2)))
    atoms = supercell(ZIRCONIA, placement, matrix) + Atoms("O", placement.centres)
    expected = make_supercell(ZIRCONIA, matrix)
    offsets = atoms.get_scaled_positions()[:, None] - expected.get_scaled_positions()
    rows, columns = np.nonzero(np.abs(offsets - offsets.round()).max(axis=2) < 1e-9)
    assert sorted(columns) == list(rows) == list(range(len(expected)))
    assert (atoms.numbers[rows] == expected.numbers[columns]).all()


@pytest.mark.parametrize(
    ("defect", "repeats", "message"),
    [
        ([], 0, "positive"),
        ([], (2, 2), "three"),
        ([], 1.5, "whole number"),
        ([], np.nan, "whole number"),
        ([], np.ones((3, 3)), "no volume"),
        ([], 1000, "limit"),
        ([Vacancy(0), Vacancy(0, cell=(2, 0, 0))], 2, "one site"),
        ([Interstitial("O", (0.25, 0.25, z)) for z in (0.25, 2.25)], 2, "overlaps its image"),
    ],
)
def test_bad_supercell(defect, repeats, message):
    with pytest.raises(ValueError, match=message):
        supercell(MAGNESIA, place(MAGNESIA, defect), repeats)
