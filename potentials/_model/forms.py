"""Analytic pair forms. Each gives its value and two radial derivatives, in eV and Å, without a cutoff."""

from abc import ABC, abstractmethod
from dataclasses import MISSING, dataclass, field, fields
from functools import reduce
from typing import Any, ClassVar, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .validation import cutoff_radius, positive, real, reals, shown

Array: TypeAlias = NDArray[np.float64]
Derivatives: TypeAlias = tuple[Array, Array, Array]


class PairPotential(ABC):
    """A function of the distance between two ions: one form, or several that were added with `+`.

    Calling it with distances gives its value, slope and curvature there.
    """

    @property
    @abstractmethod
    def terms(self) -> tuple["RadialForm", ...]:
        """The single terms that make up this potential."""

    def __add__(self, other: "PairPotential") -> "PairPotential":
        if not isinstance(other, PairPotential):
            return NotImplemented
        return Sum(self.terms + other.terms)

    def __radd__(self, other: int) -> "PairPotential":
        return self if other == 0 else NotImplemented  # The start value of sum().

    def __call__(self, r: ArrayLike) -> Derivatives:
        """Evaluate the potential, with no cutoff applied.

        Args:
            r: One distance or an array of them, in Å.

        Returns:
            V in eV, dV/dr in eV/Å and d²V/dr² in eV/Å², each shaped like `r`.
        """
        radii = np.asarray(r, dtype=float)
        flat = radii.ravel()
        v, dv, d2v = add_terms(self.terms, flat, 1 / flat)
        return v.reshape(radii.shape), dv.reshape(radii.shape), d2v.reshape(radii.shape)


@dataclass(frozen=True, repr=False)
class RadialForm(PairPotential):
    """A form that acts from `rmin` up to `cutoff` (by default the model's), in Å."""

    cutoff: float | None = field(default=None, kw_only=True)
    rmin: float = field(default=0.0, kw_only=True)

    _positive: ClassVar[tuple[str, ...]] = ()  # The parameters that must be above zero.

    def __post_init__(self) -> None:
        form = type(self).__name__
        for parameter in fields(self):  # Each is checked and converted according to its annotation.
            name = parameter.name
            value = getattr(self, parameter.name)
            if parameter.type is float:
                check = positive if name in self._positive else real
                object.__setattr__(self, name, check(value, f"{form}'s {name}"))
            elif parameter.type == tuple[float, ...]:
                object.__setattr__(self, name, reals(value, f"{form}'s {name}"))
        if self.rmin < 0:
            raise ValueError(f"{form}'s rmin must not be negative, but is {self.rmin:g}.")
        if self.cutoff is not None:
            object.__setattr__(self, "cutoff", cutoff_radius(self.cutoff, f"{form}'s cutoff"))
            if self.rmin >= self.cutoff:
                raise ValueError(f"{form}'s rmin, {self.rmin:g}, must lie below its cutoff, {self.cutoff:g}.")

    def __repr__(self) -> str:
        given = ", ".join(f"{name}={value!r}" for name, value in given_arguments(self).items())
        return f"{type(self).__name__}({given})"

    @property
    def terms(self) -> tuple["RadialForm", ...]:
        """The single forms that make up this potential: here, only itself."""
        return (self,)

    @abstractmethod
    def _evaluate(self, r: Array, inverse: Array) -> Derivatives:
        """Return V, dV/dr and d²V/dr² as new (n,) arrays, given r and its `inverse`, which terms share."""


@dataclass(frozen=True, repr=False)
class Sum(PairPotential):
    """What `+` returns."""

    parts: tuple[RadialForm, ...]

    def __post_init__(self) -> None:
        if not self.parts or not all(isinstance(part, RadialForm) for part in self.parts):
            raise TypeError(f"The parts of a sum must be forms such as Morse, not {shown(self.parts)}.")

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.parts))

    @property
    def terms(self) -> tuple[RadialForm, ...]:
        return self.parts


@dataclass(frozen=True, repr=False)
class Buckingham(RadialForm):
    """V(r) = A·exp(−r/rho) − C/r⁶. With C = 0 it is the Born-Mayer form.

    Attributes:
        A: The strength of the repulsion, in eV.
        rho: Its decay length, in Å.
        C: The strength of the dispersion, in eV·Å⁶.
        cutoff: Where it ends, in Å. By default that is the model's cutoff.
        rmin: The distance in Å below which it is zero.
    """

    A: float
    rho: float
    C: float = 0.0

    _positive = ("rho",)

    def _evaluate(self, r: Array, inverse: Array) -> Derivatives:
        result = exponential(self.A, self.rho, r)
        return add(result, power(-self.C, 6, inverse)) if self.C else result


@dataclass(frozen=True, repr=False)
class BornMayerHuggins(RadialForm):
    """V(r) = A·exp((sigma − r)/rho) − C/r⁶ − D/r⁸.

    Attributes:
        A: The repulsion at r = sigma, in eV.
        rho: Its decay length, in Å.
        sigma: The sum of the two ions' radii, in Å.
        C: In eV·Å⁶.
        D: In eV·Å⁸. A positive D attracts, unlike the D of LAMMPS's `born`.
        cutoff: Where it ends, in Å. By default that is the model's cutoff.
        rmin: The distance in Å below which it is zero.
    """

    A: float
    rho: float
    sigma: float
    C: float = 0.0
    D: float = 0.0

    _positive = ("rho",)

    def _evaluate(self, r: Array, inverse: Array) -> Derivatives:
        result = exponential(self.A, self.rho, r - self.sigma)
        for coefficient, n in ((self.C, 6), (self.D, 8)):
            if coefficient:
                add(result, power(-coefficient, n, inverse))
        return result


@dataclass(frozen=True, repr=False)
class LennardJones(RadialForm):
    """V(r) = 4·epsilon·((sigma/r)¹² − (sigma/r)⁶).

    Attributes:
        epsilon: The depth of the well, in eV.
        sigma: The distance at which V is zero, in Å.
        cutoff: Where it ends, in Å. By default that is the model's cutoff.
        rmin: The distance in Å below which it is zero.
    """

    epsilon: float
    sigma: float

    _positive = ("sigma",)

    def _evaluate(self, r: Array, inverse: Array) -> Derivatives:
        x = (self.sigma * inverse) ** 6
        attraction = 4 * self.epsilon * x
        repulsion = attraction * x
        return (
            repulsion - attraction,
            (6 * attraction - 12 * repulsion) * inverse,
            (156 * repulsion - 42 * attraction) * inverse * inverse,
        )


@dataclass(frozen=True, repr=False)
class Morse(RadialForm):
    """V(r) = D·(exp(−2a(r − r0)) − 2·exp(−a(r − r0))), which is −D at r0 and zero at infinity.

    Attributes:
        D: The depth of the well, in eV.
        a: Its inverse width, in 1/Å.
        r0: The place of its minimum, in Å.
        cutoff: Where it ends, in Å. By default that is the model's cutoff.
        rmin: The distance in Å below which it is zero.
    """

    D: float
    a: float
    r0: float

    _positive = ("a",)

    def _evaluate(self, r: Array, inverse: Array) -> Derivatives:
        decay = np.exp(self.a * (self.r0 - r))
        attraction = 2 * self.D * decay
        repulsion = self.D * decay * decay
        return (
            repulsion - attraction,
            self.a * (attraction - 2 * repulsion),
            self.a**2 * (4 * repulsion - attraction),
        )


@dataclass(frozen=True, repr=False)
class InversePower(RadialForm):
    """V(r) = C/rⁿ.

    Attributes:
        C: In eV·Åⁿ. A positive C repels.
        n: The exponent, which must be positive.
        cutoff: Where it ends, in Å. By default that is the model's cutoff.
        rmin: The distance in Å below which it is zero.
    """

    C: float
    n: float

    _positive = ("n",)

    def _evaluate(self, r: Array, inverse: Array) -> Derivatives:
        return power(self.C, self.n, inverse)


@dataclass(frozen=True, repr=False)
class ScreenedPower(RadialForm):
    """V(r) = A·exp(−r/rho)/rⁿ. With n = 1 it is Yukawa's form.

    Attributes:
        A: In eV·Åⁿ.
        rho: The screening length, in Å.
        n: The exponent.
        cutoff: Where it ends, in Å. By default that is the model's cutoff.
        rmin: The distance in Å below which it is zero.
    """

    A: float
    rho: float
    n: float

    _positive = ("rho",)

    def _evaluate(self, r: Array, inverse: Array) -> Derivatives:
        v = self.A * np.exp(-r / self.rho) * inverse**self.n
        decay = 1 / self.rho + self.n * inverse  # −d(ln V)/dr
        return v, -v * decay, v * (decay**2 + self.n * inverse**2)


@dataclass(frozen=True, repr=False)
class Polynomial(RadialForm):
    """V(r) = c₀ + c₁(r − r0) + c₂(r − r0)² + …

    Attributes:
        coefficients: c₀, c₁, c₂ and so on, in eV, eV/Å, eV/Å² and so on.
        r0: The distance about which it is expanded, in Å.
        cutoff: Where it ends, in Å. By default that is the model's cutoff.
        rmin: The distance in Å below which it is zero.
    """

    coefficients: tuple[float, ...]
    r0: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.coefficients:
            raise ValueError("A Polynomial needs at least one coefficient.")

    def _evaluate(self, r: Array, inverse: Array) -> Derivatives:
        return horner(self.coefficients, r - self.r0)


def given_arguments(record: Any) -> dict[str, Any]:
    """The fields of a dataclass that differ from their defaults, with the keyword-only ones last."""
    return {
        item.name: getattr(record, item.name)
        for item in sorted(fields(record), key=lambda item: bool(item.kw_only))
        if item.default is MISSING or getattr(record, item.name) != item.default
    }


def add(total: Derivatives, part: Derivatives) -> Derivatives:
    """Add `part` to `total` in place."""
    for array, increment in zip(total, part, strict=True):
        array += increment
    return total


def product(f: Derivatives, g: Derivatives) -> Derivatives:
    """The product of two functions, with its two derivatives."""
    return f[0] * g[0], f[1] * g[0] + f[0] * g[1], f[2] * g[0] + 2 * f[1] * g[1] + f[0] * g[2]


def add_terms(terms: tuple[RadialForm, ...], r: Array, inverse: Array) -> Derivatives:
    """Sum one or more terms."""
    return reduce(add, (term._evaluate(r, inverse) for term in terms))


def exponential(A: float, rho: float, r: Array) -> Derivatives:
    """A·exp(−r/rho)."""
    rate = -1 / rho
    v = A * np.exp(rate * r)
    dv = rate * v
    return v, dv, rate * dv


def power(C: float, n: float, inverse: Array) -> Derivatives:
    """C/rⁿ from 1/r."""
    v = C * inverse**n
    dv = v * inverse
    d2v = dv * inverse
    dv *= -n
    d2v *= n * (n + 1)
    return v, dv, d2v


def horner(coefficients: tuple[float, ...], x: Array) -> Derivatives:
    """A polynomial in x and its two derivatives by Horner's rule, given the lowest power first."""
    v = np.full_like(x, coefficients[-1])
    dv = np.zeros_like(x)
    d2v = np.zeros_like(x)
    for coefficient in coefficients[-2::-1]:
        d2v = d2v * x + 2 * dv
        dv = dv * x + v
        v = v * x + coefficient
    return v, dv, d2v
