import os
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from ase.build import bulk
from ase.calculators.emt import EMT

from relax import SurveyResult, survey
from relax._landscape.survey.split import split_interstitials
from relax.structures import crystal

from ..defects.calculators.imperfect import Wrapped, Writing, stiffer

COPPER = crystal("Cu")


@pytest.fixture
def small_survey(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with ThreadPoolExecutor(1) as thread:
        yield partial(survey, search=False, supercell=2, interstitials=False, executor=thread)


def test_all_interstitials_of_copper_fall_to_one_structure(small_survey):
    found = small_survey(COPPER, EMT(), interstitials=True)
    vacancy, interstitial = found.entries
    assert "Cu split interstitial [110] on Cu1" in interstitial.merged and len(interstitial.merged) == 5
    assert found.frenkel["Cu"] == pytest.approx(vacancy.defect_energy + interstitial.defect_energy)
    assert found.converged and os.listdir() == []


def test_an_alloy_has_antisites_and_their_pairs(small_survey):
    alloy = bulk("Cu", a=3.75, cubic=True)
    alloy.symbols[0] = "Au"
    found = small_survey(alloy, EMT, vacancies=False, pair_distance=3.0)
    assert {"Cu on Au1", "Au on Cu1"} == {entry.name for entry in found.entries if not entry.parts}
    assert "none" in {entry.composition for entry in found.pairs}
    with pytest.raises(ValueError, match="do not fit"):
        small_survey(alloy, EMT, pair_distance=4.0)


@pytest.mark.parametrize(
    ("host", "added", "directions"),
    [
        (bulk("Fe"), "Fe", "[100] [110] [111]"),
        (crystal("Mg"), "Mg", "[100] [001] [1-10]"),
        (bulk("SiC", "zincblende", a=4.36), "C", "[100] [110] [111] [-1-1-1]"),
    ],
)
def test_split_interstitials_lie_along_the_distinct_axes(host, added, directions):
    assert list(split_interstitials(host, 0, added)) == directions.split()


def test_an_error_or_a_nan_fails_one_defect_and_a_rerun_mends_it(small_survey):
    def faulty(atoms, results):
        if "Au" in atoms.symbols:
            raise RuntimeError("no convergence")
        results["forces"] *= np.nan if "Ag" in atoms.symbols else 1
        results["stress"] *= np.nan if "Pd" in atoms.symbols else 1

    arguments = {"dopants": ["Au", "Ag", "Pd", "Ni"], "out": "survey"}
    with pytest.warns(UserWarning, match="3 of 5 relaxations failed"):
        found = small_survey(COPPER, Wrapped(faulty), **arguments)
    assert {entry.name for entry in found.entries} == {"Cu1 vacancy", "Ni on Cu1"}
    assert "RuntimeError: no convergence" in found.summary()
    assert small_survey(COPPER, Wrapped(), steps=100, **arguments).converged


def test_a_rerun_resumes_through_noise_and_refuses_another_calculator(small_survey, tmp_path):
    rerun = partial(small_survey, COPPER, dopants=["Au"], out="survey")

    def restless(atoms, results):
        results["forces"] += random.normal(0, 1e-5, (len(atoms), 3))

    random = np.random.default_rng(1)
    first = rerun(Wrapped(restless))
    stored = {file: file.read_bytes() for file in tmp_path.glob("survey/**/*.*")}
    assert rerun(Wrapped(restless)) == first == SurveyResult.load("survey")
    for other in EMT(), Wrapped(stiffer(1.01)), Wrapped(stiffer(1.01, "Au")):
        with pytest.raises(FileExistsError, match=r"different (model|calculator)"):
            rerun(other)
    assert {file: file.read_bytes() for file in tmp_path.glob("survey/**/*.*")} == stored
    assert rerun(Wrapped(stiffer(1.01, "Au")), overwrite=True).entries[0] != first.entries[0]


@pytest.mark.parametrize("where", ["processes", "dask"])
def test_each_worker_makes_one_calculator_with_its_own_folder(where, small_survey, tmp_path):
    run = partial(small_survey, COPPER, lambda: Writing(tmp_path), dopants=["Au"], pair_distance=3.0)
    if where == "dask":
        distributed = pytest.importorskip("distributed")
        settings = {"processes": False, "n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
        with distributed.Client(**settings, set_as_default=False) as client:
            found = run(executor=client)
    else:
        found = run(executor=None, workers=1)
    logs = [np.loadtxt(file, dtype=int, ndmin=2) for file in tmp_path.glob("worker-*/calls")]
    assert found.converged and len(found.pairs) == 3 and 1 <= len(logs) <= 2
    assert all(list(log[:, 2]) == list(range(1, len(log) + 1)) for log in logs)
    assert sum(map(len, logs)) >= sum(result.force_calls for result in found.results.values())


def test_a_calculator_that_cannot_travel_is_refused_at_once(small_survey):
    calculator = Wrapped()
    calculator.lock = threading.Lock()
    with pytest.raises(TypeError, match="give a function"):
        small_survey(COPPER, calculator)
    assert not calculator.seen
