"""Finding the best source of second derivatives, in any of the shapes that calculators use."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from ase import Atoms
from scipy import sparse

from ..._base import threads_for
from ..._core.problem import Array, Operator
from ..memory import dense_fits
from .curvature import curvature_source


@dataclass(frozen=True)
class Provider:
    """The dense Hessian and, if they are cheap, products with it, both at the atoms' present positions."""

    dense: Callable[[], Array]
    operator: Callable[[], Operator] | None = None


def solver_for(option: object) -> str:
    """The core's solver for the option `hessian`. Refuses an unknown word."""
    if not isinstance(option, str) or option == "model":
        return "auto"
    if option != "finite-difference":
        raise ValueError(
            f"hessian must be a function, a matrix, 'finite-difference' or 'model', not {option!r}."
        )
    return "dense"


def find_provider(atoms: Atoms, option: object) -> Provider | None:
    """The user's function, else the calculator's own Hessian, else None."""
    calc, n = atoms.calc, 3 * len(atoms)
    if callable(option):
        return _provider(atoms, lambda: as_matrix(option(atoms), n))
    if option is not None:
        return None
    if (source := curvature_source(atoms)) is not None:
        return Provider(source.hessian, None if source.dense_only else source.hessian_operator)
    if "hessian" in getattr(calc, "implemented_properties", ()):
        atoms.get_forces(apply_constraint=False)
    # matgl advertises a Hessian even when it is switched off, so only the result counts.
    if np.size(getattr(calc, "results", {}).get("hessian", ())) == n * n:

        def from_results() -> Any:
            atoms.get_forces(apply_constraint=False)
            return as_matrix(calc.results["hessian"], n)

        return _provider(atoms, from_results)
    # Only a call tells whether a Hessian is sparse, which matscipy's are but for the Ewald sum.
    is_sparse = type(calc).__module__.startswith("matscipy") and "ewald" not in type(calc).__module__
    if callable(getattr(calc, "get_hessian", None)) and (is_sparse or dense_fits(n)):
        try:
            return _provider(atoms, lambda: as_matrix(calc.get_hessian(atoms), n))
        except NotImplementedError:
            return None
    return None


def _provider(atoms: Atoms, compute: Callable[[], Any]) -> Provider:
    """Call once to see what kind of matrix comes back, and keep that for the first request."""
    first = [(atoms.get_positions(), atoms.cell.array.copy(), compute())]
    is_sparse = sparse.issparse(first[0][2])

    def matrix() -> Any:
        if first:
            positions, cell, kept = first.pop()
            if np.array_equal(positions, atoms.positions) and np.array_equal(cell, atoms.cell.array):
                return kept
        return compute()

    if is_sparse:
        return Provider(lambda: np.asarray(matrix().toarray()), lambda: matrix().dot)
    return Provider(matrix)


def as_matrix(value: Any, n: int) -> Any:
    """A dense or sparse (n, n) matrix, also from (3N, N, 3), (N, 3, N, 3), (N, N, 3, 3) or a committee."""
    if sparse.issparse(value) and value.shape == (n, n):
        return sparse.csr_array(value, dtype=float)
    if value is None:
        raise NotImplementedError("The Hessian function returned None instead of a matrix.")
    if (
        isinstance(value, list | tuple)
        and value
        and np.ndim(value[0]) >= 2
        and np.prod(np.shape(value[0])) == n * n
    ):
        return sum(as_matrix(member, n) for member in value) / len(value)
    shape, atoms = np.shape(value), n // 3
    if shape not in ((n, n), (n, atoms, 3), (atoms, 3, n), (atoms, 3, atoms, 3), (atoms, atoms, 3, 3)):
        raise ValueError(f"The Hessian has shape {shape}, but ({n}, {n}) was expected.")
    matrix = np.asarray(value, dtype=float)
    if shape == (atoms, atoms, 3, 3):
        by_pairs = matrix.transpose(0, 2, 1, 3).reshape(n, n)
        plain = matrix.reshape(n, n)
        # For three atoms the two layouts have the same shape; the right one is symmetric.
        if atoms != 3 or np.abs(by_pairs - by_pairs.T).max() < np.abs(plain - plain.T).max():
            return by_pairs
    return matrix.reshape(n, n)


def positive_guess(value: Any, n: int) -> Array:
    """A fixed matrix as a positive definite model: absolute eigenvalues, raised where near zero."""
    matrix = as_matrix(value, n)
    matrix = matrix.toarray() if sparse.issparse(matrix) else matrix
    if not np.isfinite(matrix).all() or not matrix.any():
        raise ValueError("The matrix given as hessian= must be finite and not all zero.")
    with threads_for(len(matrix)):
        values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
    values = np.abs(values)
    return np.asarray((vectors * np.where(values > 1e-6 * values.max(), values, values.mean())) @ vectors.T)
