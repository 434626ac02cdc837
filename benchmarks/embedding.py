"""Defect energies by the Mott-Littleton embedding, beside supercells, LAMMPS and GULP.

python -m benchmarks.embedding [zirconia] [limit] [urania]
"""

import resource
import sys
import time
import warnings

import numpy as np

from benchmarks._table import print_table, verdict
from relax import prepare_host, relax_defect, size_series
from relax.potentials import load
from relax.structures import Interstitial, Substitution, Vacancy, crystal

# Erbium has the charge +1.8 in this model, so two of them on zirconium sites make up −1.2.
DEFECTS = [
    Vacancy("O1"),
    Vacancy("O2"),
    Interstitial("O", (0, 0, 0.5)),
    Substitution("Zr", "Ca"),
    Substitution("Zr", "Mg"),
    [Substitution("Zr", "Er"), Substitution("Zr", "Er")],
    Vacancy("Zr"),
]


def zirconia():
    host, rows = prepare_host(crystal("m-ZrO2"), load("pedone2006")), []
    for defect in DEFECTS:
        series = size_series(host, defect, host.model, supercell=[5, 6, 7, 8], fmax=1e-4)
        small, large = (relax_defect(host, defect, host.model, neighbours=n, fmax=1e-4) for n in (70, 500))
        errors = [abs(result.defect_energy - series.energy) for result in (small, large)]
        met = small.converged and large.converged and errors[0] < 0.15 and errors[1] < 0.03
        energies = [f"{result.defect_energy:.4f}" for result in (small, large)]
        limit = f"{series.energy:.4f} ± {series.error:.4f}"
        rows.append([small.name, f"{small.charge:+g}", *energies, limit, verdict(met)])
    header = ["Defect", "Charge", "70 ions", "500 ions", "Supercells, 5³ to 8³", "Within 0.15 and 0.03"]
    print_table("Defect energies in m-ZrO₂ (eV)", header, rows)


def limit():
    host, cells = prepare_host(crystal("m-ZrO2"), load("pedone2006")), np.arange(2, 11)
    results = [relax_defect(host, Vacancy("O1"), host.model, supercell=n, fmax=1e-4) for n in cells]
    uncorrected = np.array([result.uncorrected_energy for result in results])
    rows = []
    for last, (n, result) in enumerate(zip(cells, results, strict=True)):
        fitted = None
        if last >= 3:
            window = slice(last - 3, last + 1)
            powers = cells[window, None] ** np.array([0.0, -1, -3])
            fitted = f"{np.linalg.lstsq(powers, uncorrected[window], rcond=None)[0][0]:.4f}"
        rows.append([f"{n}³", f"{result.uncorrected_energy:.5f}", f"{result.defect_energy:.4f}", fitted])
    header = ["Cells", "Uncorrected", "Corrected", "E + a/L + b/L³ through the last four uncorrected"]
    print_table("The O1 vacancy in supercells (eV)", header, rows)


def urania():
    rows = []
    for radius in (6, 9, 12, 15):
        started = time.perf_counter()
        result = relax_defect(crystal("UO2"), Vacancy("U"), load("uo2-shell"), radius=radius)
        seconds = time.perf_counter() - started
        gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        # 78.159 eV: GULP 4.0.6 with radii of 15 and 28 Å.
        met = (
            result.converged and abs(result.defect_energy - 78.159) < 0.1 and seconds < 300 and gigabytes < 8
        )
        rows.append(
            [radius, len(result.atoms), f"{result.defect_energy:.4f}", seconds, gigabytes, verdict(met)]
        )
    header = ["Radius (Å)", "Free ions", "Energy (eV)", "Seconds", "GB", "78.159 ± 0.1, 5 min, 8 GB"]
    print_table("The U vacancy in UO₂ with shells", header, rows)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".*splits a shell")
    cases = {case.__name__: case for case in (zirconia, limit, urania)}
    if unknown := set(sys.argv[1:]) - set(cases):
        sys.exit(f"There is no case {min(unknown)}; choose among {', '.join(cases)}.")
    for name in sys.argv[1:] or cases:
        cases[name]()
