"""Barriers, frequencies and diffusivities of vacancies.

The reference barriers of the oxides are from Newton steps that climb one mode, confirmed by ASE's
climbing-image NEB to 3e-4 eV. Those of the metals are from LAMMPS (22 Jul 2025).
"""

from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from ase import units
from ase.build import bulk
from ase.calculators.calculator import Calculator
from ase.calculators.emt import EMT
from ase.neighborlist import neighbor_list

from relax import relax_host
from relax.potentials import (
    Density,
    EmbeddingEnergy,
    ForceField,
    LennardJones,
    PairCalculator,
    Polynomial,
    PowerLaw,
    load,
)
from relax.structures import Substitution, Vacancy, crystal, sites

from .helpers import harmonic, migrate

T = 1000.0


def rate(frequency, barrier, temperature=T):
    return frequency * np.exp(-barrier / (units.kB * temperature))


def test_the_hops_of_zirconia_have_the_reference_values(zirconia):
    found = {(hop.start, hop.end, round(hop.distance, 3)): hop for hop in zirconia.hops}
    for end, distance, barrier, rise, frequency, multiplicity in [
        ("O2", 2.557, 1.2462, 1.1361, 5.872, 1),
        ("O1", 2.648, 1.5655, 0, 3.406, 1),
        ("O1", 2.799, 0.7935, 0, 24.551, 2),
        ("O2", 2.929, 2.6883, 1.1361, 74.541, 1),
    ]:
        hop = found["O1", end, distance]
        assert (hop.converged, hop.negative_modes, hop.multiplicity) == (True, 1, multiplicity)
        assert hop.uncorrected_barrier == pytest.approx(barrier, abs=2e-4)
        assert hop.barrier - hop.reverse_barrier == pytest.approx(rise, abs=2e-4)
        assert hop.attempt_frequency == pytest.approx(frequency, rel=1e-3)
    assert zirconia.percolation_barriers == pytest.approx((0.7935, 1.1361 + 0.3595, 1.5655), abs=1e-3)


def test_the_diffusivity_of_zirconia_is_that_of_a_kinetic_monte_carlo(zirconia):
    """The walk knows only the table of hops, and finds each in the crystal by its length."""
    temperature, host = 4000.0, relax_host(crystal("m-ZrO2"), load("pedone2006"))
    label = {atom: site.label for site in sites(host) for atom in site.indices}
    rates = {}
    for hop in zirconia.hops:
        length = round(hop.distance, 3)
        rates[hop.start, hop.end, length] = rate(hop.attempt_frequency, hop.barrier, temperature)
        rates[hop.end, hop.start, length] = rate(
            hop.reverse_attempt_frequency, hop.reverse_barrier, temperature
        )
    target, vector = np.zeros((len(host), 8), int), np.zeros((len(host), 8, 3))
    table, count = np.zeros((len(host), 8)), np.zeros(len(host), int)
    for i, j, length, d in zip(*neighbor_list("ijdD", host, 2.95), strict=True):
        if host.symbols[i] == host.symbols[j] == "O":
            k, count[i] = count[i], count[i] + 1
            target[i, k], vector[i, k], table[i, k] = j, d, rates[label[i], label[j], round(length, 3)]

    rng, walkers = np.random.default_rng(0), 20_000
    at, moved, time = np.full(walkers, np.argmax(count)), np.zeros((walkers, 3)), np.zeros(len(host))
    cumulative = table.cumsum(axis=1)
    for _ in range(400):
        total = cumulative[at, -1]
        k = (cumulative[at] < (total * rng.random(walkers))[:, None]).sum(axis=1)
        time += np.bincount(at, 1 / total, len(host))
        moved, at = moved + vector[at, k], target[at, k]
    walked = 1e-4 * moved.T @ moved / (2 * time.sum())

    exact = zirconia.diffusivity(temperature)
    scale = np.sqrt(np.outer(exact.diagonal(), exact.diagonal()))
    assert np.abs((walked - exact) / scale).max() < 0.03  # Three standard errors.
    without_drift = 1e-4 * np.einsum("i,ik,ika,ikb->ab", time / time.sum(), table, vector, vector) / 2
    assert np.abs((without_drift - exact) / scale).max() > 0.2
    on_o2 = sum(time[atom] for atom in label if label[atom] == "O2") / time.sum()
    assert zirconia.populations(temperature)["O2"] == pytest.approx(on_o2, rel=0.03)


def test_cold_zirconia_is_activated_by_its_percolation_barriers(zirconia):
    slowest = np.linalg.eigh(zirconia.diffusivity(400))[1][:, 0]
    assert zirconia.activation_energy(100) == pytest.approx(zirconia.percolation_barriers[0], abs=1e-6)
    assert zirconia.activation_energy(400, slowest) == pytest.approx(
        zirconia.percolation_barriers[2], abs=0.05
    )


def test_magnesia_has_the_reference_values_and_the_closed_form_of_fcc():
    paths = migrate("MgO", Vacancy("Mg"), "mgo-rigid", supercell=3)
    (hop,) = paths.hops
    assert (hop.multiplicity, hop.routes, hop.negative_modes) == (12, 1, 1)
    assert (hop.uncorrected_barrier, hop.attempt_frequency) == pytest.approx((1.7275, 16.279), rel=1e-4)
    expected = 1e-4 * 2 * hop.distance**2 * rate(hop.attempt_frequency, hop.barrier)
    assert harmonic(paths).diffusivity(T) / expected == pytest.approx(np.eye(3), abs=1e-6)
    assert harmonic(paths).activation_energy(T) == pytest.approx(hop.barrier)
    # The saddle is nearly quartic across the path, and a quartic's width grows as T^(1/4), not as T^(1/2).
    assert 1 / 8 < (hop.barrier - paths.activation_energy(T)) / (units.kB * T) < 1 / 4


def bcc_closed_form(hop):
    """a²Γ, which a hollow halves and then lowers by the time spent in it."""
    expected = 1e-4 * 4 / 3 * hop.distance**2 * rate(hop.attempt_frequency, hop.barrier)
    if len(hop.saddles) == 2:
        hollow = rate(np.exp(hop.path.entropies[2]), hop.minima[1].get_potential_energy())
        expected /= 2 * (1 + 4 * hollow)
    return expected


def test_the_closed_form_of_bcc_holds_in_a_primitive_cell():
    pair = Polynomial((0, 0, 3.45, 6.89, 6.25), r0=3.25, cutoff=3.25)
    terms = [Density("W", Polynomial((0, 0, 1), r0=4.4)), EmbeddingEnergy("W", PowerLaw(-1.9, 0.5))]
    model = ForceField(pairs={("W", "W"): pair}, terms=terms, cutoff=4.4, cutoff_mode="truncate")
    paths = migrate(bulk("W"), Vacancy(0), model, supercell=4)
    (hop,) = paths.hops
    assert hop.multiplicity == 8
    assert paths.diffusivity(T) / bcc_closed_form(hop) == pytest.approx(np.eye(3), abs=1e-6)


@pytest.mark.skipif(not find_spec("lammps"), reason="the potential files come with LAMMPS")
def test_copper_and_iron_have_the_barriers_of_lammps():
    folder = Path(find_spec("lammps").origin).parent / "share" / "lammps" / "potentials"
    (hop,) = migrate("Cu", Vacancy(0), load(folder / "Cu_mishin1.eam.alloy"), supercell=4).hops
    assert hop.uncorrected_barrier == pytest.approx(0.6886, abs=2e-4)
    assert (
        1e-4 < abs(hop.barrier - hop.uncorrected_barrier) < 0.01
    )  # The elastic images differ at the saddle.

    paths = migrate("Fe", Vacancy(0), load(folder / "Fe_mm.eam.fs"), supercell=5)
    (hop,) = paths.hops
    assert hop.uncorrected_barrier == pytest.approx(0.6315, abs=2e-4)
    assert (len(hop.saddles), hop.via, hop.routes) == (2, ("Fe1 split",), 1)
    assert hop.minima[1].get_potential_energy() == pytest.approx(0.54, abs=0.01)
    assert paths.diffusivity(T) / bcc_closed_form(hop) == pytest.approx(np.eye(3), abs=1e-4)


def vineyard(hop, hessian):
    """From the full Hessians of the atoms alone."""
    logs = []
    for atoms, skipped in (hop.minima[0], 3), (hop.atoms.copy(), 4):
        weights = np.repeat(atoms.get_masses(), 3) ** -0.5
        squares = np.linalg.eigvalsh(weights[:, None] * hessian(atoms) * weights)[skipped:]
        logs.append(np.log(np.sqrt(squares) * units.s / (2e12 * np.pi)).sum())
    return np.exp(logs[0] - logs[1])


def test_shells_have_no_mass_and_isotopes_have_their_own():
    host, model = crystal("MgO"), load("mgo-shell")
    (hop,) = migrate(host, Vacancy("Mg"), model, supercell=2).hops
    assert hop.attempt_frequency == pytest.approx(vineyard(hop, PairCalculator(model).get_hessian), rel=1e-4)
    host.set_masses(4 * host.get_masses())
    (heavy,) = migrate(host, Vacancy("Mg"), model, supercell=2).hops
    assert heavy.attempt_frequency == pytest.approx(hop.attempt_frequency / 2)


def test_a_calculator_gives_frequencies_from_its_forces():
    def hessian(atoms):
        atoms.calc, start, rows = EMT(), atoms.positions.copy(), []
        for move in 1e-4 * np.eye(3 * len(atoms)):
            atoms.positions = start + move.reshape(-1, 3)
            rows.append(-atoms.get_forces().ravel() / 1e-4)
        atoms.positions = start
        rows = np.array(rows) + atoms.get_forces().ravel() / 1e-4
        return (rows + rows.T) / 2

    (hop,) = migrate("Cu", Vacancy(0), EMT(), supercell=2).hops
    assert hop.attempt_frequency == pytest.approx(vineyard(hop, hessian), rel=5e-3)


def test_the_embedding_agrees_with_extrapolated_supercells():
    """Supercells of 512 and 1,000 sites give 1.6933 and 1.6815 eV, and so 1.669 eV at 1/N = 0."""
    (hop,) = migrate("MgO", Vacancy("Mg"), "mgo-rigid").hops
    assert (hop.barrier, hop.reverse_barrier) == pytest.approx((1.669, 1.669), abs=0.005)
    assert (hop.uncorrected_barrier, hop.negative_modes) == (None, 1)
    assert abs(hop.barrier - 1.669) < hop.error < 0.02


def test_a_tolerance_gives_the_barrier_an_error():
    model = ForceField(pairs={("Ar", "Ar"): LennardJones(0.01, 3.4)}, cutoff=5.0)
    (hop,) = migrate("Ar", Vacancy(0), model, supercell=2, tolerance=0.02).hops
    sizes = hop.sizes["growth"]
    assert 0 < hop.error < 0.02 and sizes[-1]["free_ions"] > 2 * sizes[0]["free_ions"]
    assert sizes[-1]["energies"] == [hop.barrier, hop.reverse_barrier]


def test_pressure_and_a_fixed_cell_reach_the_host():
    small = {"radius": 4.0, "embedding": "frozen"}
    hops = [
        migrate("Ar", Vacancy(0), "argon", **small, **c).hops[0]
        for c in ({"fixed_cell": True}, {"pressure": 1})
    ]
    assert hops[0].distance == pytest.approx(5.256 / np.sqrt(2))
    assert hops[1].distance < hops[0].distance - 0.1 and hops[1].barrier > 1.5 * hops[0].barrier


@pytest.mark.filterwarnings("ignore:A saddle is nearly flat")
@pytest.mark.parametrize("order", [1, -1])
def test_hops_beside_a_dopant_have_no_diffusivity(order):
    paths = migrate(
        "MgO", [Vacancy("O"), Substitution("Mg", "Li")][::order], "pedone2006", radius=2.2, embedding="frozen"
    )
    assert sorted(
        (hop.multiplicity, round(hop.separations[1] / hop.separations[0], 2)) for hop in paths.hops
    ) == [
        (4, 1.0),
        (4, 1.73),
        (4, 2.24),
    ]
    for hop in paths.hops:  # The acceptor binds the vacancy.
        leaves = hop.separations[1] > hop.separations[0] + 0.1
        assert (
            hop.barrier - hop.reverse_barrier > 0.3
            if leaves
            else hop.barrier == pytest.approx(hop.reverse_barrier)
        )
    with pytest.raises(ValueError, match=r"fixed defect .* no meaning"):
        paths.diffusivity(T)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_region_that_splits_a_shell_gives_a_vacancy_no_orientations_and_one_route():
    (hop,) = migrate("CaF2", Vacancy("F"), "caf2-rigid", neighbours=7, embedding="frozen").hops
    assert (hop.mechanism, hop.multiplicity, hop.routes) == ("direct", 6, 1)


class WithoutHessian(Calculator):
    """A force field as any other calculator, of whose atoms only the nearest 300 vibrate."""

    implemented_properties = ("energy", "forces", "stress")

    def __init__(self, model):
        super().__init__()
        self.pairs = PairCalculator(model)

    def calculate(self, atoms, properties, system_changes):
        super().calculate(atoms)
        self.results = {
            name: self.pairs.get_property(name, atoms) for name in {"energy", "forces", *properties}
        }


@pytest.mark.filterwarnings("error")
def test_a_size_that_outgrows_the_frequencies_keeps_those_of_a_smaller_one():
    model = ForceField(pairs={("Ar", "Ar"): LennardJones(0.01, 3.4)}, cutoff=5.0)
    (grown,) = migrate("Ar", Vacancy(0), WithoutHessian(model), supercell=3, tolerance=0.02).hops
    assert (grown.sizes["free_ions"], grown.sizes["free_ions_of_frequencies"], grown.notes) == (499, 255, ())
    # Differences of forces are as near to the Hessian's value here as in the test with EMT.
    (smaller,) = migrate("Ar", Vacancy(0), model, supercell=4).hops
    assert grown.attempt_frequency == pytest.approx(smaller.attempt_frequency, rel=5e-3)
