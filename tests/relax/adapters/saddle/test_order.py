"""MINIM(order=1)."""

import io

import numpy as np
import pytest
from ase import Atoms
from ase.build import add_adsorbate, fcc100
from ase.calculators.emt import EMT
from ase.constraints import FixAtoms, FixBondLength, FixCom, FixedPlane
from ase.io import read
from ase.optimize import RestartError
from scipy import sparse

from relax import MINIM

from ..optimizer.systems import SQUARE, Analytic, Forces, cluster, lennard_jones, relaxed
from .systems import RHOMBUS, RHOMBUS_ENERGY, TETRAHEDRON, count_negative, on

SOURCES = pytest.mark.parametrize("calculator", [Analytic, Forces])


def rattled(calculator, *args):
    atoms = cluster(RHOMBUS, calculator, *args)
    atoms.rattle(0.04, seed=3)
    return atoms


@pytest.mark.parametrize(
    ("calculator", "hessian", "verification"),
    [(Analytic, None, "exact"), (Forces, None, "iterative"), (Forces, "finite-difference", "exact")],
)
def test_the_nearest_saddle_is_found_and_verified(calculator, hessian, verification):
    atoms = rattled(calculator)
    optimizer = relaxed(atoms, order=1, hessian=hessian)
    assert atoms.get_potential_energy() == pytest.approx(RHOMBUS_ENERGY, abs=1e-6)
    assert (optimizer.negative_modes, optimizer.verification) == (1, verification)
    assert count_negative(atoms) == 1


def test_products_serve_where_the_hessian_is_large():
    """It is made large by a thousand fixed atoms far away, which the calculator ignores."""
    spectators = 10 + 3.0 * np.argwhere(np.ones((10, 10, 10)))

    class FirstFour(Forces):
        def calculate(self, atoms=None, *args):
            super().calculate(atoms[:4], *args)
            self.atoms = atoms.copy()
            self.results["forces"] = np.vstack([self.results["forces"], np.zeros_like(spectators)])

    def hessian(atoms):
        nothing = sparse.csr_array((spectators.size, spectators.size))
        return sparse.block_diag([lennard_jones(atoms.positions[:4])[2], nothing])

    atoms = cluster([*rattled(Forces).positions, *spectators], FirstFour)
    atoms.set_constraint(FixAtoms(range(4, len(atoms))))
    optimizer = relaxed(atoms, order=1, hessian=hessian)
    assert atoms.get_potential_energy() == pytest.approx(RHOMBUS_ENERGY, abs=1e-6)
    assert (optimizer.verification, optimizer.history[-1].check_evaluations) == ("iterative", 0)


@SOURCES
@pytest.mark.parametrize(("start", "modes"), [(SQUARE, 2), (TETRAHEDRON, 0)])
def test_it_goes_on_from_a_hollow_or_a_saddle_of_higher_order(calculator, start, modes):
    atoms = cluster(start, calculator)
    relaxed(atoms, check_curvature=False, hessian="model")
    assert count_negative(atoms) == modes
    assert relaxed(atoms, order=1).negative_modes == count_negative(atoms) == 1


def test_a_mode_that_a_constraint_forbids_does_not_count():
    atoms = cluster(SQUARE, Forces)
    atoms.set_constraint(FixedPlane(range(4), (0, 0, 1)))
    assert relaxed(atoms, order=1).negative_modes == 1
    assert count_negative(atoms) == 2 and not atoms.positions[:, 2].any()


@SOURCES
@pytest.mark.parametrize("constraint", [FixCom(), FixAtoms([0]), FixAtoms([0, 1]), FixBondLength(0, 1)])
def test_constraints_hold(calculator, constraint):
    atoms = cluster(RHOMBUS, calculator)
    relaxed(atoms, check_curvature=False, hessian="model")
    atoms.positions[2:] += [(0.03, 0.02, 0.1), (0, -0.04, 0.05)]
    before = atoms.copy()
    atoms.set_constraint(constraint.copy())
    relaxed(atoms, 1e-5, order=1)
    assert atoms.get_potential_energy() == pytest.approx(RHOMBUS_ENERGY, abs=1e-6)
    before.set_constraint(constraint.copy())
    before.set_positions(atoms.positions)
    assert before.positions == pytest.approx(atoms.positions, abs=1e-9)


def test_an_adatom_on_top_of_an_atom_goes_to_a_bridge():
    slab = fcc100("Al", (2, 2, 1), vacuum=4)
    add_adsorbate(slab, "Au", 2.2, "ontop")
    slab.set_constraint(FixAtoms(range(4)))
    slab.calc = EMT()
    relaxed(slab, 1e-4, order=1)
    place = slab.positions[-1, :2] / (4.05 / np.sqrt(2)) % 1
    assert sorted(np.minimum(place, 1 - place)) == pytest.approx([0, 0.5], abs=1e-3)


def test_the_log_and_the_trajectory_follow_the_steps(tmp_path):
    log, atoms = io.StringIO(), rattled(Analytic)
    optimizer = relaxed(atoms, order=1, logfile=log, trajectory=tmp_path / "saddle.traj")
    rows, frames = log.getvalue().splitlines()[1:], read(tmp_path / "saddle.traj", ":")
    assert len(rows) == len(frames) == len(optimizer.history)
    assert rows[-1].split()[-2:] == ["newton", "1"]
    assert np.array_equal(frames[-1].positions, atoms.positions)


@SOURCES
def test_a_resumed_search_takes_the_same_steps(calculator, tmp_path):
    whole, halves = rattled(calculator), rattled(calculator)
    steps = relaxed(whole, order=1).nsteps
    assert not MINIM(halves, tmp_path / "state.json", None, order=1).run(1e-6, steps=2)
    assert relaxed(halves, order=1, restart=tmp_path / "state.json").nsteps == steps - 2
    assert halves.positions == pytest.approx(whole.positions, abs=1e-9)


@pytest.mark.parametrize("order", [0, 1])
def test_a_restart_file_of_the_other_order_is_refused_and_kept(order, tmp_path):
    atoms, path = rattled(Forces), tmp_path / "state.json"
    MINIM(atoms, path, None, order=order).run(1e-6, steps=1)
    before = path.read_bytes()
    with pytest.raises(RestartError, match="is of a search for a"):
        MINIM(atoms, path, None, order=1 - order)
    assert path.read_bytes() == before


@pytest.mark.parametrize("options", [{"order": 2}, {"order": "1"}, {"order": 1, "strategy": "classic"}])
def test_other_orders_are_refused(options):
    with pytest.raises(ValueError, match="order"):
        MINIM(rattled(Forces), **options)


def frozen():
    atoms = rattled(Forces)
    atoms.set_constraint(FixAtoms(range(4)))
    return atoms


@pytest.mark.parametrize(
    ("make", "fmax", "outcome"),
    [
        (lambda: cluster([(0, 0, 0)], Forces), 1e-4, "no saddle"),
        (lambda: cluster([(0, 0, 0), (1.3, 0, 0)]), 0.05, "no saddle"),
        (lambda: Atoms("Cu2", [(0, 0, 0), (3, 0, 0)], calculator=EMT()), 0.05, "no saddle"),
        (frozen, 1e-4, "no saddle"),
        (lambda: rattled(Forces, lambda r, e, f: (e, -f)), 1e-4, "inconsistent"),
        (lambda: rattled(Forces, lambda r, e, f: (np.nan, f)), 1e-4, "non-finite"),
        (lambda: rattled(Analytic), 0.0, "stalled"),
    ],
)
def test_failures_are_named(make, fmax, outcome):
    optimizer = MINIM(make(), logfile=None, order=1)
    with pytest.warns(RuntimeWarning, match="did not converge"):
        assert not optimizer.run(fmax, steps=300)
    assert optimizer.outcome == outcome


@pytest.mark.parametrize("seed", range(4))
def test_noise_passes_no_saddle_of_higher_order(seed):
    rng = np.random.default_rng(seed)
    atoms = cluster(SQUARE, Forces, lambda r, e, f: (e, f + rng.normal(0, 1e-4, f.shape)))
    optimizer = relaxed(atoms, 2e-3, order=1)
    assert optimizer.negative_modes == 1 and optimizer.threshold <= 0.05
    assert atoms.get_potential_energy() == pytest.approx(RHOMBUS_ENERGY, abs=1e-4)


def test_noise_that_could_hide_a_second_mode_is_admitted():
    rng = np.random.default_rng(0)
    atoms = on(lambda x, y: -4 * x**2 + 0.01 * y**2, 0.01, 0)
    exact = atoms.calc.calculate

    def noisy(*args):
        exact(*args)
        atoms.calc.results["forces"] += rng.normal(0, 0.02, 3)
        atoms.calc.results["energy"] += rng.normal(0, 0.02)

    atoms.calc.calculate = noisy
    optimizer = MINIM(atoms, logfile=None, order=1)
    with pytest.warns(RuntimeWarning, match="one mode is negative, but more may be"):
        assert optimizer.run(0.2, steps=50)
    assert (optimizer.verification, optimizer.negative_modes) == ("none", None)
