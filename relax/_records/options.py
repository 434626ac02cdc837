"""What steers the minimiser."""

import math
from dataclasses import dataclass, field, replace
from numbers import Real

import numpy as np

from .._base.codec import STORED_IF_SET
from .._core.problem import check_limits
from ..structures._interface import check_count

_DEFAULT_STEPS = 300
_MAX_RATTLE = 1.0  # Å. More would put ions on their neighbours' sites.
_FORCE_PER_ERROR = 0.01  # 1/Å. For 0.02 eV, such forces on 10,000 ions as soft as argon leave under 2 meV.


class _LeftOut(float):
    """A tolerance that the user did not give. An equal one that was given is honoured whatever the model."""


DEFAULT_FMAX: float = _LeftOut(1e-6)  # eV/Å for a force field. A calculator's suits its noise.


@dataclass(frozen=True)
class Options:
    """The arguments of `relax_defect` of these names. An `fmax` of None is left to the engine."""

    fmax: float | None = None
    steps: int = _DEFAULT_STEPS
    rattle: float = 0.0
    seed: int = 0
    keep_symmetry: bool = field(default=False, metadata=STORED_IF_SET)
    saddle: bool = field(default=False, metadata=STORED_IF_SET)

    @staticmethod
    def asked(fmax: float, steps: int | None, rattle: float = 0.0, seed: int = 0) -> "Options":
        """Check a user's arguments."""
        check_limits(fmax, steps)
        steps = _DEFAULT_STEPS if steps is None else steps
        if not (math.isfinite(fmax) and math.isfinite(steps)):
            raise ValueError(f"fmax and steps must be finite, not {fmax} and {steps}.")
        if not (isinstance(rattle, Real) and 0 <= float(rattle) <= _MAX_RATTLE):
            raise ValueError(f"rattle must be a length from 0 to {_MAX_RATTLE:g} Å, not {rattle!r}.")
        return Options(
            fmax=None if isinstance(fmax, _LeftOut) else float(fmax),
            steps=math.ceil(steps),
            rattle=float(rattle),
            seed=check_count("seed", seed, least=0),
        )

    def holding(self, keep_symmetry: object, saddle: object) -> "Options":
        """These options, with a user's arguments for a state that need not be a minimum."""
        for name, value in (("keep_symmetry", keep_symmetry), ("saddle", saddle)):
            if not isinstance(value, bool | np.bool_):
                raise TypeError(f"{name} must be True or False, not {value!r}.")
        return replace(self, keep_symmetry=bool(keep_symmetry), saddle=bool(saddle))

    def force_tolerance(self, of_engine: float) -> float:
        """In eV/Å: the user's, or else that which suits the engine."""
        return of_engine if self.fmax is None else self.fmax

    def tightened(self, of_engine: float, tolerance: float | None) -> "Options":
        """These options, with forces small enough for energies of a `tolerance` in eV, if the noise allows.

        A larger size starts with small forces on many ions, so under a loose `fmax` it would not relax.
        """
        if tolerance is None:
            return self
        needed = max(_FORCE_PER_ERROR * tolerance, of_engine)
        return replace(self, fmax=min(self.force_tolerance(of_engine), needed))
