"""Finding the best source of second derivatives, in any of the shapes that calculators use."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from ase import Atoms
from scipy import sparse

from ..._base import threads_for
from ..._core.problem import Array, Operator
from ..memory import dense_fits
from .curvature import curvature_source

# MINIM's option `hessian`: None, a function of the atoms, a fixed matrix, "finite-difference" or "model".
HessianOption: TypeAlias = Callable[[Atoms], Any] | Array | str | None

# In a fixed matrix, an eigenvalue below this share of the largest is that of a rigid motion.
_ZERO_MODE = 1e-6


@dataclass(frozen=True)
class HessianProvider:
    """The dense Hessian and, if they are cheap, products with it, both at the atoms' present positions."""

    dense: Callable[[], Array]
    operator: Callable[[], Operator] | None = None


def solver_for(option: HessianOption) -> str:
    """The core's solver for the option `hessian`. Refuses an unknown word."""
    if not isinstance(option, str) or option == "model":
        return "auto"
    if option != "finite-difference":
        raise ValueError(
            f"hessian must be a function, a matrix, 'finite-difference' or 'model', not {option!r}."
        )
    return "dense"


def is_fixed_matrix(option: HessianOption) -> bool:
    return not (option is None or callable(option) or isinstance(option, str))


def find_provider(atoms: Atoms, option: HessianOption) -> HessianProvider | None:
    """The user's function, else the calculator's own Hessian, else None."""
    if callable(option):
        return _provider(atoms, lambda: option(atoms))
    if option is not None:
        return None
    source = curvature_source(atoms)
    if source is not None:
        return HessianProvider(source.hessian, None if source.dense_only else source.hessian_operator)
    return _from_results(atoms) or _from_get_hessian(atoms)


def _from_results(atoms: Atoms) -> HessianProvider | None:
    """For a calculator that leaves its Hessian among its results."""
    calc = atoms.calc

    def compute() -> Any:
        atoms.get_forces(apply_constraint=False)
        return calc.results["hessian"]

    if "hessian" in getattr(calc, "implemented_properties", ()):
        atoms.get_forces(apply_constraint=False)
    # matgl advertises a Hessian even when it is switched off, so only the result counts.
    found = getattr(calc, "results", {}).get("hessian", ())
    return _provider(atoms, compute) if np.size(found) == (3 * len(atoms)) ** 2 else None


def _from_get_hessian(atoms: Atoms) -> HessianProvider | None:
    """For a calculator with a method `get_hessian`, if what that returns will fit in memory."""
    calc = atoms.calc
    if not callable(getattr(calc, "get_hessian", None)):
        return None
    # Only a call tells whether a Hessian is sparse, which matscipy's are but for the Ewald sum.
    module = type(calc).__module__
    is_sparse = module.startswith("matscipy") and "ewald" not in module
    if not is_sparse and not dense_fits(3 * len(atoms)):
        return None
    try:
        return _provider(atoms, lambda: calc.get_hessian(atoms))
    except NotImplementedError:
        return None


def _provider(atoms: Atoms, compute: Callable[[], Any]) -> HessianProvider:
    """Call once to see what kind of matrix comes back, and keep that for the first request."""
    n = 3 * len(atoms)
    first_positions = atoms.get_positions()
    first_cell = atoms.cell.array.copy()
    unused = as_matrix(compute(), n)

    def matrix() -> Any:
        nonlocal unused
        first, unused = unused, None
        if first is not None:
            same_positions = np.array_equal(first_positions, atoms.positions)
            if same_positions and np.array_equal(first_cell, atoms.cell.array):
                return first
        return as_matrix(compute(), n)

    if sparse.issparse(unused):
        return HessianProvider(dense=lambda: np.asarray(matrix().toarray()), operator=lambda: matrix().dot)
    return HessianProvider(dense=matrix)


def as_matrix(value: Any, n: int) -> Any:
    """A dense or sparse (n, n) matrix, from any of the shapes that MINIM's option `hessian` lists."""
    if value is None:
        raise NotImplementedError("The Hessian function returned None instead of a matrix.")
    if sparse.issparse(value) and value.shape == (n, n):
        return sparse.csr_array(value, dtype=float)
    if _is_committee(value, n):
        return sum(as_matrix(member, n) for member in value) / len(value)
    shape = np.shape(value)
    count = n // 3
    if shape not in ((n, n), (n, count, 3), (count, 3, n), (count, 3, count, 3), (count, count, 3, 3)):
        raise ValueError(f"The Hessian has shape {shape}, but ({n}, {n}) was expected.")
    array = np.asarray(value, dtype=float)
    by_rows = array.reshape(n, n)
    if shape != (count, count, 3, 3):
        return by_rows
    by_pairs = array.transpose(0, 2, 1, 3).reshape(n, n)
    # For three atoms (N, N, 3, 3) is also (N, 3, N, 3). The right reading is symmetric.
    return by_pairs if count != 3 or _asymmetry(by_pairs) < _asymmetry(by_rows) else by_rows


def _is_committee(value: Any, n: int) -> bool:
    """Whether it is a list of whole Hessians, and not one Hessian as a list of its rows."""
    if not isinstance(value, list | tuple) or not value:
        return False
    shape = np.shape(value[0])
    return len(shape) >= 2 and math.prod(shape) == n * n


def _asymmetry(matrix: Array) -> float:
    return float(np.abs(matrix - matrix.T).max())


def positive_guess(value: Any, n: int) -> Array:
    """A fixed matrix as a positive definite model: absolute eigenvalues, and their mean for those near 0."""
    matrix = as_matrix(value, n)
    if sparse.issparse(matrix):
        matrix = matrix.toarray()
    if not np.isfinite(matrix).all() or not matrix.any():
        raise ValueError("The matrix given as hessian= must be finite and not all zero.")
    with threads_for(len(matrix)):
        values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
    sizes = np.abs(values)
    curvatures = np.where(sizes > _ZERO_MODE * sizes.max(), sizes, sizes.mean())
    return np.asarray((vectors * curvatures) @ vectors.T)
