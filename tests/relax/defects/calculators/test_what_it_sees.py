"""What a calculator is shown of the host, and what it is asked for."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from ase.calculators.calculator import BaseCalculator, Calculator
from ase.calculators.emt import EMT
from ase.calculators.mixing import SumCalculator
from ase.constraints import FixAtoms, FixCartesian

from relax import migration, prepare_host, properties, relax_defect, relax_host, survey
from relax.potentials import load
from relax.structures import Interstitial, Substitution, Vacancy, crystal

from .imperfect import Wrapped, Writing, stiffer

COPPER = crystal("Cu")
VACANCY = 1.227  # eV: the formation energy under plain EMT in 2³ cells, which no case here changes.


def paid_for_tags(atoms, results):
    results["energy"] -= atoms.info["price"] * atoms.get_tags().sum()


def test_a_term_in_the_tags_and_the_info_is_in_every_cell_and_tells_hosts_apart():
    calculator, energies = Wrapped(paid_for_tags), []
    for tags, price in (1, 0.1), (2, 0.1), (2, 0.2), ([2, 2, 2, 5], 0.2):
        host = COPPER.copy()
        host.set_tags(tags)
        host.info["price"] = price
        energies.append(relax_defect(host, Vacancy(3), calculator, supercell=2).defect_energy)
    assert energies == pytest.approx(VACANCY + 0.007 + np.array([0.1, 0.2, 0.4, 1.0]), abs=1e-3)


def test_an_added_atom_is_like_the_nearest_of_its_element_or_else_plain():
    host, calculator = COPPER.copy(), Wrapped()
    host.set_masses([63, 63, 63, 65])
    host.new_array("basis", np.array(["small", "small", "small", "large"]))
    beside_the_heavy = host.get_scaled_positions()[3] + (0.05, 0, 0)
    defect = [Vacancy(3), Interstitial("Cu", beside_the_heavy), Substitution(0, "Au")]
    relax_defect(host, defect, calculator, supercell=2)
    assert all(atoms.has("basis") for atoms in calculator.seen)
    last = [atoms for atoms in calculator.seen if len(atoms) == 32][-1]
    assert last.get_masses()[-2:] == pytest.approx([65, 196.967], abs=1e-3)
    assert list(last.arrays["basis"][-2:]) == ["large", ""]
    assert np.count_nonzero(last.get_masses() == 65) == 8


def test_a_vector_on_each_atom_lowers_the_symmetry():
    def stretched_along_the_moments(atoms, results):  # The energy −c ln(length of the cell along z).
        axis = atoms.get_initial_magnetic_moments()[0]
        results["stress"] = results["stress"] - 0.05 * len(atoms) / atoms.cell.volume * np.r_[axis, 0, 0, 0]
        results["energy"] -= 0.05 * len(atoms) * np.log(np.abs(atoms.cell.array @ axis).max())

    host = COPPER.copy()
    host.set_initial_magnetic_moments([[0, 0, 1]] * 4)
    with pytest.warns(UserWarning, match="Fm-3m to I4/mmm"):
        a, b, c = relax_host(host, Wrapped(stretched_along_the_moments)).cell.lengths()
    assert a == pytest.approx(b, abs=1e-3) and c > a + 0.02


class Smeared(Calculator):
    """Gives only what it is asked for. Its free energy is EMT's, and its energy is 2% off."""

    implemented_properties = ("energy", "free_energy", "forces", "stress")

    def calculate(self, atoms, properties, system_changes):
        super().calculate(atoms, properties, system_changes)
        for name in properties:
            self.results[name] = EMT().get_property(name, atoms) * (1.02 if name == "energy" else 1)


@pytest.mark.parametrize("make", [Smeared, lambda: SumCalculator([Smeared(), Wrapped(stiffer(0))])])
def test_the_free_energy_is_asked_for(make):
    result = relax_defect(COPPER, Vacancy(0), make, supercell=2)
    assert result.formation_energy() == pytest.approx(VACANCY, abs=1e-3)


class Outer(BaseCalculator):
    """Holds another calculator and shows its directory, as a dispersion correction may."""

    implemented_properties = Wrapped.implemented_properties
    directory = property(lambda self: self.calc.directory)

    def __init__(self, calc):
        self.calc = calc
        super().__init__()

    def calculate(self, atoms, properties, system_changes):
        self.results = {name: self.calc.get_property(name, atoms) for name in self.implemented_properties}


def test_wrapped_calculators_get_their_own_folders_in_a_worker(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folders = [tmp_path / "inner", tmp_path / "summed"]
    for folder in folders:
        folder.mkdir()
    calculator = SumCalculator([Outer(Writing(folders[0])), Writing(folders[1])])
    found = survey(COPPER, calculator, search=False, interstitials=False, supercell=2, workers=1)
    (result,) = found.results.values()
    for folder in folders:
        (log,) = folder.glob("worker-*/calls")
        assert len(log.read_text().splitlines()) >= result.force_calls


@pytest.mark.parametrize("constraint", [FixAtoms(range(4)), FixCartesian([0], (True, False, False))])
def test_held_ions_are_refused_wherever_they_would_move(constraint):
    host, model = crystal("MgO"), load("mgo-shell")
    host.set_constraint(constraint)
    for call in (
        lambda: relax_defect(host, Vacancy("O"), model, supercell=2),
        lambda: relax_defect(host, Vacancy("O"), model),
        lambda: migration(host, Vacancy("O"), model),
        lambda: survey(host, model, search=False),
        lambda: prepare_host(host, model),
        lambda: properties(host, model),
    ):
        with pytest.raises(ValueError, match=rf"\({type(constraint).__name__}\) cannot be obeyed"):
            call()
    relaxed = relax_host(host, model)
    assert relaxed.positions[0, 0] == pytest.approx(host.positions[0, 0], abs=1e-9)


def test_the_supercell_of_a_force_field_keeps_the_masses_and_the_tags():
    host = crystal("MgO")
    host.set_masses(np.where(host.symbols == "O", 18.0, 26.0))
    host.set_tags(range(8))
    atoms = relax_defect(host, Substitution(1, "Li"), load("mgo-shell"), supercell=2).atoms
    assert dict(zip(atoms.symbols, atoms.get_masses(), strict=True)) == {"Mg": 26, "O": 18, "Li": 6.94}
    assert np.bincount(atoms.get_tags()).tolist() == [9, 7, 8, 8, 8, 8, 8, 8]


def test_a_survey_tries_each_site_that_an_array_sets_apart():
    host, calculator = COPPER.copy(), Wrapped(paid_for_tags)
    host.set_tags([0, 0, 0, 1])
    host.info["price"] = 0.1
    with ThreadPoolExecutor(1) as thread:
        found = survey(
            host, calculator, search=False, interstitials=False, antisites=False, supercell=2, executor=thread
        )
    energies = {entry.name: entry.defect_energy for entry in found.entries}
    assert energies == pytest.approx({"Cu1 vacancy": 1.234, "Cu1_2 vacancy": 1.334}, abs=1e-3)
    with pytest.raises(ValueError, match="2 distinct Cu sites"):
        relax_defect(host, Vacancy("Cu"), calculator, supercell=2)


def test_an_element_still_names_the_one_site_of_an_antiferromagnet():
    host = COPPER.copy()
    host.set_initial_magnetic_moments([1, -1, -1, 1])
    result = relax_defect(host, Vacancy("Cu"), EMT(), supercell=2)
    assert result.formation_energy() == pytest.approx(VACANCY, abs=1e-3)
