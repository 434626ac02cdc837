"""Fixed charges whose lone ions show no images, and neutral atoms whose lone energies are erratic."""

import numpy as np
import pytest
from ase.calculators.calculator import Calculator
from matscipy.neighbours import neighbour_list
from scipy.special import erfc

from relax import relax_defect
from relax.potentials import ForceField, PairCalculator
from relax.structures import Substitution, Vacancy, crystal

from .imperfect import Wrapped
from .test_charges import ALLOY, LITHIUM, MAGNESIA, Ions, needs_company, net_charge

HOST = crystal("MgO")
COULOMB = 14.399645


class Damped(Calculator):
    """MAGNESIA under the damped shifted force of Fennell and Gezelter, J. Chem. Phys. 124, 234104 (2006)."""

    implemented_properties = ("energy", "forces", "stress")
    cutoff = 9.0

    def __init__(self, alpha=0.2345, reach=6):
        super().__init__()
        self.alpha = alpha
        charges = dict.fromkeys(MAGNESIA.charges, 0)
        self.short = PairCalculator(ForceField(charges, MAGNESIA.pairs, cutoff=reach, cutoff_mode="taper"))

    def damped(self, r):
        """erfc(αr)/r and its slope."""
        value = erfc(self.alpha * r) / r
        return value, -(value + 2 * self.alpha / np.sqrt(np.pi) * np.exp(-((self.alpha * r) ** 2))) / r

    def calculate(self, atoms, properties, system_changes):
        super().calculate(atoms, properties, system_changes)
        i, j, r, vectors = neighbour_list("ijdD", atoms, self.cutoff)
        charges = np.array([MAGNESIA.charges[symbol] for symbol in atoms.symbols])
        products = COULOMB * charges[i] * charges[j]
        (value, slope), (last_value, last_slope) = self.damped(r), self.damped(self.cutoff)
        energies = products * (value - last_value - last_slope * (r - self.cutoff))
        pulls = (products * (slope - last_slope) / r)[:, None] * vectors
        forces = self.short.get_forces(atoms)
        np.add.at(forces, i, pulls)
        stress = (vectors.T @ pulls).flat[[0, 4, 8, 5, 2, 1]] / (2 * atoms.cell.volume)
        self.results = {
            "energy": self.short.get_potential_energy(atoms) + energies.sum() / 2,
            "forces": forces,
            "stress": self.short.get_stress(atoms) + stress,
        }


@pytest.mark.filterwarnings("ignore:The model custom has no short-range term")
def test_a_damped_sum_refuses_charged_defects_and_runs_neutral_ones():
    calculator = Damped()
    for defect, charge in (Vacancy("O"), r"\+1.7"), (LITHIUM, "-0.85"):
        with pytest.raises(ValueError, match=rf"with {charge} e.*damped.*polarisation.*charges='neutral'"):
            relax_defect(HOST, defect, calculator, supercell=2)
    doped = [LITHIUM, Substitution(2, "Li", cell=(1, 0, 0)), Vacancy("O")]
    found = relax_defect(HOST, doped, calculator, supercell=2)
    as_it_is = relax_defect(HOST, doped, calculator, supercell=2, charges="neutral")
    assert found.charge == 0 and found.provenance["model"]["charges"] == MAGNESIA.charges
    assert found.defect_energy == pytest.approx(as_it_is.defect_energy, abs=1e-6)
    assert relax_defect(HOST, Vacancy("O"), calculator, supercell=2, charges="neutral").converged
    with pytest.raises(ValueError, match=r"said to have \+1 e.*1.7 e"):
        relax_defect(HOST, Vacancy("O"), calculator, supercell=2, charges={"Mg": 1, "O": -1})


def test_dispersion_does_not_hide_strongly_damped_charges():
    with pytest.raises(ValueError, match="charges='neutral'"):
        relax_defect(HOST, Vacancy("O"), Damped(alpha=0.42, reach=9), supercell=2)


# At the second α, a lone ion has the same energy in cubes of 12 and 18 Å, as a neutral atom has.
@pytest.mark.parametrize("alpha", [0.12, 0.1274])
@pytest.mark.parametrize("charges", [None, MAGNESIA.charges])
def test_a_slowly_damped_ewald_sum_without_a_background_is_not_called_neutral(alpha, charges):
    def without_background(atoms, results):
        results["energy"] += np.pi * COULOMB * net_charge(atoms) ** 2 / (2 * atoms.cell.volume * alpha**2)

    with pytest.raises(ValueError, match=r"with \+1.7 e.*neutralising background.*charges="):
        relax_defect(HOST, Vacancy("O"), Ions(change=without_background), supercell=2, charges=charges)


def erratic_when_alone(atoms, results):
    if len(atoms) == 1:
        results["energy"] += np.sin(atoms.cell.volume)


def test_erratic_lone_atoms_do_not_stop_a_calculator_that_keeps_cells_neutral():
    found, plain = (
        relax_defect(ALLOY, Substitution("Cu", "Ag"), Wrapped(change), supercell=2)
        for change in (erratic_when_alone, None)
    )
    assert found.charge == 0 and found.defect_energy == pytest.approx(plain.defect_energy, abs=1e-9)


def test_an_erratic_dopant_among_fixed_charges_is_not_called_neutral():
    def erratic_lithium(atoms, results):
        if "Li" in atoms.symbols:
            erratic_when_alone(atoms, results)

    with pytest.raises(ValueError, match=r"cannot be settled.*'Li': \.\.\."):
        relax_defect(HOST, LITHIUM, Ions(change=erratic_lithium), supercell=2)


@pytest.mark.parametrize("change", [None, needs_company, erratic_when_alone])
@pytest.mark.parametrize(
    ("charges", "message"),
    [
        ({"Cu": 0.5, "Au": -0.5, "Ag": 1}, r"with \+0.5 e.*no Coulomb force"),
        ({"Cu": 0.5}, "shows none of the charges"),
        ({"Ag": 1}, "no fixed charges in the host"),
    ],
)
def test_stated_charges_are_never_ignored(charges, message, change):
    with pytest.raises(ValueError, match=message):
        relax_defect(ALLOY, Substitution("Cu", "Ag"), Wrapped(change), supercell=2, charges=charges)
