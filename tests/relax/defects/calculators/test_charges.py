"""Charged cells. Unless a test says otherwise, the reference is the same model as a force field."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk
from ase.calculators.calculator import Calculator
from ase.calculators.mixing import SumCalculator

from relax import migration, prepare_host, relax_defect, schottky_energy, survey
from relax.potentials import Buckingham, ForceField, PairCalculator, Shell, load
from relax.structures import Substitution, Vacancy, crystal

from .imperfect import Wrapped

MAGNESIA = ForceField(
    charges={"Mg": 1.7, "O": -1.7, "Li": 0.85},
    pairs={
        ("Mg", "O"): Buckingham(929.69, 0.29909),
        ("Li", "O"): Buckingham(292.3, 0.3472),
        ("O", "O"): Buckingham(4870, 0.267, 77),
    },
    cutoff=6,
    cutoff_mode="taper",
)
LITHIUM = Substitution("Mg", "Li")


class Ions(Calculator):
    """A force field behind ASE's interface. `change(atoms, results)` may spoil its results, or raise."""

    implemented_properties = ("energy", "forces", "stress")

    def __init__(self, model=MAGNESIA, change=None):
        super().__init__()
        self.inner, self.change = PairCalculator(model, accuracy=1e-7), change

    def calculate(self, atoms, properties, system_changes):
        super().calculate(atoms, properties, system_changes)
        results = {name: self.inner.get_property(name, atoms) for name in {"energy", "forces", *properties}}
        if self.change:
            self.change(atoms, results)
        self.results = results


def net_charge(atoms):
    return sum(MAGNESIA.charges[symbol] for symbol in atoms.symbols)


def with_charges(host, charges):
    host = host.copy()
    host.set_initial_charges([charges[symbol] for symbol in host.symbols])
    return host


def assert_same(found, expected):
    assert found.charge == expected.charge != 0
    assert found.defect_energy == pytest.approx(expected.defect_energy, abs=1e-3)
    assert found.corrections["charged images"] == pytest.approx(expected.corrections["charged images"], 1e-3)
    assert found.elastic_dipole == pytest.approx(expected.elastic_dipole, abs=0.02)


def test_hidden_charges_are_found_and_a_stress_without_the_background_is_completed():
    def as_in_lammps(atoms, results):
        if "stress" in results:  # The term −πCQ²/(2Vα²) for α = 0.3 per Å.
            results["stress"][:3] -= 251 * net_charge(atoms) ** 2 / atoms.cell.volume**2

    defects, calculator = [Vacancy("Mg"), Vacancy("O"), LITHIUM], Ions(change=as_in_lammps)
    expected, found = (
        [relax_defect(crystal("MgO"), defect, model, supercell=2) for defect in defects]
        for model in (MAGNESIA, calculator)
    )
    for pair in zip(found, expected, strict=True):
        assert_same(*pair)
    assert schottky_energy(found[:2]) == pytest.approx(schottky_energy(expected[:2]), abs=1e-3)
    assert found[2].provenance["model"]["charges"] == MAGNESIA.charges

    neutral = prepare_host(crystal("MgO"), calculator, charges="neutral")
    uncorrected = relax_defect(neutral, Vacancy("O"), calculator, supercell=2)
    assert uncorrected.charge == 0 and "charged images" not in uncorrected.corrections
    with pytest.raises(ValueError, match="different models"):
        schottky_energy([found[0], uncorrected])


@pytest.mark.filterwarnings("error")
def test_a_charged_calculator_reaches_the_dilute_limit_by_default():
    """The embedding gives 6.682 ± 0.011 eV. Neutral cells gave 5.38, and one cell of 216 sites has 6.51."""
    calculator = SumCalculator([PairCalculator(load("mgo-rigid"))])
    energy = schottky_energy([relax_defect(crystal("MgO"), Vacancy(ion), calculator) for ion in ("Mg", "O")])
    assert abs(energy - 6.682) < energy.error <= 0.04


def test_a_piezoelectric_host_with_hidden_shells():
    model = ForceField(
        charges={"Zn": 2, "O": -2},
        pairs={("Zn", "O"): Buckingham(499.6, 0.3595), ("O", "O"): Buckingham(22764, 0.149, 27.88)},
        shells={"O": Shell(-2.86902, 74.92)},
        cutoff=6,
        cutoff_mode="taper",
    )
    host = bulk("ZnO", "zincblende", a=4.6, cubic=True)
    host.rotate(25, (1, 2, 3), rotate_cell=True)
    assert_same(*(relax_defect(host, Vacancy("Zn"), each, supercell=2) for each in (Ions(model), model)))


def test_the_dielectric_tensor_of_a_monoclinic_host():
    model = load("pedone2006")
    hosts = [
        prepare_host(crystal("m-ZrO2"), each) for each in (model, SumCalculator([PairCalculator(model)]))
    ]
    expected, found = (relax_defect(host, [], host.model, supercell=1).provenance["bulk"] for host in hosts)
    assert abs(expected["static_dielectric"][0][2]) > 0.01
    assert np.array(found["static_dielectric"]) == pytest.approx(
        np.array(expected["static_dielectric"]), abs=2e-3
    )


def test_an_isovalent_dopant_is_exactly_neutral_whatever_the_digits():
    charge = 1.2345678
    pairs = {("Mg", "O"): Buckingham(929.69, 0.29909), ("Ca", "O"): Buckingham(1100, 0.3)}
    model = ForceField(charges={"Mg": charge, "Ca": charge, "O": -charge}, pairs=pairs, cutoff=6)
    result = relax_defect(crystal("MgO"), Substitution("Mg", "Ca"), Ions(model), supercell=2)
    assert result.charge == 0 and list(result.corrections) == ["elastic images"]


def needs_company(atoms, results):
    if len(atoms) < 2:
        raise RuntimeError("an atom has no neighbours")


def test_what_cannot_be_probed_is_refused_until_the_charges_are_given():
    calculator, host = Ions(change=needs_company), crystal("MgO")
    with pytest.raises(ValueError, match=r"no neighbours.*charges=\{'Mg': ..., 'O': ...\}.*'neutral'"):
        relax_defect(host, Vacancy("O"), calculator, supercell=2)
    prepared = prepare_host(host, calculator, charges=MAGNESIA.charges)
    assert_same(
        relax_defect(prepared, LITHIUM, calculator, supercell=2),
        relax_defect(host, LITHIUM, MAGNESIA, supercell=2),
    )


@pytest.mark.parametrize("charges", [None, MAGNESIA.charges])
def test_an_ewald_sum_without_a_background_is_refused(charges):
    def without_background(atoms, results):
        results["energy"] += 251 * net_charge(atoms) ** 2 / atoms.cell.volume

    host = prepare_host(crystal("MgO"), Ions(change=without_background), charges=charges)
    with pytest.raises(ValueError, match="neutralising background"):
        relax_defect(host, Vacancy("O"), host.model, supercell=2)


def test_a_calculator_that_allows_no_charged_cell_still_relaxes_a_neutral_complex():
    def as_in_matscipy(atoms, results):
        if abs(atoms.arrays["charge"].sum()) > 1e-3:
            raise AttributeError("System is not charge neutral!")
        results["energy"] += np.square(atoms.arrays["charge"]).sum() - 1.7**2 * len(atoms)

    host, calculator, pair = crystal("MgO"), Ions(change=as_in_matscipy), [Vacancy("Mg"), Vacancy("O")]
    host.set_array("charge", np.where(host.symbols == "Mg", 1.7, -1.7))
    found, expected = (relax_defect(host, pair, model, supercell=2) for model in (calculator, MAGNESIA))
    assert found.charge == 0 and found.defect_energy == pytest.approx(expected.defect_energy, abs=1e-3)
    with pytest.raises(ValueError, match=r"with \+1.7 e.*not charge neutral"):
        relax_defect(host, Vacancy("O"), calculator, supercell=2)


ALLOY = Atoms("CuAu", scaled_positions=[(0, 0, 0), (0.5, 0.5, 0.5)], cell=[2.8, 2.8, 3.6], pbc=True)  # L1₀
CHARGED_ALLOY = with_charges(ALLOY, {"Cu": 0.5, "Au": -0.5})


def mulliken(atoms, results):
    results["charges"] = np.where(atoms.symbols == "Cu", 0.3, -0.3)


def by_the_total(atoms, results):
    """As tblite, which takes the sum of the initial charges as the cell's."""
    results["energy"] += 5 * atoms.get_initial_charges().sum()


@pytest.fixture(scope="module")
def copper_vacancy():
    return relax_defect(prepare_host(ALLOY, Wrapped, charges="neutral"), Vacancy("Cu"), Wrapped, supercell=2)


@pytest.mark.parametrize("change", [mulliken, by_the_total, needs_company])
def test_a_calculator_that_keeps_cells_neutral_stays_so_on_a_host_with_charges(change, copper_vacancy):
    calculator = Wrapped(change)
    result = relax_defect(CHARGED_ALLOY, Vacancy("Cu"), calculator, supercell=2)
    assert result.charge == 0 and result.defect_energy == pytest.approx(
        copper_vacancy.defect_energy, abs=1e-5
    )
    assert result.provenance["model_fingerprint"] == copper_vacancy.provenance["model_fingerprint"]
    assert sum(len(atoms) == 1 for atoms in calculator.seen) <= 4


def test_added_ions_get_their_charges_where_a_short_range_sum_reads_them():
    def self_energy(atoms, results):
        results["energy"] -= np.square(atoms.get_initial_charges()).sum()

    calculator, defect = Wrapped(self_energy), [Substitution("Cu", "Ag"), Substitution("Au", "Cu")]
    with pytest.raises(ValueError, match=r"charges=\{'Ag': ...\}"):
        relax_defect(CHARGED_ALLOY, defect, calculator, supercell=2)
    host = prepare_host(CHARGED_ALLOY, calculator, charges={"Ag": 1.5})
    found = relax_defect(host, defect, calculator, supercell=2)
    plain = relax_defect(ALLOY, defect, Wrapped(), supercell=2)
    assert found.charge == 0
    assert found.defect_energy == pytest.approx(plain.defect_energy - 1.5**2 + 0.5**2, abs=1e-5)


@pytest.mark.parametrize(
    ("model", "charges", "message"),
    [
        (Ions(), {"Mg": 2, "O": -2}, "said to have -2 e.*energy of 1.7 e"),
        (Ions(), {"Mg": 2, "O": -1}, "not neutral"),
        (Ions(), {"Mgg": 2}, "by element"),
        (Ions(), {"Mg": "2"}, "must be a number"),
        (Ions(), 0, "or 'neutral'"),
        (MAGNESIA, "neutral", "has its own"),
    ],
)
def test_wrong_charges_are_refused(model, charges, message):
    with pytest.raises((ValueError, TypeError), match=message):
        relax_defect(prepare_host(crystal("MgO"), model, charges=charges), Vacancy("O"), model, supercell=2)


@pytest.mark.filterwarnings("ignore:The attempt frequencies come from the nearest")
def test_every_workflow_takes_the_charges_and_a_folder_knows_them(tmp_path):
    host, calculator = crystal("MgO"), Ions(change=needs_company)
    given = {"charges": MAGNESIA.charges, "supercell": 2}
    with ThreadPoolExecutor(1) as thread:
        run = partial(
            survey, host, calculator, search=False, interstitials=False, out=tmp_path, executor=thread
        )
        found = run(**given)
        with pytest.raises(FileExistsError, match="different"):
            run(charges="neutral", supercell=2)
        hops = [
            migration(
                host, Vacancy("Mg"), model, vibrating=1, search=False, executor=thread, **settings
            ).hops[0]
            for model, settings in ((calculator, given), (MAGNESIA, {"supercell": 2}))
        ]
    assert sorted(entry.charge for entry in found.entries) == [-1.7, 1.7]
    assert hops[0].barrier == pytest.approx(hops[1].barrier, abs=1e-3)
    stored = next(iter(found.results.values()))
    assert stored.inputs()["charges"] == MAGNESIA.charges
