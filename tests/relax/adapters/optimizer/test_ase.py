"""MINIM behaves as ASE and the packages built on it expect."""

import io

import numpy as np
import pytest
from ase.filters import FrechetCellFilter
from ase.io import Trajectory, read
from ase.optimize.basin import BasinHopping
from ase.optimize.minimahopping import MinimaHopping
from ase.optimize.optimize import Dynamics, Optimizer
from ase.test.optimize import test_optimizer_restart, test_pure, test_replay
from ase.test.optimize import test_optimizers as shipped
from ase.test.optimize.test_optimizers import fixture_atoms, fixture_ref_atoms  # noqa: F401

from relax import MINIM

from .systems import LINE, Analytic, Forces, cluster, copper, random_positions, relaxed


@pytest.fixture(autouse=True)
def testdir(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_shipped_optimize(atoms, ref_atoms):
    shipped.test_optimize(MINIM, atoms, ref_atoms, {})


@pytest.mark.parametrize("test", [shipped.test_unconverged, shipped.test_run_twice])
def test_shipped_step_limits(test, atoms):
    test(MINIM, atoms, {})


def test_shipped_path(atoms):
    shipped.test_path(None, MINIM, atoms, {})


def test_shipped_restart():
    test_optimizer_restart.test_optimizers_restart(None, MINIM)


def test_shipped_booth():
    test_pure.test_booth(MINIM)


@pytest.mark.skipif(not hasattr(Optimizer, "replay_trajectory"), reason="needs ASE 3.29")
def test_shipped_replay():
    test_replay.test_replay(None, MINIM, test_replay.fixture_atoms.__wrapped__())


def test_newton_goes_on_for_ten_steps_at_zero_tolerance():
    atoms = cluster(random_positions())
    relaxed(atoms, 0.1)
    optimizer = MINIM(atoms, logfile=None)
    optimizer.run(0, steps=5)
    optimizer.run(0, steps=5)
    assert optimizer.nsteps == optimizer.max_steps == 10


@pytest.mark.parametrize("calculator", [Analytic, Forces])
def test_log_trajectory_observers_and_history_agree(calculator):
    atoms, log, seen = cluster(LINE, calculator), io.StringIO(), []
    with (
        Trajectory("run.traj", "w") as trajectory,
        MINIM(atoms, logfile=log, trajectory=trajectory) as optimizer,
    ):
        optimizer.attach(lambda: seen.append((optimizer.nsteps, atoms.get_potential_energy())))
        answers = list(optimizer.irun(1e-4))
    history = optimizer.history
    assert answers == [False] * optimizer.nsteps + [True]
    assert seen == [(record.step, record.energy) for record in history]
    assert [frame.get_potential_energy() for frame in read("run.traj", ":")] == [r.energy for r in history]
    header, *rows = (line.split() for line in log.getvalue().splitlines())
    assert header == ["Step", "Time", "Energy", "fmax", "Method", "Negative", "modes"]
    assert [row[5] for row in rows] == [record.method for record in history]
    assert rows[-1][6] == "0"
    assert optimizer.converged(-atoms.get_forces().ravel())
    assert history[-1].evaluations + history[-1].check_evaluations == len(atoms.calc.visited)
    assert optimizer.todict()["optimizer"] == "MINIM"


@pytest.mark.parametrize("calculator", [Analytic, Forces])
@pytest.mark.parametrize("maxstep", [None, 0.08])
def test_no_atom_moves_further_than_maxstep(calculator, maxstep):
    relaxed(cluster(random_positions(4), calculator), 1e-2, maxstep=maxstep, trajectory="run.traj")
    moves = np.linalg.norm(np.diff([frame.positions for frame in read("run.traj", ":")], axis=0), axis=2)
    assert 0.9 < moves.max() / (maxstep or 0.2) < 1 + 1e-12


@pytest.mark.parametrize("calculator", [Analytic, Forces])
def test_a_second_run_notices_what_has_changed(calculator):
    atoms = cluster(random_positions(3), calculator)
    optimizer = relaxed(atoms, 1e-2)
    calls = len(atoms.calc.visited)
    assert optimizer.run(1e-2)
    assert len(atoms.calc.visited) == calls
    assert optimizer.run(1e-8)
    assert np.abs(atoms.get_forces()).max() < 1e-8
    atoms.positions = LINE
    assert not optimizer.converged()
    assert optimizer.run(1e-6)
    assert atoms.get_potential_energy() == pytest.approx(-3)
    atoms.calc = Forces(lambda r, e, f: (e + (r * r).sum(), f - 2 * r))
    assert optimizer.run(1e-6)
    assert np.abs(atoms.get_forces()).max() < 1e-6
    assert optimizer.history[-1].step == optimizer.nsteps
    assert (np.diff([record.evaluations for record in optimizer.history]) >= 0).all()


def test_an_observer_may_move_the_atoms():
    atoms = cluster(random_positions())
    optimizer = MINIM(atoms, logfile=None)
    optimizer.attach(lambda: atoms.translate((5, 0, 0)), interval=-2)
    assert optimizer.run(1e-6)
    assert atoms.positions[:, 0].min() > 4
    assert len(optimizer.history) == optimizer.nsteps + 1


def test_ases_own_loop_can_drive_it():
    atoms = cluster(LINE)
    optimizer = MINIM(atoms, logfile=None)
    optimizer.fmax = 1e-4
    assert Dynamics.run(optimizer, steps=100)
    assert atoms.get_potential_energy() == pytest.approx(-3)


def test_basin_hopping():
    atoms = cluster(random_positions(4))
    hopping = BasinHopping(atoms, optimizer=MINIM, fmax=1e-4, logfile=None, optimizer_logfile=None)
    hopping.run(3)
    assert hopping.get_minimum()[0] == pytest.approx(-6)


def test_minima_hopping():
    MinimaHopping(cluster(random_positions(4)), optimizer=MINIM, mdmin=1, fmax=1e-4)(totalsteps=2)
    assert read("minima.traj", 0).get_potential_energy() == pytest.approx(-6)


def test_a_neb_is_refused():
    from ase.mep import NEB

    with pytest.raises(TypeError, match="NEB"):
        MINIM(NEB([copper() for _ in range(3)], method="improvedtangent"))


def test_a_filter_with_no_other_argument(capsys):
    assert MINIM(FrechetCellFilter(copper())).run()
    assert "MINIM:" in capsys.readouterr().out


@pytest.mark.parametrize(
    "options",
    [{"strategy": "best"}, {"maxstep": 0}, {"maxstep": np.nan}, {"hessian": "exact"}, {"alpha": -1}],
)
def test_bad_options(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        MINIM(cluster(LINE), **options)


@pytest.mark.parametrize("limits", [{"fmax": -1}, {"fmax": np.nan}, {"steps": -1}])
def test_bad_limits(limits):
    with pytest.raises(ValueError, match=next(iter(limits))):
        MINIM(cluster(LINE)).run(**limits)
