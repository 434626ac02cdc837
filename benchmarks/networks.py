"""The default diffusivity, against that of every hop out to 1.5 times the default's reach.

python -m benchmarks.networks [the numbers of some cases]

The metals need the potential files that come with the `lammps` package.
"""

import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from ase import Atoms
from ase.build import bulk
from scipy.linalg import eigvalsh

from relax import MigrationResult, migration
from relax.potentials import ForceField, LennardJones, load
from relax.structures import Interstitial, Vacancy, crystal

from ._table import print_table, verdict

WIDER = 1.5  # The reach of the reference over that of the default
ALLOWED = 1.5  # The factor by which the two diffusivities may differ, in any direction


@dataclass(frozen=True)
class Case:
    """A defect at one fixed size, so that the two networks differ only in their hops."""

    host: str
    defect: Vacancy | Interstitial
    model: str
    size: dict
    temperature: float = 1000.0


CASES = [
    Case("Ar", Vacancy("Ar"), "argon", {"supercell": 3}, 70.0),
    Case("Cu", Vacancy("Cu"), "Cu_mishin1.eam.alloy", {"supercell": 3}),
    Case("Fe", Vacancy("Fe"), "Fe_mm.eam.fs", {"supercell": 4}),
    Case("MgO", Vacancy("Mg"), "mgo-rigid", {"neighbours": 32}),
    Case("NaCl", Vacancy("Cl"), "nacl-fumi-tosi", {"neighbours": 32}, 900.0),
    Case("CaF2", Vacancy("F"), "caf2-rigid", {"neighbours": 32}),
    Case("Ar", Interstitial("He", (0.5, 0.5, 0.5)), "helium in argon", {"supercell": 2}),
    Case("MgO", Interstitial("Mg", (0.25, 0.25, 0.25)), "mgo-rigid", {"supercell": 2}),
    Case("CaF2", Interstitial("F", (0.5, 0.5, 0.5)), "caf2-rigid", {"supercell": 2}),
    Case("Cu", Interstitial("Cu", (0.5, 0.5, 0.5)), "Cu_mishin1.eam.alloy", {"supercell": 3}),
    Case("Mg", Vacancy("Mg"), "Mg_mm.eam.fs", {"supercell": (4, 4, 3)}, 800.0),
    Case("Al2O3", Vacancy("Al"), "pedone2006", {"supercell": (2, 2, 1)}),
    Case("Al2O3", Vacancy("O"), "pedone2006", {"supercell": (2, 2, 1)}),
    Case("m-ZrO2", Vacancy("O1"), "pedone2006", {"supercell": 2}),
    Case("Fe", Interstitial("Fe", (0.5, 0.25, 0)), "Fe_mm.eam.fs", {"supercell": 4}),
]


def host_named(name: str) -> Atoms:
    return bulk(name) if name == "Mg" else crystal(name)


def model_named(name: str) -> ForceField:
    if name == "helium in argon":
        pairs = {("Ar", "Ar"): LennardJones(0.1, 3.4), ("Ar", "He"): LennardJones(0.01, 2.2)}
        return ForceField(pairs=pairs, cutoff=6.0)
    if ".eam" in name:
        return load(Path(find_spec("lammps").origin).parent / "share" / "lammps" / "potentials" / name)
    return load(name)


def timed(case: Case, max_distance: float | None) -> tuple[MigrationResult, float]:
    """A migration, and its processor time in seconds."""
    start = time.process_time()
    with ThreadPoolExecutor(1) as thread:
        model = model_named(case.model)
        paths = migration(
            host_named(case.host), case.defect, model, max_distance=max_distance, executor=thread, **case.size
        )
    return paths, time.process_time() - start


def row(case: Case) -> list[object]:
    default, seconds = timed(case, None)
    wide, wide_seconds = timed(case, WIDER * default.max_distance)
    diffusivity = default.diffusivity(case.temperature)
    ratios = eigvalsh(wide.diffusivity(case.temperature), diffusivity)
    factor = float(np.exp(np.abs(np.log(ratios)).max()))
    return [
        f"{default.name} in {case.host}",
        case.model,
        round(case.temperature),
        float(np.trace(diffusivity) / 3),
        f"{len(default.hops)} ({len(default.failures)})",
        f"{len(wide.hops)} ({len(wide.failures)})",
        seconds,
        wide_seconds,
        factor,
        verdict(factor <= ALLOWED),
    ]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    rows = []
    for number in [int(word) for word in sys.argv[1:]] or range(1, len(CASES) + 1):
        rows.append([number, *row(CASES[number - 1])])
        print(*rows[-1], flush=True)
    header = ("Case", "Defect", "Model", "T (K)", "D (cm²/s)", "Hops (failed)", "Wider (failed)")
    print_table(
        "Default networks against wider ones",
        (*header, "Seconds", "Wider", "Factor", f"At most {ALLOWED}"),
        rows,
    )
