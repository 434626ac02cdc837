"""The choice between the NumPy assembler and the compiled one."""

from .._forms import Array
from .assembler import PairSum
from .pairs import PairList


def assemble(pairs: PairList, x: Array, backend: str = "auto") -> PairSum:
    """Sum over `pairs` with the sites at `x` (m, 3), in Å."""
    return PairSum(pairs, x)
