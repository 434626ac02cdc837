"""MINIM against ASE's BFGS, LBFGS and FIRE on an O1 vacancy in monoclinic zirconia, with 70 ions free.

python examples/compare_optimizers.py docs/images/convergence.png
"""

import sys

from ase.optimize import BFGS, FIRE, LBFGS

from relax import MINIM, defect_cluster, prepare_host
from relax.potentials import load
from relax.report import plot_convergence, record_run
from relax.structures import Vacancy, crystal

model = load("pedone2006")
host = prepare_host(crystal("m-ZrO2"), model)

runs = []
for optimizer in (MINIM, BFGS, LBFGS, FIRE):
    cluster = defect_cluster(host, Vacancy("O1"), model, neighbours=70, embedding="frozen")
    run = record_run(optimizer(cluster, logfile=None), fmax=1e-6)
    last = run.history[-1]
    print(
        f"{run.name:6}{last.step:4} steps{last.evaluations:5} evaluations"
        f"{last.hessian_evaluations:3} Hessians, relaxed by {last.energy - run.history[0].energy:.6f} eV"
    )
    runs.append(run)

plot_convergence(runs, x="evaluations").savefig(sys.argv[1] if len(sys.argv) > 1 else "convergence.png")
