"""The steps that truncated potentials put in a crystal's energy, and the same model without them.

A defect strains the crystal out to infinity, so pairs of ions far from it cross the cutoffs. Each crossing
changes the energy by a step, though no force does work. They are left out: see docs/method/cutoffs.md.
"""

import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import combinations_with_replacement, product

import numpy as np
from scipy.spatial import KDTree

from .._model import ForceField
from .._model.forms import Array
from .._model.kinds import Kind, kind_named
from .._model.validation import ForceFieldWarning
from .._sums.arrays import Indices
from .._sums.neighbours import periodic_images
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
        surroundings = _surroundings(particles, x, cell)
        self._steps = list(_steps(particles, surroundings, _FAR * spacing))
        self.continuous = _without(self._steps, particles)

        by_atom = self._by_atom(particles, x, cell)
        self.per_atom = float(by_atom.mean()) / 2  # Each pair is shared by two atoms.
        types = np.array(particles.symbols)
        self._by_type = {name: float(by_atom[types == name].mean()) for name in set(particles.symbols)}

    def of_exchange(self, added: Iterable[str], removed: Iterable[str]) -> float:
        """The steps in eV that come and go with these ions. Each counts as its type does in the host."""
        gained = sum(self._by_type.get(name, 0.0) for name in added)
        lost = sum(self._by_type[name] for name in removed)
        return gained - lost

    def in_cell(self, particles: Particles, cell: Array, x: Array) -> float:
        """The model's energy less the continuous one's in eV, for `particles` at `x` in a periodic `cell`."""
        return float(self._by_atom(particles, x.reshape(-1, 3), cell).sum()) / 2

    def _by_atom(self, particles: Particles, x: Array, cell: Array) -> Array:
        """(N,) the steps in eV of all pairs that each atom is in."""
        by_atom = np.zeros(particles.n_atoms)
        if not self._steps:
            return by_atom
        source, sites = _with_images(particles, x, cell, max(step.radius for step in self._steps))
        for step in self._steps:
            first, second = (kind_named(self._model, name) for name in step.species)
            if not {first, second} <= set(particles.kinds):
                continue
            both_ways = [(first, second)] if first == second else [(first, second), (second, first)]
            for centre, partner in both_ways:
                centres = _of_kind(particles, centre)
                partners = KDTree(sites[particles.kind[source] == particles.kinds.index(partner)])
                counts = partners.query_ball_point(sites[centres], step.radius, return_length=True)
                # The search finds the centre's own ion too: itself, its core or its shell.
                own_ion = 1 if centre.species == partner.species else 0
                by_atom[particles.owner[centres]] += step.height * (counts - own_ion)
        return by_atom


def _of_kind(particles: Particles, kind: Kind) -> Indices:
    return np.flatnonzero(particles.kind == particles.kinds.index(kind))


def _surroundings(particles: Particles, x: Array, cell: Array) -> Surroundings:
    """Those of the perfect crystal, as far as its many-body terms reach."""
    reach = max((term.reach for term in particles.terms.many_body if not term.bonded), default=0.0)
    if not reach:
        return {}
    source, sites = _with_images(particles, x, cell, reach)
    surroundings = {}
    for kind, other in product(particles.kinds, repeat=2):
        centre = _of_kind(particles, kind)[0]
        r = np.linalg.norm(sites - sites[centre], axis=1)
        is_neighbour = (particles.kind[source] == particles.kinds.index(other)) & (r < reach)
        own_ion = np.flatnonzero(particles.owner == particles.owner[centre])
        is_neighbour[own_ion] = False
        surroundings[kind, other] = r[is_neighbour]
    return surroundings


def _with_images(particles: Particles, x: Array, cell: Array, reach: float) -> tuple[Indices, Array]:
    """The source (m,) and the position (m, 3) of each particle, and then of their images within `reach` Å."""
    source, shifts = periodic_images(x, cell, np.ones(3, bool), reach, particles.owner, half=False)
    return source, x[source] + shifts @ cell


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
