"""A survey to a stated accuracy."""

import csv
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from relax import SurveyResult, survey
from relax.potentials import load
from relax.report import plot_binding
from relax.structures import crystal


def run(out, tolerance):
    with ThreadPoolExecutor(1) as executor:
        settings = {"interstitials": False, "pair_distance": 4.0, "tolerance": tolerance}
        return survey(crystal("Ar"), load("argon"), search=False, out=out, executor=executor, **settings)


@pytest.mark.filterwarnings("error")
def test_every_energy_of_a_survey_has_its_error(tmp_path):
    result = run(tmp_path, 0.005)
    single, pair = result.entries
    assert 0 < single.error <= 0.005 and 0 < pair.error <= 0.005
    assert pair.binding_error == pytest.approx(pair.error + 2 * single.error)
    assert result.summary().splitlines()[0].count("Error") == 2 and "±" in result.summary()
    assert plot_binding(result).axes[0].containers[0].has_yerr

    stored = SurveyResult.load(tmp_path)
    assert stored.entries == result.entries and stored.schottky.error == single.error
    with open(tmp_path / "survey.csv", encoding="utf-8") as stream:
        row = list(csv.DictReader(stream))[1]
    assert (float(row["error_eV"]), float(row["binding_error_eV"])) == (pair.error, pair.binding_error)
    with pytest.raises(FileExistsError, match="tolerance"):
        run(tmp_path, 0.001)


def test_a_survey_of_version_2_opens_with_its_errors():
    stored = SurveyResult.load(Path(__file__).parent / "samples" / "survey-2")
    single, pair = stored.entries
    assert pair.binding_error == pytest.approx(pair.error + 2 * single.error)
    assert stored.inputs["tolerance"] == 0.005 and stored.schottky.error == single.error > 0
