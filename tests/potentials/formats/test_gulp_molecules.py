"""GULP's angles, molecules and summed dispersion, against its help file and its input routines."""

import re
from dataclasses import replace

import pytest

from relax.potentials import (
    Angle,
    Buckingham,
    Dispersion,
    InversePower,
    MolecularPair,
    Molecules,
    Morse,
    OutOfPlane,
    Polynomial,
    Shell,
    Torsion,
    load,
)

pytestmark = pytest.mark.filterwarnings("ignore::relax.potentials.ForceFieldWarning")

CARBONATE = "species\nCa 2\nC 1\nO -1\n"
OCO, OCOO, COOO = ("O", "C", "O"), ("O", "C", "O", "O"), ("C", "O", "O", "O")


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "model.lib").write_text(text, encoding="utf-8")
        return load(tmp_path / "model.lib", **options)

    return read


def pair(potential, scope):
    return MolecularPair(("C", "O"), potential, scope)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("three\nC O O 2 120 1.5 2.5", [Angle(OCO, 2, 120, cutoffs=(1.5, 1.5, 2.5))]),
        ("three\nC O Ca 2 120 1.5 3 4 1 0", [Angle(("O", "C", "Ca"), 2, 120, cutoffs=(1.5, 3, 4))]),
        ("three\nC O O 2 120 .5 1.5 1.6 3", [Angle(OCO, 2, 120, cutoffs=(1.5, 1.6, 3), rmins=(0.5, 0, 0))]),
        (
            "three regular regular\nC O O 2 120 &\n.1 1.5 .2 1.6 .3 3",
            [Angle(OCO, 2, 120, cutoffs=(1.5, 1.6, 3), rmins=(0.1, 0.2, 0.3))],
        ),
        ("three bond cosine k3 k4\nC O O 2 3 4 120", [Angle(OCO, 2, 120, k3=3, k4=4, cosine=True)]),
        ("three mol k4\nC c O c O c 2 4 120 1 0 1", [Angle(OCO, 2, 120, k4=4)]),
        ("intra\nthree\nC O O 2 120 2 3", [Angle(OCO, 2, 120, cutoffs=(2, 2, 3), intra=True)]),
        ("three bond\nC O X 2 120", [Angle(("O", "C", end), 2, 120) for end in ("Ca", "C", "O")]),
        ("torsion\nO C O O 1 -2 1.5 1.6 2.5 2.6", [Torsion(OCOO, 1, 2, 180, cutoffs=(1.5, 1.6, 2.5, 2.6))]),
        ("torsion\nO C O O 1 3 0 1.5 1.6 2.5 0", [Torsion(OCOO, 1, 3, cutoffs=(1.5, 1.6, 2.5))]),
        ("torsion molmec\nO C O O 1 2 180 1.8 1.6 2.4 3 0", [Torsion(OCOO, 1, 2, 180)]),
        ("morse molmec\nC O 5 1.2 1.5 0 0 0", [pair(Morse(5, 1.2, 1.5), "bond")]),
        ("buck molmec\nC O 900 0.3 0 8", [pair(Buckingham(900, 0.3, cutoff=8), "x13")]),
        ("four bond\nO C O O 1 -2 180 1", [Torsion(OCOO, 1, 2)]),
        ("keyword fit\ntorsion bond\nO C O O 1 2 1", [Torsion(OCOO, 1, 2)]),
        ("outofplane bond intra\nC cor O cor O cor O cor 8 360", [OutOfPlane(COOO, 8, 360)]),
        ("outofplane\nC O O O 8 1.5 1.5 1.5 1", [OutOfPlane(COOO, 8, cutoffs=(1.5,) * 3)]),
        ("outo\nC O O O 8 9 .5 2 .5 2 .5 2", [OutOfPlane(COOO, 8, 9, cutoffs=(2,) * 3, rmins=(0.5,) * 3)]),
        ("morse intra bond\nC O 5 2 1.2 0", [pair(Morse(5, 2, 1.2), "bond")]),
        ("inter\nharm bond\nO C 4 1.2 1 1", [pair(Polynomial((0, 0, 2), 1.2), "bond")]),
        ("morse bond\nC O 0 2 1.2 1", [pair(InversePower(14.399645, 1), "bond")]),
        ("intra\nbuck x12\nC O 9 .3 0 3", [pair(Buckingham(9, 0.3, cutoff=3), "intra x12")]),
        ("intra\nbuck inter x13\nC O 9 .3 0 3", [pair(Buckingham(9, 0.3, cutoff=3), "inter")]),
        ("lennard x13\nC O 9 0 3", [pair(InversePower(9, 12, cutoff=3), "x13")]),
        ("interatomic\nboth\nbuck\nC O 9 .3 0 3", []),
        ("keyword c6\nbuck\nC O 9 .3 5 2 8\ncutp 4", [Dispersion(("C", "O"), 5, rmin=2)]),
        ("keyword c6\nlennard inter\nC O 0 5 8", [Dispersion(("C", "O"), 5, scope="inter")]),
        ("keyword c6\ngeneral 1 6\nC O 9 .3 5 8", [Dispersion(("C", "O"), 5)]),
        ("keyword c6\nbuck intra\nC O 0 .3 5 2", [pair(InversePower(-5, 6), "intra")]),
        ("keyword c6\nlennard epsilon\nC O 1 3 8", []),
    ],
)
def test_terms(read, text, expected):
    terms = read(f"molecule\n{CARBONATE}{text}").terms
    assert [term for term in terms if not isinstance(term, Molecules)] == expected


def test_units_scale_every_constant(read):
    angle, plane = read(CARBONATE + "three kcal k3\nC O O 2 3 120 2 3\nouto kjmol\nC O O O 8 9 2 2 2").terms
    assert [angle.k, angle.k3] == pytest.approx([2 / 23.060548, 3 / 23.060548])
    assert [plane.k, plane.k4] == pytest.approx([8 / 96.485332, 9 / 96.485332])


@pytest.mark.parametrize(
    ("keywords", "coulomb"), [("molecule", "inter"), ("molq", "all"), ("molmec fix_mol", "x13")]
)
def test_bonds_follow_the_covalent_radii(read, keywords, coulomb):
    text = f"{keywords}\n{CARBONATE}nobond O O\nnobond\nC core C core\n"
    expected = Molecules([("C", "O", 1.8)], coulomb)
    assert read(text + "element\nmass Ca 44\ncova Ca 0.0\nend").terms == (expected,)
    assert read(text + "covalent 20 0\nrtol 1.1").terms == (replace(expected, bonds=[("C", "O", 1.65)]),)
    assert ("Ca", "O", 2.064) in read(text).terms[0].bonds


def test_labels_that_differ_only_beyond_pairs_are_types(read):
    text = "molq\nspecies\nSi 4\nO1 -2\nO2 -2\nbuck\nSi O 900 0.3 0 8\n"
    assert read(text + "three bond\nSi O O 2 109").species == ("Si", "O")
    assert read(text + "nobond Si O2").species == ("Si", "O1", "O2")
    model = read(text + "three bond\nSi O O1 2 109\nthree bond\nSi O O 1 109")
    assert [(term.species[::2], term.k) for term in model.terms_of(Angle)] == [
        (("O1", "O1"), 2),
        (("O1", "O2"), 2),
        (("O1", "O1"), 1),
        (("O1", "O2"), 1),
        (("O2", "O2"), 1),
    ]


def test_a_harmonic_term_within_an_ion_is_its_spring(read):
    model = read("species\nO core 1\nO shel -3\nharmonic\nO core O shel 70 0 0 0 0.6")
    assert (model.shells, dict(model.pairs)) == ({"O": Shell(-3, 70)}, {})


CONNECTED = "molq noautobond\ncell 6 6 6 90 90 90\ncart\nO 0 0 0 0\nH 5 0 0 0\nH 0 {} 0 0\nconnect 1 2\n"


def test_connections_become_lengths(read):
    assert read(CONNECTED.format(1.8)).terms[0].bonds == (("H", "O", 1.1),)
    assert read(CONNECTED.format(1.2) + "connect 3 1 single 0 0 0").terms[0].bonds == (("H", "O", 1.32),)
    with pytest.raises(ValueError, match="line 7: the atoms 1 and 3 are not connected"):
        read(CONNECTED.format(1.0))
    with pytest.raises(ValueError, match="without a space group"):
        read(CONNECTED.format(1.8) + "space 2")


@pytest.mark.parametrize(
    ("text", "line", "named"),
    [
        ("three\nC O O 2 120", 2, "found 2 numbers"),
        ("three\nC O 2.5 120 2 2 3", 2, "label"),
        ("three\nC O O 2 120 2 1 2 2 3", 2, "rmins"),
        ("three\nC O shel O 2 120 2 3", 2, "O has no shell"),
        ("three vessal\nC O O 1 120 1 1 2 2 3", 1, "'vessal'"),
        ("three bond degree\nC O O 1 120", 1, "'degree'"),
        ("inter\nthree\nC O O 2 120 2 3", 2, "'inter'"),
        ("torsion bond\nO C O O 1 2 90", 2, "0 or 180"),
        ("torsion bond\nO C O O 1 0", 2, "whole number"),
        ("torsion bond dreiding\nO C O O 1 2", 1, "'dreiding'"),
        ("morse bond\nC O 5 2 1.2 0 0 1.8", 2, "found 6 numbers"),
        ("buck x14\nC O 9 .3 0 3", 1, "'x14'"),
        ("general mol\nC O 9 .3 0 3", 1, "'mol'"),
        ("buck inter bond\nC O 9 .3 0", 1, "contradict"),
        ("keyword c6\nbuck ener\nC O 9 .3 5 8", 3, "shift"),
        ("keyword c6\nlennard 12 10\nC O 9 5 8", 3, "exponent 6"),
        ("nobond C", 1, "label is missing"),
        ("cova C", 1, "radius"),
        ("rtol 0", 1, "positive"),
    ],
)
def test_refused_by_name_and_line(read, text, line, named):
    with pytest.raises(ValueError, match=f"line {5 + line}: .*{re.escape(named)}"):
        read(f"molecule\n{CARBONATE}{text}")
