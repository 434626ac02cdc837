"""Every table that LAMMPS ships, beside LAMMPS: the figures in docs/method/tables.md.

    python -m benchmarks.tables [FILE ...]    # needs the bench extra

Each crystal is relaxed under our model. Our elastic constants, which are analytic, are compared with
differences of LAMMPS's stress over strains of ±0.3%, and our energy of a rattled cell with LAMMPS's. Other
strains tell the cause of a gap: noise in LAMMPS's stress grows at smaller ones, and anharmonicity at larger.
"""

import sys
import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.resources import files
from itertools import combinations
from pathlib import Path

import numpy as np
from ase import Atoms
from ase.build import bulk
from ase.calculators.lammpslib import LAMMPSlib
from ase.optimize import BFGS
from ase.stress import voigt_6_to_full_3x3_strain
from ase.units import GPa

from benchmarks._table import print_table
from relax import prepare_host
from relax.potentials import ForceField, PairCalculator, load

FOLDER = Path(str(files("lammps"))) / "share/lammps/potentials"
STYLES = {".eam": "eam", ".alloy": "eam/alloy", ".fs": "eam/fs"}
STRAINS = (1e-2, 3e-3, 1e-3, 1e-4)
# These elements have no metal's crystal, so they start as fcc with this lattice constant in Å.
NON_METALS = {"H": 3.0, "He": 4.2, "O": 3.6, "P": 3.9}
COMPOUND_SPACING = 2.9  # Å, the lattice constant from which a compound of the CsCl type starts.


@dataclass(frozen=True)
class Potential:
    """A `file`, the `elements` of its atom types, and the `commands` with which LAMMPS uses it."""

    file: str
    elements: tuple[str, ...]
    commands: tuple[str, ...]

    def ours(self) -> ForceField:
        with tempfile.TemporaryDirectory() as folder:
            script = Path(folder) / "model.lmp"
            script.write_text("\n".join(["units metal", *self.commands]))
            return load(script, species=self.elements)

    def lammps(self) -> LAMMPSlib:
        types = {element: number for number, element in enumerate(self.elements, 1)}
        return LAMMPSlib(lmpcmds=list(self.commands), atom_types=types, keep_alive=True)


def potentials() -> Iterator[Potential]:
    for path in sorted(FOLDER.iterdir()):
        if path.suffix in STYLES and ".eam" in path.suffixes:
            elements = load(path).species
            names = "" if path.suffix == ".eam" else " ".join(elements)
            commands = f"pair_style {STYLES[path.suffix]}", f'pair_coeff * * "{path}" {names}'
            yield Potential(path.name, elements, commands)
    helium, mixed = FOLDER / "He_He_JW2013.table", FOLDER / "W_He_JW2013.table"
    yield Potential(
        helium.name, ("He",), ("pair_style table spline 100000", f'pair_coeff 1 1 "{helium}" HeHe')
    )
    commands = (
        "pair_style hybrid/overlay eam/alloy table spline 100000",
        f'pair_coeff * * eam/alloy "{FOLDER / "W_zhou.eam.alloy"}" W NULL',
        f'pair_coeff 1 2 table "{mixed}" WHe',
        f'pair_coeff 2 2 table "{helium}" HeHe',
    )
    yield Potential(mixed.name, ("W", "He"), commands)


def crystals(elements: tuple[str, ...]) -> Iterator[Atoms]:
    """The crystal of each element, and a compound of each two, which tries the tables between them."""
    for element in elements:
        yield bulk(element, "fcc", a=NON_METALS[element]) if element in NON_METALS else bulk(element)
    for pair in combinations(elements, 2):
        if any(element in NON_METALS for element in pair):
            yield bulk("".join(pair), "rocksalt", a=2**0.5 * COMPOUND_SPACING)
        else:
            yield bulk("".join(pair), "cesiumchloride", a=COMPOUND_SPACING)


def elastic_by_strains(host: Atoms, calculator: LAMMPSlib, size: float) -> np.ndarray:
    """(6, 6) in GPa, from central differences of the stress, with the atoms relaxed under each strain."""

    def stress(strain: np.ndarray) -> np.ndarray:
        atoms = host.copy()
        atoms.set_cell(host.cell @ voigt_6_to_full_3x3_strain(strain), scale_atoms=True)
        atoms.calc = calculator
        BFGS(atoms, logfile=None).run(fmax=1e-4 * size, steps=100)
        return atoms.get_stress() / GPa

    return np.array([(stress(strain) - stress(-strain)) / (2 * size) for strain in size * np.eye(6)])


def energy_gap(host: Atoms, model: ForceField, calculator: LAMMPSlib) -> float:
    """In eV per atom, between our energy of a rattled cell and LAMMPS's."""
    atoms = host * 3
    atoms.rattle(0.05, seed=1)
    ours = PairCalculator(model).get_potential_energy(atoms)
    return abs(ours - calculator.get_potential_energy(atoms)) / len(atoms)


def compare(potential: Potential, model: ForceField, atoms: Atoms) -> list[object]:
    """A row of the table. A gap is the largest among the 36 constants, in % of the largest constant."""
    row: list[object] = [potential.file, atoms.get_chemical_formula(empirical=True)]
    try:
        host = prepare_host(atoms, model)
    except ValueError as error:
        return [*row, f"no crystal: {str(error)[:60]}", *[None] * (2 + len(STRAINS))]
    found, calculator = host.properties, potential.lammps()
    row.append(found.space_group + ("" if found.stable else ", unstable"))
    row.append(", ".join(f"{constant:.2f}" for constant in found.elastic[[0, 0, 3], [0, 1, 3]]))
    for size in STRAINS:
        theirs = elastic_by_strains(host.atoms, calculator, size)
        row.append(f"{100 * np.abs(found.elastic - theirs).max() / np.abs(theirs).max():.2f}")
    return [*row, f"{energy_gap(host.atoms, model, calculator):.0e}"]


def main() -> None:
    warnings.simplefilter("ignore")
    rows = []
    for potential in potentials():
        if potential.file in sys.argv or len(sys.argv) == 1:
            model = potential.ours()
            rows += [compare(potential, model, atoms) for atoms in crystals(potential.elements)]
    gaps = [f"Gap at {size:.2%} (%)" for size in STRAINS]
    header = ["File", "Crystal", "Relaxed", "C11, C12, C44 (GPa)", *gaps, "Energy gap (eV/atom)"]
    print_table("Elastic constants and energies beside LAMMPS's", header, rows)


if __name__ == "__main__":
    main()
