"""GULP's `cutp`, against the formulas in the help of GULP 6.1 and the published output of its examples."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from ase import Atoms, units
from ase.build import bulk

from relax._cli.gulp_job import read_job
from relax.potentials import (
    ForceField,
    ForceFieldWarning,
    Molecules,
    Morse,
    PairCalculator,
    load,
)

R = np.array([1.9, 3.3, 4.2, 4.9, 5.5, 5.99, 6.1])
RIGID = "species\nMg 0\nO 0\nbuck\nMg O 900 0.9 50 0 8\n"
NICKEL = "manybody\nNi Ni 0 8\neam_density power 6\nNi 700\neam_functional square_root\nNi 1\n"


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "model.lib").write_text(text, encoding="utf-8")
        return load(tmp_path / "model.lib")

    return read


def dimer_energies(model, formula="MgO"):
    dimers = [Atoms(formula, [[0, 0, 0], [r, 0, 0]], calculator=PairCalculator(model)) for r in R]
    return np.array([dimer.get_potential_energy() for dimer in dimers])


def buck(r):
    return 900 * np.exp(-r / 0.9) - 50 / r**6


def voter(function, m):
    slope = (function(6 + 1e-5) - function(6 - 1e-5)) / 2e-5
    return function(R) - function(6) + 6 / m * (1 - (R / 6) ** m) * slope


X = np.clip((R - 4) / 2, 0, 1)
QUINTIC = 1 - 6 * X**5 + 15 * X**4 - 10 * X**3


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("cutp 6 angs", buck(R)),
        ("cutp 6.0 0.0", buck(R)),
        ("cutp 6 cosine", buck(R)),
        ("cutp 6 2", buck(R) * QUINTIC),
        ("CUTP 6 polynomial 2 Angstroms", buck(R) * QUINTIC),
        ("cutp 6 mdf 2", buck(R) * (1 - X) ** 3 * (1 + 3 * X + 6 * X**2)),
        ("cutp openmm\n6 2", buck(R) * QUINTIC),
        (f"cutp {6 / units.Bohr} {2 / units.Bohr} au", buck(R) * QUINTIC),
        ("cutp 6 cos 2", buck(R) * (1 + np.cos(np.pi * X)) / 2),
        ("cutp 7 cos 1\ncutp 6 2", buck(R) * (1 + np.cos(np.pi * X)) / 2),
        ("cutp 6 exponential", buck(R) * np.exp(-1 / np.abs(6 - R))),
        ("cutp 6 p7", buck(R) * np.polyval([20, -70, 84, -35, 0, 0, 0, 1], R / 6)),
        ("cutp 6 voter", voter(buck, 20)),
        (f"cutp {6 / units.Bohr} voter 8 au", voter(buck, 8)),
    ],
)
def test_every_form(read, tmp_path, line, expected):
    model = read(RIGID + line)
    np.testing.assert_allclose(dimer_energies(model), expected * (R < 6), rtol=1e-7, atol=1e-9)
    model.save(tmp_path / "model.toml")
    assert load(tmp_path / "model.toml") == model


def test_a_shorter_row_keeps_its_own_cutoff(read):
    short = RIGID.replace("0 8", "0 5")
    expected = buck(R) * QUINTIC * (R < 5)
    np.testing.assert_allclose(dimer_energies(read(short + "cutp 6 2")), expected, atol=1e-12)
    assert read(short + "cutp 6 1") == read(short + "cutp 6 voter") == read(short)


def test_a_shift_is_tapered_and_a_coulomb_subtraction_is_not(read):
    shifted = read(RIGID.replace("buck", "buck energy") + "cutp 6 2")
    np.testing.assert_allclose(dimer_energies(shifted), (buck(R) - buck(8)) * QUINTIC, atol=1e-12)
    subtracted = read("species\nMg 1\nO -1\nmorse\nMg O 1 1 2 1 0 8\ncutp 6 2")
    expected = Morse(1, 1, 2)(R)[0] * QUINTIC - 14.399645 / R * (R > 6)
    np.testing.assert_allclose(dimer_energies(subtracted), expected, atol=1e-6)


def test_voters_taper_gives_the_pair_energy_of_gulps_silver(read):
    """Example 35 of GULP 6.1. Its eam_potential_shift is 2g·r⁶·(e^(−βr) + 2⁹e^(−2βr)), with g in hartree."""
    g, beta = 10.426298 * 27.211654, 3.906  # GULP's hartree is 27.211654 eV.
    shift = f"general -6\nAg Ag {2 * g} {1 / beta} 0 0 5.542\nAg Ag {1024 * g} {0.5 / beta} 0 0 5.542\n"
    silver = bulk("Ag", a=4.09, cubic=True)
    silver.calc = PairCalculator(
        read(f"morse\nAg Ag 0.6721 1.826 2.57 0 0 5.542\n{shift}cutp 5.542 voter 20")
    )
    assert silver.get_potential_energy() == pytest.approx(89.74197175, abs=1e-4)


def test_the_mdf_taper_gives_the_pair_energy_of_gulps_molecular_crystal():
    """Example 75 of GULP 6.1, whose molecules are longer than a model expects by default."""
    job = read_job(Path(__file__).parents[1] / "files" / "gulp" / "norleucine.gin")
    terms = [replace(term, size=11.0) if isinstance(term, Molecules) else term for term in job.model.terms]
    job.host.calc = PairCalculator(replace(job.model, terms=terms))
    assert job.host.get_potential_energy() == pytest.approx(-18.39400786, abs=1e-5)


@pytest.mark.parametrize(
    ("line", "density"),
    [("cutp 6 mdf 2", 700 / R**6 * QUINTIC), ("cutp 6 voter 8", voter(lambda r: 700 / r**6, 8))],
)
def test_two_tapers_also_act_on_densities(read, line, density):
    expected = -2 * np.sqrt(density * (R < 6))
    np.testing.assert_allclose(dimer_energies(read(NICKEL + line), "Ni2"), expected, atol=1e-6)


def test_the_other_tapers_leave_densities_alone_and_say_so(read):
    with pytest.warns(ForceFieldWarning, match="line 7: the densities are not tapered"):
        assert read(NICKEL + "cutp 6 cosine 2") == read(NICKEL + "cutp 6")


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("cutp 6 sine 2", "line 6: 'sine' is not supported after 'cutp'"),
        ("cutp 6 2 1", "at most one more number"),
        ("cutp -6", "positive cutoff"),
        ("cutp 6 voter 0", "cannot be zero"),
        ("cutp 6 2\ncutp 7", "line 7: GULP would keep the taper of an earlier 'cutp'"),
        (
            "cutp 6 exp\nspecies\nO shel -1\nspring\nO 70",
            "line 6: GULP's exponential taper would also weaken",
        ),
    ],
)
def test_refusals(read, lines, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        read(RIGID + lines)


@pytest.mark.parametrize("shape", ["quintic", "septic", "cosine", "exponential"])
def test_a_tapered_form_has_its_derivatives_and_needs_no_other_ending(shape):
    entry = {
        "species": ["Mg", "O"],
        "form": "tapered",
        "potential": {"form": "buckingham", "A": 900, "rho": 0.9, "C": 50},
        "shape": shape,
        "start": 0 if shape == "exponential" else 4,
        "end": 6,
    }
    form = ForceField.from_dict(ForceField({"Mg": 0, "O": 0}).to_dict() | {"pairs": [entry]}).pairs["Mg", "O"]
    differences = (np.array(form(R + 1e-5)) - np.array(form(R - 1e-5))) / 2e-5
    np.testing.assert_allclose(form(R)[1:], differences[:2], rtol=1e-5, atol=1e-8)
    model = ForceField(pairs={("Mg", "O"): form}, cutoff_mode="taper")
    np.testing.assert_allclose(dimer_energies(model), form(R)[0], atol=1e-10)
