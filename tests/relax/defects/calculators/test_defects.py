import json
import sys

import numpy as np
import pytest
from ase.calculators.emt import EMT
from ase.calculators.lj import LennardJones
from ase.units import GPa

from relax import DefectResult, binding_energy, frenkel_energy, prepare_host, relax_defect, size_series
from relax.structures import Substitution, Vacancy, crystal
from tests.release.comparison import assert_holds

from ..helpers import SAMPLES
from .imperfect import DUMBBELL, NoStress, Wrapped, noisy, single_precision, stiffer

COPPER = crystal("Cu")


@pytest.fixture(scope="module")
def vacancy():
    return relax_defect(COPPER, Vacancy(0), EMT(), supercell=2)


def test_the_dumbbell_in_copper_is_corrected_to_its_limit():
    """The references are from a separate script with the method of Varvenne and others, out to 8³ cells."""
    series = size_series(COPPER, DUMBBELL, EMT, supercell=[3, 4])
    for result, energies in zip(series.results, [(3.5919, 3.4617), (3.5050, 3.4506)], strict=True):
        correction = result.corrections["elastic images"]
        assert result.defect_energy - result.uncorrected_energy == pytest.approx(correction, abs=1e-12)
        assert result.history[-1].energy == pytest.approx(result.defect_energy, abs=1e-12)
        assert [result.formation_energy() - correction, result.formation_energy()] == pytest.approx(
            energies, abs=5e-4
        )
    assert result.formation_energy() == pytest.approx(3.4496, abs=0.002)
    assert result.elastic_dipole == pytest.approx(np.diag([20.10, 20.69, 20.69]), abs=0.12)
    assert result.relaxation_volume / (3.589826**3 / 4) == pytest.approx(2.111, abs=0.01)
    assert result.verified and result.force_calls <= 25
    assert abs(series.energy + 0.0070365 - 3.4496) < series.error < 0.02


def test_without_a_size_the_cell_is_chosen_and_named():
    result = relax_defect(COPPER, Vacancy(0), EMT)
    assert "supercell=[4, 4, 4]" in result.summary() and result.inputs()["supercell"] == [4, 4, 4]
    assert result.formation_energy() == pytest.approx(1.2235, abs=2e-4)
    assert result.relaxation_volume / (3.589826**3 / 4) == pytest.approx(-0.122, abs=0.002)


def test_the_host_is_computed_once_and_each_result_counts_its_calls():
    calculator = Wrapped()
    relax_defect(COPPER, Vacancy(0), calculator, supercell=2)
    calculator.seen.clear()
    result = relax_defect(COPPER, DUMBBELL, calculator, supercell=2)
    # The one more is the test that the calculator is still the same.
    assert [len(atoms) for atoms in calculator.seen] == [2] + [33] * result.force_calls


def test_under_pressure_the_formation_enthalpy_has_the_formation_volume_as_its_slope():
    """That is exact at any size for the energies before their correction."""
    both = [relax_defect(COPPER, Vacancy(0), EMT, supercell=2, pressure=p) for p in (9.8, 10.2)]
    low, high = (result.formation_energy() - result.corrections["elastic images"] for result in both)
    volumes = [result.relaxation_volume + result.provenance["bulk"]["volume_per_atom"] for result in both]
    assert (high - low) / (0.4 * GPa) == pytest.approx(np.mean(volumes), abs=0.002)


def test_a_calculator_without_stress_is_not_corrected(vacancy):
    with pytest.warns(UserWarning, match="gives no stress"):
        result = relax_defect(COPPER, Vacancy(0), NoStress(), supercell=2)
    assert (
        result.defect_energy
        == result.uncorrected_energy
        == pytest.approx(vacancy.uncorrected_energy, abs=1e-4)
    )
    assert result.elastic_dipole is None and result.corrections == {} and "no stress" in result.notes[0]


def test_sampling_that_depends_on_the_cell_cancels(vacancy):
    def sampled(atoms, results):
        results["energy"] += 0.05 * len(atoms) * (atoms.cell.volume < 200)

    with pytest.warns(UserWarning, match="samples them differently"):
        result = relax_defect(COPPER, Vacancy(0), Wrapped(sampled), supercell=2)
    assert result.defect_energy == pytest.approx(vacancy.defect_energy, abs=1e-6)
    assert result.formation_energy() == pytest.approx(vacancy.formation_energy(), abs=1e-6)


def test_the_default_tolerance_suits_the_noise_and_a_given_one_is_kept(vacancy):
    calculator = Wrapped(noisy(1e-4))
    result = relax_defect(COPPER, Vacancy(0), calculator, supercell=2)
    assert result.verified and 5e-4 <= result.inputs()["fmax"] <= 3e-3 and vacancy.inputs()["fmax"] == 1e-4
    assert result.formation_energy() == pytest.approx(vacancy.formation_energy(), abs=0.003)
    with pytest.warns(UserWarning, match="did not converge"):
        assert not relax_defect(COPPER, Vacancy(0), calculator, supercell=2, fmax=1e-6, steps=5).converged


def test_single_precision_reaches_a_verified_minimum(vacancy):
    result = relax_defect(COPPER, Vacancy(0), Wrapped(single_precision), supercell=2)
    assert result.verified and result.defect_energy == pytest.approx(vacancy.defect_energy, abs=2e-4)


def test_a_ripple_is_reported_as_such():
    def rippled(atoms, results):  # The forces point uphill within 0.01 Å of a perfect crystal of 8 atoms.
        if len(atoms) == 8 and np.abs(results["forces"]).max() < 0.05:
            results["forces"] *= -1

    with pytest.warns(UserWarning, match="may only be rippled"):
        prepare_host(COPPER, Wrapped(rippled))


def test_calculators_that_differ_only_inside_are_never_confused():
    relax_defect(COPPER, Vacancy(0), Wrapped(noisy(1e-4)), supercell=2)  # Its noise would hide 0.1%.
    plain = relax_defect(COPPER, Vacancy(0), Wrapped(), supercell=2)
    scaled = relax_defect(COPPER, Vacancy(0), Wrapped(stiffer(1.001)), supercell=2)
    assert scaled.defect_energy == pytest.approx(1.001 * plain.defect_energy, abs=1e-6)
    with pytest.raises(ValueError, match="different models"):
        binding_energy(plain, [scaled])
    host = prepare_host(COPPER, Wrapped())
    with pytest.raises(ValueError, match="another model"):
        relax_defect(host, Vacancy(0), Wrapped(stiffer(1.001)), supercell=2)
    assert frenkel_energy(plain, relax_defect(host, DUMBBELL, Wrapped(), supercell=2)) > 4

    # These two agree on the host, which they may share, but not on gold.
    one, other = (
        relax_defect(host, Substitution(0, "Au"), Wrapped(stiffer(factor, "Au")), supercell=2)
        for factor in (1, 2)
    )
    assert other.atoms.get_potential_energy() == pytest.approx(2 * one.atoms.get_potential_energy())
    with pytest.raises(ValueError, match="different models"):
        binding_energy(one, [other])


def test_a_calculator_that_is_changed_in_place_is_noticed():
    calculator = LennardJones(sigma=3.4, epsilon=0.01, rc=7.0, smooth=True)
    host = prepare_host(crystal("Ar"), calculator)
    calculator.set(epsilon=0.02)
    with pytest.raises(ValueError, match="another model"):
        relax_defect(host, Vacancy(0), calculator, supercell=2)


def test_a_stored_result_names_its_calculator_and_never_imports_it(vacancy):
    data = vacancy.to_dict()
    assert data["provenance"]["model"]["calculator"] == "ase.calculators.emt:EMT"
    data["provenance"]["model"]["calculator"] = "colorsys:no_calculator"
    sys.modules.pop("colorsys", None)
    stored = DefectResult.from_dict(data)
    assert stored.to_dict() == data and stored.summary() == vacancy.summary()
    again = relax_defect(**stored.inputs(), model=EMT())
    assert again.defect_energy == pytest.approx(vacancy.defect_energy, abs=1e-9)
    assert "colorsys" not in sys.modules


def test_a_stored_sample_opens_whole():
    file = SAMPLES / "result-2-calculator.json"
    stored = DefectResult.load(file)
    assert_holds(stored.to_dict(), json.loads(file.read_text(encoding="utf-8")))
    again = relax_defect(**stored.inputs(), model=EMT())
    assert again.formation_energy() == pytest.approx(stored.formation_energy(), abs=1e-5)


def test_a_formation_energy_names_the_potentials_that_it_lacks():
    result = relax_defect(COPPER, Substitution(0, "Au"), EMT(), supercell=2)
    assert result.formation_energy({"Au": -1.0}) == pytest.approx(
        result.defect_energy + 1 - 0.0070365, abs=1e-6
    )
    assert result.formation_energy({"Au": -1.0, "Cu": -3.0}) == pytest.approx(result.defect_energy - 2)
    with pytest.raises(ValueError, match="potential of Au; give"):
        result.formation_energy()
    with pytest.raises(ValueError, match="must be a number"):
        result.formation_energy({"Au": np.nan})


def test_silicon_with_matscipy():
    """Stillinger and Weber's cohesive energy is 2ε = 4.3366 eV, and so is their unreconstructed vacancy's."""
    pytest.importorskip("matscipy")
    from matscipy.calculators.manybody import Manybody
    from matscipy.calculators.manybody.explicit_forms import StillingerWeber, stillinger_weber

    calculator = Manybody(**StillingerWeber(stillinger_weber.Stillinger_Weber_PRB_31_5262_Si))
    result = relax_defect(crystal("Si"), Vacancy("Si"), calculator, supercell=2)
    assert result.verified and result.formation_energy() == pytest.approx(4.3366, abs=2e-4)
