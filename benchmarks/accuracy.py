"""The `error` of `tolerance=` beside the true distance from the dilute limit.

python -m benchmarks.accuracy [tuning] [held-out] [later] [--tolerance 0.02] [--supercells]

The limit comes from another method: supercells of about 3,000 and 6,000 ions, extrapolated in 1/N.
"""

import argparse
import warnings

import numpy as np

from benchmarks._accuracy_cases import HELD_OUT, LATER, TUNING
from benchmarks._speed.job import potential_file
from benchmarks._table import print_table, verdict
from relax import prepare_host, relax_defect
from relax._defects.embeddings.shape import default_supercell
from relax.potentials import load

GROUPS = {"tuning": TUNING, "held-out": HELD_OUT, "later": LATER}
CELL_SIZES = (3000, 6000)
HEADER = ("Host", "Model", "Defect", "Free ions", "Energy", "Limit", "Error (meV)", "Estimate (meV)", "Ratio")


def dilute_limit(host, defect):
    """In eV, from supercells with nearly equal edges."""
    atoms = host.atoms
    cube_roots = np.cbrt(np.array(CELL_SIZES) * atoms.cell.lengths().prod() / len(atoms))
    cells = [np.rint(root / atoms.cell.lengths()).astype(int) for root in cube_roots]
    results = [relax_defect(host, defect, host.model, supercell=cell, fmax=1e-4) for cell in cells]
    if not all(result.verified for result in results):
        return np.nan
    return np.polyfit([1 / len(r.atoms) for r in results], [r.defect_energy for r in results], 1)[1]


def rows_of(cases, tolerance, supercells=False):
    for atoms, model, defects in cases:
        host = prepare_host(atoms, load(potential_file(model) if ".eam" in model else model))
        first = default_supercell(host.atoms, 50) if supercells else None  # As for an ASE calculator.
        for defect in defects:
            result = relax_defect(host, defect, host.model, tolerance=tolerance, supercell=first)
            limit, estimate = dilute_limit(host, defect), result.error or np.nan
            error = abs(result.defect_energy - limit)
            names = result.provenance["bulk"]["formula"], model, result.name
            energies = f"{result.defect_energy:.4f}", f"{limit:.4f}"
            yield [*names, len(result.atoms), *energies, 1e3 * error, 1e3 * estimate, float(error / estimate)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", default=list(GROUPS), help=" or ".join(GROUPS))
    parser.add_argument("--tolerance", type=float, default=0.02, help="in eV")
    parser.add_argument("--supercells", action="store_true", help="grow supercells instead of regions")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")  # A run that fails has the ratio NaN, and counts as a miss.
    for group in arguments.groups:
        rows = list(rows_of(GROUPS[group], arguments.tolerance, arguments.supercells))
        print_table(f"The {group} cases, with tolerance={arguments.tolerance:g}", HEADER, rows)
        ratios = np.array([row[-1] for row in rows])
        within, worst = int((ratios <= 1).sum()), ratios.max()
        print(f"\nWithin the estimate: {within} of {len(rows)}, {verdict(within >= 0.9 * len(rows))}.")
        print(f"The largest ratio: {worst:.2f}, {verdict(worst <= 3)}.")


if __name__ == "__main__":
    main()
