"""Factorising a dense Hessian: Cholesky first, and a stable indefinite factorisation if that fails."""

from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from ..._base import threads_for
from ..cholesky import cholesky, solve_with
from ..free_coordinates import asymmetric
from ..objective import norm
from ..outcome import Verdict
from ..problem import ORDINARY_SADDLE, Array
from .hessian import Hessian
from .paths import Curve, Measure, StraightPath, TrialStep, ritz

# Up to this size all eigenvectors cost less than the several factorisations that replace them.
_EIGEN_SIZE = 300
_KRYLOV_DEPTH = 15


class Factorisation:
    """The inertia of a Hessian, and the steps that it suggests.

    What is factorised is D⁻¹HD⁻¹ + τI. The scaling D is None for atoms. τ lies just above the round-off
    and noise in H, so that one Cholesky factorisation both proves that no curvature is below -τ and keeps
    flat directions from taking random steps.
    """

    def __init__(self, hessian: Hessian, scaling: Array | None) -> None:
        self.hessian, self.free, self._scaling = hessian, hessian.free, scaling
        self._size = size = len(hessian.diagonal)
        if scaling is None:
            self._tau = hessian.threshold
            threshold = self._tau
        else:
            self._tau = 4e-16 * (size + 4)
            threshold = self._tau * float(scaling.max()) ** 2
        self._shift = self._tau
        self._factor = self._cholesky(self._tau)
        if self._factor is not None:
            roots = self._factor.diagonal()
            self.pivots: Array = np.square(roots if scaling is None else roots * scaling)
            negative = 0
        else:
            self.pivots = self._eigen[0] if size <= _EIGEN_SIZE else self._bunch_kaufman()
            negative = int((self.pivots < (-self._tau if size <= _EIGEN_SIZE else 0)).sum())
        self.definite = self._factor is not None
        self.verdict = Verdict("exact", negative, max(threshold, self.free.leak))

    @cached_property
    def is_blurred(self) -> bool:
        """Whether H is so inexact that it could hide an ordinary saddle."""
        if self.hessian.rough or not self.definite:
            return self.hessian.rough
        if self._scaling is None:
            return self._tau > ORDINARY_SADDLE
        error = 2 * self.hessian.scaled_error(self._scaling)
        return error > 1e-6 and self._cholesky(-error) is None

    def solve(self, v: Array) -> Array:
        """H⁻¹v for a full vector (n,), if H is `definite`."""
        return self._from_scaled(self._solve(self._to_scaled(v)))

    def curve(self, g: Array, measure: Measure, bending: float) -> Curve:
        values, modes = self._eigen if self._size <= _EIGEN_SIZE else self._lowest(self._to_scaled(g))
        return Curve(values, self._from_scaled(modes), g, self._tau, measure, bending)

    @property
    def is_scaled(self) -> bool:
        return self._scaling is not None

    def _to_scaled(self, g: Array) -> Array:
        """D⁻¹Bᵀg (m,): a gradient (n,) in the variables of the factor."""
        u = self.free.reduce(self.free.project(g))
        return u if self._scaling is None else (u.T / self._scaling).T

    def _from_scaled(self, u: Array) -> Array:
        """BD⁻¹u (n,): a step (m,) in the problem's variables."""
        return self.free.expand(u if self._scaling is None else (u.T / self._scaling).T)

    def _cholesky(self, shift: float) -> Array | None:
        return cholesky(self.hessian.lower(self._scaling, shift))

    def _solve(self, u: Array) -> Array:
        assert self._factor is not None
        return solve_with(self._factor, u)

    @cached_property
    def _eigen(self) -> tuple[Array, Array]:
        values, vectors = np.linalg.eigh(self.hessian.lower(self._scaling), "L")
        return values, vectors

    def _bunch_kaufman(self) -> Array:
        """The eigenvalues of the 1×1 and 2×2 pivots, which have the signs of the matrix's (Sylvester)."""
        work = int(lapack.dsytrf_lwork(self._size, lower=1)[0])
        matrix = self.hessian.lower(self._scaling, self._tau)
        with threads_for(len(matrix)):
            factor, swaps, _ = lapack.dsytrf(matrix, lower=1, lwork=work, overwrite_a=1)
        pivots: Array = np.diagonal(factor).copy()
        first = np.flatnonzero(swaps < 0)[::2]
        mean = (pivots[first] + pivots[first + 1]) / 2
        spread = np.hypot(pivots[first] - mean, factor[first + 1, first])
        pivots[first], pivots[first + 1] = mean - spread, mean + spread
        return pivots

    def _lowest(self, g: Array) -> tuple[Array, Array]:
        """Ritz pairs that hold the damped Newton steps and the lowest modes, by shift and invert."""
        if self._factor is None:
            self._shift_until_definite(3e-2 * (1.0 if self.is_scaled else self.hessian.scale))
        while True:
            values, modes = self._krylov(g)
            if not self.verdict.negative_modes or values[0] < -self._tau or self._shift < 100 * self._tau:
                return values, modes
            # The negative modes are much softer than the shift, which therefore hides them.
            previous = self._shift
            self._shift_until_definite(previous / 30)
            if self._shift > previous / 2:
                return self._krylov(g)

    def _shift_until_definite(self, shift: float) -> None:
        self._factor = None
        while (factor := self._cholesky(shift)) is None:
            shift *= 4
        self._factor, self._shift = factor, shift

    def _krylov(self, g: Array) -> tuple[Array, Array]:
        """Ritz pairs in the span of (H + shift)⁻ᵏ applied to g and, on a saddle, to a random vector."""
        starts = [g] if self.definite else [g, self._to_scaled(self.free.expand(asymmetric(self._size)))]
        block = np.column_stack([start / norm(start) for start in starts if start.any()])
        vectors = np.empty((self._size, 0))
        for _ in range(_KRYLOV_DEPTH):
            for _ in range(2):
                block = np.linalg.qr(block - vectors @ (vectors.T @ block))[0]
            vectors = np.hstack([vectors, block])
            block = np.column_stack([self._solve(column) for column in block.T])
        return ritz(vectors, self._to_scaled(self.hessian.product(self._from_scaled(vectors))))


class DensePath:
    """Newton's step while it is nearly short enough, and else the damped curve."""

    def __init__(self, factorisation: Factorisation, g: Array, measure: Measure, bending: float) -> None:
        self._factorisation, self._g, self._measure, self._bending = factorisation, g, measure, bending
        self.newton: StraightPath | None = None
        if factorisation.definite:
            s = -factorisation.solve(g)
            self.newton = StraightPath(s, float(g.dot(s)), measure(s))

    @cached_property
    def _curve(self) -> Curve:
        return self._factorisation.curve(self._g, self._measure, self._bending)

    def __call__(self, radius: float) -> TrialStep:
        slack = 1.0 if self._factorisation.is_scaled else 3.0
        if self.newton is not None and self.newton.length <= slack * radius:
            return self.newton(radius)
        return self._curve(radius)
