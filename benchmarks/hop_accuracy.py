"""The `error` of a hop at the default tolerance, beside its barriers' true distance from the dilute limit.

python -m benchmarks.hop_accuracy [tuning] [held-out] [--tolerance 0.02]

The limit comes from another method: supercells of about 1,500 and 4,000 ions, extrapolated in 1/N.
"""

import argparse
import warnings

import numpy as np

from benchmarks._accuracy_cases import HELD_OUT_HOPS, TUNING_HOPS, model_named
from benchmarks._table import print_table
from benchmarks.accuracy import nearly_cubic, print_verdict
from relax import migration, prepare_host

GROUPS = {"tuning": TUNING_HOPS, "held-out": HELD_OUT_HOPS}
CELL_SIZES = (1500, 4000)
HEADER = ("Host", "Model", "Hop", "Free ions", "Barrier", "Limit", "Error (meV)", "Estimate (meV)", "Ratio")


def barriers_of(hop, paths):
    """Both barriers in eV of the same hop in another migration, and its number of ions."""
    for other in paths.hops:
        is_same = (other.start, other.end, other.mechanism) == (hop.start, hop.end, hop.mechanism)
        if is_same and other.has_barrier and np.allclose(other.vector, hop.vector, atol=0.2):
            return [other.barrier, other.reverse_barrier], other.sizes["free_ions"]
    return [np.nan, np.nan], np.nan


def dilute_limit(hop, in_cells):
    """Both barriers in eV."""
    (small, n_small), (large, n_large) = (barriers_of(hop, paths) for paths in in_cells)
    return (n_large * np.array(large) - n_small * np.array(small)) / (n_large - n_small)


def rows_of(cases, tolerance):
    for atoms, model, defect, distance in cases:
        host = prepare_host(atoms, model_named(model))
        # The frequencies are not wanted, and every size must start from the same state.
        common = {"max_distance": distance, "vibrating": 1, "search": False}
        paths = migration(host, defect, host.model, tolerance=tolerance, **common)
        cells = [nearly_cubic(host.atoms, n_ions) for n_ions in CELL_SIZES]
        in_cells = [migration(host, defect, host.model, supercell=n, fmax=1e-4, **common) for n in cells]
        for hop in paths.hops:
            limit, estimate = dilute_limit(hop, in_cells), hop.error or np.nan
            error = float(np.abs([hop.barrier, hop.reverse_barrier] - limit).max())
            names = paths.provenance["bulk"]["formula"], model, hop.name
            energies = f"{hop.barrier:.4f}", f"{limit[0]:.4f}"
            yield [
                *names,
                hop.sizes.get("free_ions"),
                *energies,
                1e3 * error,
                1e3 * estimate,
                error / estimate,
            ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", default=list(GROUPS), help=" or ".join(GROUPS))
    parser.add_argument("--tolerance", type=float, default=0.02, help="in eV")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")  # A hop that fails has the ratio NaN, and counts as a miss.
    for group in arguments.groups:
        rows = list(rows_of(GROUPS[group], arguments.tolerance))
        print_table(f"The {group} hops, with tolerance={arguments.tolerance:g}", HEADER, rows)
        print_verdict([row[-1] for row in rows])


if __name__ == "__main__":
    main()
