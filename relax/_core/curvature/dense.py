"""The curvature from a dense Hessian, whose factorisation counts the negative modes exactly."""

from functools import cached_property

import numpy as np

from ..outcome import Verdict
from ..problem import Array
from .factorisation import Factorisation
from .hessian import Hessian
from .matrix_free import GradientCurvature
from .preconditioner import Preconditioner
from .protocol import Check, Curvature, Measurement


class DenseCurvature(Curvature):
    """The problem's Hessian, or one from differences. If it is too inexact for a check, gradients stand in.

    Attributes:
        hessian: The matrix.
        scaling: As for `Factorisation`.
    """

    verification = "exact"

    def __init__(self, hessian: Hessian, scaling: Array | None = None) -> None:
        super().__init__(hessian.objective, hessian.point, hessian.free)
        self.hessian = hessian
        self.scaling = scaling

    @cached_property
    def factorisation(self) -> Factorisation:
        """That of the whole Hessian, which a search for a saddle never needs."""
        return Factorisation(self.hessian, self.scaling)

    def product(self, v: Array) -> Array:
        return self.hessian.product(v)

    def along(self, v: Array) -> Measurement:
        image = self.product(v)
        return Measurement(v, image, float(v @ image), max(self.hessian.resolution, self.free.leak))

    def check_minimum(self, preconditioner: Preconditioner) -> Check:
        if self.factorisation.is_inexact:
            return self._from_gradients().check_minimum(preconditioner)
        return Check(self.point, self.factorisation.verdict)

    def check_plane(self, normal: Array, preconditioner: Preconditioner) -> Check:
        within_plane = self.hessian.at_right_angles_to(normal)
        factorisation = Factorisation(within_plane, scaling=None)
        if factorisation.is_inexact:
            return Check(self.point, Verdict())
        if not factorisation.verdict.negative_modes:
            return Check(self.point, factorisation.verdict)
        if within_plane.exceeds(-self.hessian.resolution):
            # Round-off or noise may explain so slight a curvature, and no step could follow it.
            return Check(self.point, Verdict("exact", 0, self.hessian.resolution))
        return Check(self.point, factorisation.verdict, factorisation.low_modes(np.zeros_like(normal)))

    def check_saddle(self, v: Array, preconditioner: Preconditioner) -> Check:
        if not self.hessian.rough:
            check = super().check_saddle(v, preconditioner)
            if check.verdict.negative_modes is not None:
                return check
        return self._from_gradients().check_saddle(v, preconditioner)

    def _from_gradients(self) -> GradientCurvature:
        return GradientCurvature(self.objective, self.point, self.free)
