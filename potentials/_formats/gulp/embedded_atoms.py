"""GULP's embedded atoms: eam_density, eam_functional, and manybody, which says which pairs have a density.

The signs are those of GULP's source, which its manual gives loosely.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from inspect import signature
from itertools import product
from typing import NamedTuple, TypeAlias

from ..._model.embedded_atom.forms import Exponential, Gaussian, PowerLaw
from ..._model.embedded_atom.parameters import Density, EmbeddingEnergy
from ..._model.forms import Polynomial, RadialForm, Sum
from ..._model.term_parameters import TermParameters
from ..._model.validation import cutoff_radius
from ..assembly import AtomType
from ..text import Line
from .cutp import Cutp
from .species import Name
from .syntax import OptionBlock, Particle, Words, leading_labels, take_particles
from .terms import without_flags

# A form takes the whole number after its name, or None, and then the numbers of a row, whose defaults
# are GULP's.
_Form: TypeAlias = Callable[..., list[RadialForm]]


def _cut_power(order: int) -> _Form:
    return lambda n, A, r0: [Polynomial((*[0.0] * order, A), r0, cutoff=r0)]


def _scaled(A: float, B: float, exponent: float, rho0: float) -> RadialForm:
    """xᵖ·(A + B·ln x) with x = ρ/ρ₀, as a function of ρ."""
    if rho0 <= 0:
        raise ValueError("the equilibrium density must be positive.")
    return PowerLaw((A - B * math.log(rho0)) / rho0**exponent, exponent, B / rho0**exponent)


def _root(n: int | None) -> float:
    if not n:
        raise ValueError("this functional needs a whole number n after its name, for the exponent 1/n.")
    return 1 / n


_DENSITIES: dict[str, _Form] = {
    "POWer": lambda n, C: [PowerLaw(C, -(6 if n is None else n))],
    "FPOwer": lambda n, C, rn: [PowerLaw(C, -rn)],
    "EXPonential": lambda n, A, B, r0=0.0: [Exponential(A, B, r0, n or 0)],
    "GAUssian": lambda n, A, B, r0=0.0: [Gaussian(A, B, r0, n or 0)],
    "QUADratic": _cut_power(2),
    "CUBic": _cut_power(3),
    "QUARtic": _cut_power(4),
    "VOTer": lambda n, A, beta: [Exponential(A, beta, n=6), Exponential(512 * A, 2 * beta, n=6)],
    "BASkes": lambda n, A, beta, r0: [Exponential(A, beta / r0, r0)],
}
_FUNCTIONALS: dict[str, _Form] = {
    "SQuare_root": lambda n, A=1.0: [PowerLaw(-A, 0.5)],
    "POwer": lambda n, A=1.0: [PowerLaw(-A, _root(n))],
    "VBo": lambda n, A, rn: [PowerLaw(-A, rn)],
    "BANerjea_smith": lambda n, F0, F1, rho0: [
        _scaled(-F0, F0 * _root(n), _root(n), rho0),
        _scaled(F1, 0.0, 1.0, rho0),
    ],
    "JOhnson": lambda n, F0, F1, rho0, alpha, beta, gamma: [
        _scaled(-F0, F0 * alpha / beta, alpha / beta, rho0),
        _scaled(-F1, 0.0, gamma / beta, rho0),
    ],
    "BASkes": lambda n, Ec, A, rho0: [_scaled(0.0, Ec * A, 1.0, rho0)],
}


def _parameters(form: _Form, values: list[float]) -> list[float]:
    """The numbers of a row that a form takes. Only those beyond all its parameters are fitting flags."""
    _, *parameters = signature(form).parameters.values()
    required = [one.name for one in parameters if one.default is one.empty]
    optional = [f"[{one.name}]" for one in parameters if one.default is not one.empty]
    if len(required) <= len(values) <= len(parameters):
        return values
    counts = range(len(required), len(parameters) + 1)
    return without_flags(values, counts, len(parameters), " ".join(required + optional))


class _EmbeddedRow(NamedTuple):
    """The particles that a row names, with its function or, for manybody, its `reach` in Å."""

    particles: list[Particle]
    names: list[Name]
    line: Line
    terms: Sequence[RadialForm] = ()
    reach: tuple[float, float] = (0.0, 0.0)


# The cores or shells that a row names in some place, as a model writes them.
_Members: TypeAlias = Callable[[_EmbeddedRow, int], list[str]]


class EmbeddedRows:
    """The rows of a file's embedded-atom options. No density reaches beyond `cutp`."""

    def __init__(self, cutp: Cutp) -> None:
        self._cutp = cutp
        self._rows: dict[str, list[_EmbeddedRow]] = {"eam_density": [], "eam_functional": [], "manybody": []}
        self._functional: tuple[str, int | None] | None = None

    @property
    def names(self) -> set[Name]:
        """All that the rows name."""
        return {name for rows in self._rows.values() for row in rows for name in row.names}

    def read(self, block: OptionBlock) -> Iterator[tuple[Particle, Line]]:
        """Take in an option, and yield the particles of its rows."""
        forms = {"eam_density": _DENSITIES, "eam_functional": _FUNCTIONALS}.get(block.option, {})
        chosen, numbers, lines = block.split(Words(" ".join(forms)))
        most_numbers = 1 if forms else 0
        if len(chosen) > 1 or len(numbers) > most_numbers or not lines:
            raise block.head.error(f"'{block.option}' takes at most one form and one number, and then rows.")
        by_name = {spelling.lower(): form for spelling, form in forms.items()}
        name = chosen.pop() if chosen else next(iter(by_name), "")  # The first form is GULP's default.
        n = block.head.whole(numbers[0]) if numbers else None
        if block.option == "eam_functional":
            if self._functional not in (None, (name, n)):
                raise block.head.error("GULP applies its last form of 'eam_functional' to all; keep to one.")
            self._functional = name, n
        for line in lines:
            names_its_host = block.option == "eam_density" and len(leading_labels(line)) > 1
            has_two = block.option == "manybody" or names_its_host
            particles, words = take_particles(line, 2 if has_two else 1)
            row = _EmbeddedRow(particles, [Name(one.label, block.in_library) for one in particles], line)
            values = [line.real(word) for word in words]
            with line.blamed():
                if forms:
                    row = row._replace(terms=by_name[name](n, *_parameters(by_name[name], values)))
                else:
                    row = row._replace(reach=self._reach(values))
            self._rows[block.option].append(row)
            yield from ((particle, line) for particle in particles)

    def _reach(self, values: list[float]) -> tuple[float, float]:
        if not 1 <= len(values) <= 3 or any(values[:-2]):
            raise ValueError("'manybody' is supported with [rmin] rmax, and no taper.")
        rmin = values[-2] if len(values) > 1 else 0.0
        rmax = values[-1]
        if not 0 <= rmin < rmax:
            raise ValueError(f"rmin, {rmin:g}, must lie between 0 and the cutoff, {rmax:g}.")
        return rmin, cutoff_radius(min(rmax, self._cutp.radius), "The cutoff")

    def _density(self, forms: Sequence[RadialForm], rmin: float, rmax: float) -> list[RadialForm]:
        """The terms of a density between two distances in Å, with the taper of `cutp`."""
        parts = []
        for form in forms:
            end = min(form.cutoff or rmax, rmax)
            if rmin < end:
                parts.append(replace(form, rmin=rmin, cutoff=end))
        if not self._cutp.tapers_densities:
            return parts
        return [self._cutp.tapered(part) for part in parts] + self._cutp.voter_terms(list(forms), rmin, rmax)

    def terms(
        self, species: list[AtomType], matches: Callable[[Name, AtomType], bool], notes: list[str]
    ) -> list[TermParameters]:
        """The densities and embedding energies of some `species`, to which `matches` applies a name."""

        def members(row: _EmbeddedRow, place: int) -> list[str]:
            kinds = [kind for kind in species if matches(row.names[place], kind)]
            shell = row.particles[place].shell
            if shell and not all(kind.shell for kind in kinds):
                raise row.line.error(f"{row.particles[place].label} has no shell; write 'core'.")
            return [f"{kind.symbol} core" if kind.shell and not shell else kind.symbol for kind in kinds]

        densities, hosts = self._densities(members, notes)
        if hosts and self._cutp.line and self._cutp.width and not self._cutp.tapers_densities:
            message = "the densities are not tapered, since GULP does that only for 'voter' and 'mdf'."
            notes.append(self._cutp.line.say(message))
        return [*densities, *self._embedding_energies(members, hosts)]

    def _densities(self, members: _Members, notes: list[str]) -> tuple[list[Density], dict[str, Line]]:
        """The densities, and for each particle that gets one, the first line that says so."""
        reaches: dict[tuple[str, str], list[tuple[float, float]]] = {}
        for row in self._rows["manybody"]:
            pairs = list(product(members(row, 0), members(row, 1)))
            for pair in dict.fromkeys([*pairs, *((b, a) for a, b in pairs)]):
                reaches.setdefault(pair, []).append(row.reach)
        densities: list[Density] = []
        hosts: dict[str, Line] = {}
        for row in self._rows["eam_density"]:
            sources = members(row, 0)
            targets = members(row, 1) if len(row.names) > 1 else None  # None stands for all.
            pairs = [(a, b) for a, b in reaches if a in sources and (targets is None or b in targets)]
            if sources and targets != [] and not pairs:
                notes.append(row.line.say("this density is not used, as no 'manybody' row names its atoms."))
            for source, host in pairs:
                hosts.setdefault(host, row.line)
                for rmin, rmax in reaches[source, host]:
                    with row.line.blamed():
                        parts = self._density(row.terms, rmin, rmax)
                        densities += [Density(source, part, host) for part in parts]
        return densities, hosts

    def _embedding_energies(self, members: _Members, hosts: dict[str, Line]) -> list[EmbeddingEnergy]:
        """Each of the `hosts` must have one."""
        functionals: dict[str, _EmbeddedRow] = {}
        for row in self._rows["eam_functional"]:
            for host in members(row, 0):
                if functionals.setdefault(host, row).terms != row.terms:
                    raise row.line.error(f"{host} has two rows of 'eam_functional'; keep one.")
        if missing := hosts.keys() - functionals.keys():
            host = min(missing)
            raise hosts[host].error(f"{host} gets a density but has no 'eam_functional'; add one.")
        return [
            EmbeddingEnergy(host, row.terms[0] if len(row.terms) == 1 else Sum(tuple(row.terms)))
            for host, row in functionals.items()
        ]
