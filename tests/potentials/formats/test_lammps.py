"""LAMMPS scripts: the energies that LAMMPS itself gives, and what is refused."""

import re
import tomllib
import warnings
from pathlib import Path

import numpy as np
import pytest
from ase import Atoms

from relax.potentials import Buckingham, ForceFieldWarning, PairCalculator, load

FILES = Path(__file__).parents[1] / "files"
REFERENCE = tomllib.loads((FILES / "lammps_energies.toml").read_text(encoding="utf-8"))
MAGNESIA = """units metal
mass 1 24.305
mass 2 15.999
set type 1 charge 2
set type 2 charge -2
pair_style buck/coul/long 10
pair_coeff 1 1 0 1 0
pair_coeff 1 2 821.6 0.3242 0
pair_coeff 2 2 22764 0.149 27.88
pair_modify shift yes
"""


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "in.model").write_text(text, encoding="utf-8")
        return load(tmp_path / "in.model", **options)

    return read


@pytest.mark.filterwarnings("ignore::relax.potentials.ForceFieldWarning")
@pytest.mark.parametrize("case", REFERENCE["cases"], ids=lambda case: case["name"])
def test_energy_is_that_of_lammps(read, case):
    rows = np.array(re.findall(r"create_atoms (\d) single (\S+) (\S+) (\S+)", REFERENCE["crystal"]), float)
    symbols = [("Mg", "O", "Ca")[int(kind) - 1] for kind in rows[:, 0]]
    atoms = Atoms(symbols, rows[:, 1:], cell=[4.3, 4.4, 4.5], pbc=True)
    atoms.calc = PairCalculator(read(f"units {case['units']}\n{REFERENCE['crystal']}{case['script']}"))
    expected = case["energy"] / (23.060548 if case["units"] == "real" else 1)
    assert atoms.get_potential_energy() == pytest.approx(expected, abs=5e-6)


def test_samples_load_without_a_note():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        zirconia, magnesia = load(FILES / "zirconia.lmp"), load(FILES / "magnesia_real_units.lmp")
    r = np.linspace(1.5, 9, 20)
    for model, bundled in ((zirconia, load("pedone2006")), (magnesia, load("mgo-rigid"))):
        assert (model.cutoff, model.cutoff_mode, len(model.pairs)) == (10, "shift", 2)
        assert model.charges.items() <= bundled.charges.items()
        for pair, potential in model.pairs.items():
            np.testing.assert_allclose(potential(r), bundled.pairs[pair](r), rtol=1e-6)


@pytest.mark.parametrize(
    ("line", "named"),
    [
        ("pair_style meam", "'meam' is not supported; give the workflows an ASE calculator"),
        ("pair_style hybrid/overlay buck 10 tersoff", "tersoff"),
        ("pair_style born/coul/dsf 0.25 9", "use coul/long"),
        ("pair_style born/coul/wolf/cs 0.25 9", "use coul/long"),
        ("pair_style buck 1e9", "limit"),
        ("pair_modify tail yes", "tail yes"),
        ("pair_modify pair buck shift no", "pair buck"),
        ("bond_style morse", "bond_style morse"),
        ("dielectric 4", "dielectric"),
        ("fix 1 all qeq/point 1 10 1e-6 200 file", "qeq/point"),
        ("kspace_modify slab 3", "slab"),
        ("neigh_modify exclude type 1 2", "exclude"),
        ("units lj", "units lj"),
        ("set atom 1 charge 1", "whole types"),
        ("shell cd other\ninclude absent.mod", "shell cd"),
        ('if "1 > 0" then "pair_coeff 1 2 1 1 1"', "'pair_coeff 1 2' could change the model"),
        ('if "$n" then "run 1" elif "$m" "run 2" else "include other"', "'include other' could change"),
        ("jump other.in", "'jump other.in' could change"),
        ("fix 1 all efield 0 0 1", "efield"),
        ("pair_coeff 1 2 821,6 0.3242 0", "comma"),
        ("pair_coeff 1 2 821.6 0.3242", "A rho C"),
        ("pair_coeff 1 2 821.6 -0.3242 0", "rho"),
        ("pair_coeff 1 2 nan 0.3242 0", "nan"),
        ("pair_coeff 1 2 ${A} 0.3242 0", "'A' is not defined"),
        ("pair_coeff 1 2 $(__import__('os').getpid()) 0.3 0", "not a constant"),
        ("pair_coeff 1 2 $(9^9^9^9^9) 0.3 0", "not a constant"),
        ("pair_coeff 1 99999 1 1 1", "limit"),
        ("include absent.mod", "does not exist"),
    ],
)
def test_refused_by_name_and_line(read, line, named):
    with pytest.raises(ValueError, match=f"line 11: .*{re.escape(named)}"):
        read(f"{MAGNESIA}{line}\n")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("units metal\n", "", "does not give its units"),
        ("mass 1 24.305", "mass 1 40", "type 1, Ar or Ca"),
        ("mass 1 24.305", "mass 1 1.0", "cannot tell the element of type 1"),
        ("mass 1 24.305", "mass 1 24.305 # Zr", "called Zr but has the mass of Mg"),
        ("set type 1 charge 2\n", "", r"type 1 \(Mg\) has no charge"),
        ("pair_coeff 1 2 821.6 0.3242 0\n", "", r"\(Mg-O\) have no 'pair_coeff'"),
        ("pair_coeff 1 2 821.6", "variable a equal v_a\npair_coeff 1 2 $a", "refers to itself"),
        ("pair_coeff 1 2 821.6", "variable a equal 2*temp\npair_coeff 1 2 $a", "not a constant"),
    ],
)
def test_incomplete_scripts(read, old, new, message):
    with pytest.raises(ValueError, match=message):
        read(MAGNESIA.replace(old, new))


@pytest.mark.parametrize(
    "coefficients", ["1 1 coul/long", "* * coul/long\npair_coeff 1 2 buck/coul/long 1 1 0"]
)
def test_every_pair_has_coulomb_once(read, coefficients):
    head = (
        MAGNESIA.partition("pair_style")[0]
        + "pair_style hybrid/overlay coul/long 9 buck 9 buck/coul/long 9\n"
    )
    with pytest.raises(ValueError, match="exactly once"):
        read(f"{head}pair_coeff * * buck 1 1 0\npair_coeff {coefficients}\n")


@pytest.mark.parametrize("mass", ["24.3", "24.31 # In g/mol", "1.0 # Mg", "1.0 # Mg2+", "24.305 # magnesium"])
def test_element_from_mass_or_comment(read, mass):
    assert read(MAGNESIA.replace("24.305", mass)) == load("mgo-rigid")


def test_species_and_charges_from_the_caller(read):
    bare = re.sub("(mass|set) .*\n", "", MAGNESIA)
    assert read(bare, species=["Mg", "O"], charges={"Mg": 2, "O": -2}) == load("mgo-rigid")
    with pytest.raises(ValueError, match="2 atom types, but species= names 1"):
        read(bare, species=["Mg"])
    with pytest.raises(ValueError, match="no atom type for 'Zr'"):
        read(MAGNESIA, charges={"Zr": 4})


def test_like_types_merge(read):
    text = MAGNESIA.replace("pair_coeff 1 2", "pair_coeff 1 2*").replace("pair_coeff 2 2", "pair_coeff 2* 2*")
    assert read(text + "mass 3 16\nset type 3 charge -2\n") == load("mgo-rigid")


def test_data_file_and_include(read, tmp_path):
    data = (
        "title\n\n2 atoms\n2 atom types\n0 4 xlo xhi\n\nMasses\n\n1 24.305\n2 15.999\n\n"
        "PairIJ Coeffs # buck/coul/long\n\n1 1 0 1 0\n1 2 821.6 0.3242 0\n2 2 22764 0.149 27.88\n\n"
        "Atoms # full\n\n1 7 1 2.0 0 0 0\n2 7 2 -2.0 2 2 2\n\nVelocities\n\n1 0 0 0\n2 0 0 0\n"
    )
    (tmp_path / "mgo é.data").write_text(data)
    (tmp_path / "style.mod").write_text("pair_style buck/coul/long/omp 10\npair_modify shift yes\n")
    script = 'units metal\ninclude style.mod\nread_data "mgo é.data"\n'
    assert read(script) == load("mgo-rigid")
    (tmp_path / "mgo é.data").write_text(data.replace("\n\nVelocities", "\n3 7 2 -1.9 1 1 1\n\nVelocities"))
    with pytest.raises(ValueError, match="type 2 differ in charge"):
        read(script)


@pytest.mark.parametrize(
    ("old", "new", "note"),
    [
        ("pair_modify", "thermo ${n}\nfix 1 all nvt temp 1 1 1\npair_modify", "skipped thermo, fix"),
        ("pair_coeff 1 1 0 1 0\n", "", "Mg-Mg.* Coulomb term alone"),
        (
            "units",
            "units real\npair_style buck 5\npair_coeff * * 1 1 1\nclear\nunits",
            "line 4: this discards",
        ),
        ("pair_style", "pair_style buck 5\npair_coeff * * 1 1 1\npair_style", "line 8: this discards"),
        ("mass 1", "read_data absent.data\nmass 1", "were not read"),
    ],
)
def test_notes(read, old, new, note):
    with pytest.warns(ForceFieldWarning, match=note):
        assert read(MAGNESIA.replace(old, new)) == load("mgo-rigid")


def test_charges_without_a_coulomb_style_are_dropped_with_a_note(read):
    with pytest.warns(ForceFieldWarning, match="charges are left out"):
        model = read(MAGNESIA.replace("/coul/long", ""))
    assert model.charges == {"Mg": 0, "O": 0}
    assert model.pairs["O", "Mg"] == Buckingham(821.6, 0.3242, cutoff=10)


def test_a_file_that_includes_itself(read):
    with pytest.raises(ValueError, match="includes itself"):
        read("units metal\ninclude in.model\n")


@pytest.mark.filterwarnings("ignore::relax.potentials.ForceFieldWarning")
@pytest.mark.parametrize("name", ["forcefield.inc", "driver.in", "habits.lmp"])
def test_scripts_as_people_write_them(name):
    assert load(FILES / "lammps" / name) == load("mgo-rigid")


def test_species_must_agree_with_masses_and_labels(read):
    with pytest.raises(ValueError, match="type 1 is O in species= but has the mass of Mg"):
        load(FILES / "lammps" / "forcefield.inc", species=["O", "Mg"])
    with pytest.raises(ValueError, match="type 1 is Ca in species= but is called Mg"):
        read(MAGNESIA.replace("mass 1 24.305", "labelmap atom 1 Mg"), species=["Ca", "O"])
    assert read(MAGNESIA.replace("24.305", "40"), species=["Ca", "O"]).species == ("Ca", "O")


@pytest.mark.filterwarnings("ignore::relax.potentials.ForceFieldWarning")
def test_naming_a_style_again(read):
    """LAMMPS 22 Jul 2025 gives equal energies for both pairs of scripts."""
    own_cutoff = MAGNESIA.replace("27.88", "27.88 3.1")
    assert read(own_cutoff + "pair_style buck/coul/long 5 10") == read(
        MAGNESIA.replace("long 10", "long 5 10")
    )
    head = MAGNESIA.partition("pair_style")[0]
    hybrid = (
        "pair_style hybrid/overlay coul/long 10 buck 5\npair_coeff * * coul/long\npair_coeff 1 2 buck 9 1 0\n"
    )
    assert read(f"{head}{hybrid}pair_modify shift yes\n{hybrid}") == read(head + hybrid)


def test_bonds_in_a_data_file_are_reported(read, tmp_path):
    data = (FILES / "lammps" / "origin.data").read_text()
    (tmp_path / "origin.data").write_text(data.replace("8 atoms", "8 atoms\n4 bonds\n0 angles"))
    with pytest.warns(ForceFieldWarning, match="line 4: the model leaves out these 4 bonds") as caught:
        read((FILES / "lammps" / "forcefield.inc").read_text())
    assert len(caught) == 1


def test_files_are_found_where_lammps_runs_and_shell_is_never_run(read, tmp_path):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts" / "all.mod").write_text("include pair.mod")
    (tmp_path / "parts" / "pair.mod").write_text(MAGNESIA.replace("821.6", "1"))
    (tmp_path / "pair.mod").write_text(MAGNESIA)
    with pytest.warns(ForceFieldWarning, match="line 2: 'shell' is never run"):
        assert read(f"units metal\nshell touch {tmp_path}/made\ninclude parts/all.mod") == load("mgo-rigid")
    assert not (tmp_path / "made").exists()


def test_loops_and_conditions_that_leave_the_model_alone(read):
    scan = (
        f"variable i loop 9\nlabel top\nclear\n{MAGNESIA}run 0\n"
        """if "$i > 5" then "print 'a b'" "jump SELF done" elif "$i == 2" quit else "variable j equal 2"\n"""
        "next i\njump in.model top\nlabel done\n"
    )
    with pytest.warns(ForceFieldWarning, match="line 15: loops are not repeated|skipped"):
        assert read(scan) == load("mgo-rigid")
    with pytest.raises(
        ValueError, match=r"line 20: the 'jump' of in.model, line 15 may skip this 'pair_coeff'"
    ):
        read(scan + "quit\npair_coeff 1 2 1 1 1")
    changed = 'variable A equal 821.6\nif "$n" then "variable A equal 900"\n'
    with pytest.raises(ValueError, match="'A' is not a constant"):
        read(changed + MAGNESIA.replace("821.6", "$A"))


@pytest.mark.filterwarnings("ignore::relax.potentials.ForceFieldWarning")
def test_a_class2_bond_is_a_quartic_spring(read, tmp_path):
    (tmp_path / "shells.data").write_text((FILES / "lammps" / "shells.data").read_text())
    text = (FILES / "lammps" / "shells.lmp").read_text().replace("harmonic", "class2")
    text = text.replace("63.014 0.0", "0 63.014 0 10").replace("25.724 0.0", "0 25.724 0 0")
    springs = [(shell.spring, shell.quartic) for shell in read(text).shells.values()]
    assert sorted(springs) == [(51.448, 0), (126.028, 240)]
    with pytest.raises(ValueError, match="cubic"):
        read(text.replace("63.014 0", "63.014 1"))
