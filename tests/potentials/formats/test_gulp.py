"""GULP's potentials, against the formulas in the help file and the input routines of GULP 6.1."""

import re
import warnings
from pathlib import Path

import numpy as np
import pytest

from relax.potentials import Angle, Buckingham, ForceFieldWarning, FourRangeBuckingham, Shell, load

from ..systems import short_range

FILES = Path(__file__).parents[1] / "files"
RIGID = "species\nMg 2\nO -2\n"
SHELL = "species\nMg 2\nO core 1\nO shel -3\nspring\nO 70\n"
R = np.array([1.3, 1.9, 2.4, 3.3, 4.9, 5.1, 7.9, 8.1])


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "model.lib").write_text(text, encoding="utf-8")
        return load(tmp_path / "model.lib", **options)

    return read


def buck(r):
    return 900 * np.exp(-r / 0.3) - 5 / r**6


def morse(r):
    return 0.5 * ((1 - np.exp(-1.5 * (r - 2))) ** 2 - 1)


def well(m, n, zero):
    c1, c2 = n / (m - n), m / (m - n)
    if zero:
        c1, c2 = c1 * (m / n) ** (m / (m - n)), c2 * (m / n) ** (n / (m - n))
    return 0.1 * (c1 * (2 / R) ** m - c2 * (2 / R) ** n)


def test_sample_library_loads_without_a_note():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert load(FILES / "magnesia.lib") == load("mgo-shell")
        angle = Angle(("O", "Si", "O"), 2.097, 109.47, cutoffs=(1.8, 1.8, 3.2))
        assert load(FILES / "three_body.lib").terms == (angle,)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("buck\nMg O 900 0.3 5 8", buck(R)),
        ("BUCKINGHAM mg CORE o core 900 0.3 5 0 8", buck(R)),
        ("buck\n8 12 900 0.3 5 8 1 0 1", buck(R)),
        ("buck inter\nMg X 9.0D2 & # comment\n\n0.3 5 2 8 1 0 1", buck(R) * (R > 2)),
        ("buck\nMg O 400 0.3 5 8\nO Mg 500 0.3 0 8", buck(R)),
        ("buck\nMg O 0 0 5 8", -5 / R**6),
        ("buck kcal\nMg O 900 0.3 5 8", buck(R) / 23.060548),
        ("buck kjmol\nMg O 900 0.3 5 8", buck(R) / 96.485332),
        ("buck ener\nMg O 900 0.3 5 8", buck(R) - buck(8)),
        ("buck grad\nMg O 900 0.3 5 8", buck(R) - buck(8) - (R - 8) * (30 / 8**7 - 3000 * np.exp(-8 / 0.3))),
        ("buck\nMg O 900 0.3 5 8\ncutp 5", buck(R) * (R < 5)),
        ("cutp 5\nbuck\nMg O 900 0.3 5 8\ncutp au 20", buck(R)),
        ("buck ener\nMg O 900 0.3 5 8\ncutp 5", (buck(R) - buck(8)) * (R < 5)),
        ("buck au\nMg O 900 0.3 5 8", buck(R) * 27.211386),
        ("buckingham_potential kc both\nMg c O c 900 0.3 5 8", buck(R) / 23.060548),
        ("intra\nboth\nbuck\nMg O 900 0.3 5 8", buck(R)),
        ("lenn eps zer\nMg O 0.1 2 8", well(12, 6, zero=True)),
        ("morse\nMg O 0.5 1.5 2 8", morse(R)),
        ("morse\nMg O 0.5 1.5 2 8 1 1 0", morse(R)),
        ("morse\nMg O 0.5 1.5 2 0.0 8", morse(R)),
        ("morse\nMg O 0.5 1.5 2 1.0 8", morse(R) + 4 * 14.399645 / R),
        ("morse kcal\nMg O 0.5 1.5 2 0.5 2 8 0 0 0", (morse(R) / 23.060548 + 2 * 14.399645 / R) * (R > 2)),
        ("morse zero\nMg O 0.5 1.5 2 8", morse(R) + 0.5),
        ("harmonic\nMg O 3 2 8", 1.5 * (R - 2) ** 2),
        ("harm k4\nMg O 3 48 2 1 8 0 1 0", 1.5 * (R - 2) ** 2 + 2 * (R - 2) ** 4 + 4 * 14.399645 / R),
        ("harm k3 k4 kcal\nMg O 0 6 0 2 0 3 8", (R - 2) ** 3 * (R > 3) / 23.060548),
        ("general\nMg O 900 0.3 5 8", buck(R)),
        ("general 1\nMg O 900 0.3 5 8", 900 * np.exp(-R / 0.3) / R - 5 / R**6),
        ("general 2 8\nMg O 900 0.3 5 2 8 1 0 0", (900 * np.exp(-R / 0.3) / R**2 - 5 / R**8) * (R > 2)),
        ("coulomb\nMg O 8", 4 * 14.399645 / R),
        ("coulomb_subtract\nMg O 2 8", 4 * 14.399645 / R * (R > 2)),
        ("coul\nMg O 0.5 0 8 1", 2 * 14.399645 / R),
        ("buck x13\nMg O 900 0.3 5 8", buck(R)),
        ("lennard\nMg O 100 20 8", 100 / R**12 - 20 / R**6),
        ("lenn 9 4\nMg O 100 20 2 8 1 1", (100 / R**9 - 20 / R**4) * (R > 2)),
        ("lennard-jones 12 6 Mg O 100 0 8 0 0", 100 / R**12),
        ("lennard epsilon\nMg O 0.1 2 8", well(12, 6, zero=False)),
        ("lennard epsi zero\nMg O 0.1 2 8", well(12, 6, zero=True)),
        ("lennard epsilon 9 6\nMg O 0.1 2 8", well(9, 6, zero=False)),
        ("lennard zero 9 6 epsilon kjmol\nMg O 0.1 2 0 8", well(9, 6, zero=True) / 96.485332),
        ("polynomial\n2\nMg O 1 −2 3 8", 1 - 2 * R + 3 * R**2),
        (
            "poly\n1\nMg O 1 2 0 2 5\n2\nMg O 0 0 3 0 5 8 1 1 1",
            (1 + 2 * R) * (R > 2) * (R < 5) + 3 * R**2 * (R > 5),
        ),
        ("poly harm\n2\nMg O 1 2 3 5 2 8 0 0 0 0", (R - 5) ** 2 * (1 + 2 * R + 3 * R**2) * (R > 2) * (R < 5)),
        ("poly kcal\n1\nMg O 1 2 1.5 0 8", (1 + 2 * (R - 1.5)) / 23.060548),
        (
            "buck4\nMg O 11272.6 0.1363 134 1.2 2.1 2.6 8",
            FourRangeBuckingham(11272.6, 0.1363, 134, 1.2, 2.1, 2.6)(R)[0],
        ),
    ],
)
def test_potentials(read, text, expected):
    model = read(RIGID + text)
    energies = short_range(model, "Mg", "O")(R)[0]
    np.testing.assert_allclose(energies, expected * (R < 8), rtol=1e-6, atol=1e-14)


def test_urania(read):
    text = """species 4
        U core -2.51
        U shel 6.51
        O core 2.40
        O shell -4.40
        buck
        U shel O shel 1027.5967 0.402616 0.0 0.0 15.0
        buck4
        O shel O shel 11272.6 0.1363 134.0 0.0 1.2 2.1 2.6 15.0 0 0 0 0
        spring
        U 110.75343
        O 296.2"""
    assert read(text) == load("uo2-shell")


@pytest.mark.parametrize(
    ("row", "spring", "quartic"),
    [
        ("O 70 1", 70, 0),
        ("O shel 70 500", 70, 500),
        ("O 70 500 1 0", 70, 500),
        ("O 70 1.0", 70, 0),
        ("O s 70 1.5", 70, 1.5),
        ("O 30\nO 40", 70, 0),
    ],
)
def test_springs(read, row, spring, quartic):
    assert read(SHELL.replace("O 70", row)).shells == {"O": Shell(-3, spring, quartic)}


def test_a_term_on_a_core_stays_there(read):
    with pytest.warns(ForceFieldWarning, match="line 8: this term acts on the core of O"):
        model = read(SHELL + "buck\nMg O 900 0.3 0 8\nO shel Mg 100 0.3 0 8")
    assert dict(model.pairs) == {
        ("Mg", "O core"): Buckingham(900, 0.3, cutoff=8),
        ("Mg", "O"): Buckingham(100, 0.3, cutoff=8),
    }


def test_an_unlikely_coulomb_subtraction_is_pointed_out(read):
    with pytest.warns(ForceFieldWarning, match="1.5 is read as the Coulomb subtraction"):
        read(RIGID + "morse\nMg O 0.5 1.5 2 1.5 8")


def test_labels_of_one_element(read):
    expected = read(RIGID + "buck\nMg O 900 0.3 0 8")
    labelled = "species\nMg_2+ 2\nO1 -2\nO2 -2\nbuck\n"
    assert read(labelled + "Mg_2+ O 900 0.3 0 8") == expected
    assert read(labelled + "Mg O1 900 0.3 0 8\nO2 Mg 900 0.3 0 8") == expected
    for text in (labelled + "Mg O1 900 0.3 0 8", labelled.replace("O2 -2", "O2 -1") + "Mg O 900 0.3 0 8"):
        assert read(text).species == ("Mg", "O1", "O2")
        assert read(text, species=["O1"]) == expected


def test_a_library_of_oxidation_states(read):
    text = (
        "species\nZr_4+ 4\nMn_2+ 2\nMn_3+ 3\nO -2\nbuck\nZr_4+ O 1 1 0 8\nMn_2+ O 2 1 0 8\nMn_3+ O 3 1 0 8\n"
    )
    with pytest.warns(ForceFieldWarning, match=r"left out Mn; .*Mn_2\+, Mn_3\+ with .*species="):
        assert read(text).charges == {"Zr": 4, "O": -2}
    model = read(text, species=["Mn_3+"])
    assert (model.charges["Mn"], model.pairs["Mn", "O"].A) == (3, 3)
    model = read(text, species=["Mn_2+", "Mn_3+"])
    assert model.charges == {"Zr": 4, "Mn_2+": 2, "Mn_3+": 3, "O": -2}
    assert (model.pairs["Mn_2+", "O"].A, model.pairs["Mn_3+", "O"].A) == (2, 3)
    assert read(re.sub("Zr.*\n", "", text)).charges == {"Mn_2+": 2, "Mn_3+": 3, "O": -2}
    with pytest.raises(ValueError, match="no label 'Mn_4"):
        read(text, species=["Mn_4+"])


def test_neutral_atoms_need_no_species_but_an_oxide_does(read):
    assert read("lennard epsilon zero\nAr Ar 0.01 3.4 9").charges == {"Ar": 0}
    with pytest.raises(ValueError, match="line 2: Mg has no charge"):
        read("buck\nMg O 900 0.3 0 8")


def test_harmless_options_are_skipped_with_a_note(read):
    text = (
        "opti prop\ntitle\nbuck & three, to the\nEnd of time\ntitle 1\nthree\nname\nspring\n"
        f"{RIGID}maxcyc\n500\nignore\nthree\nerongi\nobservables\nelastic\n1 1 300\nend\npressure 0 GPa\n"
        "dump x.grs\nbuck\nMg O 900 0.3 0 8\nstart\nthree\n"
    )
    with pytest.warns(ForceFieldWarning, match="skipped property, maxcyc, ignore, observables, dump"):
        assert read(text) == read(RIGID + "buck\nMg O 900 0.3 0 8")


@pytest.mark.parametrize(
    ("text", "line", "named"),
    [
        ("torsion", 1, "'torsion'"),
        ("cosh-spring\nO 1 1", 1, "'cosh-spring'"),
        ("botwobody\nMg Mg 1 1 1 1 2 3", 1, "Tersoff's bond order, which is not supported; give"),
        ("meam_density power 6", 1, "MEAM, which is not supported; give the workflows an ASE calculator"),
        ("reaxFF1_radii", 1, "ReaxFF"),
        ("keyword qeq", 1, "variable charges"),
        ("pressure 10 psi", 1, "'pressure'"),
        ("cutp 8 linear 1", 1, "after 'cutp'"),
        ("buck intra\nMg O 1 1 1 8", 1, "'intra'"),
        ("buck 0.5\nMg O 1 1 1 8", 1, "0.5"),
        ("lennard combine\nMg O 8", 1, "'combine'"),
        ("poly harmonic\n1\nMg O 1 1 8", 3, "r0 [rmin] rmax"),
        ("general\nMg O 1 1 -1 8", 2, "negative"),
        ("buck", 1, "no rows"),
        ("buck\nMg O shel 900 0,3 0 8", 2, "comma"),
        ("buck\nMg O shel 900 0.3 0", 2, "A rho C [rmin] rmax"),
        ("buck\nMg O shel 900 0.3 0 0 8 1", 2, "6 numbers"),
        ("buck\nMg O shel 900 0.3 0 0 8 1 2 0", 2, "8 numbers"),
        ("buck\nMg O shel 900 -0.3 0 8", 2, "rho"),
        ("buck\nMg O shel 1e999 0.3 0 8", 2, "too large"),
        ("buck\nMg O shel 900 0.3 0 9 8", 2, "rmin"),
        ("buck\nMg O shel 900 0.3 0 1e9", 2, "limit"),
        ("buck\nMg O shel 900 0.3 0 &", 2, "cut short"),
        ("buck\nMg O bshe 900 0.3 0 8", 2, "breathing"),
        ("buck\nMg shel O shel 900 0.3 0 8", 2, "Mg has no shell"),
        ("buck\nO core O shel 900 0.3 0 8", 2, "only a spring"),
        ("buck\nLi O shel 900 0.3 0 8", 2, "Li has no charge"),
        ("poly\nMg O 1 1 8", 2, "order"),
        ("lennard zero\nMg O 1 1 8", 2, "'epsilon'"),
        ("print 1\nMg O 900 0.3 0 8", 2, "no option"),
        ("spring\nMg 10", 2, "shell of Mg has no charge"),
        ("intra\nbuck\nMg O 1 1 1 8", 2, "'intra'"),
        ("buck\nMg O s 900 0.3 0 8", 2, "found 's'"),
        ("buck kcal au\nMg O 1 1 1 8", 1, "two units"),
        ("keyword noelectrostatics", 1, "'noelectrostatics'"),
        ("keyword preserve_Q", 1, "'preserve_Q'"),
        ("species\nLi core 2\nLi shel -1", 2, "no 'spring'"),
        ("title\nunfinished", 1, "never closed"),
        ("variables\nbuck\nMg O 1 1 1 8\nend", 1, "missing 'end'"),
        ("library absent", 1, "cannot find 'absent'"),
        ("library model", 1, "includes itself"),
    ],
)
def test_refused_by_name_and_line(read, text, line, named):
    with pytest.raises(ValueError, match=f"line {6 + line}: .*{re.escape(named)}"):
        read(SHELL + text)


def test_library_from_the_environment(read, monkeypatch):
    monkeypatch.setenv("GULP_LIB", str(FILES))
    assert read("library\nmagnesia nodump") == load("mgo-shell")


def test_one_number_before_a_polynomials_cutoff_is_its_origin(read):
    with pytest.warns(ForceFieldWarning, match="line 6: 1.5 is read as r0"):
        model = read(RIGID + "poly\n1\nMg O 1 2 1.5 8")
    assert model == read(RIGID + "poly\n1\nMg O 1 2 1.5 0 8")


def test_only_k2_takes_the_springs_unit(read):
    with pytest.warns(ForceFieldWarning, match="k4 is read in eV"):
        shell = read(SHELL.replace("spring\nO 70", "spring au\nO 2 500")).shells["O"]
    assert (shell.spring, shell.quartic) == pytest.approx((54.422772, 500))


def test_gold_is_not_taken_for_atomic_units(read):
    assert read("lennard Au Au 100 20 8") == read("lennard\nAu Au 100 20 8")


def test_the_last_charge_wins(read):
    with pytest.warns(ForceFieldWarning, match="line 5: Mg gets the charge 3, .* not the 2 of .*line 2"):
        assert read(RIGID + "species\nMg 3").charges["Mg"] == 3


@pytest.mark.filterwarnings("ignore::relax.potentials.ForceFieldWarning")
@pytest.mark.parametrize(
    "text",
    [
        "lib oxide\nlibrary oxide.lib",
        "library oxide\nspecies\nMg 1\nO -1\ncutp 2",
        "library cation anion",
        "species\n2\nMg 2\nO -2\ntitle magnesia\nby Lewis\nendtitle\nlibrary oxide",
    ],
)
def test_a_library_is_read_once_and_last(read, tmp_path, text):
    oxide = RIGID + "buck\nMg O 900 0.3 0 8\ncutp 7\n"
    (tmp_path / "oxide.lib").write_text(oxide)
    (tmp_path / "cation.lib").write_text(oxide.replace("O -2\n", ""))
    (tmp_path / "anion.lib").write_text("species\nO -2")
    assert read(text) == read(oxide)


def test_a_librarys_name_excludes_its_rows_for_the_plain_element(read, tmp_path):
    (tmp_path / "oxide.lib").write_text("species\nO_2- -2\nbuck\nMg O_2- 900 0.3 0 8\nMg O 5 1 0 8")
    with pytest.warns(ForceFieldWarning, match="terms for plain O are not used"):
        model = read("cell 4 4 4 90 90 90\nfrac\nMg 0 0 0 2\nO .5 .5 .5\nspecies\nO core O_2-\nlibrary oxide")
    assert model == read(RIGID + "buck\nMg O 900 0.3 0 8")


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("regi prop dist comp nodsymm bulk_no\n", "'bulk_noopt' is not followed"),
        ("cellonly\n", "'cellonly' is not followed"),
        ("cart kcal raman lower\n", "skipped cartesian, kcal, raman, lower_symmetry, which leave the energy"),
        ("Temperature = 300\nswitch rfo gnorm 0.1\nproject 1\nMg O\nmass Mg 25\n", "which leave the energy"),
        ("opti noanisotropic\nmode2a 3\n", "skipped noanisotropic_2b, mode2a, which set approximations"),
        ("opti cg\nshift\n1.0\nvary\nshift\nend\n", "skipped shift, which set approximations or offsets"),
        ("fit\n", "line 1: no fit is made: these are its starting parameters"),
        ("md conv\nensemble nvt 0.1\ntimestep 0.001\nproduction 1 ps\n", "skipped ensemble, time"),
        (
            "md\nvelocities\n1 0.1 0.2 0.3\nshellmass\nO 0.1\npdf\nrmax 5\nend\n",
            "skipped velocities, shellmass",
        ),
        ("cutmany 1.0\n", "skipped cutmany, which set approximations"),
        ("title two lines\nmorse\nMg O 1 1 1 8\nend\n", "'morse' is part of the title"),
    ],
)
def test_what_the_notes_claim(read, text, note):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert read(text + RIGID) == read(RIGID)
    assert any(note in str(warning.message) for warning in caught)
    unchanged = " ".join(str(warning.message) for warning in caught if "unchanged" in str(warning.message))
    assert not re.search("skipped.*(fit|mode2a|noaniso|bulk|cellonly)", unchanged)


def test_a_first_option_is_not_taken_for_keywords(read, tmp_path):
    term = "poly kcal\n1\nMg O 1 2 8\n"
    (tmp_path / "potentials").write_text(term)
    assert read("include potentials\n" + RIGID) == read(RIGID + term)
