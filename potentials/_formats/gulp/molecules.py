"""What GULP takes for a bond: two ions within a multiple of the sum of their covalent radii."""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection
from itertools import combinations_with_replacement
from typing import TypeAlias

import numpy as np
from ase.data import chemical_symbols
from ase.geometry import find_mic

from ...._base.crystals import element_of
from ..._model.bonded.molecules import Molecules
from ..._model.forms import Array
from ..._model.validation import positive
from ..._sums.neighbours import find_neighbours
from ..assembly import AtomType
from ..text import Line, is_number
from .species import Name
from .structure import Structure
from .syntax import Label, OptionBlock, Words, take_particle, take_particles

# In Å from H to Am, as in GULP 4's source. An element with 0 forms no bonds.
_RADII = """
    0.37 0    0.68 0.35 0.83 0.77 0.75 0.73 0.71 0    0.97 1.10 1.35 1.20 1.05 1.02 0.99 0    1.33 0.99
    1.44 1.47 1.33 1.35 1.35 1.34 1.33 1.50 1.52 1.45 1.22 1.17 1.21 1.22 1.21 1.89 1.47 1.12 1.78 1.56
    1.48 1.47 1.35 1.40 1.45 1.50 1.59 1.69 1.63 1.46 1.46 1.47 1.40 0    1.67 1.34 1.87 1.83 1.82 1.81
    1.80 1.80 1.99 1.79 1.76 1.75 1.74 1.73 1.72 1.94 1.72 1.57 1.43 1.37 1.35 1.37 1.32 1.50 1.50 1.70
    1.55 1.54 1.54 1.68 0    0    0    1.90 1.88 1.79 1.61 1.58 1.55 1.53 1.51
"""
_TOLERANCE = 1.2  # GULP's default 'rtol': the longest bond, over the sum of the radii.
_STRETCH = 1.1  # By which a bond of 'connect' may grow as the host relaxes.
# Where each keyword leaves the Coulomb energy. Of several, the first here holds.
_COULOMB = {"molmec": "x13", "molq": "all", "molecule": "inter", "mol": "inter"}
_PLAIN_BOND = Words("SINgle REGular")

_Lengths: TypeAlias = dict[tuple[str, ...], float]  # By two species in sorted order.


def has_molecules(keywords: Collection[str]) -> bool:
    return not _COULOMB.keys().isdisjoint(keywords)


class BondRules:
    """The options `covalent`, `rtol`, `nobond` and `connect` of a file that has molecules.

    Attributes:
        forbidden: The two names of each `nobond`.
    """

    def __init__(self, blocks: list[OptionBlock], keywords: Collection[str], structure: Structure) -> None:
        self._coulomb = next(scope for keyword, scope in _COULOMB.items() if keyword in keywords)
        self._automatic = "noautobond" not in keywords
        self._structure = structure
        self._tolerance = _TOLERANCE
        self._radii = dict(zip(chemical_symbols[1:], map(float, _RADII.split()), strict=False))
        self.forbidden: list[list[Name]] = []
        for block in blocks:
            line = block.head
            if block.option == "covalent":
                particle, words = take_particle(line, line.words)
                if len(words) != 1 or line.real(words[0]) < 0:
                    raise line.error("'covalent' needs an element and its radius, which may be 0.")
                self._radii[particle.label.symbol] = line.real(words[0])
            elif block.option == "rtol":
                with line.blamed():
                    self._tolerance = positive(line.real(" ".join(line.words)), "'rtol'")
            elif block.option == "nobond":
                particles, words = take_particles(line, 2)
                if words:
                    raise line.error("'nobond' takes two labels; give each pair a 'nobond' of its own.")
                self.forbidden.append([Name(particle.label, block.in_library) for particle in particles])

    def molecules(
        self, types: list[AtomType], matches: Callable[[Name, AtomType], bool], species: dict[Label, str]
    ) -> Molecules:
        """The rules for some `types`. `species` are those of the labels in the structure."""
        lengths: _Lengths = {}
        for a, b in combinations_with_replacement(types, 2):
            radii = [self._radii.get(element_of(kind.symbol), 0.0) for kind in (a, b)]
            is_forbidden = any(
                (matches(first, a) and matches(second, b)) or (matches(first, b) and matches(second, a))
                for first, second in self.forbidden
            )
            if self._automatic and all(radii) and not is_forbidden:
                lengths[tuple(sorted((a.symbol, b.symbol)))] = round(self._tolerance * sum(radii), 12)
        if self._structure.connections:
            lengths |= _lengths_to_connect(self._structure, species, lengths)
        return Molecules(tuple((a, b, length) for (a, b), length in lengths.items()), self._coulomb)


def _lengths_to_connect(structure: Structure, species: dict[Label, str], automatic: _Lengths) -> _Lengths:
    """The longer limits that give the bonds of 'connect', if limits can give just those.

    A model knows bonds by species and length alone, since it must find them in supercells and defects too.
    """
    first = structure.connections[0]
    group = "".join(structure.space_group.words).lower() if structure.space_group else "1"
    if structure.cell is None or group not in ("1", "p1"):
        raise first.error("'connect' is supported only in a cell without a space group; use 'covalent'.")
    cell = structure.cell
    sites = structure.sites
    x = np.array([site.point.position(cell) for site in sites])
    names = [species[site.particle.label] for site in sites]
    listed: Counter[tuple[int, ...]] = Counter()
    longer: _Lengths = defaultdict(float)
    for line in structure.connections:
        i, j, length = _connection(line, x, cell)
        pair = tuple(sorted((names[i], names[j])))
        if not (sites[i].particle.shell or sites[j].particle.shell) and length > automatic.get(pair, 0.0):
            listed[tuple(sorted((i, j)))] += 1
            longer[pair] = max(longer[pair], round(_STRETCH * length, 3))

    found = find_neighbours(x, cell, np.ones(3, bool), max(longer.values(), default=0.0))
    images = x[found.source] + found.shifts @ cell
    distances = np.linalg.norm(images[found.i] - images[found.j], axis=1)
    for i, j, length in zip(found.i.tolist(), found.source[found.j].tolist(), distances, strict=True):
        pair = tuple(sorted((names[i], names[j])))
        atoms = tuple(sorted((i, j)))
        are_cores = not (sites[i].particle.shell or sites[j].particle.shell)
        if are_cores and automatic.get(pair, 0.0) < length <= longer.get(pair, 0.0):
            listed[atoms] -= 1
            if listed[atoms] < 0:
                raise first.error(
                    f"the atoms {i + 1} and {j + 1} are not connected, but at {length:.3f} Å are about as "
                    f"close as {'-'.join(pair)} pairs that are; give them other labels, or connect them."
                )
    return longer


def _connection(line: Line, x: Array, cell: Array) -> tuple[int, int, float]:
    """The two atoms of "connect i j [image]", from 0, and their distance in Å."""
    numbers = [line.whole(word) for word in line.words if is_number(word) or not _PLAIN_BOND.match(word)]
    if len(numbers) not in (2, 5) or not all(1 <= number <= len(x) for number in numbers[:2]):
        raise line.error(f"'connect' takes two atoms from 1 to {len(x)}, and optionally three cell shifts.")
    i, j = numbers[0] - 1, numbers[1] - 1
    shift = numbers[2:]
    vector = x[j] - x[i] + shift @ cell if shift else find_mic(x[j] - x[i], cell)[0]
    return i, j, float(np.linalg.norm(vector))
