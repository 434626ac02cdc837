"""The steps that truncated potentials put in a crystal's energy, and the same model without them.

A defect strains the crystal out to infinity, so pairs of ions far from it cross the cutoffs. Each crossing
changes the energy by a step, though no force does work. docs/method.md says how they are left out.
"""

import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np

from .._model import ForceField
from .._model.forms import Array
from .._model.kinds import Kind, kind_named
from .._model.validation import ForceFieldWarning
from .._sums.arrays import Indices
from .._sums.neighbours import find_neighbours
from .._system.particles import Particles
from .._terms.step import PairStep
from .._terms.term import Surroundings

# In mean spacings between ions. A shorter cutoff defines a bond, and its step belongs to the model.
_FAR = 1.5
_LEAST_STEP = 1e-9  # eV. A million crossings of such a step would make 1 meV.


class CutoffSteps:
    """The far steps of a `model` among a host's ions `symbols`, whose particles are at `x` in a `cell`.

    Attributes:
        continuous: The model without those steps. Its forces and curvatures are the same.
        per_atom: The energy of the steps in the perfect crystal, in eV per atom.
    """

    def __init__(self, model: ForceField, symbols: list[str], x: Array, cell: Array) -> None:
        particles = Particles(model, symbols)
        spacing = float(np.cbrt(abs(np.linalg.det(cell)) / len(symbols)))
        self._model = model
        self._steps = list(_steps(particles, _surroundings(particles, x, cell), _FAR * spacing))
        self.continuous = _without(self._steps, particles)

        by_atom = self._by_atom(particles, x, cell)
        self.per_atom = float(by_atom.mean()) / 2  # Each pair is shared by two atoms.
        types = np.array(particles.symbols)
        self._by_type = {name: float(by_atom[types == name].mean()) for name in set(particles.symbols)}

    def of_exchange(self, added: Iterable[str], removed: Iterable[str]) -> float:
        """The steps in eV that come and go with these ions. Each counts as its type does in the host."""
        gained = sum(self._by_type.get(name, 0.0) for name in added)
        return gained - sum(self._by_type[name] for name in removed)

    def in_cell(self, particles: Particles, cell: Array, x: Array) -> float:
        """The model's energy less the continuous one's in eV, for `particles` at `x` in a periodic `cell`."""
        return float(self._by_atom(particles, x.reshape(-1, 3), cell).sum()) / 2

    def _by_atom(self, particles: Particles, x: Array, cell: Array) -> Array:
        """(N,) the steps in eV of all pairs that each atom is in."""
        by_atom = np.zeros(particles.n_atoms)
        for step in self._steps:
            kinds = {kind_named(self._model, name) for name in step.species}
            if not kinds <= set(particles.kinds):
                continue
            members = np.flatnonzero(np.isin(particles.kind, [particles.kinds.index(kind) for kind in kinds]))
            i, j, r = _pairs(particles, members, x, cell, step.radius)
            is_unlike = particles.kind[i] != particles.kind[j]
            counted = (r < step.radius) & (is_unlike == (len(kinds) == 2))
            atoms = particles.owner[np.concatenate([i[counted], j[counted]])]
            by_atom += step.height * np.bincount(atoms, minlength=particles.n_atoms)
        return by_atom


def _pairs(
    particles: Particles, members: Indices, x: Array, cell: Array, reach: float
) -> tuple[Indices, Indices, Array]:
    """Each pair i, j (p,) of the particles `members` on different ions within `reach` Å, and its length."""
    found = find_neighbours(x[members], cell, np.ones(3, bool), reach)
    sites = x[members][found.source] + found.shifts @ cell
    i, j = members[found.source[found.i]], members[found.source[found.j]]
    r = np.linalg.norm(sites[found.j] - sites[found.i], axis=1)
    within_ion = (particles.owner[i] == particles.owner[j]) & np.isclose(
        r, np.linalg.norm(x[j] - x[i], axis=1)
    )
    return i[~within_ion], j[~within_ion], r[~within_ion]


def _surroundings(particles: Particles, x: Array, cell: Array) -> Surroundings:
    """Those of the perfect crystal, as far as its many-body terms reach."""
    reach = max((term.reach for term in particles.terms.many_body if not term.bonded), default=0.0)
    if not reach:
        return {}
    i, j, r = _pairs(particles, np.arange(len(particles)), x, cell, reach)
    centres, neighbours, r = np.append(i, j), np.append(j, i), np.append(r, r)
    surroundings = {}
    for number, kind in enumerate(particles.kinds):
        around_first = centres == np.flatnonzero(particles.kind == number)[0]
        for other_number, other in enumerate(particles.kinds):
            surroundings[kind, other] = r[around_first & (particles.kind[neighbours] == other_number)]
    return surroundings


def _steps(particles: Particles, surroundings: Surroundings, nearest: float) -> Iterator[PairStep]:
    """Those of all terms together that lie beyond `nearest` Å."""
    for first, second in combinations_with_replacement(particles.kinds, 2):
        heights: dict[float, float] = defaultdict(float)
        for radius, height in particles.terms.steps(first, second, surroundings):
            heights[radius] += height
        for radius, height in sorted(heights.items()):
            if radius > nearest and abs(height) > _LEAST_STEP:
                yield PairStep((_name(first), _name(second)), radius, height)


def _name(kind: Kind) -> str:
    return f"{kind.species} {'shell' if kind.shell else 'core'}"


def _without(steps: list[PairStep], particles: Particles) -> ForceField:
    """The model of the `particles`, with a step down for each of its steps up."""
    model = particles.model
    if not steps:
        return model
    continuous = replace(model, terms=[*model.terms, *(replace(step, height=-step.height) for step in steps)])
    with warnings.catch_warnings():  # A model warns once of a missing pair, and the user's has done so.
        warnings.simplefilter("ignore", ForceFieldWarning)
        Particles(continuous, particles.symbols)
    return continuous
