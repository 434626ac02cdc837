import gzip
import re

import ase.io
import numpy as np
import pytest
from ase.build import fcc111, molecule
from ase.constraints import FixAtoms

from relax._base.crystals import symmetry
from relax.structures import crystal, read_structure, sites

from .samples import CUBE, DATA, LAMMPS, POSCAR, SAMPLES, SPINEL, XYZ, ZIRCONIA, assert_same, cif, named


def test_cif_is_the_bundled_host():
    atoms = crystal(str(DATA / "zirconia.cif"))
    assert_same(atoms, crystal("m-ZrO2"))
    assert_same(atoms, ase.io.read(DATA / "zirconia.cif"))
    assert sites(atoms) == sites(crystal("m-ZrO2"))


def test_cif_labels_become_ours(read):
    atoms = read(ZIRCONIA.replace("O1  O2-", "'O (b)' O2-").replace("O2  O2-", "O1 O-2"))
    assert [(site.label, site.coordination) for site in sites(atoms)] == [("Zr1", 7), ("O_(b)", 3), ("O1", 4)]


def test_partial_occupancy_names_the_sites(tmp_path):
    with pytest.raises(ValueError, match=r"stabilised.cif.*occupancy \(Zr1 0.85, Y1 0.15, O1 0.9625\)"):
        crystal(DATA / "stabilised.cif")
    for name in ("converted.extxyz", "converted.traj"):
        ase.io.read(DATA / "stabilised.cif").write(tmp_path / name)
        with pytest.raises(ValueError, match=r"occupancy.*Y 0.15"):
            crystal(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("CONTCAR", {"direct": True}),
        ("b.vasp", {}),
        ("unnamed.txt", {"format": "vasp"}),
        ("b.extxyz", {}),
        ("b.cif", {}),
        ("b.traj", {}),
        ("b.json", {}),
        ("POSCAR.gz", {}),
        ("b.data", {"format": "lammps-data", "masses": True}),
        ("data.b", {"format": "lammps-data", "masses": True, "atom_style": "full"}),
    ],
)
def test_what_ase_writes(tmp_path, name, options):
    path = tmp_path / "mes données@2" / name
    path.parent.mkdir()
    crystal("m-ZrO2").write(path, **options)
    atoms = crystal(path)
    assert_same(atoms, crystal("m-ZrO2"), 1e-7)
    assert [site.coordination for site in sites(atoms)] == [7, 3, 4]


SAVED = {
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "old mac": lambda text: text.replace("\n", "\r"),
    "mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "code page": lambda text: text.replace("magnesia", "magnésie…").replace("yite", "yïte").encode("cp1252"),
    "tabs": lambda text: text.replace(" ", "\t"),
    "no-break spaces": lambda text: text.replace(" ", "\u00a0"),
    "indented": lambda text: text.replace("\n", "  \n "),
    "blank end": lambda text: text + "\n \n\x1a",
    "no last newline": str.rstrip,
    "minus": lambda text: re.sub(r"(?<=[\s'])-", "\u2212", text),
    "quotes": lambda text: re.sub('"(.*)"', "\u201c\\1\u201d", re.sub("'(.*)'", "\u2018\\1\u2019", text)),
    "fortran": lambda text: re.sub(r"(\d+)\.(\d)(\d*)", r"\1\2.\3D-1", text),
}


@pytest.mark.parametrize("name", SAMPLES)
@pytest.mark.parametrize("how", SAVED)
def test_files_as_people_save_them(read, name, how):
    assert_same(read(SAVED[how](SAMPLES[name]), name), read(SAMPLES[name], name))


@pytest.mark.parametrize("name", SAMPLES)
def test_decimal_comma_is_named(read, name):
    with pytest.raises(ValueError, match="decimal point"):
        read(re.sub(r"(\d)\.(\d)", r"\1,\2", SAMPLES[name]), name)


def test_cif_with_comments_text_and_a_broken_bibliography(read):
    front = "From a database\ndata_global\nloop_\n_publ_author_name\n_publ_author_address\n'O'Brien, P' a b\n"
    text = ZIRCONIA.replace("5.2116(1)", "5.2116(1) # Å\n_publ_title\n;\n_cell_length_a 9\n;")
    assert_same(read(front + text.replace("O1 ", " \n# oxygen\nO1 ")), crystal("m-ZrO2"))


PEROVSKITE = (
    (5.38, 5.44, 7.64, 90, 90, 90),
    "Ca .993 .036 .25",
    "Ti 0 .5 0",
    "O1 .071 .484 .25",
    "O2 .711 .289 .037",
)


@pytest.mark.parametrize(
    ("text", "formula", "number"),
    [
        (cif(named("P b n m") + "\n_space_group_IT_number 62", *PEROVSKITE), "Ca4Ti4O12", 62),
        (cif(named("F d -3 m :2"), *SPINEL), "Mg8Al16O32", 227),
        (cif(named("Fd-3m Z"), *SPINEL), "Mg8Al16O32", 227),
        (cif(named("Fd3m") + "\n_chemical_formula_sum 'Al2 Mg O4'", *SPINEL), "Mg8Al16O32", 227),
        (
            cif(named("R -3 c"), (5.12,) * 3 + (55.28,) * 3, "Al .355 .355 .355", "O .553 -.053 .25"),
            "Al4O6",
            167,
        ),
        (
            cif(named("P63mc"), (3.25, 3.25, 5.2, 90, 90, 120), "ZN .333 .667 0", "O .333 .667 .38"),
            "Zn2O2",
            186,
        ),
        (cif("_space_group_IT_number 225", (4.2,) * 3 + (90,) * 3, "Mg 0 0 0", "O .5 .5 .5"), "Mg4O4", 225),
    ],
)
def test_cif_with_only_the_name_of_its_group(read, text, formula, number):
    atoms = read(text)
    assert (str(atoms.symbols), symmetry(atoms).number) == (formula, number)


def test_wyckoff_letters_refer_to_the_origin_of_the_file(read):
    second = read(cif(named("F d -3 m :2"), *SPINEL))
    first = read(cif(named("F d -3 m :1"), SPINEL[0], "Mg 0 0 0", "Al .625 .625 .625", "O .388 .388 .388"))
    assert [site.wyckoff for site in sites(second)] == [site.wyckoff for site in sites(first)] == list("ade")


def test_cif_second_cell_choice_is_not_taken_for_the_standard(read):
    atoms = read(cif(named("P 21/n"), (5, 6, 7, 90, 100, 90), "Ar .1 .2 .3"))
    assert np.isclose(atoms.get_scaled_positions(), [0.4, 0.7, 0.2]).all(axis=1).any()


def test_cif_as_gulp_writes_it(read):
    empty_loop = "loop_\n_symmetry_equiv_pos_site_id\n_symmetry_equiv_pos_as_xyz"
    group = f"{named('(unknown)       ')}\n_symmetry_Int_Tables_number 1\n{empty_loop}"
    atoms = read(cif(group, CUBE, "Cs 0 0 0", "Cl .5 .5 .5"))
    assert (str(atoms.symbols), symmetry(atoms).number) == ("CsCl", 221)


def test_cif_formula_settles_a_label_and_exposes_a_missing_site(read):
    atoms = read(cif("_chemical_formula_sum 'Ca O'", CUBE, "CA1 0 0 0", "Os .5 .5 .5"))
    assert str(atoms.symbols) == "CaO"
    with pytest.warns(UserWarning, match="give Ca, but its formula is Ca O"):
        read(cif("_chemical_formula_sum 'Ca O'", CUBE, "Ca1 0 0 0"))


def test_poscar_with_elements_only_in_its_title(read):
    with pytest.warns(UserWarning, match="from its title"):
        atoms = read(POSCAR.replace("Mg O\n", "").replace("magnesia", "Mg O"), "POSCAR")
    assert str(atoms.symbols) == "MgO"


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("Atoms # charge", "Atoms"),
        ("1 24.305\n2 15.999", "1 1.0 # Mg\n2 1.0 # O2-"),
        ("1 24.305\n2 15.999", "1 24.3\n2 16"),
        ("Masses\n\n1 24.305\n2 15.999", "Atom Type Labels\n\n1 Mg\n2 O"),
    ],
)
def test_lammps_elements(read, old, new):
    assert_same(read(LAMMPS.replace(old, new), "a.lmp"), read(LAMMPS, "a.lmp"))


def test_lammps_type_labels_follow_their_atoms_into_order(read):
    text = LAMMPS.replace("Masses\n\n1 24.305\n2 15.999", "Atom Type Labels\n\n1 Mg\n2 O")
    atoms = read(text.replace("2 2 -2", "2 O -2").replace("1 1 2", "1 Mg 2"), "a.lmp")
    assert str(atoms.symbols) == "MgO" and not atoms.positions[0].any()


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.cif", re.sub("_cell.*\n", "", ZIRCONIA), "Zr1, O1, O2 are fractional but there is no cell"),
        ("a.cif", re.sub("_cell_length_b.*\n", "", ZIRCONIA), "_cell_length_b is missing"),
        ("a.cif", ZIRCONIA + "O3 O -0.07 -0.3317 0.6553 1", r"coincident atoms \(O1 \(atom \d+\) and O3"),
        ("a.cif", ZIRCONIA.replace("0.3317(3)", "?"), "_atom_site_fract_y of O1"),
        ("a.cif", ZIRCONIA.replace("0.3317(3)", ""), "loop at line 16"),
        ("a.cif", ZIRCONIA.replace("'-x, -y, -z'\n", ""), "do not form a group"),
        ("a.cif", re.sub("'-x.*\n|'x, -y.*\n", "", ZIRCONIA), "Only 1 of the 4"),
        ("a.cif", ZIRCONIA.replace("'-x, -y, -z'", "'__import__(1), y, z'"), "not a symmetry operation"),
        ("a.cif", ZIRCONIA.replace("gamma 90.", "gamma 110"), "do not fit"),
        ("a.cif", ZIRCONIA + ZIRCONIA.replace("baddeleyite", "two"), "0: data_baddeleyite, 1: data_two"),
        ("a.cif", cif(named("F d -3 m"), *SPINEL), "Fd-3m:1 or Fd-3m:2"),
        ("a.cif", cif(named("Q 5"), *SPINEL), "'Q 5' is unknown"),
        ("a.cif", cif("", CUBE, "CA1 0 0 0"), "element of the site CA1"),
        ("a.cif", cif("", CUBE, "Wat 0 0 0"), "element of the site Wat"),
        ("a.cif", cif("", (4, 4, 4, 120, 120, 120), "O 0 0 0"), "no volume"),
        ("a.cif", " \n", "empty"),
        ("a.cif", ZIRCONIA + "\0", "NUL"),
        ("POSCAR", POSCAR.replace("Mg O\n", "").replace("magnesia", "CO on BN"), "elements are not named"),
        ("POSCAR", POSCAR + "0.2 0.2 0.2\n", "add up to 2"),
        ("POSCAR", POSCAR.replace("1 1", "1 2"), "add up to 3"),
        ("POSCAR", POSCAR.replace("1 1", "1 99999999999"), "limit"),
        ("POSCAR", POSCAR.replace("Direct\n", ""), "Direct or Cartesian"),
        ("POSCAR", POSCAR.replace("-0.5 0.5 0.5", "1 0 0"), r"coincident atoms \(Mg \(atom 0\) and O"),
        ("a.xyz", "2\n\nMg 0 0 0\nO 2 0 0\n", r"\(sites Mg, O\) has no cell"),
        ("a.xyz", XYZ.replace("2\n", "3\n"), "announces 3 atoms, but 2"),
        ("a.xyz", XYZ.replace("2\n", "1\n"), "Line 4 should give a number of atoms"),
        ("a.xyz", XYZ.replace('0.0" P', "0.0 P"), "cell on line 2"),
        ("a.cif", ZIRCONIA.replace("O1 ", "'O1 "), "quotation is not closed"),
        ("a.xyz", XYZ.replace("Mg", "X"), "chemical symbol"),
        ("a.xyz", XYZ.replace("-2.1", "nan"), "Line 4 has 'nan'"),
        ("a.lmp", LAMMPS.replace("Masses\n\n1 24.305\n2 15.999", ""), "element of atom type 2"),
        ("a.lmp", LAMMPS.replace("24.305", "1.0"), "element of atom type 1"),
        ("a.lmp", LAMMPS.replace("24.305", "40"), "element of atom type 1"),
        ("a.lmp", LAMMPS.replace("24.305", "24.305 # O"), "named O but has the mass of Mg"),
        ("a.lmp", LAMMPS.replace("0.0 2.572 ylo yhi", ""), "no complete cell"),
        ("a.lmp", LAMMPS.replace("xy xz yz", "xy zx yz"), "Line 8 is not a header line"),
        ("a.lmp", LAMMPS.replace("2 atoms", "1 atoms"), "announces 1 atoms"),
        ("a.lmp", LAMMPS.replace(" # charge", "").replace("-2.0", "1").replace("2.0", "2"), "atom style"),
        ("a.traj", "junk", "damaged|not recognised"),
        ("a.txt", "junk", "not recognised"),
        ("a.cif.gz", "junk", "damaged"),
    ],
    ids=lambda value: value[:24],
)
def test_refusal_names_the_file_and_the_cause(read, name, text, message):
    with pytest.raises(ValueError, match=f"{name}: .*(?:{message})"):
        read(text, name)


def test_missing_file_and_folder(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"none\.cif"):
        crystal(str(tmp_path / "none.cif"))
    with pytest.raises(IsADirectoryError):
        crystal(tmp_path)


def test_size_limit_holds_for_compressed_files_too(read, tmp_path):
    with (tmp_path / "a.cif").open("wb") as stream:
        stream.truncate(201 * 2**20)  # It takes no room on the disk.
    with pytest.raises(ValueError, match="limit of 200 MB"):
        crystal(tmp_path / "a.cif")
    with pytest.raises(ValueError, match="limit of 200 MB"):
        read(201 * gzip.compress(b"\n" * 2**20), "a.cif.gz")


def test_molecules_slabs_and_frames(tmp_path):
    water, slab = molecule("H2O"), fcc111("Cu", (1, 1, 3), vacuum=5)
    slab.info.clear()
    slab.set_constraint(FixAtoms([0]))
    ase.io.write(tmp_path / "water.xyz", [molecule("CO"), water], format="xyz")
    with pytest.warns(UserWarning, match="2 frames"):
        atoms = read_structure(tmp_path / "water.xyz")
    assert_same(atoms, water)
    assert not atoms.pbc.any()
    for name in ("slab.extxyz", "POSCAR"):
        slab.write(tmp_path / name)
        assert list(read_structure(tmp_path / name).constraints[0].index) == [0]
    assert read_structure(tmp_path / "slab.extxyz").pbc.tolist() == [True, True, False]
    with pytest.warns(UserWarning, match="holds some atoms fixed"):
        assert not crystal(tmp_path / "POSCAR").constraints


def test_a_label_is_not_taken_for_a_fortran_number(tmp_path):
    path = tmp_path / "labels.extxyz"
    path.write_text("2\nProperties=species:S:1:pos:R:3:site_labels:S:1\nO 0 0 0 8d2\nO 2d0 5d-1 0.1D1 8e2\n")
    atoms = read_structure(path)
    assert atoms.arrays["site_labels"].tolist() == ["8d2", "8e2"]
    assert atoms.positions[1].tolist() == [2, 0.5, 1]
