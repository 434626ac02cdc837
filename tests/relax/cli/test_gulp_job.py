"""GULP inputs as jobs: the host, and where each defect falls."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

from relax import DefectResult, relax_defect
from relax._cli import main
from relax._cli.gulp_job import read_job
from relax.potentials import ForceFieldWarning, PairCalculator, load
from relax.structures import Interstitial, Substitution, crystal, sites
from relax.structures._interface import is_gulp_input, place

FILES = Path(__file__).parents[2] / "potentials" / "files"
MAGNESIA = "cell 4.2 4.2 4.2 90 90 90\nfrac\nMg 0 0 0\nO 1/2 1/2 1/2\nspace 225\nlibrary magnesia.lib\n"
ZIRCONIA = """cell
5.1505 5.2116 5.3173 90 99.23 90 1 1 1 0 1 0
fractional 3
Zr core 0.2754 0.0395 0.2083 1 1 1
O1 0.0700 0.3317 0.3447 -1.2 1.0 0.0 1 1 1
O2 0.4496 0.7569 0.4792 -1.2
space
P 1 21/C 1
"""


@pytest.fixture
def read(tmp_path):
    shutil.copy(FILES / "magnesia.lib", tmp_path)

    def read(text, model=None):
        (tmp_path / "job.gin").write_text(text, encoding="utf-8")
        return read_job(tmp_path / "job.gin", model and load(model))

    return read


def test_sample():
    with pytest.warns(ForceFieldWarning, match="skipped the radius of region 2a"):
        job = read_job(FILES / "magnesia_li.gin")
    assert (job.defects, job.radius, len(job.notes)) == ([Substitution(0, "Li")], 7, 1)
    assert job.model == load("mgo-shell") == load(FILES / "magnesia_li.gin")
    assert job.host.get_chemical_formula() == "Mg4O4"
    assert is_gulp_input("a b/JOB.GIN")
    assert not is_gulp_input("MgO")


def test_a_job_gives_the_energy_that_python_does(read):
    job = read(MAGNESIA + "centre Mg\nimpurity Li Mg\nsize 4")
    from_file = relax_defect(job.host, job.defects, job.model, radius=job.radius, embedding="frozen")
    direct = relax_defect(
        crystal("MgO"), Substitution("Mg", "Li"), load("mgo-shell"), radius=4, embedding="frozen"
    )
    assert from_file.defect_energy == pytest.approx(direct.defect_energy, abs=1e-6)


@pytest.mark.parametrize("group", ["P 1 21/C 1", "14", "P 21/c"])
def test_labels_and_symmetry(read, group):
    host = read(ZIRCONIA.replace("P 1 21/C 1", group), "pedone2006").host
    np.testing.assert_allclose(host.positions, crystal("m-ZrO2").positions, atol=1e-9)
    assert [(site.label, site.coordination) for site in sites(host)][1:] == [("O1", 3), ("O2", 4)]


@pytest.mark.parametrize(
    ("text", "formula"),
    [
        ("cell 5.6 5.6 5.6 90 90 90\nfrac\nSi 0 0 0\nspace F D 3 M", "Si8"),
        ("cell 5.6 5.6 5.6 90 90 90\nfrac\nSi 1/8 1/8 1/8\nspace 227\norigin 2", "Si8"),
        ("cell 4.76 4.76 12.99 90 90 120\nfrac\nAl 0 0 0.352\nO 0.306 0 1/4\nspace R −3 C", "Al12O18"),
        ("cell 5.13 5.13 5.13 55.3 55.3 55.3\nfrac\nAl .352 .352 .352\nO .556 .944 .25\nspace 167", "Al4O6"),
        ("cell 3.25 3.25 5.2 90 90 120\nfrac\nZn .333 .667 0\nO 1/3 2/3 0.38\nspace 186", "O2Zn2"),
    ],
)
def test_settings(read, text, formula):
    assert read(text, "pedone2006").host.get_chemical_formula() == formula


def test_vectors_cartesian_and_charges_with_the_coordinates(read):
    job = read(
        "vectors au\n0 4 4\n4 0 4\n4 4 0\n1 1 1 0 0 0\ncartesian\nMg 0 0 0 2\nO core 2.1 0 0 1\n"
        "O shel 2.1 0 0 -3\nspring O 70\nbuck Mg O shel 900 0.3 0 8\n"
    )
    np.testing.assert_allclose(job.host.cell, 4 * 0.5291772 * (1 - np.eye(3)), rtol=1e-6)
    np.testing.assert_allclose(job.host.positions, [[0, 0, 0], [2.1, 0, 0]], atol=1e-12)
    assert (job.model.charges, job.model.shells["O"].charge, job.defects) == ({"Mg": 2, "O": -2}, -3, [])


def test_species_pick_from_a_library(read, tmp_path):
    (tmp_path / "états d'Mn.lib").write_text(
        "species\nMg_2+ 2\nMn_2+ 2\nMn_3+ 3\nO -2\nbuck\nMg_2+ O 1 1 0 8\nMn_2+ O 2 1 0 8\nMn_3+ O 3 1 0 8\n"
    )
    text = MAGNESIA.replace("magnesia.lib", "états d'Mn.lib")
    assert read(text).model.charges == {"Mg": 2, "O": -2}
    for lines in ("impurity Mn Mg\nspecies\nMn core Mn_3+", "impurity Mn_3+ Mg"):
        assert read(text + lines).model.pairs["Mn", "O"].A == 3
    with pytest.raises(ValueError, match="line 7: Mn has no charge"):
        read(text + "impurity Mn Mg")


@pytest.mark.filterwarnings("ignore::relax.potentials.ForceFieldWarning")
@pytest.mark.parametrize(
    ("lines", "name", "centres"),
    [
        ("vacancy O", "O vacancy", [[2.1, 2.1, 2.1]]),
        ("centre 2\nvaca\n2", "O vacancy", [[2.1, 2.1, 2.1]]),
        ("vacancy 0 0 0.01", "Mg vacancy", [[0, 0, 0]]),
        ("centre 0 0 0\nvacancy frac\n-1/2 0 0", "O vacancy", [[-2.1, 0, 0]]),
        ("centre Mg\nvacancy 1 0 0", "Mg vacancy", [[0, 0, 0]]),
        ("vacancy Mg\nimpurity Li\u00a0cart 4.2 0 0", "Mg vacancy + Li on Mg", [[0, 0, 0], [4.2, 0, 0]]),
        ("vacancy Mg\nimpurity Li core .5 .5 0", "Mg vacancy + Li on Mg", [[0, 0, 0], [2.1, 2.1, 0]]),
        ("center Mg\ninterstitial Li 3/4 1/4 1/4", "Li interstitial", [[-1.05, 1.05, 1.05]]),
        ("inte O core cart 1 1 1\ninte O shel cart 1 1 1", "O interstitial", [[1, 1, 1]]),
    ],
)
def test_places(read, lines, name, centres):
    job = read(MAGNESIA + lines)
    placement = place(job.host, job.defects)
    assert placement.name == name
    np.testing.assert_allclose(placement.centres, centres, atol=1e-9)


def test_a_label_moves_by_whole_cells_of_the_input_only(read):
    with pytest.warns(ForceFieldWarning, match="line 7: 'size' is measured from each defect"):
        job = read(MAGNESIA + "centre Mg\nvacancy Mg\nvacancy O\nsize 6")
    assert np.linalg.norm(place(job.host, job.defects).centres[1]) == pytest.approx(2.1 * np.sqrt(3))
    assert job.radius == 6


def test_another_model_needs_no_library(read):
    with pytest.warns(ForceFieldWarning, match="line 1: 'cellonly' is not followed"):
        job = read(
            "opti cellonly\n" + MAGNESIA.replace("magnesia", "absent") + "inte Mg .25 .25 .25", "mgo-rigid"
        )
    assert job.model.name == "mgo-rigid"
    assert isinstance(job.defects[0], Interstitial)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("cell", "opti transition\ncell", "line 1: GULP's 'transition'"),
        ("cell", "fit conp\ncell", "line 1: GULP's 'fit'"),
        ("cell", "opti free_energy\ncell", "line 1: GULP's 'free_energy'"),
        (".lib", ".lib\nurey\nMg c O s X s 1 90 2 2 3", "line 7: GULP's 'urey'"),
        (".lib", ".lib\nurey\nLi O O 1 90 2 2 3\nimpurity Li Mg", "line 7: GULP's 'urey'"),
        (".lib", ".lib\nbuck\nMg O N 0.3 0 8", "line 8: expected a number"),
        ("cell 4.2 4.2 4.2 90 90 90\n", "", "has no crystal"),
        ("90 90 90", "90 90", "line 1: 'cell' needs 6 numbers"),
        ("90 90 90", "10 10 90", "line 1: these lengths and angles make no cell"),
        ("4.2 90", "5 90", "line 5: no space group '225' fits"),
        ("225", "231", "line 5: no space group"),
        ("225", "225\norigin 2", "no 'origin 2'"),
        ("225", "225\norigin 0 0 1/4", "line 6: only 'origin 1'"),
        ("Mg 0 0 0", "Mg 0 0 0 2 0.5", "line 3: the site Mg has the partial occupancy 0.5"),
        ("Mg 0 0 0", "Mg 0 0 1/0", "line 3: '1/0' divides by zero"),
        ("Mg 0 0 0", "Mg 0 0 0\nLi 0 0 0", "coincident"),
        ("Mg 0 0 0", "Zr 0 0 0", "line 3: Zr has no charge"),
        ("Mg 0 0 0", "Mg 0 0 0\nMg shel 0 0 0", "line 3: the shell of Mg has no charge"),
        ("library magnesia.lib", "", "has no force field"),
        (".lib", ".lib\ncell 4 4 4 90 90 90", "2 structures; choose one"),
        (".lib", ".lib\nvacancy Zr", "line 7: there is no site Zr; choose one of Mg, O"),
        (".lib", ".lib\nvacancy 3", "line 7: 3 is not the number"),
        (".lib", ".lib\nvacancy .25 .25 .25", "line 7: there is no ion within"),
        (".lib", ".lib\nvacancy Mg\nvacancy Mg", "line 8: The complex uses the site Mg"),
        (".lib", ".lib\nvacancy O shel", "line 7: a core or a shell on its own"),
        (".lib", ".lib\ninterstitial O core .25 .25 .25", "line 7: a core or a shell on its own"),
        (".lib", ".lib\ninterstitial Li .25 .25 .25 fix w", "line 7: expected"),
        (
            ".lib",
            ".lib\ninterstitial O core .25 .25 .25\ninterstitial O shel .25 .25 .25 fix",
            "line 8: a shell cannot be held without its core",
        ),
        (".lib", ".lib\ninterstitial fix", "line 7: "),
        (".lib", ".lib\nimpurity Li Mg fix", "line 7: 'fix' is not supported in 'impurity'"),
        (".lib", ".lib\nimpurity Y Mg", "line 7: Y has no charge"),
        (".lib", ".lib\nsize -1", "line 7: 'size'"),
    ],
)
def test_refusals(read, old, new, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        read(MAGNESIA.replace(old, new))


@pytest.mark.parametrize(
    ("line", "fixed"),
    [
        ("Li .25 .25 .25 fix", (True, True, True)),
        ("Li .25 .25 .25 FIX XZ", (True, False, True)),
        ("Li fix y .25 .25 .25", (False, True, False)),
        ("fix z Li .25 .25 .25", (False, False, True)),
        ("Li frac .25 .25 .25 fix xyz", (True, True, True)),
    ],
)
def test_fix_names_the_axes_that_are_held(read, line, fixed):
    job = read(MAGNESIA + f"interstitial {line}")
    assert job.defects == [Interstitial("Li", (0.25, 0.25, 0.25), fixed=fixed)]


def test_fix_leaves_a_shell_free_and_says_so(read):
    with pytest.warns(ForceFieldWarning, match="line 7: 'fix' holds the core"):
        read(MAGNESIA + "interstitial O .25 .25 .25 fix")


def test_migrate_does_not_take_a_transition_state_for_its_defect(command):
    shutil.copy(FILES / "magnesia.lib", ".")
    job = "trans conp\n" + MAGNESIA + "vacancy 0 0 0\nvacancy 0 .5 .5\ninterstitial Mg 0 .25 .25"
    Path("job.gin").write_text(job, encoding="utf-8")
    status, _, err = command("migrate job.gin")
    assert status == 2 and "has 'transition'" in err


def test_a_transition_state_from_a_job_and_from_the_options(tmp_path, capsys):
    shutil.copy(FILES / "magnesia.lib", tmp_path)
    vacancies = MAGNESIA + "size 3.1\nvacancy 0 0 0\nvacancy 0 .5 .5\n"

    def run(name, text, *options):
        job = tmp_path / "job.gin"
        job.write_text(text, encoding="utf-8")
        out = tmp_path / name
        assert main(["defect", str(job), "--embedding", "frozen", "--out", str(out), *options]) == 0
        result = DefectResult.load(out)
        return result.defect_energy, result.negative_modes

    expected = pytest.approx(
        run("fixed", "trans conp\n" + vacancies + "interstitial Mg 0 .25 .25 fix"), abs=1e-6
    )
    assert "saddle with 1 negative mode" in capsys.readouterr().out
    assert run("free", "trans conp\n" + vacancies + "interstitial Mg .001 .249 .251") == expected
    members = ["--vacancy", "0", "--vacancy", "1", "--interstitial", "Mg", "0", "1/4", "1/4"]
    assert run("options", vacancies, *members, "--fix", "x", "--keep-symmetry") == expected
    inputs = DefectResult.load(tmp_path / "options").inputs()
    assert (inputs["keep_symmetry"], inputs["defect"][-1].fixed) == (True, (True, False, False))


def test_fix_needs_an_interstitial_before_it(capsys):
    assert main(["defect", "MgO", "--model", "mgo-rigid", "--vacancy", "O", "--fix", "x"]) == 2
    assert "--fix must follow the --interstitial" in capsys.readouterr().err


def energy(job):
    job.host.calc = PairCalculator(job.model)
    return job.host.get_potential_energy()


@pytest.mark.filterwarnings("ignore::relax.potentials.ForceFieldWarning")
@pytest.mark.parametrize(
    "name", ["library_overrides_named", "title_end", "cutp_twice", "unused_three", "stepmax", "inter_option"]
)
def test_other_ways_to_write_one_job(name):
    assert read_job(FILES / "gulp" / f"{name}.gin").model == read_job(FILES / "gulp" / "base.gin").model


# The energies follow from GULP's input routines, which were read but not run; each is good to its last digit.
@pytest.mark.parametrize(("name", "expected"), [("base", -165.2565), ("cutp_shift", -165.3441)])
def test_energies(name, expected):
    assert energy(read_job(FILES / "gulp" / f"{name}.gin")) == pytest.approx(expected, abs=5e-5)


def test_short_forms():
    names = ("buck_au", "lennard_eps", "short_c_s", "unit_charges")
    hartree, lennard, short, salt = (read_job(FILES / "gulp" / f"{name}.gin").model for name in names)
    first = hartree.pairs["Mg", "O"]
    assert (first.A, first.rho) == pytest.approx((36.75 * 27.211386, 0.31))
    assert lennard.pairs["O", "O"].terms[1].sigma == 3
    assert (list(short.pairs), list(short.shells)) == ([("Mg", "O")], ["O"])
    assert salt.charges == {"Na": 1, "Cl": -1}


def test_three_numbers_are_flags_where_gulp_expects_them(read):
    text = (FILES / "gulp" / "unit_charges.gin").read_text()
    with pytest.raises(ValueError, match="Na has no charge"):
        read(text.replace("opti conp", "opti"))
    with pytest.warns(ForceFieldWarning, match="optimisation flags are not followed"):
        job = read(text.replace("opti conp", "opti").replace("1 1 0", "1 1 0 0 0 0"))
    assert job.model.charges == {"Na": 1, "Cl": -1}


@pytest.mark.parametrize(
    "rows",
    [
        "three\nLi core O shel O shel 1 90 2 2 3",
        "morse intra\nO shel Li core 1 1 1 8",
        "intra\nbuck\nLi O shel 1 1 1 8\nboth",
        "species\nLi bshe -1 1.2",
    ],
)
def test_an_absent_ion_goes_with_its_unsupported_terms(read, rows):
    """It could otherwise be added as a defect without them."""
    with pytest.warns(ForceFieldWarning, match="left out Li"):
        assert read(MAGNESIA + rows).model.species == ("Mg", "O")


def test_the_parameters_of_a_fit_to_several_structures_load(read, tmp_path):
    with pytest.raises(ValueError, match="GULP's 'fit'"):
        read("fit conp\n" + 2 * MAGNESIA)
    with pytest.warns(ForceFieldWarning, match="starting parameters"):
        assert load(tmp_path / "job.gin") == load("mgo-shell")


def test_the_last_size_wins_and_may_be_in_bohr(read):
    with pytest.warns(ForceFieldWarning, match="line 9: this 'size' replaces the earlier one"):
        assert read(MAGNESIA + "vacancy Mg\nsize 4\nsize au 10").radius == pytest.approx(5.291772)


def test_a_label_of_several_sites_is_pointed_out(read):
    with pytest.warns(ForceFieldWarning, match="O names 2 sites; took the first, on line 5"):
        read(ZIRCONIA + "vacancy O", "pedone2006")


@pytest.mark.parametrize("line", ["pressure 10", "pres 100 kbar", "pressure\n1e4 MPa"])
def test_a_pressure_is_read_in_gpa(read, line):
    assert read(f"opti conp\n{MAGNESIA}{line}").conditions.changed() == {"pressure": pytest.approx(10)}


@pytest.mark.parametrize(
    ("keyword", "options", "length"),
    [("conv", [], 4.2), ("conp", ["--fixed-cell"], 4.2), ("conv", ["--pressure", "0"], 4.262943)],
)
def test_conv_holds_the_cell_unless_an_option_replaces_it(keyword, options, length, read, tmp_path, capsys):
    read(f"opti {keyword}\n{MAGNESIA}")
    assert main(["bulk", str(tmp_path / "job.gin"), "--json", *options]) == 0
    assert json.loads(capsys.readouterr().out)["cell"][0] == pytest.approx(length, abs=1e-6)


@pytest.mark.parametrize(("entry", "length", "pressure"), [("small", 4.2, 0), (1, 4.3, 5), ("large", 4.3, 5)])
def test_one_of_several_structures_is_chosen(entry, length, pressure, read, tmp_path):
    text = f"name small\n{MAGNESIA}name large\n{MAGNESIA.replace('4.2', '4.3')}pressure 5\n"
    with pytest.raises(ValueError, match="0: small, 1: large"):
        read(text)
    job = read_job(tmp_path / "job.gin", entry=entry)
    assert (len(job.host), job.host.cell[0, 0], job.conditions.pressure) == (8, length, pressure)


@pytest.mark.filterwarnings("ignore::relax.potentials.ForceFieldWarning")
@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("Mg 0 0 0", "Mg 0 0 0 2 0.5", "partial occupancy"),
        ("225", "225\nsupercell 2 2 2", "'supercell' is not supported; remove it"),
        ("space 225", "symmetry_cell cubic\nsymmetry_operator\n0 1 0 0\n0 0 1 0\n1 0 0 0", "give 'space'"),
        ("0 0 0\n", "0 0 0 T\ntranslate 0.5 0 0 10\nfrac region 2\n", "'translate'"),
        (
            "cell 4.2 4.2 4.2 90 90 90\nfrac\nMg 0 0 0",
            "svectors\n4 0\n0 4\nsfrac region 1\nMg 0 0 0 %",
            "'svec",
        ),
        ("\nO 1/2", "\ncart region 2 rigid z\nO 1/2", "regions are not supported"),
    ],
)
def test_a_structure_that_cannot_be_run_still_gives_its_model(read, tmp_path, old, new, message):
    with pytest.raises(ValueError, match=message):
        read(MAGNESIA.replace(old, new))
    assert load(tmp_path / "job.gin") == load("mgo-shell")


def test_ditto_repeats_a_structure_without_its_defects(tmp_path):
    shutil.copy(FILES / "magnesia.lib", tmp_path)
    path = tmp_path / "job.gin"
    copies = "ditto\nname high\nditto\npressure 10\nditto structure\nditto 1\nsvectors\n4 0\n0 4"
    path.write_text(f"{MAGNESIA}supercell 1 1 1\npressure 5\nvacancy O\n{copies}")
    jobs = [read_job(path, entry=entry) for entry in (0, 1, "high", 3, 4)]
    assert [job.conditions.changed().get("pressure", 0) for job in jobs] == [5, 5, 10, 0, 5]
    assert [len(job.defects) for job in jobs] == [1, 0, 0, 0, 0]
    assert all(job.host == jobs[0].host and not job.notes for job in jobs)
    path.write_text(f"{MAGNESIA}ditto 2")
    with pytest.raises(ValueError, match="line 7: 'ditto' takes"):
        read_job(path, entry=0)


def test_the_habits_of_input_generators(read, tmp_path):
    (tmp_path / "named.lib").write_text((FILES / "magnesia.lib").read_text().replace("O ", "O_O2- "))
    species = "species\nMg core Mg core\nO core O_O2- core\nO shell O_O2- shell\nlibrary named"
    text = MAGNESIA.replace("frac", "frac region 1").replace("library magnesia.lib", species)
    job = read(text)
    assert (job.host, job.model) == (read(MAGNESIA).host, load("mgo-shell"))
    with pytest.raises(ValueError, match="line 9: expected 'shell' or nothing"):
        read(text.replace("O_O2- shell", "O_O2- core"))


def test_a_dump_file_is_told_from_shelx(tmp_path):
    path = tmp_path / "out.res"
    path.write_text(MAGNESIA)
    assert is_gulp_input(path)
    path.write_text("TITL x\nCELL 1.54 4.2 4.2 4.2 90 90 90\nLATT -1\nSFAC Mg\nMg 1 0 0 0 1\nEND\n")
    assert not is_gulp_input(path)
