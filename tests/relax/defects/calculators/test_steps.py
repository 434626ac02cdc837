"""Steps at a calculator's cutoff. The reference is the same force field, which counts the pairs."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from relax import migration, prepare_host, relax_defect
from relax.potentials import Buckingham, ForceField
from relax.structures import Interstitial, Vacancy, crystal

from .test_charges import Ions

# The cutoff lies just beyond a shell of O–O neighbours.
TRUNCATED = ForceField(
    charges={"Mg": 2, "O": -2},
    pairs={("Mg", "O"): Buckingham(1280, 0.3), ("O", "O"): Buckingham(22764, 0.149, 27.88)},
    cutoff=5.95,
    cutoff_mode="truncate",
)


@pytest.fixture(scope="module")
def hosts():
    return [prepare_host(crystal("MgO"), model) for model in (Ions(TRUNCATED), TRUNCATED)]


@pytest.mark.parametrize("defect", [Vacancy("O"), Interstitial("Mg", (0.25, 0.25, 0.25))])
def test_the_steps_are_taken_out_of_a_defect_energy(defect, hosts):
    found, expected = (relax_defect(host, defect, host.model, supercell=2) for host in hosts)
    assert expected.corrections["cutoff steps"] < -0.02
    assert found.corrections["cutoff steps"] == pytest.approx(expected.corrections["cutoff steps"], abs=5e-4)
    assert found.uncorrected_energy == pytest.approx(expected.uncorrected_energy, abs=1e-4)
    assert found.defect_energy == pytest.approx(found.uncorrected_energy + sum(found.corrections.values()))


@pytest.mark.filterwarnings("ignore:The attempt frequencies come from the nearest")
def test_the_steps_are_taken_out_of_a_barrier(hosts):
    with ThreadPoolExecutor(1) as thread:
        found, expected = (
            migration(
                host, Vacancy("Mg"), host.model, supercell=2, vibrating=1, search=False, executor=thread
            ).hops[0]
            for host in hosts
        )
    assert abs(expected.barrier - expected.uncorrected_barrier) > 0.01
    assert found.barrier == pytest.approx(expected.barrier, abs=1e-3)
    assert found.uncorrected_barrier == pytest.approx(expected.uncorrected_barrier, abs=1e-4)


def test_work_that_cannot_be_integrated_corrects_nothing_and_says_so():
    has_relaxed = False

    def wild_on_the_way_back(atoms, results):
        nonlocal has_relaxed
        if len(atoms) == 63:
            largest = np.abs(results["forces"]).max()
            has_relaxed |= largest < 1e-4
            if has_relaxed and largest > 0.5:
                results["forces"] = results["forces"] * (1 + np.sin(1e4 * results["energy"]))

    with pytest.warns(UserWarning, match="could not be integrated"):
        result = relax_defect(
            crystal("MgO"), Vacancy("O"), Ions(TRUNCATED, wild_on_the_way_back), supercell=2
        )
    assert list(result.corrections) == ["charged images"]
