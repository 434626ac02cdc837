"""Starts in which the ions around a defect are displaced. Each function yields the likeliest first."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
from ase import Atoms

from ..._base.crystals import SYMMETRY_TOLERANCE, shortest_images
from ..._defects.points import Points
from ..._hosts.engines.calculator.symmetry import operations
from ..._hosts.force_constants import ProbingMoves
from ...potentials._interface import Array
from .arrangement import Arrangement
from .terrain import each, point

# The distances of a centre's neighbours are multiplied by these, as in ShakeNBreak's bond distortions.
_DRAWN_IN = 0.7
_PUSHED_OUT = 1.25
_ONE_DRAWN_IN = 0.55  # A single neighbour has room to go further.
_PAIRED = 0.6  # Of the distance between two neighbours
_FIRST_SHELL = 1.25  # Neighbours are within so many times the distance of the nearest.
# In mean spacings between ions:
_AT_CENTRE = 0.55  # A nearer ion is the defect itself, such as a substituent or one end of a dumbbell.
_NEIGHBOUR_REACH = 2.0  # It holds the first shell of any centre.
_CORE = 1.3  # The ions within this of the defect are shaken, and make up its soft modes.
_OFF_CENTRE = 0.35
_ALONG_MODE = 0.4  # The longest move of an ion along a soft mode
_SHAKES = (0.12, 0.2)  # Standard deviations of each coordinate, which are used in turn.
_N_MODES = 3
_PROBING_STEP = 0.02  # Å. Only the modes' shapes matter, so it is long enough for noisy forces.


def breathing(relaxed: Arrangement) -> Iterator[Arrangement]:
    """All neighbours of a centre drawn in, or pushed out."""
    for centre, neighbours in _first_shells(relaxed):
        for factor in (_DRAWN_IN, _PUSHED_OUT):
            yield relaxed.with_moved(neighbours, centre + factor * (neighbours.positions - centre))


def one_drawn_in(relaxed: Arrangement) -> Iterator[Arrangement]:
    """One neighbour drawn towards a centre."""
    for centre, neighbours in _first_shells(relaxed):
        for name, position in each(neighbours):
            destination = centre + _ONE_DRAWN_IN * (position - centre)
            yield relaxed.with_moved(point(name, position), destination[None])


def paired(relaxed: Arrangement) -> Iterator[Arrangement]:
    """Two neighbours of a centre drawn towards each other."""
    pairs = []
    for _, neighbours in _first_shells(relaxed):
        pairs += [neighbours[np.array(two)] for two in combinations(range(len(neighbours)), 2)]
    pairs.sort(key=lambda pair: round(float(np.linalg.norm(np.diff(pair.positions, axis=0))), 2))
    for pair in pairs:
        middle = pair.positions.mean(axis=0)
        yield relaxed.with_moved(pair, middle + _PAIRED * (pair.positions - middle))


def off_centre(relaxed: Arrangement) -> Iterator[Arrangement]:
    """A substituent moved off its site."""
    bare = relaxed.settled()
    terrain = bare.terrain
    substituents = bare.placed[bare.placed.distances_to(bare.vacated.positions) == 0]
    for direction in terrain.directions:
        for name, site in each(substituents):
            yield bare.with_moved(point(name, site), site + _OFF_CENTRE * terrain.spacing * direction[None])


def shaken(relaxed: Arrangement, random: np.random.Generator, count: int) -> Iterator[Arrangement]:
    """So many random displacements, each of the ions around one of the centres."""
    centres = relaxed.settled().centres
    for number in range(count):
        ions = relaxed.ions_near(random.choice(centres)[None], _CORE)
        deviation = _SHAKES[number % len(_SHAKES)] * relaxed.terrain.spacing
        yield relaxed.with_moved(ions, random.normal(ions.positions, deviation))


class SoftModes:
    """The softest modes of the ions around a `relaxed` defect, whose supercell has the `atoms`."""

    def __init__(self, relaxed: Arrangement, atoms: Atoms) -> None:
        self._relaxed = relaxed
        self._atoms: Atoms = atoms.copy()
        self._core = relaxed.ions_near(relaxed.settled().centres, _CORE)
        offsets = (shortest_images(atoms.positions - at, atoms.cell.array) for at in self._core.positions)
        in_cell = np.array([np.linalg.norm(offset, axis=1).argmin() for offset in offsets], dtype=np.int64)
        self._probes = ProbingMoves(self._atoms, operations(self._atoms, SYMMETRY_TOLERANCE), in_cell)

    @property
    def force_calls(self) -> int:
        """What they cost at most."""
        return 2 * len(self._probes) + 1

    def followed(self) -> list[Arrangement]:
        """The defect displaced along each, in both directions."""
        if not len(self._core):
            return []
        moved: Atoms = self._atoms.copy()
        moved.calc = self._relaxed.terrain.host.engine.calculator()

        def gradient(moves: Array) -> Array:
            moved.positions = self._atoms.positions + moves
            return np.asarray(-moved.get_forces().ravel())

        at_origin = gradient(np.zeros((len(moved), 3)))
        constants = self._probes.force_constants(gradient, lambda: at_origin, _PROBING_STEP)
        _, modes = np.linalg.eigh(constants)
        found = []
        for mode in modes.T[:_N_MODES].reshape(-1, len(self._core), 3):
            moves = _ALONG_MODE * self._relaxed.terrain.spacing * mode / np.linalg.norm(mode, axis=1).max()
            found += [self._relaxed.with_moved(self._core, self._core.positions + s * moves) for s in (1, -1)]
        return found


def _first_shells(relaxed: Arrangement) -> Iterator[tuple[Array, Points]]:
    """Each centre (3,) of the bare defect, with its nearest neighbours."""
    bare = relaxed.settled()
    spacing = relaxed.terrain.spacing
    for centre in np.unique(bare.centres, axis=0):
        around = relaxed.ions_near(centre[None], _NEIGHBOUR_REACH)
        around = around[around.distances_to(centre[None]) > _AT_CENTRE * spacing]
        lengths = around.distances_to(centre[None])
        if len(around):
            yield centre, around[lengths < _FIRST_SHELL * lengths.min()]
