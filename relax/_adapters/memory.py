"""Refusing a dense Hessian that cannot fit, before it is allocated."""

from .._base import TooLargeError, require_memory

_BYTES_PER_NUMBER = 8.0


def require_dense(n: int) -> None:
    """Raise a ValueError with the estimate unless an (n, n) Hessian and its factor fit in memory."""
    require_memory(
        2 * _BYTES_PER_NUMBER * n * n,
        f"A dense Hessian of {n} variables and its factor",
        "use the robust strategy with Hessian-vector products or with gradients alone",
    )


def dense_fits(n: int) -> bool:
    """Whether `require_dense` would pass."""
    try:
        require_dense(n)
    except TooLargeError:
        return False
    return True
