"""GULP's `cutp`: the longest range of all potentials, and the taper that takes them to zero there."""

import math
from dataclasses import dataclass, replace

from ase import units

from ..._model.embedded_atom.forms import PowerLaw
from ..._model.forms import Polynomial, RadialForm
from ..._model.tapered import Tapered
from ..._model.validation import shown
from ..text import Line, is_number
from .syntax import LENGTH_UNITS, OptionBlock, Words

_TAPERS = Words("POlynomial COsine VOter EXponential MDf P7 OPenmm")
# The shape of each taper that multiplies a potential. Three of GULP's names are for one polynomial.
_SHAPES = {
    "polynomial": "quintic",
    "mdf": "quintic",
    "openmm": "quintic",
    "cosine": "cosine",
    "p7": "septic",
    "exponential": "exponential",
}
_OVER_THE_WHOLE_RANGE = ("voter", "exponential", "p7")
_ALSO_FOR_DENSITIES = ("voter", "mdf")
_NARROWEST_TAPER = 0.01  # Å. GULP takes a range up to this for no taper.
_CORE_SHELL_CUTOFF = 0.8  # Å. GULP's default for the longest distance from a core to its shell.


@dataclass(frozen=True)
class Cutp:
    """A `radius` in Å, and the `width` in Å over which GULP's `taper` acts; 0 for none.

    `voter_exponent` is the m of Voter's taper. The defaults are GULP's.
    """

    radius: float = math.inf
    taper: str = "polynomial"
    width: float = 0.0
    voter_exponent: float = 20.0
    line: Line | None = None

    @property
    def start(self) -> float:
        """The distance in Å beyond which the taper acts."""
        return self.radius - self.width

    @property
    def tapers_densities(self) -> bool:
        return self.width > 0 and self.taper in _ALSO_FOR_DENSITIES

    @property
    def changes_springs(self) -> bool:
        """GULP treats the spring of a shell as one more potential, and multiplies it by the taper."""
        return self.start < _CORE_SHELL_CUTOFF and self.width > 0 and self.taper != "voter"

    def tapered(self, term: RadialForm) -> RadialForm:
        """A term times the taper, if that is a factor and begins within the term's range."""
        if not self.width or self.taper == "voter" or (term.cutoff or math.inf) <= self.start:
            return term
        bare = replace(term, rmin=0.0, cutoff=None)
        shape = _SHAPES[self.taper]
        return Tapered(bare, shape, self.start, self.radius, rmin=term.rmin, cutoff=term.cutoff)

    def voter_terms(self, terms: list[RadialForm], rmin: float, rmax: float) -> list[RadialForm]:
        """Voter's addition to the sum V of `terms`: (R/m)·V′(R)·(1 − (r/R)ᵐ) − V(R), for the radius R."""
        if not self.width or self.taper != "voter" or not terms:
            return []
        radius = self.radius
        m = self.voter_exponent
        value = sum(float(term(radius)[0]) for term in terms)
        slope = sum(float(term(radius)[1]) for term in terms)
        height = radius * slope / m
        return [
            Polynomial((height - value,), rmin=rmin, cutoff=rmax),
            PowerLaw(-height / radius**m, m, rmin=rmin, cutoff=rmax),
        ]


def read_cutp(blocks: list[OptionBlock], notes: list[str]) -> Cutp:
    """The last `cutp` of a file, which also applies to the potentials before it."""
    cutp = Cutp()
    for block in blocks:
        if block.option == "cutp":
            cutp = _read_line(block.head, cutp, notes)
    return cutp


def _read_line(line: Line, earlier: Cutp, notes: list[str]) -> Cutp:
    """radius [taper] [its width, or Voter's m] [unit]. As in GULP, an `earlier` taper's name and m stay."""
    taper = earlier.taper
    scale = 1.0
    numbers = []
    for word in line.words:
        if is_number(word):
            numbers.append(line.real(word))
        elif unit := LENGTH_UNITS.match(word):
            scale = units.Bohr if unit == "au" else 1.0
        elif name := _TAPERS.match(word):
            taper = name
        else:
            raise line.error(
                f"{shown(word)} is not supported after 'cutp'; give angs or au, and one of the tapers "
                f"{', '.join(_SHAPES)} or voter."
            )
    if len(numbers) not in (1, 2) or numbers[0] <= 0:
        raise line.error("'cutp' needs a positive cutoff, and at most one more number for its taper.")
    radius = scale * numbers[0]
    second = abs(numbers[1]) if len(numbers) == 2 else None

    if taper == "voter":
        if second == 0:
            raise line.error("the exponent m of Voter's taper cannot be zero.")
        return Cutp(radius, taper, radius, second or earlier.voter_exponent, line)
    if taper in _OVER_THE_WHOLE_RANGE:
        if second:
            notes.append(line.say(f"skipped {second:g}, as in GULP: the {taper} taper has no range."))
        return Cutp(radius, taper, radius, earlier.voter_exponent, line)
    width = scale * (second or 0.0)
    if width <= _NARROWEST_TAPER:
        if earlier.width:
            raise line.error(
                "GULP would keep the taper of an earlier 'cutp' with this cutoff; keep one 'cutp'."
            )
        width = 0.0
    return Cutp(radius, taper, width, earlier.voter_exponent, line)
