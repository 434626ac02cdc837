"""The model as a value, and its TOML format."""

import json
import pickle
import re
import warnings
from dataclasses import FrozenInstanceError, replace
from pathlib import Path

import numpy as np
import pytest

from relax.potentials import (
    BornMayerHuggins,
    Buckingham,
    ForceField,
    ForceFieldWarning,
    FourRangeBuckingham,
    InversePower,
    LennardJones,
    Morse,
    Polynomial,
    Shell,
    Tabulated,
    UserFunction,
    load,
)
from relax.potentials._interface import Particles

from ..systems import short_range

SAMPLE = Path(__file__).parents[1] / "files" / "every_form.toml"
TERM = Buckingham(1280, 0.3)
EVERY_FORM = ForceField(
    charges={"Mg": 2, "O": -2, "Ar": 0},
    pairs={
        ("Mg", "O"): TERM + Morse(0.2, 2.4, 2.1, cutoff=6) + InversePower(1, 12),
        ("O", "O"): FourRangeBuckingham(11272.6, 0.1363, 134, 1.2, 2.1, 2.6),
        ("Mg", "O core"): Polynomial([1, -0.5], r0=1, rmin=0.5, cutoff=3),
        ("Mg", "Mg"): BornMayerHuggins(0.26, 0.317, 2.34, 1.05, 0.5),
        ("Ar", "Ar"): LennardJones(0.0103, 3.405),
        ("Ar", "O"): Tabulated([1, 2, 3, 4], [5, 1, 0.1, 0]),
    },
    shells={"O": Shell(-2.8, 74.92, quartic=1000)},
    cutoff=9,
    cutoff_mode="shift",
    name='é "quoted"',
    source="−1.0D3 # kept as written",
)


def test_equal_when_the_physics_is():
    model = ForceField({"Mg": 2, "O": -2}, {("Mg", "O"): TERM + InversePower(1, 12)})
    same = ForceField(
        {"O": -2.0, "Mg": np.float32(2)},
        {("O core", "Mg"): InversePower(1, 12, cutoff=10) + replace(TERM, cutoff=10)},
        cutoff=7,
        name="other",
    )
    assert (model, hash(model), model.fingerprint) == (same, hash(same), same.fingerprint)
    for change in (
        {"cutoff": 9},
        {"cutoff_mode": "shift"},
        {"charges": {"Mg": 1, "O": -1}},
        {"pairs": {("Mg", "O"): TERM}},
        {"shells": {"O": Shell(-2, 50)}},
    ):
        assert replace(model, **change) != model


def test_immutable_and_picklable():
    charges = {"Mg": 2, "O": -2}
    model = ForceField(charges, {("Mg", "O"): TERM})
    charges["Mg"] = 5
    assert model.charges == {"Mg": 2, "O": -2}
    with pytest.raises(TypeError):
        model.charges["Mg"] = 1
    with pytest.raises(FrozenInstanceError):
        model.cutoff = 1
    assert pickle.loads(pickle.dumps(EVERY_FORM)).to_dict() == EVERY_FORM.to_dict()


def test_terms_act_on_the_shell_unless_the_core_is_named():
    assert Particles(EVERY_FORM, ["O"]).charges == pytest.approx([0.8, -2.8])
    assert short_range(EVERY_FORM, "O core", "Mg").cutoff == 3
    assert short_range(EVERY_FORM, "Mg", "O").cutoff == 9
    assert short_range(EVERY_FORM, "O core", "O core") is short_range(EVERY_FORM, "O core", "O") is None


def test_gaps_are_never_silent():
    model = ForceField({"Mg": 2, "Li": 1, "O": -2}, {("Mg", "O"): TERM})
    with pytest.raises(ValueError, match="no parameters for Y"):
        short_range(model, "Y", "O")
    with pytest.warns(ForceFieldWarning, match="between Li and O"):
        short_range(model, "Li", "O")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert short_range(model, "Li", "Mg") is None
        assert short_range(ForceField({"Na": 1, "Cl": -1}), "Na", "Cl") is None


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({}, ValueError, "empty"),
        ({"charges": {"Mg": 2}, "pairs": {("Mg", "O"): TERM}}, ValueError, "for O but no charge"),
        ({"charges": {"Mg": 2}, "shells": {"O": Shell(1, 1)}}, ValueError, "for O but no charge"),
        ({"charges": {"ZR": 2}}, ValueError, "did you mean 'Zr'"),
        ({"charges": {"O": np.nan}}, ValueError, "charge of O must be finite"),
        ({"charges": ["O"]}, TypeError, "dictionary"),
        ({"pairs": {"Ar-Ar": TERM}}, TypeError, "two species"),
        ({"pairs": {("Ar", "Ar"): (1, 2)}}, TypeError, "needs a potential"),
        ({"pairs": {("Ar", "Ne"): TERM, ("Ne", "Ar"): TERM}}, ValueError, "given twice"),
        ({"pairs": {("Ar", "Ar shell"): TERM}}, ValueError, "has none"),
        ({"pairs": {("Ar", "Ar"): replace(TERM, rmin=11)}}, ValueError, "beyond its cutoff"),
        ({"charges": {"O": 1}, "cutoff_mode": "shifted"}, ValueError, "did you mean 'shift'"),
        ({"charges": {"O": 1}, "cutoff": 0}, ValueError, "positive"),
    ],
)
def test_bad_models(arguments, error, message):
    with pytest.raises(error, match=message):
        ForceField(**arguments)


def test_round_trips(tmp_path):
    EVERY_FORM.save(tmp_path / "modèle 1.txt")
    through_json = ForceField.from_dict(json.loads(json.dumps(EVERY_FORM.to_dict())))
    for model in (load(tmp_path / "modèle 1.txt"), load(SAMPLE), through_json):
        assert model.to_dict() == EVERY_FORM.to_dict()


def test_a_python_function_is_recorded_but_not_saved(tmp_path):
    def model(k):
        return ForceField(pairs={("Ar", "Ar"): UserFunction(lambda r: k * r, lambda r: k, lambda r: 0)})

    assert model(1) == model(1) != model(1.001)
    data = json.loads(json.dumps(model(1).to_dict(), allow_nan=False))
    with pytest.raises(ValueError, match="Python function"):
        ForceField.from_dict(data)
    with pytest.raises(ValueError, match="for Ar-Ar; replace it by Tabulated"):
        model(1).save(tmp_path / "model.toml")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("cutoff_mode", "cutof_mode", "'cutof_mode' in the model; did you mean 'cutoff_mode'"),
        ("[charges]", "[charge]", "did you mean 'charges'"),
        ("format =", "fromat =", "did you mean 'format'"),
        (
            "rho = 0.3\n",
            "roh = 0.3\n",
            "'roh' in the buckingham of entry 1 of 'pairs' (Mg-O); did you mean 'rho'",
        ),
        ("A = 1280", "a = 1280", "did you mean 'A'"),
        ("form =", "from =", "did you mean 'form'"),
        ("spring", "sprnig", "did you mean 'spring'"),
        ('"morse"', '"Mors"', "did you mean 'morse'"),
        ("rho = 0.3\n", "", "'rho' is missing"),
        ("rho = 0.3\n", "rho = 0,3\n", "decimal point"),
        ("rho = 0.3\n", 'rho = "0.3"\n', "must be a number"),
        ("rho = 0.3\n", "rho = nan\n", "must be finite"),
        ("version = 1", "version = 3\nnew = 1", "upgrade"),
        ("version = 1", "", "must start with"),
        ("minim-relax-force-field", "minim-relax-result", "not in the format minim-relax-force-field"),
        ("version = 1", "version = " + "[" * 5000, "nested"),
    ],
    ids=lambda text: text[:20],
)
def test_bad_toml(tmp_path, old, new, message):
    (tmp_path / "bad.toml").write_text(SAMPLE.read_text("utf-8").replace(old, new, 1), "utf-8")
    with pytest.raises(ValueError, match=f"bad.toml: .*{re.escape(message)}"):
        load(tmp_path / "bad.toml")


def test_unknown_names(tmp_path):
    with pytest.raises(ValueError, match="did you mean 'pedone2006'"):
        load("pedone")
    with pytest.raises(FileNotFoundError, match=r"absent\.lib"):
        load("absent.lib")
    with pytest.raises(IsADirectoryError):
        load(tmp_path)
    with pytest.raises(TypeError, match="name or a file"):
        load(3)
    with pytest.raises(ValueError, match="does not apply"):
        load("pedone2006", charges={"O": -2})
