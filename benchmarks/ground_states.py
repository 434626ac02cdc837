"""Ground states that a plain relaxation misses, at the default size. It needs the `lammps` package.

python -m benchmarks.ground_states

The references were found without the search: from starts built for the two vacancies, and from 110 rattled
starts for the interstitials.
"""

import warnings

from relax import relax_defect
from relax.potentials import load
from relax.structures import Vacancy, crystal

from ._search_cases import cluster, covalent, metal
from ._table import print_table, verdict

WITHIN = 0.02  # eV


def split_vacancy():
    result = relax_defect(crystal("Al2O3"), Vacancy("Al"), load("bush1994"), search=True)
    return "Al₂O₃, `bush1994`, defect energy", result, result.defect_energy, 56.186


def silicon_vacancy():
    result = relax_defect(crystal("Si"), Vacancy("Si"), covalent("sw", "Si.sw", "Si")(), search=True)
    return "Si, `Si.sw` in LAMMPS, formation energy", result, result.formation_energy(), 2.651


def tri_interstitial():
    [members] = cluster("Fe", 3).values()
    result = relax_defect(crystal("Fe"), members, metal("Fe_mm.eam.fs")(), search=True)
    return "Fe, `Fe_mm.eam.fs`, formation energy", result, result.formation_energy(), 8.858


def main() -> None:
    warnings.simplefilter("ignore")
    rows = []
    for case in (split_vacancy, silicon_vacancy, tri_interstitial):
        name, result, energy, reference = case()
        is_met = abs(energy - reference) < WITHIN
        rows.append(
            [
                name,
                result.description,
                f"{energy:.3f}",
                f"{reference:.3f}",
                result.force_calls,
                verdict(is_met),
            ]
        )
    print_table("Ground states", ["Case", "State", "eV", "Reference", "Calls", "Target"], rows)


if __name__ == "__main__":
    main()
