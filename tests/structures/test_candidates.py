"""Voids and distinct pairs."""

import numpy as np
import pytest
from ase.build import bulk

from relax.structures import Interstitial, Substitution, Vacancy, crystal
from relax.structures._interface import distinct_pairs, interstitial_sites, place, select_region, voids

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


@pytest.mark.parametrize(
    ("name", "clearances"),
    [
        ("Fe", [5**0.5 / 4, 1 / 2, 3**0.5 / 4]),  # Tetrahedral, octahedral and crowdion
        ("Cu", [1 / 2, 3**0.5 / 4, 2**0.5 / 4]),  # Octahedral, tetrahedral and crowdion
        ("Si", [3**0.5 / 4, 11**0.5 / 8]),  # Tetrahedral and hexagonal
        ("MgO", [3**0.5 / 4, 2**0.5 / 4]),  # The centres of a cube of ions, and of its face
    ],
)
def test_textbook_interstitial_sites(name, clearances):
    host = crystal(name)
    found = interstitial_sites(host)
    assert [site.clearance / host.cell[0, 0] for site in found] == pytest.approx(clearances)
    assert found[: len(voids(host))] == voids(host)


def test_an_ideal_hexagonal_metal_has_its_six_interstitial_sites():
    # Octahedral and tetrahedral; the centres of the two triangles, and of the two bonds.
    found = interstitial_sites(bulk("Mg", a=3.2, covera=(8 / 3) ** 0.5))
    expected = [2**-0.5, (3 / 8) ** 0.5, 3**-0.5, 3**-0.5, 1 / 2, 1 / 2]
    assert [site.clearance / 3.2 for site in found] == pytest.approx(expected)


def test_the_octahedral_sites_of_bcc_stay_in_a_strained_crystal():
    host = crystal("Fe")
    host.set_cell([2.8, 2.9, 3.0], scale_atoms=True)
    clearances = [site.clearance for site in interstitial_sites(host)]
    assert all(np.isclose(clearances, half_edge).any() for half_edge in (1.4, 1.45, 1.5))


@pytest.mark.parametrize(
    "host",
    [crystal("Fe"), crystal("Al2O3"), crystal("t-ZrO2"), bulk("ZnO", "wurtzite", 3.25, c=5.2, u=0.382)],
    ids=["Fe", "Al2O3", "t-ZrO2", "ZnO"],
)
def test_interstitial_sites_do_not_depend_on_the_description(host):
    expected = [site.clearance for site in interstitial_sites(host)]
    for seed in (2, 5):
        found = interstitial_sites(redescribed(host, seed))
        assert [site.clearance for site in found] == pytest.approx(expected, abs=1e-4)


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
