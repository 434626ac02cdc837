"""Pairs that cross a truncated cutoff as the crystal relaxes add nothing to a defect energy."""

from dataclasses import replace

import numpy as np
import pytest

from relax import defect_cluster, frenkel_energy, migration, prepare_host, relax_defect
from relax.potentials import (
    Buckingham,
    Density,
    EmbeddingEnergy,
    ForceField,
    InversePower,
    LennardJones,
    MolecularPair,
    Molecules,
    Morse,
    PairCalculator,
    PowerLaw,
    load,
)
from relax.structures import Interstitial, Substitution, Vacancy, crystal

from .helpers import relaxed

OXYGEN_PAIR = Buckingham(22764, 0.149, 27.88)
CUTOFF = 5.95  # Å. MgO has a shell of 12 O–O pairs just inside it.


def magnesia(mode, pair=None, terms=()):
    pairs = {("Mg", "O"): Buckingham(1280, 0.3)} | ({("O", "O"): pair} if pair else {})
    model = ForceField({"Mg": 2, "O": -2}, pairs, cutoff=CUTOFF, cutoff_mode=mode, terms=terms)
    return prepare_host(crystal("MgO"), model)


@pytest.fixture(scope="module")
def truncated():
    return magnesia("truncate", OXYGEN_PAIR)


@pytest.fixture(scope="module")
def shifted():
    return magnesia("shift", OXYGEN_PAIR)


def test_the_magnesium_vacancy_of_the_shell_model(shell_magnesia):
    """With the steps it was 24.292. A count of them in a series of regions left 24.193."""
    result = relaxed(shell_magnesia, Vacancy("Mg"), tolerance=0.02)
    assert result.defect_energy == pytest.approx(24.193, abs=0.002) and result.error < 0.01
    assert (
        "Cutoff steps           left out" in result.summary() and "at the last of 3 sizes" in result.summary()
    )


@pytest.mark.parametrize("size", [{"radius": 4.3}, {"radius": 4.3, "embedding": "frozen"}, {"supercell": 2}])
def test_the_relaxation_and_a_frenkel_energy_are_those_of_the_shifted_model(truncated, shifted, size):
    defects = Vacancy("O"), Interstitial("O", (0.25, 0.25, 0.25))
    ours, theirs = ([relaxed(host, defect, **size) for defect in defects] for host in (truncated, shifted))
    assert ours[0].relaxation_energy == pytest.approx(theirs[0].relaxation_energy, abs=1e-6)
    assert frenkel_energy(*ours) == pytest.approx(frenkel_energy(*theirs), abs=1e-6)


def test_a_supercell_keeps_the_energy_of_the_model_as_it_is_written(truncated):
    result = relaxed(truncated, Vacancy("O"), supercell=2)
    calculator, unrelaxed = PairCalculator(truncated.model), result.atoms.copy()
    unrelaxed.positions = result.initial_positions
    perfect, start, end = map(calculator.get_potential_energy, (truncated.atoms * 2, unrelaxed, result.atoms))
    assert result.atoms.get_potential_energy() == pytest.approx(end, abs=1e-6)
    assert result.uncorrected_energy == pytest.approx(end - perfect, abs=1e-6)
    assert result.corrections["cutoff steps"] < -0.01
    assert result.defect_energy == pytest.approx(result.uncorrected_energy + sum(result.corrections.values()))
    images = result.corrections["charged images"]
    assert result.unrelaxed_energy == pytest.approx(start - perfect + images, abs=1e-6)


def test_the_cluster_for_other_optimizers_has_the_same_energy(truncated):
    size = {"radius": 3.1, "embedding": "frozen"}
    result = relaxed(truncated, Vacancy("O"), **size)
    atoms = defect_cluster(truncated, Vacancy("O"), truncated.model, **size)
    atoms.positions = result.atoms.positions
    assert atoms.get_potential_energy() == pytest.approx(result.defect_energy, abs=1e-8)


def test_a_pair_between_molecules_is_treated_alike(truncated):
    terms = [Molecules([("O", "O", 1.0)]), MolecularPair(("O", "O"), OXYGEN_PAIR, "inter")]
    molecular = magnesia("truncate", terms=terms)
    one, other = (relaxed(host, Vacancy("Mg"), radius=4.3) for host in (truncated, molecular))
    assert other.defect_energy == pytest.approx(one.defect_energy, abs=1e-6)


def test_the_joins_of_a_pair_in_pieces_stay_as_they_are(truncated):
    pieces = replace(OXYGEN_PAIR, cutoff=3.6) + replace(OXYGEN_PAIR, rmin=3.6)
    one, other = (
        relaxed(host, Vacancy("Mg"), radius=4.3) for host in (truncated, magnesia("truncate", pieces))
    )
    assert other.defect_energy == pytest.approx(one.defect_energy, abs=1e-6)


def test_a_barrier_is_that_of_the_shifted_model(truncated, shifted):
    ours, theirs = (
        migration(host, Vacancy("O"), host.model, supercell=2, search=False, workers=1).hops[0]
        for host in (truncated, shifted)
    )
    assert ours.barrier == pytest.approx(theirs.barrier, abs=1e-6)
    start, saddle = map(
        PairCalculator(truncated.model).get_potential_energy, (ours.minima[0], ours.saddles[0])
    )
    assert ours.uncorrected_barrier == pytest.approx(saddle - start, abs=1e-6)
    assert abs(ours.uncorrected_barrier - ours.barrier) > 0.003


def test_a_truncated_density_is_a_step_too():
    """Sutton and Chen's copper (Phil. Mag. Lett. 61, 139, 1990), with its density cut at the fourth shell."""

    def vacancy(cutoff):
        epsilon, a = 1.2382e-2, 3.61
        terms = [
            Density("Cu", InversePower(a**6, 6, cutoff=cutoff)),
            EmbeddingEnergy("Cu", PowerLaw(-epsilon * 39.432, 0.5)),
        ]
        pairs = {("Cu", "Cu"): InversePower(epsilon * a**9, 9)}
        model = ForceField(pairs=pairs, cutoff=5.4, cutoff_mode="truncate", terms=terms)
        return relax_defect(crystal("Cu"), Vacancy(0), model, supercell=3, fixed_cell=True)

    shell = np.sqrt(2) * crystal("Cu").cell[0, 0]
    on_the_shell, clear = vacancy(shell + 1e-3), vacancy(shell + 0.2)
    assert on_the_shell.uncorrected_energy - clear.uncorrected_energy > 0.3
    assert on_the_shell.defect_energy == pytest.approx(clear.defect_energy, abs=0.01)


def test_a_dopant_that_is_the_host_in_all_but_name_costs_nothing():
    pair = LennardJones(0.0103, 3.4)
    pairs = dict.fromkeys([("Ar", "Ar"), ("Ar", "Kr"), ("Kr", "Kr")], pair)
    model = ForceField(pairs=pairs, cutoff=8.5, cutoff_mode="truncate")
    for size in {"radius": 6.0}, {"supercell": 2}:
        result = relax_defect(crystal("Ar"), Substitution("Ar", "Kr"), model, **size)
        assert result.defect_energy == pytest.approx(0, abs=1e-8)


def test_a_cutoff_that_defines_a_bond_keeps_its_step():
    """In a nearest-neighbour model an interstitial has other bonds than the 12 of the host's atoms."""
    model = ForceField(pairs={("Cu", "Cu"): Morse(0.3, 1.0, 2.55)}, cutoff=2.9, cutoff_mode="truncate")
    result = relax_defect(crystal("Cu"), Interstitial("Cu", (0.5, 0.5, 0.5)), model, supercell=2, fmax=0.1)
    assert list(result.corrections) == ["elastic images"]


def test_a_model_without_steps_has_no_such_correction():
    result = relax_defect(crystal("MgO"), Vacancy("O"), load("mgo-rigid"), supercell=2)
    assert list(result.corrections) == ["charged images"] and "Cutoff steps" not in result.summary()
