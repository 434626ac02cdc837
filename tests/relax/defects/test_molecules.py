"""Defects in crystals with molecules and angles, whose bonds are fixed at the start."""

import warnings
from dataclasses import replace
from pathlib import Path

import ase.build
import ase.io
import numpy as np
import pytest
from ase import Atoms

from relax import DefectResult, defect_cluster, prepare_host, relax_defect, relax_host, survey
from relax._cli import main
from relax._cli.gulp_job import read_job
from relax.potentials import Angle, Molecules, PairCalculator, load
from relax.structures import Interstitial, Vacancy, crystal

POTENTIALS = Path(__file__).parents[2] / "potentials"
SAMPLE = POTENTIALS / "terms" / "samples" / "with_molecules"
MODEL, GIVEN = load(SAMPLE.with_suffix(".toml")), ase.io.read(SAMPLE.with_suffix(".extxyz"))
DUMBBELL = Atoms("O2", [(0, 0, 0), (0, 0, 0.9)])
SMALL = {"neighbours": 12, "embedding": "frozen"}

pytestmark = pytest.mark.filterwarnings("ignore:.*splits a shell")


@pytest.fixture(scope="module")
def host():
    return prepare_host(GIVEN, MODEL)


def test_a_molecule_is_removed_whole_across_the_cells_edge(host):
    listed = relax_defect(host, [Vacancy(1), Vacancy(2)], MODEL, supercell=3)
    split = GIVEN.copy()
    split.positions[2] += split.cell[0] - split.cell[2]
    result = relax_defect(split, Vacancy(2, molecule=True), MODEL, supercell=3)
    assert (result.name, result.removed, result.charge) == ("O2 vacancy at O1", ("O", "O"), 1)
    assert result.defect_energy == pytest.approx(listed.defect_energy, abs=1e-6)


@pytest.mark.parametrize("size", [SMALL, {"neighbours": 6}])
def test_a_molecule_put_back_askew_and_rattled_costs_nothing(host, size):
    tilted = DUMBBELL.copy()
    tilted.rotate(20, "x")
    centre = host.atoms.get_scaled_positions(wrap=False)[1:].mean(axis=0)
    defect = [Vacancy("O", molecule=True), Interstitial(tilted, centre)]
    result = relax_defect(host, defect, MODEL, rattle=0.15, **size)
    assert result.converged
    assert result.defect_energy == pytest.approx(0, abs=1e-5)
    assert result.name == "O2 vacancy at O1 + O2 interstitial"
    assert DefectResult.from_dict(result.to_dict()).inputs()["defect"] == defect


def test_a_free_region_holds_whole_molecules(host):
    atoms = defect_cluster(host, Vacancy("Na"), MODEL, neighbours=1, embedding="frozen")
    assert (str(atoms.symbols), atoms.get_distance(0, 1)) == ("O2", pytest.approx(0.9, abs=0.01))


def test_what_happens_to_a_molecule_is_pointed_out(host):
    with pytest.warns(UserWarning, match="removes a part of a molecule, O2"):
        relax_defect(host, Vacancy("O"), MODEL, **SMALL)
    beside = host.atoms.cell.scaled_positions(host.atoms.positions[1] + [0.9, 0, 0.45])
    with pytest.warns(UserWarning, match="added O starts in one molecule with the host's O1"):
        relax_defect(host, Interstitial("O", beside), MODEL, steps=0, **SMALL)
    with pytest.raises(ValueError, match=r"Na1 \(atom 0\) is in no molecule"):
        relax_defect(host, Vacancy("Na", molecule=True), MODEL)


def test_a_survey_removes_and_pairs_whole_molecules(host):
    result = survey(host, MODEL, search=False, interstitials=False, pair_distance=2.5, workers=1, **SMALL)
    energies = {entry.composition: entry.defect_energy for entry in result.entries if not entry.parts}
    assert energies.keys() == {"-Na", "-2O"}
    assert result.schottky == pytest.approx(sum(energies.values()) + host.properties.lattice_energy)
    assert [entry.separation for entry in result.entries if entry.parts] == [pytest.approx(2.23, abs=0.01)]


def test_the_command_line(host, tmp_path):
    ase.io.write(tmp_path / "dumbbell.xyz", DUMBBELL)
    centre = map(str, host.atoms.get_scaled_positions(wrap=False)[1:].mean(axis=0).round(2))
    files = [str(SAMPLE.with_suffix(".extxyz")), "--model", str(SAMPLE.with_suffix(".toml"))]
    defects = ["--molecule-vacancy", "O", "--molecule-interstitial", str(tmp_path / "dumbbell.xyz"), *centre]
    assert main(["defect", *files, *defects, "--supercell", "2", "--out", str(tmp_path / "out")]) == 0
    assert DefectResult.load(tmp_path / "out" / "result.json").defect_energy == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    ("new", "message"),
    [
        ("vacancy mol 5", "no molecule 5; the model finds 4"),
        ("vacancy mol 1\nvacancy mol 2", "only molecule 1"),
        ("impurity mol 1", "after 'vacancy' and 'centre'"),
    ],
)
def test_gulps_molecule_must_be_known(tmp_path, new, message):
    text = (POTENTIALS / "files" / "barite.gin").read_text().replace("vacancy molecule 1", new)
    (tmp_path / "job.gin").write_text(text)
    with pytest.raises(ValueError, match=f"line 1[34]: .*{message}"):
        read_job(tmp_path / "job.gin")


def test_a_host_whose_molecules_change_as_it_relaxes_is_refused():
    pressed = GIVEN.copy()
    pressed.positions[2, 2] -= 0.1
    terms = [Molecules([("O", "O", 0.85)]), *MODEL.terms[1:]]
    with pytest.raises(ValueError, match="the atoms O 1, O 2 cross the length of a bond"):
        relax_host(pressed, replace(MODEL, terms=terms))


def test_a_host_that_starts_without_its_angles_ends_with_them():
    model, quartz = load("sanders1984"), crystal("SiO2")
    tight = replace(model, cutoff=6, terms=[replace(model.terms[0], cutoffs=(1.7, 1.7))])
    swollen = quartz.copy()
    swollen.set_cell(1.07 * quartz.cell, scale_atoms=True)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Without angles it passes through β-quartz.
        energies = [relax_host(atoms, tight).get_potential_energy() for atoms in (quartz, swollen)]
    assert energies[1] == pytest.approx(energies[0], abs=1e-6)


@pytest.mark.parametrize("size", [{"supercell": 3}, {"neighbours": 18}])
def test_a_defect_ends_with_the_angles_that_are_within_their_cutoffs(size):
    rigid = load(SAMPLE.with_name("rigid.toml"))
    salt = relax_host(ase.build.bulk("NaF", "rocksalt", 4.6), rigid)
    cutoffs = (salt.cell.lengths()[0] / np.sqrt(2) + 0.03,) * 2
    model = replace(rigid, terms=[Angle(("F", "Na", "F"), 0.01, 90, cosine=True, cutoffs=cutoffs)])
    result = relax_defect(salt, Vacancy("Na"), model, **size)
    assert not [note for note in result.notes if "cutoffs" in note]
    assert [step.step for step in result.history] == list(range(len(result.history)))
    if "supercell" in size:
        fresh = PairCalculator(model).get_potential_energy(result.atoms)
        assert fresh == pytest.approx(result.atoms.get_potential_energy(), abs=1e-8)
    # Where there are molecules, all that was listed at the start stays.
    molecular = replace(model, terms=[*model.terms, Molecules([("F", "F", 1.0)])])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fixed = relax_defect(salt, Vacancy("Na"), molecular, **size)
    assert abs(fixed.defect_energy - result.defect_energy) > 1e-3
    assert "neighbours" in size or "of the final structure would change its energy" in fixed.notes[-1]


def test_angles_that_push_themselves_beyond_their_cutoffs_have_no_minimum():
    rigid = load(SAMPLE.with_name("rigid.toml"))
    salt = relax_host(ase.build.bulk("NaF", "rocksalt", 4.6), rigid)
    cutoffs = (salt.cell.lengths()[0] / np.sqrt(2) - 0.01,) * 2
    model = replace(rigid, terms=[Angle(("F", "Na", "F"), 5, 180, cosine=True, cutoffs=cutoffs)])
    with pytest.warns(UserWarning) as caught:
        result = relax_defect(salt, Vacancy("Na"), model, supercell=3)
    assert (result.converged, result.outcome) == (False, "stalled")
    assert "other angles within their cutoffs" in str(caught[-1].message)
