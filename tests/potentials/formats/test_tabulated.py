"""LAMMPS's tables and core-shell inputs, and GULP's embedded atoms."""

import math
import re
import shutil
from pathlib import Path

import pytest
from ase import Atoms
from hypothesis import given, seed, settings

from relax.potentials import ForceFieldWarning, PairCalculator, load
from relax.structures import read_structure

from .tabulated import FILES, MASSES, SCRIPTS, alloy
from .test_any_text import EDITS, check, repeatable

LAMMPS_FILES = Path(__file__).parents[1] / "files" / "lammps"
# From LAMMPS 22 Jul 2025: the energy of `alloy()`, and the x component of the force on its first atom.
EXPECTED = {
    "mixed": (-19.1684334, -0.0361890),
    "alloy": (14.4445688, 0.2849977),
    "fs": (25.8930451, -0.0932813),
    "charged": (16.0466898, -1.0403365),
    "null": (-24.3967463, -0.0587071),
    "replaced": (-14.0823899, -0.9417993),
    "table": (34.0165043, -1.9978521),
}
NICKEL = """
species
Ni core 0
lennard 9 6
Ni core Ni core 1303.09841 0 0 12
manybody
Ni core Ni core 0 12
eam_functional square_root
Ni core 1
eam_density power 6
Ni core 729.6928296
"""


def fill(folder):
    for name, text in {**FILES, "nickel.lib": NICKEL}.items():
        (folder / name).write_text(text)
    for name, text in SCRIPTS.items():
        (folder / f"{name}.lmp").write_text(f"units metal\n{text}\n")
    for name in ("shells.lmp", "shells.data"):
        shutil.copy(LAMMPS_FILES / name, folder)
    return folder


@pytest.fixture
def folder(tmp_path):
    return fill(tmp_path)


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))
    return path


def energy(atoms, model):
    atoms.calc = PairCalculator(model, backend="numpy", accuracy=1e-10)
    return atoms.get_potential_energy()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", SCRIPTS)
def test_scripts_give_lammps_energies(folder, name):
    atoms = alloy()
    # LAMMPS approximates erfc, and interpolates a table's forces apart from its energies.
    tolerance = {"table": 3e-5, "charged": 3e-6}.get(name, 1e-7)
    found = energy(atoms, load(folder / f"{name}.lmp")), atoms.get_forces()[0, 0]
    assert found == pytest.approx(EXPECTED[name], abs=tolerance)


@pytest.mark.parametrize("style", ["alloy", "fs"])
def test_a_file_alone_under_any_name_and_saved(folder, style):
    model = load(folder / f"CuNi.eam.{style}")
    assert energy(alloy(), model) == pytest.approx(EXPECTED[style][0], abs=1e-7)
    assert load(shutil.copy(folder / f"CuNi.eam.{style}", folder / "potential.txt")) == model
    model.save(folder / "saved.toml")
    assert load(folder / "saved.toml") == model
    assert (folder / "saved.toml").stat().st_size < len(FILES[f"CuNi.eam.{style}"])


def test_types_of_one_element_merge_only_if_their_tables_agree(folder):
    script = edit(folder / "alloy.lmp", "Cu Ni", "Cu Ni Cu")
    assert load(script) == load(folder / "CuNi.eam.alloy")
    assert load(script, species=["Cu", "Cu", "Cu"]).species == ("Cu_type1", "Cu_type2", "Cu_type3")


@pytest.mark.parametrize(
    ("file", "old", "new", "script", "message"),
    [
        ("CuNi.eam.fs", "60 0.1 50", "60 0.1 55", "fs", r"CuNi.eam.fs, line \d+: expected a number"),
        ("CuNi.eam.fs", "60 0.1 50 0.1 4.6", "60 0.1 50 0.1", "fs", "CuNi.eam.fs, line 5: expected Nrho"),
        ("CuNi.eam.fs", "2.730963494e+00", "nan", "fs", "line 19: .* the density of Cu but found 'nan'"),
        (
            "CuNi.eam.fs",
            FILES["CuNi.eam.fs"][-330:],
            "",
            "fs",
            r"line \d+: the file ends after \d+ of the 50",
        ),
        ("alloy.lmp", "CuNi.eam.alloy", "CuNi.eam.fs", "alloy", "line 29: expected the atomic number"),
        ("alloy.lmp", "Cu Ni", "Cu Fe", "alloy", "line 3: CuNi.eam.alloy has no element 'Fe'"),
        ("alloy.lmp", "CuNi.eam", "absent", "alloy", "line 3: .*absent.alloy does not exist"),
        ("CuNi.eam.alloy", FILES["CuNi.eam.alloy"], FILES["CuNi.eam.alloy"] + "1\n" * 50, "alloy", "adp"),
        ("pairs.table", "N 120", "N 121", "table", "pairs.table, line 127: row 121 of 121 needs"),
        ("pairs.table", "\n3 1.55", "\n3 1.25", "table", "line 8: the distances of a table must increase"),
        ("table.lmp", "FIRST 4.0", "FIRST 6", "table", "line 6: The cutoff 6 Å lies beyond"),
        ("table.lmp", "FIRST", "FRIST", "table", "has no table 'FRIST'; did you mean 'FIRST'"),
        ("shells.lmp", "25.724 0.0", "25.724 1.0", "shells", "line 17: .* only as the springs of shells"),
        ("shells.lmp", "bond_style", "special_bonds coul 1 1 1\nbond_style", "shells", "its own shell's"),
        ("shells.lmp", "shells.data", "absent.data", "shells", "must come from a data file"),
        ("shells.data", "8 2 15 16\n", "", "shells", "announces 8 bonds, but lists 7"),
    ],
    ids=lambda value: value[:20],
)
def test_faults_are_named(folder, file, old, new, script, message):
    edit(folder / file, old, new)
    with pytest.raises(ValueError, match=message):
        load(folder / f"{script}.lmp")


def test_a_table_with_the_coulomb_term_inside_is_refused(folder):
    commands = "pair_style table linear 100 pppm\npair_coeff * * pairs.table FIRST\nkspace_style pppm 1e-5"
    (folder / "x.lmp").write_text(f"units metal\n{MASSES}set type * charge 1\n{commands}\n")
    with pytest.raises(ValueError, match="beside coul/long"):
        load(folder / "x.lmp")


@pytest.mark.parametrize("name", ["Si.tersoff", "library.meam", "ffield.reax"])
def test_other_families_point_to_calculators(name):
    with pytest.raises(ValueError, match=f"{name} is for the style .* ASE calculator"):
        load(name)


@pytest.mark.parametrize(
    "masses",
    [None, "1 1 # Na core\n2 1 # Cl core\n3 1 # Na shell\n4 1 # Cl shell", "1 22.99\n2 35.45\n3 .1\n4 .1"],
)
def test_cores_and_shells_are_one_ion(folder, masses):
    if masses:
        edit(folder / "shells.data", "1 20.690784\n2 31.905\n3 2.298976\n4 3.545", masses)
    with pytest.warns(ForceFieldWarning, match="skipped"):
        model = load(folder / "shells.lmp")
    atoms = read_structure(folder / "shells.data")
    assert (str(atoms.symbols), model.charges) == ("NaCl" * 4, {"Na": 1, "Cl": -1})
    # From LAMMPS 22 Jul 2025, minimised with the cores fixed. Its /cs styles approximate erfc.
    assert energy(atoms, model) == pytest.approx(-33.53103, abs=1e-4)


R = 2.5
RHO = 729.6928296 / R**6


@pytest.mark.parametrize(
    ("old", "new", "embedding"),
    [
        ("power 6\nNi core 729.6928296", "\nNi Ni 729.6928296 1", -(RHO**0.5)),
        ("power 6\nNi core 729.6928296", "fpower\nNi 3 1.5", -((3 / R**1.5) ** 0.5)),
        ("power 6\nNi core 729.6928296", "expo 2\nNi 3 2 2", -((3 * R**2 / math.e) ** 0.5)),
        ("power 6\nNi core 729.6928296", "gaussian\nNi 3 4 2", -((3 / math.e) ** 0.5)),
        ("power 6\nNi core 729.6928296", "cubic\nNi -4 3.5\nNi 9 2", -2.0),
        ("power 6\nNi core 729.6928296", "baskes\nNi 3 4 2", -((3 / math.e) ** 0.5)),
        (
            "power 6\nNi core 729.6928296",
            "voter\nNi 1 2",
            -((R**6 * (math.e**-5 + 512 * math.e**-10)) ** 0.5),
        ),
        ("Ni core 0 12", "Ni core 0 2", 0.0),
        ("square_root\nNi core 1", "power 3\nNi 2", -2 * RHO ** (1 / 3)),
        ("square_root\nNi core 1", "baskes\nNi 4 0.5 3", 2 * RHO / 3 * math.log(RHO / 3)),
        (
            "square_root\nNi core 1",
            "ban 2\nNi 2 5 3",
            -(2 - math.log(RHO / 3)) * (RHO / 3) ** 0.5 + 5 * RHO / 3,
        ),
        (
            "square_root\nNi core 1",
            "johnson\nNi 2 5 3 1 2 4",
            -(2 - math.log(RHO / 3)) * (RHO / 3) ** 0.5 - 5 * (RHO / 3) ** 2,
        ),
    ],
)
def test_gulps_forms(folder, old, new, embedding):
    dimer = Atoms("Ni2", [(0, 0, 0), (R, 0, 0)])
    path = folder / "nickel.lib"
    head, _, tail = NICKEL.rpartition(old)
    path.write_text(head + new + tail)
    assert energy(dimer, load(path)) == pytest.approx(1303.09841 / R**9 + 2 * embedding, abs=1e-10)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("power 6", "glue", "line 10: 'glue' is not supported"),
        ("Ni core 0 12", "Ni core 0.1 0 12", "line 7: .* no taper"),
        ("eam_functional square_root\nNi core 1\n", "", "Ni gets a density but has no 'eam_functional'"),
    ],
)
def test_gulps_faults(folder, old, new, message):
    with pytest.raises(ValueError, match=message):
        load(edit(folder / "nickel.lib", old, new))


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    return fill(tmp_path_factory.mktemp("tables"))


@pytest.mark.filterwarnings("error", "ignore::relax.potentials.ForceFieldWarning")
@pytest.mark.parametrize(
    ("name", "script"),
    [
        *((name, name) for name in ("Cu.eam", "CuNi.eam.fs", "replaced.lmp", "shells.lmp", "nickel.lib")),
        ("pairs.table", "table.lmp"),
        ("shells.data", "shells.lmp"),
    ],
)
@seed(3)
@settings(repeatable, max_examples=20)
@given(change=EDITS)
def test_damaged_files(scratch, name, script, change):
    original, (place, pattern, new) = (scratch / name).read_text(), change
    words = re.findall(r"\s+|\S+", original)
    place %= min(len(words), 150)  # A table's later numbers are like its first.
    words[place] = pattern.format(words[place], new)
    (scratch / name).write_text("".join(words), "utf-8", errors="replace")
    try:
        check(scratch / script, (scratch / script).read_text("utf-8"), scratch)
    finally:
        (scratch / name).write_text(original)


@pytest.mark.parametrize("word", ["INF", "NAN"])
def test_a_table_of_distance_may_diverge_at_zero(folder, word):
    path = edit(folder / "CuNi.eam.fs", "3.000000000e+00", word)
    assert energy(alloy(), load(path)) == pytest.approx(EXPECTED["fs"][0], abs=1e-7)
    with pytest.raises(ValueError, match=r"line 7: .* embedding energy of Cu but found 'INF'"):
        load(edit(path, "-3.162277660e-01", "INF"))
