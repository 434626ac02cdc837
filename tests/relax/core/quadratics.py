"""Quadratic functions whose curvatures are known."""

import numpy as np

from relax._core import Objective, Problem
from relax._core.curvature import Hessian


def with_spectrum(values, seed=0):
    q = np.linalg.qr(np.random.default_rng(seed).normal(size=(len(values), len(values))))[0]
    return (q * values) @ q.T


def hessian_of(matrix):
    objective = Objective(Problem(lambda x: (0.0, x), lambda x: matrix, block=3))
    return Hessian(objective, objective.evaluate(np.zeros(len(matrix))))
