"""What is minimised, and with which settings."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Operator: TypeAlias = Callable[[Array], Array]
Sparse: TypeAlias = Any  # a SciPy sparse array

STRATEGIES = ("robust", "classic")
ROUND_OFF = 1e-14  # The share of the mean curvature that a sum or a factorisation may lose.
# The softest saddle that a verification must be able to see. For atoms it is that on top of a methyl group's
# barrier, in eV/Å². A general function has no units, so there it is a share of the typical curvature.
ORDINARY_SADDLE = 0.05
_ORDINARY_SHARE = 0.01
# The range of a typical curvature among atoms, in eV/Å².
_SOFTEST_SOLID = 0.01
_STIFFEST_BOND = 100.0


class Hold(Protocol):
    """The kinks that are held, which is to say rounded off. Only the problem knows which they are."""

    @property
    def count(self) -> int:
        """Their number."""

    @property
    def has_changed(self) -> bool:
        """Whether they differ from those of the hold that this is a revision of."""


class Kinks(Protocol):
    """The places where a gradient jumps, as a force does at a cutoff, and the means to round them off."""

    def revised(self, hold: Any, x: Array, force: float, *, is_stuck: bool, ridges: bool) -> Hold:
        """The next hold after an earlier one or None, at an x whose largest force has yet to relax.

        It lets go of the kinks that x has left. If the run `is_stuck`, it adds those that its last few
        points have crossed back and forth, or rest on: the troughs, and if asked the `ridges` too.
        """

    def apply(self, hold: Any) -> None:
        """From now on, round off the kinks of this hold in the function and its derivatives; or None."""

    def springs(self, x: Array) -> Sparse | None:
        """A (k, n) for which AᵀA is about the curvature that the rounding adds; None without a hold."""


@dataclass(frozen=True)
class Problem:
    """A function of a flat x (n,), as callables. Only `evaluate` is required.

    An exception with a true attribute `collapsed` rejects a trial point instead of ending the run.
    """

    evaluate: Callable[[Array], tuple[float, Array]]
    """The value and the gradient (n,)."""
    hessian: Callable[[Array], Array] | None = None
    """The dense Hessian (n, n). It is not modified."""
    hessian_operator: Callable[[Array], Operator] | None = None
    """The map v → Hv."""
    preconditioner: Callable[[Array], Operator | None] | None = None
    """A symmetric positive definite approximation of v → H⁻¹v."""
    preconditioner_adapts: bool = False
    """It has the actual curvature at x of the atoms that move most, and not only that of their crystal."""
    null_space: Callable[[Array], Array] | None = None
    """Directions (n, k) to leave out, taken on trust: zero modes and the normals of constraints."""
    hazard: Callable[[Array], str | None] | None = None
    """A sentence that says why x is a collapsed structure, or None."""
    block: int = 1
    """Variables per particle; forces and steps are measured per block. 3 means atoms, in eV and Å."""
    safe_step: Callable[[Array, Array], float] | None = None
    """(x, s) → the fraction of s, in (0, 1], that jumps no barrier."""
    model: Callable[[Array], Sparse] | None = None
    """A positive definite guess at H (n, n), of arbitrary scale, used when there is no preconditioner."""
    symmetries: Callable[[Array, Array], tuple[Array, Array]] | None = None
    """(x, g) → candidate zero modes C (n, k), and what HC (n, k) is if the function has that symmetry."""
    basis: Sparse | None = None
    """Orthonormal columns (n, m) that span the allowed steps."""
    retract: Callable[[Array, Array], Array] | None = None
    """(x, s) → the allowed point next to x + s, under curved constraints."""
    hidden_constraints: bool = False
    """The gradient may have been projected by constraints that `basis` and `null_space` do not describe."""
    slope_tolerance: float | None = None
    """How far the gradient may differ from the slope of the value and still be followed."""
    require_dense: Callable[[int], None] | None = None
    """n → raises ValueError unless a dense Hessian (n, n) and its factor fit in memory."""
    hessian_is_rough: Callable[[], bool] | None = None
    """Whether the last `hessian` came from differences that noise or a kink has spoilt."""
    differenced: int = 0
    """`hessian` leaves out this many variables at the end; their columns come from differences."""
    force_norm: Callable[[Array, Array], float] | None = None
    """(x, g) → the number compared with fmax, if not the largest block. Called right after `evaluate`."""
    step_norm: Callable[[Array], float] | None = None
    """s → the number compared with maxstep, if not the largest block."""
    softened: Operator | None = None
    """g → g with its part along very stiff springs scaled down, so that steepest descent can get on."""
    kinks: Kinks | None = None
    """Lets a run converge on a point where the gradient jumps."""

    @property
    def atomic(self) -> bool:
        """Whether the variables are positions of atoms, so that lengths are in Å and values in eV."""
        return self.block == 3

    def typical_curvature(self, mean: float) -> float:
        """The curvature beside which others count as small, given their `mean` size.

        For atoms it has a floor, so that round-off on a flat surface is not taken for a curvature. It also
        has a ceiling, since a few very stiff springs say nothing of the modes that matter.
        """
        return min(max(mean, _SOFTEST_SOLID), _STIFFEST_BOND) if self.atomic else mean

    def ordinary_curvature(self, scale: float) -> float:
        """The softest saddle that a verification must be able to see, given a typical curvature `scale`."""
        return ORDINARY_SADDLE if self.atomic else _ORDINARY_SHARE * scale

    def largest(self, v: Array) -> float:
        """The length of the longest block of v."""
        if self.block == 1:
            return float(np.abs(v).max(initial=0.0))
        blocks = v.reshape(-1, self.block)
        return math.sqrt(np.einsum("ij,ij->i", blocks, blocks).max(initial=0.0))

    def length(self, s: Array) -> float:
        """The size of a step, as `maxstep` measures it."""
        return self.largest(s) if self.step_norm is None else self.step_norm(s)


@dataclass(frozen=True)
class Criteria:
    """The stopping criteria of 1972, with their defaults.

    Attributes:
        epsx: Stop after a step that is shorter than this.
        epsf: Stop after a step that changes the value by less than this.
        epsg: Stop where the gradient's norm is at most this.
        imax: Stop once the iteration number exceeds this.
        nit: The last iteration that may use steepest descent; by default twice the cube root of n.
    """

    epsx: float = 1e-8
    epsf: float = 1e-8
    epsg: float = 1e-8
    imax: int = 40
    nit: int | None = None


@dataclass(frozen=True)
class Settings:
    """How to minimise.

    Attributes:
        strategy: "robust", or "classic" for the algorithm of 1972, which is always dense.
        maxstep: The longest step, as `Problem.length` measures it. The classic strategy has none.
        solver: "dense" factorises the Hessian at every step, from differences if there is none. "iterative"
            forms none. "auto" chooses by the size and by what the problem offers, and reuses large factors.
        check_curvature: Whether a point with small forces is verified before the run ends there.
        criteria: If given, the classic strategy stops by these and not by fmax.
        order: The number of negative modes sought: 0 for a minimum, 1 for a saddle.
    """

    strategy: str = "robust"
    maxstep: float | None = None
    solver: str = "auto"
    check_curvature: bool = True
    criteria: Criteria | None = None
    order: int = 0

    def __post_init__(self) -> None:
        if self.order not in (0, 1):
            raise ValueError(f"order must be 0 for a minimum or 1 for a saddle, not {self.order!r}.")
        if self.order and self.strategy == "classic":
            raise ValueError("The classic strategy only minimises: use strategy='robust' with order=1.")
        if self.strategy not in STRATEGIES:
            raise ValueError(f"Unknown strategy {self.strategy!r}: choose 'robust' or 'classic'.")
        if self.maxstep is not None and not self.maxstep > 0:
            raise ValueError(f"maxstep must be a positive length, not {self.maxstep!r}.")


def check_limits(fmax: object, steps: object) -> None:
    """Refuse a force tolerance or step limit that no run could honour."""
    if not isinstance(fmax, Real) or not float(fmax) >= 0:
        raise ValueError(f"fmax must be a number that is zero or positive, not {fmax!r}.")
    if steps is not None and (not isinstance(steps, Integral | Real) or not float(steps) >= 0):
        raise ValueError(f"steps must be a number that is zero or positive, not {steps!r}.")


@dataclass(frozen=True, eq=False)
class Point:
    """The value f, the gradient g (n,) and the largest force at x (n,)."""

    x: Array
    f: float
    g: Array
    fmax: float
