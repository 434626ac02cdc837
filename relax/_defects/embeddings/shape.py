"""The choice of a compact, nearly cubic supercell."""

import numpy as np
from ase import Atoms

from ..._base.crystals import compact_cell, conventional_cell, keeps_lattice, symmetry
from ...potentials._interface import Array, Indices

# What a wrong size and a loss of symmetry count for, beside the distance from a cube. With these, cubic
# hosts get their conventional supercells, such as 256 sites of fcc and 250 of bcc for a target of 200.
_SIZE_WEIGHT = 0.8
_SYMMETRY_WEIGHT = 0.2
_SHORTLIST = 200  # So many of the 3⁹ candidates have their symmetry tested, which is the dear part.
_DECIMALS = 3  # Of a cost, so that equally good cells are chosen by their order and not by round-off.
_MOST_REPEATS = 10  # Of a standard cell along one axis: 25 Å or more, twice the edge of a default supercell.
_WHOLE = 1e-3  # A multiple of a cell vector that is this close to a whole number is one.


def default_supercell(host: Atoms, n_atoms: int) -> list[int] | list[list[int]]:
    """The repeats (3,) or the matrix (3, 3) of a supercell of about `n_atoms`."""
    target = max(n_atoms / len(host), 1.0)  # In cells of the host.
    cells, counts = _candidates(host, target)
    costs = _costs(host, cells, counts, target)
    shortlist = np.argsort(costs.round(_DECIMALS), kind="stable")[:_SHORTLIST]
    cells = cells[shortlist]
    costs = costs[shortlist] + _SYMMETRY_WEIGHT * _lost_symmetry(host, cells)
    chosen = cells[costs.round(_DECIMALS).argmin()]
    return _tidy(np.rint(chosen @ np.linalg.inv(host.cell.array)).astype(np.int64))


def symmetric_supercell(host: Atoms, rotations: Array, n_cells: float) -> list[int] | list[list[int]] | None:
    """One of about `n_cells` of the host's cell that has all the `rotations` (m, 3, 3), if there is any.

    It is a repetition of the crystal's standard cell.
    """
    repeats = np.indices((_MOST_REPEATS,) * 3).reshape(3, -1).T + 1
    cells = repeats[:, :, None] * conventional_cell(host)
    matrices = cells @ np.linalg.inv(host.cell.array)
    is_supercell = np.abs(matrices - matrices.round()).max(axis=(1, 2)) < _WHOLE
    suits = is_supercell & keeps_lattice(rotations, cells).all(axis=1)
    if not suits.any():
        return None
    matrices = matrices[suits].round()
    costs = _costs(host, cells[suits], np.abs(np.linalg.det(matrices)), n_cells)
    return _tidy(matrices[costs.round(_DECIMALS).argmin()].astype(np.int64))


def _costs(host: Atoms, cells: Array, counts: Array, target: float) -> Array:
    """(k,) how far `cells` (k, 3, 3), with `counts` (k,) of the host's, are from a cube of `target` such."""
    sides = np.cbrt(counts * host.cell.volume)
    metrics = cells @ cells.transpose(0, 2, 1) / sides[:, None, None] ** 2
    from_cube = np.linalg.norm(metrics - np.eye(3), axis=(1, 2))
    return np.asarray(from_cube + _SIZE_WEIGHT * np.abs(np.log(counts / target)))


def _candidates(host: Atoms, target: float) -> tuple[Array, Array]:
    """Supercells (k, 3, 3) in Å, and the number (k,) of the host's cells in each.

    They are the host's own cell, and the whole-number matrices next to that of a cube of `target` cells
    along the crystal's axes.
    """
    cell = compact_cell(host.cell.array)
    axes = np.linalg.qr(conventional_cell(host).T)[0].T
    cube = np.cbrt(target * host.cell.volume) * axes @ np.linalg.inv(cell)
    changes = np.indices((3,) * 9).reshape(9, -1).T - 1  # Each of nine entries changes by −1, 0 or 1.
    matrices = np.concatenate([np.eye(3)[None], np.rint(cube) + changes.reshape(-1, 3, 3)])
    counts = np.abs(np.linalg.det(matrices)).round()
    has_volume = counts > 0
    return matrices[has_volume] @ cell, counts[has_volume]


def _lost_symmetry(host: Atoms, cells: Array) -> Array:
    """(k,) the share of the host's rotations that do not turn each of the `cells` (k, 3, 3) into itself."""
    is_lost = ~keeps_lattice(symmetry(host).rotations, cells)
    return np.asarray(is_lost.mean(axis=1))


def _tidy(matrix: Indices) -> list[int] | list[list[int]]:
    """Three repeats if they give the same lattice, and else a matrix that keeps the cell's handedness."""
    repeats = np.gcd.reduce(matrix, axis=0)
    signed_count = round(np.linalg.det(matrix))
    simplest = repeats if repeats.prod() == abs(signed_count) else matrix * np.sign(signed_count)
    as_lists: list[int] | list[list[int]] = simplest.tolist()
    return as_lists
