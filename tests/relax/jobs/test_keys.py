"""All that changes a result is in its record and its key, which is checked before the result is reused."""

import shutil
from functools import partial

import numpy as np
import pytest
from ase.calculators.emt import EMT

from relax import DefectResult, SurveyResult, properties, relax_defect, survey
from relax.structures import Vacancy, crystal

from .helpers import ARGON, SMALL, Counting, contents, migrated, surveyed

pytestmark = pytest.mark.usefixtures("no_drawing")


def heavy_argon():
    host = crystal("Ar")
    host.set_masses(4 * host.get_masses())
    return host


def test_another_isotope_is_refused_or_computed_anew(tmp_path):
    (light,) = migrated(tmp_path).hops
    with pytest.raises(FileExistsError, match="different set of masses;"):
        migrated(tmp_path, heavy_argon())
    (heavy,) = migrated(tmp_path, heavy_argon(), overwrite=True).hops
    assert heavy.attempt_frequency == pytest.approx(light.attempt_frequency / 2)  # As 1/√m


def test_the_same_inputs_in_other_words_resume(tmp_path):
    migrated(tmp_path)
    host = crystal("Ar")
    host.set_masses()
    host.info["note"] = "No force field sees this."
    assert migrated(tmp_path, host, Counting(pytest.fail), radius=4).converged


def decorated_copper():
    host = crystal("Cu")
    host.set_tags(1)
    host.set_masses([65.0] * 4)
    host.set_initial_magnetic_moments([0.5] * 4)
    host.new_array("weights", np.full((4, 2), np.nan))
    host.new_array("kinds", np.array(["fast"] * 4))
    host.info = {"spin": 1, "field": np.array([0.0, 0.0, 0.1]), "tasks": ["a", "b"]}
    return host


class Sensitive(EMT):
    def calculate(self, atoms, *args, **kwargs):
        super().calculate(atoms, *args, **kwargs)
        energy = self.results["energy"] - 0.1 * atoms.info["spin"] * atoms.get_tags().sum()
        self.results.update(energy=energy, free_energy=energy)


def test_a_stored_result_repeats_with_all_that_its_calculator_saw(tmp_path):
    host = decorated_copper()
    relax_defect(host, Vacancy(0), Sensitive(), supercell=2).save(tmp_path / "result.json")
    stored = DefectResult.load(tmp_path / "result.json")
    inputs = stored.inputs()
    np.testing.assert_equal(inputs["host"].info, host.info)
    for name, array in host.arrays.items():
        np.testing.assert_array_equal(inputs["host"].arrays[name], array, strict=name != "site_labels")
    repeated = relax_defect(**inputs, model=Sensitive())
    assert repeated.defect_energy == pytest.approx(stored.defect_energy, abs=1e-8)


@pytest.mark.parametrize(
    ("value", "is_stored"),
    [({"1": 2}, True), ([{"0": {"Cu": 1.0}}], True), ({1: 2}, False), ((1, 2), False), ({"a": (1,)}, False)],
)
def test_info_comes_back_equal_or_is_named_as_lost(value, is_stored):
    host = crystal("Cu")
    host.info = {"entry": value}
    result = relax_defect(host, Vacancy(0), EMT(), supercell=2)
    if is_stored:
        assert result.inputs()["host"].info == host.info
    else:
        with pytest.warns(UserWarning, match="could not hold the host's entry"):
            assert result.inputs()["host"].info == {}


def test_a_bulk_record_has_the_masses_of_its_frequencies():
    assert properties(heavy_argon(), ARGON).to_dict()["masses"] == pytest.approx([4 * 39.948] * 4)


def test_info_that_json_cannot_hold_is_named_only_where_it_may_matter(tmp_path):
    for element, model, size in ("Ar", ARGON, SMALL), ("Cu", EMT(), {"supercell": 2}):
        host = crystal(element)
        host.info["handle"] = object()
        relax_defect(host, Vacancy(0), model, **size).save(tmp_path / element)
    with pytest.warns(UserWarning, match="could not hold the host's handle") as warned:
        for element in "Ar", "Cu":
            DefectResult.load(tmp_path / element).inputs()
    assert len(warned) == 1


@pytest.mark.parametrize(
    ("change", "name"),
    [
        (lambda host: host.set_tags(2), "set of per-atom arrays"),
        (lambda host: host.set_initial_charges([0.0] * 4), "set of per-atom arrays"),
        (lambda host: host.set_initial_magnetic_moments([0.6] * 4), "set of magnetic moments"),
        (lambda host: host.info.update(spin=3), "info"),
    ],
)
def test_what_a_calculator_can_see_tells_surveys_apart(change, name, tmp_path):
    """EMT reads none of it, so no response gives the difference away."""
    run = partial(survey, search=False, model=EMT(), supercell=2, interstitials=False, out=tmp_path)
    host = decorated_copper()
    run(host, executor=Counting())
    assert run(host, executor=Counting(pytest.fail)).converged
    change(host)
    with pytest.raises(FileExistsError, match=f"different {name};"):
        run(host, executor=Counting())


def test_a_result_that_is_copied_over_another_is_not_taken_for_it(tmp_path):
    first = surveyed(tmp_path)
    source, target, *_ = (tmp_path / file for file in first.result_files.values())
    shutil.copy(source, target)
    copied = contents(tmp_path / "results")
    with pytest.raises(ValueError, match=f"{target.name} no longer holds"):
        SurveyResult.load(tmp_path)
    for n_jobs in 1, 0:
        again = surveyed(tmp_path, executor=(pool := Counting()))
        assert pool.jobs == n_jobs and again.frenkel == pytest.approx(first.frenkel, abs=1e-9)
    assert contents(tmp_path / "results").items() > copied.items()


def test_a_hop_of_another_isotope_that_is_copied_in_is_not_reused(tmp_path):
    (light,) = migrated(tmp_path / "light").hops
    migrated(tmp_path / "heavy", heavy_argon())
    shutil.copy(*(next(tmp_path.glob(f"{name}/results/hop-*")) for name in ("heavy", "light")))
    assert migrated(tmp_path / "light").hops[0].attempt_frequency == pytest.approx(light.attempt_frequency)
