"""What a survey relaxes, merges, ranks and stores. Jobs run on a thread here; see jobs/test_workers.py."""

import csv
import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from relax import SurveyResult, prepare_host, relax_defect, survey
from relax.potentials import Buckingham, ForceField, PairCalculator, load
from relax.report import plot_binding
from relax.structures import Interstitial, Substitution, Vacancy, crystal

pytestmark = pytest.mark.filterwarnings("ignore:.*splits a shell")

SAMPLE = Path(__file__).parent / "samples" / "survey-1"
SMALL = {"radius": 3.7, "embedding": "frozen"}
# GULP 6.1 examples 65 and 6, with a short cutoff for speed.
MODEL = ForceField(
    charges={"Mg": 2, "O": -2, "Li": 1},
    pairs={
        ("Mg", "O"): Buckingham(1346.6, 0.2984),
        ("O", "O"): Buckingham(22764.3, 0.149, 20.37),
        ("Li", "O"): Buckingham(816.3, 0.26086),
    },
    cutoff=5.5,
)


class Counting(ThreadPoolExecutor):
    def __init__(self):
        super().__init__(1)
        self.names = []

    def submit(self, function, parcel, job):
        self.names.append(job.name)
        return super().submit(function, parcel, job)


def run(host=None, model=MODEL, search=False, **options):
    """A survey, and the names of the jobs that it had to compute."""
    with Counting() as executor:
        host = crystal("MgO") if host is None else host
        return survey(host, model, search=search, executor=executor, **SMALL | options), executor.names


def by_name(result):
    return {entry.name: entry for entry in result.entries}


def energy(defect, **size):
    return relax_defect(crystal("MgO"), defect, MODEL, **size or SMALL).defect_energy


@pytest.fixture(scope="module")
def magnesia(tmp_path_factory):
    folder = tmp_path_factory.mktemp("survey")
    return run(pair_distance=2.2, out=folder)[0], folder


def test_energies_are_those_of_single_runs(magnesia):
    result, hole = magnesia[0], (0.25, 0.25, 0.25)
    cation, anion = energy(Vacancy("Mg")), energy(Vacancy("O"))
    perfect = prepare_host(crystal("MgO"), MODEL).atoms
    assert result.converged
    assert by_name(result)["O1 vacancy"].defect_energy == pytest.approx(anion, abs=1e-8)
    assert result.schottky == pytest.approx(
        cation + anion + PairCalculator(MODEL).get_potential_energy(perfect) / 4
    )
    assert result.frenkel == pytest.approx(
        {"Mg": cation + energy(Interstitial("Mg", hole)), "O": anion + energy(Interstitial("O", hole))}
    )
    (divacancy,) = (pair for pair in result.pairs if pair.parts == ("Mg1 vacancy", "O1 vacancy"))
    assert divacancy.separation == pytest.approx(perfect.cell[0, 0] / 2)
    assert divacancy.binding_energy == pytest.approx(energy([Vacancy("Mg"), Vacancy("O")]) - cation - anion)


def test_close_frenkel_pairs_recombine_and_are_not_ranked(magnesia):
    result = magnesia[0]
    assert [name.split(" at ")[0] for name in result.recombined] == [
        "Mg1 vacancy + Mg interstitial 1",
        "O1 vacancy + O interstitial 1",
    ]
    assert all(abs(result.results[name].defect_energy) < 1e-6 for name in result.recombined)
    assert not by_name(result).keys() & set(result.recombined)


def test_reports(magnesia):
    result, folder = magnesia
    assert [path.name for path in result.files] == [
        *("survey.json", "survey.csv", "survey.tex", "binding.pdf", "binding.png")
    ]
    loaded = SurveyResult.load(folder)
    assert loaded == result and loaded.results.keys() == result.results.keys()
    with (folder / "survey.csv").open(encoding="utf-8") as stream:
        rows = [row for row in csv.DictReader(stream) if row["status"] == "minimum"]
    assert [float(row["defect_energy_eV"]) for row in rows] == [
        entry.defect_energy for entry in result.entries
    ]
    assert f"Schottky energy: {result.schottky:.3f} eV" in result.summary()
    drawn = [tuple(point) for line in plot_binding(folder).axes[0].lines[1:] for point in line.get_xydata()]
    assert sorted(drawn) == sorted((pair.separation, pair.binding_energy) for pair in result.pairs)


def test_each_member_of_a_pair_gets_the_region_that_it_has_alone():
    options = {"interstitials": False, "paired": "Mg1 vacancy", "pair_distance": 4.3}
    counted, _ = run(radius=None, neighbours=6, **options)
    close, far = sorted(counted.pairs, key=lambda pair: pair.separation)
    # A radius of 2.2 Å holds the same six ions around each vacancy.
    apart = energy([Vacancy(0), Vacancy(0, cell=(1, 0, 0))], radius=2.2, embedding="frozen")
    assert far.binding_energy == pytest.approx(apart - 2 * by_name(counted)["Mg1 vacancy"].defect_energy)
    assert (far.rank, close.rank) == (1, 2)
    assert close.above_lowest == pytest.approx(close.binding_energy - far.binding_energy)


def test_default_embedding_and_size_match_relax_defect():
    result, _ = run(radius=None, embedding=None, interstitials=False)
    alone = relax_defect(crystal("MgO"), Vacancy("O"), MODEL)
    entry = by_name(result)["O1 vacancy"]
    assert (entry.defect_energy, entry.error) == pytest.approx((alone.defect_energy, alone.error), abs=1e-6)
    assert result.notes == () and "at this size" not in result.summary()


def test_only_a_split_shell_that_the_user_chose_is_noted():
    assert run(radius=None, interstitials=False)[0].notes == ()
    result, _ = run(radius=None, neighbours=70, interstitials=False)
    (note,) = result.notes
    assert note.startswith("Mg1 vacancy: 70 neighbours splits a shell") and note.endswith(
        "Likewise O1 vacancy."
    )
    assert "energies at this size" in result.summary()


def test_a_region_too_small_for_harmonic_surroundings_is_noted():
    result, _ = run(radius=None, neighbours=1, embedding=None, vacancies=False, interstitials="Mg")
    assert any(note.startswith("Mg interstitial 1: ") and "harmonic" in note for note in result.notes)


def test_starts_that_reach_one_structure_are_merged():
    result, names = run(
        crystal("m-ZrO2"), load("pedone2006"), radius=5.0, interstitials="Li", vacancies=False
    )
    assert len(result.entries) < len(names) == 10
    assert sorted(name for entry in result.entries for name in (entry.name, *entry.merged)) == sorted(names)
    for entry in result.entries:
        # A Li ion in the same hole has the same bond lengths, whichever region it was relaxed in.
        # One that went over 3 Å has neighbours beyond the free 5 Å, which its result does not list.
        merged = [result.results[name] for name in (entry.name, *entry.merged)]
        ions = [one.atoms for one in merged if np.linalg.norm(one.displacements[-1]) < 3]
        bonds = np.array([np.sort(atoms.get_distances(-1, range(len(atoms))))[1:5] for atoms in ions])
        assert np.ptp(bonds, axis=0).max() < 0.15


def test_dopants_pair_only_on_sites_of_their_own_sign():
    result, names = run(dopants=["Li"], antisites=True, interstitials=False, pair_distance=2.2)
    assert {"Li on Mg1", "Li on O1"} <= set(names)
    assert by_name(result)["Li on Mg1"].defect_energy == pytest.approx(energy(Substitution("Mg", "Li")))
    assert {pair.parts for pair in result.pairs} == {
        ("Mg1 vacancy", "O1 vacancy"),
        ("O1 vacancy", "Li on Mg1"),
    }


def test_distortions_are_seeded_and_merge_with_the_start_that_they_return_to():
    first, second, other = (run(interstitials=False, distortions=2, seed=seed)[0] for seed in (1, 1, 2))
    assert by_name(first)["O1 vacancy"].merged == ("O1 vacancy, distortion 1", "O1 vacancy, distortion 2")

    def starts(result):
        return [stored.history[0].energy for stored in result.results.values()]

    assert starts(first) == starts(second) != starts(other)
    assert len(set(starts(first))) == 6


def test_a_rerun_does_only_what_is_new_or_damaged(tmp_path):
    first, names = run(interstitials=False, out=tmp_path)
    assert names == ["Mg1 vacancy", "O1 vacancy"]
    assert run(interstitials=False, out=tmp_path, steps=99) == (first, [])
    (tmp_path / first.result_files["O1 vacancy"]).write_text('{"format": "minim')
    _, names = run(interstitials=["Li"], out=tmp_path)
    assert names == ["O1 vacancy", "Li interstitial 1", "Li interstitial 2"]


def test_changed_inputs_are_noticed_and_never_mixed(tmp_path):
    first, _ = run(interstitials=False, out=tmp_path)
    strained = crystal("MgO")
    strained.set_cell(1.01 * strained.cell, scale_atoms=True)
    changes = {
        "model": {"model": replace(MODEL, cutoff=6.5)},
        "host": {"host": strained},
        "radius": {"radius": 3.0},
        "fmax": {"fmax": 1e-3},
    }
    for word, change in changes.items():
        with pytest.raises(FileExistsError, match=f"different {word};"):
            run(interstitials=False, out=tmp_path, **change)
    assert SurveyResult.load(tmp_path) == first
    second, names = run(interstitials=False, out=tmp_path, overwrite=True, radius=3.0)
    assert len(names) == 2 and SurveyResult.load(tmp_path) == second != first
    assert run(interstitials=False, out=tmp_path, overwrite=True) == (first, [])


def test_someone_elses_table_is_left_alone(tmp_path):
    (tmp_path / "survey.csv").write_text("mine")
    with pytest.raises(FileExistsError, match=r"survey\.csv exists"):
        run(out=tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_unconverged_results_enter_nothing_and_are_redone_with_more_steps(tmp_path):
    options = {"out": tmp_path, "interstitials": "Mg", "pair_distance": 2.2, "paired": "O1 vacancy"}
    with pytest.warns(UserWarning, match="4 of 4 relaxations failed"):
        result, _ = run(steps=1, **options)
        assert run(steps=1, **options)[1] == []
    assert not (result.converged or result.entries or result.frenkel) and result.schottky is None
    assert all((tmp_path / failure.file).is_file() for failure in result.failures)
    assert "O1 vacancy: " in result.summary() and "failed: " in (tmp_path / "survey.csv").read_text()
    result, names = run(**options)
    assert result.converged and len(names) == 4


def test_labels_stay_text(tmp_path):
    host = crystal("MgO")
    host.arrays["site_labels"] = np.repeat(["=SUM(A1)/../..", r"$\bad{O}_1&%"], 4)
    result, _ = run(host, interstitials=False, pair_distance=2.2, out=tmp_path)
    with (tmp_path / "survey.csv").open(encoding="utf-8") as stream:
        rows = list(csv.DictReader(stream))
    assert "'=SUM(A1)/../.. vacancy" in [row["name"] for row in rows]
    assert not any(
        row[key].startswith(tuple("=+-@")) for row in rows for key in ("name", "composition", "parts")
    )
    assert r"\$\textbackslash{}bad\{O\}\_1\&\% vacancy" in (tmp_path / "survey.tex").read_text()
    assert {(tmp_path / file).parent for file in result.result_files.values()} == {tmp_path / "results"}
    (label,) = plot_binding(result).legends[0].get_texts()
    assert r"$\bad{O}_1&%" in label.get_text() and not label.get_parse_math()


def test_progress_bar_counts_every_job_and_is_off_in_a_pipe(capsys):
    run(interstitials=False)
    assert not capsys.readouterr().err
    run(interstitials=False, pair_distance=2.2, progress=True)
    assert "3/3" in capsys.readouterr().err


@pytest.mark.filterwarnings("ignore:These files had the names of new reports")
def test_a_folder_of_version_1_opens_and_resumes(tmp_path):
    stored = SurveyResult.load(SAMPLE)
    (pair,) = stored.pairs
    assert pair.binding_energy == pytest.approx(
        stored.results[pair.name].defect_energy
        - sum(stored.results[part].defect_energy for part in pair.parts)
    )
    shutil.copytree(SAMPLE, tmp_path / "copy")
    result, names = run(interstitials=False, radius=2.2, pair_distance=2.2, out=tmp_path / "copy")
    assert names == [] and result.result_files == stored.result_files
    assert result.pairs[0].binding_energy == pair.binding_energy


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 99}, "upgrade"),
        ({"format": "other"}, "not in the format"),
        ({"entries": [{}]}, "damaged"),
    ],
)
def test_newer_and_foreign_surveys_are_refused(tmp_path, change, message):
    (tmp_path / "survey.json").write_text(json.dumps(SurveyResult.load(SAMPLE).to_dict() | change))
    with pytest.raises(ValueError, match=message):
        SurveyResult.load(tmp_path)
    with pytest.raises(FileExistsError, match=message):
        run(out=tmp_path)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dopants": ["Ca"]}, "no parameters for Ca"),
        ({"dopants": "li"}, "write 'Li'"),
        ({"vacancies": False, "interstitials": False}, "nothing to survey"),
        ({"pair_distance": -1}, "positive"),
        ({"pair_distance": 1e4}, "shorter pair distance"),
        ({"paired": ["O1 vacancy"]}, "pair distance"),
        ({"paired": ["O vacancy"], "pair_distance": 3}, "choose from Mg1 vacancy, O1 vacancy"),
        ({"distortions": -1}, "at least 0"),
        ({"distortions": 10**9}, "more than 100,000"),
        ({"workers": 2}, "workers and executor"),
        ({"neighbours": 70}, "one size"),
        ({"radius": 1.0}, "larger radius"),
        ({"embedding": "rigid"}, "'frozen'"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(tmp_path, options, message):
    with pytest.raises(ValueError, match=message):
        run(out=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_a_survey_leaves_later_energies_in_its_host_as_they_were():
    host = prepare_host(crystal("MgO"), MODEL)
    before = relax_defect(host, Vacancy("O"), MODEL, neighbours=6).defect_energy
    options = {"interstitials": False, "paired": (), "pair_distance": 8}
    run(host, radius=None, neighbours=6, embedding=None, **options)
    assert relax_defect(host, Vacancy("O"), MODEL, neighbours=6).defect_energy == pytest.approx(
        before, abs=1e-11
    )


@pytest.mark.filterwarnings("ignore:.*relaxations failed")
def test_a_tolerance_of_zero_is_not_taken_for_the_default(tmp_path):
    run(interstitials=False, out=tmp_path)
    with pytest.raises(FileExistsError, match="different fmax"):
        run(interstitials=False, fmax=0, steps=1, out=tmp_path)


@pytest.mark.filterwarnings("ignore:.*relaxations failed")
def test_a_step_limit_between_whole_numbers_is_rounded_up():
    result, _ = run(interstitials=False, steps=1.5)
    assert result.results["O1 vacancy"].history[-1].step == 2
