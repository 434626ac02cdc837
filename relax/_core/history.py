"""The record of one step of a minimisation."""

from collections.abc import Mapping
from dataclasses import MISSING, dataclass, fields
from typing import Any, Self

from .._base.codec import FieldError, FloatOrNaN, expect, from_data, to_data

# The fields of a step that count up over a run.
COUNTERS = ("evaluations", "hessian_evaluations", "check_evaluations", "seconds")


@dataclass(frozen=True)
class Step:
    """One step of a run, as its `history` lists them. None marks a quantity that was not computed.

    For atoms, energies are in eV and lengths in Å. The four costs count up over the run.

    The attributes from `trials` on are those that the program of 1972 printed, under the labels in brackets.
    In them the step is λs, and the gradient g and the Hessian H = LDLᵀ belong to the point that it left. The
    robust strategy gives the pivots or eigenvalues of whichever factorisation it used.

    Attributes:
        step: The step's number; 0 is the start.
        energy: The energy, or a function's value, at the point that the step reached (`F(NEW)`).
        fmax: The largest force there, in eV/Å.
        method: "start", "descent" (steepest), "curvature" (along a negative mode), "newton" (which includes
            quasi-Newton steps) or, towards a saddle, "climb".
        negative_modes: Their number at the point that the step reached.
        evaluations: The force calls so far, without the `check_evaluations`.
        hessian_evaluations: The Hessians computed so far.
        check_evaluations: The force calls spent so far on verifying the curvature.
        seconds: The time since the start.
        trials: The points tried so as to bracket a minimum along s (`EXTERNAL SUB ITR`).
        interpolations: The points tried within that bracket (`INTERNAL SUB ITR`).
        negative_pivots: The number of pivots in D that are not positive (`NEG-D`).
        previous_energy: The energy before the step (`F(OLD)`).
        slope: g·s (`G*S`).
        curvature: s·Hs (`S*H*S`).
        gradient_curvature: g·Hg (`G*H*G`).
        gradient_norm: The length of the gradient after the step (`GNORM`).
        direction_norm: The length of s (`SNORM`).
        step_length: The length of λs (`DAX`).
        lowest_pivot: The lowest pivot (`D(LOW)`).
        smallest_pivot: The pivot nearest to zero (`D(SML)`).
        step_factor: λ (`LAMBDA`).
    """

    step: int
    energy: FloatOrNaN
    fmax: FloatOrNaN
    method: str
    negative_modes: int | None = None
    evaluations: int = 0
    hessian_evaluations: int = 0
    check_evaluations: int = 0
    seconds: float = 0.0
    trials: int = 0
    interpolations: int = 0
    negative_pivots: int | None = None
    previous_energy: float | None = None
    slope: float | None = None
    curvature: float | None = None
    gradient_curvature: float | None = None
    gradient_norm: float | None = None
    direction_norm: float | None = None
    step_length: float | None = None
    lowest_pivot: float | None = None
    smallest_pivot: float | None = None
    step_factor: float | None = None

    def __repr__(self) -> str:
        return (
            f"Step({self.step}, energy={self.energy:.8g}, fmax={self.fmax:.3g}, method={self.method!r}, "
            f"negative_modes={self.negative_modes})"
        )

    def to_dict(self) -> dict[str, Any]:
        """Every attribute by name, in JSON's types.

        Returns:
            A dictionary. JSON has no NaN or infinity, so those become None.
        """
        data: dict[str, Any] = to_data(self)
        return data

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        """The inverse of `to_dict`.

        Args:
            data: At least `step`, `energy`, `fmax` and `method`. Keys that are no attributes are ignored, so
                a row of a wider table will do.

        Returns:
            The step.

        Raises:
            ValueError: If a value is missing or of the wrong type. The message names its field.
        """
        defaults = {field.name: field.default for field in fields(cls) if field.default is not MISSING}
        names = {field.name for field in fields(cls)}
        try:
            expect(data, Mapping, "a table of fields")
            given = {name: value for name, value in data.items() if name in names}
            return from_data(defaults | given, cls)
        except FieldError as error:
            raise ValueError(f"The record of a step is damaged: {error}.") from None
