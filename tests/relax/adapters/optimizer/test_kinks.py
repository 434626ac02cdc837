"""Minima and saddles that lie where a force jumps at a cutoff."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from ase import Atoms
from ase.constraints import FixAtoms
from ase.filters import FrechetCellFilter

from relax import MINIM, find_saddle, migration, relax_defect, relax_host
from relax.potentials import Buckingham, ForceField, Morse, PairCalculator, Polynomial, Shell
from relax.structures import Vacancy, crystal

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")
RAMP = 2e-3  # Å
ON_CUTOFF = {"shift": RAMP / 2, "truncate": RAMP}  # A ramp lies on one side of a step in the energy.
MODES = ("shift", "truncate")


def magnesia(cutoff, mode, shells=False):
    """The third neighbours of rock salt are 3.64 Å apart, and the Mg-O force jumps by 0.03 eV/Å there."""
    pairs = {
        ("Mg", "O"): Buckingham(821.6, 0.3242, cutoff=cutoff),
        ("O", "O"): Buckingham(22764, 0.149, 27.88),
    }
    return ForceField({"Mg": 2, "O": -2}, pairs, {"O": Shell(-2.86902, 74.92)} if shells else {}, 8, mode)


def dimer(pull, mode, step=-1):
    """A steady `pull` in eV/Å, and a push of 1 eV/Å that ends at 2 Å, where the energy has a `step` in eV."""
    push = Polynomial((2 - step, -1), cutoff=2)
    terms = Polynomial((0, pull), cutoff=6) + push + Polynomial((0, 0, 0.01), cutoff=6)
    model = ForceField({"Ar": 0}, {("Ar", "Ar"): terms}, cutoff=6, cutoff_mode=mode)
    return Atoms("Ar2", [(0, 0, 0), (2.3, 0.2, 0.1)], calculator=PairCalculator(model))


@pytest.mark.parametrize("hessian", [None, "model"])
@pytest.mark.parametrize("mode", MODES)
def test_a_minimum_on_a_cutoff(mode, hessian):
    atoms = dimer(0.3, mode)
    optimizer = MINIM(atoms, logfile=None, hessian=hessian)
    assert optimizer.run(fmax=1e-7, steps=100) and optimizer.negative_modes == 0
    assert atoms.get_distance(0, 1) == pytest.approx(2, abs=ON_CUTOFF[mode])
    assert "1 pair jumps at a cutoff" in optimizer.message
    assert optimizer.gradient_converged(atoms.get_forces().ravel())
    # The calculator is left with the model's own energy and forces.
    fresh = PairCalculator(atoms.calc.model)
    assert optimizer.history[-1].energy == atoms.get_potential_energy() == fresh.get_potential_energy(atoms)
    assert np.array_equal(atoms.get_forces(), fresh.get_forces(atoms))


@pytest.mark.parametrize("mode", MODES)
def test_a_pull_that_exceeds_the_jump_is_not_held_by_it(mode):
    atoms = dimer(0.93, mode)  # 0.93 − 1 + 0.02 r vanishes at 3.5 Å, and 0.97 − 1 + 0.02 r at 1.5 Å.
    assert MINIM(atoms, logfile=None).run(fmax=1e-7, steps=100)
    assert atoms.get_distance(0, 1) == pytest.approx(2, abs=ON_CUTOFF[mode])
    atoms.calc = dimer(0.97, mode).calc
    optimizer = MINIM(atoms, logfile=None)
    assert optimizer.run(fmax=1e-7, steps=100) and "cutoff" not in optimizer.message
    assert atoms.get_distance(0, 1) == pytest.approx(1.5, abs=1e-5)


@pytest.mark.parametrize("step", [-1, 1])
@pytest.mark.parametrize("pull", [0.3, 0.7])
def test_a_minimum_on_a_step_lies_on_its_low_side(pull, step):
    atoms = dimer(pull, "truncate", step)
    for _ in range(2):  # A second run starts on the ramp.
        assert MINIM(atoms, logfile=None).run(fmax=1e-7, steps=100)
        lowest = 2 * pull + 0.04 + min(-step, 0)
        assert 0 <= atoms.get_potential_energy() - lowest <= RAMP / 4


def test_noise_beside_a_cutoff_is_still_a_stall():
    class Noisy(PairCalculator):
        random = np.random.default_rng(0)

        def calculate(self, *args, **kwargs):
            super().calculate(*args, **kwargs)
            self.results["forces"] = self.results["forces"] + self.random.normal(0, 1e-3, (2, 3))

    atoms = dimer(0.3, "shift")
    atoms.calc = Noisy(atoms.calc.model)
    optimizer = MINIM(atoms, logfile=None)
    with pytest.warns(RuntimeWarning, match="Stalled"):
        assert not optimizer.run(fmax=1e-7, steps=2000)


@pytest.mark.parametrize("mode", MODES)
def test_a_host_with_a_shell_of_neighbours_on_the_cutoff(mode):
    host = crystal("MgO")
    host.calc = PairCalculator(magnesia(3.64, mode))
    assert MINIM(FrechetCellFilter(host), logfile=None).run(fmax=1e-8, steps=100)
    assert host.cell.lengths() * np.sqrt(3) / 2 == pytest.approx(3.64, abs=ON_CUTOFF[mode])


def test_a_step_in_the_energy_does_not_bar_the_way_of_a_cell():
    """The second neighbours start within the cutoff, and the first push them over it, up a step."""
    host = crystal("Cu")
    host.calc = PairCalculator(
        ForceField({"Cu": 0}, {("Cu", "Cu"): Morse(0.3429, 1.3588, 2.866)}, {}, 3.7, "truncate")
    )
    assert MINIM(FrechetCellFilter(host), logfile=None).run(fmax=1e-8, steps=100)
    assert host.get_distance(0, 1, mic=True) == pytest.approx(2.866)


@pytest.mark.parametrize("shells", [False, True])
@pytest.mark.parametrize("size", [{"supercell": 2}, {"supercell": 4}, {"neighbours": 40}])
def test_a_vacancy_with_many_pairs_on_the_cutoff(size, shells):
    cutoff = 3.62 if "neighbours" in size else 3.66
    result = relax_defect(crystal("MgO"), Vacancy("Mg"), magnesia(cutoff, "shift", shells), **size)
    assert result.converged and result.negative_modes == 0 and "pairs jumps at a cutoff" in result.message


def test_no_rattle_lowers_a_minimum_on_the_cutoff():
    model = magnesia(3.66, "shift")
    atoms = (relax_host(crystal("MgO"), model) * 2)[1:]
    atoms.calc = PairCalculator(model)
    optimizer = MINIM(atoms, logfile=None)
    assert optimizer.run(fmax=1e-7) and "32 pairs" in optimizer.message
    least, forces, positions = atoms.get_potential_energy(), atoms.get_forces(), atoms.get_positions()
    for length in np.geomspace(1e-4, 0.03, 12):
        atoms.positions = positions + length * forces / np.abs(forces).max()
        # Each ramp may cost a sixteenth of its width times the jump.
        assert atoms.get_potential_energy() > least - 32 * 0.032 * RAMP / 16


@pytest.mark.parametrize("hessian", [None, "model"])
@pytest.mark.parametrize("mode", MODES)
def test_a_saddle_on_a_ridge(mode, hessian):
    """An atom leaves one well, whose pull ends at 2.2 Å, for a second whose pull is weaker there."""
    near, far = Morse(1, 1.5, 1.5, cutoff=2.2), Morse(1, 1.5, 1.5)
    pairs = {("Ar", "Ne"): near, ("Ar", "Kr"): far}
    model = ForceField(dict.fromkeys(("Ar", "Ne", "Kr"), 0), pairs, {}, 8, mode)
    ends = [
        Atoms("NeKrAr", [(0, 0, 0), (5, 0, 0), (x, 0, 0)], constraint=FixAtoms([0, 1])) for x in (1.5, 3.5)
    ]
    for end in ends:
        end.calc = PairCalculator(model)
        MINIM(end, logfile=None).run(fmax=1e-6)
    guess = ends[0].copy()
    guess.positions[2], guess.calc = (2.1, 0.05, 0), PairCalculator(model)
    optimizer = MINIM(guess, order=1, logfile=None, hessian=hessian)
    assert optimizer.run(fmax=1e-6, steps=200) and optimizer.negative_modes == 1
    assert guess.positions[2] == pytest.approx([2.2, 0, 0], abs=ON_CUTOFF[mode])


def test_a_path_whose_ends_and_saddle_lie_on_the_cutoff(tmp_path):
    model = magnesia(3.66, "shift")
    perfect = relax_host(crystal("MgO"), model) * 2
    initial, final = perfect[1:], perfect[1:]
    neighbour = np.linalg.norm(initial.positions - perfect.positions[0], axis=1) + 9 * (
        initial.symbols == "O"
    )
    final.positions[neighbour.argmin()] = perfect.positions[0]
    for end in initial, final:
        end.calc = PairCalculator(model)
        assert MINIM(end, logfile=None).run(fmax=1e-6)
    exact = find_saddle(initial, final, fmax=1e-5, restart=tmp_path / "path.json")
    from_forces = find_saddle(initial, final, fmax=1e-5, hessian="model")
    assert exact.converged and from_forces.converged and exact.negative_modes == 1
    assert exact.barrier == pytest.approx(from_forces.barrier, abs=1e-4)
    assert "pairs jumps at a cutoff on the saddle" in exact.message


def test_a_hop_with_its_saddle_on_the_cutoff():
    paths = migration(
        crystal("MgO"), Vacancy("Mg"), magnesia(3.9, "shift"), supercell=3, search=False, workers=1
    )
    (hop,) = paths.hops
    assert hop.converged and hop.negative_modes == 1 and hop.attempt_frequency > 1


def test_a_hop_that_a_cutoff_leaves_without_a_frequency_says_so():
    with ThreadPoolExecutor(1) as thread:
        paths = migration(
            crystal("MgO"), Vacancy("Mg"), magnesia(3.68, "shift"), supercell=2, executor=thread
        )
    (hop,) = paths.hops
    assert hop.converged and "pairs jumps at a cutoff on the saddle" in hop.message
    assert np.isnan(hop.attempt_frequency)
    assert [note for note in hop.notes if "attempt frequency" in note and "lies on a cutoff" in note]
