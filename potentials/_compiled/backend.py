"""The choice between NumPy and the compiled loops. Only this module of the folder loads without numba.

Loading numba costs as much as NumPy takes for some millions of pairs. So "auto" stays with NumPy
until the work done, or plainly ahead, has cost as much.
"""

import math
import os
import warnings
from collections.abc import Callable
from functools import cache
from importlib.util import find_spec
from weakref import WeakSet

from .._model.forms import Array
from .._model.validation import shown
from .._sums.arrays import Complex
from .._sums.ewald import Waves, in_waves
from .._sums.neighbours import PairFinder, find_pairs
from .._sums.pair_sum import PairSum
from .._sums.pairs import PairList
from .._sums.stencil import SplineStencil

_VARIABLE = "MINIM_RELAX_BACKEND"
# Costs, in pairs of ions that NumPy sums in the same time.
_LOADING = 7e6
_NEUTRAL = 0.25  # A pair without charges.
_CALL = 1000  # NumPy's overhead for each group of pairs.
_AHEAD = 20  # A list that is summed again belongs to a relaxation, which costs about so many sums more.

_spent = 0.0
_summed: WeakSet[PairList] = WeakSet()


def checked_backend(backend: object) -> str:
    """Return "numpy", "numba" or "auto". The environment variable decides in place of "auto"."""
    what = "The backend"
    if backend == "auto":
        what = _VARIABLE
        backend = os.environ.get(_VARIABLE) or "auto"
    if backend not in ("auto", "numpy", "numba"):
        raise ValueError(f"{what} must be 'auto', 'numpy' or 'numba', not {shown(backend)}.")
    if backend == "numba" and _load() is None:
        raise ValueError(f"{what} is 'numba', which is missing or disabled; install minim-relax[fast].")
    return str(backend)


@cache
def _load() -> type[PairSum] | None:
    """The compiled sum, if numba is there to run it. An error in our own modules is not caught."""
    if find_spec("numba") is None:
        return None
    try:
        import numba
    except (ImportError, OSError) as error:
        message = f"numba is installed but does not load, so the sums run in NumPy, more slowly: {error}"
        warnings.warn(message, RuntimeWarning, stacklevel=2)
        return None
    if numba.config.DISABLE_JIT:  # The loops use vector instructions, which do not run as plain Python.
        return None
    from .pair_sum import CompiledPairSum

    return CompiledPairSum


def _is_loaded() -> bool:
    """Whether loading has been tried, so that it costs nothing more."""
    return bool(_load.cache_info().currsize)


def _repays_loading(pairs: PairList, cost_of_pair: float | None) -> bool:
    global _spent
    if _is_loaded():
        return True
    if cost_of_pair is None:
        is_charged = any(group.first.charge for group in pairs.groups)
        cost_of_pair = 1.0 if is_charged else _NEUTRAL
    cost = len(pairs) * cost_of_pair
    _spent += cost + _CALL * len(pairs.groups)
    ahead = _AHEAD * cost if pairs in _summed else 0.0
    _summed.add(pairs)
    return max(_spent, ahead) > _LOADING


def runs_compiled(pairs: PairList, backend: str, cost_of_pair: float | None = None) -> bool:
    """Whether the next sum over `pairs` is to use the compiled loops."""
    backend = checked_backend(backend)
    wanted = backend == "numba" or (backend == "auto" and _repays_loading(pairs, cost_of_pair))
    return wanted and _load() is not None


def sum_pairs(pairs: PairList, x: Array, backend: str) -> PairSum:
    """Sum over `pairs` with the sites at `x` (m, 3), in Å."""
    # A metal's list is empty, and need not wait for the loop to compile.
    compiled = _load() if runs_compiled(pairs, backend) and len(pairs) else None
    return (compiled or PairSum)(pairs, x)


def pair_finder(backend: str, radius: float) -> PairFinder:
    """The `find_pairs` for a `radius` in Å. "auto" takes the compiled one if numba is loaded anyway."""
    backend = checked_backend(backend)
    if backend == "numpy" or math.isinf(radius) or not (_is_loaded() and _load()):
        return find_pairs
    from .neighbours import find_pairs as compiled_find_pairs

    return compiled_find_pairs


def stencil_like(total: PairSum) -> type[SplineStencil]:
    """The `SplineStencil` of the backend that gave `total`."""
    if not total.compiled:
        return SplineStencil
    from .stencil import CompiledStencil

    return CompiledStencil


def in_waves_like(total: PairSum) -> Callable[[Waves, Complex, Array], Array]:
    """The `in_waves` of the backend that gave `total`."""
    if not total.compiled:
        return in_waves
    from .waves import in_waves as compiled_in_waves

    return compiled_in_waves
