"""One BLAS thread for work that is too small for more.

NumPy and SciPy each bring a pool whose threads spin while they wait. On matrices of a few thousand rows
or fewer that costs more than it gains, and on a busy machine it costs a factor of ten.
"""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from threading import Lock
from typing import Any

from threadpoolctl import ThreadpoolController

_THREADED_ROWS = 8000  # Half the size at which OpenBLAS fails; see `threads_for`.


@cache
def _libraries() -> list[Any]:
    """NumPy's and SciPy's BLAS. They are looked for once, since that takes longer than a small job."""
    import scipy.linalg  # noqa: F401  Only a library that is loaded can be found.

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


class _Limit:
    """The pools are the whole process's, so the first caller limits them and the last one restores them."""

    def __init__(self) -> None:
        self._lock = Lock()
        self._holders = 0
        self._counts_before: list[tuple[Any, int]] = []

    def add_holders(self, number: int) -> None:
        with self._lock:
            was_limited = self._holders > 0
            self._holders += number
            is_limited = self._holders > 0
            if is_limited and not was_limited:
                self._limit()
            elif was_limited and not is_limited:
                self._restore()

    def _limit(self) -> None:
        counts = [(library, library.get_num_threads()) for library in _libraries()]
        self._counts_before = [(library, count) for library, count in counts if count != 1]
        for library, _ in self._counts_before:
            library.set_num_threads(1)

    def _restore(self) -> None:
        for library, count in self._counts_before:
            library.set_num_threads(count)


_LIMIT = _Limit()


@contextmanager
def _holding(holders: int) -> Iterator[None]:
    _LIMIT.add_holders(holders)
    try:
        yield
    finally:
        _LIMIT.add_holders(-holders)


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
