"""The table of a run's steps, which is printed a row at a time."""

from ..._core import Step

_HEADER = "Step  Method        Energy (eV)  Largest force (eV/Å)  Negative modes"


def step_row(step: Step) -> str:
    """A line of the table of steps, below the header if it is the first."""
    modes = "-" if step.negative_modes is None else step.negative_modes
    row = f"{step.step:4}  {step.method:9} {step.energy:z15.8f} {step.fmax:21.3e} {modes:>15}"
    return row if step.step else f"{_HEADER}\n{row}"
