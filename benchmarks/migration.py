"""Migration: the time of a command, and many hops before an independent judge.

python -m benchmarks.migration [time | hops]
"""

import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np
from ase import Atoms
from ase.calculators.emt import EMT
from ase.geometry import find_mic
from ase.optimize import FIRE
from scipy.integrate import solve_ivp
from scipy.optimize import minimize

from relax import migration
from relax.potentials import CollapseError, ForceField, PairCalculator, load
from relax.structures import Interstitial, Substitution, Vacancy, crystal

from ._table import print_table, verdict

ZIRCONIA = ("m-ZrO2", "--vacancy", "O1", "--model", "pedone2006")
NEGATIVE = -2e-3  # eV/Å²
SAME_STATE = 0.1  # Å
# eV/Å. On a cutoff the forces are those of one side, and miss zero by a part of the jump.
SMALL_FORCE, SMALL_FORCE_ON_CUTOFF = 1e-3, 1e-2


def seconds(*arguments: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        subprocess.run(
            [sys.executable, "-m", "relax", *arguments, "--out", folder], capture_output=True, check=True
        )
        return time.perf_counter() - start


def timing() -> None:
    defect, migrate = (
        ("defect", *ZIRCONIA, "--neighbours", "70"),
        ("migrate", *ZIRCONIA, "--max-distance", "3.1", "--no-search"),
    )
    seconds(*defect)  # Compiled kernels are built once.
    runs = np.array(
        [[seconds(*defect), seconds(*migrate), seconds(*migrate, "--workers", "1")] for _ in range(3)]
    )
    times, ratios = np.median(runs, axis=0), np.median(runs / runs[:, :1], axis=0)
    names = ("The README's first command", "Every hop to 3.1 Å", "The same on one worker")
    print_table(
        "The oxygen vacancy in m-ZrO₂, as whole commands (medians of three)",
        ("Command", "Seconds", "Ratio", "At most 15"),
        [(name, t, r, verdict(r <= 15)) for name, t, r in zip(names, times, ratios, strict=True)],
    )


def cases() -> Iterator[tuple[str, str, object, dict]]:
    """A host, a model, a defect and the settings. Each dopant is on another site near the vacancy."""
    yield "m-ZrO2", "pedone2006", Vacancy("O1"), {"supercell": 2, "max_distance": 3.6}
    yield "m-ZrO2", "pedone2006", Vacancy("Zr"), {"supercell": 2, "max_distance": 4.1}
    yield "m-ZrO2", "pedone2006", Interstitial("O", (0, 0, 0.5)), {"supercell": 2, "max_distance": 3.5}
    yield "m-ZrO2", "pedone2006", Interstitial("Li", (0, 0, 0.5)), {"supercell": 2}
    for site in ("O1", "O2"):
        for atom, dopant in enumerate(("Ca", "Sc", "Mg", "Ti")):
            defect = [Vacancy(site), Substitution(atom, dopant)]
            yield "m-ZrO2", "pedone2006", defect, {"supercell": 2, "max_distance": 3.1}
    for defect in Vacancy("O"), Vacancy("Al"), [Vacancy("O"), Substitution("Al", "Mg")]:
        yield "Al2O3", "pedone2006", defect, {"supercell": (2, 2, 1), "max_distance": 3.6}
    for host, model, cation, anion, void in (
        ("MgO", "mgo-shell", "Mg", "O", 0.25),
        ("NaCl", "nacl-fumi-tosi", "Na", "Cl", 0.25),
        ("CaF2", "caf2-rigid", "Ca", "F", 0.5),
        ("CeO2", "ceo2-shell", "Ce", "O", 0.5),
    ):
        divacancy = [Vacancy(anion), Vacancy(cation)]
        for defect in Vacancy(cation), Vacancy(anion), divacancy:
            yield host, model, defect, {"supercell": 2}
        reach = 0.75 * crystal(host).cell.lengths()[0]  # Just past the next void of the face-centred lattice
        yield host, model, Interstitial(anion, (void,) * 3), {"supercell": 2, "max_distance": reach}
    yield "Ar", "argon", Vacancy("Ar"), {"supercell": 3}
    for defect in Vacancy(0), [Vacancy(0), Substitution("Cu", "Au")], [Vacancy(0), Vacancy("Cu")]:
        yield "Cu", "EMT", defect, {"supercell": 2}
    yield "Cu", "EMT", Interstitial("H", (0.5, 0.5, 0.5)), {"supercell": 2}
    for cell in (0, 0, 0), (-1, 0, 0):
        yield "c-ZrO2", "lewis1985", [Vacancy(4, cell), Substitution(0, "Y")], {"supercell": 2}
        yield "CeO2", "balducci1997", [Vacancy(4, cell), Substitution(0, "Ce_3+")], {"supercell": 2}
    for dopant in "Ca", "Sc", "Li", "Be":
        for site in "Mg", "O":
            yield "MgO", "pedone2006", [Vacancy(site), Substitution("Mg", dopant)], {"supercell": 2}


def hessian(atoms: Atoms) -> np.ndarray:
    if isinstance(atoms.calc, PairCalculator):
        return atoms.calc.get_hessian(atoms)
    rows = []
    for move in 1e-3 * np.eye(3 * len(atoms)).reshape(-1, len(atoms), 3):
        ahead, behind = (displaced(atoms, sign * move).get_forces().ravel() for sign in (1, -1))
        rows.append((behind - ahead) / 2e-3)
    return (np.array(rows) + np.transpose(rows)) / 2


def displaced(atoms: Atoms, move: np.ndarray) -> Atoms:
    copy = atoms.copy()
    copy.positions += move
    copy.calc = atoms.calc
    return copy


def apart(one: Atoms, other: Atoms) -> float:
    moves = one.positions - other.positions
    return np.linalg.norm(moves - moves.mean(axis=0), axis=1).max()


def by_lbfgs(atoms: Atoms) -> Atoms:
    """SciPy's, whose line search cannot climb back to the saddle as ASE's LBFGS does."""
    unit = 0.05  # Å, the length of its first step

    def energy(y: np.ndarray) -> tuple[float, np.ndarray]:
        moved = displaced(atoms, unit * y.reshape(-1, 3))
        return moved.get_potential_energy(), -unit * moved.get_forces().ravel()

    options = {"gtol": unit * 1e-3, "ftol": 0}
    try:
        found = minimize(energy, np.zeros(3 * len(atoms)), jac=True, method="L-BFGS-B", options=options)
    except (CollapseError, ValueError):  # Nothing limits its later steps.
        return atoms
    return displaced(atoms, unit * found.x.reshape(-1, 3))


def by_fire(atoms: Atoms) -> Atoms:
    """Slower, with steps too short to leave a valley."""
    atoms = displaced(atoms, 0)
    FIRE(atoms, maxstep=0.02, logfile=None).run(fmax=1e-3, steps=2000)
    return atoms


def by_steepest_descent(atoms: Atoms) -> Atoms:
    """Slowest, and without the momentum that carries the other two through a shallow minimum."""

    def velocity(time: float, move: np.ndarray) -> np.ndarray:
        return displaced(atoms, move.reshape(-1, 3)).get_forces().ravel()

    way = solve_ivp(velocity, (0, 30), np.zeros(3 * len(atoms)), method="RK23", atol=1e-4)
    return by_fire(displaced(atoms, way.y[:, -1].reshape(-1, 3)))


def fault(hop, model: ForceField | EMT, is_vacancy: bool) -> str | None:
    """What is wrong with a converged hop, by NumPy's eigenvalues and by other codes' descents.

    "delicate" means that only the steepest descent bears its ends out.
    """
    found = None
    small_force = SMALL_FORCE_ON_CUTOFF if "jumps at a cutoff" in hop.message else SMALL_FORCE
    for saddle, ends in zip(hop.saddles, pairwise(hop.minima), strict=True):
        saddle.calc = PairCalculator(model) if isinstance(model, ForceField) else model
        values, modes = np.linalg.eigh(hessian(saddle))
        if np.abs(saddle.get_forces()).max() > small_force:
            return "forces"
        if np.count_nonzero(values < NEGATIVE) != 1:
            return "modes"
        sides = [displaced(saddle, step * modes[:, 0].reshape(-1, 3)) for step in (0.05, -0.05)]
        for descend in by_lbfgs, by_fire, by_steepest_descent:
            pair = [descend(side) for side in sides]
            if any(max(map(apart, pair, order)) < SAME_STATE for order in (ends, ends[::-1])):
                found = "delicate" if descend is by_steepest_descent else found
                break
        else:
            return "ends"
    if not is_vacancy:
        return found
    # One ion, or a chain of them, moves against the vacancy. Neighbours that relax far may spoil the sum.
    moves = hop.minima[-1].positions - hop.minima[0].positions
    lengths = np.linalg.norm(moves, axis=1)
    totals = np.array(
        [moves[lengths.argmax()], (moves - np.median(moves, axis=0))[lengths > 0.6].sum(axis=0)]
    )
    return "ends" if find_mic(totals + hop.vector, hop.atoms.cell)[1].min() > hop.distance / 2 else found


def hops() -> None:
    warnings.simplefilter("ignore")
    counts: dict[str, np.ndarray] = {}
    for host, name, defect, settings in cases():
        model = EMT() if name == "EMT" else load(name)
        with ThreadPoolExecutor(1) as thread:
            paths = migration(
                crystal(host), defect, model, vibrating=1, search=False, executor=thread, **settings
            )
        is_vacancy = not isinstance(defect, Interstitial)
        for hop in paths.hops:
            found = fault(hop, model, is_vacancy) if hop.converged else None
            if found or not hop.converged:
                print(
                    f"{host}, {paths.name}, {hop.name}: {f'JUDGED {found}' if found else hop.message}",
                    flush=True,
                )
            row = [
                1,
                hop.converged,
                hop.outcome == "forked",
                *(found == x for x in ("forces", "modes", "ends", "delicate")),
            ]
            counts[f"{host}, {name}"] = counts.get(f"{host}, {name}", 0) + np.array(row, dtype=int)
        print(f"{host}, {paths.name}: {len(paths.hops)} hops", flush=True)
    counts["All"] = sum(counts.values())
    print_table(
        "Hops in supercells",
        (
            "Host and model",
            "Hops",
            "Converged",
            "Forked",
            "Forces left",
            "Wrong modes",
            "Wrong ends",
            "Delicate ends",
        ),
        [(name, *row) for name, row in counts.items()],
    )


if __name__ == "__main__":
    for part in sys.argv[1:] or ["time"]:
        {"time": timing, "hops": hops}[part]()
