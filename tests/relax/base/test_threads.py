import re

import pytest
import scipy.linalg  # noqa: F401  Loads its BLAS.
from threadpoolctl import threadpool_info, threadpool_limits

from relax._base import allow_blas_threads, one_thread, threads_for


def counts():
    """The numbers of threads of NumPy's and SciPy's own BLAS. Other tests may have loaded further ones."""
    libraries = [info for info in threadpool_info() if info["user_api"] == "blas"]
    found = {info["num_threads"] for info in libraries if re.search("numpy|scipy", info["filepath"])}
    return found or pytest.skip("NumPy has no BLAS of its own with a pool that can be limited.")


def test_only_a_factorisation_that_is_too_large_for_threads_is_limited():
    with threadpool_limits(2):
        with threads_for(1000):
            assert counts() == {2}
        with threads_for(16_000):
            assert counts() == {1}


def test_the_limit_nests_lifts_and_is_restored_after_an_error():
    seen = []

    @one_thread()
    def work():
        with one_thread():
            seen.append(counts())
        seen.append(counts())
        with allow_blas_threads():
            seen.append(counts())
        seen.append(counts())
        raise KeyError

    with threadpool_limits(2):
        with pytest.raises(KeyError):
            work()
        assert [*seen, counts()] == [{1}, {1}, {2}, {1}, {2}]
