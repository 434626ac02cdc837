"""Time to a relaxed vacancy, beside ASE, SciPy, Sella and LAMMPS, from 70 atoms to 50,000.

python -m benchmarks.speed                                        # everything
python -m benchmarks.speed --cases 'cluster*' --contestants MINIM LBFGS
"""

import argparse
import json
import os
import platform
import sys
from dataclasses import asdict
from fnmatch import fnmatch
from importlib import metadata
from pathlib import Path

from ._speed.cases import CASES
from ._speed.plot import plot_scaling
from ._speed.race import Run, Settings, race
from ._speed.targets import judge, print_case
from ._table import print_table, verdict

_PACKAGES = ("numpy", "scipy", "ase", "numba", "sella", "lammps")


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog="cases:\n  " + "\n  ".join(case.name for case in CASES),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("--cases", nargs="+", default=["*"], metavar="PATTERN", help="names or shell patterns")
    add("--contestants", nargs="+", default=["*"], metavar="PATTERN", help="names or shell patterns")
    add("--backend", choices=["numpy", "numba"], help="leave out our entries on the other backend")
    add("--threads", type=int, default=1, help="for every contestant (default: 1)")
    add("--time-limit", type=float, default=150.0, metavar="SECONDS", help="for one run (default: 150)")
    add("--patient", action="store_true", help="do not stop the peers that have already lost")
    add("--cpu-time", action="store_true", help="count processor time, for tuning on a busy machine")
    add("--out", type=Path, default=Path("out/speed"), help="folder for the JSON and the plot")
    return parser.parse_args()


def _matches(name: str, patterns: list[str]) -> bool:
    return any(fnmatch(name.lower(), pattern.lower()) for pattern in patterns)


def _machine() -> dict[str, object]:
    processor = platform.processor() or platform.machine()
    if (info := Path("/proc/cpuinfo")).exists() and "model name" in (text := info.read_text()):
        processor = text.split("model name")[1].splitlines()[0].strip("\t :")
    installed = {package.name.lower(): package.version for package in metadata.distributions()}
    versions = {name: installed.get(name, "not installed") for name in _PACKAGES}
    return {"processor": processor, "cores": os.cpu_count(), "python": platform.python_version(), **versions}


def main() -> int:
    """Run the chosen races. The exit status is 1 if a target was missed."""
    options = _arguments()
    settings = Settings(options.threads, options.time_limit, options.patient, options.cpu_time)
    machine = _machine()
    print(", ".join(f"{key} {value}" for key, value in {**machine, "threads": settings.threads}.items()))
    options.out.mkdir(parents=True, exist_ok=True)
    runs: list[Run] = []
    for case in CASES:
        entries = [
            (contestant, backend)
            for contestant, backend in case.entries
            if _matches(contestant, options.contestants) and backend in ("auto", options.backend or backend)
        ]
        if entries and _matches(case.name, options.cases):
            results = race(case, entries, settings, runs)
            print_case(case, results)
            runs += results
            record = {"format": "minim-relax-speed", "version": 1, "machine": machine, **asdict(settings)}
            record |= {"runs": [asdict(run) for run in runs], "targets": judge(runs)}
            (options.out / "speed.json").write_text(json.dumps(record, indent=1))
    if not runs:
        sys.exit("No case has such a name and such a contestant; --help lists the cases.")
    targets = judge(runs)
    print_table("Targets", ["Case", "Target", "Measured", "Verdict"], targets)
    plot_scaling(runs, options.out / "scaling.png")
    return int(any(row[-1] == verdict(False) for row in targets))


if __name__ == "__main__":
    sys.exit(main())
