"""find_saddle."""

import io
from functools import cache

import numpy as np
import pytest
from ase.constraints import FixAtoms, FixCom
from ase.io import read
from ase.optimize import RestartError

from relax import MINIM, find_saddle

from ..optimizer.systems import Analytic, Forces, cluster, relaxed
from .systems import RHOMBUS, RHOMBUS_ENERGY, count_negative, folded, on, vacancy_hop

INVERSION = RHOMBUS_ENERGY + 6


@cache
def hop_in(repeat):
    initial, final, mover = vacancy_hop(repeat)
    # By symmetry the ion crosses at the midpoint, so a minimisation that keeps the symmetry finds the saddle.
    middle = initial.copy()
    middle.calc = initial.calc
    middle.positions = (initial.positions + final.positions) / 2
    relaxed(middle, 1e-3, check_curvature=False, hessian="model")
    return initial, final, mover, middle.get_potential_energy() - initial.get_potential_energy()


@pytest.fixture
def hop():
    return hop_in(2)


@pytest.mark.parametrize("source", ["dense", "products", "forces"])
def test_a_vacancy_hop_from_each_source_of_curvature(source):
    """Products take over in the larger cell, of 215 ions."""
    initial, final, mover, barrier = hop_in(3 if source == "products" else 2)
    before = initial.positions.copy(), final.positions.copy()
    result = find_saddle(initial, final, hessian="model" if source == "forces" else None)
    assert result.converged and result.negative_modes == 1
    assert result.verification == ("exact" if source == "dense" else "iterative")
    assert (result.barrier, result.reverse_barrier) == pytest.approx((barrier, barrier), abs=1e-4)
    assert (np.linalg.eigvalsh(result.atoms.calc.get_hessian(result.atoms)) < -1e-6).sum() == 1
    way = final.positions[mover] - initial.positions[mover]
    assert result.mode[mover] @ way > 0.8 * np.linalg.norm(way)
    assert np.array_equal(before, (initial.positions, final.positions))


def test_the_final_structure_may_be_shifted_and_wrapped(hop):
    initial, final, _, barrier = hop
    moved = final.copy()
    moved.translate((4.2, -1.3, 9.0))
    moved.wrap()
    assert find_saddle(initial, moved).barrier == pytest.approx(barrier, abs=1e-4)


@pytest.mark.parametrize("calculator", [Analytic, Forces])
@pytest.mark.parametrize("constraint", [None, FixCom()])
def test_a_free_cluster_may_be_turned(calculator, constraint):
    initial, final = folded(calculator)
    initial.set_constraint(constraint)
    if constraint is None:
        final.rotate(130, (1, 2, 3))
    final.translate((5, 0, 1))
    result = find_saddle(initial, final)
    assert result.barrier == pytest.approx(INVERSION, abs=1e-5) and count_negative(result.atoms) == 1


def test_the_result_prints_briefly_and_hides_no_failure():
    result = find_saddle(*folded(Analytic))
    assert repr(result) == f"<SaddleResult Ar4: barrier {INVERSION:.4f} eV, converged>"
    assert f"{INVERSION:.4f} eV" in result._repr_html_()
    with pytest.warns(RuntimeWarning, match="did not converge") as caught:
        failed = find_saddle(*folded(Analytic), steps=1)
    assert repr(failed) == "<SaddleResult Ar4: no barrier, NOT CONVERGED (step limit)>"
    assert caught[0].filename == __file__


def test_the_path_is_written_in_order(tmp_path):
    log = io.StringIO()
    result = find_saddle(*folded(Analytic), trajectory=tmp_path / "path.traj", logfile=log)
    energies = np.array([image.get_potential_energy() for image in read(tmp_path / "path.traj", ":")])
    top = energies.argmax()
    assert energies[[0, top, -1]] == pytest.approx([-6, RHOMBUS_ENERGY, -6], abs=1e-5)
    assert (np.diff(energies[: top + 1]) > 0).all() and (np.diff(energies[top:]) < 0).all()
    assert len(log.getvalue().splitlines()) == len(result.history) + 2


def two_humps(x, y):
    """Minima near x = ±1.5, and a shallow hollow at 0 between humps of unequal heights."""
    return 0.05 * (x**2 - 2.25) ** 2 * (x**2 + 0.6) + 0.01 * x + (y - 0.1 * x**2) ** 2


def settled(surface, x, y):
    atoms = on(surface, x, y)
    relaxed(atoms)
    return atoms


@pytest.mark.parametrize("hessian", [None, "finite-difference"])
def test_a_minimum_on_the_way_is_reported_with_each_saddle(hessian):
    ends = [settled(two_humps, x, 0.2) for x in (-1.5, 1.5)]
    result = find_saddle(*ends, hessian=hessian, fmax=1e-5)
    x = np.linspace(-1.6, 1.6, 32001)
    floor = two_humps(x, 0.1 * x**2)
    turns = x[1:-1][np.diff(np.sign(np.diff(floor))) != 0]
    assert [atoms.positions[0, 0] for atoms in result.minima] == pytest.approx(turns[::2], abs=1e-3)
    assert [atoms.positions[0, 0] for atoms in result.saddles] == pytest.approx(turns[1::2], abs=1e-3)
    assert result.barrier == pytest.approx(floor[np.abs(x) < 1.4].max() - floor.min(), abs=1e-6)


def test_a_hilltop_on_the_line_is_avoided():
    def ring(x, y):
        return (x**2 + y**2 - 1) ** 2 + 0.2 * y**2

    result = find_saddle(on(ring, -1, 0), on(ring, 1, 0))
    assert result.barrier == pytest.approx(0.19, abs=1e-5) and len(result.saddles) == 1


def forking(x, y):
    """A saddle 0.5 above the well at (-1, 0). Beyond it the valley turns into a ridge between two wells."""
    return 0.5 * (x**2 - 1) ** 2 + (0.5 - x) * y**2 + y**4


@pytest.mark.parametrize("side", [1, -1])
def test_a_fork_on_the_way_down_is_reported(side):
    with pytest.warns(RuntimeWarning, match="forks: a slight push decides .* another minimum"):
        result = find_saddle(on(forking, -1, 0), settled(forking, 1, 0.5 * side))
    assert (result.converged, result.outcome) == (False, "forked")
    assert result.barrier == pytest.approx(0.5, abs=1e-5)


def test_a_saddle_that_drains_to_one_side_of_a_ridge_reaches_the_other_by_a_second():
    def tilted(x, y):
        return forking(x, y) - 0.1 * y

    start, near, far = (settled(tilted, *place) for place in ((-1, 0), (1, 0.5), (1, -0.5)))
    direct, onward = find_saddle(start, near), find_saddle(start, far)
    assert direct.converged and onward.converged and (len(direct.saddles), len(onward.saddles)) == (1, 2)
    assert onward.minima[1].positions == pytest.approx(near.positions, abs=0.01)


def test_a_path_that_leads_elsewhere_says_where():
    def spiral(x, y):
        """The valley from the left well winds up to a pit, from which no search finds the right well."""
        wells = sum(np.exp(-3 * ((x - a) ** 2 + y**2)) for a in (-1, 1))
        pits = sum(np.exp(-0.7 * (x - a) ** 2 - 0.25 * (y - 3) ** 2) for a in (-1.2, 1.2))
        return -wells + 0.05 * x**2 - 3 * pits + 0.01 * y**2 + 2 * np.exp(-8 * x**2 - 0.01 * y**2)

    ends = [settled(spiral, x, 0) for x in (-1, 1)]
    with pytest.warns(RuntimeWarning, match="leads elsewhere: it joins .*another minimum"):
        result = find_saddle(*ends)
    assert (result.converged, result.outcome) == (False, "elsewhere") and np.isnan(result.barrier)
    assert max(atoms.positions[0, 1] for atoms in result.minima) > 2


def test_a_search_that_fails_gives_no_barrier():
    with pytest.warns(RuntimeWarning, match="step limit"):
        result = find_saddle(*folded(Forces), steps=1)
    assert (result.converged, result.outcome) == (False, "step limit") and np.isnan(result.barrier)


def test_a_killed_search_repeats_no_force(tmp_path):
    whole, path = folded(Forces), tmp_path / "path.json"
    barrier = find_saddle(*whole).barrier

    def dies(r, energy, forces):
        if len(killed[0].calc.visited) > 30:
            raise KeyboardInterrupt
        return energy, forces

    killed, resumed = folded(Forces, dies), folded(Forces)
    with pytest.raises(KeyboardInterrupt):
        find_saddle(*killed, restart=path)
    assert find_saddle(*resumed, restart=path).barrier == barrier
    assert len(resumed[0].calc.visited) <= len(whole[0].calc.visited) - 29
    with pytest.raises(RestartError, match="search for a path"):
        MINIM(resumed[0], restart=path)
    doubled = folded(Forces, lambda r, energy, forces: (2 * energy, 2 * forces))
    assert find_saddle(*doubled, restart=path).barrier == pytest.approx(2 * barrier, abs=1e-5)


def shift_numbers(atoms):
    oxygen = np.flatnonzero(atoms.numbers == 8)[:5]
    atoms.positions[oxygen] = atoms.positions[np.roll(oxygen, 1)]


def swap(atoms):
    atoms.positions[[0, 2]] = atoms.positions[[2, 0]]


@pytest.mark.parametrize(
    ("which", "change", "message"),
    [
        (1, lambda atoms: atoms.pop(), "different atoms: Mg31O32 and Mg31O31"),
        (1, lambda atoms: atoms.set_atomic_numbers(atoms.numbers[::-1][[1, 0, *range(2, 63)]]), "at index"),
        (1, lambda atoms: atoms.set_cell(1.01 * atoms.cell), "different cells"),
        (1, lambda atoms: atoms.set_pbc(False), "different cells"),
        (1, lambda atoms: atoms.rattle(0.05), "final structure is not a minimum: its largest force"),
        (0, lambda atoms: None, "same state"),
        (0, lambda atoms: (atoms.translate((1, 2, 3)), atoms.wrap()), "same state"),
        (0, swap, "same state: 2 like atoms"),
        (1, shift_numbers, "renumbered, only 1 would"),
    ],
)
def test_ends_that_make_no_path_are_refused(hop, which, change, message):
    final = hop[which].copy()
    change(final)
    with pytest.raises(ValueError, match=message):
        find_saddle(hop[0], final)


@pytest.mark.parametrize("calculator", [Analytic, Forces])
def test_an_end_on_a_saddle_is_refused(calculator):
    flat = cluster(RHOMBUS, calculator)
    relaxed(flat, check_curvature=False, hessian="model")
    with pytest.raises(ValueError, match="initial structure is not a minimum but a saddle"):
        find_saddle(flat, folded(calculator)[1])


def test_loosely_relaxed_copies_of_one_soft_minimum_are_the_same_state():
    with pytest.raises(ValueError, match="same state"):
        find_saddle(*(on(lambda x, y: 0.05 * x**2 + y**2, x, 0) for x in (-0.2, 0.2)), fmax=0.05)


def test_constraints_must_allow_the_move(hop):
    initial, final, mover, _ = hop
    held = initial.copy()
    held.calc = initial.calc
    held.set_constraint(FixAtoms([mover]))
    with pytest.raises(ValueError, match="constraints of the initial structure"):
        find_saddle(held, final)
