"""The search for negative curvature when the gradient is noisy. See docs/method/verification.md."""

import math

import numpy as np

from ..._base import Modes
from ..objective import norm
from ..outcome import Verdict
from ..problem import Array, Operator
from .differences import GradientDifferences
from .protocol import Measurement

# The search gives up after so many probes, or so many scans of four force calls.
_MOST_PROBES = 200
_MOST_SCANS = 8
_MARGINS_IN_THRESHOLD = 3  # So that a zero mode, lowered by its noise and by the margin, stays above −τ.
_SCAN_ERROR = 0.25  # The error that a scan aims for, as a share of the curvature of an ordinary saddle.
_EXCESS_STIFFENING = 5  # A linear molecule's bend is stiffened by so many more times the typical amount.
_SCANNED = 0.8  # The squared overlap with earlier scans at which a direction needs none of its own.
_NEW_PART = 1e-10  # The share of a direction outside the probes that is more than round-off.


class NoisySearch:
    """Lanczos's process with orthonormal probes V (n, k), whose noisy images HV are all kept.

    Conjugate gradients cannot do this: their directions are far from orthogonal, which magnifies the noise.

    The noise in one entry of A = VᵀHV is measured by A's asymmetry. A mode that exists before the noise is
    drawn has its curvature changed by about that much, however many probes there are. So a curvature below
    −τ is ruled out once A − margin + τ is positive definite and the residual of (H + shift)s = b is small.
    Where it is not definite, a scan along the softest direction measures that one better.

    Args:
        differences: The source of the products.
        size: n.
        ordinary: The largest τ that counts as a verification.
        central: Whether the products are central differences.
    """

    def __init__(self, differences: GradientDifferences, size: int, ordinary: float, central: bool) -> None:
        self._differences = differences
        self._ordinary = ordinary
        self._central = central
        self._probes = np.empty((size, 0))
        self._images = np.empty((size, 0))
        self._lengths = np.empty(0)  # How far each probe went.
        self._scans: list[Measurement] = []
        self._stiffening = differences.stiffening(differences.step(central))
        self._least_noise = differences.difference_noise(central)

    def run(self, project: Operator, precondition: Operator, b: Array, tolerance: float) -> Verdict:
        """Search from the standard normal b (n,) until the residual is below `tolerance`."""
        # The shift must stay fixed and below τ − margin, which is not yet known: halve its estimate.
        expected_margin = self._differences.sigmas * self._differences.entry_noise(self._central)
        shift = max(min(self._ordinary - expected_margin, 2 * expected_margin), 0.0) / 2
        self._probe(project, precondition(b))
        while True:
            curvatures, margins = self._matrices()
            threshold = min(self._ordinary, _MARGINS_IN_THRESHOLD * float(margins.diagonal().max()))
            bounds, mixtures = np.linalg.eigh(curvatures - margins)
            looks_stable = bounds[0] > -threshold
            if looks_stable:
                residual = project(self._residual(b, shift))
                if norm(residual) > tolerance:
                    if len(bounds) == _MOST_PROBES or not self._probe(project, precondition(residual)):
                        return Verdict()
                    continue
                is_doubtful = bounds < max(_EXCESS_STIFFENING * self._stiffening - threshold, 0.0)
                softest = self._first_unscanned(self._probes @ mixtures[:, is_doubtful])
            else:
                softest = self._probes @ mixtures[:, 0]
            if softest is None or len(self._scans) == _MOST_SCANS:
                return Verdict("iterative", 0, threshold) if looks_stable else Verdict()
            verdict = self._scan(softest, curvatures, margins)
            if verdict is not None:
                return verdict

    def modes(self) -> Modes:
        """Those within the span of the probes."""
        curvatures, _ = self._matrices()
        values, mixtures = np.linalg.eigh(curvatures)
        return Modes(values, self._probes @ mixtures)

    def _scan(self, v: Array, curvatures: Array, margins: Array) -> Verdict | None:
        """Measure a unit vector (n,) among the probes closely. Returns a verdict if that ends the search."""
        scan = self._differences.scan(v, wanted_error=_SCAN_ERROR * self._ordinary)
        self._scans.append(scan)
        if scan.curvature < -scan.error:
            # Noise spreads the lowest curvatures, so further modes count only if they are far below zero.
            count = int((np.linalg.eigvalsh(curvatures + 2 * margins) < 0).sum())
            return Verdict("iterative", max(count, 1), scan.error)
        if scan.curvature - scan.error < -self._ordinary:
            return Verdict()
        mixture = self._probes.T @ v
        lower_bound = float(mixture @ (curvatures - margins) @ mixture)
        if scan.curvature + scan.error < lower_bound:
            # The probes were wrong by more than their asymmetry showed.
            self._least_noise = (lower_bound - scan.curvature) * float(self._lengths.mean())
        return None

    def _first_unscanned(self, directions: Array) -> Array | None:
        """The first of some unit vectors (n, j) that the scans so far do not cover."""
        for v in directions.T:
            if sum(float(scan.direction @ v) ** 2 for scan in self._scans) <= _SCANNED:
                return np.asarray(v)
        return None

    def _residual(self, b: Array, shift: float) -> Array:
        """That of (H + shift)s = b for s in the span of V.

        The products are taken as measured. Symmetrising would alter earlier ones, and undo the convergence.
        """
        shifted = self._images + shift * self._probes
        s = np.linalg.lstsq(self._probes.T @ shifted, self._probes.T @ b, rcond=None)[0]
        return np.asarray(b - shifted @ s)

    def _probe(self, project: Operator, direction: Array) -> bool:
        """Take the product along the new part of a direction (n,), and say whether it has one."""
        v = project(direction)
        for _ in range(2):  # Once leaves round-off along the probes.
            v = v - self._probes @ (self._probes.T @ v)
        if not norm(v) > _NEW_PART * norm(direction):
            return False
        v = v / norm(v)
        differences = self._differences
        self._probes = np.column_stack([self._probes, v])
        self._images = np.column_stack([self._images, differences.product(v, self._central)])
        self._lengths = np.append(self._lengths, differences.length(v, differences.step(self._central)))
        return True

    def _matrices(self) -> tuple[Array, Array]:
        """A (k, k), and the margin (k, k) by which noise and truncation may have raised it."""
        measured = self._probes.T @ self._images
        # Column j errs by η / tⱼ, so Aᵢⱼ − Aⱼᵢ has the variance η² (1/tᵢ² + 1/tⱼ²).
        variances = np.add.outer(self._lengths**-2, self._lengths**-2)
        off_diagonal = max(measured.size - len(measured), 1)
        eta = math.sqrt(((measured - measured.T) ** 2 / variances).sum() / off_diagonal)
        errors = self._differences.sigmas * max(eta, self._least_noise) / self._lengths
        margins = np.diag(errors + self._stiffening)
        curvatures = (measured + measured.T) / 2
        for scan in self._scans:
            mixture = self._probes.T @ scan.direction
            curvatures = _with_row(curvatures, mixture, self._probes.T @ scan.image)
            margins = _with_row(margins, mixture, scan.error * mixture)
        return curvatures, margins


def _with_row(matrix: Array, c: Array, image: Array) -> Array:
    """The symmetric matrix that maps the unit vector c to `image`, and is unchanged at right angles to c."""
    change = image - matrix @ c
    return np.asarray(matrix + np.outer(change, c) + np.outer(c, change) - (c @ change) * np.outer(c, c))
