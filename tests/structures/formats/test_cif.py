"""CIFs that are easily read as another crystal than the one they describe."""

import numpy as np
import pytest

from relax._base.crystals import symmetry
from relax.structures import crystal, read_structure

from .samples import CUBE, DATA, SPINEL, ZIRCONIA, assert_same, cif, named

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

ROCK_SALT = (CUBE, "Mg 0 0 0", "O .5 .5 .5")
TYPED = "label type_symbol fract_x fract_y fract_z"
MAGNETIC = (DATA / "magnetic.cif").read_text()


def typed(kind, extra=""):
    return cif(extra, CUBE, f"A1 {kind} 0 0 0", "Cl1 Cl .5 .5 .5", columns=TYPED)


@pytest.mark.parametrize(
    "group",
    [
        "_space_group_name_H-M_ref 'F m -3 m'",
        "_space_group.name_H-M_ref 'F m -3 m'",
        "_space_group.name_H-M_alt Fm-3m",
        "_space_group_name_H-M_full 'F 4/m -3 2/m'",
        "_symmetry.space_group_name_H-M 'F m -3 m'",
        "_symmetry_space_group_name_H-M F m 3 m",
        "_space_group.IT_number 225",
        "_symmetry.Int_Tables_number 225",
        "_space_group_name_Hall '-F 4 2 3'",
        "_symmetry_space_group_name_Hall -F_4_2_3",
        "_space_group_name_Schoenflies Oh.5",
        "_space_group_name_H-M_alt ?\n_space_group_IT_number 225",
    ],
)
def test_every_tag_for_a_space_group(read, group):
    assert str(read(cif(group, *ROCK_SALT)).symbols) == "Mg4O4"


def test_dotted_tags(read):
    text = ZIRCONIA.replace("_cell_", "_cell.").replace("_atom_site_", "_atom_site.")
    assert_same(read(text), crystal("m-ZrO2"))


@pytest.mark.parametrize(
    ("group", "image"),
    [
        ("_space_group_name_Hall '-P 1 (x+1/4,y,z)'", (0.4, 0.8, 0.7)),
        (named("P -1") + "\n_space_group_name_Hall '-P 1 (x+1/4,y,z)'", (0.4, 0.8, 0.7)),
        (named("C -1"), (0.6, 0.7, 0.3)),
        ("_space_group_IT_number 14\n_space_group_IT_coordinate_system_code b2", (0.4, 0.7, 0.2)),
        ("_space_group_name_H-M_ref 'P 21/c'\n_space_group_IT_coordinate_system_code b2", (0.4, 0.7, 0.2)),
    ],
)
def test_settings_other_than_the_standard(read, group, image):
    atoms = read(cif(group, (5, 6, 7, 90, 100, 90), "Ar .1 .2 .3"))
    assert np.isclose(atoms.get_scaled_positions(), image).all(axis=1).any()


@pytest.mark.parametrize(
    "text", [MAGNETIC, MAGNETIC.replace("symop_magn_", "symop.magn_").replace("n.", "n_").replace("g.", "g_")]
)
def test_magnetic_operations_and_centrings_place_atoms(read, text):
    atoms = read(text, "a.mcif")
    assert (str(atoms.symbols), symmetry(atoms).number) == ("Ni4O4", 225)


def test_group_under_its_reference_tag_and_an_empty_site():
    assert str(crystal(DATA / "group_tag.cif").symbols) == "Mg4O4"
    with pytest.warns(UserWarning, match="Empty sites .*: O2"):
        assert str(crystal(DATA / "empty_site.cif").symbols) == "Mg4O4"


@pytest.mark.parametrize("formula", ["", "_chemical_formula_sum Si"])
@pytest.mark.parametrize("site", ["Si 0 0 0", "Si .125 .125 .125"])
def test_z_settles_the_origin(read, formula, site):
    atoms = read(
        cif(f"{named('F d -3 m')}\n_cell_formula_units_Z 8\n{formula}", (5.43,) * 3 + (90,) * 3, site)
    )
    assert len(atoms) == 8
    assert np.sort(atoms.get_distances(0, range(8), mic=True))[1] == pytest.approx(5.43 * 3**0.5 / 4)


def test_origin_in_words(read):
    assert len(read(cif(named("F d -3 m (origin choice 2)"), *SPINEL))) == 56


def with_multiplicities(group, magnesium, oxygen):
    columns = "label fract_x fract_y fract_z site_symmetry_multiplicity"
    return cif(group, CUBE, f"Mg 0 0 0 {magnesium}", f"O .5 .5 .5 {oxygen}", columns=columns)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            cif(named("Pm-3m") + "\n_cell_formula_units_Z 4\n_chemical_formula_sum 'Mg O'", *ROCK_SALT),
            "Z = 4",
        ),
        (
            cif(named("Fm-3m") + "\n_cell_formula_units_Z 2\n_chemical_formula_sum 'Mg O'", *ROCK_SALT),
            "Z = 2",
        ),
        (cif(named("P 1") + "\n_cell_formula_units_Z 4", *ROCK_SALT), "Z = 4"),
        (with_multiplicities(named("Pm-3m"), 4, 4), "Mg of the CIF has 1 atoms .* multiplicity is 4"),
        (cif(named("Fm-3m") + "\n_space_group_name_Hall '-P 4 2 3'", *ROCK_SALT), "Hall symbol"),
        (cif(named("Fm-3m") + "\n_cell_modulation_dimension 1", *ROCK_SALT), "modulated"),
        (typed("D"), "Deuterium"),
        (cif("", CUBE, "O 0 0 0 1", columns="label fract_x fract_y fract_z attached_hydrogens"), "hydrogens"),
    ],
    ids=lambda value: value[-12:],
)
def test_contradictions_and_omissions_are_reported(read, text, message):
    with pytest.warns(UserWarning, match=message):
        read(text)


@pytest.mark.parametrize(
    "text",
    [
        with_multiplicities(named("Fm-3m"), 4, 4),
        with_multiplicities(named("Fm-3m"), 48, 48),  # SHELXL's orders of site symmetry
        cif(named("Fm-3m") + "\n_cell_formula_units_Z 4\n_chemical_formula_sum 'Mg4 O4'", *ROCK_SALT),
    ],
    ids=["multiplicities", "SHELXL", "pymatgen"],
)
def test_conventions_that_are_no_contradiction(read, text):
    assert str(read(text).symbols) == "Mg4O4"


@pytest.mark.parametrize(
    ("kind", "extra", "symbol"),
    [
        *((kind, "", "Fe") for kind in ("Fe3+", "Fe+3", "FE", "fe", "Fe2.5+", "Fe(III)", "Fe2+/Fe3+", "Fe1")),
        *((kind, "", "Co") for kind in ("CO", "CO2+", "CO3+")),
        ("NI", "_chemical_formula_sum 'Ni Cl'", "Ni"),
        ("OW", "_chemical_formula_sum 'O Cl'", "O"),
    ],
)
def test_type_symbols_that_are_one_element(read, kind, extra, symbol):
    assert read(typed(kind, extra)).symbols[0] == symbol


@pytest.mark.parametrize("extra", ["", "_chemical_formula_sum 'C N H4 O Cl Mg Fe P S'"])
@pytest.mark.parametrize(
    "kind",
    [
        "NH4",
        "NH4+",
        "OH",
        "OH-",
        "O-H",
        "H2O",
        "Wat",
        "CO3",
        "CO32-",
        "NO3",
        "PO4",
        "SO4",
        "CN",
        "Mg/Fe",
        "Mg,Fe",
        "(Mg,Fe)",
        "MgFe",
        "Mg2+/Fe2+",
        "Mg0.9Fe0.1",
    ],
)
def test_type_symbols_that_are_not(read, kind, extra):
    with pytest.raises(ValueError, match=r"site A1 is (shared|not certain|not an element)"):
        read(typed(kind, extra))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ((DATA / "ammonium.cif").read_text(), "'NH4' of the site N1 is not an element"),
        ((DATA / "shared_site.cif").read_text(), r"M1 is shared \(Mg/Fe\)"),
        (cif("", CUBE, "Mg/Fe 0 0 0"), "shared"),
        (cif("", CUBE, "O-H1 0 0 0"), "not an element"),
        (cif("_cell_formula_units_Z 4", *ROCK_SALT), "no space group"),
        (with_multiplicities("", 4, 4), "no space group"),
        (cif("_space_group_magn.name_BNS Fm-3m", *ROCK_SALT), "only as _space_group_magn_name_bns"),
        (cif("_space_group_ssg_name 'Fm-3m(a00)'", *ROCK_SALT), "only as _space_group_ssg_name"),
        (cif("_space_group_name_H-M_ref Pnma\n_space_group_transform_Pp_abc b,c,a", *ROCK_SALT), "its axes"),
        (cif("_space_group_name_Hall 'Q 7'", *ROCK_SALT), "unknown"),
        (ZIRCONIA + cif("", *ROCK_SALT).removeprefix("data_x"), "given again"),
    ],
    ids=lambda value: value[-12:],
)
def test_refusals(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_cartesian_sites_follow_the_axes_of_the_file(read):
    matrix = np.array([[0, 0.25, 0], [0, 0, 0.25], [0.25, 0, 0]])
    for tag, values in (("fract_tran_matrix_", matrix), ("Cartn_tran_matrix_", np.linalg.inv(matrix))):
        axes = "\n".join(f"_atom_sites_{tag}{i + 1}{j + 1} {x}" for (i, j), x in np.ndenumerate(values))
        atoms = read(cif(axes, CUBE, "Ar .4 .8 1.2", columns="label Cartn_x Cartn_y Cartn_z"))
        assert atoms.get_scaled_positions()[0] == pytest.approx([0.2, 0.3, 0.1])


@pytest.mark.parametrize(("count", "length", "message"), [(6000, 400, "limit"), (4000, 20, "too small")])
def test_too_many_atoms_are_refused_before_any_is_made(read, monkeypatch, count, length, message):
    monkeypatch.setattr("ase.Atoms.__init__", lambda *_, **__: pytest.fail("Atoms were made."))
    rows = [f"O{n} {x} {y} {z}" for n, (x, y, z) in enumerate(np.random.default_rng(0).random((count, 3)))]
    with pytest.raises(ValueError, match=message):
        read(cif(named("Fm-3m"), (length,) * 3 + (90,) * 3, *rows))


def test_choice_of_a_block(read):
    path = DATA / "two_phases.cif"
    for entry in ("lime", "LIME", "data_lime", 1, "1", -1):
        assert str(crystal(path, entry=entry).symbols) == "Ca4O4"
        assert str(read_structure(f"{path}@{entry}").symbols) == "Ca4O4"
    assert str(crystal(f"{path}@0").symbols) == "Mg4O4"
    for entry in (None, 2, "quartz"):
        with pytest.raises(ValueError, match=r"entry= \(0: data_periclase, 1: data_lime\)"):
            crystal(path, entry=entry)
    with pytest.raises(ValueError, match="bundled"):
        crystal("MgO", entry=1)
    with pytest.raises(TypeError, match="entry"):
        crystal(path, entry=1.0)
    # A flaw in another block does no harm, and a block without sites is not counted.
    flawed = "data_global\n_cell_length_a 3\n" + path.read_text().replace("Mg1 Mg", "Mg1")
    assert str(read(flawed, entry=1).symbols) == "Ca4O4"


def test_a_number_that_is_also_the_name_of_another_block(read):
    text = (DATA / "two_phases.cif").read_text().replace("periclase", "1").replace("lime", "2")
    with pytest.raises(ValueError, match="could mean 0: data_1, 1: data_2"):
        read(text, entry="1")
    assert [read(text, entry=entry).symbols[0] for entry in ("data_1", 1, "2")] == ["Mg", "Ca", "Ca"]
