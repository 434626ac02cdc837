"""What a crystal's space group says of Φ(k): the matrix at one wave vector gives it at all equivalent ones.

An operation x → Rx + t takes the particle i to the particle p(i) of the cell nᵢ, and k to k'. Then

    Φ(k')[p(i), p(j)] = exp(−2πi k'·nᵢ) R Φ(k)[i, j] Rᵀ exp(2πi k'·nⱼ)

and Φ(−k) is the conjugate of Φ(k). Both hold for Φ⁻¹ too. The Green's function of a garnet needs a
seventh of its wave vectors so, and that of a fluorite a sixth.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from .._model.forms import Array
from .._sums.arrays import Complex, Indices
from .lattice import Lattice

_EXACT = 1e-7  # Å. A relaxed host is symmetric to this, or the operation is not used.
_RESOLUTION = 10**6  # Wave vectors are told apart to one part in so many of the zone.


@dataclass(frozen=True, eq=False)
class Operation:
    """A Cartesian `rotation` R (3, 3), which acts on k in reciprocal cell vectors as `on_waves` (3, 3).

    Each particle is the image of the particle `source` (n,), and that image lies in the cell `cells` (n, 3).
    An operation that `reverses` takes k to −k besides, and conjugates what it turns.
    """

    rotation: Array
    on_waves: Array
    source: Indices
    cells: Indices
    reverses: bool = False

    def turned(self, values: Complex, matrix: Array) -> Complex:
        """A real `matrix` (c, c) times each c successive `values`, conjugated if the operation reverses."""
        on_parts = np.kron(matrix.T, np.diag([1, -1 if self.reverses else 1]))  # Real and imaginary.
        parts = np.ascontiguousarray(values).view(float).reshape(-1, len(on_parts))
        return np.asarray(parts @ on_parts).view(complex).reshape(values.shape)

    def phases(self, k: Array) -> Complex:
        """(m, n) exp(−2πi k·n), for the images k (m, 3)."""
        return np.asarray(np.exp(-2j * np.pi * (k @ self.cells.T)))


def exact_operations(lattice: Lattice, symmetries: Iterable[tuple[Array, Array]]) -> list[Operation]:
    """The identity, and those of the Cartesian rotations with translations that the lattice has.

    Each comes twice, with and without the reversal of k.
    """
    n, kind = len(lattice.x), lattice.particles.kind
    found = [Operation(np.eye(3), np.eye(3), np.arange(n), np.zeros((n, 3), int))]
    for rough, translation in symmetries:
        whole = np.rint(lattice.cell @ rough.T @ lattice.inverse)  # The images of the cell's vectors.
        rotation = (lattice.inverse @ whole @ lattice.cell).T
        if np.abs(rotation @ rotation.T - np.eye(3)).max() > _EXACT or (whole == np.eye(3)).all():
            continue
        offsets = (lattice.x @ rotation.T + translation - lattice.x[:, None]) @ lattice.inverse
        misfits = (offsets - np.rint(offsets)) @ lattice.cell
        source = np.where(kind == kind[:, None], np.square(misfits).sum(axis=2), np.inf).argmin(axis=1)
        # The translation need only be rough, so a misfit that all particles share is none.
        if np.ptp(misfits[np.arange(n), source], axis=0).max() < _EXACT:
            cells = np.rint(offsets[np.arange(n), source]).astype(int)
            found.append(Operation(rotation, np.linalg.inv(whole).T, source, cells))
    return found + [replace(each, on_waves=-each.on_waves, reverses=True) for each in found]


class EquivalentWaves:
    """Wave vectors `k` (m, 3), each of which is the image of one of those numbered `distinct` (d,).

    A function F(k) with the symmetry of Φ is given by its `values` (d, 3n, 3n) at those.
    """

    def __init__(self, k: Array, operations: list[Operation]) -> None:
        self._k = k
        keys, first_with = np.unique(_keys(k), return_index=True)
        # For each operation and each k, the number of the wave vector that it takes to k, or m if none.
        origins = np.empty((len(operations), len(k)), int)
        for row, operation in enumerate(operations):
            wanted = _keys(k @ np.linalg.inv(operation.on_waves))
            place = np.searchsorted(keys, wanted) % len(keys)
            origins[row] = np.where(keys[place] == wanted, first_with[place], len(k))
        self.distinct, self._origin = np.unique(origins.min(axis=0), return_inverse=True)
        used = origins.argmin(axis=0)
        self._groups: list[tuple[Operation, Indices]] = [
            (operations[row], np.flatnonzero(used == row)) for row in np.unique(used).tolist()
        ]

    def blocks(self, values: Complex, particles: Indices) -> Complex:
        """(m, p, n, 3, 3): the blocks of F between some `particles` (p,) and all, at every k."""
        n = values.shape[1] // 3
        result = np.empty((len(self._k), len(particles), n, 3, 3), complex)
        for operation, chosen in self._groups:
            source, phases = operation.source, operation.phases(self._k[chosen])
            # Each block as its three rows, of which a matrix holds 3n².
            rows = (3 * source[particles, None, None] + np.arange(3)) * n + source[:, None]
            blocks = values.reshape(-1, 3).take(3 * n * n * self._origin[chosen, None] + rows.ravel(), axis=0)
            blocks = operation.turned(blocks, np.kron(operation.rotation, operation.rotation).astype(float))
            blocks = blocks.reshape(len(chosen), *result.shape[1:])
            blocks *= (phases[:, particles, None] * phases.conj()[:, None])[..., None, None]
            result[chosen] = blocks
        return result

    def products(self, values: Complex, vectors: Complex) -> Complex:
        """(m, 3n) F(k) v(k), for any `vectors` v (m, 3n).

        Each v is taken back to the distinct wave vector, multiplied there, and taken forth again.
        """
        order = np.argsort(self._origin, kind="stable")
        column = np.empty_like(order)  # Each k's place among those with the same origin.
        column[order] = np.arange(len(order)) - np.searchsorted(self._origin[order], self._origin[order])
        n = values.shape[1] // 3
        back, forth = np.zeros((len(values), column.max() + 1, n, 3), complex), np.empty_like(vectors)
        phases = [operation.phases(self._k[chosen])[..., None] for operation, chosen in self._groups]
        for (operation, chosen), phase in zip(self._groups, phases, strict=True):
            turned = operation.turned(vectors[chosen].reshape(-1, n, 3) * phase.conj(), operation.rotation.T)
            back[self._origin[chosen, None], column[chosen, None], operation.source] = turned
        products = (back.reshape(len(values), -1, 3 * n) @ values.swapaxes(1, 2)).reshape(back.shape)
        for (operation, chosen), phase in zip(self._groups, phases, strict=True):
            found = products[self._origin[chosen, None], column[chosen, None], operation.source]
            forth[chosen] = (operation.turned(found, operation.rotation) * phase).reshape(-1, 3 * n)
        return forth


def _keys(k: Array) -> Indices:
    """One whole number for each wave vector (m, 3), the same for those a reciprocal lattice vector apart."""
    steps = np.rint(k * _RESOLUTION).astype(np.int64) % _RESOLUTION
    return np.asarray(steps @ _RESOLUTION ** np.arange(3, dtype=np.int64))
