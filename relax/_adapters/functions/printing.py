"""The four print levels of the 1972 program (EUR 4777 e, section F), under its own labels."""

import numpy as np

from ..._core import Criteria, Minimiser, Step
from ..._core.problem import Array

_METHODS = {"descent": "GRADIENT", "curvature": "MODIFIED NEWTON RAPHSON", "newton": "NEWTON RAPHSON"}
# The label of each field of a `Step`, for the three lines under the heading of an iteration.
_LINES = (
    {"F(OLD)": "previous_energy", "G*S": "slope", "S*H*S": "curvature", "G*H*G": "gradient_curvature"},
    {"F(NEW)": "energy", "GNORM": "gradient_norm", "SNORM": "direction_norm", "DAX": "step_length"},
    {"D(LOW)": "lowest_pivot", "D(SML)": "smallest_pivot", "LAMBDA": "step_factor"},
)
_LABEL_WIDTH = 6
_NUMBERS_PER_LINE = 5


class Printer:
    """Prints each step of a run: nothing (0), its scalars (1), also x (2), and also g, s and D (3)."""

    def __init__(self, level: int) -> None:
        if level not in (0, 1, 2, 3):
            raise ValueError(f"print_level must be 0, 1, 2 or 3, not {level!r}.")
        self._level = level
        self._previous: Array | None = None

    def __call__(self, step: Step, run: Minimiser) -> None:
        if self._level:
            lines = self._iteration(step, run) if step.step else [_heading(run)]
            print("\n".join(lines), flush=True)
        self._previous = run.current.x

    def _iteration(self, step: Step, run: Minimiser) -> list[str]:
        negative = "?" if step.negative_pivots is None else step.negative_pivots
        lines = [
            "",
            f"ITERATION={step.step:3}  {_METHODS[step.method]} METHOD  EXTERNAL SUB ITR={step.trials:2}"
            f"  INTERNAL SUB ITR={step.interpolations:2}  NEG-D={negative:>3}",
        ]
        for line in _LINES:
            values = {label: getattr(step, field) for label, field in line.items()}
            known = {label: value for label, value in values.items() if value is not None}
            lines.append(
                "  ".join(f"{label:>{_LABEL_WIDTH}}={value: .11e}" for label, value in known.items())
            )
        vectors: dict[str, Array | None] = {}
        if self._level >= 2:
            vectors |= {"XOLD": self._previous, "XNEW": run.current.x}
        if self._level == 3:
            vectors |= {"G": run.current.g, "S": run.direction, "D": run.pivots}
        return lines + [_vector(label, vector) for label, vector in vectors.items() if vector is not None]


def _heading(run: Minimiser) -> str:
    criteria: Criteria | None = run.settings.criteria
    if criteria is None:
        return f"MINIM  {run.settings.strategy} strategy"
    limits = f"EPSX={criteria.epsx:.4e}  EPSF={criteria.epsf:.4e}  EPSG={criteria.epsg:.4e}"
    return f"MINIM  {limits}  IMAX={criteria.imax}  NIT={getattr(run, 'nit', criteria.nit)}"


def _vector(label: str, vector: Array) -> str:
    """A label and the numbers of a vector, whose further lines are indented to stand under the first."""
    rows = np.split(vector, range(_NUMBERS_PER_LINE, len(vector), _NUMBERS_PER_LINE))
    lines = ["  ".join(f"{value: .10e}" for value in row) for row in rows]
    start = f"{label:>{_LABEL_WIDTH}}="
    return start + ("\n" + " " * len(start)).join(lines)
