"""Paths in crystals with angles and molecules. A new calculator, which lists both afresh, is the judge."""

from dataclasses import replace
from pathlib import Path

import ase.io
import numpy as np
import pytest

from relax import find_saddle
from relax.potentials import Angle, PairCalculator, load
from relax.structures import Vacancy

from .helpers import migrate

SAMPLE = Path(__file__).parents[2] / "potentials" / "terms" / "samples" / "with_molecules"
DUMBBELLS, SALT = load(SAMPLE.with_suffix(".toml")), ase.io.read(SAMPLE.with_suffix(".extxyz"))


def assert_barrier_holds(hop, model):
    energies = []
    for atoms, order in ((hop.minima[0], 0), (hop.atoms.copy(), 1), (hop.minima[-1], 0)):
        atoms.calc = PairCalculator(model)
        energies.append(atoms.get_potential_energy())
        assert np.abs(atoms.get_forces()).max() < 1e-4
        assert np.count_nonzero(np.linalg.eigvalsh(atoms.calc.get_hessian(atoms)) < -1e-4) == order
    assert hop.uncorrected_barrier == pytest.approx(energies[1] - energies[0], abs=1e-5)


def test_an_ion_leaves_its_angles_and_takes_up_others():
    model = replace(load("mgo-rigid"), terms=[Angle(("O", "Mg", "O"), 0.3, 95, cutoffs=(2.6, 2.6, 3.7))])
    with pytest.warns(UserWarning, match="jumps where angles cross their cutoffs"):
        (hop,) = migrate("MgO", Vacancy("Mg"), model, supercell=2).hops
    assert_barrier_holds(hop, model)
    assert hop.reverse_barrier == pytest.approx(hop.barrier, abs=1e-5)

    initial, final = hop.minima[0], hop.minima[-1]
    initial.calc = PairCalculator(model)
    assert find_saddle(initial, final).barrier == pytest.approx(hop.uncorrected_barrier, abs=1e-4)


def test_a_cation_hops_between_molecules():
    (hop,) = migrate(SALT, Vacancy("Na"), DUMBBELLS, supercell=(3, 3, 2), max_distance=3.3).hops
    assert_barrier_holds(hop, DUMBBELLS)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_only_a_hop_that_would_break_a_bond_is_refused():
    within, between = migrate(SALT, Vacancy("O"), DUMBBELLS, supercell=2, max_distance=2.95, steps=0).hops
    assert (within.distance, within.outcome) == (pytest.approx(0.9, abs=0.01), "step limit")
    assert between.outcome == "fixed bond"
    assert "would break a bond between O and O" in between.message

    initial = SALT.repeat(2)
    final, initial.calc = initial.copy(), PairCalculator(DUMBBELLS)
    final.positions[2, 0] += 1.5
    with pytest.raises(ValueError, match="would break the bond between the atoms O 1 and O 2"):
        find_saddle(initial, final)
