"""The time and memory of the Mott-Littleton embedding, as ratios against another installation of it.

python -m benchmarks.embedding_speed BASELINE_PYTHON [further] [apart] [1500] [urania] [survey] [4000] [10000]

By default the first three rows run. Each job is a new process on one thread, and times are CPU seconds.
Large regions use numba, once its loops are compiled, and the rest NumPy.
"""

import json
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
import warnings

DEFAULT_ROWS = ("further", "apart", "1500")
THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS")


def job(name):
    """Run in either installation. All but a further defect pay for the host's Green's function."""
    from relax import prepare_host, relax_defect, survey
    from relax.potentials import load
    from relax.structures import Vacancy, crystal

    warnings.simplefilter("ignore")
    formula, model = ("UO2", "uo2-shell") if name == "urania" else ("m-ZrO2", "pedone2006")
    host = prepare_host(crystal(formula), load(model))
    if os.environ["MINIM_RELAX_BACKEND"] == "numba":  # Loads the compiled loops.
        relax_defect(host, Vacancy(0), host.model, supercell=3, fmax=0.1)

    def timed(defect, **size):
        start = time.process_time()
        result = relax_defect(host, defect, host.model, **size)
        assert result.converged, result.message
        return time.process_time() - start, result.defect_energy

    if name == "further":
        runs = [timed(Vacancy(site)) for site in ["O2", "O1", "O2", "O1", "O2", "O1"]][1:]
        return statistics.median(seconds for seconds, _ in runs), runs[0][1]
    if name == "survey":
        start = time.process_time()
        result = survey(
            host, host.model, search=False, dopants=["Ca"], pair_distance=2.8, neighbours=70, workers=1
        )
        children = resource.getrusage(resource.RUSAGE_CHILDREN)
        return time.process_time() - start + children.ru_utime + children.ru_stime, len(result.results)
    if name.startswith("cells"):
        return timed([Vacancy("O1"), Vacancy("O1", cell=(int(name[5:]), 0, 0))])
    return timed(Vacancy("U"), radius=15) if name == "urania" else timed(Vacancy("O1"), neighbours=int(name))


def measure(python, name, backend, one_thread=True):
    """The seconds, the peak GB and the energy of a job, which runs outside this source tree."""
    environment = {key: value for key, value in os.environ.items() if key not in THREADS}
    environment |= {"MINIM_RELAX_BACKEND": backend} | dict.fromkeys(THREADS if one_thread else (), "1")
    if python != sys.executable:
        environment.pop("PYTHONPATH", None)
    with tempfile.TemporaryDirectory() as folder:
        command = [python, "-P", os.path.abspath(__file__), "--job", name]
        printed = subprocess.run(command, env=environment, cwd=folder, stdout=subprocess.PIPE, check=True)
    return json.loads(printed.stdout)


def against(baseline, name, backend, times, repeats=1):
    pairs = [
        [measure(python, name, backend) for python in (baseline, sys.executable)] for _ in range(repeats)
    ]
    ratio = statistics.median(old[0] / new[0] for old, new in pairs)
    old, new = pairs[-1]
    return [
        f"{name} ({backend})",
        *new,
        f"{ratio:.3g}× faster than {old[0]:.3g} s",
        f"{times}×",
        ratio >= times,
    ]


def rows_of(name, baseline):
    """Each row is a name, seconds, GB, the energy, what was found, the target, and whether that is met."""
    ours = sys.executable
    if name in ("further", "survey"):
        yield against(baseline, name, "numpy", *((2, 3) if name == "further" else (3, 1)))
    elif name in ("1500", "urania"):
        yield against(baseline, name, "numba", 10)
    elif name == "apart":
        near, far = (measure(ours, f"cells{count}", "numpy") for count in (1, 16))
        ratio = far[0] / near[0]
        yield ["16 cells apart (numpy)", *far, f"{ratio:.3g}× neighbours", "at most 3×", ratio <= 3]
    elif name == "4000":
        yield ["4000 (numba, default threads)", *measure(ours, name, "numba", False), "runs", "runs", True]
    elif name == "10000":
        small, large = (measure(ours, count, "numba") for count in ("1000", name))
        ratio = large[0] / small[0]
        yield ["10000 (numba)", *large, f"{ratio:.3g}× 1,000 ions", "at most 15×", ratio <= 15]
    if limit := {"urania": 1, "10000": 4}.get(name):
        found = measure(ours, name, "numpy")
        yield [f"{name} (numpy)", *found, f"{found[1]:.3g} GB", f"under {limit} GB", found[1] < limit]


def main(baseline, *names):
    from benchmarks._table import print_table, verdict

    known = (*DEFAULT_ROWS, "urania", "survey", "4000", "10000")
    if unknown := set(names) - set(known):
        sys.exit(f"There is no row {min(unknown)}; choose among {', '.join(known)}.")
    rows = [
        [title, seconds, gigabytes, f"{energy:.8g}", found, target, verdict(met)]
        for name in names or DEFAULT_ROWS
        for title, seconds, gigabytes, energy, found, target, met in rows_of(name, baseline)
    ]
    header = ["Job", "Seconds", "GB", "Energy (eV), or defects", "Measured", "Target", "Verdict"]
    print_table("The Mott-Littleton embedding", header, rows)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    if sys.argv[1] == "--job":
        seconds, energy = job(sys.argv[2])
        print(json.dumps([seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6, energy]))
    else:
        main(*sys.argv[1:])
