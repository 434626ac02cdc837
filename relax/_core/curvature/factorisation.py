"""Factorising a dense Hessian: Cholesky first, and a stable indefinite factorisation if that fails."""

from functools import cached_property

import numpy as np

from ..._base import (
    Modes,
    cholesky,
    indefinite_pivots,
    inverse_krylov_space,
    ritz,
    shifted_cholesky,
    solve_with,
)
from ..free_coordinates import asymmetric
from ..outcome import Verdict
from ..problem import ORDINARY_SADDLE, Array
from .hessian import Hessian

FIRST_SHIFT = 0.03
"""The first shift for an indefinite Hessian, as a share of a typical curvature. Most saddles are softer."""

_EIGEN_SIZE = 300  # Up to this size all eigenvectors cost less than the several factorisations for a few.
_KRYLOV_DEPTH = 15  # Solutions with one factor, which together cost far less than the factor did.
_SHIFT_REDUCTION = 30  # A Krylov space of that depth resolves a mode that is about this far below its shift.
_LEAST_SHIFT = 100  # In units of τ.
_CHOLESKY_ROUND_OFF = 4e-16  # For each row of a matrix with a unit diagonal.
_HARMLESS_ERROR = 1e-6  # Of such a matrix: that of good differences.


class Factorisation:
    """The count of a Hessian's negative modes, its inverse, and its lowest modes.

    What is factorised is D⁻¹HD⁻¹ + τI. τ lies just above the round-off and noise in H, so that one Cholesky
    factorisation proves that no curvature is below -τ, and keeps flat directions from taking random steps.

    Attributes:
        hessian: H.
        scaling: The diagonal (m,) of D, or None for atoms.
        shift: τ.
        definite: Whether the Cholesky factorisation succeeded.
        pivots: Its pivots (m,). If it failed, numbers that have the signs of the curvatures.
        verdict: The count of negative modes, which holds unless the Hessian `is_inexact`.
    """

    def __init__(self, hessian: Hessian, scaling: Array | None) -> None:
        self.hessian = hessian
        self.scaling = scaling
        self._free = hessian.free
        self._size = len(hessian.diagonal)
        if scaling is None:
            self.shift = hessian.threshold
            threshold = self.shift
        else:
            self.shift = _CHOLESKY_ROUND_OFF * (self._size + 4)
            threshold = self.shift * float(scaling.max()) ** 2
        self._factor = cholesky(self._shifted(self.shift))
        self.definite = self._factor is not None
        self.pivots: Array
        if self._factor is not None:
            roots = self._factor.diagonal()
            self.pivots = np.square(roots if scaling is None else roots * scaling)
            negative = 0
        elif self._size <= _EIGEN_SIZE:
            self.pivots = self._all_modes.values
            negative = int((self.pivots < -self.shift).sum())
        else:
            self.pivots = indefinite_pivots(self._shifted(self.shift))
            negative = int((self.pivots < 0).sum())
        self.verdict = Verdict("exact", negative, max(threshold, self._free.leak))

    @cached_property
    def is_inexact(self) -> bool:
        """Whether the errors of H could hide an ordinary saddle."""
        if self.hessian.rough:
            return True
        if not self.definite:
            return False
        if self.scaling is None:
            return self.shift > ORDINARY_SADDLE
        error = 2 * self.hessian.scaled_error(self.scaling)
        return error > _HARMLESS_ERROR and cholesky(self._shifted(-error)) is None

    def solve(self, v: Array) -> Array:
        """H⁻¹v for a full vector (n,), if H is `definite`."""
        assert self._factor is not None
        return self._from_scaled(solve_with(self._factor, self._to_scaled(v)))

    def low_modes(self, g: Array) -> Modes:
        """Modes (n, k) that hold the lowest ones, and Newton's steps from g (n,) with any damping.

        They are orthonormal in the scaled variables, and the curvatures are those of D⁻¹HD⁻¹.
        """
        modes = self._all_modes if self._size <= _EIGEN_SIZE else self._by_shift_and_invert(g)
        return Modes(modes.values, self._from_scaled(modes.vectors))

    def _to_scaled(self, g: Array) -> Array:
        """D⁻¹Bᵀg (m,): a gradient (n,) in the variables of the factor."""
        u = self._free.reduce(self._free.project(g))
        return u if self.scaling is None else (u.T / self.scaling).T

    def _from_scaled(self, u: Array) -> Array:
        """BD⁻¹u (n,): a step (m,) in the problem's variables."""
        return self._free.expand(u if self.scaling is None else (u.T / self.scaling).T)

    def _shifted(self, shift: float) -> Array:
        return self.hessian.lower(self.scaling, shift)

    @cached_property
    def _all_modes(self) -> Modes:
        return Modes(*np.linalg.eigh(self.hessian.lower(self.scaling), "L"))

    def _by_shift_and_invert(self, g: Array) -> Modes:
        """Ritz pairs, in the scaled variables, from g and on a saddle from a random vector too."""
        if self._factor is not None:
            return self._ritz_pairs(self._factor, [self._to_scaled(g)])
        starts = [self._to_scaled(g), self._to_scaled(self._free.expand(asymmetric(self._size)))]
        typical = self.hessian.scale if self.scaling is None else 1.0
        modes, shift = self._with_shift_from(FIRST_SHIFT * typical, starts)
        # Negative modes that are much softer than the shift are hidden by it.
        while self._misses_negative_modes(modes) and shift >= _LEAST_SHIFT * self.shift:
            too_large = shift
            modes, shift = self._with_shift_from(too_large / _SHIFT_REDUCTION, starts)
            if shift > too_large / 2:
                break
        return modes

    def _misses_negative_modes(self, modes: Modes) -> bool:
        return bool(self.verdict.negative_modes) and not modes.values[0] < -self.shift

    def _with_shift_from(self, first_shift: float, starts: list[Array]) -> tuple[Modes, float]:
        factor, shift = shifted_cholesky(self._shifted, first_shift)
        return self._ritz_pairs(factor, starts), shift

    def _ritz_pairs(self, factor: Array, starts: list[Array]) -> Modes:
        space = inverse_krylov_space(factor, starts, _KRYLOV_DEPTH)
        return ritz(space, self._to_scaled(self.hessian.product(self._from_scaled(space))))
