"""Hosts under pressure, and in a fixed cell."""

import numpy as np
import pytest
from ase import units

from relax import (
    MINIM,
    DefectResult,
    prepare_host,
    properties,
    relax_defect,
    relax_host,
    schottky_energy,
    size_series,
    survey,
)
from relax.potentials import PairCalculator, load
from relax.structures import Vacancy, crystal

MODEL = load("mgo-rigid")
SMALL = {"neighbours": 6, "embedding": "frozen"}


@pytest.fixture(scope="module")
def corundum():
    return prepare_host(crystal("Al2O3"), load("bush1994"), pressure=10)


@pytest.fixture(scope="module")
def magnesia():
    return prepare_host(crystal("MgO"), MODEL, pressure=20)


def test_corundum_matches_gulp(corundum):
    """GULP 6.1's example 26, per Al₄O₆. Its Coulomb constant is larger than ours by 8e-6."""
    bulk = corundum.properties
    assert 2 * bulk.enthalpy == pytest.approx(-309.800806, rel=1.2e-5)
    assert corundum.atoms.cell.volume / 3 == pytest.approx(84.941558, rel=1e-5)
    assert bulk.static_dielectric.diagonal()[1:] == pytest.approx([9.89242, 13.96294], rel=1e-4)
    gulp = np.array([659.829, 625.919, 112.006])
    assert bulk.elastic.diagonal()[[0, 2, 3]] - [10, 10, 5] == pytest.approx(gulp, rel=1e-4)
    assert bulk.largest_stress < 1e-5 and "not relaxed" not in bulk.summary() and not corundum.notes


def test_elastic_constants_are_stress_per_strain(magnesia):
    def stress(strain):
        atoms = magnesia.atoms
        atoms.set_cell(atoms.cell @ (np.eye(3) + strain), scale_atoms=True)
        return PairCalculator(MODEL).get_stress(atoms) / units.GPa  # Symmetry leaves no ion to relax.

    strain = 1e-5 * np.array([[1, 0, 0], [0, 0, 0.5], [0, 0.5, 0]])
    expected = (stress(strain) - stress(-strain)) / 2e-5
    assert magnesia.properties.elastic @ [1, 0, 0, 1, 0, 0] == pytest.approx(expected, abs=0.01)


def test_the_embedding_and_supercells_agree_under_pressure(magnesia):
    cluster = relax_defect(magnesia, Vacancy("Mg"), MODEL, neighbours=178)
    cells = size_series(magnesia, Vacancy("Mg"), MODEL, supercell=[4, 5], fmax=1e-4)
    assert cluster.defect_energy == pytest.approx(cells.energy, abs=0.02)


def test_a_schottky_energy_is_an_enthalpy(magnesia):
    results = [relax_defect(magnesia, Vacancy(symbol), MODEL, **SMALL) for symbol in ("Mg", "O")]
    atoms = magnesia.atoms
    enthalpy = (PairCalculator(MODEL).get_potential_energy(atoms) + 20 * units.GPa * atoms.cell.volume) / 4
    assert schottky_energy(results) == pytest.approx(sum(r.defect_energy for r in results) + enthalpy)
    with pytest.raises(ValueError, match="at 20 GPa and at 0 GPa"):
        schottky_energy([results[0], relax_defect(crystal("MgO"), Vacancy("O"), MODEL, **SMALL)])


def test_a_fixed_cell_stays_while_its_ions_relax():
    given, model = crystal("m-ZrO2"), load("pedone2006")
    relaxed = relax_host(given, model, fixed_cell=True)
    given.calc = PairCalculator(model)
    assert MINIM(given, logfile=None).run(1e-7)
    assert (relaxed.cell == given.cell).all()
    assert relaxed.get_potential_energy() == pytest.approx(given.get_potential_energy(), abs=1e-9)
    assert properties(relaxed, model).largest_stress > 1


def test_the_cell_of_a_pressure_gives_that_pressures_defect(magnesia):
    fixed = relax_defect(magnesia.atoms, Vacancy("O"), MODEL, neighbours=32, fixed_cell=True)
    pressed = relax_defect(crystal("MgO"), Vacancy("O"), MODEL, neighbours=32, pressure=20)
    assert fixed.defect_energy == pytest.approx(pressed.defect_energy, abs=1e-6)
    assert "in its given cell" in fixed.summary() and "at 20 GPa" in pressed.summary()


@pytest.mark.parametrize("state", [{"pressure": 20}, {"fixed_cell": True}])
def test_results_and_surveys_keep_their_conditions(state, tmp_path):
    host = prepare_host(crystal("MgO"), MODEL, **state)
    relax_defect(host, Vacancy("O"), MODEL, **SMALL).save(tmp_path / "result.json")
    stored = DefectResult.load(tmp_path / "result.json")
    assert relax_defect(**stored.inputs()).defect_energy == pytest.approx(stored.defect_energy, abs=1e-9)
    options = {"interstitials": False, "workers": 1, "out": tmp_path / "survey", **SMALL}
    found = survey(crystal("MgO"), MODEL, search=False, **state, **options)
    assert found.results["O1 vacancy"].defect_energy == pytest.approx(stored.defect_energy, abs=1e-9)
    with pytest.raises(FileExistsError, match=f"different {next(iter(state))}"):
        survey(crystal("MgO"), MODEL, search=False, **options)


def test_a_pressure_is_not_lost_in_silence():
    with pytest.warns(UserWarning, match="relaxed at 20 GPa, but is now"):
        relax_defect(relax_host(crystal("MgO"), MODEL, pressure=20), Vacancy("O"), MODEL, **SMALL)


@pytest.mark.parametrize(
    ("state", "words"),
    [
        ({"pressure": 0}, "prepared at 20 GPa, not at 0 GPa"),
        ({"pressure": 1, "fixed_cell": True}, "not both"),
        ({"pressure": 1e9}, "in GPa"),
        ({"pressure": np.nan}, "in GPa"),
        ({"pressure": "10"}, "a number"),
        ({"fixed_cell": "no"}, "True or False"),
    ],
)
def test_bad_conditions_are_refused(state, words, magnesia):
    with pytest.raises((ValueError, TypeError), match=words):
        relax_defect(magnesia, Vacancy("O"), MODEL, **state)
