"""The diffusivity from `migration` beside that from LAMMPS's molecular dynamics, in the same cell.

    python -m benchmarks.dynamics                      # needs the bench extra
    python -m benchmarks.dynamics "Fe interstitial" --time 1000

Each atom is assigned to its nearest site. The sum of the atoms' moves from site to site is the defect's own
move (or its opposite, for a vacancy), so the square of that sum gives the defect's diffusivity. The sum of
their squares gives less, by the tracer's correlation factor f, which is printed too.
"""

import argparse
import warnings
from dataclasses import dataclass
from importlib.resources import files

import numpy as np
from ase import Atoms, units

from benchmarks._table import print_table, verdict
from relax import migration, prepare_host
from relax.potentials import load
from relax.structures import Interstitial, Vacancy, crystal

AGREEMENT = 3.0  # The factor by which the two diffusivities may differ.
TIME_STEP = 0.004  # ps. It is a twentieth of the shortest period in these metals.
FRAME = 0.2  # ps between two looks at the atoms.
SETTLING = 6.0  # ps under a strong thermostat, before anything is measured.
DAMPING = 10.0  # ps. The thermostat of the measurement is too weak to disturb a hop.
SHORT_LAG, LONG_LAG = 5, 15  # Frames. The slope between them leaves out rattling and hops that are undone.
BLOCKS = 8  # The scatter between so many parts of a run gives its error.
CM2_PER_S = 1e-4  # In one Å²/ps.


@dataclass(frozen=True)
class Case:
    element: str
    file: str
    supercell: int
    interstitial: tuple[float, float, float] | None
    temperatures: tuple[float, float]  # K
    time: float  # ps at each temperature

    @property
    def path(self) -> str:
        return str(files("lammps") / "share/lammps/potentials" / self.file)


CASES = {
    "Fe interstitial": Case("Fe", "Fe_mm.eam.fs", 5, (0.5, 0.25, 0), (700, 1000), 400),
    "Cu interstitial": Case("Cu", "Cu_mishin1.eam.alloy", 4, (0.5, 0.5, 0.5), (300, 600), 200),
    "Fe vacancy": Case("Fe", "Fe_mm.eam.fs", 4, None, (1200, 1500), 1000),
    "Cu vacancy": Case("Cu", "Cu_mishin1.eam.alloy", 3, None, (1100, 1300), 800),
}


def trajectory(case: Case, atoms: Atoms, temperature: float, time: float) -> np.ndarray:
    """(frames, N, 3) the unwrapped positions in Å over a `time` in ps, at constant volume."""
    from lammps import lammps

    run = lammps(cmdargs=["-screen", "none", "-log", "none"])
    lengths = atoms.cell.lengths()
    run.commands_string(f"""
        units metal
        atom_modify map array sort 0 0
        region cell block 0 {lengths[0]} 0 {lengths[1]} 0 {lengths[2]}
        create_box 1 cell
    """)
    run.create_atoms(len(atoms), None, [1] * len(atoms), atoms.get_positions(wrap=True).ravel().tolist())
    run.commands_string(f"""
        pair_style eam/{case.file.rpartition(".")[2]}/opt
        pair_coeff * * {case.path} {case.element}
        neighbor 0.8 bin
        neigh_modify delay 0 every 1 check yes
        compute unwrapped all property/atom xu yu zu
        minimize 0 1e-3 500 5000
        timestep {TIME_STEP}
        velocity all create {2 * temperature} 1 mom yes
        fix move all nve
        fix heat all langevin {temperature} {temperature} 0.5 1 zero yes
        run {round(SETTLING / TIME_STEP)}
        fix heat all langevin {temperature} {temperature} {DAMPING} 2 zero yes
    """)
    frames = []
    for _ in range(round(time / FRAME)):
        run.command(f"run {round(FRAME / TIME_STEP)} post no")
        frames.append(run.numpy.extract_compute("unwrapped", 1, 2)[: len(atoms)].copy())
    run.close()
    return np.array(frames)


def nearest_sites(frames: np.ndarray, cubic_cell: Atoms) -> np.ndarray:
    """(frames, N, 3) the site of each atom in Å, on a lattice that stays where it is.

    The centre of mass is at rest, so the lattice itself drifts against the defect, and has to be followed.
    """
    length = cubic_cell.cell[0, 0]
    drift = np.zeros(3)
    sites = []
    for positions in frames:
        offsets = (positions - drift)[:, None] - cubic_cell.positions
        offsets -= length * np.rint(offsets / length)
        from_site = offsets[np.arange(len(positions)), np.linalg.norm(offsets, axis=2).argmin(axis=1)]
        sites.append(positions - drift - from_site)
        drift = drift + from_site.mean(axis=0)
    return np.array(sites)


def summed_diffusivity(walks: np.ndarray) -> float:
    """In cm²/s, the sum of the diffusivities of n `walks` (frames, n, 3)."""
    short, long = (
        ((walks[lag:] - walks[:-lag]) ** 2).sum(axis=(1, 2)).mean() for lag in (SHORT_LAG, LONG_LAG)
    )
    return CM2_PER_S * (long - short) / (6 * (LONG_LAG - SHORT_LAG) * FRAME)


def by_dynamics(case: Case, cubic_cell: Atoms, temperature: float, time: float) -> tuple[float, float, float]:
    """The defect's diffusivity and its standard error in cm²/s, and the correlation factor."""
    atoms = cubic_cell.repeat(case.supercell)
    if case.interstitial is None:
        del atoms[0]
    else:
        atoms += Atoms(case.element, [case.interstitial @ cubic_cell.cell.array])
    sites = nearest_sites(trajectory(case, atoms, temperature, time), cubic_cell)
    defect = sites.sum(axis=1, keepdims=True)
    of_blocks = [summed_diffusivity(block) for block in np.array_split(defect, BLOCKS)]
    diffusivity = summed_diffusivity(defect)
    return diffusivity, np.std(of_blocks, ddof=1) / np.sqrt(BLOCKS), summed_diffusivity(sites) / diffusivity


def slope(temperatures: tuple[float, float], diffusivities: list[float]) -> float:
    """The activation energy in eV between two temperatures."""
    colder, warmer = temperatures
    return float(units.kB * np.log(diffusivities[1] / diffusivities[0]) / (1 / colder - 1 / warmer))


def compare(name: str, time: float | None) -> bool:
    case = CASES[name]
    time = time or case.time
    model = load(case.path)
    host = prepare_host(crystal(case.element), model)
    defect = Vacancy(0) if case.interstitial is None else Interstitial(case.element, case.interstitial)
    paths = migration(host, defect, model, supercell=case.supercell, workers=1)

    rows, measured, predicted = [], [], []
    for temperature in case.temperatures:
        diffusivity, error, correlation = by_dynamics(case, host.atoms, temperature, time)
        measured.append(diffusivity)
        predicted.append(np.trace(paths.diffusivity(temperature)) / 3)
        ratio = predicted[-1] / diffusivity
        agrees = 1 / AGREEMENT < ratio < AGREEMENT
        rows.append([temperature, diffusivity, error, correlation, predicted[-1], ratio, verdict(agrees)])
    header = ["T (K)", "Dynamics", "Its error", "f", "migration", "Ratio", "Agreement"]
    print_table(f"{name}: diffusivities in cm²/s, from {time:g} ps at each temperature", header, rows)
    by_slope = [slope(case.temperatures, values) for values in (measured, predicted)]
    print("\nActivation energy: {:.2f} eV by dynamics, {:.2f} eV by migration".format(*by_slope))
    return all(row[-1] == verdict(True) for row in rows)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", metavar="case", help=f"of {', '.join(CASES)}; by default all")
    parser.add_argument(
        "--time", type=float, help="ps of dynamics at each temperature, instead of the case's own"
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"there is no case {unknown.pop()!r}")
    warnings.simplefilter("ignore")
    agreements = [compare(name, arguments.time) for name in arguments.cases or CASES]
    return int(not all(agreements))


if __name__ == "__main__":
    raise SystemExit(main())
