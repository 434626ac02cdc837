"""A run whose forces converged but whose curvature is unknown is never shown as a verified minimum."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from relax import DefectResult, prepare_host, relax_defect, schottky_energy, size_series, survey
from relax.potentials import load
from relax.report import plot_displacements
from relax.structures import Vacancy, crystal

from .calculators.test_charges import Ions

SMALL = {"supercell": 2, "fmax": 5.0}


def noisy_without_oxygen(atoms, results):
    """In a cell that lacks an oxygen, noise hides the curvature."""
    if atoms.symbols.count("O") < atoms.symbols.count("Mg"):
        random = np.random.default_rng(np.frombuffer(atoms.positions.tobytes(), np.uint32))
        results["forces"] = results["forces"] + random.normal(0, 0.3, (len(atoms), 3))


@pytest.fixture(scope="module")
def magnesia():
    return prepare_host(crystal("MgO"), Ions(load("mgo-rigid"), noisy_without_oxygen), charges="neutral")


def test_a_result_its_figure_and_its_reactions_say_so(magnesia):
    with pytest.warns(UserWarning, match="may be a saddle"):
        result = relax_defect(magnesia, Vacancy("O"), magnesia.model, **SMALL)
    stored = DefectResult.from_dict(result.to_dict())
    assert stored.converged and not stored.verified
    assert "(NOT VERIFIED)" in stored.summary()
    assert "Verified minimum       no" in stored.summary()
    assert "not verified" in plot_displacements(stored).get_suptitle()
    magnesium = relax_defect(magnesia, Vacancy("Mg"), magnesia.model, **SMALL)
    assert magnesium.verified
    with pytest.warns(UserWarning, match="O1 vacancy is not a verified minimum"):
        schottky_energy([magnesium, stored])


def test_a_series_says_so(magnesia):
    with pytest.warns(UserWarning, match="may be a saddle"):
        series = size_series(magnesia, Vacancy("O"), magnesia.model, supercell=[(2, 2, 1), 2], fmax=5.0)
    assert series.summary().count("converged, not verified") == 2


def test_a_survey_neither_ranks_nor_pairs_it(magnesia, tmp_path):
    options = {"interstitials": False, "antisites": False, "pair_distance": 2.2, "out": tmp_path, **SMALL}
    for _ in ("computed", "resumed"):
        with ThreadPoolExecutor(1) as executor, pytest.warns(UserWarning, match="1 of 2 relaxations failed"):
            result = survey(magnesia, magnesia.model, search=False, executor=executor, **options)
        assert [entry.name for entry in result.entries] == ["Mg1 vacancy"]
        assert not result.converged and result.schottky is None
        assert "O1 vacancy: Not verified as a minimum" in result.summary()
        assert (tmp_path / "survey.csv").read_text().count(",minimum\n") == 1
