"""The phases that soft hosts reach, beside rattled supercells: the table in docs/method/hosts.md.

Name some cases on the command line to run only those.
"""

import sys
import time
import warnings

import numpy as np
from ase import Atoms, units
from ase.build import bulk
from ase.filters import FrechetCellFilter

from benchmarks._table import print_table
from relax import MINIM, prepare_host
from relax.potentials import Buckingham, ForceField, PairCalculator, Shell, load
from relax.structures import crystal

N_RATTLED = 4
RATTLE = 0.08  # Å

TILTING_TITANATE = ForceField(
    charges={"Sr": 2, "Ti": 4, "O": -2},
    pairs={
        ("Sr", "O"): Buckingham(843, 0.36335, 1),
        ("Ti", "O"): Buckingham(835.051554, 0.38276, 9.6),
        ("O", "O"): Buckingham(22764.3, 0.149, 43),
    },
    shells={"Sr": Shell(1.33, 21.53), "Ti": Shell(2.89, 70.87), "O": Shell(-2.53, 86.4)},
    cutoff=15,
)


def perovskite(formula: str, a: float = 3.905) -> Atoms:
    places = [(0, 0, 0), (0.5, 0.5, 0.5), (0.5, 0.5, 0), (0.5, 0, 0.5), (0, 0.5, 0.5)]
    return Atoms(formula, scaled_positions=places, cell=[a] * 3, pbc=True)


# The host, the model and the pressure in GPa
CASES = {
    "SrTiO3-shells": (perovskite("SrTiO3"), TILTING_TITANATE, 0.0),
    "SrTiO3-bush1994": (perovskite("SrTiO3"), load("bush1994"), 0.0),
    "CaTiO3-pedone2006": (perovskite("CaTiO3"), load("pedone2006"), 0.0),
    "MgSiO3-pedone2006": (perovskite("MgSiO3", 3.5), load("pedone2006"), 0.0),
    "MgSiO3-pedone2006-30GPa": (perovskite("MgSiO3", 3.4), load("pedone2006"), 30.0),
    "t-ZrO2-dwivedi1990": (crystal("t-ZrO2"), load("dwivedi1990"), 0.0),
    "bcc-argon": (bulk("Ar", "bcc", a=4.2, cubic=True), load("argon"), 0.0),
}


def rattled_enthalpy(host: Atoms, model: ForceField, pressure: float, seed: int) -> float:
    """In eV per atom, of a rattled 2×2×2 supercell at its minimum. Infinite if it reaches none."""
    atoms = host.repeat(2)
    atoms.rattle(RATTLE, seed=seed)
    atoms.calc = PairCalculator(model)
    cell = FrechetCellFilter(atoms, scalar_pressure=pressure * units.GPa)
    if not MINIM(cell, logfile=None).run(fmax=1e-5, steps=300):
        return np.inf
    return (atoms.get_potential_energy() + pressure * units.GPa * atoms.cell.volume) / len(atoms)


def phase(host: Atoms, model: ForceField, pressure: float) -> tuple[str, float]:
    """The space group that a host reaches, and its enthalpy in eV per atom."""
    found = prepare_host(host, model, pressure=pressure).properties
    return found.space_group, found.enthalpy / len(Atoms(found.formula))


def rearranged(host: Atoms) -> Atoms:
    """The same crystal, doubled, shuffled and turned."""
    other = host.repeat((1, 2, 1))
    other = other[np.random.default_rng(0).permutation(len(other))]
    other.rotate(37, (1, 2, 3), rotate_cell=True)
    return other


def row(name: str) -> tuple[object, ...]:
    host, model, pressure = CASES[name]
    start = time.process_time()
    group, enthalpy = phase(host, model, pressure)
    seconds = time.process_time() - start
    other_group, other_enthalpy = phase(rearranged(host), model, pressure)
    is_same = other_group == group and abs(other_enthalpy - enthalpy) < 1e-7
    rattled = sorted(rattled_enthalpy(host, model, pressure, seed) for seed in range(N_RATTLED))
    gaps = ", ".join(f"{1000 * (each - enthalpy):z.3f}" for each in rattled)
    return name, group, f"{enthalpy:.7f}", "same" if is_same else other_group, gaps, seconds


def main() -> None:
    warnings.simplefilter("ignore")
    header = ("Case", "Phase", "eV/atom", "Rearranged cell", "Rattled cells, meV/atom above", "CPU s")
    print_table("Soft hosts", header, [row(name) for name in sys.argv[1:] or CASES])


if __name__ == "__main__":
    main()
