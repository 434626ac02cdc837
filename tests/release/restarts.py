"""Runs that are paused and resumed, one for each kind of state that a restart file can hold.

Run in an empty folder, this writes their restart files, and in resumed.json where each was paused and how
it went on. With commit 14214c4 installed it wrote samples/2/restarts, which are of version 1. Those of
version 2 are in samples/3/restarts.
"""

import json
import shutil
import tempfile
from pathlib import Path

from ase import Atoms
from ase.build import add_adsorbate, bulk, fcc100
from ase.calculators.emt import EMT
from ase.constraints import FixAtoms
from ase.filters import FrechetCellFilter

from relax import MINIM, find_saddle
from relax.potentials import PairCalculator, load

FMAX = 1e-7
STEPS = 3  # Before the pause, and after it.


def copper():
    atoms = bulk("Cu", a=3.7, cubic=True)
    atoms.rattle(0.1, seed=1)
    atoms.calc = EMT()
    return atoms


def magnesia():
    atoms = bulk("MgO", "rocksalt", a=4.2, cubic=True)
    atoms.rattle(0.2, seed=1)
    atoms.calc = PairCalculator(load("mgo-rigid"))
    return atoms


def cluster():
    return Atoms("Cu4", [(0, 1.3, 0), (0.1, -1.2, 0), (1.9, 0, 0.7), (-2.0, 0.1, 0.6)], calculator=EMT())


def distorted_cluster():
    """From here a climb shortens its steps, which is nearly all that it remembers if it has a Hessian."""
    atoms = cluster()
    atoms.rattle(0.5, seed=4)
    return atoms


def unfiltered(atoms):
    return atoms


# The atoms, what wraps them, and MINIM's options.
RUNS = {
    "dense": (magnesia, unfiltered, {}),
    "forces": (copper, unfiltered, {}),
    "classic": (cluster, unfiltered, {"strategy": "classic"}),
    "cell": (copper, FrechetCellFilter, {}),
    "constant-volume": (copper, lambda atoms: FrechetCellFilter(atoms, constant_volume=True), {}),
    "climb-dense": (
        distorted_cluster,
        unfiltered,
        {"order": 1, "hessian": "finite-difference", "maxstep": 0.4},
    ),
    "climb-forces": (cluster, unfiltered, {"order": 1}),
}


def resume(name, paused, restart):
    """The energies of the next steps from where a run was `paused`. It overwrites the `restart` file."""
    build, wrap, options = RUNS[name]
    atoms = build()
    target = wrap(atoms)
    atoms.set_cell(paused["cell"])
    atoms.positions = paused["positions"]
    optimizer = MINIM(target, restart=restart, logfile=None, **options)
    optimizer.run(FMAX, steps=STEPS)
    return [step.energy for step in optimizer.history]


class CountedEMT(EMT):
    calls = 0

    def calculate(self, *args, **kwargs):
        self.calls += 1
        super().calculate(*args, **kwargs)


def hop(restart):
    """The barrier of gold on a fixed aluminium surface, and the force calls that it took."""
    initial = fcc100("Al", (2, 2, 1), vacuum=4)
    add_adsorbate(initial, "Au", 1.7, "hollow")
    initial.set_constraint(FixAtoms(range(4)))
    initial.calc = EMT()
    MINIM(initial, logfile=None, hessian="finite-difference").run(1e-4)
    initial.positions = initial.positions.round(4)
    final = initial.copy()
    final.positions[-1, 0] += initial.cell[0, 0] / 2
    initial.calc = CountedEMT()
    return find_saddle(initial, final, restart=restart).barrier, initial.calc.calls


def write_samples():
    expected = {}
    for name, (build, wrap, options) in RUNS.items():
        atoms = build()
        MINIM(wrap(atoms), restart=f"{name}.json", logfile=None, **options).run(FMAX, steps=STEPS)
        paused = {"cell": atoms.cell.array.tolist(), "positions": atoms.positions.tolist()}
        with tempfile.TemporaryDirectory() as scratch:
            energies = resume(name, paused, shutil.copy(f"{name}.json", scratch))
        expected[name] = paused | {"energies": energies}
    expected["path"] = {"barrier": hop("path.json")[0]}
    Path("resumed.json").write_text(json.dumps(expected) + "\n")


if __name__ == "__main__":
    write_samples()
