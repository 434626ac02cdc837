import numpy as np
import pytest
from ase.build import bulk

from relax._base.crystals import symmetry
from relax.structures import Vacancy, crystal, sites
from relax.structures._interface import bundled_hosts, labelled, place

from .helpers import redescribed

# Space group, and (label, multiplicity, coordination) of each site.
HOSTS = {
    "m-ZrO2": (14, [("Zr1", 4, 7), ("O1", 4, 3), ("O2", 4, 4)]),
    "t-ZrO2": (137, [("Zr1", 2, 8), ("O1", 4, 4)]),
    "c-ZrO2": (225, [("Zr1", 4, 8), ("O1", 8, 4)]),
    "MgO": (225, [("Mg1", 4, 6), ("O1", 4, 6)]),
    "CeO2": (225, [("Ce1", 4, 8), ("O1", 8, 4)]),
    "ThO2": (225, [("Th1", 4, 8), ("O1", 8, 4)]),
    "UO2": (225, [("U1", 4, 8), ("O1", 8, 4)]),
    "CaF2": (225, [("Ca1", 4, 8), ("F1", 8, 4)]),
    "NaCl": (225, [("Na1", 4, 6), ("Cl1", 4, 6)]),
    "SiO2": (152, [("Si1", 3, 4), ("O1", 6, 2)]),
    "Al2O3": (167, [("Al1", 12, 6), ("O1", 18, 4)]),
    "Ar": (225, [("Ar1", 4, 12)]),
}


def table(atoms):
    return [(site.label, site.multiplicity, site.coordination) for site in sites(atoms)]


@pytest.mark.parametrize("name", bundled_hosts())
def test_bundled_host(name):
    host = crystal(name)
    assert (symmetry(host).number, table(host)) == HOSTS[name]


@pytest.mark.parametrize(
    ("name", "density"),
    # g/cm³, as stated in the COD entries that hosts.toml cites.
    [("c-ZrO2", 6.280), ("MgO", 3.585), ("CeO2", 7.216), ("UO2", 10.969), ("CaF2", 3.181), ("NaCl", 2.163)],
)
def test_density(name, density):
    host = crystal(name)
    assert 1.66054 * host.get_masses().sum() / host.get_volume() == pytest.approx(density, abs=1e-3)


def test_each_call_gives_a_new_host_and_case_does_not_matter():
    crystal("MgO").positions += 1
    assert not crystal("mgo").positions[0].any()


@pytest.mark.parametrize(
    ("name", "message"),
    [("ZrO2", "m-ZrO2 or t-ZrO2 or c-ZrO2"), ("Al203", "did you mean Al2O3"), ("", "one of m-ZrO2")],
)
def test_unknown_host(name, message):
    with pytest.raises(ValueError, match=message):
        crystal(name)


def test_labels_without_a_file_follow_coordination_in_any_cell():
    found = table(redescribed(crystal("m-ZrO2"), 1))
    assert sorted(found) == [("O1", 8, 3), ("O2", 8, 4), ("Zr1", 8, 7)]


def test_a_supercell_of_low_symmetry_has_the_sites_and_rotations_of_the_crystal():
    host = redescribed(bulk("CaF2", "fluorite", 5.46), 2, np.diag([3, 1, 2]))
    group = symmetry(host)
    assert sorted(table(host)) == [("Ca1", 6, 8), ("F1", 12, 4)]
    assert len(group.rotations) == 48
    calcium = host.positions[host.symbols == "Ca"]
    assert group.mismatch(group.images(calcium), calcium[0]).max() < 1e-5


def test_labels_survive_repeating_and_a_change_of_structure():
    host = crystal("m-ZrO2")
    host.arrays["site_labels"] = np.repeat(["M", "Ob", "Oa"], 4)
    assert table(host.repeat((2, 1, 1))) == [("M", 8, 7), ("Ob", 8, 3), ("Oa", 8, 4)]
    bare = redescribed(crystal("m-ZrO2"), 3)
    kept = labelled(bare)
    kept.set_cell(kept.cell * [[1.3], [1], [0.8]], scale_atoms=True)
    assert list(kept.arrays["site_labels"]) == list(labelled(bare).arrays["site_labels"])


def test_labels_do_not_outlive_an_edit():
    hafnia = crystal("m-ZrO2")
    hafnia.symbols[:4] = "Hf4"
    assert [site.label for site in sites(hafnia)] == ["Hf1", "O1", "O2"]
    doped = crystal("MgO").repeat((2, 1, 1))
    doped.symbols[0] = "Ca"
    labels = [site.label for site in sites(doped)]
    assert len(set(labels)) == len(labels) > 3
    assert doped.symbols[place(doped, Vacancy("Mg1")).removed[0][0]] == "Mg"
    with pytest.raises(ValueError, match="distinct O sites; choose one of O1, O1_2"):
        place(doped, Vacancy("O"))


def test_bare_symbols_as_labels_are_numbered_where_they_are_ambiguous():
    host = crystal("m-ZrO2")
    host.arrays["site_labels"] = np.array(host.get_chemical_symbols())
    assert [site.label for site in sites(host)] == ["Zr", "O1", "O2"]


def edited(change):
    host = crystal("MgO")
    change(host)
    return host


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda a: a.positions.__setitem__((5, 1), np.nan), r"O1 \(atom 5\).*NaN"),
        (
            lambda a: a.positions.__setitem__(4, a.cell[0] - 0.01),
            r"coincident.*Mg1 \(atom 0\) and O1 \(atom 4",
        ),
        (lambda a: a.set_cell(None), "Mg1, O1. has no cell"),
        (lambda a: a.set_cell([4, 4, 0]), "no volume"),
        (lambda a: a.set_cell([4, 4, np.inf]), "finite"),
        (lambda a: a.set_pbc([True, True, False]), "all three directions"),
        (lambda a: a.set_cell(a.cell / 10, scale_atoms=True), "in Å"),
        (lambda a: a.__delitem__(slice(None)), "no atoms"),
    ],
)
def test_bad_host(change, message):
    with pytest.raises(ValueError, match=message):
        sites(edited(change))
