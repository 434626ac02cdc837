"""The search for negative curvature when the gradient is noisy. See docs/method/verification.md."""

import math

import numpy as np

from ..objective import norm
from ..outcome import Verdict
from ..problem import Array, Operator
from .differences import GradientDifferences, Walk

_MOST_PROBES = 200
_MOST_WALKS = 8


class NoisySearch:
    """Lanczos's process with orthonormal probes V (n, k), whose noisy images HV are all kept.

    The noise in one entry of A = VᵀHV is measured by A's asymmetry. A mode that exists before the noise is
    drawn has its curvature changed by about that much, however many probes there are. So a curvature below
    −τ is ruled out once A − margin + τ is positive definite and the residual of conjugate
    gradients is small. Where it is not definite, a walk along the softest direction measures that one better.

    `ordinary` is the largest τ that counts as a verification.
    """

    def __init__(self, differences: GradientDifferences, size: int, ordinary: float, central: bool) -> None:
        self._differences, self._ordinary, self._central = differences, ordinary, central
        self._probes, self._images = np.empty((size, 0)), np.empty((size, 0))
        self._lengths = np.empty(0)  # how far each probe went
        self._walks: list[Walk] = []
        self._stiffening = differences.stiffening(differences.step(central))
        self._least_noise = differences.noise * math.sqrt(0.5 if central else 2)

    def run(
        self, project: Operator, precondition: Operator, b: Array, tolerance: float, sigmas: float
    ) -> Verdict:
        """Search from the standard normal b until the residual is below `tolerance`.

        `sigmas` is the number of standard deviations that bounds an error.
        """
        # The shift must stay fixed and below τ − margin, which is not yet known: halve its estimate.
        expected = sigmas * self._differences.entry_noise(self._central)
        shift = max(min(self._ordinary - expected, 2 * expected), 0.0) / 2
        self._extend(project, precondition(b))
        while True:
            curvatures, margins = self._matrices(sigmas)
            threshold = min(self._ordinary, 3 * float(margins.diagonal().max()))
            bounds, mixtures = np.linalg.eigh(curvatures - margins)
            softest = self._probes @ mixtures[:, 0]
            if bounds[0] > -threshold:
                residual = project(self._residual(b, shift))
                if norm(residual) > tolerance:
                    if len(bounds) == _MOST_PROBES or not self._extend(project, precondition(residual)):
                        return Verdict()
                    continue
                # The bend of a linear molecule is stiffened by up to six times what the margin allows for.
                doubtful = bounds < max(5 * self._stiffening - threshold, 0.0)
                unwalked = [v for v in (self._probes @ mixtures[:, doubtful]).T if not self._was_walked(v)]
                if not unwalked:
                    return Verdict("iterative", 0, threshold)
                softest = unwalked[0]
            if len(self._walks) == _MOST_WALKS:
                return Verdict("iterative", 0, threshold) if bounds[0] > -threshold else Verdict()
            mixture = self._probes.T @ softest
            bound = float(mixture @ (curvatures - margins) @ mixture)
            walk = self._differences.walk(softest, sigmas, self._ordinary / 4)
            self._walks.append(walk)
            if walk.curvature < -walk.error:
                # Noise spreads the lowest curvatures, so further modes count only if they are far below zero.
                count = int((np.linalg.eigvalsh(curvatures + 2 * margins) < 0).sum())
                return Verdict("iterative", max(count, 1), walk.error)
            if walk.curvature - walk.error < -self._ordinary:
                return Verdict()
            if walk.curvature + walk.error < bound:
                # The probes were wrong by more than their asymmetry showed.
                self._least_noise = (bound - walk.curvature) * float(self._lengths.mean())

    def modes(self) -> tuple[Array, Array]:
        """The curvatures (k,) and the modes (n, k) within the span of the probes."""
        values, mixtures = np.linalg.eigh(self._matrices(0.0)[0])
        return values, self._probes @ mixtures

    def _was_walked(self, v: Array) -> bool:
        return sum(float(walk.direction @ v) ** 2 for walk in self._walks) > 0.8

    def _residual(self, b: Array, shift: float) -> Array:
        """That of (H + shift)s = b for s in the span of V.

        The products are taken as measured. Symmetrising would alter earlier ones, and undo the convergence.
        """
        shifted = self._images + shift * self._probes
        s = np.linalg.lstsq(self._probes.T @ shifted, self._probes.T @ b, rcond=None)[0]
        return np.asarray(b - shifted @ s)

    def _outside(self, v: Array) -> Array:
        for _ in range(2):  # Once leaves round-off along the probes.
            v = v - self._probes @ (self._probes.T @ v)
        return v

    def _extend(self, project: Operator, direction: Array) -> bool:
        """Probe the new part of a direction, if it has one."""
        v = self._outside(project(direction))
        if not norm(v) > 1e-10 * norm(direction):
            return False
        v, differences = v / norm(v), self._differences
        self._probes = np.column_stack([self._probes, v])
        self._images = np.column_stack([self._images, differences.product(v, self._central)])
        self._lengths = np.append(self._lengths, differences.length(v, differences.step(self._central)))
        return True

    def _matrices(self, sigmas: float) -> tuple[Array, Array]:
        """A (k, k), and the margin (k, k) by which noise and truncation may have raised it."""
        measured, k = self._probes.T @ self._images, len(self._lengths)
        # Column j errs by η / tⱼ, so Aᵢⱼ − Aⱼᵢ has the variance η² (1/tᵢ² + 1/tⱼ²).
        variances = np.add.outer(self._lengths**-2, self._lengths**-2)
        eta = math.sqrt(((measured - measured.T) ** 2 / variances).sum() / max(k * (k - 1), 1))
        margins = np.diag(sigmas * max(eta, self._least_noise) / self._lengths + self._stiffening)
        curvatures = (measured + measured.T) / 2
        for walk in self._walks:
            c = self._probes.T @ walk.direction
            curvatures = _with_row(curvatures, c, self._probes.T @ walk.image)
            margins = _with_row(margins, c, walk.error * c)
        return curvatures, margins


def _with_row(matrix: Array, c: Array, image: Array) -> Array:
    """The symmetric matrix that maps the unit vector c to `image`, and is unchanged at right angles to c."""
    change = image - matrix @ c
    return np.asarray(matrix + np.outer(change, c) + np.outer(c, change) - (c @ change) * np.outer(c, c))
