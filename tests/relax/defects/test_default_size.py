"""With no size given, the energy is the dilute limit's. With one, it is the same whatever the round-off."""

import re
from dataclasses import replace

import numpy as np
import pytest

from relax import DefectResult, defect_cluster, prepare_host, relax_defect
from relax.potentials import Buckingham, ForceField, Shell, load
from relax.structures import Interstitial, Vacancy, crystal

from .helpers import DILUTE_LIMIT, relaxed

CERIUM = Interstitial("Ce", (0.5, 0.5, 0.5))


def ceria(cation, anion, **options):
    return ForceField({"Ce": 4, "O": -2}, {("Ce", "O"): cation, ("O", "O"): anion}, **options)


# The sets B3 and B1a of Grieshammer, Momenzadeh, Belova and Murch, "Ionic and thermal conductivity of pure
# and doped ceria by molecular dynamics", Table 1; second-hand.
POLARISABLE = ceria(
    Buckingham(755.1311, 0.429),
    Buckingham(9533.421, 0.234, 224.88),
    shells={"Ce": Shell(4.648, 43.451), "O": Shell(-6.567, 1759.8)},
    cutoff=12,
)
TRUNCATED = ceria(
    Buckingham(1809.68, 0.3547, 20.4), Buckingham(9547.96, 0.2192, 32), cutoff=15, cutoff_mode="truncate"
)


@pytest.fixture(scope="module")
def vacancy(zirconia):
    return relaxed(zirconia, Vacancy("O1"))


@pytest.mark.filterwarnings("error")
def test_the_default_is_the_dilute_limit(vacancy):
    assert abs(vacancy.defect_energy - DILUTE_LIMIT) < vacancy.error <= 0.02
    assert vacancy.notes == () and vacancy.inputs()["tolerance"] == 0.02


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("model", "limit"), [(POLARISABLE, -57.812), (TRUNCATED, -58.954)])
def test_the_cerium_interstitial_in_ceria(model, limit):
    """The limits are good to 0.005 eV. With 70 ions the first is 0.16 eV off; the second once diverged."""
    result = relax_defect(crystal("CeO2"), CERIUM, model)
    assert result.verified and abs(result.defect_energy - limit) < result.error <= 0.02


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("size", [{"embedding": "frozen"}, {"outer_radius": 9.0}])
def test_a_region_that_cannot_grow_has_70_ions_and_no_warning(magnesia, size):
    result = relaxed(magnesia, Vacancy("O"), fmax=1e-2, **size)
    assert (len(result.atoms), result.error, result.notes) == (70, None, ())
    assert len(defect_cluster(magnesia, Vacancy("O"), magnesia.model, **size)) == 70


@pytest.mark.filterwarnings("error")
def test_a_loose_fmax_does_not_spoil_the_limit(argon):
    """Supercells give 0.2266 eV. Larger sizes that took no step gave 0.251 ± 0.016."""
    result = relaxed(argon, Interstitial("Ar", (0.5, 0.5, 0.5)), fmax=0.05)
    assert abs(result.defect_energy - 0.2266) < result.error < 0.005
    assert result.inputs()["fmax"] == 0.05


def test_each_size_of_the_silicon_vacancy_in_quartz_keeps_the_angles_of_the_last():
    """With those of the unrelaxed start, each size left the last minimum, and this one took 99 steps."""
    result = relax_defect(crystal("SiO2"), Vacancy("Si"), load("sanders1984"), tolerance=1.0)
    *_, before, last = result.provenance["sizes"]["growth"]
    assert result.verified and last["energies"] == pytest.approx(before["energies"], abs=0.02)
    assert len(result.history) < 50


def test_a_given_size_says_so(zirconia):
    result = relaxed(zirconia, Vacancy("O1"), neighbours=70)
    assert len(result.atoms) == 70 and result.error is None
    assert re.search(r"Defect energy +9\.153\d{3} eV\n.*the energy at this size", result.summary())


@pytest.mark.parametrize(
    ("error", "shown"),
    [
        (0.0047, "9.154 ± 0.005"),
        (0.0141, "9.15 ± 0.02"),
        (0.07, "9.15 ± 0.07"),
        (0.0096, "9.154 ± 0.010"),
        (2.2, "9 ± 3"),
        (1e-9, "9.154321 ± 0.000001"),
        (np.inf, "9.2 ± unknown"),
    ],
)
def test_a_summary_has_the_digits_that_the_error_supports(vacancy, error, shown):
    summary = replace(vacancy, defect_energy=9.154321, relaxation_energy=-9.154321, error=error).summary()
    assert f"Defect energy          {shown} eV\n" in summary
    assert f"Relaxation energy      -{shown.split()[0]} eV\n" in summary


def test_a_stored_run_of_the_old_default_is_repeated_at_its_size(zirconia):
    result = relaxed(zirconia, Vacancy("O1"), neighbours=70)
    data = result.to_dict() | {"version": 1}
    data["provenance"]["settings"]["neighbours"] = None
    again = relax_defect(**DefectResult.from_dict(data).inputs())
    assert again.defect_energy == pytest.approx(result.defect_energy, abs=1e-6)


@pytest.mark.filterwarnings("ignore:.*splits a shell")
@pytest.mark.parametrize(
    ("name", "defect", "model", "count"),
    [("CeO2", CERIUM, POLARISABLE, 70), ("CeO2", Vacancy("O"), TRUNCATED, 25)],
)
def test_both_backends_free_the_same_ions_and_reach_the_same_minimum(monkeypatch, name, defect, model, count):
    """The interstitial leaves a saddle with six negative modes, and could fall to minima 0.02 eV apart."""
    results = []
    for backend in "numpy", "numba":
        monkeypatch.setenv("MINIM_RELAX_BACKEND", backend)
        results.append(relaxed(prepare_host(crystal(name), model), defect, neighbours=count))
    one, other = results
    assert one.defect_energy == pytest.approx(other.defect_energy, abs=1e-6)
    assert one.atoms.positions == pytest.approx(other.atoms.positions, abs=1e-4)
