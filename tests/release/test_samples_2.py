"""What the second release (commit 14214c4) stored opens whole. It wrote samples/2, by samples/write_2.py."""

import csv
import json
import shutil

import pytest
from ase.calculators.emt import EMT
from ase.io import read

from relax import DefectResult, MigrationResult, SurveyResult, find_saddle, migration, relax_defect, survey
from relax.potentials import Angle, load
from relax.structures import Vacancy, crystal, sites

from . import interface
from .comparison import assert_holds

SAMPLES = interface.SAMPLES / "2"


def stored(name):
    return json.loads((SAMPLES / name).read_text(encoding="utf-8"))


def rows(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


def results_in(folder):
    return {path.name: path.read_bytes() for path in (folder / "results").iterdir()}


@pytest.mark.parametrize(
    ("kind", "name", "word"),
    [
        (DefectResult, "result.json", "2 GPa"),
        (DefectResult, "result-calculator.json", "Formation energy"),
        (SurveyResult, "survey/survey.json", "Schottky"),
        (SurveyResult, "survey-unconverged/survey.json", "Failed"),
        (SurveyResult, "survey-calculator/survey.json", "Cu1 vacancy"),
        (MigrationResult, "migration/migration.json", "Percolation"),
    ],
)
def test_records_lose_nothing(kind, name, word):
    record = kind.load(SAMPLES / name)
    assert_holds(record.to_dict(), stored(name))
    assert word in record.summary()


def test_a_hop_loses_nothing():
    (file,) = (SAMPLES / "migration/results").glob("hop-*.json")
    (in_index,) = MigrationResult.load(SAMPLES / "migration").hops
    hop, released = type(in_index).load(file), stored(file)
    del released["provenance"]  # The migration's, which the folder keeps beside each hop.
    assert_holds(hop.to_dict(), released)
    frames = read(SAMPLES / "migration/paths/hop-01-Mg1-Mg1.traj", ":")
    assert [f.get_potential_energy() for f in hop.frames] == [f.get_potential_energy() for f in frames]


@pytest.mark.parametrize(
    ("name", "model"), [("result.json", {}), ("result-calculator.json", {"model": EMT()})]
)
def test_a_result_can_be_repeated(name, model):
    released = DefectResult.load(SAMPLES / name)
    repeated = relax_defect(**released.inputs(), **model)
    assert repeated.uncorrected_energy == pytest.approx(released.uncorrected_energy, abs=1e-6)
    assert repeated.defect_energy == pytest.approx(released.defect_energy, abs=1e-5)


def test_a_survey_resumes_without_new_work(tmp_path):
    folder = shutil.copytree(SAMPLES / "survey", tmp_path / "survey")
    model = load(SAMPLES / "tapered.toml")
    resumed = survey(crystal("MgO"), model, interstitials=False, neighbours=6, out=folder, workers=1)
    assert results_in(folder) == results_in(SAMPLES / "survey")
    assert resumed.schottky == pytest.approx(stored("survey/survey.json")["schottky"])
    assert_holds(rows(folder / "survey.csv"), rows(SAMPLES / "survey/survey.csv"))


@pytest.mark.filterwarnings("ignore:A saddle is nearly flat")
def test_a_migration_resumes_and_keeps_its_results(tmp_path):
    folder = shutil.copytree(SAMPLES / "migration", tmp_path / "migration")
    model = load(SAMPLES / "tapered.toml")
    resumed = migration(crystal("MgO"), Vacancy("Mg"), model, neighbours=6, out=folder, workers=1)
    assert results_in(folder).items() >= results_in(SAMPLES / "migration").items()
    assert len(list(folder.glob("results/start-*"))) == 1
    (hop,) = resumed.hops
    assert hop.converged and hop.multiplicity == 12
    assert MigrationResult.load(folder).hops[0].barrier == hop.barrier


def test_a_relaxed_cif_has_its_cell_and_sites():
    atoms, exact = crystal(SAMPLES / "bulk/relaxed.cif"), read(SAMPLES / "bulk/relaxed.extxyz")
    assert atoms.cell.array == pytest.approx(exact.cell.array, abs=1e-9)
    assert atoms.positions == pytest.approx(exact.positions, abs=1e-7)
    assert [site.label for site in sites(atoms)] == ["Mg1", "O1"]


def test_a_saddles_restart_file_saves_force_calls(tmp_path):
    class Counted(EMT):
        calls = 0

        def calculate(self, *args, **kwargs):
            self.calls += 1
            super().calculate(*args, **kwargs)

    calls = []
    for restart in (None, shutil.copy(SAMPLES / "restart-saddle.json", tmp_path)):
        initial, final = read(SAMPLES / "saddle-ends.extxyz", ":")
        initial.calc = Counted()
        saddle = find_saddle(initial, final, restart=restart)
        assert saddle.barrier == pytest.approx(stored("saddle.json")["barrier"], abs=1e-5)
        calls.append(initial.calc.calls)
    afresh, resumed = calls
    assert resumed < afresh


def test_a_force_field_keeps_its_terms(tmp_path):
    model = load(SAMPLES / "force-field.toml")
    assert list(model.terms) == [Angle(("O", "Mg", "O"), k=0.3, theta0=95.0, cutoffs=(2.8, 2.8, 3.9))]
    model.save(tmp_path / "again.toml")
    assert load(tmp_path / "again.toml").fingerprint == model.fingerprint


@pytest.mark.parametrize(("name", "fingerprint"), stored("fingerprints.json").items())
def test_models_keep_their_fingerprints(name, fingerprint):
    assert load(SAMPLES / name if name.endswith(".toml") else name).fingerprint == fingerprint
