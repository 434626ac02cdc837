import json
from dataclasses import replace

import numpy as np
import pytest

from relax import DefectResult, SizeSeries, binding_energy, frenkel_energy, relax_defect, schottky_energy
from relax.potentials import load
from relax.structures import Interstitial, Vacancy, crystal
from tests.release.comparison import assert_holds

from .helpers import SAMPLES, ignore_split_shells, relaxed

pytestmark = ignore_split_shells
SMALL = {"radius": 3.7, "embedding": "frozen"}


@pytest.fixture(scope="module")
def runs(magnesia):
    defects = {
        "Mg": Vacancy("Mg"),
        "O": Vacancy("O"),
        "Mg_i": Interstitial("Mg", (0.25, 0.25, 0.25)),
        "pair": [Vacancy("Mg"), Vacancy("O")],
    }
    return {name: relaxed(magnesia, defect, **SMALL) for name, defect in defects.items()}


@pytest.mark.parametrize("settings", [SMALL | {"rattle": 0.05, "seed": 3}, {"supercell": (2, 2, 1)}])
def test_a_saved_result_opens_whole_and_repeats(shell_magnesia, tmp_path, settings):
    result = relaxed(shell_magnesia, Vacancy("O"), **settings)
    result.save(tmp_path / "result.json")
    loaded = DefectResult.load(tmp_path / "result.json")
    assert loaded.to_dict() == result.to_dict()
    assert loaded.history == result.history
    assert loaded.atoms == result.atoms
    assert loaded.summary() == result.summary()
    again = relax_defect(**loaded.inputs())
    assert [s.energy for s in again.history] == pytest.approx([s.energy for s in result.history], abs=1e-8)


def test_alternatives_are_stored_and_listed(runs):
    lowest = runs["O"]
    other = replace(lowest, defect_energy=lowest.defect_energy + 0.25)
    loaded = DefectResult.from_dict(replace(lowest, alternatives=(other,)).to_dict())
    assert lowest.alternatives == ()
    assert [found.to_dict() for found in loaded.alternatives] == [other.to_dict()]
    assert "Other minima           +0.250 eV  O" in loaded.summary()


@pytest.mark.parametrize(("kind", "name"), [(DefectResult, "result-1.json"), (SizeSeries, "series-1.json")])
def test_version_1_opens_whole(kind, name):
    assert_holds(kind.load(SAMPLES / name).to_dict(), json.loads((SAMPLES / name).read_text()))


def test_version_1_can_be_repeated():
    stored = DefectResult.load(SAMPLES / "result-1.json")
    again = relax_defect(**stored.inputs())
    assert again.displacements.shape == stored.displacements.shape
    moved = [np.sort(np.linalg.norm(result.displacements, axis=1)) for result in (again, stored)]
    assert moved[0] == pytest.approx(moved[1], abs=1e-4)
    # The stored energy holds the steps of 72 O–O pairs that crossed the cutoff of 10 Å.
    assert again.defect_energy + 72 * 27.88 / 10**6 == pytest.approx(stored.defect_energy, abs=1e-5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[:200], "not valid JSON"),
        (lambda text: "[]", "not in the format"),
        (lambda text: json.dumps(json.loads(text) | {"version": 99}), "version 99.*upgrade"),
        (lambda text: text.replace('"centres"', '"centers"'), "damaged: its field 'centers' is unknown"),
    ],
)
def test_other_files_are_refused(tmp_path, change, message):
    path = tmp_path / "result.json"
    path.write_text(change((SAMPLES / "result-1.json").read_text()))
    with pytest.raises(ValueError, match=message):
        DefectResult.load(path)


def test_reaction_energies(runs, magnesia):
    energy = {name: result.defect_energy for name, result in runs.items()}
    assert frenkel_energy(runs["Mg"], runs["Mg_i"]) == pytest.approx(energy["Mg"] + energy["Mg_i"])
    assert schottky_energy([runs["O"], runs["Mg"]]) == pytest.approx(
        energy["Mg"] + energy["O"] + magnesia.properties.lattice_energy
    )
    binding = binding_energy(runs["pair"], [runs["Mg"], runs["O"]])
    assert binding == pytest.approx(energy["pair"] - energy["Mg"] - energy["O"])
    assert binding < 0


def test_a_schottky_energy_counts_each_ion_of_the_formula(zirconia):
    zr, o1, o2 = (relaxed(zirconia, Vacancy(site), **SMALL) for site in ("Zr", "O1", "O2"))
    rest = zr.defect_energy + o1.defect_energy - 46.475897
    assert schottky_energy([zr, o1]) == pytest.approx(rest + o1.defect_energy, abs=1e-5)
    assert schottky_energy([zr, o1, o2]) == pytest.approx(rest + o2.defect_energy, abs=1e-5)


def test_reactions_go_by_the_net_change(runs, magnesia):
    halfway = Interstitial("Mg", (0.25, 0.25, 0))
    split = relaxed(magnesia, [Vacancy("Mg"), Vacancy("Mg"), halfway], **SMALL)
    gap = split.defect_energy - runs["Mg"].defect_energy
    plain = frenkel_energy(runs["Mg"], runs["Mg_i"]), schottky_energy([runs["Mg"], runs["O"]])
    assert frenkel_energy(split, runs["Mg_i"]) == pytest.approx(plain[0] + gap)
    assert schottky_energy([split, runs["O"]]) == pytest.approx(plain[1] + gap)


def test_reactions_must_balance(runs):
    with pytest.raises(ValueError, match="of one element"):
        frenkel_energy(runs["O"], runs["Mg_i"])
    with pytest.raises(ValueError, match="one vacancy each of Mg and O"):
        schottky_energy([runs["O"]])
    with pytest.raises(ValueError, match="do not add up"):
        binding_energy(runs["pair"], [runs["O"], runs["O"]])


def test_reactions_refuse_results_that_do_not_belong_together(runs, magnesia, shell_magnesia, zirconia):
    others = {
        "different models": relaxed(shell_magnesia, Vacancy("O"), **SMALL),
        "different embeddings": relaxed(magnesia, Vacancy("O"), supercell=2),
        "did not converge": replace(runs["O"], converged=False),
    }
    for message, other in others.items():
        with pytest.raises(ValueError, match=message):
            schottky_energy([runs["Mg"], other])
    in_magnesia = relax_defect(crystal("MgO"), Vacancy("O"), load("pedone2006"), **SMALL)
    with pytest.raises(ValueError, match="different hosts"):
        schottky_energy([relaxed(zirconia, Vacancy("Zr"), **SMALL), in_magnesia])


def test_a_binding_energy_warns_of_unequal_regions(runs, magnesia):
    larger = relaxed(magnesia, Vacancy("O"), radius=5, embedding="frozen")
    with pytest.warns(UserWarning, match="same size"):
        binding_energy(runs["pair"], [runs["Mg"], larger])
