"""Force calls of whole surveys with ASE calculators, beside ASE's optimizers on the same starts.

    python -m benchmarks.calculators [HOST ...] [OPTIMIZER ...]

A start counts only if the peer ends on a minimum, which MINIM's verification decides afterwards at no cost
to the peer. So each optimizer is compared on its own starts. Our calls for the perfect supercell and its
force constants are in every ratio. Those in cells of a few atoms, for the host's shape and elastic
constants, are listed apart: the peers are given the relaxed host, and correct nothing.
"""

import sys
import warnings

import numpy as np
from ase import Atoms
from ase.build import bulk
from ase.calculators.emt import EMT
from ase.optimize import LBFGS, BFGSLineSearch
from ase.optimize.precon import PreconLBFGS

from benchmarks._counting import Calls
from benchmarks._table import print_table, verdict
from relax import MINIM, survey
from relax.structures import crystal

FMAX = 1e-3
PEERS = (LBFGS, BFGSLineSearch, PreconLBFGS)  # BFGS takes the same steps as LBFGS.
BEFORE_VERIFICATION, WITH_VERIFICATION = 0.6, 1.5


def silicon():
    from matscipy.calculators.manybody import Manybody
    from matscipy.calculators.manybody.explicit_forms import StillingerWeber
    from matscipy.calculators.manybody.explicit_forms.stillinger_weber import (
        Stillinger_Weber_PRB_31_5262_Si,
    )

    return Manybody(**StillingerWeber(Stillinger_Weber_PRB_31_5262_Si))


def cu3au() -> Atoms:
    atoms = bulk("Cu", a=3.75, cubic=True)
    atoms.symbols[0] = "Au"
    return atoms


# The host, the calculator and the survey's arguments.
CASES = {
    "Cu": (crystal("Cu"), EMT, {"supercell": 3, "dopants": ["Au", "Ni"], "pair_distance": 3.0}),
    "Cu3Au": (cu3au(), EMT, {"supercell": 3}),
    "Si": (crystal("Si"), silicon, {"supercell": 2}),
}


def counted(make, sizes: list[int]):
    """A function for `survey` whose calculators note the size of each call in this process."""

    def noting():
        calculator = make()
        calculate = calculator.calculate

        def noted(atoms=None, *args, **kwargs):
            sizes.append(len(atoms))
            return calculate(atoms, *args, **kwargs)

        calculator.calculate = noted
        return calculator

    return noting


def run_peer(peer, result, make) -> int | None:
    """The calls from a result's start, or None if the peer does not end on a minimum."""
    atoms = result.atoms.copy()
    atoms.positions, atoms.calc = result.initial_positions, make()
    calls = Calls(atoms)
    try:
        if not peer(atoms, logfile=None).run(FMAX, steps=200):
            return None
    except RuntimeError:  # A failed line search.
        return None
    count, check = calls.count, MINIM(atoms, logfile=None)
    same_minimum = abs(atoms.get_potential_energy() - result.atoms.get_potential_energy()) < 1e-4
    return count if same_minimum or (check.run(1.001 * FMAX, steps=0) and check.negative_modes == 0) else None


def measure(name: str) -> list[list]:
    host, make, arguments = CASES[name]
    sizes: list[int] = []  # Workers add to copies of this, so it holds the host's calls alone.
    found = survey(
        host, counted(make, sizes), search=False, fmax=FMAX, workers=1, progress=False, **arguments
    )
    if found.failures:
        raise RuntimeError(found.summary())
    results = list(found.results.values())
    total = np.array([result.force_calls for result in results])
    checks = np.array([result.history[-1].check_evaluations for result in results])
    large = sizes.count(max(sizes))
    small = sorted(sizes)[:-large]
    print(f"{name}: the host takes {large} calls in the supercell, and {len(small)} with ≤ {small[-1]} atoms")
    rows = []
    for peer in [peer for peer in PEERS if peer.__name__ in sys.argv] or PEERS:
        theirs = [run_peer(peer, result, make) for result in results]
        fair = np.array([calls is not None for calls in theirs])
        calls, ours = sum(filter(None, theirs)), large + int(total[fair].sum())
        before = ours - int(checks[fair].sum())
        met = before <= BEFORE_VERIFICATION * calls and ours <= WITH_VERIFICATION * calls
        starts = f"{fair.sum()} of {len(fair)}"
        rows.append(
            [name, peer.__name__, starts, calls, before, ours, before / calls, ours / calls, verdict(met)]
        )
    return rows


def main() -> None:
    warnings.simplefilter("ignore")
    rows = [row for name in [name for name in CASES if name in sys.argv] or CASES for row in measure(name)]
    header = ["Host", "Peer", "Starts", "Its calls", "Ours", "Verified", "Ratio", "Verified ratio", "Target"]
    print_table(f"Force calls of a survey, fmax = {FMAX} (targets: 0.6 and 1.5)", header, rows)


if __name__ == "__main__":
    main()
