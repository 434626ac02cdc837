"""The searches of a survey. They have small budgets, and so leave starts untried."""

import shutil

import pytest

from relax import SurveyResult, relax_defect
from relax.potentials import ForceField, Morse, load
from relax.structures import Vacancy, crystal

from .test_survey import SAMPLE, by_name, run

IRON = ForceField(pairs={("Fe", "Fe"): Morse(0.4174, 1.3885, 2.845)}, cutoff=6.2)  # Girifalco and Weizer
PERIODIC = {"search": True, "interstitials": False, "radius": None, "embedding": None}


def test_a_pair_is_searched_over_its_arrangements_and_the_search_resumes(tmp_path):
    # Only nearest neighbours start. In bcc, the divacancy of second neighbours is the lower.
    options = PERIODIC | {"supercell": 3, "pair_distance": 2.6, "out": tmp_path}
    _, first_jobs = run(crystal("Fe"), IRON, budget=20, **options)
    result, more_jobs = run(crystal("Fe"), IRON, budget=100, **options)
    assert "Fe1 vacancy" in first_jobs and "Fe1 vacancy" not in more_jobs
    vacancy, lowest, nearest = result.entries
    assert (lowest.name, lowest.rank, nearest.rank) == ("Fe1 vacancy + Fe1 vacancy, searched", 1, 2)
    second = relax_defect(crystal("Fe"), [Vacancy(0), Vacancy(0, cell=(1, 0, 0))], IRON, supercell=3)
    assert lowest.binding_energy == pytest.approx(second.defect_energy - 2 * vacancy.defect_energy, abs=1e-4)
    assert any("ran out of its budget of 100" in note for note in result.notes)

    stored = SurveyResult.load(tmp_path)
    assert stored == result
    assert nearest.defect_energy in [
        other.defect_energy for other in stored.results[lowest.name].alternatives
    ]
    assert run(crystal("Fe"), IRON, budget=100, **options)[0] == result


def test_binding_is_measured_from_the_lowest_form_of_each_part():
    # Baddeleyite has two oxygen sites. This budget leaves the search only the survey's own starts.
    options = {"interstitials": False, "paired": ["Zr1 vacancy", "O1 vacancy", "O2 vacancy"], "budget": 1}
    result, _ = run(crystal("m-ZrO2"), load("pedone2006"), search=True, pair_distance=2.2, **options)
    energy = {name: entry.defect_energy for name, entry in by_name(result).items()}
    assert abs(energy["O1 vacancy"] - energy["O2 vacancy"]) > 0.01
    apart = energy["Zr1 vacancy"] + min(energy["O1 vacancy"], energy["O2 vacancy"])
    assert {pair.parts[1] for pair in result.pairs} == {"O1 vacancy", "O2 vacancy"}
    for pair in result.pairs:
        assert pair.binding_energy == pytest.approx(pair.defect_energy - apart)


def test_parts_that_repel_get_no_searched_state():
    options = {"paired": "O1 vacancy", "pair_distance": 3, "supercell": 2, "budget": 100}
    result, _ = run(**PERIODIC | options)
    (pair,) = (entry for entry in result.entries if entry.parts)
    assert pair.separation < 3 and pair.binding_energy > 0
    assert any("no bound state of O1 vacancy + O1 vacancy" in note for note in result.notes)


@pytest.mark.filterwarnings("ignore:These files had the names of new reports")
def test_a_folder_of_version_1_gains_only_its_searches(tmp_path):
    folder = shutil.copytree(SAMPLE, tmp_path / "copy")
    options = {"search": True, "budget": 30, "interstitials": False, "radius": 2.2, "out": folder}
    result, names = run(**options)
    assert names and all(name.startswith("screening") for name in names)
    assert result.schottky == pytest.approx(SurveyResult.load(SAMPLE).schottky)
    assert run(**options) == (result, [])


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"search": False, "budget": 100}, ValueError, "only limits the search"),
        ({"search": True, "budget": 0}, ValueError, "budget must be positive"),
        ({"search": "no"}, TypeError, "True or False"),
    ],
)
def test_bad_settings_of_the_search_are_refused(options, error, message):
    with pytest.raises(error, match=message):
        run(**options)
