"""Voids and distinct pairs."""

import numpy as np
import pytest

from relax.structures import Interstitial, Substitution, Vacancy, crystal
from relax.structures._interface import distinct_pairs, place, select_region, voids

from .helpers import redescribed


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("MgO", [((0.25, 0.25, 0.25), 3**0.5 / 4)]),
        ("UO2", [((0.5, 0.5, 0.5), 3**0.5 / 4)]),
        ("Ar", [((0.5, 0.5, 0.5), 1 / 2), ((0.25, 0.25, 0.25), 3**0.5 / 4)]),
    ],
)
def test_textbook_voids(name, expected):
    host = crystal(name)
    assert [
        (void.position, pytest.approx(void.clearance / host.cell[0, 0])) for void in voids(host)
    ] == expected


def test_the_largest_void_of_corundum_is_its_empty_octahedron():
    assert voids(crystal("Al2O3"))[0].position == (0, 0, 0.5)


@pytest.mark.parametrize("name", ["m-ZrO2", "t-ZrO2", "Al2O3", "Ar"])
def test_voids_do_not_depend_on_the_description(name):
    host = redescribed(crystal(name), 5)
    found = voids(host)
    assert [v.clearance for v in found] == pytest.approx(
        [v.clearance for v in voids(crystal(name))], abs=1e-4
    )
    for void in found:
        nearest = select_region(host, place(host, Interstitial("O", void.position)), neighbours=1).distances[
            0
        ]
        assert nearest == pytest.approx(void.clearance, abs=1e-4)


def separations(host, first, second, distance):
    pairs = distinct_pairs(host, first, second, distance)
    for pair in pairs:
        one, other = place(host, pair.members).centres
        assert np.linalg.norm(one - other) == pytest.approx(pair.separation, abs=1e-4)
    return [pair.separation for pair in pairs]


def test_fluorite_has_two_kinds_of_111_oxygen_pair():
    # One has a cation between the two sites, the other an empty cube.
    expected = 5.411 / 2 * np.sqrt([1, 2, 3, 3, 4])
    for host in (crystal("CeO2"), redescribed(crystal("CeO2"), 1)):
        assert separations(host, Vacancy("O"), Vacancy("O"), 5.5) == pytest.approx(expected, abs=1e-5)


def test_swapping_counts_only_for_like_defects():
    # In a general position, the neighbours at +a and -a differ unless the two ends can be exchanged.
    host = crystal("m-ZrO2")
    like = separations(host, Vacancy("Zr"), Vacancy("Zr"), 5.16)
    unlike = separations(host, Vacancy("Zr"), Substitution("Zr", "Y"), 5.16)
    assert (np.isclose(like, 5.1505).sum(), np.isclose(unlike, 5.1505).sum()) == (1, 2)
    assert len(separations(host, Vacancy("Zr"), Vacancy("O1"), 2.5)) == 3


def test_pairs_with_interstitials():
    host, hole = crystal("MgO"), Interstitial("Mg", (0.25, 0.25, 0.25))
    assert separations(host, Vacancy("Mg"), hole, 4) == pytest.approx(4.2112 / 4 * np.sqrt([3, 11]))
    assert separations(host, hole, hole, 3) == pytest.approx(4.2112 / 2 * np.sqrt([1, 2]))
    assert separations(host, hole, hole, 1) == []
