"""The energy of the cores and shells of a cell or a cluster, as a function of their positions."""

import math
from collections.abc import Iterable
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from .._forms import Array
from .._model import ForceField
from . import hazards
from .assembler import Operator, PairSum
from .backend import assemble
from .ewald import Split, Waves, WaveSum, choose_split
from .interactions import BARE, Coulomb, between_ions
from .memory import require_memory
from .mesh import Mesh, MeshSum
from .neighbours import find_neighbours, reduce_cell
from .pairs import PairList, spring_pairs
from .particles import Indices, Particles
from .preconditioner import CrystalInverse, crystal_inverse, local_inverse, spring_inverse

ACCURACY = 1e-8
_SKIN = 1.0  # Å
_MESH_ABOVE = 400  # Particles.
_FARTHEST = 1e9  # Å


class Term(Protocol):
    """One part of the energy at given positions; `PairSum` describes the members."""

    energy: float
    gradient: Array

    def virial(self) -> Array: ...

    def add_hessian(self, hessian: Array) -> None: ...

    def operator(self) -> Operator: ...

    def strain_blocks(self) -> tuple[Array, Array]: ...


class Point:
    """The surface at positions `x` (n, 3), with its `energy` and (n, 3) `gradient`. The rest is lazy."""

    def __init__(self, x: Array, between: PairSum, atom: Indices, others: list[Term]) -> None:
        self.x, self.between, self.atom = x, between, atom
        self._terms: list[Term] = [between, *others]
        self.energy = math.fsum(term.energy for term in self._terms)
        self.gradient: Array = sum((term.gradient for term in others), between.gradient)

    def virial(self) -> Array:
        """(3, 3) dE/de in eV: the stress times the volume."""
        virial = sum((term.virial() for term in self._terms), np.zeros((3, 3)))
        return (virial + virial.T) / 2

    def hessian(self) -> Array:
        """(3n, 3n) d²E/dx² in eV/Å²."""
        size = self.x.size
        require_memory(
            12.0 * size**2,
            f"The dense Hessian of {len(self.x)} particles",
            "use fewer atoms, or MINIM, which needs only its products with vectors",
        )
        hessian = np.zeros((size, size))
        for term in self._terms:
            term.add_hessian(hessian)
        return hessian

    def operator(self) -> Operator:
        """Return the function that multiplies a (3n,) displacement by the Hessian."""
        products = [term.operator() for term in self._terms]

        def product(v: Array) -> Array:
            moves = np.ascontiguousarray(v, dtype=float).reshape(-1, 3)
            return sum((part(moves) for part in products), np.zeros_like(moves)).ravel()

        return product

    def strain_blocks(self) -> tuple[Array, Array]:
        """d²E/du de (3n, 9) and d²E/de² (9, 9), for positions (I + e)(x + u) and a cell strained alike."""
        mixed, strain = zip(*(term.strain_blocks() for term in self._terms), strict=True)
        return np.sum(mixed, axis=0).reshape(-1, 9), np.sum(strain, axis=0).reshape(9, 9)


class _ReusedPairs:
    """A pair list with a skin, which serves until a pair outside it could have come within the cutoff."""

    def __init__(self, surface: "Surface", x: Array, coulomb: Coulomb, cutoff: float) -> None:
        particles = surface.particles
        found = find_neighbours(x, surface.cell, surface.pbc, cutoff + _SKIN, particles.owner)
        self.pairs = PairList(
            between_ions(surface.model, coulomb),
            particles.kinds,
            particles.kind[found.source],
            found.i,
            found.j,
            n_free=len(x),
            source=found.source if surface.pbc.any() else None,
        )
        self.source, self.shifts, self.atom = found.source, found.shifts, particles.owner[found.source]
        self._x, self._vectors, self._pbc = x, surface.cell[surface.pbc], surface.pbc
        self._dual = np.linalg.pinv(self._vectors)
        self._coulomb, self._cutoff = coulomb, cutoff

    def serves(self, x: Array, cell: Array, coulomb: Coulomb) -> bool:
        if coulomb != self._coulomb:
            return False
        if math.isinf(self._cutoff) or not len(x):
            return True
        reference, reach = self._x, self._cutoff + _SKIN
        if (change := cell[self._pbc] - self._vectors).any():
            deformation = np.eye(3) + self._dual @ change
            reference = reference @ deformation
            reach *= np.linalg.svd(deformation, compute_uv=False)[-1]
        moves = x - reference
        moves -= moves.mean(axis=0)
        two_largest = np.sqrt(np.sort(np.einsum("ia,ia->i", moves, moves))[-2:]).sum()
        return bool(reach - two_largest > self._cutoff)


class Surface:
    """The energy of atoms of given `symbols` in a `cell` (3, 3), over the positions of their `particles`.

    `at` gives everything about one point. The methods after it take and give flat (3n,) arrays, and
    are the callables that a minimiser needs.
    """

    def __init__(
        self,
        model: ForceField,
        symbols: Iterable[str],
        cell: ArrayLike,
        pbc: ArrayLike = True,
        *,
        accuracy: float = ACCURACY,
        backend: str = "auto",
    ) -> None:
        self.model, self.accuracy, self.backend = model, accuracy, backend
        self.particles = Particles(model, symbols)
        self.pbc = np.broadcast_to(np.array(pbc, dtype=bool), 3)
        self._charged = bool(self.particles.charges.any())
        if self._charged and self.pbc.any() and not self.pbc.all():
            raise ValueError(
                f"The Coulomb sum of ions that are periodic in only {self.pbc.sum()} of 3 directions is not "
                "supported; set pbc=True with enough vacuum, or pbc=False for a cluster."
            )
        self._pairs: _ReusedPairs | None = None
        self._springs: tuple[float, PairList] | None = None
        self._crystal: CrystalInverse | None = None
        self._crystal_at: tuple[Array, Array] | None = None
        self.set_cell(cell)

    def set_cell(self, cell: ArrayLike) -> None:
        """Change the cell. The pair list is kept if it still serves."""
        cell = _checked(cell, "cell vectors")
        self.reduced_cell = reduce_cell(cell, self.pbc, self.particles.n_atoms) @ cell
        self.cell = cell
        self._split: Split | None = None
        self._waves: Waves | None = None
        self._mesh: Mesh | None = None
        self._last: Point | None = None
        if self._charged and self.pbc.all():
            density = len(self.particles) / abs(np.linalg.det(cell))
            charge = np.abs(self.particles.charges).max()
            self._split = choose_split(self.accuracy, charge, density, self.particles.short_range)

    def at(self, x: Array) -> Point:
        """Evaluate with the particles at `x`, (n, 3) or flat, in Å. The last point is remembered."""
        x = np.reshape(x, (len(self.particles), 3))
        if self._last is None or not np.array_equal(x, self._last.x):
            self._last = None
            self._last = self._evaluate(_checked(x, "positions"))
        return self._last

    def _evaluate(self, x: Array) -> Point:
        split = self._split
        coulomb = Coulomb("erfc", split.alpha, split.cutoff) if split else BARE
        if self._pairs is None or not self._pairs.serves(x, self.cell, coulomb):
            self._pairs = None
            self._pairs = _ReusedPairs(
                self, x, coulomb, coulomb.cutoff if self._charged else self.particles.short_range
            )
        sites = x.take(self._pairs.source, axis=0) + self._pairs.shifts @ self.cell
        between = assemble(self._pairs.pairs, sites, self.backend)
        hazards.refuse_coincident(between, self._pairs.atom)
        others: list[Term] = []
        if len(self.particles.shell_owner):
            if self._springs is None or self._springs[0] != coulomb.alpha:
                self._springs = coulomb.alpha, spring_pairs(self.model, self.particles, coulomb.alpha)
            others.append(assemble(self._springs[1], x, self.backend))
        if split:
            others.append(self._reciprocal_sum(split, sites[: len(x)], between.compiled))
        return Point(x, between, self._pairs.atom, others)

    def _reciprocal_sum(self, split: Split, x: Array, compiled: bool) -> Term:
        if len(x) <= _MESH_ABOVE:
            self._waves = self._waves or Waves(self.reduced_cell, split)
            return WaveSum(self._waves, self.particles.charges, x)
        self._mesh = self._mesh or Mesh(self.reduced_cell, split)
        return MeshSum(self._mesh, self.particles.charges, x, compiled)

    def evaluate(self, x: Array) -> tuple[float, Array]:
        point = self.at(x)
        return point.energy, point.gradient.flatten()

    def hessian(self, x: Array) -> Array:
        return self.at(x).hessian()

    def hessian_operator(self, x: Array) -> Operator:
        return self.at(x).operator()

    def preconditioner(self, x: Array) -> Operator:
        """A positive definite approximation of the inverse Hessian."""
        return self.crystal_preconditioner(x) or local_inverse(self.model, self.particles, self.at(x).between)

    def crystal_preconditioner(self, x: Array) -> Operator | None:
        """The same, but only if the particles nearly form a crystal."""
        crystal = self._recognised(x)
        return crystal.particles if crystal else None

    def shell_preconditioner(self, x: Array) -> Operator:
        """The same for the shells alone, with the cores held still."""
        crystal = self._recognised(x)
        return crystal.shells if crystal else spring_inverse(self.model, self.particles)

    def _recognised(self, x: Array) -> CrystalInverse | None:
        x = np.reshape(x, (-1, 3))
        if self.pbc.all() and len(x) and not self._is_near_crystal(x):
            self._crystal = crystal_inverse(self.model, self.particles, x, self.reduced_cell)
            self._crystal_at = x.copy(), self.cell
        return self._crystal

    def _is_near_crystal(self, x: Array) -> bool:
        """Whether the cell and most atoms are still where they were at the last search for a crystal."""
        if self._crystal_at is None:
            return False
        positions, cell = self._crystal_at
        deformation = np.linalg.solve(cell, self.cell)
        moves = np.linalg.norm(x - positions @ deformation, axis=1)
        return bool(np.abs(deformation - np.eye(3)).max() < 0.01 and np.median(moves) < 0.1)

    def hazard(self, x: Array) -> str | None:
        """A sentence on a collapsed pair of ions or a runaway shell, if there is one."""
        point = self.at(x)
        return hazards.collapse(self.model, point.between, point.atom) or hazards.runaway(
            self.particles, point.x
        )

    def safe_step(self, x: Array, step: Array) -> float:
        """The fraction of `step` that carries no pair of ions over its barrier."""
        return hazards.safe_fraction(self.model, self.at(x).between, step.reshape(-1, 3))


def _checked(rows: ArrayLike, what: str) -> Array:
    """A copy of (n, 3) coordinates that are fit to compute with."""
    array = np.array(rows, dtype=float)
    if not np.abs(array).max(initial=0.0) < _FARTHEST:
        row = int(np.argmin((np.abs(array) < _FARTHEST).all(axis=1)))
        raise ValueError(
            f"The {what} must be finite and within {_FARTHEST:.0e} Å, "
            f"but number {row} is {array[row].tolist()}."
        )
    return array
