"""What the second release (commit 14214c4) stored opens whole. It wrote samples/2, by samples/write_2.py."""

import csv
import json
import shutil
from dataclasses import replace

import pytest
from ase.calculators.emt import EMT
from ase.io import read

from relax import (
    DefectResult,
    MigrationResult,
    SurveyResult,
    __version__,
    find_saddle,
    migration,
    relax_defect,
    survey,
)
from relax.potentials import Angle, ForceField, load
from relax.structures import Vacancy, crystal, sites
from tests.relax.jobs.helpers import Counting

from . import interface
from .comparison import assert_holds, released_fingerprint

SAMPLES = interface.SAMPLES / "2"
pytestmark = pytest.mark.filterwarnings("ignore:These files had the names of new reports")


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
    resumed = survey(
        crystal("MgO"), model, search=False, interstitials=False, neighbours=6, out=folder, workers=1
    )
    assert results_in(folder) == results_in(SAMPLES / "survey")
    assert resumed.schottky == pytest.approx(stored("survey/survey.json")["schottky"])
    assert_holds(rows(folder / "survey.csv"), rows(SAMPLES / "survey/survey.csv"))


@pytest.mark.parametrize(
    ("name", "host", "model", "size"),
    [
        ("calculator", "Cu", EMT(), {"supercell": 2}),
        ("tabulated", "MgO", load(SAMPLES / "tabulated.toml"), {"neighbours": 6}),
        (
            "truncated",
            "MgO",
            replace(load(SAMPLES / "tapered.toml"), cutoff_mode="truncate"),
            {"neighbours": 6},
        ),
    ],
)
def test_results_that_are_now_computed_differently_are_kept_but_not_used(name, host, model, size, tmp_path):
    folder = shutil.copytree(SAMPLES / f"survey-{name}", tmp_path / "survey")
    released = results_in(folder)
    with pytest.warns(UserWarning, match=f"1.0.0 with .*{name}"):
        resumed = survey(
            crystal(host), model, search=False, interstitials=False, out=folder, executor=Counting(), **size
        )
    assert {result.provenance["package_version"] for result in resumed.results.values()} == {__version__}
    assert results_in(folder).items() > released.items()
    again = survey(
        crystal(host),
        model,
        search=False,
        interstitials=False,
        out=folder,
        executor=Counting(pytest.fail),
        **size,
    )
    assert again == resumed


@pytest.mark.filterwarnings("ignore:.*neighbours splits a shell")
@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("split", {"neighbours": 5, "interstitials": False}, "a region that splits a shell"),
        ("interstitials", {"radius": 2.0, "vacancies": False}, "a defect between the sites"),
    ],
)
def test_results_that_rested_on_round_off_are_not_used(name, options, cause, tmp_path):
    folder = shutil.copytree(SAMPLES / f"survey-{name}", tmp_path / "survey")
    with pytest.warns(UserWarning, match=f"1.0.0 with {cause}"):
        resumed = survey(
            crystal("MgO"), load(SAMPLES / "tapered.toml"), search=False, out=folder, workers=1, **options
        )
    assert {result.provenance["package_version"] for result in resumed.results.values()} == {__version__}


@pytest.mark.parametrize(
    "source", ["survey/results/Mg1-*", "survey-unconverged/results/O1-*", "survey-truncated/results/O1-*"]
)
def test_a_result_without_a_key_is_checked_too(source, tmp_path):
    folder = shutil.copytree(SAMPLES / "survey", tmp_path / "survey")
    shutil.copy(next(SAMPLES.glob(source)), next(folder.glob("results/O1-*")))
    model, pool = load(SAMPLES / "tapered.toml"), Counting()
    resumed = survey(
        crystal("MgO"), model, search=False, interstitials=False, neighbours=6, out=folder, executor=pool
    )
    assert pool.jobs == 1
    assert resumed.schottky == pytest.approx(stored("survey/survey.json")["schottky"], abs=1e-4)


def test_a_survey_of_another_size_is_refused_and_never_reused(tmp_path):
    folder = shutil.copytree(SAMPLES / "survey", tmp_path / "survey")
    pool = Counting()
    options = {"interstitials": False, "neighbours": 18, "out": folder, "executor": pool}
    with pytest.raises(FileExistsError, match="different neighbours;"):
        survey(crystal("MgO"), load(SAMPLES / "tapered.toml"), search=False, **options)
    survey(crystal("MgO"), load(SAMPLES / "tapered.toml"), search=False, overwrite=True, **options)
    assert pool.jobs == 2


def test_a_survey_of_the_old_default_size_carries_on_at_the_new(tmp_path):
    def stop():
        raise KeyboardInterrupt

    folder = shutil.copytree(SAMPLES / "survey", tmp_path / "survey")
    index = stored("survey/survey.json")
    index["inputs"]["neighbours"] = 70
    (folder / "survey.json").write_text(json.dumps(index))
    model = load(SAMPLES / "tapered.toml")
    with pytest.warns(UserWarning, match="its default size"), pytest.raises(KeyboardInterrupt):
        survey(
            crystal("MgO"),
            model,
            search=False,
            interstitials=False,
            tolerance=0.02,
            out=folder,
            executor=Counting(stop),
        )


@pytest.mark.filterwarnings("ignore:A saddle is nearly flat")
def test_a_migration_resumes_and_keeps_its_results(tmp_path):
    folder = shutil.copytree(SAMPLES / "migration", tmp_path / "migration")
    model = load(SAMPLES / "tapered.toml")
    with pytest.warns(UserWarning, match="1.0.0 with no record of the masses"):
        resumed = migration(crystal("MgO"), Vacancy("Mg"), model, neighbours=6, out=folder, workers=1)
    assert results_in(folder).items() > results_in(SAMPLES / "migration").items()
    assert set(resumed.files) == {*folder.glob("[!.]*.*"), *folder.glob("paths/*")}
    assert len(list(folder.glob("results/start-*"))) == 1
    (hop,) = resumed.hops
    assert hop.converged and hop.multiplicity == 12
    (released,) = MigrationResult.load(SAMPLES / "migration").hops
    assert hop.barrier == pytest.approx(released.barrier, abs=1e-5)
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
def test_models_keep_their_parameters(name, fingerprint):
    assert released_fingerprint(load(SAMPLES / name if name.endswith(".toml") else name)) == fingerprint


@pytest.mark.parametrize("name", ["result.json", "survey/results/O1-vacancy-ee00bf06079e.json"])
def test_a_stored_result_is_of_the_same_model_as_a_new_one(name):
    provenance = DefectResult.load(SAMPLES / name).provenance
    assert provenance["model_fingerprint"] == ForceField.from_dict(provenance["model"]).fingerprint


def test_a_survey_of_another_model_is_refused(tmp_path):
    folder = shutil.copytree(SAMPLES / "survey", tmp_path / "survey")
    model = replace(load(SAMPLES / "tapered.toml"), cutoff=5.9)
    with pytest.raises(FileExistsError, match="different model;"):
        survey(crystal("MgO"), model, search=False, interstitials=False, neighbours=6, out=folder)
    assert results_in(folder) == results_in(SAMPLES / "survey")


@pytest.mark.parametrize(
    ("name", "typed", "meant"),
    [
        ("per_defect", 1, True),
        ("per_defect", None, False),
        ("rattle", False, 0.0),
        ("steps", 1e3, 1000),
        ("steps", 2.5, 3),
    ],
)
def test_settings_that_were_stored_as_they_were_typed_open(name, typed, meant):
    data = stored("result.json")
    data["provenance"]["settings"][name] = typed
    assert repr(DefectResult.from_dict(data).inputs()[name]) == repr(meant)
