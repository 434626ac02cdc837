"""What a crystal's space group says of Φ(k): the matrix at one wave vector gives it at all equivalent ones.

An operation x → Rx + t takes the particle i to the particle p(i) of the cell nᵢ, and k to k'. Then

    Φ(k')[p(i), p(j)] = exp(−2πi k'·nᵢ) R Φ(k)[i, j] Rᵀ exp(2πi k'·nⱼ)

and Φ(−k) is the conjugate of Φ(k). Both hold for Φ⁻¹ too. The Green's function of a garnet needs a
seventh of its wave vectors so, which saves three fifths of the time of a vacancy in it.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from .._model.forms import Array
from .._sums.arrays import Complex, Indices
from .lattice import Lattice, take_blocks

_EXACT = 1e-7  # Å. A relaxed host is symmetric to this, or the operation is not used.
_RESOLUTION = 10**6  # Wave vectors are told apart to one part in so many of the zone.


@dataclass(frozen=True, eq=False)
class LatticeOperation:
    """One operation of a lattice with n particles in its cell.

    Attributes:
        rotation: (3, 3) the Cartesian R.
        on_waves: (3, 3) takes k, in reciprocal cell vectors, to k' = k @ on_waves.
        source: (n,) the particle that each particle is the image of.
        cells: (n, 3) the cell in which that image lies.
        reverses: Whether it takes k to −k besides, and conjugates what it turns.
    """

    rotation: Array
    on_waves: Array
    source: Indices
    cells: Indices
    reverses: bool = False

    def turned(self, values: Complex, matrix: Array) -> Complex:
        """A real `matrix` (c, c) times each c successive `values`, conjugated if the operation reverses."""
        turned = (values.reshape(-1, len(matrix)) @ matrix.T).reshape(values.shape)
        return np.asarray(turned.conj() if self.reverses else turned)

    def phases(self, k: Array) -> Complex:
        """(m, n) exp(−2πi k·n), for the images k (m, 3)."""
        return np.asarray(np.exp(-2j * np.pi * (k @ self.cells.T)))


def exact_operations(lattice: Lattice, symmetries: Iterable[tuple[Array, Array]]) -> list[LatticeOperation]:
    """The identity, and those of the Cartesian rotations with translations that the lattice has.

    Each comes twice, with and without the reversal of k.
    """
    n = len(lattice.x)
    found = [LatticeOperation(np.eye(3), np.eye(3), np.arange(n), np.zeros((n, 3), int))]
    for rotation, translation in symmetries:
        operation = _exact_operation(lattice, rotation, translation)
        if operation is not None:
            found.append(operation)
    return found + [replace(each, on_waves=-each.on_waves, reverses=True) for each in found]


def _exact_operation(lattice: Lattice, rough_rotation: Array, translation: Array) -> LatticeOperation | None:
    """The lattice's operation that is close to a rough one; None if it has none, or for the identity."""
    on_cells = np.rint(lattice.cell @ rough_rotation.T @ lattice.inverse)  # The images of the cell's vectors.
    rotation = (lattice.inverse @ on_cells @ lattice.cell).T
    keeps_lengths = np.abs(rotation @ rotation.T - np.eye(3)).max() <= _EXACT
    if not keeps_lengths or (on_cells == np.eye(3)).all():
        return None

    # [i, j] is from the particle i to the image of the particle j.
    offsets = (lattice.x @ rotation.T + translation - lattice.x[:, None]) @ lattice.inverse
    misfits = (offsets - np.rint(offsets)) @ lattice.cell
    are_alike = lattice.particles.kind == lattice.particles.kind[:, None]
    source = np.where(are_alike, np.square(misfits).sum(axis=2), np.inf).argmin(axis=1)
    particles = np.arange(len(lattice.x))
    # The translation need only be rough, so a misfit that all particles share is none.
    if np.ptp(misfits[particles, source], axis=0).max() >= _EXACT:
        return None
    cells = np.rint(offsets[particles, source]).astype(int)
    return LatticeOperation(rotation, np.linalg.inv(on_cells).T, source, cells)


class EquivalentWaves:
    """Wave vectors `k` (m, 3), each of which is the image of one of those numbered `distinct` (d,).

    A function F(k) with the symmetry of Φ is given by its `values` (d, 3n, 3n) at those.
    """

    def __init__(self, k: Array, operations: list[LatticeOperation]) -> None:
        self._k = k
        keys, first_with_key = np.unique(_keys(k), return_index=True)
        # For each operation and each k, the number of the wave vector that it takes to k, or m if none.
        origins = np.empty((len(operations), len(k)), int)
        for row, operation in enumerate(operations):
            wanted = _keys(k @ np.linalg.inv(operation.on_waves))
            place = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
            origins[row] = np.where(keys[place] == wanted, first_with_key[place], len(k))
        # Each k is made from its origin of the lowest number. `_origin` (m,) is that one's place in `values`.
        self.distinct, self._origin = np.unique(origins.min(axis=0), return_inverse=True)
        used = origins.argmin(axis=0)
        self._made_by: list[tuple[LatticeOperation, Indices]] = [
            (operations[row], np.flatnonzero(used == row)) for row in np.unique(used).tolist()
        ]

    def blocks(self, values: Complex, particles: Indices) -> Complex:
        """(m, p, n, 3, 3): the blocks of F between some `particles` (p,) and all, at every k."""
        n = values.shape[1] // 3
        result = np.empty((len(self._k), len(particles), n, 3, 3), complex)
        for operation, waves in self._made_by:
            source = operation.source
            blocks = take_blocks(values, self._origin[waves, None, None], source[particles, None], source)
            # On the nine entries of a block B, R B Rᵀ is the Kronecker product of R with itself.
            blocks = operation.turned(blocks, np.kron(operation.rotation, operation.rotation).astype(float))
            phases = operation.phases(self._k[waves])
            blocks *= (phases[:, particles, None] * phases.conj()[:, None])[..., None, None]
            result[waves] = blocks
        return result

    def products(self, values: Complex, vectors: Complex) -> Complex:
        """(m, 3n) F(k) v(k), for any `vectors` v (m, 3n).

        Each v is taken back to its distinct wave vector, multiplied there, and taken forth again.
        """
        n = values.shape[1] // 3
        result = np.empty_like(vectors)
        # All vectors with one origin are stacked, so that one product of matrices serves them.
        layer = _ranks_among_equals(self._origin)
        at_origins = np.zeros((len(values), layer.max() + 1, n, 3), complex)
        for operation, waves in self._made_by:
            phases = operation.phases(self._k[waves])[..., None]
            turned = operation.turned(vectors[waves].reshape(-1, n, 3) * phases.conj(), operation.rotation.T)
            at_origins[self._origin[waves, None], layer[waves, None], operation.source] = turned

        stacked = at_origins.reshape(len(values), -1, 3 * n)
        products = (stacked @ values.swapaxes(1, 2)).reshape(at_origins.shape)

        for operation, waves in self._made_by:
            phases = operation.phases(self._k[waves])[..., None]
            found = products[self._origin[waves, None], layer[waves, None], operation.source]
            result[waves] = (operation.turned(found, operation.rotation) * phases).reshape(-1, 3 * n)
        return result


def _ranks_among_equals(labels: Indices) -> Indices:
    """(m,) how many of the earlier `labels` (m,) are equal to each."""
    order = np.argsort(labels, kind="stable")
    first_equal = np.searchsorted(labels[order], labels[order])
    ranks = np.empty_like(order)
    ranks[order] = np.arange(len(order)) - first_equal
    return ranks


def _keys(k: Array) -> Indices:
    """One whole number for each wave vector (m, 3), the same for those a reciprocal lattice vector apart."""
    steps = np.rint(k * _RESOLUTION).astype(np.int64) % _RESOLUTION
    return np.asarray(steps @ _RESOLUTION ** np.arange(3, dtype=np.int64))
