"""curve_fit beside SciPy's on NIST's 27 nonlinear regression sets, from both starts.

    python -m benchmarks.nist FOLDER

FOLDER holds the .dat files of NIST's Statistical Reference Datasets (nonlinear least squares).
Both programs get f, xdata, ydata and p0, and nothing else.
"""

import argparse
import re
import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import scipy.optimize
from numpy import arctan, cos, exp, pi, sin

import relax

from ._table import print_table, verdict

DIGITS = 4
NEEDED = 52


def _rational(degree):
    return lambda x, *b: np.polyval(b[degree::-1], x) / np.polyval((*b[:degree:-1], 1), x)


def _exponentials(x, *b):
    return sum(b[i] * exp(-b[i + 1] * x) for i in range(0, len(b), 2))


def _gaussians(x, *b):
    return b[0] * exp(-b[1] * x) + sum(b[i] * exp(-((x - b[i + 1]) ** 2) / b[i + 2] ** 2) for i in (2, 5))


def _cycles(x, *b):
    return b[0] + sum(
        c * cos(2 * pi * x / t) + s * sin(2 * pi * x / t) for t, c, s in ((12, *b[1:3]), b[3:6], b[6:])
    )


MODELS = {
    **dict.fromkeys(("BoxBOD", "Misra1a"), lambda x, a, b: a * (1 - exp(-b * x))),
    **dict.fromkeys(("Chwirut1", "Chwirut2"), lambda x, a, b, c: exp(-a * x) / (b + c * x)),
    **dict.fromkeys(("Gauss1", "Gauss2", "Gauss3"), _gaussians),
    **dict.fromkeys(("Hahn1", "Thurber"), _rational(3)),
    **dict.fromkeys(("Lanczos1", "Lanczos2", "Lanczos3"), _exponentials),
    "Bennett5": lambda x, a, b, c: a * (b + x) ** (-1 / c),
    "DanWood": lambda x, a, b: a * x**b,
    "ENSO": _cycles,
    "Eckerle4": lambda x, a, b, c: a / b * exp(-0.5 * ((x - c) / b) ** 2),
    "Kirby2": _rational(2),
    "MGH09": lambda x, a, b, c, d: a * (x**2 + x * b) / (x**2 + x * c + d),
    "MGH10": lambda x, a, b, c: a * exp(b / (x + c)),
    "MGH17": lambda x, a, b, c, d, e: a + b * exp(-x * d) + c * exp(-x * e),
    "Misra1b": lambda x, a, b: a * (1 - (1 + b * x / 2) ** -2),
    "Misra1c": lambda x, a, b: a * (1 - (1 + 2 * b * x) ** -0.5),
    "Misra1d": lambda x, a, b: a * b * x / (1 + b * x),
    "Nelson": lambda x, a, b, c: a - b * x[0] * exp(-c * x[1]),  # of log y
    "Rat42": lambda x, a, b, c: a / (1 + exp(b - c * x)),
    "Rat43": lambda x, a, b, c, d: a / (1 + exp(b - c * x)) ** (1 / d),
    "Roszman1": lambda x, a, b, c, d: a - b * x - arctan(c / (x - d)) / pi,
}

FITTERS = {
    "relax": relax.curve_fit,
    "SciPy": scipy.optimize.curve_fit,
    "SciPy, tuned": partial(
        scipy.optimize.curve_fit,
        method="trf",
        jac="3-point",
        ftol=1e-15,
        xtol=1e-15,
        gtol=1e-15,
        max_nfev=10_000,
    ),
}


@dataclass(frozen=True)
class Dataset:
    model: Callable
    x: np.ndarray
    y: np.ndarray
    starts: np.ndarray  # (2, n)
    values: np.ndarray
    deviations: np.ndarray


def read(path: Path) -> Dataset:
    text = path.read_text()
    table = np.array([row.split() for row in re.findall(r"^\s*b\d+ =(.*)$", text, re.MULTILINE)], float).T
    y, *x = np.loadtxt(text.rpartition("Data:")[2].splitlines()[1:], unpack=True)
    y = np.log(y) if path.stem == "Nelson" else y
    return Dataset(MODELS[path.stem], np.squeeze(x), y, table[:2], table[2], table[3])


def digits(found: np.ndarray, certified: np.ndarray) -> float:
    """The log relative error of the worst entry, from 0 to the 11 digits that NIST certifies."""
    error = np.max(np.abs(found / certified - 1))
    return float(-np.log10(np.clip(error, 1e-11, 1))) + 0.0 if np.isfinite(error) else 0.0


def score(fitter: Callable, data: Dataset, start: np.ndarray) -> tuple[float, float, int, bool]:
    """Digits of the parameters and of their standard deviations, model calls, and whether it raised."""
    calls = 0

    def model(x, *parameters):
        nonlocal calls
        calls += 1
        return data.model(x, *parameters)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            popt, pcov = fitter(model, data.x, data.y, start)
        except RuntimeError:
            return 0.0, 0.0, calls, True
        return digits(popt, data.values), digits(np.sqrt(np.diag(pcov)), data.deviations), calls, False


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    if missing := [name for name in sorted(MODELS) if not (folder / f"{name}.dat").is_file()]:
        parser.error(f"{folder} lacks {', '.join(missing)} (.dat)")
    rows, scores = [], []
    for name in sorted(MODELS):
        data = read(folder / f"{name}.dat")
        for number, start in enumerate(data.starts, 1):
            scores.append([score(fitter, data, start) for fitter in FITTERS.values()])
            cells = ["gave up" if raised else f"{p:4.1f} / {s:4.1f} / {n}" for p, s, n, raised in scores[-1]]
            rows.append([name, number, *cells])
    print_table(
        "Digits of the parameters / of their deviations / model calls", ["Set", "Start", *FITTERS], rows
    )

    values, deviations, calls, raised = np.transpose(scores, (2, 1, 0))
    right = values >= DIGITS
    both = right & (deviations >= DIGITS)
    columns = [
        right.sum(1),
        both.sum(1),
        (~right & (raised == 0)).sum(1),
        np.median(calls, axis=1).astype(int),
    ]
    header = ["Program", "Parameters right", "Deviations too", "Fewer digits, no error", "Median calls"]
    print_table(f"Of {len(rows)} fits, to {DIGITS} digits", header, zip(FITTERS, *columns, strict=True))
    met = right[0].sum() >= NEEDED and both[0].sum() >= NEEDED
    print(f"\nAt least {NEEDED}, with their standard deviations: {verdict(met)}")
    return int(not met)


if __name__ == "__main__":
    sys.exit(main())
