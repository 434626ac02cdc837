"""What the first release (commit 1356418) stored opens whole. It wrote every file in samples/1."""

import csv
import json
import shutil

import pytest
from ase.build import bulk
from ase.calculators.emt import EMT

from relax import MINIM, DefectResult, SizeSeries, SurveyResult, properties, relax_defect, relax_host, survey
from relax.potentials import PairCalculator, load
from relax.report import load_history, plot_convergence
from relax.structures import crystal

from . import interface
from .comparison import assert_holds, released_fingerprint

SAMPLES = interface.SAMPLES / "1"


def stored(name):
    return json.loads((SAMPLES / name).read_text(encoding="utf-8"))


@pytest.mark.parametrize(
    ("kind", "name"),
    [(DefectResult, "result.json"), (SizeSeries, "series.json"), (SurveyResult, "survey/survey.json")],
)
def test_records_lose_nothing(kind, name):
    record = kind.load(SAMPLES / name)
    assert_holds(record.to_dict(), stored(name))
    assert "MgO" in record.summary() or "Mg1 vacancy" in record.summary()


def test_a_result_can_be_repeated():
    released = SizeSeries.load(SAMPLES / "series.json").results[-1]
    repeated = relax_defect(**released.inputs())
    assert repeated.uncorrected_energy == pytest.approx(released.uncorrected_energy, abs=1e-6)
    assert repeated.defect_energy == pytest.approx(released.defect_energy, abs=1e-6)


def test_bulk_properties_keep_their_keys_and_values():
    model = load("mgo-shell")
    present = properties(relax_host(crystal("MgO"), model), model).to_dict()
    assert_holds(present, stored("bulk.json"), tolerance=1e-4)


def test_a_run_is_plotted():
    plotted = plot_convergence(SAMPLES / "run.json").axes[1].lines[0].get_ydata()
    assert list(plotted) == [step["fmax"] for step in stored("run.json")["history"]]


def test_a_history_has_the_steps_of_its_result():
    steps = [step.to_dict() for step in load_history(SAMPLES / "history.csv")]
    assert_holds(steps, stored("result.json")["history"])


@pytest.mark.filterwarnings("ignore:These files had the names of new reports")
def test_a_survey_resumes_without_new_work(tmp_path):
    folder = shutil.copytree(SAMPLES / "survey", tmp_path / "survey")
    before = {path: path.read_bytes() for path in (folder / "results").iterdir()}
    options = {"interstitials": False, "neighbours": 6, "embedding": "frozen", "workers": 1}
    resumed = survey(crystal("MgO"), load("mgo-rigid"), search=False, out=folder, **options)
    assert {path: path.read_bytes() for path in (folder / "results").iterdir()} == before
    assert resumed.schottky == pytest.approx(stored("survey/survey.json")["schottky"])
    with open(folder / "survey.csv") as new, open(SAMPLES / "survey/survey.csv") as old:
        assert_holds(list(csv.DictReader(new)), list(csv.DictReader(old)))


@pytest.mark.parametrize(
    ("name", "atoms", "calculator"),
    [
        ("restart-forces.json", bulk("Cu", cubic=True), EMT),
        ("restart-hessian.json", crystal("MgO"), lambda: PairCalculator(load("mgo-rigid"))),
    ],
)
def test_a_restart_file_resumes(name, atoms, calculator, tmp_path):
    """Each file was written after two steps. The perfect crystal is the minimum."""
    atoms.calc = calculator()
    minimum = atoms.get_potential_energy()
    atoms.positions = stored(name.replace("restart", "positions"))
    afresh = MINIM(atoms.copy(), logfile=None)
    afresh.atoms.calc = calculator()
    resumed = MINIM(atoms, restart=shutil.copy(SAMPLES / name, tmp_path), logfile=None)
    assert resumed.run(1e-5) and afresh.run(1e-5)
    assert resumed.history[1].fmax != afresh.history[1].fmax  # The stored curvature shaped the step.
    assert atoms.get_potential_energy() == pytest.approx(minimum, abs=1e-8)


@pytest.mark.parametrize(("name", "fingerprint"), stored("fingerprints.json").items())
def test_models_keep_their_parameters(name, fingerprint):
    assert released_fingerprint(load(SAMPLES / name if name.endswith(".toml") else name)) == fingerprint
