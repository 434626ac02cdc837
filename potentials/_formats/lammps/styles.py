"""The short-range forms of LAMMPS's pair styles. A new one is a function and an entry in `FORMS`.

Each function takes the unit of energy in eV, then the coefficients in the order of `pair_coeff`. Error
messages quote the names of its arguments, so those are LAMMPS's own.
"""

from collections.abc import Callable

from ..._model.forms import BornMayerHuggins, LennardJones, Morse, RadialForm
from ..assembly import buckingham, powers


def _buck(unit: float, A: float, rho: float, C: float) -> list[RadialForm]:
    return buckingham(A * unit, rho, C * unit)


def _born(unit: float, A: float, rho: float, sigma: float, C: float, D: float) -> list[RadialForm]:
    if not A:
        return powers((-C * unit, 6), (D * unit, 8))
    return [BornMayerHuggins(A * unit, rho, sigma, C * unit, -D * unit)]


def _morse(unit: float, D0: float, alpha: float, r0: float) -> list[RadialForm]:
    return [Morse(D0 * unit, alpha, r0)] if D0 else []


def _pedone(unit: float, D0: float, alpha: float, r0: float, C0: float) -> list[RadialForm]:
    return _morse(unit, D0, alpha, r0) + powers((C0 * unit, 12))


def _lennard_jones(unit: float, epsilon: float, sigma: float) -> list[RadialForm]:
    return [LennardJones(epsilon * unit, sigma)] if epsilon and sigma else []


FORMS: dict[str, Callable[..., list[RadialForm]]] = {
    "buck": _buck,
    "born": _born,
    "morse": _morse,
    "pedone": _pedone,
    "lj/cut": _lennard_jones,
    "zero": lambda unit: [],
    "": lambda unit: [],  # A Coulomb style on its own.
}
MIXED_FORMS = ("lj/cut", "zero", "")  # LAMMPS derives an unset pair of these from its two like pairs.
