"""Ion types in symmetry, sites, pairs and structure files."""

import pytest

from relax._base.crystals import symmetry
from relax.structures import Substitution, Vacancy, crystal, ion_types, read_structure, set_ion_types, sites
from relax.structures._interface import distinct_pairs, place, structure_texts

CIF = """data_iron
_cell_length_a 3 _cell_length_b 3 _cell_length_c 3
_cell_angle_alpha 90 _cell_angle_beta 90 _cell_angle_gamma 90
{}
loop_ _atom_site_label _atom_site_type_symbol _atom_site_fract_x _atom_site_fract_y _atom_site_fract_z
FeA {} 0 0 0
FeB {} 0.5 0.5 0.5
"""
LISTED = "loop_ _atom_type_symbol _atom_type_oxidation_number Fe1 2 Fe2 3.000 Fe 0"


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        (("", "Fe2+", "Fe3+"), ["Fe_2+", "Fe_3+"]),
        (("", "FE+2", "Fe+"), ["Fe_2+", "Fe_1+"]),
        (("", "Fe2.5+", "Fe0+"), ["Fe_2.5+", "Fe"]),
        ((LISTED, "Fe1", "Fe2"), ["Fe_2+", "Fe_3+"]),
        ((LISTED, "Fe", "Fe"), ["Fe", "Fe"]),
        ((LISTED + " Fe 3", "Fe", "Fe"), ["Fe", "Fe"]),
        ((LISTED + " O", "Fe1", "Fe2"), ["Fe", "Fe"]),
        (("", "Fe1", "Fe2"), ["Fe", "Fe"]),
    ],
)
def test_oxidation_states_of_a_cif(tmp_path, written, expected):
    (tmp_path / "iron.cif").write_text(CIF.format(*written))
    atoms = crystal(tmp_path / "iron.cif")
    assert ion_types(atoms) == expected
    assert symmetry(atoms).symbol == ("Im-3m" if expected[0] == expected[1] else "Pm-3m")


@pytest.mark.parametrize("suffix", [".cif", ".extxyz"])
def test_our_files_keep_any_type(tmp_path, suffix):
    atoms = crystal("MgO")
    set_ion_types(atoms, ["Mg_2+", "Mg2", "Mg", "Mg_'a\"#", "O_h", "O-1", "O", "O"])
    atoms.append("H")
    atoms.positions[-1] = 1
    del atoms.arrays["site_labels"]
    (tmp_path / f"a{suffix}").write_text(structure_texts(atoms)[suffix])
    again = read_structure(tmp_path / f"a{suffix}")
    assert ion_types(again) == ion_types(atoms)
    again.arrays["ion_types"][0] = "Mg_a_much_longer_name"
    assert ion_types(again)[0] == "Mg_a_much_longer_name"


def test_types_of_a_dump(tmp_path):
    (tmp_path / "run.dump").write_text(
        "ITEM: TIMESTEP\n0\nITEM: NUMBER OF ATOMS\n3\nITEM: BOX BOUNDS pp pp pp\n0 9\n0 9\n0 9\n"
        "ITEM: ATOMS id type element x y z\n2 2 Ce 0 0 4\n1 1 Ce 0 0 0\n3 3 O 0 0 2\n"
    )
    assert ion_types(read_structure(tmp_path / "run.dump")) == ["Ce_type1", "Ce_type2", "O"]


def test_a_site_by_its_type():
    atoms = crystal("MgO")
    del atoms.arrays["site_labels"]
    set_ion_types(atoms, ["Mg2", "Mg_3+", "Mg_3+", "Mg_3+", *"OOOO"])
    assert [(site.label, site.ion_type) for site in sites(atoms)[:2]] == [("Mg2", "Mg2"), ("Mg1", "Mg_3+")]
    assert place(atoms, Vacancy("Mg_3+")).removed == ((1, (0, 0, 0)),)
    with pytest.raises(ValueError, match=r"2 distinct Mg sites; choose one of Mg2 \(Mg2\), Mg1 \(Mg_3\+\)"):
        place(atoms, Vacancy("Mg"))


def test_the_ends_of_a_pair_of_two_types_cannot_change_places():
    host = crystal("m-ZrO2")
    counts = [
        len(distinct_pairs(host, Substitution("Zr", "Ce"), Substitution("Zr", other), 3.7))
        for other in ("Ce_3+", "La", "Ce")
    ]
    assert counts[0] == counts[1] > counts[2]
