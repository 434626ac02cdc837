"""The shell model against closed forms."""

from functools import partial

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar

from relax.potentials import ForceField, PairCalculator, Polynomial, Shell, ShellRunawayError, load
from relax.potentials._terms.coulomb import COULOMB, CoulombPotential

from ..systems import SHELL, magnesia


@pytest.fixture(params=[0, 125], ids=["small", "large"])
def cluster(request):
    """Makes a cluster, alone or beside atoms that feel nothing. A large system's Hessian is never formed."""
    spectators = 20 + 4 * np.argwhere(np.ones((5, 5, 5)))[: request.param]

    def make(symbols, positions, charges, **model):
        atoms = Atoms(symbols, positions) + Atoms(["He"] * len(spectators), spectators)
        atoms.calc = PairCalculator(ForceField(charges | {"He": 0}, **model))
        return atoms

    return make


@pytest.mark.parametrize("repeat", [1, 4])
def test_lattice_energy_with_shells_exactly_on_their_cores(repeat):
    """GULP 6.1 example 6; its Coulomb constant is larger by 8e-6 of 47 eV."""
    atoms = bulk("MgO", "rocksalt", 4.262936) * repeat
    atoms.calc = PairCalculator(load("mgo-shell"))
    coulomb = -4 * 1.747564594633 / (4.262936 / 2) * (14.3997584 - COULOMB)
    assert atoms.get_potential_energy() / repeat**3 + coulomb == pytest.approx(-40.798931, abs=2e-5)
    assert_allclose(atoms.get_forces(), 0, atol=1e-12)
    assert_allclose(atoms.get_stress(), 0, atol=1e-5)


def test_the_excluded_pair_has_no_round_off():
    kernel, c = partial(CoulombPotential().smooth, strength=-1 / COULOMB, alpha=0.5), 1 / np.sqrt(np.pi)
    limits = np.array([[-c], [c / 6], [-c / 20]])
    assert_allclose(kernel(np.array([0, 1e-300, 1e-30, 1e-16])), limits.repeat(4, axis=1), rtol=1e-15)
    series, closed_form = np.transpose(kernel(np.array([4 - 1e-14, 4 + 1e-14])))
    assert_allclose(series, closed_form, rtol=1e-13)


@pytest.mark.parametrize("quartic", [0, 3000])
def test_an_ion_polarised_by_a_charge(cluster, quartic):
    atoms = cluster("OMg", [[0, 0, 0], [4, 0, 0]], {"Mg": 2, "O": -2}, shells={"O": Shell(-3, 30, quartic)})

    def energy(u):
        return 2 * COULOMB * (1 / 4 - 3 / (4 - u)) + 15 * u**2 + quartic * u**4 / 24

    assert atoms.get_potential_energy() == pytest.approx(minimize_scalar(energy, (0, 0.1)).fun, abs=1e-10)


def between_two_cations(cluster, shell):
    """By symmetry no force acts on the shell, but the field's gradient, 8.8 eV/Å², overcomes the spring."""
    return cluster("OMg2", [[0, 0, 0], [3.4, 0, 0], [-3.4, 0, 0]], {"Mg": 2, "O": -2}, shells={"O": shell})


def test_a_shell_leaves_a_saddle(cluster):
    def energy(u):
        return COULOMB * (8 / 3.4 - 6 / (3.4 - u) - 6 / (3.4 + u)) + 2.5 * u**2 + 500 * u**4 / 24

    expected = minimize_scalar(energy, bounds=(0, 1), options={"xatol": 1e-9}).fun - 2 * COULOMB / 3.4
    assert between_two_cations(cluster, Shell(-3, 5, 500)).get_potential_energy() == pytest.approx(
        expected, abs=1e-9
    )


def test_a_runaway_is_named_and_leaves_the_calculator_usable(cluster):
    atoms = between_two_cations(cluster, Shell(-3, 5))
    for _ in range(2):
        with pytest.raises(ShellRunawayError, match="shell of O 0 has run away"):
            atoms.get_forces()
    assert "run away" in atoms.calc.curvature_source(atoms).hazard()
    atoms.positions *= 2
    assert atoms.get_potential_energy() == pytest.approx(COULOMB * (4 / 13.6 - 8 / 6.8))


@pytest.mark.filterwarnings("error")
def test_a_shell_comes_to_rest_on_a_jump_of_its_force(cluster):
    """Within the cutoff it is pushed 3e-5 Å outwards, and beyond it its spring pulls it back."""
    pairs = {(other, "O"): Polynomial((0, -1e-3)) for other in ("Mg", "He")} | {
        ("He", "Mg"): Polynomial((1,))
    }
    atoms = cluster(
        "MgO",
        [[0, 0, 0], [3 - 1e-5, 0, 0]],
        {"Mg": 0, "O": 0},
        pairs=pairs,
        shells={"O": Shell(0, 30)},
        cutoff=3.0,
        cutoff_mode="truncate",
    )
    # So it rests on the cutoff, with its spring stretched by 1e-5 Å, to within half of the ramp of 1e-6 Å.
    assert atoms.get_forces()[:2, 0] == pytest.approx([-30e-5, 30e-5], abs=30 * 5e-7)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("repeat", [(2, 1, 1), 3])
def test_round_off_far_from_the_origin_is_no_stall(repeat):
    near, far = magnesia(SHELL, repeat=repeat), magnesia(SHELL, repeat=repeat)
    far.positions += 1e5
    assert_allclose(far.get_forces(), near.get_forces(), atol=1e-7)


@pytest.mark.parametrize("repeat", [2, 3])
def test_results_do_not_depend_on_the_path(repeat):
    atoms = magnesia(SHELL, repeat=repeat, vacancy=True)
    for seed in range(4):
        atoms.rattle(0.02, seed)
        forces = atoms.get_forces()
    assert_allclose(PairCalculator(SHELL).get_forces(atoms), forces, rtol=0, atol=1e-9)


def test_shells_that_cannot_follow_a_move_say_so():
    atoms = magnesia(SHELL)
    product = atoms.calc.curvature_source(atoms).hessian_operator()
    with pytest.raises(ShellRunawayError, match="no stable position"):
        product(np.full(3 * len(atoms), np.nan))
