import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from relax._base.threads import _libraries, allow_blas_threads, one_thread


def counts():
    paths = {library.filepath for library in _libraries()}
    return {info["num_threads"] for info in threadpool_info() if info["filepath"] in paths}


def test_the_limit_nests_lifts_and_is_restored_after_an_error():
    if not _libraries():
        pytest.skip("This BLAS has no pool that can be limited.")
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
