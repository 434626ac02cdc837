"""GULP's terms of three and four ions. A new one is a function of its row and an entry in `GROUP_FORMS`."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeAlias

from ..._model.bonded.groups import Angle, GroupTerm, OutOfPlane, Torsion
from ..text import Line
from .syntax import OptionBlock, Particle, Words, take_particles
from .terms import Header, energy_unit, scope_of, without_flags, without_two_flags

# All bonds that GULP finds by itself are single and regular.
_SUBOPTIONS = Words("EV KCal KJmol INTEr INTRa BOTh BONd MOL SINgle REGular")

_Maker: TypeAlias = Callable[..., GroupTerm]  # It lacks only the species and `intra`.


class GroupRow(NamedTuple):
    """A row: its `particles` in the order of the term's species, and what makes the term from those."""

    particles: list[Particle]
    make: Callable[[tuple[str, ...]], GroupTerm]
    line: Line


def _three(values: list[float], header: Header) -> _Maker:
    """The cutoffs are those from the pivot to either end, and between the ends."""
    higher = [name for name in ("k3", "k4") if name in header.suboptions]
    count = 2 + len(higher)
    layout = " ".join(["k", *higher, "theta0"])
    if header.scope == "bond":  # GULP ignores cutoffs here.
        values = without_flags(values, range(count, count + 7), count, layout)[:count]
    else:
        layout += " [rmin] rmax12 [rmin] rmax13 [rmin] rmax23"
        values = without_flags(values, range(count + 2, count + 7), count, layout)
    k, *anharmonic, theta0 = values[:count]
    constants = dict(zip(higher, anharmonic, strict=True))
    limits = values[count:]
    if len(limits) == 2:  # One for both bonds.
        limits.insert(0, limits[0])
    # Each number beyond three is an rmin, and those go with the first cutoffs.
    n_rmins = max(len(limits) - 3, 0)
    with_rmins = limits[: 2 * n_rmins]
    without_rmins = limits[2 * n_rmins :]
    cutoffs = with_rmins[1::2] + without_rmins
    rmins = with_rmins[::2] + [0.0] * len(without_rmins)
    return partial(
        Angle,
        k=k * header.unit,
        theta0=theta0,
        k3=constants.get("k3", 0.0) * header.unit,
        k4=constants.get("k4", 0.0) * header.unit,
        cosine="cosine" in header.suboptions,
        cutoffs=tuple(cutoffs),
        rmins=tuple(rmins),
    )


def _torsion(values: list[float], header: Header) -> _Maker:
    """k·(1 + sign(n)·cos(|n|·φ − φ₀)). The last cutoff is for the ends, and 0 stands for none."""
    n_cutoffs = 0 if header.scope == "bond" else 4
    if not n_cutoffs and len(values) > 3:  # GULP ignores the cutoffs and flags that follow a bond's phase.
        values = values[:3]
    # A trailing 0 may be a flag, φ₀ or a cutoff. Like GULP, go by whether the job is a fit.
    elif values and values[-1] in (0, 1) and len(values) > n_cutoffs + (2 if header.fitting else 3):
        values = values[:-1]
    if len(values) - n_cutoffs not in (2, 3):
        layout = "k n [phi0]" + (" rmax12 rmax23 rmax34 rmax41" if n_cutoffs else "")
        raise ValueError(f"expected {layout}, then a fitting flag or none, but found {len(values)} numbers.")
    n_parameters = len(values) - n_cutoffs
    k, n, *phi0 = values[:n_parameters]
    cutoffs = values[n_parameters:]
    if n % 1:
        raise ValueError(f"a torsion's n must be a whole number, not {n:g}.")
    phase = sum(phi0) + (180 if n < 0 else 0)
    if phase % 180:
        raise ValueError(f"a torsion's phi0 is supported only as 0 or 180, not {phi0[0]:g}.")
    if cutoffs and cutoffs[-1] == 0:
        cutoffs.pop()
    return partial(Torsion, k=k * header.unit, n=int(abs(n)), phase=phase, cutoffs=tuple(cutoffs))


def _out_of_plane(values: list[float], header: Header) -> _Maker:
    """k·d² + k4·d⁴."""
    given = len(values)
    values = without_two_flags(values)
    if len(values) not in ((1, 2) if header.scope == "bond" else (4, 5, 7, 8)):
        layout = "k [k4]" + ("" if header.scope == "bond" else " and three of [rmin] rmax")
        raise ValueError(f"expected {layout}, then fitting flags or none, but found {given} numbers.")
    count = len(values) % 3  # The limits come in threes.
    k, *k4 = values[:count]
    limits = values[count:]
    rmins, cutoffs = (limits[::2], limits[1::2]) if len(limits) == 6 else ([], limits)
    return partial(
        OutOfPlane, k=k * header.unit, k4=sum(k4) * header.unit, cutoffs=tuple(cutoffs), rmins=tuple(rmins)
    )


class GroupForm(NamedTuple):
    """An option's spelling, its row's reader, where a row has each of the term's species, and sub-options."""

    spelling: str
    read: Callable[[list[float], Header], _Maker]
    order: tuple[int, ...]
    suboptions: str = ""


GROUP_FORMS = {
    form.spelling.lower(): form
    for form in (
        GroupForm("THREe", _three, (1, 0, 2), "COSine K3 K4"),  # GULP names the pivot first.
        GroupForm("TORSion", _torsion, (0, 1, 2, 3)),
        GroupForm("FOUR", _torsion, (0, 1, 2, 3)),
        GroupForm("OUTOfplane", _out_of_plane, (0, 1, 2, 3)),
    )
}


def group_rows(block: OptionBlock, molecules: bool, fitting: bool) -> list[tuple[Header, Line]]:
    """The rows of a three-body or four-body option, each with its header."""
    suboptions, numbers, lines = block.split(_SUBOPTIONS + Words(GROUP_FORMS[block.option].suboptions))
    if numbers or not lines:
        raise block.head.error(f"'{block.option}' needs rows of labels and parameters below it.")
    scope = scope_of(block, suboptions | {"bond"} if "mol" in suboptions else suboptions, molecules)
    if scope == "inter":
        raise block.head.error(
            f"'{block.option}' is not supported as 'inter'; use 'intra', 'bond' or 'both'."
        )
    header = Header(suboptions, energy_unit(suboptions, block.head), [], scope, fitting)
    return [(header, line) for line in lines]


def read_group(option: str, header: Header, line: Line) -> GroupRow:
    form = GROUP_FORMS[option]
    particles, words = take_particles(line, len(form.order))
    with line.blamed():
        make = partial(form.read([line.real(word) for word in words], header), intra=header.scope == "intra")
        make(("H",) * len(particles))  # Checks the numbers, whether or not the row is used.
    return GroupRow([particles[place] for place in form.order], make, line)
