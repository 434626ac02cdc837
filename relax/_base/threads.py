"""One BLAS thread for work that is too small for more.

NumPy and SciPy each bring a pool whose threads spin while they wait. On matrices of a few thousand rows
or fewer that costs more than it gains, and on a busy machine it costs a factor of ten.
"""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from threading import Lock
from typing import Any

import scipy.linalg  # noqa: F401  Loads SciPy's BLAS, so that it is found.
from threadpoolctl import ThreadpoolController

_THREADED_ROWS = 8000


@cache
def _libraries() -> list[Any]:
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


class _Limit:
    """The pools are the whole process's, so the first caller limits them and the last one restores them."""

    def __init__(self) -> None:
        self._lock, self._holders = Lock(), 0
        self._counts: list[int] = []

    def change(self, holders: int) -> None:
        with self._lock:
            before, self._holders = self._holders > 0, self._holders + holders
            if self._holders > 0 and not before:
                self._counts = [library.get_num_threads() for library in _libraries()]
            if before != (self._holders > 0):
                for library, count in zip(_libraries(), self._counts, strict=True):
                    if count != 1:
                        library.set_num_threads(count if before else 1)


_LIMIT = _Limit()


@contextmanager
def _holding(holders: int) -> Iterator[None]:
    _LIMIT.change(holders)
    try:
        yield
    finally:
        _LIMIT.change(-holders)


@contextmanager
def one_thread() -> Iterator[None]:
    """Limit BLAS to one thread within a block or a function."""
    with _holding(1):
        yield


def allow_blas_threads() -> AbstractContextManager[None]:
    """Lift one enclosing `one_thread` within a block."""
    return _holding(-1)


def threads_for(rows: int) -> AbstractContextManager[None]:
    """Keep a factorisation, or a product AᵀA, of so many `rows` on one thread if more are unsafe.

    OpenBLAS's threaded rank-k update, which does both, ends the process with a segmentation fault from
    about 16,000 rows on two threads.
    """
    return one_thread() if rows > _THREADED_ROWS else nullcontext()
