"""Fixed charges that a lone ion does not show, measured by the force between two ions a few Å apart.

A damped sum, such as Wolf's, leaves an ion no energy with its images. Like ions still repel each other, and
unlike ones attract, well beyond the reach of any bond.
"""

import math

import numpy as np
from ase import Atoms
from scipy.optimize import brute
from scipy.special import erfc

from .....potentials._interface import COULOMB, Array
from ..driver import Driver
from .far_ions import LEAST_CHARGE, LoneCharge, in_cube, probe

PAST_BONDS = 6.0  # Å. Few forces but Coulomb's reach so far, and few Coulomb sums are cut off sooner.
_SMALL_CUBE = 14.0  # Å. The first probes are made of every calculator, and plane waves pay for empty space.
_LARGE_CUBE = 60.0  # Å. Here no image disturbs a pair.
_SAME_LAW = 0.3  # The share by which dispersion may spoil the product rule of Coulomb's law.
_DISTANCES = np.linspace(3.5, PAST_BONDS, 11)  # Å. Past the cores' repulsion, and enough for four unknowns.
_N_NEAREST = 3  # A second fit leaves these out, which shows how far the first can be trusted.
_EXACT_FIT = 5e-3  # Two fits agree to this share of the charge only if the force has the fitted form.
_DAMPINGS = slice(0.0, 0.6, 0.01)  # Per Å. The misfit has several minima in α, so a grid comes first.


def repulsion(
    driver: Driver, ion: Atoms, other: Atoms, r: float = PAST_BONDS, side: float = _LARGE_CUBE
) -> float:
    """r²F/C in e² for two ions `r` Å apart in a cube. Without damping it is the product of their charges."""
    pair = in_cube(ion + other, side, [(0.25, 0.5, 0.5), (0.25 + r / side, 0.5, 0.5)])
    forces = probe(driver, pair).forces
    return float((forces[1, 0] - forces[0, 0]) / 2 * r**2 / COULOMB)


def opposite_ion(driver: Driver, ions: list[Atoms]) -> Atoms | None:
    """That of the `ions` which the first attracts most, if the two act as fixed charges; otherwise None.

    Where charges follow from the electrons or are equilibrated, two like atoms stay neutral.
    """
    first, *others = ions
    if all(repulsion(driver, ion, ion, side=_SMALL_CUBE) < LEAST_CHARGE**2 for ion in (first, others[-1])):
        return None
    products = [repulsion(driver, first, other) for other in others]
    opposite = others[int(np.argmin(products))]
    unlike = min(products)
    like = repulsion(driver, first, first) * repulsion(driver, opposite, opposite)
    if unlike >= 0:
        return None
    if math.isclose(like, unlike**2, rel_tol=_SAME_LAW):
        return opposite
    # Under strong damping, dispersion hides the repulsion of anions. That of cations keeps its form.
    charge = damped_charge(driver, opposite)
    fits_exactly = charge.uncertainty < _EXACT_FIT * charge.size
    return opposite if charge.size > LEAST_CHARGE and fits_exactly else None


def damped_charge(driver: Driver, ion: Atoms) -> LoneCharge:
    """The size of an ion's charge, from its repulsion of its like at several distances."""
    measured = np.array([repulsion(driver, ion, ion, r) for r in _DISTANCES])
    size = _fitted_size(_DISTANCES, measured)
    without_nearest = _fitted_size(_DISTANCES[_N_NEAREST:], measured[_N_NEAREST:])
    return LoneCharge(size, abs(size - without_nearest))


def _fitted_size(r: Array, measured: Array) -> float:
    """|q| in e, from a fit of r²F/C to the force of q² erfc(αr)/r, a constant shift and dispersion."""

    def fit(alpha: float) -> tuple[float, float]:
        """The misfit, and q²."""
        damping = erfc(alpha * r) + 2 * alpha * r / math.sqrt(math.pi) * np.exp(-((alpha * r) ** 2))
        terms = np.column_stack([damping, r**2, r**-5])
        weights = np.linalg.lstsq(terms, measured, rcond=None)[0]
        return float(np.linalg.norm(terms @ weights - measured)), float(weights[0])

    (best,) = brute(lambda alpha: fit(alpha[0])[0], [_DAMPINGS])
    _, square = fit(best)
    return math.sqrt(max(square, 0.0))
