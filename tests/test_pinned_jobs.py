"""Energies and counts of force calls that a change of design must leave as they are.

They are this package's own results, and no references: the other tests have those. `python -m
tests.test_pinned_jobs` prints them anew, for a change that is meant to move them.
"""

import json
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import pytest
from ase.build import bulk
from ase.calculators.emt import EMT

from relax import MINIM, find_saddle, migration, relax_defect
from relax.potentials import PairCalculator, load
from relax.structures import Interstitial, Substitution, Vacancy, crystal

PINNED = Path(__file__).with_name("pinned_jobs.json")
OCTAHEDRAL, TETRAHEDRAL = (0.5, 0.5, 0.5), (0.25, 0.25, 0.25)


def defect(host, member, model, **size):
    result = relax_defect(crystal(host), member, EMT() if model == "EMT" else load(model), **size)
    assert result.verified
    return result.defect_energy, result.force_calls


def hop(host, member, model, **size):
    with ThreadPoolExecutor(1) as here:
        (found,) = migration(crystal(host), member, load(model), search=False, executor=here, **size).hops
    assert found.converged
    return found.barrier, found.history[-1].evaluations


def copper_vacancy(filled=False):
    atoms = bulk("Cu", a=3.59, cubic=True) * 2
    if filled:
        atoms.positions[1] = atoms.positions[0]
    del atoms[0]
    atoms.calc = EMT()
    return atoms


def minimum(atoms):
    optimizer = MINIM(atoms, logfile=None)
    assert optimizer.run(fmax=1e-4)
    last = optimizer.history[-1]
    return last.energy, last.evaluations + last.check_evaluations


def rattled_shells():
    atoms = crystal("MgO") * (2, 1, 1)
    atoms.rattle(0.05, seed=1)
    atoms.calc = PairCalculator(load("mgo-shell"))
    return minimum(atoms)


def saddle():
    ends = copper_vacancy(), copper_vacancy(filled=True)
    for end in ends:
        minimum(end)
    found = find_saddle(*ends)
    assert found.converged
    return found.barrier, found.history[-1].evaluations


JOBS = {
    "frozen region": partial(
        defect, "m-ZrO2", Vacancy("O1"), "pedone2006", neighbours=70, embedding="frozen"
    ),
    "responding region": partial(defect, "m-ZrO2", Vacancy("O1"), "pedone2006", neighbours=70),
    "growing region": partial(defect, "MgO", Interstitial("Mg", TETRAHEDRAL), "mgo-rigid"),
    "shells": partial(defect, "MgO", Substitution("Mg", "Li"), "mgo-shell", radius=4.3),
    "embedded atoms": partial(defect, "UO2", Vacancy("O"), "crg2014", supercell=2),
    "angles": partial(defect, "SiO2", Vacancy("O"), "sanders1984", supercell=2),
    "large cell": partial(defect, "m-ZrO2", Vacancy("O1"), "pedone2006", supercell=4),
    "calculator": partial(defect, "Cu", Interstitial("Cu", OCTAHEDRAL), "EMT", supercell=2),
    "hop in a cell": partial(hop, "MgO", Vacancy("Mg"), "mgo-rigid", supercell=2),
    "hop in a region": partial(hop, "Ar", Vacancy("Ar"), "argon", radius=6.0),
    "minimum from forces": lambda: minimum(copper_vacancy()),
    "minimum with shells": rattled_shells,
    "saddle from forces": saddle,
}


@pytest.mark.filterwarnings("ignore:A saddle is nearly flat")
@pytest.mark.parametrize("name", JOBS)
def test_the_energy_and_the_cost_stay(name):
    pinned = json.loads(PINNED.read_text(encoding="utf-8"))[name]
    energy, calls = JOBS[name]()
    assert energy == pytest.approx(pinned["energy"], abs=1e-5)
    # Round-off may decide whether the last step is needed.
    assert calls <= 1.1 * pinned["force calls"] + 1


if __name__ == "__main__":
    results = {name: job() for name, job in JOBS.items()}
    rows = {
        name: {"energy": round(energy, 7), "force calls": calls} for name, (energy, calls) in results.items()
    }
    print(json.dumps(rows, indent=1))
