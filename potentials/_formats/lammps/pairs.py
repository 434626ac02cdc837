"""LAMMPS's pair_style, pair_coeff and pair_modify, as of its release of 22 Jul 2025."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from inspect import signature
from itertools import zip_longest
from pathlib import Path

from ..._model.forms import RadialForm
from ..._model.validation import cutoff_radius, shown
from ..assembly import USE_A_CALCULATOR
from ..text import Line, is_number
from .atom_types import Types
from .embedded_atoms import EAM_STYLES, EamStyle
from .styles import FORMS, MIXED_FORMS
from .table_files import TableFile, read_pair_table

# A form, a Coulomb term, or both: "buck", "coul/long", "buck/coul/long". The ending /cs only guards against
# a shell that lies exactly on its core.
_STYLE = re.compile(rf"({'|'.join(FORMS)})(?:(?:^|(?<=\w)/)coul/(long|msm|cut)(?:(?<=long)/cs)?)?")
_ACCELERATOR = re.compile(r"/(?:omp|gpu|opt|intel|kk(?:/host|/device)?)$")
# Those of our styles that the two smallest accelerator packages cover, from LAMMPS's list of pair styles.
_ACCELERATED = {
    "opt": ("lj/cut", "lj/cut/coul/long", "morse", *EAM_STYLES),
    "intel": ("lj/cut", "lj/cut/coul/long", "buck", "buck/coul/cut", "buck/coul/long", *EAM_STYLES),
}
_INTERPOLATIONS = ("lookup", "linear", "spline", "bitmap")
_TABLE_FLAGS = ("ewald", "pppm", "msm", "dispersion", "tip4p")
_MIXING = ("geometric", "arithmetic", "sixthpower")
SWITCHES = dict.fromkeys(("yes", "on", "true", "1"), True)
SWITCHES |= dict.fromkeys(("no", "off", "false", "0"), False)
_MAX_SETTINGS = 200_000


@dataclass(frozen=True, eq=False)
class Style:
    """A sub-style. `coulomb` is "", "cut", or "long" or "msm" for the full sum."""

    name: str
    form: str
    coulomb: str
    cutoffs: tuple[float, ...]


@dataclass(frozen=True)
class Coefficients:
    """One style's parameters for a pair of types. `cutoffs` are the short-range and the Coulomb one.

    The style table has its `tabulated` term instead, and an embedded-atom style has neither.
    """

    style: Style
    line: Line
    values: tuple[float, ...] = ()
    cutoffs: tuple[float, float] = (0.0, 0.0)
    tabulated: RadialForm | None = None

    def terms(self, unit: float) -> list[RadialForm]:
        """The short-range terms, for energies in `unit` eV."""
        if self.style.form not in FORMS:
            return [self.tabulated] if self.tabulated else []
        with self.line.blamed():
            terms = FORMS[self.style.form](unit, *self.values)
            if not self.cutoffs[0]:
                return []
            return [replace(term, cutoff=cutoff_radius(self.cutoffs[0], "The cutoff")) for term in terms]


class PairStyle:
    """The state that a pair_style command starts. `suffixes` are the accelerators that are switched on."""

    def __init__(self, line: Line, suffixes: Sequence[str] = ()) -> None:
        self.line = line
        self.shift = False
        self.commands: list[Line] = []
        self.mixing = "geometric"
        self._inherited = 0  # How many of the commands came before this pair_style.
        self.name = _ACCELERATOR.sub("", line.words[1]) if len(line.words) > 1 else ""
        self.hybrid = self.name in ("hybrid", "hybrid/overlay")
        groups: list[list[str]] = []  # Each style's name and the arguments after it.
        for word in line.words[2 if self.hybrid else 1 :]:
            if groups and _is_argument(word):
                groups[-1].append(word)
            else:
                groups.append([word])
        self._styles = [_style(line, name, arguments) for name, *arguments in groups]
        self.embedded = {style: EamStyle(style.form) for style in self._styles if style.form in EAM_STYLES}
        if not groups or (len(groups) > 1 and not self.hybrid):
            raise line.error("'pair_style' needs one style and its cutoff, or 'hybrid/overlay' and several.")
        # LAMMPS knows the style by the first of these names that it has.
        written = line.words[1]
        variants = [f"{written}/{suffix}" for suffix in suffixes if _has_variant(written, suffix)]
        self._names = [*variants, written]

    def repeats(self, earlier: "PairStyle") -> bool:
        """Whether LAMMPS goes on with the `earlier` style. Hybrids and tables always start afresh."""
        return earlier._names[0] in self._names and not self.hybrid and self.name != "table"

    def depends_on_build(self, earlier: "PairStyle") -> bool:
        """Whether a LAMMPS that lacks an accelerator would keep a pair_modify that this command resets."""
        is_modified = earlier.shift or earlier.mixing != self.mixing
        may_repeat = any(name in self._names for name in earlier._names[1:])
        return is_modified and may_repeat and not self.hybrid and self.name != "table"

    def inherit(self, earlier: "PairStyle") -> None:
        """Naming a plain style again keeps its coefficients and settings, but resets every pair's cutoff."""
        self.shift = earlier.shift
        self.mixing = earlier.mixing
        self.commands = earlier.commands
        self._inherited = len(self.commands)
        self._names = earlier._names

    def modify(self, line: Line) -> None:
        """Follow a pair_modify command."""
        for keyword, value in zip_longest(line.words[1::2], line.words[2::2], fillvalue=""):
            switch = SWITCHES.get(value)
            is_default = (keyword, switch) in (("tail", False), ("compute", True))
            if keyword == "shift" and switch is not None:
                self.shift = switch
            elif keyword == "mix" and value in _MIXING:
                self.mixing = value
            elif keyword not in ("table", "tabinner") and not is_default:
                raise line.error(f"pair_modify {shown(f'{keyword} {value}')} is not supported.")

    def types_listed(self, line: Line) -> int:
        """For how many atom types a pair_coeff command names an element of its file."""
        if not self.embedded:
            return 0
        style, words = self._named_style(line)
        return len(words[1:]) if style and style.form in ("eam/alloy", "eam/fs") else 0

    def table(
        self, types: Types, unit: float, folder: Path, notes: list[str]
    ) -> dict[tuple[int, int], list[Coefficients]]:
        """The styles that the pair_coeff commands give each pair i ≤ j. Files are sought in `folder`."""
        table: dict[tuple[int, int], list[Coefficients]] = {}
        count = 0
        for number, line in enumerate(self.commands):
            first, second = (types.span(line, word) for word in line.words[1:3])
            if "*" not in line.words[1] + line.words[2] and first.start > second.start:
                first, second = second, first
            pairs = [(i, j) for i in first for j in second if i <= j]
            if not pairs:
                raise line.error("this sets no pair; give the lower type first.")
            count += len(pairs)
            if count > _MAX_SETTINGS:
                raise line.error(f"the script sets pairs more than the limit of {_MAX_SETTINGS:,} times.")
            style, words = self._named_style(line)
            if style is None:
                table |= {pair: [] for pair in pairs}
                continue
            if style.form in FORMS:
                new = _coefficients(style, words, line, own_cutoffs=number >= self._inherited)
            elif not words:
                raise line.error(f"{style.name} needs the name of a file.")
            elif style.form == "table":
                new = _tabulated(style, words, line, TableFile.named_in(line, words[0], folder), unit, notes)
            else:
                new = Coefficients(style, line)
                file = TableFile.named_in(line, words[0], folder)
                if style.form != "eam":  # The command replaces the style's earlier ones.
                    table = {
                        pair: [old for old in olds if old.style is not style] for pair, olds in table.items()
                    }
                like = [i for i in first if i in second]
                pairs = self.embedded[style].assign(line, file, words[1:], like, unit, notes)
            for pair in pairs:
                earlier = table.get(pair, []) if self.name == "hybrid/overlay" else []
                table[pair] = [*(old for old in earlier if old.style is not style), new]
        return table

    def mixed(self, first: list[Coefficients], second: list[Coefficients]) -> list[Coefficients] | None:
        """The parameters of an unset pair from those of its two types, where LAMMPS has a rule."""
        if len(first) != 1 or len(second) != 1 or first[0].style is not second[0].style:
            return None
        a, b = first[0], second[0]
        if a.style.form == "eam":
            return second
        if a.style.form not in MIXED_FORMS:
            return None
        with b.line.blamed():
            if min(*a.values, *b.values, *a.cutoffs, *b.cutoffs) < 0:
                raise ValueError("negative parameters cannot be mixed.")
            values: tuple[float, ...] = ()
            if a.values:
                e1, s1 = a.values
                e2, s2 = b.values
                epsilon = math.sqrt(e1 * e2)
                if self.mixing == "sixthpower" and epsilon:
                    epsilon *= 2 * (s1 * s2) ** 3 / (s1**6 + s2**6)
                values = epsilon, self._mixed_length(s1, s2)
            short, coulomb = map(self._mixed_length, a.cutoffs, b.cutoffs)
        return [replace(b, values=values, cutoffs=(short, coulomb))]

    def _mixed_length(self, a: float, b: float) -> float:
        if self.mixing == "sixthpower":
            return math.pow((a**6 + b**6) / 2, 1 / 6) if a != b else a
        return (a + b) / 2 if self.mixing == "arithmetic" or a == b else math.sqrt(a * b)

    def _named_style(self, line: Line) -> tuple[Style | None, Sequence[str]]:
        """The style of a pair_coeff command, which is None for "none", and the words that follow it."""
        if not self.hybrid:
            return self._styles[0], line.words[3:]
        name, *words = line.words[3:] or ("",)
        if name == "none":
            return None, words
        named = [style for style in self._styles if style.name == _ACCELERATOR.sub("", name)]
        number = line.whole(words.pop(0)) if len(named) > 1 and words else 1
        if not 1 <= number <= len(named):
            raise line.error(f"{shown(name)} is not among the styles of 'pair_style'.")
        return named[number - 1], words


def _is_argument(word: str) -> bool:
    """Whether a word of pair_style belongs to the style before it, and is not the next one's name."""
    return is_number(word) or not word[0].isalpha() or word in _INTERPOLATIONS + _TABLE_FLAGS


def _has_variant(style: str, accelerator: str) -> bool:
    """Whether LAMMPS may have an accelerated variant of a style. If it has none, it takes the plain one."""
    if style == "zero" or _ACCELERATOR.search(style):
        return False
    if accelerator in _ACCELERATED:
        return style in _ACCELERATED[accelerator]
    return not (accelerator == "omp" and style.endswith("/cs"))


def _coefficients(style: Style, words: Sequence[str], line: Line, own_cutoffs: bool) -> Coefficients:
    values = [line.real(word) for word in words]
    _, *names = signature(FORMS[style.form]).parameters
    count = len(names)
    own = values[count:]  # A short-range form and coul/cut may each be given a cutoff for this pair.
    most_cutoffs = int(bool(style.form)) + int(style.coulomb == "cut")
    if len(values) < count or len(own) > most_cutoffs:
        raise line.error(
            f"{style.name} takes {' '.join(names) or 'no coefficients'} and optionally a "
            f"cutoff, but here has {len(values)} numbers."
        )
    cutoffs = own if own and own_cutoffs else style.cutoffs
    return Coefficients(style, line, tuple(values[:count]), (cutoffs[0], cutoffs[-1]))


def _tabulated(
    style: Style, words: Sequence[str], line: Line, file: TableFile, unit: float, notes: list[str]
) -> Coefficients:
    if len(words) not in (2, 3):
        raise line.error("table takes a file, the keyword of a table in it, and optionally a cutoff.")
    table = read_pair_table(file, words[1], unit, notes)
    with line.blamed():
        if len(words) == 3:
            table = replace(table, cutoff=line.real(words[2]))
    return Coefficients(style, line, tabulated=table if any(table.energies) else None)


def _style(line: Line, name: str, arguments: list[str]) -> Style:
    name = _ACCELERATOR.sub("", name)
    if name == "table" and (len(arguments) < 2 or arguments[0] not in _INTERPOLATIONS):
        raise line.error("table takes an interpolation and a size, as in 'table linear 1000'.")
    if name in EAM_STYLES and arguments:
        raise line.error(f"{name} takes no arguments.")
    if name in ("table", *EAM_STYLES):
        return Style(name, name, "", ())
    match = _STYLE.fullmatch(name)
    if not name or match is None:
        damped = re.search("coul/(wolf|dsf)(/cs)?$", name)
        advice = "use coul/long, the Ewald sum that it approximates" if damped else USE_A_CALCULATOR
        raise line.error(f"the pair style {shown(name)} is not supported; {advice}.")
    form = match[1]
    coulomb = match[2] or ""
    with line.blamed():
        cutoffs = tuple(cutoff_radius(line.real(word), "The cutoff") for word in arguments)
    if not 1 <= len(cutoffs) <= bool(form) + bool(coulomb):
        raise line.error(f"{name} takes a cutoff, but here has {len(cutoffs)} numbers.")
    return Style(name, form, coulomb, cutoffs)
