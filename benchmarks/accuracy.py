"""The `error` of `tolerance=` beside the true distance from the dilute limit.

python -m benchmarks.accuracy [tuning] [held-out] [later] [--tolerance 0.02] [--supercells]

The limit comes from another method: supercells of about 3,000 and 6,000 ions, extrapolated in 1/N.
"""

import argparse
import warnings

import numpy as np

from benchmarks._accuracy_cases import HELD_OUT, LATER, TUNING, model_named
from benchmarks._table import print_table, verdict
from relax import prepare_host, relax_defect
from relax._defects.embeddings.shape import default_supercell

GROUPS = {"tuning": TUNING, "held-out": HELD_OUT, "later": LATER}
CELL_SIZES = (3000, 6000)
HEADER = ("Host", "Model", "Defect", "Free ions", "Energy", "Limit", "Error (meV)", "Estimate (meV)", "Ratio")


def nearly_cubic(atoms, n_ions):
    """The repeats of a supercell of about `n_ions`, with nearly equal edges."""
    edge = np.cbrt(n_ions * atoms.cell.lengths().prod() / len(atoms))
    return np.rint(edge / atoms.cell.lengths()).astype(int)


def dilute_limit(host, defect):
    """In eV, from two supercells."""
    cells = [nearly_cubic(host.atoms, n_ions) for n_ions in CELL_SIZES]
    results = [relax_defect(host, defect, host.model, supercell=cell, fmax=1e-4) for cell in cells]
    if not all(result.verified for result in results):
        return np.nan
    return np.polyfit([1 / len(r.atoms) for r in results], [r.defect_energy for r in results], 1)[1]


def rows_of(cases, tolerance, supercells=False):
    for atoms, model, defects in cases:
        host = prepare_host(atoms, model_named(model))
        first = default_supercell(host.atoms, 50) if supercells else None  # As for an ASE calculator.
        for defect in defects:
            result = relax_defect(host, defect, host.model, tolerance=tolerance, supercell=first)
            limit, estimate = dilute_limit(host, defect), result.error or np.nan
            error = abs(result.defect_energy - limit)
            names = result.provenance["bulk"]["formula"], model, result.name
            energies = f"{result.defect_energy:.4f}", f"{limit:.4f}"
            yield [*names, len(result.atoms), *energies, 1e3 * error, 1e3 * estimate, float(error / estimate)]


def print_verdict(ratios):
    """On the ratios of the true errors to their estimates."""
    within, worst = sum(ratio <= 1 for ratio in ratios), np.max(ratios)
    print(f"\nWithin the estimate: {within} of {len(ratios)}, {verdict(within >= 0.9 * len(ratios))}.")
    print(f"The median ratio: {np.nanmedian(ratios):.2f}. The largest: {worst:.2f}, {verdict(worst <= 3)}.")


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
        print_verdict([row[-1] for row in rows])


if __name__ == "__main__":
    main()
