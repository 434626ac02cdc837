"""A survey of m-ZrO₂ at the default size and embedding, as a whole command, on one worker and on two.

python -m benchmarks.survey
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from relax import SurveyResult

from ._table import print_table, verdict

# Every vacancy, both host ions in every void, Ca on every site, and their pairs out to 2.8 Å.
ARGUMENTS = ("m-ZrO2", "--model", "pedone2006", "--dopants", "Ca", "--pair-distance", "2.8", "--no-search")


def timed(folder: Path, workers: int) -> tuple[float, SurveyResult]:
    command = [
        sys.executable,
        "-m",
        "relax",
        "survey",
        *ARGUMENTS,
        "--workers",
        str(workers),
        "--out",
        folder,
    ]
    start = time.perf_counter()
    finished = subprocess.run(command, capture_output=True, text=True)
    seconds = time.perf_counter() - start
    if finished.returncode:
        raise SystemExit(f"The survey failed:\n{finished.stdout}{finished.stderr}")
    return seconds, SurveyResult.load(folder)


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        two, result = timed(Path(scratch, "two"), 2)
        one, serial = timed(Path(scratch, "one"), 1)
        again, _ = timed(Path(scratch, "two"), 2)
    count = len(result.results)
    gap = max(
        abs(run.defect_energy - serial.results[name].defect_energy) for name, run in result.results.items()
    )
    print_table(
        "minim-relax survey " + " ".join(ARGUMENTS),
        ("Quantity", "Measured", "Target", "Verdict"),
        [
            ("Defects relaxed to verified minima", count, "at least 50", verdict(count >= 50)),
            ("Distinct minima", len(result.entries), None, None),
            ("Two workers (s)", two, "under 120", verdict(two < 120)),
            ("One worker (s)", one, None, None),
            ("Speed-up", one / two, "at least 1.6", verdict(one / two >= 1.6)),
            ("Largest difference between them (eV)", gap, "under 1e-6", verdict(gap < 1e-6)),
            ("Rerun of the finished survey (s)", again, None, None),
        ],
    )


if __name__ == "__main__":
    main()
