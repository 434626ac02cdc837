"""The vibrational entropy of minima and saddles, whose difference is the log of Vineyard's frequency."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from ase import Atoms, units
from scipy.linalg import eigvalsh
from scipy.spatial import KDTree

from ..._defects.embeddings import EmbeddedDefect
from ..._hosts.engines.calculator.arrays import atom_kinds, has_directions
from ..._hosts.engines.calculator.noise import independent_of_step
from ...potentials import ShellRunawayError
from ...potentials._interface import Array, Indices, eliminate
from ...structures._interface import SHELL_WIDTH, symmetry

_THZ = units.s / (2 * np.pi * 1e12)  # The frequency for a curvature of 1 eV/Å² and a mass of 1 u.
_DENSE_VARIABLES = 6000  # Up to this size all atoms vibrate, if there is a Hessian.
_MOST_VIBRATING = 300  # Otherwise the nearest so many do.
_TRANSLATION = 100.0  # THz
_NEARLY_FLAT = 0.25  # A saddle's lowest stable frequency, as a share of the start's.
_SAME_ENTROPY = 0.05  # Two steps agree on an attempt frequency if its logarithm differs by less.


@dataclass(frozen=True, eq=False)
class Vibrations:
    """The harmonic motion of a defect's atoms, which have the `masses` (N,) in u.

    Only the atoms `vibrating` move, or all if that is None. Shells have no mass, and follow the atoms.
    The forces have some `noise` in eV/Å.
    """

    defect: EmbeddedDefect
    masses: Array
    vibrating: Indices | None
    noise: float

    @staticmethod
    def of(defect: EmbeddedDefect, masses: Array, count: int | None, noise: float) -> "Vibrations":
        """Those of the nearest `count` atoms, in whole shells; by default as many as are cheap."""
        problem = defect.system.problem
        if count is None:
            if problem.hessian is not None and defect.system.start.size <= _DENSE_VARIABLES:
                return Vibrations(defect, masses, None, noise)
            count = _MOST_VIBRATING
        radius = np.sort(defect.distances)[:count][-1]
        return Vibrations(defect, masses, np.flatnonzero(defect.distances <= radius + SHELL_WIDTH), noise)

    @property
    def is_whole(self) -> bool:
        """Whether nothing is held still: neither an atom, nor the crystal around a cluster."""
        if self.vibrating is None:
            return True
        has_surroundings = len(self.defect.system.start) > len(self.defect.system.owner)
        return len(self.vibrating) == len(self.masses) and not has_surroundings

    def entropies(self, points: Sequence[Array], on_cutoff: Sequence[bool]) -> tuple[Array, tuple[str, ...]]:
        """−Σ ln(ν/THz) over the stable modes of minima and saddles in turn, less the first's, and notes.

        The `points` are flat positions. One with the wrong number of unstable modes gets NaN, and so do all
        if they come from differences of forces and change with the step. `on_cutoff` says of each whether
        a jump in a force holds it in place.
        """
        if self.vibrating is None or self.defect.system.problem.hessian_operator is not None:
            (entropies, softest), steps = self._measure(points, step=None), None
        else:
            (entropies, softest), steps = independent_of_step(
                partial(self._measure, points),
                lambda one, other: bool((np.abs(one[0] - other[0]) < _SAME_ENTROPY).all()),
                self.noise,
            )
        notes = []
        if (np.isnan(softest) & on_cutoff).any():
            notes.append(
                "A hop has no attempt frequency, as its saddle or an end lies on a cutoff at which a force "
                "jumps, where the energy is not harmonic. Move that cutoff, or taper it."
            )
        elif np.isnan(entropies).any():
            notes.append("A hop has no attempt frequency, as a mode is too soft or too few atoms vibrate.")
        elif steps:
            notes.append(
                f"A hop has no attempt frequency, as differences of the forces give another with each of the "
                f"{steps}. The calculator's surface is rough, or far from harmonic."
            )
        elif softest[1::2].min() < _NEARLY_FLAT * softest[0]:
            notes.append(
                f"A saddle is nearly flat in one direction ({softest[1::2].min():.2g} THz), so its harmonic "
                "attempt frequency may be several times too high."
            )
        if not self.is_whole:
            notes.append(
                "The attempt frequencies come from the nearest atoms only; vibrating= sets how many."
            )
        if steps:
            entropies[1:] = np.nan
        return entropies, tuple(notes)

    def _measure(self, points: Sequence[Array], step: float | None) -> tuple[Array, Array]:
        """The entropies less the first, and each point's lowest stable frequency in THz.

        They come from differences of forces over `step` Å, or without one from the engine's own curvatures.
        """
        entropies, softest = np.full((2, len(points)), np.nan)
        for k, x in enumerate(points):
            try:
                squares, order = self._squared_frequencies(x, step), k % 2
            except ShellRunawayError:  # The shells or the surroundings alone are unstable there.
                continue
            if np.count_nonzero(squares <= 0) == order:
                entropies[k], softest[k] = -np.log(squares[order:]).sum() / 2, np.sqrt(squares[order])
        return entropies - entropies[0], softest

    def _squared_frequencies(self, x: Array, step: float | None) -> Array:
        """In THz², rising."""
        masses = self.masses if self.vibrating is None else self.masses[self.vibrating]
        weights = np.repeat(masses, 3) ** -0.5
        dynamical = _THZ**2 * weights[:, None] * self._hessian(x, step) * weights
        if self.defect.atoms.pbc.any() and len(masses) == len(self.masses):
            # The three translations get one frequency at every point, so that they cancel in each ratio.
            translations = np.kron(np.sqrt(masses / masses.sum())[:, None], np.eye(3))
            dynamical -= translations @ (translations.T @ dynamical)
            dynamical += (_TRANSLATION**2 * translations - dynamical @ translations) @ translations.T
        return np.asarray(eigvalsh(dynamical, check_finite=False))

    def _hessian(self, x: Array, step: float | None) -> Array:
        """That of the vibrating atoms, with their shells and any surroundings at their minimum."""
        system = self.defect.system
        if self.vibrating is None:
            assert system.problem.hessian is not None
            return eliminate(system.problem.hessian(x), slice(3 * len(self.masses), None))

        if step is not None:
            hessian = self._by_differences(x, self.vibrating, step)
        else:
            assert system.problem.hessian_operator is not None
            product = system.problem.hessian_operator(x)
            particles = np.flatnonzero(np.isin(system.owner, self.vibrating))
            variables = (3 * particles[:, None] + np.arange(3)).ravel()
            hessian = np.array([product(np.eye(1, len(x), k)[0])[variables] for k in variables])
        return eliminate((hessian + hessian.T) / 2, slice(3 * len(self.vibrating), None))

    def _by_differences(self, x: Array, vibrating: Indices, step: float) -> Array:
        """From forces alone, in a supercell. Of each set of equivalent atoms only one is displaced."""
        atoms, evaluate = self.defect.atoms.copy(), self.defect.system.problem.evaluate
        atoms.positions = x.reshape(-1, 3)
        symmetries = _symmetries(atoms)
        rows: dict[int, Array] = {}  # By atom, its force constants (3, N, 3) with all.
        for atom in vibrating.tolist():
            if atom in rows:
                continue
            moves = step * np.eye(3, len(x), 3 * atom)
            row = np.reshape([evaluate(x + move)[1] - evaluate(x - move)[1] for move in moves], (3, -1, 3))
            for rotation, images in symmetries:
                rotated = np.einsum("ab,bjc,dc->ajd", rotation, row / (2 * step), rotation)
                rows.setdefault(int(images[atom]), rotated[:, np.argsort(images)])
        return np.reshape([rows[atom][:, vibrating] for atom in vibrating.tolist()], (3 * len(vibrating), -1))


def _symmetries(atoms: Atoms) -> list[tuple[Array, Indices]]:
    """Rotations (3, 3) that leave a cell as it is, each with the atom (N,) that it takes each atom to."""
    found: list[tuple[Array, Indices]] = [(np.eye(3), np.arange(len(atoms)))]
    if has_directions(atoms) or len(set(atom_kinds(atoms))) > len(set(atoms.numbers)):
        return found  # The forces may lack the symmetry of the positions.
    group = symmetry(atoms)
    if abs(np.linalg.det(group.lattice)) < atoms.cell.volume / 1.5:  # Its rotations need not fit this cell.
        return found
    to_fractions = np.linalg.inv(atoms.cell.array)
    tree = KDTree(atoms.positions @ to_fractions % 1 % 1, boxsize=1)
    for rotation, moved in zip(group.rotations, group.images(atoms.positions), strict=True):
        found.append((rotation, tree.query(moved @ to_fractions)[1]))
    return found
